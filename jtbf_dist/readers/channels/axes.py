"""Where the user's names for a variable's axes put each channel coefficient."""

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
    Dimension,
    Factor,
    parse_axes,
)

_MAX_AXES = 16


@dataclass(frozen=True)
class AxisMap:
    """One `Dimension` for each axis of the variable, with every size known."""

    axes: tuple[Dimension, ...]
    shape: tuple[int, ...]

    def size(self, role: str) -> int:
        return math.prod(factor.count for factor in self.factors(role))

    def subcarriers(self) -> int:
        return math.prod(f.count for f in self.factors("realization") if f.is_subcarrier)

    def factors(self, role: str) -> list[Factor]:
        return [factor for axis in self.axes for factor in axis if factor.role == role]

    def digits(self, role: str, numbers: Ints) -> list[Ints]:
        """For each of the role's factors, its index in the file at these numbers of ours."""
        factors = self.factors(role)
        order = sorted(range(len(factors)), key=lambda i: factors[i].pace)
        split = np.unravel_index(numbers, [factors[i].count for i in order] or [1])
        return [
            _picked(factor.picks)[split[order.index(i)]] if factor.picks else split[order.index(i)]
            for i, factor in enumerate(factors)
        ]

    def indices(self, realizations: Ints) -> list[Ints]:
        """For each axis of the variable, indices that broadcast to the shape of `ROLES`."""
        digits = {}
        for place, role in enumerate(ROLES):
            numbers = realizations if role == "realization" else np.arange(self.size(role))
            numbers = numbers.reshape([-1 if other == place else 1 for other in range(len(ROLES))])
            digits[role] = iter(self.digits(role, numbers))
        indices = []
        for axis in self.axes:
            index = np.zeros((1,) * len(ROLES), dtype=np.int64)
            for factor in axis:
                is_one = factor.role == ONE_INDEX
                digit = factor.picks[0].start if is_one else next(digits[factor.role])
                index = index * (factor.size or 1) + digit
            indices.append(index)
        return indices

    def list_of_ues(self) -> int | None:
        """The axis that `realization*ue:4` groups, if there is one."""
        roles = [[factor.role for factor in axis] for axis in self.axes]
        return roles.index(["realization", "ue"]) if ["realization", "ue"] in roles else None

    def left_out(self) -> Iterator[str]:
        """What is read of each axis that is not read whole."""
        for axis, length in zip(self.axes, self.shape, strict=True):
            for factor in axis:
                if factor.count < (factor.size or 1):
                    yield (
                        f"index {factor.name} of an axis of {factor.size:,}"
                        if factor.role == ONE_INDEX
                        else f"{factor.count:,} of the {factor.size:,} along {factor.name}"
                    )
            if (used := math.prod(factor.size or 1 for factor in axis)) < length:
                yield f"the first {used:,} of the {length:,} UEs, which make whole groups"


def map_axes(text: str, shape: tuple[int, ...], *, from_matlab: bool) -> AxisMap:
    """Fit the names to a shape. Axes of size 1 need no name, if only one reading results.

    >>> found = map_axes("subcarrier,ue=1..2,bs:2*antenna", (64, 1, 3, 8), from_matlab=False)
    >>> [found.size(role) for role in ("realization", "bs", "ue", "antenna")]
    [64, 2, 2, 4]
    """
    named = parse_axes(text, shape)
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
            "size 1, or for a UE's first receive antenna. An axis of paths is path."
        )
    [axis_at] = readings.values()
    unnamed_axis = (Factor("0", ONE_INDEX, picks=(range(1),)),)
    axes = [_fit(axis_at.get(i, unnamed_axis), size) for i, size in enumerate(padded)]
    return AxisMap(tuple(axes[: len(shape)]), shape)


@lru_cache(maxsize=16)
def _picked(picks: tuple[range, ...]) -> Ints:
    return np.concatenate([np.arange(pick.start, pick.stop) for pick in picks])


def _fit(axis: Dimension, length: int) -> Dimension:
    """Work out the one size that an axis may leave open."""
    label = "*".join(factor.name for factor in axis)
    known = math.prod(factor.size or 1 for factor in axis)
    open_count = sum(factor.size is None for factor in axis)
    if open_count > 1:
        raise InputError(
            f"--axes cannot split {label}, of size {length}. Give all sizes but one, as in "
            "bs:3*antenna for 3 BSs."
        )
    # Grouping a long list of UEs into realizations may leave a few over.
    is_list = (axis[0].role, axis[0].size, axis[-1].role) == ("realization", None, "ue")
    if (length % known if open_count else length != known) and not (is_list and known <= length):
        remedy = "Check the order of the axes."
        if len(axis) == 1 and known < length and label != "complex":
            remedy += f" To read only some, give a range, as in {label}=0..{known - 1}."
        raise InputError(
            f"--axes needs {'a multiple of ' * open_count}{known} entries for {label}, but that "
            f"axis has {length}. {remedy}"
        )
    fitted = tuple(replace(factor, size=factor.size or length // known) for factor in axis)
    for factor in fitted:
        if (last := max((pick[-1] for pick in factor.picks), default=0)) >= (factor.size or 1):
            raise InputError(
                f"--axes picks index {last} of an axis of size {factor.size}. Indices count from 0."
            )
    return fitted
