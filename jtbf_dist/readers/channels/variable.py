"""A numeric array in a file, which is read a "box" at a time: one slice for each of its axes.

Every format's reader returns such variables, so that a large file need not fit in memory.
"""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Ints

Box = tuple[slice, ...]
Array = NDArray[Any]
Origin = Path | bytes  # a file, or what a compressed one unpacks to

UNNAMED_VARIABLE = "array"  # the name of the array in a file that has no names, such as a .npy
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


class SuspectLine(NamedTuple):
    """A row or a column of a matrix that may be a header, an index or decimals, and not data."""

    axis: int  # -2 for a row and -1 for a column, which still holds once matrices are stacked
    position: int  # along that axis
    evidence: str  # completes "The row ..."
    may_be_decimals: bool = False  # of the column before it, cut off at a decimal comma


@dataclass(frozen=True)
class Variable:
    """The shape of an array, and a function that reads any box of it."""

    shape: tuple[int, ...]  # as the program that saved it shows it
    read: Callable[[Box], Array]
    # These two are set if it stacks entries that differ in shape.
    padded_axes: frozenset[int] = frozenset()  # along which zeros fill up the smaller entries
    unlike_shapes: str = ""  # two of those shapes, for messages
    titles: tuple[str, ...] = ()  # of its first axes, if they are a table's index columns
    suspects: tuple[SuspectLine, ...] = ()
    # A table as release 1.1.0 read it, if that took some of its labels for data.
    former: "Variable | None" = None

    def read_whole(self) -> Array:
        return np.asarray(self.read(tuple(slice(0, size) for size in self.shape)))


def open_origin(origin: Origin) -> IO[bytes]:
    """Open a file, or the bytes that it was unpacked to, for binary reading."""
    return origin.open("rb") if isinstance(origin, Path) else io.BytesIO(origin)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Tell whether a type is a number, or a record of a real and an imaginary part."""
    return dtype.kind in "biufc" or _part_names(dtype) is not None


def as_numbers(array: Array) -> Array:
    """Return records of real and imaginary parts as complex numbers, and other arrays unchanged."""
    parts = _part_names(array.dtype)
    return array if parts is None else array[parts[0]] + 1j * array[parts[1]]


def in_memory(array: Array) -> Variable:
    """Return a variable for an array that is loaded already."""
    return Variable(array.shape, array.__getitem__)


def on_demand(shape: tuple[int, ...], load: Callable[[], Array]) -> Variable:
    """Return a variable that calls `load` once, when first read, for formats with no slices."""
    whole = cache(load)
    return Variable(shape, lambda box: as_numbers(whole()[box]))


def stack(outer: tuple[int, ...], entries: Sequence[Variable]) -> Variable:
    """Join the entries into one variable, whose first axes have the shape `outer`.

    The entries are listed in row-major order. Zeros pad each to the largest size along every axis.
    """
    axis_count = max(len(entry.shape) for entry in entries)
    shapes = np.array([entry.shape + (1,) * (axis_count - len(entry.shape)) for entry in entries])
    inner = tuple(shapes.max(axis=0).tolist())
    # An axis is padded if some entry is shorter along it, or is itself padded along it.
    padded = set(np.flatnonzero(shapes.min(axis=0) < inner).tolist())
    padded = padded.union(*(entry.padded_axes for entry in entries))
    distinct_shapes = list(dict.fromkeys(str(entry.shape) for entry in entries))
    if len(distinct_shapes) > 1:
        unlike_shapes = " and ".join(distinct_shapes[:2])
    else:  # the entries may be uneven stacks themselves, and max() picks a text that is not ""
        unlike_shapes = max(entry.unlike_shapes for entry in entries)
    former = None
    if any(entry.former for entry in entries):
        former = stack(outer, [entry.former or entry for entry in entries])
    return Variable(
        shape=(*outer, *inner),
        read=partial(_read_stack, outer, entries),
        padded_axes=frozenset(axis + len(outer) for axis in padded),
        unlike_shapes=unlike_shapes,
        suspects=tuple(dict.fromkeys(suspect for entry in entries for suspect in entry.suspects)),
        former=former,
    )


def take_indices(variable: Variable, axis: int, kept: Ints) -> Variable:
    """Return the variable with only the `kept` indices of one axis, which must ascend."""

    def read(box: Box) -> Array:
        wanted = kept[box[axis]]
        span = slice(int(wanted[0]), int(wanted[-1]) + 1)
        block = variable.read((*box[:axis], span, *box[axis + 1 :]))
        return np.asarray(block.take(wanted - wanted[0], axis))

    shape = (*variable.shape[:axis], len(kept), *variable.shape[axis + 1 :])
    return replace(variable, shape=shape, read=read)


def _read_stack(outer: tuple[int, ...], entries: Sequence[Variable], box: Box) -> Array:
    """Read a box of a stack, from only those entries that the box covers."""
    chosen = np.arange(len(entries)).reshape(outer)[box[: len(outer)]]
    inner = box[len(outer) :]
    blocks = np.array([_read_padded(entries[int(n)], inner) for n in chosen.flat])
    return blocks.reshape(*chosen.shape, *blocks.shape[1:])


def _read_padded(entry: Variable, box: Box) -> Array:
    """Read a box of one entry of a stack, with zeros where the box reaches beyond the entry."""
    block = np.asarray(entry.read(box[: len(entry.shape)]))
    if len(box) > block.ndim:  # MATLAB drops trailing axes of size 1
        block = block.reshape(*block.shape, *[1] * (len(box) - block.ndim))
        block = block[(slice(None),) * len(entry.shape) + box[len(entry.shape) :]]
    lacking = [(0, side.stop - side.start - n) for side, n in zip(box, block.shape, strict=True)]
    return np.pad(block, lacking) if any(after for _, after in lacking) else block


def _part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of a record type's real and imaginary fields, or None for other types."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((names[a], names[b]) for a, b in _PART_NAMES if set(names) == {a, b}), None)
