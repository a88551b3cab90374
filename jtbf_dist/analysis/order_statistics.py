"""Exact quantiles and CDFs that can be merged from blocks of whole drops.

A quantile needs only the values near it. Blocks are samples of one distribution, so each keeps
those within a few standard errors of its own quantile, and counts the rest. Whether that was
enough is checked at the end: the result is exact, or else it is worked out again from all values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jtbf_dist.analysis.intervals import DropSizes, Estimate, share_bound, share_estimate
from jtbf_dist.analysis.statistics import POINT, Columns, Estimated, Grouping, Statistic
from jtbf_dist.arrays import Bools, Ints, Reals

_KEPT_ERRORS = 7.0  # the interval's own two, and five by which a block's quantile may be off


class NarrowedTooFarError(Exception):
    """The blocks differ so much that the quantile lies among the values that were not kept."""


@dataclass(frozen=True)
class _Steps:
    """Distinct values, sorted by point and value, with what each adds to a share's three sums."""

    point: Ints
    value: Reals  # may be infinite
    rise: Ints  # (3, step)
    sizes: DropSizes

    @classmethod
    def of(cls, values: Reals, grouping: Grouping) -> _Steps:
        order = np.argsort(values)
        order = order[_stable_order(grouping.point[order])]
        drop, size = grouping.drop[order], grouping.size.astype(np.int64)
        rise = np.ones((3, len(order)), dtype=np.int64)
        if size.max(initial=0) > 1:
            # The k-th hit of a drop takes its hits² from k² to (k + 1)².
            rise[1, _stable_order(drop)] = np.arange(len(drop))
            rise[1] = 2 * (rise[1] - (np.cumsum(size) - size)[drop]) + 1
            rise[2] = size[drop]
        return cls._distinct(grouping.point[order], values[order], rise, grouping.sizes)

    def __add__(self, other: _Steps) -> _Steps:
        point, value = np.append(self.point, other.point), np.append(self.value, other.value)
        order = np.argsort(_pairs(point, value), kind="stable")  # quick on two sorted runs
        rise = np.hstack([self.rise, other.rise])[:, order]
        return self._distinct(point[order], value[order], rise, self.sizes + other.sizes)

    def where(self, kept: Bools) -> _Steps:
        return _Steps(self.point[kept], self.value[kept], self.rise[:, kept], self.sizes)

    def cumulated(self) -> tuple[Ints, Ints]:
        """The sums before each step and after the last; and where each point's steps begin."""
        sums = np.zeros((3, len(self.value) + 1), dtype=np.int64)
        np.cumsum(self.rise, axis=1, out=sums[:, 1:])
        return sums, np.searchsorted(self.point, np.arange(len(self.sizes.total) + 1))

    @classmethod
    def _distinct(cls, point: Ints, value: Reals, rise: Ints, sizes: DropSizes) -> _Steps:
        firsts = np.flatnonzero(_is_new(point, value))
        if len(firsts) == len(value):
            return cls(point, value, rise, sizes)
        return cls(point[firsts], value[firsts], np.add.reduceat(rise, firsts, axis=1), sizes)


@dataclass(frozen=True)
class Quantile(Estimated):
    """The interval holds every x at which the share below x could be `level`.

    With one value per drop this is the exact interval between two order statistics, which is
    unbounded for a median of fewer than six values.
    """

    level: float
    steps: _Steps
    below: Ints  # (3, point): the sums of the values below the window
    window: tuple[float, float] = (-np.inf, np.inf)  # within it, every value has its step

    def merged(self, later: Self) -> Self:
        both = replace(self, steps=self.steps + later.steps, below=self.below + later.below)
        (low, high), (later_low, later_high) = self.window, later.window
        return both._within(max(low, later_low), min(high, later_high))

    def narrowed(self) -> Self:
        steps, total = self.steps, self.steps.sizes.total[0]
        margin = _KEPT_ERRORS * np.sqrt(steps.sizes.squares[0] * self.level * (1 - self.level))
        rank = self.below[0, 0] + np.cumsum(steps.rise[0])
        first, last = np.searchsorted(rank, self.level * total + np.array([-margin, margin]))
        low = steps.value[first] if 0 < first < len(rank) else self.window[0]
        return self._within(low, steps.value[last] if last < len(rank) - 1 else self.window[1])

    def estimate(self) -> Estimate:
        steps, total = self.steps, self.steps.sizes.total
        sums, edges = steps.cumulated()
        begin, end = edges[:-1], edges[1:]
        base = self.below - sums[:, begin]
        values = np.append(steps.value, np.nan)

        def value_before(step: Ints) -> Reals:
            before, past = step == begin, step > end
            lacks = (before & (self.below[0] > 0)) | (past & (sums[0, end] + base[0] < total))
            if lacks.any():
                raise NarrowedTooFarError
            found = np.where(before, -np.inf, np.where(past, np.inf, values[step - 1]))
            return np.where(total > 0, found, np.nan)

        def of_rank(rank: Reals) -> Reals:
            step = np.searchsorted(sums[0], rank.astype(np.int64) - base[0], side="right")
            return value_before(step.clip(begin, end + 1))

        def bound(*, is_upper: bool) -> Reals:
            """By bisection, the least value with which the share could reach the level."""
            low, high = begin.copy(), end + 1
            while len(open_ := np.flatnonzero((low < high) & (total > 0))):
                middle = (low[open_] + high[open_]) // 2
                up_to = (sums[:, middle] + base[:, open_]).astype(np.float64)
                share = share_bound(up_to, steps.sizes.take(open_), is_upper=not is_upper)
                held = share >= self.level
                high[open_[held]], low[open_[~held]] = middle[held], middle[~held] + 1
            return value_before(low)

        rank, beyond = np.divmod(self.level * (total - 1), 1)
        lower, upper = of_rank(rank), of_rank(rank + (beyond > 0))
        with np.errstate(invalid="ignore"):
            value = np.where(beyond > 0, (1 - beyond) * lower + beyond * upper, lower)
        return Estimate(value, bound(is_upper=False), bound(is_upper=True))

    def _within(self, low: float, high: float) -> Self:
        steps, is_below = self.steps, self.steps.value < low
        below = self.below.copy()
        np.add.at(below.T, steps.point[is_below], steps.rise[:, is_below].T)
        kept = steps.where(~is_below & (steps.value <= high))
        return replace(self, steps=kept, below=below, window=(low, high))


@dataclass(frozen=True)
class Thresholds:
    """Where a CDF is given: at round steps over the range of the values, and at some marks."""

    name: str  # of their column
    step: float  # doubled until the range has at most `max_steps`
    max_steps: int
    marks: Reals  # (point, mark)
    rounding: float = 0.0  # a value this little below a threshold is not below it


@dataclass(frozen=True)
class Cdf(Statistic):
    """The share of values below each threshold. It gives a table several rows per point."""

    steps: _Steps  # of each value's first threshold that it is below
    least: Reals  # finite value
    most: Reals
    thresholds: Thresholds

    def merged(self, later: Self) -> Self:
        least, most = np.minimum(self.least, later.least), np.maximum(self.most, later.most)
        return replace(self, steps=self.steps + later.steps, least=least, most=most)

    def columns(self, name: str) -> Columns:
        point, threshold = self._chosen()
        sums, edges = self.steps.cumulated()
        steps = _pairs(self.steps.point, self.steps.value)
        after = np.searchsorted(steps, _pairs(point, threshold), side="right")
        below = (sums[:, after] - sums[:, edges[point]]).astype(np.float64)
        value, low, high = share_estimate(below, self.steps.sizes.take(point))
        ends = {name: value, f"{name}_low": low, f"{name}_high": high}
        return {POINT: point, self.thresholds.name: threshold, **ends}

    def _chosen(self) -> tuple[Ints, Reals]:
        """From a threshold with no finite value below it to one with all of them below."""
        chosen, has_values = self.thresholds, self.least <= self.most
        least = np.where(has_values, self.least, 0)
        most = np.where(has_values, self.most, 0) + 2 * chosen.rounding
        step = np.full(len(least), chosen.step)
        while (is_short := most - least > chosen.max_steps * step).any():
            step[is_short] *= 2
        first = np.floor(least / step)
        counts = (np.floor(most / step) + 2 - first).astype(np.int64) * has_values
        point = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(len(point)) - (np.cumsum(counts) - counts)[point]
        rounds = _pairs(point, step[point] * (first[point] + number))
        marks = _pairs(np.arange(len(counts))[:, None], chosen.marks)
        both = np.unique(np.append(rounds, marks))
        return both.real.astype(np.int64), both.imag.copy()


def median(values: Reals, grouping: Grouping) -> Quantile:
    return quantile(values, grouping, 0.5)


def quantile(values: Reals, grouping: Grouping, level: float) -> Quantile:
    """Between two values it is interpolated, as by `numpy.quantile`."""
    none_below = np.zeros((3, grouping.point_count), dtype=np.int64)
    return Quantile(level, _Steps.of(values, grouping), none_below)


def cdf(values: Reals, grouping: Grouping, thresholds: Thresholds) -> Cdf:
    first_above = (np.floor((values + thresholds.rounding) / thresholds.step) + 1) * thresholds.step
    for marks in thresholds.marks.T:
        if (marks % thresholds.step).any():
            mark = marks[grouping.point]
            is_nearer = (values < mark - thresholds.rounding) & (mark < first_above)
            first_above[is_nearer] = mark[is_nearer]
    finite = np.isfinite(values)
    least, most = np.full(grouping.point_count, np.inf), np.full(grouping.point_count, -np.inf)
    np.minimum.at(least, grouping.point[finite], values[finite])
    np.maximum.at(most, grouping.point[finite], values[finite])
    return Cdf(_Steps.of(first_above, grouping), least, most, thresholds)


def _pairs(point: Ints, value: Reals) -> Any:
    """NumPy sorts and searches complex numbers by their real part first."""
    pairs = np.empty(value.shape, dtype=np.complex128)
    pairs.real, pairs.imag = point, value
    return pairs


def _is_new(point: Ints, value: Reals) -> Bools:
    return np.append(True, (point[1:] != point[:-1]) | (value[1:] != value[:-1]))[: len(value)]


def _stable_order(numbers: Ints) -> Ints:
    """With 16 bits or fewer, NumPy sorts by radix."""
    return np.argsort(numbers.astype(np.min_scalar_type(numbers.max(initial=0))), kind="stable")
