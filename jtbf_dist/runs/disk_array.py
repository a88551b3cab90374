"""Holds an exported array on disk, and walks through it in pieces that fit in memory."""

import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

_CHUNK_BYTES = 2**25


class DiskArray:
    """An array on disk, written and read in slices of its first axis.

    Unlike a memory map, it takes no more of this process's memory than one slice.
    """

    def __init__(self, file: IO[bytes], shape: tuple[int, ...], dtype: Any) -> None:
        self._file = file
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._row_bytes = math.prod(shape[1:]) * self.dtype.itemsize

    def __setitem__(self, rows: slice, values: Any) -> None:
        self._file.seek(rows.start * self._row_bytes)
        self._file.write(values.tobytes())

    def __getitem__(self, rows: slice) -> Any:
        self._file.seek(rows.start * self._row_bytes)
        data = self._file.read((rows.stop - rows.start) * self._row_bytes)
        return np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])


def chunks(array: Any) -> Iterator[tuple[Any, Any]]:
    """Yield an array in pieces that fit in memory: each one's index and its values."""
    if not array.shape:
        yield (), array
        return
    step = max(1, _CHUNK_BYTES // (math.prod(array.shape[1:]) * array.dtype.itemsize))
    for start in range(0, array.shape[0], step):
        rows = slice(start, min(start + step, array.shape[0]))
        yield rows, array[rows]


def letter_count(array: Any) -> int:
    """Return the length of the longest text that an array of texts can hold."""
    return int(array.dtype.itemsize // np.dtype("U1").itemsize)
