""".npy and .npz files. Only headers and numbers are read, so nothing is ever unpickled."""

import struct
import zipfile
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from jtbf_dist.network.channel_file.variable import (
    Array,
    Box,
    Variable,
    as_numbers,
    is_numeric,
)

NPY_VARIABLE = "array"


def list_npy(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        variable = _mapped(path, file, 0)
    return {NPY_VARIABLE: variable} if variable else {}


def list_npz(path: Path) -> dict[str, Variable]:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                variable = _mapped(path, file, _data_start(path, member))
            if variable and member.compress_type != zipfile.ZIP_STORED:
                variable = _compressed(path, member, variable.shape)
            if variable:
                variables[member.filename.removesuffix(".npy")] = variable
    return variables


def npz_text(path: Path, name: str) -> str | None:
    with np.load(path, allow_pickle=False) as archive:
        return str(archive[name]) if name in archive else None


def _mapped(path: Path, file: IO[bytes], start: int) -> Variable | None:
    """The array whose header `file` reads, and which lies at `start` in `path`."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if not is_numeric(dtype):
        return None
    order = "F" if is_fortran else "C"
    mapping = partial(np.memmap, path, dtype, "r", start + file.tell(), shape, order)
    # Mapped anew for each box, so that the pages read so far do not count as our memory.
    return Variable(shape, lambda box: as_numbers(np.array(mapping()[box])))


def _data_start(path: Path, member: zipfile.ZipInfo) -> int:
    """A zip member follows a 30-byte header, which ends in the lengths of two more fields."""
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)
        return member.header_offset + 30 + int(sum(struct.unpack("<HH", file.read(4))))


def _compressed(path: Path, member: zipfile.ZipInfo, shape: tuple[int, ...]) -> Variable:
    @cache
    def whole() -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    def read(box: Box) -> Array:
        return as_numbers(whole()[box])

    return Variable(shape, read)
