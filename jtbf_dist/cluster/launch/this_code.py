"""The jtbf that is running and the versions beneath it, in a form that other machines can use.

jtbf is on no package index, so it travels as files: those of the installed packages.
"""

import base64
import hashlib
import io
import platform
import re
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
    python: str
    libraries: dict[str, str]  # by name as pip takes it, such as "ray[default]"

    @classmethod
    def installed(cls) -> "Versions":
        # A suffix such as +mkl names a build that the package index does not have.
        libraries = {
            name: metadata.version(name.partition("[")[0]).partition("+")[0]
            for name in (re.split(r"[ <>=!~]", line)[0] for line in _requirements())
        }
        return cls(platform.python_version(), libraries)


def source_files() -> dict[str, Path]:
    """Every file of both packages, by its path below site-packages."""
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
    """A wheel of the running code, without a checkout or a network. Same code, same bytes."""
    info = f"jtbf-{__version__}.dist-info"
    headers = ["Metadata-Version: 2.1", "Name: jtbf", f"Version: {__version__}"]
    described = {
        "METADATA": headers + [f"Requires-Dist: {line}" for line in _requirements()],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": ["[console_scripts]"]
        + [f"{script.name} = {script.value}" for script in _distribution().entry_points],
    }
    files = {name: path.read_bytes() for name, path in source_files().items()}
    files |= {f"{info}/{name}": _text(lines) for name, lines in described.items()}
    record = [f"{name},sha256={_digest(data)},{len(data)}" for name, data in files.items()]
    files[f"{info}/RECORD"] = _text([*record, f"{info}/RECORD,,"])

    wheel = io.BytesIO()
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, whenever it is built
            entry.external_attr = 0o100644 << 16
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
