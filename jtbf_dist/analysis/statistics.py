"""Statistics of many points at once, which can be merged from blocks of whole drops.

Every sum is a `bincount`, which adds in the order of the realizations. So a point's figures do not
depend on which other points are worked out beside it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import comb
from typing import Any, Self

import numpy as np

from jtbf_dist.analysis.intervals import (
    DropSizes,
    Estimate,
    log_normal_factor,
    ratio_estimate,
    share_estimate,
)
from jtbf_dist.arrays import Bools, Ints, Reals

Columns = dict[str, Any]  # of a table: an array each
POINT = "point"  # the column that says, in a table of several rows per point, whose a row is


@dataclass(frozen=True)
class Grouping:
    """Which drop each of some values belongs to, and which point each drop."""

    drop: Ints
    point_of_drop: Ints  # in rising order
    point_count: int

    def where(self, kept: Bools) -> Grouping:
        return replace(self, drop=self.drop[kept])

    def repeated(self, times: int) -> Grouping:
        return replace(self, drop=np.repeat(self.drop, times))

    def per_drop(self, values: Any = None) -> Reals:
        return np.bincount(self.drop, values, len(self.point_of_drop)).astype(np.float64)

    def per_point(self, of_drops: Any) -> Reals:
        return np.bincount(self.point_of_drop, of_drops, self.point_count).astype(np.float64)

    @cached_property
    def point(self) -> Ints:
        return self.point_of_drop[self.drop]

    @cached_property
    def size(self) -> Reals:
        """Of each drop."""
        return self.per_drop()

    @cached_property
    def sizes(self) -> DropSizes:
        count, total, squares, largest = np.zeros((4, self.point_count))
        if len(size := self.size):  # whole numbers, which may be added in any order
            firsts = np.flatnonzero(np.diff(self.point_of_drop, prepend=-1))
            points = self.point_of_drop[firsts]
            for sums, values in ((count, np.sign(size)), (total, size), (squares, size * size)):
                sums[points] = np.add.reduceat(values, firsts)
            largest[points] = np.maximum.reduceat(size, firsts)
        return DropSizes(count, total, squares, largest)


@dataclass(frozen=True)
class Statistic(ABC):
    @abstractmethod
    def merged(self, later: Self) -> Self:
        """With that of the same points on later drops."""

    @abstractmethod
    def columns(self, name: str) -> Columns: ...

    def narrowed(self) -> Self:
        """Without what no merge is likely to need. For one point only."""
        return self


@dataclass(frozen=True)
class Estimated(Statistic):
    """It gives the columns NAME, NAME_low and NAME_high."""

    scale: Callable[[Reals], Reals] | None = field(default=None, kw_only=True)

    @abstractmethod
    def estimate(self) -> Estimate: ...

    def then(self, scale: Callable[[Reals], Reals]) -> Self:
        """Pass the value and its bounds through a rising function, such as to decibels."""
        return replace(self, scale=scale)

    def columns(self, name: str) -> Columns:
        ends = [self.scale(end) if self.scale else end for end in self.estimate()]
        return {name: ends[0], f"{name}_low": ends[1], f"{name}_high": ends[2]}


@dataclass(frozen=True)
class Count(Statistic):
    counts: Reals

    def merged(self, later: Self) -> Self:
        return replace(self, counts=self.counts + later.counts)

    def columns(self, name: str) -> Columns:
        return {name: self.counts.astype(np.int64)}


@dataclass(frozen=True)
class Proportion(Statistic):
    """A share without an interval."""

    hits: Reals
    total: Reals

    def merged(self, later: Self) -> Self:
        return replace(self, hits=self.hits + later.hits, total=self.total + later.total)

    def columns(self, name: str) -> Columns:
        with np.errstate(invalid="ignore"):  # a share of nothing is undefined
            return {name: self.hits / self.total}


@dataclass(frozen=True)
class Share(Estimated):
    sums: Reals  # as `share_estimate` takes them
    sizes: DropSizes

    def merged(self, later: Self) -> Self:
        return replace(self, sums=self.sums + later.sums, sizes=self.sizes + later.sizes)

    def estimate(self) -> Estimate:
        return share_estimate(self.sums, self.sizes)


@dataclass(frozen=True)
class Ratio(Estimated):
    """Of two sums. A drop's residual r is its numerator less the ratio times its denominator d."""

    numerator: Reals
    denominator: Reals
    moments: dict[tuple[int, int], Reals]  # (i, j) -> Σ r^i d^j, for i + j of 2 and 3
    drops: Reals
    is_positive: bool

    def merged(self, later: Self) -> Self:
        numerator, denominator = (
            self.numerator + later.numerator,
            self.denominator + later.denominator,
        )
        centre = _centre(numerator, denominator)
        mine, theirs = self._moments_about(centre), later._moments_about(centre)
        moments = {powers: mine[powers] + theirs[powers] for powers in mine}
        drops = self.drops + later.drops
        return replace(
            self, numerator=numerator, denominator=denominator, moments=moments, drops=drops
        )

    def estimate(self) -> Estimate:
        total = np.where(self.denominator == 0, np.nan, self.denominator)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            squares, cubes = self.moments[2, 0] / total**2, self.moments[3, 0] / total**3
            value, low, high = ratio_estimate(self.numerator / total, squares, cubes, self.drops)
            if self.is_positive:
                low = np.where(value == 0, 0.0, value / (2 - low / value))
        return Estimate(value, low, high)

    def _moments_about(self, centre: Reals) -> dict[tuple[int, int], Reals]:
        """About another ratio, each residual grows by the difference times its d."""
        shift = _centre(self.numerator, self.denominator) - centre
        with np.errstate(invalid="ignore", over="ignore"):
            return {
                (i, j): np.sum(
                    [comb(i, k) * shift**k * self.moments[i - k, j + k] for k in range(i + 1)],
                    axis=0,
                )
                for i, j in self.moments
            }


@dataclass(frozen=True)
class PowerRatio(Estimated):
    """A ratio with a mean power in it, whose interval allows for large powers not yet drawn.

    Shadowing makes power roughly log-normal, so a few rare drops carry much of its mean. A small
    sample mostly lacks them, and then both its mean and its spread are too low.
    """

    ratio: Ratio
    log_power: Ratio  # the mean over drops of the logarithm of each one's mean power
    divides_by_power: bool

    def merged(self, later: Self) -> Self:
        log_power = self.log_power.merged(later.log_power)
        return replace(self, ratio=self.ratio.merged(later.ratio), log_power=log_power)

    def estimate(self) -> Estimate:
        value, low, high = self.ratio.estimate()
        factor = log_normal_factor(self.log_power.moments[2, 0], self.log_power.drops)
        if self.divides_by_power:
            return Estimate(value, np.minimum(low, value / factor), high)
        return Estimate(value, low, np.maximum(high, value * factor))


def count(grouping: Grouping) -> Count:
    return Count(grouping.sizes.total)


def proportion(values: Reals | Bools, grouping: Grouping) -> Proportion:
    hits = np.bincount(grouping.point, values, grouping.point_count)
    return Proportion(hits.astype(np.float64), grouping.sizes.total)


def share(values: Reals | Bools, grouping: Grouping) -> Share:
    """The mean of values in [0, 1].

    Three UEs that always agree count as one trial, and a share of 1 keeps an interval:

    >>> ten_drops = Grouping(np.arange(30) // 3, np.zeros(10, int), point_count=1)
    >>> print(share(np.ones(30), ten_drops).estimate().low.round(3))
    [0.692]
    """
    hits = grouping.per_drop(values)
    sums = [grouping.per_point(hits * factor) for factor in (1, hits, grouping.size)]
    return Share(np.array(sums), grouping.sizes)


def mean(values: Reals, grouping: Grouping) -> Ratio:
    """The mean of values of either sign."""
    return _ratio(grouping.per_drop(values), grouping.size, grouping, is_positive=False)


def positive_ratio(numerators: Reals, denominators: Reals | None, grouping: Grouping) -> Ratio:
    """Of two means of values of 0 or more, or one such mean. Its lower bound is never negative."""
    above, below = grouping.per_drop(numerators), grouping.per_drop(denominators)
    return _ratio(above, below, grouping, is_positive=True)


def mean_power(powers: Reals, grouping: Grouping) -> PowerRatio:
    """Return the mean of powers, in any linear unit."""
    ratio = positive_ratio(powers, None, grouping)
    return PowerRatio(ratio, _mean_log(powers, grouping), divides_by_power=False)


def per_mean_power(values: Reals, powers: Reals, grouping: Grouping) -> PowerRatio:
    """Return the mean of values of 0 or more, divided by the mean of the powers."""
    ratio = positive_ratio(values, powers, grouping)
    return PowerRatio(ratio, _mean_log(powers, grouping), divides_by_power=True)


def _mean_log(powers: Reals, grouping: Grouping) -> Ratio:
    sums = grouping.per_drop(powers)
    drops = np.flatnonzero(sums > 0)
    return mean(np.log(sums[drops] / grouping.size[drops]), replace(grouping, drop=drops))


def _ratio(above: Reals, below: Reals, grouping: Grouping, *, is_positive: bool) -> Ratio:
    numerator, denominator = grouping.per_point(above), grouping.per_point(below)
    with np.errstate(invalid="ignore", over="ignore"):
        residual = above - _centre(numerator, denominator)[grouping.point_of_drop] * below
        r, d = ([np.ones_like(x), x, x * x, x * x * x] for x in (residual, below))
        pairs = [(i, order - i) for order in (2, 3) for i in range(order + 1)]
        moments = {(i, j): grouping.per_point(r[i] * d[j]) for i, j in pairs}
    return Ratio(numerator, denominator, moments, grouping.sizes.count, is_positive)


def _centre(numerator: Reals, denominator: Reals) -> Reals:
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = numerator / denominator
    return np.where(np.isfinite(ratio), ratio, 0.0)
