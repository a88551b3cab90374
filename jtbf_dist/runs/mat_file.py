"""Writes arrays that may be larger than memory to a MAT file of version 5."""

import math
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from jtbf_dist.runs.disk_array import DiskArray, chunks, letter_count


class _MatType(NamedTuple):
    """How version 5 of the MAT format stores one kind of array."""

    class_and_flags: int
    data_type: int  # of its entries
    dtype: str  # the same type, as numpy names it


# The format's codes for data types, array classes and flags.
_MI_INT8, _MI_UINT8, _MI_UINT16, _MI_INT32, _MI_UINT32 = 1, 2, 4, 5, 6
_MI_DOUBLE, _MI_MATRIX = 9, 14
_MX_CHAR, _MX_DOUBLE, _MX_UINT8 = 4, 6, 9
_IS_LOGICAL, _IS_COMPLEX = 0x200, 0x800
_MAT_REAL = _MatType(_MX_DOUBLE, _MI_DOUBLE, "f8")
_MAT_TYPES = {  # by numpy's kind; all other kinds are stored as real
    "c": _MatType(_MX_DOUBLE | _IS_COMPLEX, _MI_DOUBLE, "f8"),
    "b": _MatType(_MX_UINT8 | _IS_LOGICAL, _MI_UINT8, "u1"),
    "U": _MatType(_MX_CHAR, _MI_UINT16, "u2"),
}
_MAT_TAG = struct.Struct("II")  # before each element: its data type, and its size in bytes


def write_mat(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write arrays in memory with scipy, and append those on disk."""
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(
            file,
            {name: array for name, array in arrays.items() if not isinstance(array, DiskArray)},
        )
        for name, array in arrays.items():
            if isinstance(array, DiskArray):
                _append_mat_variable(file, name, array)


def _append_mat_variable(file: IO[bytes], name: str, array: DiskArray) -> None:
    """Add an array to a MAT file piece by piece. scipy would need all of it in memory, twice.

    A variable is one matrix element, which holds elements for its flags, shape and name, and then
    its entries: for a complex array all real parts, and then all imaginary parts.
    """
    shape = array.shape
    # The functions that take each stored component out of a piece of the array.
    components: list[Callable[[Any], Any]] = [np.asarray]
    if array.dtype.kind == "c":
        components = [np.real, np.imag]
    elif array.dtype.kind == "U":
        shape = (*shape, letter_count(array))
        components = [_padded_letter_codes]
    mat_type = _MAT_TYPES.get(array.dtype.kind, _MAT_REAL)
    entry_bytes = np.dtype(mat_type.dtype).itemsize
    data_bytes = math.prod(shape) * entry_bytes
    header = (
        _mat_element(_MI_UINT32, struct.pack("II", mat_type.class_and_flags, 0))
        + _mat_element(_MI_INT32, struct.pack(f"{len(shape)}i", *shape))
        + _mat_element(_MI_INT8, name.encode())
    )
    component_bytes = _MAT_TAG.size + data_bytes + len(_mat_padding(data_bytes))
    file.write(_MAT_TAG.pack(_MI_MATRIX, len(header) + len(components) * component_bytes) + header)
    for component in components:
        file.write(_MAT_TAG.pack(mat_type.data_type, data_bytes))
        start = file.tell()
        for rows, chunk in chunks(array):
            # MATLAB stores entry (row, column) at column * shape[0] + row, where `column` counts
            # through all further axes. So a chunk of rows is a piece of every column.
            columns = component(chunk).astype(mat_type.dtype).T.reshape(-1, len(chunk))
            for number, column in enumerate(columns):
                file.seek(start + (number * shape[0] + rows.start) * entry_bytes)
                file.write(column.tobytes())
        file.seek(start + data_bytes)
        file.write(_mat_padding(data_bytes))


def _padded_letter_codes(texts: Any) -> Any:
    """Return texts as a (text, letter) matrix of character codes, padded with spaces."""
    # numpy pads with the code 0, which the maximum turns into a space.
    return np.maximum(texts.view(np.uint32).reshape(len(texts), -1), ord(" "))


def _mat_element(data_type: int, data: bytes) -> bytes:
    return _MAT_TAG.pack(data_type, len(data)) + data + _mat_padding(len(data))


def _mat_padding(size_bytes: int) -> bytes:
    """Return the zeros that fill an element up to a multiple of 8 bytes."""
    return bytes(-size_bytes % 8)
