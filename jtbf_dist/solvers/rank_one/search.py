"""The compiled local search for R-JTBF: from any start to locally optimal beams.

The start's directions may miss the UEs' targets at any power. *Continuation* then multiplies the
SINR targets γ and τ = −ln ρ (ρ is the outage probability allowed) by a fraction θ that they can
meet, improves the directions for those easier targets, and raises θ until it is 1. From there
`descent.py` minimises the power.

λ, or `dual.uplink`, holds the multipliers of the UEs' constraints. Each link from a transmitter to
a UE has a *slack*, its matrix in the dual problem. If every slack *holds* (is positive
semidefinite), no beams need less power than Σ λ, less a charge for any caps that bind.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.instance import Instance, realization_of, with_size
from jtbf_dist.solvers.numerics.hermitian import abs2, norm2
from jtbf_dist.solvers.numerics.jit import (
    allocating_kernel,
    kernel,
    shared_kernel,
    short_loops_entry,
    unrolled_entry,
)
from jtbf_dist.solvers.numerics.linear import assign, fill
from jtbf_dist.solvers.numerics.shapes import with_shape
from jtbf_dist.solvers.rank_one.constraints import fit_powers, linearise
from jtbf_dist.solvers.rank_one.descent import descend
from jtbf_dist.solvers.rank_one.dual import CAP_PENALTY, Dual, new_dual, slacks_hold_for
from jtbf_dist.solvers.rank_one.iterate import Iterate, gather, new_iterate, scatter, ue_powers

_MAX_ROUNDS_AHEAD = 100
_STEPS_PER_ROUND = 6  # of Newton's method, for each θ
# A round's rise in θ may multiply a UE's power by this. Nearer to the highest θ that the directions
# can meet, Newton's steps get short.
_POWER_GROWTH = 6.0
# A proved need for this many times the present power counts as infeasibility.
_UNBOUNDED = 1e13
# In that proof, a failing UE's λ is cut by this factor, and to 0 below this share of its start.
_UPLINK_CUT, _LEAST_UPLINK_SHARE = 0.8, 0.05
# The bisection on θ ends within this share of the round's progress, or within _FINEST_FRACTION.
_BISECTION_SHARE = 0.3
_FINEST_FRACTION = 1e-5
# The first bisection has no limit on the power, so its θ is barely met and is scaled by this.
_FIRST_RETREAT = 0.75
_ROUGH_FIT = 1e-3  # power control's tolerance for the easier targets
_SADDLE_SHARE = 1e-3  # of a beam's power, see `_leave_saddle`
_IGNORE_CAPS = 0.0  # as the penalty of `descend`


class Limits(NamedTuple):
    """The most work that a search may do on one realization."""

    rounds: int  # of continuation. With 0, beams whose directions miss the targets stay unchanged
    steps: int  # of Newton's method, once the targets are met


@short_loops_entry
def search(
    batch: Instance, beams: Complexes, cap_prices: Reals, limits: Limits, power: Reals, bound: Reals
) -> None:
    """Improve `beams`, which is (realization, transmitter, UE, coordinate), in place.

    `cap_prices` is a guess at the caps' multipliers. `power` gets each realization's power, which
    is infinite where no beams were found. `bound` gets the proved lower bound on it, which is
    infinite where the problem is infeasible and NaN where nothing was proved.
    """
    _search(batch, beams, cap_prices, limits, power, bound, batch.h.shape[2], batch.h.shape[3])


@unrolled_entry
def search_3_ues_3_coordinates(
    batch: Instance, beams: Complexes, cap_prices: Reals, limits: Limits, power: Reals, bound: Reals
) -> None:
    """Do `search` faster for the default three UEs, in the span of their channels."""
    _search(batch, beams, cap_prices, limits, power, bound, 3, 3)


@unrolled_entry
def search_3_ues_4_coordinates(
    batch: Instance, beams: Complexes, cap_prices: Reals, limits: Limits, power: Reals, bound: Reals
) -> None:
    """Do `search` faster for the default three UEs, with the extra coordinate of recovery."""
    _search(batch, beams, cap_prices, limits, power, bound, 3, 4)


@unrolled_entry
def search_4_coordinates(
    batch: Instance, beams: Complexes, cap_prices: Reals, limits: Limits, power: Reals, bound: Reals
) -> None:
    """Do `search` faster for any number of UEs, with the default four antennas."""
    _search(batch, beams, cap_prices, limits, power, bound, batch.h.shape[2], 4)


@shared_kernel
def _search(
    batch: Instance,
    starts: Complexes,
    cap_prices: Reals,
    limits: Limits,
    power: Reals,
    bound: Reals,
    ues: int,
    size: int,
) -> None:
    """Do `search` for `ues` UEs and `size` coordinates, which may be constants."""
    workspace = new_iterate(with_size(realization_of(batch, 0), ues, size))
    for r in range(len(starts)):
        problem = with_size(realization_of(batch, r), ues, size)
        beams = with_shape(starts[r], problem.h.shape)
        dual = new_dual(problem)
        may_descend, infeasible = True, False
        if limits.rounds:
            may_descend, infeasible = _reach_targets(problem, beams, workspace, dual, limits.rounds)
        if may_descend:
            assign(dual.base_price, cap_prices[r])
            power[r], bound[r] = descend(problem, beams, workspace, dual, CAP_PENALTY, limits.steps)
        else:
            power[r] = math.inf
            bound[r] = math.inf if infeasible else math.nan


@allocating_kernel
def _reach_targets(
    problem: Instance, beams: Complexes, workspace: Iterate, dual: Dual, max_rounds: int
) -> tuple[bool, bool]:
    """Turn the beams by continuation until some powers meet the real targets.

    Return whether they do, and whether the targets were proved out of reach. This gives up if, at
    the present pace, θ would need more than _MAX_ROUNDS_AHEAD rounds to reach 1.
    """
    h, q, gamma, tau, serves, support, bs, cap, spare = problem
    easier_gamma, easier_tau = np.empty(len(gamma)), np.empty(len(tau))
    easier = Instance(h, q, easier_gamma, easier_tau, serves, support, bs, cap, spare)
    limits = np.empty(len(gamma))
    fill(limits, math.inf)  # each UE's power after the last round
    met = 0.0  # the highest θ that the beams have met
    for _ in range(max_rounds):
        # Bisect for the highest θ that the present directions can meet.
        before, missed, fraction = met, 1.0, 1.0  # `missed` is the lowest θ that has failed
        while missed - met > max(_BISECTION_SHARE * (met - before), _FINEST_FRACTION):
            point = gather(beams, workspace)
            if not _fit_to_easier(problem, easier, fraction, point, dual, limits):
                missed = fraction
            elif fraction == 1.0:
                scatter(point, beams)
                return True, False
            else:
                met = fraction
            fraction = 0.5 * (met + missed)
        if before == 0.0:
            met *= _FIRST_RETREAT
        elif _MAX_ROUNDS_AHEAD * math.log(met / before) < -math.log(met):
            break  # met · (met / before)^_MAX_ROUNDS_AHEAD is still below 1

        # Improve the directions for that θ.
        point = gather(beams, workspace)
        _leave_saddle(problem, point)
        no_limits = limits[:0]
        if met == 0.0 or not _fit_to_easier(problem, easier, met, point, dual, no_limits):
            break
        scatter(point, beams)
        descend(easier, beams, workspace, dual, _IGNORE_CAPS, _STEPS_PER_ROUND)
        point = gather(beams, workspace)
        if _proves_infeasible(problem, point, dual):
            return False, True
        ue_powers(point, limits)
    return False, False


@kernel
def _fit_to_easier(
    problem: Instance, easier: Instance, fraction: float, point: Iterate, dual: Dual, powers: Reals
) -> bool:
    """Set `easier` to this fraction of the targets, and return whether the directions meet them.

    This rescales the point's beams to meet them. Each UE's power must stay below _POWER_GROWTH
    times its entry of `powers`. If that is empty, there is no limit.
    """
    for u in range(len(problem.gamma)):
        easier.gamma[u], easier.tau[u] = fraction * problem.gamma[u], fraction * problem.tau[u]
    fits = fit_powers(easier, point, dual.trial_weights, _ROUGH_FIT)
    ue_powers(point, point.per_ue)
    for u in range(len(powers)):
        fits = fits and point.per_ue[u] < _POWER_GROWTH * powers[u]
    return fits


@kernel
def _leave_saddle(problem: Instance, point: Iterate) -> None:
    """Put a little of each beam's power on every coordinate where all UEs' channels are zero.

    Power there reaches the UE through the channel error, and can help. But the gradient is zero
    while that entry is zero, so Newton's method alone would never raise it.
    """
    for j in range(len(point.w)):
        least = _SADDLE_SHARE * norm2(point.w[j])
        for i in range(point.w.shape[1]):
            in_no_channel = problem.support[point.tx[j], point.ue[j], i]
            for u in range(len(problem.gamma)):
                in_no_channel = in_no_channel and problem.h[point.tx[j], u, i] == 0.0
            if in_no_channel and abs2(point.w[j, i]) < least:
                point.w[j, i] = math.sqrt(least)


@kernel
def _proves_infeasible(problem: Instance, point: Iterate, dual: Dual) -> bool:
    """Return whether a vast multiple of the easier problem's λ proves the real one infeasible.

    It does if every slack holds. A UE whose slacks fail gets a lower λ, which may make those of
    others fail. That goes on until all hold, or every λ is 0. This overwrites λ.
    """
    linearise(problem, point)
    uplink, least = dual.uplink, point.per_ue
    for u in range(len(uplink)):
        if not uplink[u] > 0.0:
            return False
        uplink[u] *= _UNBOUNDED
        least[u] = _LEAST_UPLINK_SHARE * uplink[u]
    v, holding, sending = 0, 0, len(uplink)  # how many UEs in a row hold, and have λ > 0
    while holding < len(uplink):
        if slacks_hold_for(problem, point, dual, v):
            v, holding = (v + 1) % len(uplink), holding + 1
        elif uplink[v] > least[v]:
            uplink[v], holding = _UPLINK_CUT * uplink[v], 0
        elif uplink[v] > 0.0 and sending > 1:
            uplink[v], holding, sending = 0.0, 0, sending - 1
        else:
            return False
    return True
