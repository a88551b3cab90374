"""A user's file: its hash, which a run remembers, and its text, however it was saved."""

import codecs
import glob
import hashlib
import os
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from jtbf_dist.errors import InputError

MAX_TEXT_BYTES = 200_000_000
UNDECODED = re.compile("[\udc80-\udcff]")

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HASHES: dict[tuple[Path, tuple[int, ...]], str] = {}


class InputFile(BaseModel):
    """An absolute path and the hash of what it held. A bare path validates to one."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    path: Path
    sha256: str

    @model_validator(mode="before")
    @classmethod
    def _hash_a_path(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return value
        if not isinstance(value, str | os.PathLike):
            raise ValueError("it should be a file's path")
        return dict(cls.at(value))

    @classmethod
    def at(cls, name: str | os.PathLike[str]) -> Self:
        if "://" in str(name):
            raise InputError(f"{name} is not a local file. Download it and give its path.")
        path = Path(os.path.expanduser(name)).absolute()  # noqa: PTH111 (keeps an unknown ~name)
        return cls(path=path, sha256=_sha256(path))

    def check_unchanged(self) -> None:
        if _sha256(self.path) != self.sha256:
            raise InputError(
                f"{self.path} has changed since the run began. Restore it, or start a new run."
            )


def _one_or_several(value: Any) -> Any:
    """A list, names joined by commas, or a pattern. A file that has the very name comes first."""
    files: list[InputFile] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, str | os.PathLike):
            files += map(InputFile.at, _names_in(os.fspath(item)))
        elif isinstance(item, dict | InputFile):
            files.append(InputFile.model_validate(item))
    if len(files) < (len(value) if isinstance(value, list | tuple) else 1) or not files:
        raise ValueError("it should be a file's path, or a list of them")
    paths = Counter(file.path for file in files)
    if len(paths) < len(files):
        raise InputError(f"{paths.most_common(1)[0][0]} is listed twice. List each file once.")
    return files[0] if len(files) == 1 else tuple(files)


def _names_in(text: str) -> list[str]:
    name = os.path.expanduser(text)  # noqa: PTH111 (keeps an unknown ~name)
    if os.path.lexists(name) or "://" in name:
        return [name]
    if "," in name and all(parts := [part.strip() for part in name.split(",")]):
        names = [found for part in parts for found in _names_in(part)]
        if any(map(os.path.lexists, names)):
            return names
    pattern = "*".join(map(glob.escape, name.split("*")))
    return in_natural_order(glob.glob(pattern)) or [name]  # noqa: PTH207


# One file is stored as itself, and not as a list of one: its form is part of a run's identity.
InputFiles = Annotated[InputFile | tuple[InputFile, ...], BeforeValidator(_one_or_several)]


def in_natural_order(names: list[str]) -> list[str]:
    """
    >>> in_natural_order(["bs10", "bs2"])
    ['bs2', 'bs10']
    """

    def key(name: str) -> list[str | int]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]

    return sorted(names, key=key)


def read_bytes(path: Path) -> bytes:
    with _readable(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path} is over {MAX_TEXT_BYTES // 10**6} MB. Cut it down.")
        return path.read_bytes()


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, -16 or -32, and end every line with a line feed.

    Bytes of a legacy code page become lone surrogates: they spoil no number or comment, and
    labels that differ stay different.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{source} is a workbook or an archive. Save it as plain text.")
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(
            f"{source} is not a text file, or is cut short. Save it as UTF-8."
        ) from None
    if not text or text.isspace():
        raise InputError(f"{source} is empty. Save or export it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_western(text: str) -> str:
    r"""Read what `decode` left undecoded as Windows-1252, which has the degree sign.

    >>> as_western("53\udcb0")
    '53°'
    """
    return UNDECODED.sub(lambda c: bytes([ord(c[0]) % 256]).decode("cp1252", "replace"), text)


def _sha256(path: Path) -> str:
    """Worked out once for as long as the file's size and times stay the same."""
    with _readable(path), path.open("rb") as file:
        status = os.fstat(file.fileno())
        key = (path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        if key in _HASHES:
            return _HASHES[key]
        # A second write within one tick of the file system's clock would leave the times alone.
        tick_ns = 2 * 10**7 if status.st_ctime_ns % 10**7 else 2 * 10**9
        is_settled = time.time_ns() - status.st_ctime_ns > tick_ns
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if is_settled:
        _HASHES[key] = digest
    return digest


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Give the path of a saved file.")
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
