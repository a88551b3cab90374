"""Counts, shares, means and ratios of many points at once, in a form that can be merged.

A *point* is one scheme at one place on the grid, and a *drop* is the realizations that share
positions and shadowing. A statistic keeps sums over drops, as arrays of (point,), so two blocks of
whole drops can be measured apart and then merged. intervals.py makes intervals from the sums.

A *share* is a mean of values in [0, 1], and their sum counts its *hits*.

Every sum is a `bincount`, which adds in the order of the realizations. So a point's figures do not
depend on which other points are worked out beside it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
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

Columns = dict[str, Any]  # of a table: an array by each column's name
ESTIMATE_SUFFIXES = ("", "_low", "_high")  # of the columns of a value and its two bounds
POINT = "point"  # the column with the index of each row's point


@dataclass(frozen=True)
class Grouping:
    """Says which drop each of some values belongs to, and which point each drop belongs to."""

    drop: Ints  # (value,)
    point_of_drop: Ints  # (drop,), in rising order
    point_count: int

    def where(self, kept: Bools) -> Grouping:
        """Return the grouping of `values[kept]`."""
        return replace(self, drop=self.drop[kept])

    def repeated(self, times: int) -> Grouping:
        """Return the grouping of values that come `times` in a row, as a design's UEs do."""
        return replace(self, drop=np.repeat(self.drop, times))

    def per_drop(self, values: Any = None) -> Reals:
        """Return the sum of each drop's values, or without `values` their number."""
        return np.bincount(self.drop, values, len(self.point_of_drop)).astype(np.float64)

    def per_point(self, of_drops: Any) -> Reals:
        """Return each point's sum of an array of (drop,)."""
        return np.bincount(self.point_of_drop, of_drops, self.point_count).astype(np.float64)

    @cached_property
    def point(self) -> Ints:
        """Return the point of each value."""
        return self.point_of_drop[self.drop]

    @property
    def is_first_of_drop(self) -> Bools:
        """Return whether each value is the first of its drop, whose values lie side by side."""
        return np.asarray(np.diff(self.drop, prepend=-1) != 0)

    @cached_property
    def values_per_drop(self) -> Reals:
        return self.per_drop()

    @cached_property
    def sizes(self) -> DropSizes:
        count, total, squares, largest = np.zeros((4, self.point_count))
        size = self.values_per_drop
        if len(size):  # whole numbers, which may be added in any order
            firsts = np.flatnonzero(np.diff(self.point_of_drop, prepend=-1))
            points = self.point_of_drop[firsts]
            for sums, values in ((count, np.sign(size)), (total, size), (squares, size * size)):
                sums[points] = np.add.reduceat(values, firsts)
            largest[points] = np.maximum.reduceat(size, firsts)
        return DropSizes(count, total, squares, largest)


@dataclass(frozen=True)
class Statistic(ABC):
    """Sums from which one or more columns of a table follow."""

    @abstractmethod
    def merged(self, later: Self) -> Self:
        """Return this statistic combined with that of the same points on later drops."""

    def merged_with_all(self, later: Sequence[Self]) -> Self:
        """Return this statistic merged with each of the later ones in turn."""
        merged = self
        for statistic in later:
            merged = merged.merged(statistic)
        return merged

    @abstractmethod
    def columns(self, name: str) -> Columns:
        """Return the table's columns, which are named after `name`."""

    def trimmed(self) -> Self:
        """Return one point's statistic without the values that no merge is likely to need."""
        return self


@dataclass(frozen=True)
class Estimated(Statistic):
    """A statistic with an interval, which gives the columns NAME, NAME_low and NAME_high."""

    transform: Callable[[Reals], Reals] | None = field(default=None, kw_only=True)

    @abstractmethod
    def estimate(self) -> Estimate: ...

    def transformed(self, transform: Callable[[Reals], Reals]) -> Self:
        """Return this with its value and bounds passed through a rising function, as to dB."""
        return replace(self, transform=transform)

    def columns(self, name: str) -> Columns:
        estimate = self.estimate()
        value, low, high = map(self.transform, estimate) if self.transform else estimate
        return {name: value, f"{name}_low": low, f"{name}_high": high}


@dataclass(frozen=True)
class Count(Statistic):
    counts: Reals

    def merged(self, later: Self) -> Self:
        return replace(self, counts=self.counts + later.counts)

    def columns(self, name: str) -> Columns:
        return {name: self.counts.astype(np.int64)}


@dataclass(frozen=True)
class Proportion(Statistic):
    """A share, or any other ratio of two sums, without an interval."""

    hits: Reals
    total: Reals

    def merged(self, later: Self) -> Self:
        return replace(self, hits=self.hits + later.hits, total=self.total + later.total)

    def columns(self, name: str) -> Columns:
        with np.errstate(invalid="ignore"):  # a share of nothing is undefined
            return {name: self.hits / self.total}


@dataclass(frozen=True)
class Listing(Statistic):
    """Values that are listed as they are, in any number of table rows for each point."""

    rows: Columns  # with the column POINT

    def merged(self, later: Self) -> Self:
        rows = {name: np.append(values, later.rows[name]) for name, values in self.rows.items()}
        return replace(self, rows=rows)

    def columns(self, name: str) -> Columns:
        return self.rows


@dataclass(frozen=True)
class Share(Estimated):
    """The share Σ h / Σ n with its interval, where a drop has h hits among its n values."""

    sums: Reals  # (3, point): Σ h, Σ h² and Σ h n
    sizes: DropSizes

    def merged(self, later: Self) -> Self:
        return replace(self, sums=self.sums + later.sums, sizes=self.sizes + later.sizes)

    def estimate(self) -> Estimate:
        return share_estimate(self.sums, self.sizes)


@dataclass(frozen=True)
class Ratio(Estimated):
    """The ratio Σ y / Σ d with its interval, where y and d are sums within one drop.

    A mean is the ratio whose d counts the drop's values. The interval comes from the moments of
    the drops' residuals r = y − ratio · d.
    """

    numerator: Reals  # Σ y
    denominator: Reals  # Σ d
    moments: dict[tuple[int, int], Reals]  # (i, j) -> Σ r^i d^j, for i + j of 2 and 3
    drops: Reals
    is_positive: bool  # if so, a lower bound of value − e becomes value / (1 + e / value)

    def merged(self, later: Self) -> Self:
        numerator = self.numerator + later.numerator
        denominator = self.denominator + later.denominator
        centre = _ratio_or_zero(numerator, denominator)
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
        """Return the moments of r + shift · d, the residuals about the ratio `centre`.

        By the binomial theorem, Σ (r + shift · d)^i d^j = Σ_k C(i, k) shift^k Σ r^(i−k) d^(j+k).
        """
        shift = _ratio_or_zero(self.numerator, self.denominator) - centre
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
    """A mean power, or a ratio to one, whose interval allows for rare large powers not yet drawn.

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
    """Return how many values each point has."""
    return Count(grouping.sizes.total)


def proportion(values: Reals | Bools, grouping: Grouping) -> Proportion:
    """Return the mean of values in [0, 1], without an interval."""
    hits = np.bincount(grouping.point, values, grouping.point_count)
    return Proportion(hits.astype(np.float64), grouping.sizes.total)


def share(values: Reals | Bools, grouping: Grouping) -> Share:
    """Return the mean of values in [0, 1], with its interval.

    Three UEs that always agree count as one trial, and a share of 1 keeps an interval:

    >>> ten_drops = Grouping(np.arange(30) // 3, np.zeros(10, int), point_count=1)
    >>> print(share(np.ones(30), ten_drops).estimate().low.round(3))
    [0.692]
    """
    hits = grouping.per_drop(values)
    sums = [grouping.per_point(hits * factor) for factor in (1, hits, grouping.values_per_drop)]
    return Share(np.array(sums), grouping.sizes)


def mean(values: Reals, grouping: Grouping) -> Ratio:
    """Return the mean of values of either sign, with its interval."""
    return _ratio(grouping.per_drop(values), grouping.values_per_drop, grouping, is_positive=False)


def positive_ratio(numerators: Reals, denominators: Reals | None, grouping: Grouping) -> Ratio:
    """Return Σ numerators / Σ denominators, or without the latter a mean, of values of 0 or more.

    The interval's lower bound is never negative.
    """
    above, below = grouping.per_drop(numerators), grouping.per_drop(denominators)
    return _ratio(above, below, grouping, is_positive=True)


def positive_mean(values: Reals, grouping: Grouping) -> Ratio:
    """Return the mean of values of 0 or more, whose lower bound is never negative."""
    return positive_ratio(values, denominators=None, grouping=grouping)


def mean_power(powers: Reals, grouping: Grouping) -> PowerRatio:
    """Return the mean of powers, in any linear unit."""
    ratio = positive_mean(powers, grouping)
    return PowerRatio(ratio, _mean_log(powers, grouping), divides_by_power=False)


def per_mean_power(values: Reals, powers: Reals, grouping: Grouping) -> PowerRatio:
    """Return the mean of values of 0 or more, divided by the mean of the powers."""
    ratio = positive_ratio(values, powers, grouping)
    return PowerRatio(ratio, _mean_log(powers, grouping), divides_by_power=True)


def _mean_log(powers: Reals, grouping: Grouping) -> Ratio:
    """Return the mean of ln(a drop's mean power), over the drops that have any power."""
    sums = grouping.per_drop(powers)
    drops = np.flatnonzero(sums > 0)
    return mean(
        np.log(sums[drops] / grouping.values_per_drop[drops]), replace(grouping, drop=drops)
    )


def _ratio(above: Reals, below: Reals, grouping: Grouping, *, is_positive: bool) -> Ratio:
    """Return the ratio of the sums of two arrays of (drop,)."""
    numerator, denominator = grouping.per_point(above), grouping.per_point(below)
    with np.errstate(invalid="ignore", over="ignore"):
        residual = above - _ratio_or_zero(numerator, denominator)[grouping.point_of_drop] * below
        r, d = _powers_up_to_3(residual), _powers_up_to_3(below)
        exponents = [(i, order - i) for order in (2, 3) for i in range(order + 1)]
        moments = {(i, j): grouping.per_point(r[i] * d[j]) for i, j in exponents}
    return Ratio(numerator, denominator, moments, grouping.sizes.count, is_positive)


def _powers_up_to_3(x: Reals) -> list[Reals]:
    return [np.ones_like(x), x, x * x, x * x * x]


def _ratio_or_zero(numerator: Reals, denominator: Reals) -> Reals:
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = numerator / denominator
    return np.where(np.isfinite(ratio), ratio, 0.0)
