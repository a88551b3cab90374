"""95% intervals for samples that come in drops.

Drops are independent. Whatever shares a drop (its realizations, and their UEs) may be correlated
in any way. Every `drop` argument gives each value's drop, as a small non-negative integer.
"""

from __future__ import annotations

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from jtbf_dist.arrays import Bools, Ints, Reals

TAIL = 0.025


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


UNDEFINED = Estimate(np.nan, np.nan, np.nan)


def share(values: Reals | Bools, drop: Ints) -> Estimate:
    """The mean of values in [0, 1].

    Three UEs that always agree count as one trial, and a share of 1 keeps an interval:

    >>> print(f"{share(np.ones(30), np.arange(30) // 3).low:.3f}")
    0.692
    """
    if not len(values):
        return UNDEFINED
    sizes = np.bincount(drop)
    hits = np.bincount(drop, values)
    sums = np.array([[hits.sum()], [(hits * hits).sum()], [(hits * sizes).sum()]])
    low, high = _ShareBounds(sizes).both(sums)
    return Estimate(sums[0, 0] / len(values), low[0], high[0])


class Distribution:
    """The empirical distribution of some values, which may be infinite."""

    def __init__(self, values: Reals, drop: Ints) -> None:
        order = np.argsort(values, kind="stable")
        self._values = values[order]
        drop = drop[order]
        sizes = np.bincount(drop)
        self._bounds = _ShareBounds(sizes)
        rank_in_drop = np.empty_like(drop)
        rank_in_drop[np.argsort(drop, kind="stable")] = np.arange(len(drop))
        rank_in_drop -= (np.cumsum(sizes) - sizes)[drop]
        # Column k holds the sums of _ShareBounds when the k smallest values are the hits.
        self._sums = np.zeros((3, len(drop) + 1))
        self._sums[0, 1:] = 1
        self._sums[1, 1:] = 2 * rank_in_drop + 1
        self._sums[2, 1:] = sizes[drop]
        np.cumsum(self._sums, axis=1, out=self._sums)

    def share_below(self, thresholds: Reals) -> tuple[Reals, Reals, Reals]:
        """The share of values strictly below each threshold, then its low and high bounds."""
        if not len(self._values):
            undefined = np.full(len(thresholds), np.nan)
            return undefined, undefined, undefined
        sums = self._sums[:, np.searchsorted(self._values, thresholds)]
        return sums[0] / len(self._values), *self._bounds.both(sums)

    def median(self) -> Estimate:
        """The interval holds every x at which the share below x could be one half.

        With one value per drop this is the exact interval between two order statistics, which is
        unbounded for fewer than six values.
        """
        count = len(self._values)
        if not count:
            return UNDEFINED
        ranks = range(count + 1)
        first = bisect_left(ranks, 0.5, key=lambda k: float(self._bounds.high(self._sums[:, k])))
        past = bisect_left(ranks, 0.5, key=lambda k: float(self._bounds.low(self._sums[:, k])))
        return Estimate(
            (float(self._values[(count - 1) // 2]) + float(self._values[count // 2])) / 2,
            self._values[first - 1] if first else -np.inf,
            self._values[past - 1] if past <= count else np.inf,
        )


class _ShareBounds:
    """Clopper and Pearson's interval, carried over to drops that hold a fraction of hits.

    Their upper bound is a quantile of the mean of the sample and one more hit, under Dirichlet
    weights. Here the addition is a whole drop of hits (of misses, for the lower bound), and the
    quantile is that of the beta distribution with the same mean and variance. So a bound never
    collapses when the sample happens to show no spread.

    `sums` holds Σ hits, Σ hits² and Σ hits · size over the drops, along its first axis.
    """

    def __init__(self, sizes: Ints) -> None:
        self._drops = np.count_nonzero(sizes)
        self._added = float(sizes.max(initial=0))
        self._total = float(sizes.sum()) + self._added
        self._squared_sizes = float((sizes * sizes).sum()) + self._added**2

    def both(self, sums: Reals) -> tuple[Reals, Reals]:
        return self.low(sums), self.high(sums)

    def low(self, sums: Reals) -> Reals:
        return self._quantile(sums, added_hits=0.0, level=TAIL)

    def high(self, sums: Reals) -> Reals:
        return self._quantile(sums, added_hits=self._added, level=1 - TAIL)

    def _quantile(self, sums: Reals, *, added_hits: float, level: float) -> Reals:
        mean = (sums[0] + added_hits) / self._total
        squared_residuals = (
            sums[1] - 2 * mean * sums[2] + mean**2 * self._squared_sizes
        ) + added_hits**2 * (1 - 2 * mean)
        variance = squared_residuals / self._total**2 * (self._drops + 1) / (self._drops + 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            trials = np.divide(mean * (1 - mean), variance) - 1
            bound = betaincinv(mean * trials, (1 - mean) * trials, level)
        # There is no spread when every value equals the added drop's: the bound is then 0 or 1.
        settled: Reals = np.where(np.isnan(bound), np.rint(mean), bound)
        return settled


def mean(values: Reals, drop: Ints) -> Estimate:
    """The mean of values of either sign."""
    return _ratio(values, np.ones(len(values)), drop)


def positive_ratio(numerators: Reals, denominators: Reals, drop: Ints) -> Estimate:
    """The ratio of two means of non-negative values. Its lower bound is never negative."""
    value, low, high = _ratio(numerators, denominators, drop)
    if value == 0:
        return Estimate(0.0, 0.0, high)
    return Estimate(value, value / (2 - low / value), high)


def _ratio(numerators: Reals, denominators: Reals, drop: Ints) -> Estimate:
    """Student's interval on the drops' residuals, widened on the side of their skew.

    The widening is Hall's cubic transformation of the t statistic.
    """
    total = float(denominators.sum())
    if total == 0:
        return UNDEFINED
    value = float(numerators.sum()) / total
    if not np.isfinite(value):
        return Estimate(value, np.nan, np.nan)
    residuals = np.bincount(drop, numerators - value * denominators)[np.bincount(drop) > 0] / total
    drops = len(residuals)
    if drops < 2:
        return Estimate(value, -np.inf, np.inf)
    spread = np.sqrt((residuals**2).sum())
    if spread == 0:
        return Estimate(value, value, value)
    skew = ((residuals / spread) ** 3).sum()
    t = stdtrit(drops - 1, 1 - TAIL)
    # Hall's (cbrt(1 + skew · shifted) − 1) · 3 / skew, in a form that survives a skew of zero.
    shifted = -t - abs(skew) / 6
    root = np.cbrt(1 + abs(skew) * shifted)
    widened = -3 * shifted / (root**2 + root + 1)
    below, above = (t, widened) if skew > 0 else (widened, t)
    error = spread * np.sqrt(drops / (drops - 1))
    return Estimate(value, value - below * error, value + above * error)
