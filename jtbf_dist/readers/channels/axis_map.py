"""Fits the names in --axes to a variable's shape, and finds each channel coefficient in it.

Each name is a "factor" of an axis: `bs:2*antenna` splits an axis of 8 into factors of 2 and 4. A
factor's "role" is what it counts, one of `ROLES`. A "number" counts along a role, as in UE 3 or
realization 7, and an "index" counts along an axis or a factor in the file. A factor's `picks` are
the indices to read, as in `ue=1..2`. A bare number in --axes has the role ONE_INDEX, and one pick.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from jtbf_dist.arrays import Ints
from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.axis_names import (
    ONE_INDEX,
    ROLES,
    Axis,
    Factor,
    ShapeError,
    parse_axes,
)

_MAX_AXES = 16  # only so many leading axes may go unnamed, which bounds the search for them


@dataclass(frozen=True)
class AxisMap:
    """The factors of each axis of a variable, with all their sizes known, and its shape."""

    axes: tuple[Axis, ...]
    shape: tuple[int, ...]

    def size(self, role: str) -> int:
        """Return how many of a role, such as "ue", are read. It is 1 if no axis has the role."""
        return math.prod(factor.count for factor in self.factors(role))

    def subcarriers(self) -> int:
        """Return how many consecutive realizations differ only in their subcarrier."""
        return math.prod(f.count for f in self.factors("realization") if f.is_subcarrier)

    def factors(self, role: str) -> list[Factor]:
        """Return the factors that have this role, in the order of the file."""
        return [factor for axis in self.axes for factor in axis if factor.role == role]

    def factor_indices(self, role: str, numbers: Ints) -> list[Ints]:
        """Return, for each of the role's factors, its indices in the file at these numbers.

        A number is split into one digit per factor. With `time:5,subcarrier:4`, realization 9 is
        2·4 + 1: time 2 and subcarrier 1. A factor with `picks` takes the digit-th of those.
        """
        factors = self.factors(role)
        slowest_first = sorted(range(len(factors)), key=lambda i: factors[i].pace)
        digits = np.unravel_index(numbers, [factors[i].count for i in slowest_first] or [1])
        indices = []
        for i, factor in enumerate(factors):
            digit = digits[slowest_first.index(i)]
            indices.append(_picked(factor.picks)[digit] if factor.picks else digit)
        return indices

    def indices(self, realizations: Ints) -> list[Ints]:
        """Return an index array for each axis of the variable, to pick these realizations.

        Together they broadcast to a shape with an axis for each of `ROLES`.
        """
        of_role = {}  # yields the indices of the role's factors, in the order of the file
        for place, role in enumerate(ROLES):
            numbers = realizations if role == "realization" else np.arange(self.size(role))
            numbers = numbers.reshape([-1 if other == place else 1 for other in range(len(ROLES))])
            of_role[role] = iter(self.factor_indices(role, numbers))
        indices = []
        for axis in self.axes:
            index = np.zeros((1,) * len(ROLES), dtype=np.int64)
            for factor in axis:
                is_bare_number = factor.role == ONE_INDEX
                within = factor.picks[0].start if is_bare_number else next(of_role[factor.role])
                index = index * (factor.size or 1) + within  # row-major, as numpy.reshape
            indices.append(index)
        return indices

    def reads(self, axis: int, index: int) -> bool:
        """Tell whether this index of one of the variable's axes is among those that are read."""
        for factor in reversed(self.axes[axis]):
            index, digit = divmod(index, factor.size or 1)
            if factor.picks and digit not in _picked(factor.picks):
                return False
        return True

    def grouped_ue_axis(self) -> int | None:
        """Return the axis whose UEs are grouped into realizations, as by `realization*ue:4`."""
        roles = [[factor.role for factor in axis] for axis in self.axes]
        return roles.index(["realization", "ue"]) if ["realization", "ue"] in roles else None

    def left_out(self) -> Iterator[str]:
        """Yield a phrase on what is read of each axis that is not read whole."""
        for axis, length in zip(self.axes, self.shape, strict=True):
            for factor in axis:
                if factor.count >= (factor.size or 1):
                    continue
                if factor.role == ONE_INDEX:
                    yield f"index {factor.name} of an axis of {factor.size:,}"
                else:
                    yield f"{factor.count:,} of the {factor.size:,} along {factor.name}"
            if (used := math.prod(factor.size or 1 for factor in axis)) < length:
                yield f"the first {used:,} of the {length:,} UEs, which make whole groups"


def map_axes(text: str, shape: tuple[int, ...], *, from_matlab: bool) -> AxisMap:
    """Fit the `text` of --axes to a shape, or refuse it.

    Axes of size 1 need no name, if it is clear which they are. A variable `from_matlab` may have
    lost such axes at its end, which may still be named.

    >>> found = map_axes("subcarrier,ue=1..2,bs:2*antenna", (64, 1, 3, 8), from_matlab=False)
    >>> [found.size(role) for role in ("realization", "bs", "ue", "antenna")]
    [64, 2, 2, 4]
    """
    named = parse_axes(text, shape)
    mismatch = f"--axes names {len(named)} axes, but the variable's shape is {shape}."
    if len(named) > len(shape) and not from_matlab:
        raise ShapeError(f"{mismatch} Leave out the axes that it does not have.")
    padded = shape + (1,) * (len(named) - len(shape))
    singletons = [place for place, size in enumerate(padded[:_MAX_AXES]) if size == 1]
    # Try each choice of the unnamed axes. Choices that give the names the same sizes count as one.
    # "bs,ue" on (1, 1, 3) can only mean the sizes (1, 3), but on (1, 3, 1) also (3, 1).
    readings = {}
    for unnamed in combinations(singletons, len(padded) - len(named)):
        places = [place for place in range(len(padded)) if place not in unnamed]
        sizes = tuple(padded[place] for place in places)
        readings[sizes] = dict(zip(places, named, strict=True))
    if len(readings) != 1:
        raise ShapeError(
            f"{mismatch} Name every axis. A number picks one index, so 0 stands for an axis of "
            "size 1, or for a UE's first receive antenna. An axis of paths is path."
        )
    [axis_at] = readings.values()
    unnamed_axis = (Factor("0", ONE_INDEX, picks=(range(1),)),)
    axes = [_fit(axis_at.get(i, unnamed_axis), size) for i, size in enumerate(padded)]
    return AxisMap(tuple(axes[: len(shape)]), shape)


@lru_cache(maxsize=16)
def _picked(picks: tuple[range, ...]) -> Ints:
    return np.concatenate([np.arange(pick.start, pick.stop) for pick in picks])


def _fit(axis: Axis, length: int) -> Axis:
    """Return the factors of an axis of this length, with the size that was left open filled in."""
    known = math.prod(factor.size or 1 for factor in axis)
    _check_length(axis, known, length)
    fitted = tuple(replace(factor, size=factor.size or length // known) for factor in axis)
    for factor in fitted:
        last = max((pick[-1] for pick in factor.picks), default=0)
        if last >= (factor.size or 1):
            raise InputError(
                f"--axes picks index {last} of an axis of size {factor.size}. Indices count from 0."
            )
    return fitted


def _check_length(axis: Axis, known: int, length: int) -> None:
    """Refuse factors that cannot make up `length`. Their given sizes multiply to `known`."""
    label = "*".join(factor.name for factor in axis)
    open_count = sum(factor.size is None for factor in axis)
    if open_count > 1:
        raise InputError(
            f"--axes cannot split {label}, of size {length}. Give all sizes but one, as in "
            "bs:3*antenna for 3 BSs."
        )
    fits = length % known == 0 if open_count else length == known
    # `realization*ue:4` on 10 UEs makes two realizations, and may leave two UEs over.
    groups_ues = axis[0].role == "realization" and axis[0].size is None and axis[-1].role == "ue"
    if fits or (groups_ues and known <= length):
        return
    needed = f"a multiple of {known}" if open_count else str(known)
    remedy = "Check the order of the axes."
    if len(axis) == 1 and known < length and label != "complex":
        remedy += f" To read only some, give a range, as in {label}=0..{known - 1}."
    raise InputError(
        f"--axes needs {needed} entries for {label}, but that axis has {length}. {remedy}"
    )
