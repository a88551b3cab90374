"""A user's file: its hash, which a run remembers, and its text, however it was saved."""

import codecs
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, model_validator

from jtbf_dist.errors import InputError

MAX_TEXT_BYTES = 200_000_000

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def read_text(path: Path) -> str:
    """Decode UTF-8, -16 or -32, and end every line with a line feed.

    Bytes of a legacy code page become lone surrogates: they spoil no number or comment, and
    labels that differ stay different.
    """
    with _readable(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path} is over {MAX_TEXT_BYTES // 10**6} MB. Cut it down.")
        data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive. Save it as plain text, such as CSV.")
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a text file, or is cut short. Save it as UTF-8.") from None
    if not text.strip():
        raise InputError(f"{path} is empty. Save or export it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _sha256(path: Path) -> str:
    with _readable(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Give the path of a saved file.")
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
