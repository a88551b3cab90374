"""Lists the arrays of .npy and .npz files. Only headers and numbers are read, never pickles."""

import struct
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from jtbf_dist.readers.channels.nested_variables import Node, Unreadable
from jtbf_dist.readers.channels.variable import (
    UNNAMED_VARIABLE,
    Array,
    Origin,
    Variable,
    as_numbers,
    is_numeric,
    on_demand,
    open_origin,
)

_PICKLED = Unreadable(
    "Pickled objects (dicts, ragged lists) are never read, as they can run code. Save each "
    "array under its own name, with numpy.savez"
)


def list_npy(origin: Origin) -> dict[str, Node]:
    """Return the one array of a .npy file, under the name `UNNAMED_VARIABLE`."""
    with open_origin(origin) as file:
        return {UNNAMED_VARIABLE: _as_node(origin, file, member=None)}


def list_npz(origin: Origin) -> dict[str, Node]:
    """Return the arrays of a .npz file by name."""
    variables = {}
    with open_origin(origin) as whole, zipfile.ZipFile(whole) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX"):
                with archive.open(member) as file:
                    variables[member.filename.removesuffix(".npy")] = _as_node(origin, file, member)
    return variables


def npz_text(origin: Origin, name: str) -> str | None:
    """Return the text in the array of this name, or None if there is none."""
    with open_origin(origin) as file, np.load(file, allow_pickle=False) as archive:
        return str(archive[name]) if name in archive else None


def _as_node(origin: Origin, file: IO[bytes], member: zipfile.ZipInfo | None) -> Node:
    """Return the array whose header `file` is about to read. `member` is its entry in a .npz.

    An uncompressed array on disk is memory-mapped. Any other is loaded whole, when first needed.
    """
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # about a header that Python 2 wrote
        shape, is_fortran, dtype = read_header(file)
    if not is_numeric(dtype):
        return _PICKLED if dtype.hasobject else None
    if not isinstance(origin, Path) or (member and member.compress_type != zipfile.ZIP_STORED):
        return on_demand(shape, partial(_load, origin, member))
    start = file.tell() + (_data_start(origin, member) if member else 0)
    mapping = partial(np.memmap, origin, dtype, "r", start, shape, "F" if is_fortran else "C")
    # Mapped anew for each box, so that the pages read so far do not count as our memory.
    return Variable(shape, lambda box: as_numbers(np.array(mapping()[box])))


def _data_start(path: Path, member: zipfile.ZipInfo) -> int:
    """Return the offset in a zip file at which a member's content starts."""
    # It follows a 30-byte header, which ends in the lengths of two more fields.
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        name_length, extra_length = struct.unpack("<HH", file.read(4))
    return int(member.header_offset + 30 + name_length + extra_length)


def _load(origin: Origin, member: zipfile.ZipInfo | None) -> Array:
    with open_origin(origin) as whole, warnings.catch_warnings(action="ignore"):
        if member is None:
            return npy.read_array(whole, allow_pickle=False)
        with zipfile.ZipFile(whole) as archive, archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)
