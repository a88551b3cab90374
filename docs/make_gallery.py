"""Runs the commands of guide/gallery.md, and stores the figures that they make at a small size.

python docs/make_gallery.py [FOLDER]

A FOLDER keeps the runs for the next time.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

DOCS = Path(__file__).parent
WIDTH_PIXELS = 700


def commands() -> list[list[str]]:
    """Return the page's commands, each as the words after `jtbf`."""
    blocks = re.findall(r"```sh\n(.*?)```", (DOCS / "guide/gallery.md").read_text("utf-8"), re.S)
    return [shlex.split(line)[1:] for line in "".join(blocks).replace("\\\n", "").splitlines()]


def make(folder: Path) -> None:
    """Run the commands in `folder`, and store the figures in the manual."""
    shutil.copytree(DOCS.parent / "examples", folder / "examples", dirs_exist_ok=True)
    for words in commands():
        more = ["--no-ray", "--quiet"] if words[0] == "sweep" else []
        subprocess.run([sys.executable, "-m", "jtbf_cli", *words, *more], cwd=folder, check=True)
        if words[0] == "plot":
            image = Image.open(folder / words[-1]).convert("RGB")
            image.thumbnail((WIDTH_PIXELS, 2 * WIDTH_PIXELS), Image.Resampling.LANCZOS)
            image.quantize(128).save(DOCS / "figures/gallery" / words[-1], optimize=True)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        make(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
