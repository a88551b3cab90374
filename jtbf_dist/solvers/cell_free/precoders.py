"""The precoders of Demir, Björnson and Sanguinetti's book on cell-free massive MIMO (2021).

A *drop* is the consecutive realizations that share their large-scale gains β. In each realization
a precoder finds directions v. It scales each link's by a factor that is the same throughout the
drop, and follows from the *moments* of each link: the drop's means of ‖v‖² and of β. `conjugate`
has a third, if the network's model gives the exact mean of ‖v‖². docs/reference/rates.md has the
formulas.
"""

from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.large_scale import LargeScale
from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.registry import CENTRAL_PRECODERS
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.cell_free.mmse_directions import Transmitters, mmse_directions
from jtbf_dist.status import Status

# The mean power of n Gaussian channels is within a factor 1 ± (√(2t/n) + t/n) of its exact value,
# except with a probability of 2 exp(−t), by the tail bounds of the χ² distribution. This is t.
_IMPLAUSIBLE = 30.0
_INACCURATE = Cause(
    "rounding has swamped a beam of its drop, as happens where p times a link's gain is over "
    "120 dB. Check the noise power, or give a smaller p."
)


@dataclass(frozen=True)
class Precoder:
    """One of the precoders, with its parameters."""

    name: str  # conjugate, l-mmse, lp-mmse, c-mmse or p-mmse
    exponent: float | None = None  # of the gain: by default ½, or −½ for the central precoders
    kappa: float = 0.5  # the central power rule's exponent of ω, negated
    p: float | None = None  # the uplink power that the MMSE directions assume

    def design(self, problem: Problem, drop_length: int, means: Reals | None = None) -> Solution:
        """Return the beams for a problem that consists of whole drops of this length.

        With `means`, the problem is any part of one drop, whose moments those are.
        """
        directions = self._directions(problem)
        if means is None:
            moments = self._moments(problem, directions)
            by_drop = moments.reshape(-1, drop_length, *moments.shape[1:])
            means = _sum_in_order(by_drop) / drop_length
        amplitude = self._amplitudes(means, drop_length, problem.power_to_spend())
        # Scaled in place, with each realization as one flat row of real and imaginary parts.
        factors = amplitude.reshape(len(means), 1, -1).repeat(2 * problem.h.shape[3], axis=2)
        parts = directions.view(np.float64).reshape(len(means), -1, factors.shape[2])
        parts *= factors
        count = len(problem)
        solution = Solution.of(
            np.full(count, Status.OK, np.int64), directions, np.full(count, np.nan)
        )
        is_sound = np.isfinite(means).all(axis=(1, 2, 3)) & np.isfinite(amplitude).all(axis=(1, 2))
        unsound = np.repeat(~is_sound, count // len(means))
        solution.fail(unsound, _INACCURATE)
        solution.beams[unsound] = complex(np.nan, np.nan)
        return solution

    def moment_sums(self, problem: Problem, earlier: Reals | None) -> Reals:
        """Return the sums whose means are one drop's moments, as (1, moment, BS, UE).

        The problem is the drop's next realizations, and `earlier` the sums of any before them.
        """
        return _sum_in_order(self._moments(problem, self._directions(problem))[None], earlier)

    def _directions(self, problem: Problem) -> Complexes:
        """Return v in a new array shaped like h, which is zero where a BS does not serve a UE."""
        if self.name == "conjugate":
            return problem.h * problem.serves[..., None]
        directions, p = np.zeros(problem.h.shape, np.complex128), self._uplink_power(problem)
        covariances = problem.error_cov
        for rows in _alike_realizations(problem):
            if covariances:
                error_cov = covariances.values[covariances.index[rows.start]]
            else:
                error_cov = np.empty((0, 0, 0, 0), np.complex128)
            transmitters = self._transmitters(problem.serves[rows.start])
            h, error_std = problem.h[rows], problem.error_std[rows]
            mmse_directions(h, error_std, error_cov, transmitters, p, directions[rows])
        return directions

    def _uplink_power(self, problem: Problem) -> float:
        """Return p: as given, or the pilots' power, or an equal share of all the BSs' power."""
        pilot_power = problem.large_scale.pilot_power if problem.large_scale else None
        return float(self.p or pilot_power or problem.power_to_spend().sum() / problem.h.shape[2])

    def _transmitters(self, serves: Bools) -> Transmitters:
        """Return the sets of BSs that form a direction together, from `serves`: (BS, UE)."""
        if self.name in CENTRAL_PRECODERS:  # UEs that have the same BSs share their work
            bss, transmitter_of_ue = np.unique(serves.T, axis=0, return_inverse=True)
            served = np.arange(len(bss))[:, None] == transmitter_of_ue.ravel()
            sharing_a_bs = bss @ serves
        else:
            is_used = serves.any(axis=1)
            bss = np.eye(len(serves), dtype=np.bool_)[is_used]
            served = sharing_a_bs = serves[is_used]
        is_partial = self.name in ("lp-mmse", "p-mmse")
        return Transmitters(bss, sharing_a_bs if is_partial else np.ones_like(served), served)

    def _moments(self, problem: Problem, directions: Complexes) -> Reals:
        """Return the terms whose means are the moments, as (realization, moment, BS, UE).

        A mean that the network knows exactly stands in for each of its terms.
        """
        known = problem.large_scale or LargeScale(np.arange(len(problem)))
        if known.gain is None:
            gain = link_power(problem.h) / problem.h.shape[3]
        else:
            gain = known.gain[known.index]
        moments = [link_power(directions), gain]
        if self.name == "conjugate" and known.mean_h_power is not None:
            moments.append(known.mean_h_power[known.index] * problem.serves)
        return np.stack(moments, axis=1)

    def _amplitudes(self, means: Reals, drop_length: int, max_power: Reals) -> Reals:
        """Return the factors that turn directions into beams, as (drop, BS, UE)."""
        power, gain, *exact_power = means.swapaxes(0, 1)
        if exact_power:
            power = _exact_if_plausible(exact_power[0], power, drop_length)
        with np.errstate(all="ignore"):  # links without a direction are 0 / 0, and are masked
            if self.name in CENTRAL_PRECODERS:
                exponent = -0.5 if self.exponent is None else self.exponent
                squares = _central_rule(power, gain, max_power, exponent, self.kappa)
            else:
                exponent = 0.5 if self.exponent is None else self.exponent
                squares = _local_rule(power, gain, max_power, exponent)
            return np.sqrt(np.where(power > 0, squares, 0.0))


def _exact_if_plausible(exact: Reals, sampled: Reals, drop_length: int) -> Reals:
    """Return the exact means (drop, BS, UE), but the sampled ones of a drop that contradicts them.

    A user's own estimates need not fit the gains that come with them. Beams that were scaled by
    such gains would not keep to the power limit.
    """
    margin = np.sqrt(2 * _IMPLAUSIBLE / drop_length) + _IMPLAUSIBLE / drop_length
    is_plausible = (abs(sampled - exact) <= margin * exact).all(axis=(1, 2), keepdims=True)
    return np.where(is_plausible, exact, sampled)


def _local_rule(power: Reals, gain: Reals, max_power: Reals, exponent: float) -> Reals:
    """Return the squared factors by which each BS shares out its power as β^exponent.

    `power` is the mean of ‖v‖². It, `gain` and the result are (drop, BS, UE).
    """
    weight = np.where(power > 0, gain**exponent, 0.0)
    return max_power[:, None] * (weight / _sum(weight, axis=2)) / power


def _central_rule(
    power: Reals, gain: Reals, max_power: Reals, exponent: float, kappa: float
) -> Reals:
    """Return the squared factor of each UE, as (drop, 1, UE), from arrays of (drop, BS, UE).

    With ω the largest share of E‖v‖² that one of its BSs has, a UE gets the weight
    a = (Σ_b β)^exponent · ω^(−kappa), and the mean power a · min_b P_b / Σ_{i served by b} a_i ω_i.
    """
    is_served, ue_power = power > 0, _sum(power, axis=1)
    omega = power.max(axis=1, keepdims=True) / ue_power
    weight = _sum(gain * is_served, axis=1) ** exponent * omega**-kappa
    load = _sum(np.where(is_served, weight * omega, 0.0), axis=2)  # (drop, BS, 1)
    per_weight = np.where(is_served, max_power[:, None] / load, np.inf).min(axis=1, keepdims=True)
    squares: Reals = weight * per_weight / ue_power
    return squares


def _alike_realizations(problem: Problem) -> list[slice]:
    """Cut the realizations wherever `serves` or the error's covariance changes."""
    changes = (problem.serves[1:] != problem.serves[:-1]).any(axis=(1, 2))
    if covariances := problem.error_cov:  # a file may repeat the same ones in each realization
        values, index = covariances.values, covariances.index
        for row in np.flatnonzero(np.diff(index)):
            changes[row] |= not np.array_equal(values[index[row]], values[index[row + 1]])
    starts = (np.flatnonzero(changes) + 1).tolist()
    return list(map(slice, [0, *starts], [*starts, len(problem)]))


def _sum(values: Reals, axis: int) -> Reals:
    """Sum along an axis, which stays. Unlike numpy's sum, it rounds alike for any batch size."""
    return values.cumsum(axis=axis).take([-1], axis=axis)


def _sum_in_order(terms: Reals, earlier: Reals | None = None) -> Reals:
    """Sum `terms` (drop, realization, …) over the realizations, on top of any `earlier` sums.

    One realization is added at a time, so that a drop in pieces gives the same bits as in one.
    """
    sums = np.zeros_like(terms[:, 0]) if earlier is None else earlier.copy()
    for realization in range(terms.shape[1]):
        sums += terms[:, realization]
    return sums
