"""Descent over the beams' directions, with the powers refitted after every step.

Every point visited meets the SINR constraints, and the cost never rises. Links join when their
slack says that they would save power, and leave when their beam fades.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import norm2, times
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.linear import assign
from jtbf_dist.solvers.rank_one.constraints import (
    TIGHT,
    fit_powers,
    weigh_highest_peaks,
)
from jtbf_dist.solvers.rank_one.dual import (
    Dual,
    dual_value,
    fit_uplink,
    measure_beams,
    power_within_caps,
    price_links,
    priced_power,
)
from jtbf_dist.solvers.rank_one.hessian import (
    GRADIENT,
    SAVED,
    STEP,
    System,
    fill_gradient,
    fill_hessian,
    new_system,
)
from jtbf_dist.solvers.rank_one.links import change_links, silence_faded
from jtbf_dist.solvers.rank_one.point import Iterate, gather, scatter
from jtbf_dist.solvers.rank_one.step import newton_step, relative_size

GAP = 2e-7  # between the power and its bound, for a certificate

# Residuals and steps are relative to their UE's beams: see `step.relative_size`.
_STATIONARY = 1e-7  # for two steps running, so that the last one reaches rounding
_JOINING_RESIDUALS = 2.0  # a link joins if its slack is this many residuals below zero
_LONGEST_STEP = 0.7
_BACKTRACK = 0.35
_SHORTEST_SHARE = 1e-3  # of the first length tried

# Levenberg-Marquardt damping, in units of the links' metrics.
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-9
_MOST_DAMPING = 1e6
_DAMPING_PER_RESIDUAL = 0.1  # at most, which keeps the convergence quadratic
_DAMPING_IF_INDEFINITE = 5.0  # factors, like the next two
_DAMPING_AFTER_FULL_STEP = 0.2
_DAMPING_AFTER_SHORT_STEP = 4.0

# The augmented Lagrangian for the caps.
_SETTLED_LOAD = 1e-8
_INNER_ACCURACY = 0.01  # prices move once the residual is this share of their pending change
_SLOW_PROGRESS = 0.1  # the penalty grows unless the loads' error falls to this share
_PENALTY_GROWTH = 10.0
_LARGEST_PENALTY = 1e7

_SETTLED_PEAKS = 1e-8  # the weighted peak may lie this share below the highest


@inner
def descend(
    problem: Instance, beams: Complexes, room: Iterate, dual: Dual, penalty: float, max_steps: int
) -> tuple[float, float]:
    """Improve `beams`, which is (transmitter, UE, coordinate), in place.

    Caps are ignored if `penalty` is 0. Returns the power, which is infinite if the beams miss a
    constraint, and the relaxation's bound, which is NaN unless the beams attain it.
    """
    point = gather(beams, room)
    if not fit_powers(problem, point, dual.peak_weights, TIGHT):
        return math.inf, math.nan
    system, direction = new_system(problem, point), np.empty(beams.shape[2], np.complex128)
    damping, bound, last_unsettled, residual = _FIRST_DAMPING, math.nan, math.inf, math.inf
    stalled = refused = False
    for _ in range(max_steps):
        # 1. The multipliers, and how far the point is from stationary.
        cost = priced_power(problem, point, dual, penalty)
        before, residual = residual, _estimate_multipliers(problem, point, dual, system)
        if residual < 0.0:
            break

        # 2. The certificate of optimality.
        floor = _JOINING_RESIDUALS * residual
        holds, g, v = price_links(problem, point, dual, False, floor, direction)
        if holds and power_within_caps(point, dual) <= (1.0 + GAP) * dual_value(problem, dual):
            bound = dual_value(problem, dual)
            break

        # 3. The links in use: one joins, or faded ones leave.
        g, refused = -1 if refused else g, False
        if g >= 0 or silence_faded(point, system.vectors[GRADIENT]):
            point = change_links(problem, point, beams, room, g, v, direction, dual, penalty, cost)
            system, refused = new_system(problem, point), g >= 0 and norm2(beams[g, v]) == 0.0
            stalled = stalled and refused
            continue

        # 4. The caps' prices, once the beams have settled for the present ones.
        unsettled = _unsettled_load(dual, penalty)
        if stalled or _is_stationary(before, residual, penalty * unsettled):
            if unsettled > _SETTLED_LOAD:
                if penalty > _LARGEST_PENALTY:
                    break
                assign(dual.base_price, dual.price)
                penalty *= _PENALTY_GROWTH if unsettled > _SLOW_PROGRESS * last_unsettled else 1.0
                last_unsettled, stalled = unsettled, False
                continue
            if stalled or _only_highest_peaks_weigh(point, dual):
                break

        # 5. Newton's step, and the line search along it.
        damping = _damped_step(problem, point, dual, penalty, damping, residual, system)
        length = _line_search(problem, point, dual, penalty, cost, system)
        damping *= _DAMPING_AFTER_FULL_STEP if length == 1.0 else _DAMPING_AFTER_SHORT_STEP
        stalled = length == 0.0
    if math.isnan(bound) and not fit_powers(problem, point, dual.trial_weights, TIGHT):
        return math.inf, math.nan
    scatter(point, beams)
    priced_power(problem, point, dual, penalty)
    return power_within_caps(point, dual), bound


@leaf
def _estimate_multipliers(problem: Instance, point: Iterate, dual: Dual, system: System) -> float:
    """Fit λ and fill the Lagrangian's gradient. Returns its size, or −1 if no λ > 0 fits."""
    if not fit_uplink(problem, point, dual):
        weigh_highest_peaks(point, dual.peak_weights)
        if not fit_uplink(problem, point, dual):
            return -1.0
    measure_beams(problem, point, dual)
    fill_gradient(problem, point, dual, system)
    return relative_size(point, system.vectors[GRADIENT], True)


@leaf
def _is_stationary(before: float, residual: float, price_change: float) -> bool:
    """To rounding, or well enough for prices that are about to change by `price_change`."""
    enough = _INNER_ACCURACY * min(price_change, 1.0)
    return max(before, residual) < _STATIONARY or residual < enough


@leaf
def _unsettled_load(dual: Dual, penalty: float) -> float:
    """How far the loads are from complementary with the caps' prices."""
    largest = 0.0
    for b in range(len(dual.price) if penalty else 0):
        largest = max(largest, abs(dual.price[b] - dual.base_price[b]) / penalty)
    return largest


@leaf
def _only_highest_peaks_weigh(point: Iterate, dual: Dual) -> bool:
    """Whether ν is complementary with the peaks."""
    for u in range(len(dual.peak_weights)):
        highest = weighted = 0.0
        for g in range(dual.peak_weights.shape[1]):
            highest = max(highest, point.peak[u, g])
            weighted += dual.peak_weights[u, g] * point.peak[u, g]
        if weighted < (1.0 - _SETTLED_PEAKS) * highest:
            return False
    return True


@leaf
def _damped_step(
    problem: Instance,
    point: Iterate,
    dual: Dual,
    penalty: float,
    damping: float,
    residual: float,
    system: System,
) -> float:
    """Fill the system's step, with damping that makes the Hessian definite. Returns that."""
    fill_hessian(problem, point, dual, penalty, system)
    damping = max(min(damping, _DAMPING_PER_RESIDUAL * residual), _LEAST_DAMPING)
    while damping < _MOST_DAMPING and not newton_step(problem, point, dual, damping, system):
        damping = max(_DAMPING_IF_INDEFINITE * damping, _FIRST_DAMPING * min(residual, 1.0))
    return damping


@leaf
def _line_search(
    problem: Instance, point: Iterate, dual: Dual, penalty: float, cost: float, system: System
) -> float:
    """Move along the step as far as the cost does not rise. Returns the share taken, or 0."""
    saved, step = system.vectors[SAVED], system.vectors[STEP]
    for u in range(len(dual.uplink)):
        cost += 2.0 * TIGHT * dual.signal_cost[u]  # what power control leaves uncertain
    for j in range(len(point.w)):
        for i in range(point.w.shape[1]):
            saved[j, i] = point.w[j, i]
    length = min(1.0, _LONGEST_STEP / relative_size(point, step, False))
    shortest = _SHORTEST_SHARE * length
    while True:
        for j in range(len(point.w)):
            for i in range(point.w.shape[1]):
                point.w[j, i] = saved[j, i] + times(length, step[j, i]) if length else saved[j, i]
        fits = fit_powers(problem, point, dual.trial_weights, TIGHT)
        if length == 0.0 or (fits and priced_power(problem, point, dual, penalty) <= cost):
            return length
        length = _BACKTRACK * length if length > shortest else 0.0
