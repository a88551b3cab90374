"""Exact quantiles and CDFs of many points at once, which can be merged from blocks of drops.

A *point* is one scheme at one place on the grid, and a *drop* is the realizations that share
positions and shadowing. A `Grouping` says to which of each a value belongs. At a threshold x, the
values below x are *hits*: a drop has h among its n values. The CDF is Σ h / Σ n over the drops, and
its interval also needs Σ h² and Σ h n. A quantile and its interval are read off that CDF.

A quantile needs only the values near it. Blocks are samples of one distribution, so each can be
*trimmed*: it keeps the values within a few standard errors of its own quantile, and only counts the
rest. Whether that was enough is checked at the end, so a result is always exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jtbf_dist.analysis.intervals import (
    HITS,
    HITS_TIMES_SIZE,
    SQUARED_HITS,
    DropSizes,
    Estimate,
    share_bound_reaches,
    share_estimate,
)
from jtbf_dist.analysis.statistics import POINT, Columns, Estimated, Grouping, Statistic
from jtbf_dist.arrays import Bools, Ints, Reals

_KEPT_STANDARD_ERRORS = 7.0  # 2 for the interval, and 5 by which a block's quantile may be off
_FITTED_BITS = 16  # the significant bits of a `FittedCdf`'s thresholds
NEAR_ZERO = 1e-30  # the least positive threshold of a `FittedCdf`
_TAIL_LEVELS = np.geomspace(1e-6, 1e-2, 17)  # for a log axis
_FITTED_LEVELS = np.concatenate([np.linspace(0, 1, 101), _TAIL_LEVELS, 1 - _TAIL_LEVELS])


class TrimmedTooFarError(Exception):
    """The blocks differ so much that the quantile lies among the values that were not kept."""


@dataclass(frozen=True)
class _Steps:
    """The steps of each point's empirical CDF: its distinct values, sorted by point and value."""

    point: Ints  # (step,)
    value: Reals  # (step,), which may be infinite
    rise: Ints  # (3, step): what it adds to Σ h, Σ h² and Σ h n, for h hits of a drop's n values
    sizes: DropSizes

    @classmethod
    def of(cls, values: Reals, grouping: Grouping) -> _Steps:
        """Return the steps of these values. As x passes a value, its drop's h grows by one."""
        order = np.argsort(values)
        order = order[_stable_order(grouping.point[order])]
        drop, size = grouping.drop[order], grouping.values_per_drop.astype(np.int64)
        rise = np.ones((3, len(order)), dtype=np.int64)
        if size.max(initial=0) > 1:  # with one value per drop, all three sums rise by 1
            position = np.empty_like(drop)  # if the values were sorted by drop first
            position[_stable_order(drop)] = np.arange(len(drop))
            earlier_hits = position - (np.cumsum(size) - size)[drop]  # h: its drop's lesser values
            rise[SQUARED_HITS] = 2 * earlier_hits + 1  # (h + 1)² − h²
            rise[HITS_TIMES_SIZE] = size[drop]
        return cls._distinct(grouping.point[order], values[order], rise, grouping.sizes)

    def joined(self, *others: _Steps) -> _Steps:
        """Return the steps of these values together with those of the same points' other drops."""
        pieces = self, *others
        point = np.concatenate([steps.point for steps in pieces])
        value = np.concatenate([steps.value for steps in pieces])
        keys = value if len(self.sizes.total) == 1 else _sort_keys(point, value)
        order = np.argsort(keys, kind="stable")  # quick on a few sorted runs
        rise = np.hstack([steps.rise for steps in pieces]).take(order, axis=1)
        sizes = sum((steps.sizes for steps in others), self.sizes)
        return self._distinct(point[order], value[order], rise, sizes)

    def where(self, kept: Bools | slice) -> _Steps:
        return _Steps(self.point[kept], self.value[kept], self.rise[:, kept], self.sizes)

    def cumulated(self) -> tuple[Ints, Ints]:
        """Return the sums of `rise` before each step, and the index of each point's first step.

        Both end with one more entry, so they are (3, step + 1) and (point + 1,).
        """
        sums = np.zeros((3, len(self.value) + 1), dtype=np.int64)
        np.cumsum(self.rise, axis=1, out=sums[:, 1:])
        return sums, np.searchsorted(self.point, np.arange(len(self.sizes.total) + 1))

    def shares_up_to(self, point: Ints, limit: Reals, name: str) -> Columns:
        """Return the columns of the share of each `point`'s values that are at most its `limit`."""
        sums, firsts = self.cumulated()
        keys = _sort_keys(self.point, self.value)
        after = np.searchsorted(keys, _sort_keys(point, limit), side="right")
        hits = (sums[:, after] - sums[:, firsts[point]]).astype(np.float64)
        value, low, high = share_estimate(hits, self.sizes.take(point))
        return {name: value, f"{name}_low": low, f"{name}_high": high}

    @classmethod
    def _distinct(cls, point: Ints, value: Reals, rise: Ints, sizes: DropSizes) -> _Steps:
        """Return sorted steps with those at equal values joined into one."""
        firsts = np.flatnonzero(_is_new(point, value))
        if len(firsts) == len(value):
            return cls(point, value, rise, sizes)
        return cls(point[firsts], value[firsts], np.add.reduceat(rise, firsts, axis=1), sizes)


@dataclass(frozen=True)
class Quantile(Estimated):
    """A quantile, whose interval holds every x at which the share below x could be `level`.

    Of N sorted values, it is the one at index level · (N − 1), interpolated between two.
    With one value per drop its interval is the exact one between two order statistics, which is
    unbounded for a median of fewer than six values.
    """

    level: float
    steps: _Steps
    below: Ints  # (3, point): the sum of `rise` over the steps trimmed off below the window
    window: tuple[float, float] = (-np.inf, np.inf)  # within it, no step has been trimmed off

    def merged(self, later: Self) -> Self:
        return self.merged_with_all([later])

    def merged_with_all(self, later: Sequence[Self]) -> Self:
        """Cut all to the window that they share, and then sort their steps together once."""
        lows, highs = zip(*(one.window for one in (self, *later)), strict=True)
        first, *others = (one._within(max(lows), min(highs)) for one in (self, *later))
        steps = first.steps.joined(*(one.steps for one in others))
        return replace(first, steps=steps, below=sum((one.below for one in others), first.below))

    def trimmed(self) -> Self:
        """Narrow the window to the ranks level · N ± margin. There must be just one point."""
        steps = self.steps
        (total,), (squared_sizes,) = steps.sizes.total, steps.sizes.squares
        # The standard error of the number of hits is at most √(Σ n² · level · (1 − level)).
        margin = _KEPT_STANDARD_ERRORS * np.sqrt(squared_sizes * self.level * (1 - self.level))
        rank = self.below[HITS] + np.cumsum(steps.rise[HITS])
        first, last = np.searchsorted(rank, self.level * total + np.array([-margin, margin]))
        low, high = self.window
        if 0 < first < len(rank):
            low = steps.value[first]
        if last < len(rank) - 1:
            high = steps.value[last]
        return self._within(low, high)

    def estimate(self) -> Estimate:
        """Return the quantile and its interval, or raise TrimmedTooFarError."""
        search = _QuantileSearch(self.steps, self.below)
        rank, fraction = np.divmod(self.level * (self.steps.sizes.total - 1), 1)
        lower, upper = search.value_of_rank(rank), search.value_of_rank(np.ceil(rank + fraction))
        with np.errstate(invalid="ignore"):
            value = np.where(fraction > 0, (1 - fraction) * lower + fraction * upper, lower)
        # The quantile can be as low as where the share's upper bound reaches the level.
        low = search.value_where_bound_reaches(self.level, is_upper=True)
        high = search.value_where_bound_reaches(self.level, is_upper=False)
        return Estimate(value, low, high)

    def _within(self, low: float, high: float) -> Self:
        """Keep only the steps from `low` to `high`. If any go, there must be just one point."""
        if (low, high) == self.window:
            return self
        steps = self.steps
        start, stop = steps.value.searchsorted(low), steps.value.searchsorted(high, side="right")
        below = self.below + steps.rise[:, :start].sum(axis=1, keepdims=True)
        return replace(self, steps=steps.where(slice(start, stop)), below=below, window=(low, high))


class _QuantileSearch:
    """Finds a value in each point's steps. Arguments and results are (point,)."""

    def __init__(self, steps: _Steps, below: Ints) -> None:
        self._sizes = steps.sizes
        self._values = np.append(steps.value, np.nan)
        self._sums, firsts = steps.cumulated()
        self._begin, self._end = firsts[:-1], firsts[1:]
        # Added to `_sums`, this takes out the earlier points and puts in what was trimmed off.
        self._offset = below - self._sums[:, self._begin]
        self._is_trimmed_below = below[HITS] > 0
        self._is_trimmed_above = (
            self._sums[HITS, self._end] + self._offset[HITS] < self._sizes.total
        )

    def value_of_rank(self, rank: Reals) -> Reals:
        """Return the value at this index among all of a point's values in rising order."""
        hits = rank.astype(np.int64) - self._offset[HITS]
        step = np.searchsorted(self._sums[HITS], hits, side="right")
        return self._value_before(step.clip(self._begin, self._end + 1))

    def value_where_bound_reaches(self, level: float, *, is_upper: bool) -> Reals:
        """Return, by bisection, the least value at which a bound on the CDF reaches `level`."""
        low, high = self._begin.copy(), self._end + 1
        while len(points := np.flatnonzero((low < high) & (self._sizes.total > 0))):
            middle = (low[points] + high[points]) // 2
            sums = (self._sums[:, middle] + self._offset[:, points]).astype(np.float64)
            reaches = share_bound_reaches(sums, self._sizes.take(points), level, is_upper=is_upper)
            high[points[reaches]] = middle[reaches]
            low[points[~reaches]] = middle[~reaches] + 1
        return self._value_before(low)

    def _value_before(self, step: Ints) -> Reals:
        """Return the value of the step before this one, or ±∞ if that is outside the point's."""
        is_below, is_above = step == self._begin, step > self._end
        if ((is_below & self._is_trimmed_below) | (is_above & self._is_trimmed_above)).any():
            raise TrimmedTooFarError
        values = self._values[step - 1]
        values[is_above], values[is_below], values[self._sizes.total == 0] = np.inf, -np.inf, np.nan
        return values


@dataclass(frozen=True)
class Thresholds:
    """Says where a CDF is given: at multiples of `step` over the values' range, and at `marks`."""

    name: str  # of their column
    step: float  # doubled until the range has at most `max_steps`
    max_steps: int
    marks: Reals  # (point, mark): further thresholds, such as the SINR target
    rounding: float = 0.0  # a value this little below a threshold is not below it


@dataclass(frozen=True)
class Cdf(Statistic):
    """The share of values strictly below each threshold, in several table rows per point."""

    steps: _Steps  # of the values, each rounded up to the first threshold above it
    least: Reals  # (point,): the least finite value
    most: Reals  # (point,): the greatest finite value
    thresholds: Thresholds

    def merged(self, later: Self) -> Self:
        least, most = np.minimum(self.least, later.least), np.maximum(self.most, later.most)
        return replace(self, steps=self.steps.joined(later.steps), least=least, most=most)

    def columns(self, name: str) -> Columns:
        point, threshold = self._row_thresholds()
        shares = self.steps.shares_up_to(point, threshold, name)
        return {POINT: point, self.thresholds.name: threshold, **shares}

    def _row_thresholds(self) -> tuple[Ints, Reals]:
        """Return each row's point and threshold, from below all finite values to above them."""
        thresholds, has_values = self.thresholds, self.least <= self.most
        least = np.where(has_values, self.least, 0)
        most = np.where(has_values, self.most, 0) + 2 * thresholds.rounding
        step = np.full(len(least), thresholds.step)
        while (is_short := most - least > thresholds.max_steps * step).any():
            step[is_short] *= 2
        # Each point gets the thresholds step · (first + 0, 1, …), up to the first above `most`.
        first = np.floor(least / step)
        counts = np.where(has_values, np.floor(most / step) + 2 - first, 0).astype(np.int64)
        point = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(len(point)) - (np.cumsum(counts) - counts)[point]
        multiples = _sort_keys(point, step[point] * (first[point] + number))
        marks = _sort_keys(np.arange(len(counts))[:, None], thresholds.marks)
        both = np.unique(np.append(multiples, marks))
        return both.real.astype(np.int64), both.imag.copy()


@dataclass(frozen=True)
class FittedCdf(Statistic):
    """The share of values strictly below thresholds that suit the values, whatever their scale.

    There is a threshold just below and just above each of some quantiles, so that a line through
    them jumps where many values are equal. A point without a finite value has no row.
    """

    steps: _Steps  # of the values, each rounded up by `_next_rounded`

    def merged(self, later: Self) -> Self:
        return replace(self, steps=self.steps.joined(later.steps))

    def columns(self, name: str) -> Columns:
        finite = self.steps.where(np.isfinite(self.steps.value))
        sums, firsts = finite.cumulated()
        before, count = sums[HITS, firsts[:-1]], np.diff(sums[HITS, firsts])  # each (point,)
        ranks = before[:, None] + np.rint((count[:, None] - 1) * _FITTED_LEVELS)
        chosen = np.unique(np.searchsorted(sums[HITS], ranks[count > 0], side="right")) - 1
        above = finite.value[chosen]
        # Go down by at least three units of the rounding, to get below the unrounded value.
        below = _next_rounded(above - abs(above) * 2.0 ** (3 - _FITTED_BITS))
        below[below == NEAR_ZERO] = 0
        rows = np.unique(_sort_keys(finite.point[chosen], np.stack([below, above])))
        point, threshold = rows.real.astype(np.int64), rows.imag.copy()
        shares = self.steps.shares_up_to(point, threshold, name)
        return {POINT: point, "threshold": threshold, **shares}


def median(values: Reals, grouping: Grouping) -> Quantile:
    return quantile(values, grouping, 0.5)


def quantile(values: Reals, grouping: Grouping, level: float) -> Quantile:
    """Return each point's quantile, interpolated between two values as by `numpy.quantile`."""
    none_below = np.zeros((3, grouping.point_count), dtype=np.int64)
    return Quantile(level, _Steps.of(values, grouping), none_below)


def cdf(values: Reals, grouping: Grouping, thresholds: Thresholds) -> Cdf:
    """Return each point's CDF. It keeps a count per threshold, and not every value."""
    first_above = (np.floor((values + thresholds.rounding) / thresholds.step) + 1) * thresholds.step
    for marks in thresholds.marks.T:
        if (marks % thresholds.step).any():  # a mark between two multiples may come first
            mark = marks[grouping.point]
            is_nearer = (values < mark - thresholds.rounding) & (mark < first_above)
            first_above[is_nearer] = mark[is_nearer]
    finite = np.isfinite(values)
    least, most = np.full(grouping.point_count, np.inf), np.full(grouping.point_count, -np.inf)
    np.minimum.at(least, grouping.point[finite], values[finite])
    np.maximum.at(most, grouping.point[finite], values[finite])
    return Cdf(_Steps.of(first_above, grouping), least, most, thresholds)


def fitted_cdf(values: Reals, grouping: Grouping) -> FittedCdf:
    """Return each point's CDF. Rounding bounds how many distinct values it has to keep."""
    return FittedCdf(_Steps.of(_next_rounded(values), grouping))


def _next_rounded(values: Reals) -> Reals:
    """Return the least number of `_FITTED_BITS` significant bits that is above each finite value.

    A value is below any such number exactly if its result is at most that number.
    """
    fraction, exponent = np.frexp(np.nextafter(values, np.inf))
    rounded = np.ldexp(np.ceil(fraction * 2**_FITTED_BITS), exponent - _FITTED_BITS)
    rounded = np.where(values >= 0, np.maximum(rounded, NEAR_ZERO), rounded)
    return np.where(np.isfinite(values), rounded, values)


def _sort_keys(point: Ints, value: Reals) -> Any:
    """Return keys that sort by point and then by value, as NumPy sorts complex numbers."""
    pairs = np.empty(value.shape, dtype=np.complex128)
    pairs.real, pairs.imag = point, value
    return pairs


def _is_new(point: Ints, value: Reals) -> Bools:
    """Return where a pair of point and value differs from the one before it."""
    return np.append(True, (point[1:] != point[:-1]) | (value[1:] != value[:-1]))[: len(value)]


def _stable_order(numbers: Ints) -> Ints:
    """Return a stable argsort, made in the smallest type: NumPy sorts up to 16 bits by radix."""
    return np.argsort(numbers.astype(np.min_scalar_type(numbers.max(initial=0))), kind="stable")
