"""Identifies a user's input files by their hashes, and reads their text in any encoding.

A run stores the hash of each input, so that it notices when a file has changed.
"""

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
UNDECODED = re.compile("[\udc80-\udcff]")  # what `decode` makes of bytes that are not UTF-8

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # zip, old Excel, gzip
_HASHES: dict[tuple[Path, tuple[int, ...]], str] = {}  # by a file's path, inode, size and times


class InputFile(BaseModel):
    """A file's absolute path and the hash of its contents. pydantic makes one from a bare path."""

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
        """Hash the local file of that name as it is now."""
        if "://" in str(name):
            raise InputError(f"{name} is not a local file. Download it and give its path.")
        path = Path(os.path.expanduser(name)).absolute()  # noqa: PTH111 (keeps an unknown ~name)
        return cls(path=path, sha256=_sha256(path))

    def check_unchanged(self) -> None:
        """Refuse the file if its contents no longer have this hash."""
        if _sha256(self.path) != self.sha256:
            raise InputError(
                f"{self.path} has changed since the run began. Restore it, or start a new run."
            )


def _one_or_several(value: Any) -> Any:
    """Turn a setting's value, or a list of values, into one InputFile or a tuple of several."""
    items = value if isinstance(value, list | tuple) else [value]
    files: list[InputFile] = []
    for item in items:
        if isinstance(item, str | os.PathLike):
            files += map(InputFile.at, _names_in(os.fspath(item)))
        elif isinstance(item, dict | InputFile):
            files.append(InputFile.model_validate(item))
    if len(files) < len(items) or not files:  # an item of another type was skipped above
        raise ValueError("it should be a file's path, or a list of them")
    [(commonest, count)] = Counter(file.path for file in files).most_common(1)
    if count > 1:
        raise InputError(f"{commonest} is listed twice. List each file once.")
    return files[0] if len(files) == 1 else tuple(files)


def _names_in(text: str) -> list[str]:
    """Expand commas and `*` into file names, unless a file has that very name."""
    name = os.path.expanduser(text)  # noqa: PTH111 (keeps an unknown ~name)
    if os.path.lexists(name) or "://" in name:
        return [name]
    parts = [part.strip() for part in name.split(",")]
    if len(parts) > 1 and all(parts):
        names = [found for part in parts for found in _names_in(part)]
        if any(map(os.path.lexists, names)):
            return names
    pattern = "*".join(map(glob.escape, name.split("*")))
    return in_natural_order(glob.glob(pattern)) or [name]  # noqa: PTH207


# One file is stored as itself, and not as a list of one: its form is part of a run's identity.
InputFiles = Annotated[InputFile | tuple[InputFile, ...], BeforeValidator(_one_or_several)]


def in_natural_order(names: list[str]) -> list[str]:
    """Sort names so that the numbers in them go by their value.

    >>> in_natural_order(["bs10", "bs2"])
    ['bs2', 'bs10']
    """

    def key(name: str) -> list[str | int]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    return sorted(names, key=key)


def read_bytes(path: Path) -> bytes:
    """Read a text file's bytes, and refuse one that is unreadable or too large."""
    with _readable(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path} is over {MAX_TEXT_BYTES // 10**6} MB. Cut it down.")
        return path.read_bytes()


def read_text(path: Path) -> str:
    """Read a text file in whichever encoding it has, as `decode` describes."""
    return decode(read_bytes(path), str(path))


def decode(data: bytes, source: str) -> str:
    """Decode UTF-8, -16 or -32, and end every line with a line feed.

    Bytes of a legacy code page become lone surrogates: they spoil no number or comment, and
    labels that differ stay different. `source` names the data in messages.
    """
    encoding = _wide_encoding(data)
    if data.startswith(_ARCHIVE_SIGNATURES):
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


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by its byte order mark, and UTF-16 also by its many zeros."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    if start.count(0) > len(start) // 4:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return None


def as_windows_1252(text: str) -> str:
    r"""Read what `decode` left undecoded as Windows-1252, which has the degree sign.

    >>> as_windows_1252("53\udcb0")
    '53°'
    """

    def decoded(match: re.Match[str]) -> str:
        original_byte = match[0].encode("utf-8", "surrogateescape")
        return original_byte.decode("cp1252", "replace")

    return UNDECODED.sub(decoded, text)


def _sha256(path: Path) -> str:
    """Hash a file, or give its earlier hash if its size and times are still the same."""
    with _readable(path), path.open("rb") as file:
        status = os.fstat(file.fileno())
        key = (path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        if key in _HASHES:
            return _HASHES[key]
        # A second write within one tick of the file system's clock would leave the times alone.
        # So the hash is remembered only if the last write is over a tick ago. A tick is taken as
        # 20 ms, or as 2 s if the time is a multiple of 10 ms, as on FAT.
        has_coarse_clock = status.st_ctime_ns % 10**7 == 0
        tick_ns = 2 * 10**9 if has_coarse_clock else 2 * 10**7
        is_settled = time.time_ns() - status.st_ctime_ns > tick_ns
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if is_settled:
        _HASHES[key] = digest
    return digest


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    """Turn any failure to read the file within the block into one clear message."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Give the path of a saved file.")
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
