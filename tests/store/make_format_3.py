"""Made the stored runs in format_3/, which stand for users' runs and are never made again.

`piece` begins at realization 2, and `pooled` pools it with another seed. Both have an own network,
an own scheme for whole drops with a metric per iteration, and the columns for long-term rates. For
a later format, copy this script, and add what is new in that one.
"""

import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from jtbf_dist import merge, sweep

FIXTURE = Path(__file__).resolve().parent / "format_3"
STUDY = {
    "network": "mine.py:network(mean_gain=2)",
    "schemes": "zf,mine.py:matched",
    "nt": 2,
    "realizations_per_drop": 2,
    "realizations": 2,
    "no_ray": True,
}


def main():
    with TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copy(FIXTURE / "mine.py", scratch)
        piece = sweep(seed=3, first_realization=2, out="piece", **STUDY)
        merge(piece, sweep(seed=5, out="other", **STUDY), pool=True, out="pooled")
        rebuilt = shutil.ignore_patterns("tables", ".writer", "metrics.*")
        for name in ("piece", "pooled"):
            manifest = Path(shutil.copytree(name, FIXTURE / name, ignore=rebuilt), "run.json")
            text = manifest.read_text("utf-8")
            manifest.write_text(text.replace(Path.cwd().as_posix(), "/study"), "utf-8")


if __name__ == "__main__":
    main()
