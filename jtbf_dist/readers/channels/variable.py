"""A numeric array in a file, read a box at a time."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Ints

Box = tuple[slice, ...]
Array = NDArray[Any]
Origin = Path | bytes  # a file, or what a compressed one unpacks to

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]  # as the program that saved it shows it
    read: Callable[[Box], Array]
    # If it stacks entries of several shapes: the axes on which zeros pad them, and two shapes.
    padded_axes: frozenset[int] = frozenset()
    unlike_shapes: str = ""
    titles: tuple[str, ...] = ()  # of its first axes, if they are a table's index columns

    def read_whole(self) -> Array:
        return np.asarray(self.read(tuple(slice(0, size) for size in self.shape)))


def open_origin(origin: Origin) -> IO[bytes]:
    return origin.open("rb") if isinstance(origin, Path) else io.BytesIO(origin)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or _part_names(dtype) is not None


def as_numbers(array: Array) -> Array:
    """Join the fields of a record type that holds real and imaginary parts."""
    parts = _part_names(array.dtype)
    return array if parts is None else array[parts[0]] + 1j * array[parts[1]]


def in_memory(array: Array) -> Variable:
    return Variable(array.shape, array.__getitem__)


def on_demand(shape: tuple[int, ...], load: Callable[[], Array]) -> Variable:
    """For a format that can only be read whole. It is loaded once, when first needed."""
    whole = cache(load)
    return Variable(shape, lambda box: as_numbers(whole()[box]))


def stack(outer: tuple[int, ...], entries: Sequence[Variable]) -> Variable:
    """One array, with the `outer` axes before those of the entries, which are row-major."""
    count = max(len(entry.shape) for entry in entries)
    shapes = np.array([(*entry.shape, *[1] * (count - len(entry.shape))) for entry in entries])
    inner = tuple(shapes.max(axis=0).tolist())
    padded = {*np.flatnonzero(shapes.min(axis=0) < inner).tolist()}
    padded = padded.union(*(entry.padded_axes for entry in entries))
    distinct = list(dict.fromkeys(str(entry.shape) for entry in entries))
    return Variable(
        (*outer, *inner),
        partial(_read_stack, outer, entries),
        frozenset(axis + len(outer) for axis in padded),
        " and ".join(distinct[:2]) if distinct[1:] else max(e.unlike_shapes for e in entries),
    )


def taken(variable: Variable, axis: int, kept: Ints) -> Variable:
    """Only these ascending indices of one axis."""

    def read(box: Box) -> Array:
        wanted = kept[box[axis]]
        span = slice(int(wanted[0]), int(wanted[-1]) + 1)
        block = variable.read((*box[:axis], span, *box[axis + 1 :]))
        return np.asarray(block.take(wanted - wanted[0], axis))

    shape = (*variable.shape[:axis], len(kept), *variable.shape[axis + 1 :])
    return replace(variable, shape=shape, read=read)


def _read_stack(outer: tuple[int, ...], entries: Sequence[Variable], box: Box) -> Array:
    chosen = np.arange(len(entries)).reshape(outer)[box[: len(outer)]]
    inner = box[len(outer) :]
    blocks = np.array([_read_padded(entries[int(n)], inner) for n in chosen.flat])
    return blocks.reshape(*chosen.shape, *blocks.shape[1:])


def _read_padded(entry: Variable, box: Box) -> Array:
    block = np.asarray(entry.read(box[: len(entry.shape)]))
    if len(box) > block.ndim:  # MATLAB drops trailing axes of size 1
        block = block.reshape(*block.shape, *[1] * (len(box) - block.ndim))
        block = block[(slice(None),) * len(entry.shape) + box[len(entry.shape) :]]
    lacking = [(0, side.stop - side.start - n) for side, n in zip(box, block.shape, strict=True)]
    return np.pad(block, lacking) if any(after for _, after in lacking) else block


def _part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((names[a], names[b]) for a, b in _PART_NAMES if set(names) == {a, b}), None)
