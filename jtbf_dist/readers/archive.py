"""Unpacks compressed files and zip archives in memory, up to the size limit for input files."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.system import input_file

ZIP_SIGNATURE = b"PK\x03\x04"
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
# Matches macOS's extras, hidden files and folders.
_IGNORED_MEMBER = re.compile(r"(^|/)(__MACOSX/|\.[^./])|/$")
# RuntimeError is zipfile's answer to a password or an unknown method.
_UNPACKING_ERRORS = (
    OSError,
    ValueError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def is_compressed(data: bytes) -> bool:
    """Tell whether these are the first bytes of a .gz, .bz2 or .xz file."""
    return data.startswith(tuple(_DECOMPRESSORS))


def unpack(data: bytes, source: str) -> dict[str, bytes]:
    """Return a zip archive's files by name, or a compressed file's content under the name "".

    `source` names the file in messages.
    """
    bytes_left = input_file.MAX_TEXT_BYTES

    def read_within_limit(stream: Any) -> bytes:
        nonlocal bytes_left
        with stream:  # the size that an archive states may be false
            content: bytes = stream.read(bytes_left + 1)
        bytes_left -= len(content)
        if bytes_left < 0:
            raise InputError(
                f"{source} unpacks to over {input_file.MAX_TEXT_BYTES // 10**6} MB. Unpack it, "
                "and keep only what you need."
            )
        return content

    try:
        for signature, decompressor in _DECOMPRESSORS.items():
            if data.startswith(signature):
                return {"": read_within_limit(decompressor(io.BytesIO(data)))}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not _IGNORED_MEMBER.search(name)]
            return {name: read_within_limit(archive.open(name)) for name in names}
    except InputError:
        raise
    except _UNPACKING_ERRORS as error:
        raise InputError(
            f"Cannot unpack {source}: this archive or workbook is damaged, cut short or locked "
            f"({error}). Save or copy it again."
        ) from None
