"""Descent over the beams' directions, with the powers refitted after every step.

Every point visited meets the SINR constraints, and the cost never rises. Links join when their
slack says that they would save power, and leave when their beam fades.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.kernels.hermitian import dot, norm2, scale, times
from jtbf_dist.beamforming.kernels.instance import Instance
from jtbf_dist.beamforming.kernels.jit import inner, leaf
from jtbf_dist.beamforming.kernels.linear import assign
from jtbf_dist.beamforming.kernels.rank_one.constraints import (
    TIGHT,
    blame_highest_peaks,
    fit_powers,
)
from jtbf_dist.beamforming.kernels.rank_one.dual import (
    Dual,
    dual_value,
    fit_uplink,
    link_weight,
    power_within_caps,
    price_links,
    priced_power,
    weigh_beams,
)
from jtbf_dist.beamforming.kernels.rank_one.hessian import (
    GRADIENT,
    SAVED,
    STEP,
    System,
    fill_gradient,
    fill_hessian,
    new_system,
)
from jtbf_dist.beamforming.kernels.rank_one.point import Iterate, gather, scatter
from jtbf_dist.beamforming.kernels.rank_one.step import newton_step, relative_size

GAP = 2e-7  # between the power and its bound, for a certificate
_LEAST_DAMPING = 1e-9
_LONGEST_STEP = 0.7
_STATIONARY = 1e-7  # for two steps running, so that the last one reaches rounding
_UNPAYABLE_PRICE = 1e7


@inner
def descend(
    problem: Instance, beams: Complexes, dual: Dual, penalty: float, max_steps: int
) -> tuple[float, float]:
    """Improve `beams`, which is (transmitter, UE, coordinate), in place.

    Caps are ignored if `penalty` is 0. Returns the power, which is infinite if the beams miss a
    constraint, and the relaxation's bound, which is NaN unless the beams attain it.
    """
    point = gather(beams)
    if not fit_powers(problem, point, dual.blame, TIGHT):
        return math.inf, math.nan
    system, direction = new_system(point), np.empty(beams.shape[2], np.complex128)
    damping, bound, overload, residual = 1e-3, math.nan, math.inf, math.inf
    stalled = refused = False
    for _ in range(max_steps):
        cost = priced_power(problem, point, dual, penalty)
        if not fit_uplink(problem, point, dual):
            blame_highest_peaks(point, dual.blame)
            if not fit_uplink(problem, point, dual):
                break
        weigh_beams(problem, point, dual)
        fill_gradient(problem, point, dual, system)
        before, residual = residual, relative_size(point, system.vectors[GRADIENT], True)
        holds, g, v = price_links(problem, point, dual, False, 2.0 * residual, direction)
        if holds and power_within_caps(point, dual) <= (1.0 + GAP) * dual_value(problem, dual):
            bound = dual_value(problem, dual)
            break
        g, refused = -1 if refused else g, False
        if g >= 0 or _silence_faded(point, system):
            scatter(point, beams)
            if g >= 0:
                scale(direction, math.sqrt(point.ue_size[v] / link_weight(problem, dual, g, v)))
            point = _rebuild(problem, beams, g, v, direction, dual, penalty, cost)
            system, refused = new_system(point), g >= 0 and norm2(beams[g, v]) == 0.0
            stalled = stalled and refused
            continue
        unsettled = _unsettled_load(dual, penalty)
        if (
            stalled
            or max(before, residual) < _STATIONARY
            or residual < min(0.01 * penalty * unsettled, 0.01)
        ):
            if unsettled > 1e-8:
                if penalty > _UNPAYABLE_PRICE:
                    break
                assign(dual.base_price, dual.price)
                penalty *= 10.0 if unsettled > 0.1 * overload else 1.0
                overload, stalled = unsettled, False
                continue
            if stalled or _blame_is_settled(point, dual):
                break
        fill_hessian(problem, point, dual, penalty, system)
        damping = max(min(damping, 0.1 * residual), _LEAST_DAMPING)
        while damping < 1e6 and not newton_step(problem, point, dual, damping, system):
            damping = max(5.0 * damping, 1e-3 * min(residual, 1.0))
        length = _line_search(problem, point, dual, penalty, cost, system)
        damping *= 0.2 if length == 1.0 else 4.0
        stalled = length == 0.0
    if math.isnan(bound) and not fit_powers(problem, point, dual.spare_blame, TIGHT):
        return math.inf, math.nan
    scatter(point, beams)
    priced_power(problem, point, dual, penalty)
    return power_within_caps(point, dual), bound


@leaf
def _unsettled_load(dual: Dual, penalty: float) -> float:
    """How far the loads are from complementary with the caps' prices."""
    largest = 0.0
    for b in range(len(dual.price) if penalty else 0):
        largest = max(largest, abs(dual.price[b] - dual.base_price[b]) / penalty)
    return largest


@leaf
def _blame_is_settled(point: Iterate, dual: Dual) -> bool:
    """Whether only the highest peaks are blamed."""
    for u in range(len(dual.blame)):
        highest = blamed = 0.0
        for g in range(dual.blame.shape[1]):
            highest = max(highest, point.peak[u, g])
            blamed += dual.blame[u, g] * point.peak[u, g]
        if blamed < (1.0 - 1e-8) * highest:
            return False
    return True


@leaf
def _silence_faded(point: Iterate, system: System) -> bool:
    """Zero the beams that are nearly gone and still shrinking. Returns whether there were any."""
    found = False
    for j in range(len(point.w)):
        size = point.weight[j] * norm2(point.w[j])
        shrinking = dot(point.w[j], system.vectors[GRADIENT, j]).real > 0.005 * size
        if size < (1e-5 if shrinking else 1e-13) * point.ue_size[point.ue[j]]:
            scale(point.w[j], 0.0)
            found = True
    return found


@inner
def _rebuild(
    problem: Instance,
    beams: Complexes,
    g: int,
    v: int,
    direction: Complexes,
    dual: Dual,
    penalty: float,
    cost: float,
) -> Iterate:
    """The point for `beams`, with as much of `direction` on link (g, v) as lowers the cost."""
    share = 0.15 if g >= 0 else 0.0
    while True:
        for i in range(len(direction) if g >= 0 else 0):
            beams[g, v, i] = times(math.sqrt(share), direction[i])
        point = gather(beams)
        fits = fit_powers(problem, point, dual.spare_blame, TIGHT)
        if share == 0.0 or (fits and priced_power(problem, point, dual, penalty) < cost):
            return point
        share = 0.15 * share if share > 1e-7 else 0.0


@leaf
def _line_search(
    problem: Instance,
    point: Iterate,
    dual: Dual,
    penalty: float,
    cost: float,
    system: System,
) -> float:
    """Move along the step as far as the cost does not rise. Returns the share taken, or 0."""
    saved, step = system.vectors[SAVED], system.vectors[STEP]
    for u in range(len(dual.uplink)):
        cost += 2.0 * TIGHT * dual.stiffness[u]  # what power control leaves uncertain
    for j in range(len(point.w)):
        for i in range(point.w.shape[1]):
            saved[j, i] = point.w[j, i]
    length = min(1.0, _LONGEST_STEP / relative_size(point, step, False))
    shortest = 1e-3 * length
    while True:
        for j in range(len(point.w)):
            for i in range(point.w.shape[1]):
                point.w[j, i] = saved[j, i] + times(length, step[j, i]) if length else saved[j, i]
        fits = fit_powers(problem, point, dual.spare_blame, TIGHT)
        if length == 0.0 or (fits and priced_power(problem, point, dual, penalty) <= cost):
            return length
        length = 0.35 * length if length > shortest else 0.0
