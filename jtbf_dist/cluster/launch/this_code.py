"""Packs the running jtbf as a wheel, and lists the versions that it runs on, for other machines.

jtbf is on no package index, so the wheel is built from the files of the installed packages.
"""

import base64
import hashlib
import io
import platform
import re
import sys
import zipfile
from dataclasses import dataclass
from importlib import metadata, util
from pathlib import Path

from jtbf_dist._version import __version__
from jtbf_dist.errors import RunError

WHEEL_NAME = f"jtbf-{__version__}-py3-none-any.whl"
_PACKAGES = ("jtbf_dist", "jtbf_cli")


@dataclass(frozen=True)
class Versions:
    """The versions of Python and of jtbf's direct dependencies."""

    python: str
    libraries: dict[str, str]  # by name as pip takes it, such as "ray[default]"

    @classmethod
    def installed(cls) -> "Versions":
        # Once imported, Ray puts its own copy of psutil first on the path.
        path = [folder for folder in sys.path if Path(folder).name != "thirdparty_files"]
        libraries = {}
        for requirement in _requirements():
            name = re.split(r"[ <>=!~]", requirement)[0]
            found, *_ = metadata.distributions(name=name.partition("[")[0], path=path)
            # A suffix such as +mkl names a build that the package index does not have.
            libraries[name] = found.version.partition("+")[0]
        return cls(platform.python_version(), libraries)


def _source_files() -> dict[str, Path]:
    """Find every file of both packages, by its path below site-packages."""
    files = {}
    for package in _PACKAGES:
        spec = util.find_spec(package)
        assert spec is not None and spec.origin is not None
        folder = Path(spec.origin).parent
        for path in sorted(folder.rglob("*")):
            relative = path.relative_to(folder.parent)
            if path.is_file() and not any(
                part == "__pycache__" or part.startswith(".") for part in relative.parts
            ):
                files[relative.as_posix()] = path
    return files


def build_wheel() -> bytes:
    """Build a wheel of the running code, offline. The same code always gives the same bytes."""
    info = f"jtbf-{__version__}.dist-info"
    headers = ["Metadata-Version: 2.1", "Name: jtbf", f"Version: {__version__}"]
    metadata_files = {
        "METADATA": headers + [f"Requires-Dist: {line}" for line in _requirements()],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]"]
        + [f"{script.name} = {script.value}" for script in _distribution().entry_points],
    }
    files = {name: path.read_bytes() for name, path in _source_files().items()}
    files |= {f"{info}/{name}": _text(lines) for name, lines in metadata_files.items()}
    record = [f"{name},sha256={_digest(data)},{len(data)}" for name, data in files.items()]
    files[f"{info}/RECORD"] = _text([*record, f"{info}/RECORD,,"])

    wheel = io.BytesIO()
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, whenever it is built
            entry.external_attr = 0o100644 << 16  # a regular file that everyone may read
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return wheel.getvalue()


def _distribution() -> metadata.Distribution:
    try:
        return metadata.distribution("jtbf")
    except metadata.PackageNotFoundError:
        raise RunError("jtbf is not installed here. Run `pip install .` in its folder.") from None


def _requirements() -> list[str]:
    return [line for line in _distribution().requires or [] if "extra ==" not in line]


def _text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
