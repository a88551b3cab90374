"""95% intervals from sums over drops, for many points at once.

Drops are independent. Whatever shares a drop (its realizations, and their UEs) may be correlated
in any way. Each array has one entry per point.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtri, stdtrit

from jtbf_dist.arrays import Ints, Reals

TAIL = 0.025
_LARGEST_FACTOR = 1e3  # a bound this far from a mean power says no more than "unbounded" does
_FEW_QUANTILES = 8  # take less time than finding the distinct ones


class Estimate(NamedTuple):
    value: Any
    low: Any
    high: Any


@dataclass(frozen=True)
class DropSizes:
    """Of the drops that hold any values."""

    count: Reals
    total: Reals
    squares: Reals
    largest: Reals

    def __add__(self, other: DropSizes) -> DropSizes:
        sums = (self.count + other.count, self.total + other.total, self.squares + other.squares)
        return DropSizes(*sums, np.maximum(self.largest, other.largest))

    def take(self, points: Ints) -> DropSizes:
        return DropSizes(*(array[points] for array in vars(self).values()))


def share_estimate(sums: Reals, sizes: DropSizes) -> Estimate:
    """`sums` holds Σ hits, Σ hits² and Σ hits · size over the drops, along its first axis."""
    with np.errstate(invalid="ignore"):
        value = sums[0] / sizes.total
    low, high = (share_bound(sums, sizes, is_upper=is_upper) for is_upper in (False, True))
    return Estimate(value, *(np.where(sizes.total > 0, end, np.nan) for end in (low, high)))


def share_bound(sums: Reals, sizes: DropSizes, *, is_upper: bool) -> Reals:
    """Clopper and Pearson's bound, carried over to drops that hold a fraction of hits.

    Their upper bound is a quantile of the mean of the sample and one more hit, under Dirichlet
    weights. Here the addition is a whole drop of hits (of misses, for the lower bound), and the
    quantile is that of the beta distribution with the same mean and variance. So a bound never
    collapses when the sample happens to show no spread.
    """
    added_hits = sizes.largest * is_upper
    total, squared_sizes = sizes.total + sizes.largest, sizes.squares + sizes.largest**2
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (sums[0] + added_hits) / total
        squared_residuals = (
            sums[1] - 2 * mean * sums[2] + mean**2 * squared_sizes
        ) + added_hits**2 * (1 - 2 * mean)
        variance = squared_residuals / total**2 * (sizes.count + 1) / (sizes.count + 2)
        trials = mean * (1 - mean) / variance - 1
        # The quantile is most of a wide grid's table time, and few of its arguments differ.
        shapes = mean * trials + 1j * ((1 - mean) * trials)
        is_long = shapes.size > _FEW_QUANTILES
        shapes, which = np.unique(shapes, return_inverse=True) if is_long else (shapes, ...)
        bound = betaincinv(shapes.real, shapes.imag, 1 - TAIL if is_upper else TAIL)[which]
    # There is no spread when every value equals the added drop's: the bound is then 0 or 1.
    return np.asarray(np.where(np.isnan(bound), np.rint(mean), bound))


def ratio_estimate(value: Reals, squares: Reals, cubes: Reals, drops: Reals) -> Estimate:
    """Student's interval on the drops' residuals, widened on the side of their skew.

    `squares` and `cubes` are sums of the residuals' powers. The widening is Hall's cubic
    transformation of the t statistic.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.sqrt(np.maximum(squares, 0))
        skew = np.clip(np.nan_to_num(cubes / spread**3), -1, 1)
        counts, which = np.unique(drops, return_inverse=True)
        t = stdtrit(counts - 1, 1 - TAIL)[which]
        # Hall's (cbrt(1 + skew · shifted) − 1) · 3 / skew, in a form that survives a skew of zero.
        shifted = -t - abs(skew) / 6
        root = np.cbrt(1 + abs(skew) * shifted)
        widened = -3 * shifted / (root**2 + root + 1)
        error = spread * np.sqrt(drops / (drops - 1))
        below = np.where(drops < 2, np.inf, np.where(skew > 0, t, widened) * error)
        above = np.where(drops < 2, np.inf, np.where(skew > 0, widened, t) * error)
    finite = np.where(np.isfinite(value), value, np.nan)
    return Estimate(value, finite - below, finite + above)


def log_normal_factor(log_squares: Reals, drops: Reals) -> Reals:
    """Return the factor by which the true mean of log-normal drops may exceed their sample's.

    `log_squares` is the sum of the squared deviations of the drops' natural logarithms. The log of
    the true mean is μ + σ²/2. Student's bound on μ and the χ² bound on σ² add in quadrature.
    """
    counts, which = np.unique(drops, return_inverse=True)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        variance = np.maximum(log_squares, 0) / (drops - 1)
        of_mean = stdtrit(counts - 1, 1 - TAIL)[which] * np.sqrt(variance / drops)
        of_variance = variance / 2 * ((drops - 1) / chdtri(counts - 1, 1 - TAIL)[which] - 1)
        factor = np.exp(np.hypot(of_mean, of_variance))
    return np.where(factor > _LARGEST_FACTOR, np.inf, np.where(drops < 2, 1.0, factor))
