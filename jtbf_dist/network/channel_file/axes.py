"""The user's names for a variable's axes, and where they put each channel coefficient."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from jtbf_dist.arrays import Ints
from jtbf_dist.errors import InputError, unknown_name

ROLES = ("complex", "realization", "bs", "ue", "antenna")
_ROLE_OF_NAME = (
    {role: role for role in ROLES}
    | dict.fromkeys(("realisation", "subcarrier", "time", "sample", "batch"), "realization")
    | {"user": "ue"}
)
_ONE_INDEX = "index"
_MAX_AXES = 16


@dataclass(frozen=True)
class Factor:
    """One role within an axis. A stacked axis has several, the slowest first."""

    role: str
    size: int | None = None
    first: int = 0
    is_subcarrier: bool = False


Dimension = tuple[Factor, ...]


@dataclass(frozen=True)
class AxisMap:
    """One `Dimension` for each axis of the variable, with every size known."""

    axes: tuple[Dimension, ...]

    def size(self, role: str) -> int:
        return math.prod(factor.size or 1 for factor in self._factors(role))

    def subcarriers(self) -> int:
        return math.prod(f.size or 1 for f in self._factors("realization") if f.is_subcarrier)

    def indices(self, realizations: range) -> list[Ints]:
        """For each axis of the variable, indices that broadcast to the shape of `ROLES`."""
        digits = {}
        for place, role in enumerate(ROLES):
            numbers = np.array(realizations if role == "realization" else range(self.size(role)))
            numbers = numbers.reshape([-1 if other == place else 1 for other in range(len(ROLES))])
            factors = self._factors(role)
            # Subcarriers count fastest, so that those of one drop stay together.
            order = sorted(range(len(factors)), key=lambda i: factors[i].is_subcarrier)
            split = np.unravel_index(numbers, [factors[i].size or 1 for i in order] or [1])
            digits[role] = iter([split[order.index(i)] for i in range(len(factors))])
        indices = []
        for axis in self.axes:
            index = np.zeros((1,) * len(ROLES), dtype=np.int64)
            for factor in axis:
                digit = factor.first if factor.role == _ONE_INDEX else next(digits[factor.role])
                index = index * (factor.size or 1) + digit
            indices.append(index)
        return indices

    def _factors(self, role: str) -> list[Factor]:
        return [factor for axis in self.axes for factor in axis if factor.role == role]


def map_axes(text: str, shape: tuple[int, ...], *, from_matlab: bool) -> AxisMap:
    """Fit the names to a shape. Axes of size 1 need no name, if only one reading results.

    >>> found = map_axes("subcarrier,ue,bs:2*antenna", (64, 1, 3, 8), from_matlab=False)
    >>> [found.size(role) for role in ("realization", "bs", "ue", "antenna")]
    [64, 2, 3, 4]
    """
    named = [tuple(map(_parse_factor, axis.split("*"))) for axis in text.lower().split(",")]
    roles = [factor.role for axis in named for factor in axis]
    for role in ("complex", "bs", "ue", "antenna"):
        if roles.count(role) > 1:
            raise InputError(f"--axes names {role} twice. Only realization may repeat.")

    mismatch = f"--axes names {len(named)} axes, but the variable's shape is {shape}."
    if len(named) > len(shape) and not from_matlab:
        raise InputError(f"{mismatch} Leave out the axes that it does not have.")
    padded = shape + (1,) * (len(named) - len(shape))
    singletons = [place for place, size in enumerate(padded[:_MAX_AXES]) if size == 1]
    readings = {}
    for unnamed in combinations(singletons, len(padded) - len(named)):
        places = [place for place in range(len(padded)) if place not in unnamed]
        readings[tuple(padded[place] for place in places)] = dict(zip(places, named, strict=True))
    if len(readings) != 1:
        raise InputError(
            f"{mismatch} Name every axis. A number picks one index, so 0 stands for an axis of "
            "size 1, or for a UE's first receive antenna."
        )
    [axis_at] = readings.values()
    axes = [_fit(axis_at.get(i, (Factor(_ONE_INDEX),)), size) for i, size in enumerate(padded)]
    return AxisMap(tuple(axes[: len(shape)]))


def _parse_factor(text: str) -> Factor:
    name, colon, size = (part.strip() for part in text.partition(":"))
    if colon and not (size.isdecimal() and len(size) < 12 and int(size) > 0):
        raise InputError(f"--axes has {text!r}. A size is a whole number, as in bs:3*antenna.")
    if name.isdecimal():
        return Factor(_ONE_INDEX, int(size) if colon else None, int(name))
    role = _ROLE_OF_NAME.get(name) or _ROLE_OF_NAME.get(name.removesuffix("s"))
    if role is None:
        raise unknown_name("axis", name, _ROLE_OF_NAME)
    count = 2 if role == "complex" else int(size) if colon else None
    return Factor(role, count, is_subcarrier=name.startswith("subcarrier"))


def _fit(axis: Dimension, length: int) -> Dimension:
    """Work out the one size that an axis may leave open."""
    label = "*".join(str(f.first) if f.role == _ONE_INDEX else f.role for f in axis)
    known = math.prod(factor.size or 1 for factor in axis)
    open_count = sum(factor.size is None for factor in axis)
    if open_count > 1:
        raise InputError(
            f"--axes cannot split {label}, of size {length}. Give all sizes but one, as in "
            "bs:3*antenna for 3 BSs."
        )
    # Grouping a long list of UEs into realizations may leave a few over.
    may_leave_some = axis[0] == Factor("realization") and axis[-1].role == "ue" and known <= length
    if (length % known if open_count else length != known) and not may_leave_some:
        raise InputError(
            f"--axes needs {'a multiple of ' * open_count}{known} entries for {label}, but that "
            f"axis has {length}. Check the order of the axes."
        )
    fitted = tuple(replace(factor, size=factor.size or length // known) for factor in axis)
    for factor in fitted:
        if factor.first >= (factor.size or 1):
            raise InputError(
                f"--axes picks index {factor.first} of an axis of size {factor.size}. "
                "Indices count from 0."
            )
    return fitted
