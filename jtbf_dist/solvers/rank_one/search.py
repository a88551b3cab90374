"""From any start to locally optimal beams, by way of easier targets if need be."""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.instance import Instance, one_of, sized
from jtbf_dist.solvers.numerics.hermitian import abs2, norm2
from jtbf_dist.solvers.numerics.jit import fixed_entry, inner, leaf, short_entry
from jtbf_dist.solvers.numerics.linear import assign, fill
from jtbf_dist.solvers.numerics.shapes import with_shape
from jtbf_dist.solvers.rank_one.constraints import fit_powers, linearise
from jtbf_dist.solvers.rank_one.descent import descend
from jtbf_dist.solvers.rank_one.dual import CAP_PENALTY, Dual, new_dual, price_links
from jtbf_dist.solvers.rank_one.point import (
    Iterate,
    gather,
    new_iterate,
    scatter,
    ue_powers,
)

_MAX_ROUNDS_AHEAD = 100
_STEPS_PER_ROUND = 6
# Harder targets may cost this factor in power. Nearer the edge, Newton's steps get short.
_POWER_GROWTH = 6.0
# A proved need for this many times the present power counts as infeasibility.
_UNBOUNDED = 1e13
# The bisection on θ ends within this share of the round's progress, or within _FINEST_FRACTION.
_BISECTION_SHARE = 0.3
_FINEST_FRACTION = 1e-5
_FIRST_RETREAT = 0.75  # with no limit on the power, the first bisection ends at the edge
_ROUGH_FIT = 1e-3  # power control's tolerance on the way
_SADDLE_SHARE = 1e-3  # of a beam's power


@short_entry
def search(
    batch: Instance, beams: Complexes, cap_prices: Reals, max_steps: int, power: Reals, bound: Reals
) -> None:
    """Improve `beams`, which is (realization, transmitter, UE, coordinate), in place.

    `cap_prices` is a guess at the caps' multipliers. `power` is infinite where no beams were
    found. `bound` is the relaxation's optimum, infinite if that is infeasible, or NaN where
    nothing was proved.
    """
    _search(batch, beams, cap_prices, max_steps, power, bound, beams.shape[3])


@fixed_entry
def search_in_three(
    batch: Instance, beams: Complexes, cap_prices: Reals, max_steps: int, power: Reals, bound: Reals
) -> None:
    """`search` for three coordinates: three UEs, and no spare dimension."""
    _search(batch, beams, cap_prices, max_steps, power, bound, 3)


@fixed_entry
def search_in_four(
    batch: Instance, beams: Complexes, cap_prices: Reals, max_steps: int, power: Reals, bound: Reals
) -> None:
    """`search` for four coordinates: four antennas, or three UEs and a spare dimension."""
    _search(batch, beams, cap_prices, max_steps, power, bound, 4)


@inner
def _search(
    batch: Instance,
    starts: Complexes,
    cap_prices: Reals,
    max_steps: int,
    power: Reals,
    bound: Reals,
    size: int,
) -> None:
    room = new_iterate(sized(one_of(batch, 0), size))
    for r in range(len(starts)):
        problem = sized(one_of(batch, r), size)
        beams = with_shape(starts[r], problem.h.shape)
        dual = new_dual(problem)
        reached, infeasible = _reach_targets(problem, beams, room, dual, max_steps)
        power[r], bound[r] = math.inf, math.inf if infeasible else math.nan
        if reached:
            assign(dual.base_price, cap_prices[r])
            power[r], bound[r] = descend(problem, beams, room, dual, CAP_PENALTY, max_steps)


@inner
def _reach_targets(
    problem: Instance, beams: Complexes, room: Iterate, dual: Dual, max_rounds: int
) -> tuple[bool, bool]:
    """Continuation: multiply γ and τ by a fraction θ, optimise for that, raise θ, and repeat.

    Gives up when θ = 1 is more than _MAX_ROUNDS_AHEAD rounds away at the present pace. Returns
    whether the targets were reached, and whether they were proved out of reach.
    """
    h, variance, gamma, tau, serves, support, bs, cap, spare = problem
    easier = Instance(
        h, variance, np.empty(len(gamma)), np.empty(len(tau)), serves, support, bs, cap, spare
    )
    limits, direction = np.empty(len(gamma)), np.empty(h.shape[2], np.complex128)
    fill(limits, math.inf)
    met = 0.0
    for _ in range(max_rounds):
        before, missed, fraction = met, 1.0, 1.0
        while missed - met > max(_BISECTION_SHARE * (met - before), _FINEST_FRACTION):
            point = gather(beams, room)
            if not _fits(problem, easier, fraction, point, dual, limits):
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
            break
        point = gather(beams, room)
        _leave_saddle(problem, point)
        if met == 0.0 or not _fits(problem, easier, met, point, dual, limits[:0]):
            break
        scatter(point, beams)
        descend(easier, beams, room, dual, 0.0, _STEPS_PER_ROUND)
        point = gather(beams, room)
        if _proves_infeasible(problem, point, dual, direction):
            return False, True
        ue_powers(point, limits)
    return False, False


@leaf
def _fits(
    problem: Instance, easier: Instance, fraction: float, point: Iterate, dual: Dual, powers: Reals
) -> bool:
    """Whether the directions meet the easier targets with at most a few times the given powers."""
    for u in range(len(problem.gamma)):
        easier.gamma[u], easier.tau[u] = fraction * problem.gamma[u], fraction * problem.tau[u]
    fits = fit_powers(easier, point, dual.trial_weights, _ROUGH_FIT)
    ue_powers(point, point.reals)
    for u in range(len(powers)):
        fits = fits and point.reals[u] < _POWER_GROWTH * powers[u]
    return fits


@leaf
def _leave_saddle(problem: Instance, point: Iterate) -> None:
    """Give each beam a little of any coordinate that no channel has: at zero it has no slope."""
    for j in range(len(point.w)):
        least = _SADDLE_SHARE * norm2(point.w[j])
        for i in range(point.w.shape[1]):
            unseen = problem.support[point.tx[j], point.ue[j], i]
            for u in range(len(problem.gamma)):
                unseen = unseen and problem.h[point.tx[j], u, i] == 0.0
            if unseen and abs2(point.w[j, i]) < least:
                point.w[j, i] = math.sqrt(least)


@leaf
def _proves_infeasible(problem: Instance, point: Iterate, dual: Dual, direction: Complexes) -> bool:
    """Whether the slacks hold for a vast multiple of the easier λ, less the UEs that break them."""
    linearise(problem, point)
    for u in range(len(dual.uplink)):
        if not dual.uplink[u] > 0.0:
            return False
        dual.uplink[u] *= _UNBOUNDED
    for _ in range(len(dual.uplink)):
        holds, _, v = price_links(problem, point, dual, True, 0.0, direction)
        if holds:
            return True
        if v < 0 or dual.uplink[v] == 0.0:
            break
        dual.uplink[v] = 0.0
    return False
