"""Computes 95% confidence intervals from sums over drops, for many points at once.

A *drop* is the realizations that share positions and shadowing. Drops are independent, while values
within one (of its realizations, and of their UEs) may be correlated in any way. A *point* is one
scheme at one place on the grid. Arrays are (point,) unless noted.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, chdtri, stdtrit

from jtbf_dist.arrays import Bools, Ints, Reals

TAIL = 0.025  # the probability beyond each end of an interval
HITS, SQUARED_HITS, HITS_TIMES_SIZE = range(3)  # the rows of a share's `sums`
_LARGEST_FACTOR = 1e3  # a bound further than this from a mean power is given as unbounded


class Estimate(NamedTuple):
    """A value and the two ends of its interval, as numbers or as arrays."""

    value: Any
    low: Any
    high: Any


@dataclass(frozen=True)
class DropSizes:
    """A summary of n, the number of values in a drop, over each point's drops that have any."""

    count: Reals  # of the drops
    total: Reals  # Σ n
    squares: Reals  # Σ n²
    largest: Reals  # max n

    def __add__(self, other: DropSizes) -> DropSizes:
        sums = (self.count + other.count, self.total + other.total, self.squares + other.squares)
        return DropSizes(*sums, np.maximum(self.largest, other.largest))

    def take(self, points: Ints) -> DropSizes:
        return DropSizes(*(array[points] for array in vars(self).values()))


def share_estimate(sums: Reals, sizes: DropSizes) -> Estimate:
    """Return the share Σ h / Σ n and its interval, where a drop has h hits among its n values.

    `sums` is (3, point), and holds Σ h, Σ h² and Σ h n over the drops.
    """
    with np.errstate(invalid="ignore"):
        value = sums[HITS] / sizes.total
    low, high = (share_bound(sums, sizes, is_upper=is_upper) for is_upper in (False, True))
    return Estimate(value, *(np.where(sizes.total > 0, end, np.nan) for end in (low, high)))


def share_bound(sums: Reals, sizes: DropSizes, *, is_upper: bool) -> Reals:
    """Return Clopper and Pearson's bound, generalised to drops in which only some values are hits.

    Their upper bound is a quantile of the mean of the sample and one more hit, under Dirichlet
    weights. Here the addition is a whole drop of hits (of misses, for the lower bound), and the
    quantile is that of the beta distribution with the same mean and variance. So a bound never
    collapses when the sample happens to show no spread.
    """
    mean, a, b = _beta_fit(sums, sizes, is_upper=is_upper)
    # The quantile is most of a wide grid's table time, so it is computed once for each distinct
    # pair of shape parameters. As complex numbers, pairs are quick to compare.
    with np.errstate(invalid="ignore"):
        shapes, which = np.unique(a + 1j * b, return_inverse=True)
    bound = betaincinv(shapes.real, shapes.imag, 1 - TAIL if is_upper else TAIL)[which]
    # There is no spread when every value equals the added drop's: the bound is then 0 or 1.
    return np.asarray(np.where(np.isnan(bound), np.rint(mean), bound))


def share_bound_reaches(sums: Reals, sizes: DropSizes, level: float, *, is_upper: bool) -> Bools:
    """Return `share_bound(...) >= level` by the beta CDF, which is quicker than its inverse."""
    mean, a, b = _beta_fit(sums, sizes, is_upper=is_upper)
    below_level = betainc(a, b, level)
    has_spread = (a > 0) & (b > 0) & np.isfinite(a + b)
    tail = 1 - TAIL if is_upper else TAIL
    return np.asarray(np.where(has_spread, below_level <= tail, np.rint(mean) >= level))


def _beta_fit(sums: Reals, sizes: DropSizes, *, is_upper: bool) -> tuple[Reals, Reals, Reals]:
    """Return the mean and the shapes a, b of the beta distribution behind a share's bound.

    Over the D drops and the added one,

        mean = Σ h / Σ n        variance = Σ (h − mean · n)² / (Σ n)² · (D + 1) / (D + 2)
    """
    added_hits = sizes.largest if is_upper else 0.0
    total, squared_sizes = sizes.total + sizes.largest, sizes.squares + sizes.largest**2
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (sums[HITS] + added_hits) / total
        # Σ (h − mean · n)², multiplied out. The last term has the added drop's h² − 2 · mean · h n.
        squared_residuals = (
            sums[SQUARED_HITS] - 2 * mean * sums[HITS_TIMES_SIZE] + mean**2 * squared_sizes
        ) + added_hits**2 * (1 - 2 * mean)
        variance = squared_residuals / total**2 * (sizes.count + 1) / (sizes.count + 2)
        trials = mean * (1 - mean) / variance - 1  # a + b of Beta(a, b), whose a is mean · trials
        return mean, mean * trials, (1 - mean) * trials


def ratio_estimate(value: Reals, squares: Reals, cubes: Reals, drops: Reals) -> Estimate:
    """Return Student's interval around a ratio Σ y / Σ d, widened on the side of its skew.

    Each of the D drops has the residual r = (y − value · d) / Σ d. `squares` is Σ r², and `cubes`
    is Σ r³. The standard error is √(Σ r² · D / (D − 1)), and the skew Σ r³ / (Σ r²)^1.5. The
    widening is Hall's cubic transformation of the t statistic.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.sqrt(np.maximum(squares, 0))
        skew = np.clip(np.nan_to_num(cubes / spread**3), -1, 1)
        counts, which = np.unique(drops, return_inverse=True)
        t = stdtrit(counts - 1, 1 - TAIL)[which]
        # Hall's quantile is 3 (1 − root) / |skew|. Since root³ − 1 = |skew| · shifted, it can be
        # written without dividing by the skew, which may be zero.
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
