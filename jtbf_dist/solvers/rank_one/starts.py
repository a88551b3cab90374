"""Chooses the beams that the local search for R-JTBF starts from.

A start is either guessed from the dual uplink, in which each UE sends with a power `uplink` and
each link (a transmitter g with a UE u) receives by MMSE, or picked from random draws. τ is −ln ρ,
where ρ is the outage probability allowed. A link's *gain* is its uplink SINR per unit of power.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.duality.fixed_point import mmse_direction
from jtbf_dist.solvers.error_covariance import add_covariance
from jtbf_dist.solvers.instance import Instance, realization_of
from jtbf_dist.solvers.numerics.hermitian import cholesky, norm2, set_scaled_identity, times
from jtbf_dist.solvers.numerics.jit import kernel, short_loops_entry
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.rank_one.constraints import fit_powers
from jtbf_dist.solvers.rank_one.dual import CAP_PENALTY, new_dual, penalised_power
from jtbf_dist.solvers.rank_one.iterate import gather, new_iterate, scatter

_UPLINK_ROUNDS = 4
_POWER_PER_TAU = 0.3  # a robust UE needs roughly 1 + this · τ times the non-robust power
_DRAW_FIT = 1e-6  # power control's tolerance when draws are compared


@kernel
def _error_weight(tau: float) -> float:
    """Return the factor by which Bernstein's bound roughly inflates the interference w^H Q w.

    Q is the channel error's covariance. The 1 is for the mean, and the rest is the safety margin.
    """
    return 1.0 + math.sqrt(tau) + 0.5 * tau


@short_loops_entry
def mmse_start(batch: Instance, beams: Complexes) -> None:
    """Write one beam per UE into zeroed `beams`, which is shaped like `batch.h`.

    It is the MMSE beam of the UE's best link, after a few rounds of uplink power control in which
    the other UEs' channel errors count as noise.
    """
    _, transmitters, ues, size = beams.shape
    lower, w = np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    uplink, gain_limits = np.empty(ues), np.empty((ues, transmitters))
    for r in range(len(beams)):
        problem = realization_of(batch, r)
        fill(uplink, 0.0)
        for u in range(ues):
            for g in range(transmitters):
                gain_limits[u, g] = norm2(problem.h[g, u]) if problem.serves[g, u] else 0.0
        for round_ in range(_UPLINK_ROUNDS):
            for u in range(ues):
                best, gain = _best_link(problem, uplink, u, gain_limits[u], lower, w)
                if gain > 0.0:
                    uplink[u] = (1.0 + _POWER_PER_TAU * problem.tau[u]) * problem.gamma[u] / gain
                    if round_ == _UPLINK_ROUNDS - 1:
                        for i in range(size):
                            beams[r, best, u, i] = times(math.sqrt(uplink[u]), w[i])


@kernel
def _best_link(
    problem: Instance, uplink: Reals, u: int, gain_limits: Reals, lower: Complexes, w: Complexes
) -> tuple[int, float]:
    """Return the transmitter with the highest gain for UE u, and that gain. w gets the direction.

    Gains only fall as the uplink powers rise. So `gain_limits` keeps each link's last gain, and
    only a link whose limit is the highest needs to be evaluated again. The loop ends when the link
    just evaluated is still the highest. `gain_limits` is updated in place, and `lower` is scratch.
    """
    best, highest = -1, _argmax(gain_limits)  # −1: no link has been evaluated yet
    while highest != best:
        best = highest
        gain = _link_direction(problem, uplink, best, u, lower, w)
        gain_limits[best] = min(gain_limits[best], gain)
        highest = _argmax(gain_limits)
    return best, gain_limits[best]


@kernel
def _argmax(values: Reals) -> int:
    best = 0
    for i in range(len(values)):
        if values[i] > values[best]:
            best = i
    return best


@kernel
def _link_direction(
    problem: Instance, uplink: Reals, g: int, u: int, lower: Complexes, w: Complexes
) -> float:
    """Write the MMSE direction of link (g, u) into w, and return its gain. `lower` is scratch."""
    set_scaled_identity(lower, len(w), 1.0)
    for v in range(len(uplink)):
        if v != u:
            weight = uplink[v] * _error_weight(problem.tau[v])
            add_covariance(lower, weight, problem.error_cov[g, v])
    # That is the noise plus the other UEs' errors. Rounding can leave a singular Q indefinite.
    if not cholesky(lower, len(w), 0.0, lower):
        set_scaled_identity(lower, len(w), 1.0)
    for i in range(len(w)):
        lower[i, i] = 1.0 / lower[i, i].real  # `cholesky` leaves the reciprocals there
    return mmse_direction(problem.h[g], problem.support[g, u], uplink, u, lower, w)


@short_loops_entry
def cheapest_draw(problem: Instance, draws: Complexes, best: Complexes) -> bool:
    """Write the draw that needs the least power into `best`. Return whether any meets the targets.

    `draws` is (draw, transmitter, UE, coordinate). Their powers are fitted to the targets first,
    and a draw that puts a BS over its cap is charged a penalty.
    """
    workspace, dual, least = new_iterate(problem), new_dual(problem), math.inf
    for k in range(len(draws)):
        point = gather(draws[k], workspace)
        if fit_powers(problem, point, dual.peak_weights, _DRAW_FIT):
            cost = penalised_power(problem, point, dual, CAP_PENALTY)
            if cost < least:
                least = cost
                scatter(point, best)
    return least < math.inf
