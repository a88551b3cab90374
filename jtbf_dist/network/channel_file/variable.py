"""A numeric array in a file, read a box at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Box = tuple[slice, ...]
Array = NDArray[Any]

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]  # as the program that saved it shows it
    read: Callable[[Box], Array]


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or _part_names(dtype) is not None


def as_numbers(array: Array) -> Array:
    """Join the fields of a record type that holds real and imaginary parts."""
    parts = _part_names(array.dtype)
    return array if parts is None else array[parts[0]] + 1j * array[parts[1]]


def in_memory(array: Array) -> Variable:
    return Variable(array.shape, array.__getitem__)


def prefixed(prefix: str, variables: dict[str, Variable]) -> dict[str, Variable]:
    return {prefix + name: variable for name, variable in variables.items()}


def stacked(outer: tuple[int, ...], elements: Sequence[dict[str, Variable]]) -> dict[str, Variable]:
    """The variables that every element of a MATLAB cell or struct array has, in one shape.

    Each gains the array's axes in front of its own. `elements` is in row-major order.
    """
    if len(elements) <= 1:
        return elements[0] if elements else {}
    return {
        name: Variable(
            (*outer, *first.shape),
            partial(_read_stack, outer, [element[name] for element in elements]),
        )
        for name, first in elements[0].items()
        if all(name in element and element[name].shape == first.shape for element in elements)
    }


def _read_stack(outer: tuple[int, ...], elements: list[Variable], box: Box) -> Array:
    chosen = np.arange(len(elements)).reshape(outer)[box[: len(outer)]]
    blocks = np.array([elements[index].read(box[len(outer) :]) for index in chosen.ravel()])
    return blocks.reshape(*chosen.shape, *blocks.shape[1:])


def _part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((names[a], names[b]) for a, b in _PART_NAMES if set(names) == {a, b}), None)
