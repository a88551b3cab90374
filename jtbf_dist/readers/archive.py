"""Compressed files and zip archives, unpacked in memory and within the size limit."""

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
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^./])|/$")  # folders, and what macOS adds
# RuntimeError is zipfile's answer to a password or an unknown method.
_DAMAGE = (
    OSError,
    ValueError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def is_compressed(data: bytes) -> bool:
    """Whether these are the first bytes of a .gz, .bz2 or .xz file."""
    return data.startswith(tuple(_DECOMPRESSORS))


def unpack(data: bytes, source: str) -> dict[str, bytes]:
    """A zip archive's files by name, or a compressed file's content under the name ""."""
    room = input_file.MAX_TEXT_BYTES

    def take(stream: Any) -> bytes:
        nonlocal room
        with stream:
            content: bytes = stream.read(room + 1)  # the size that an archive states may be false
        room -= len(content)
        if room < 0:
            raise InputError(
                f"{source} unpacks to over {input_file.MAX_TEXT_BYTES // 10**6} MB. Unpack it, "
                "and keep only what you need."
            )
        return content

    try:
        for signature, decompressor in _DECOMPRESSORS.items():
            if data.startswith(signature):
                return {"": take(decompressor(io.BytesIO(data)))}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
            return {name: take(archive.open(name)) for name in names}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot unpack {source}: this archive or workbook is damaged, cut short or locked "
            f"({error}). Save or copy it again."
        ) from None
