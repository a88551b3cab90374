"""Solves NR-JTBF for any clusters and caps, by Newton's method on a price for each BS's power.

    minimise Σ ‖w‖²   over the beams w,   with   SINR_u ≥ γ_u for each UE,   power_b ≤ cap_b

A *cluster* is a set of BSs whose signals add in amplitude, and a *link* is a UE with a cluster that
serves it. Give each cap a multiplier μ ≥ 0, so that the BS's power has the price 1 + μ. At given
prices, `uplink.py` finds the UEs' uplink powers λ, whose sum is the least priced power. Each λ_u is
the least I of UE u's links, where I is the uplink power that meets γ on a link. The dual function

    g(μ) = Σ λ − Σ μ · cap

is concave, has the gradient power − cap, and bounds the optimum from below. Where a UE's links tie,
g has a kink. The method of multipliers smooths it: each round maximises g with that least I
replaced by a `SoftMin`, (Σ weight · I^−sharpness)^(−1/sharpness), and then takes the links' shares
of their UE's signal as the next weights. A BS's *load* is its power over its cap.

`uplink` solves for λ. A `point` is its result at some prices, and `point.uplink` is λ itself.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.duality.fixed_point import UNBOUNDED
from jtbf_dist.solvers.duality.uplink import (
    SoftMin,
    Uplink,
    UplinkPoint,
    adjoint,
    per_cluster,
    solve_positive,
)
from jtbf_dist.solvers.transmitters import TARGET_MARGIN
from jtbf_dist.status import Status

_GAP = 1e-7  # relative, between the power and its bound
_CAP_MARGIN = 2e-8  # loads aim this far below 1, and further if rounding hides that
_MARGIN_GROWTH = 10.0
_FULL_LOAD = 1.0 - 1e-12  # the largest load that counts as within the cap
_MAX_ROUNDS = 30
_MAX_EVALUATIONS = 4000
_STEPS_PER_ROUND = 40
_FIRST_SHARPNESS = 8.0
_SHARPNESS_GROWTH = 4.0
_MAX_SHARPNESS = 1e5  # it magnifies the rounding of the loads
_LEAST_WEIGHT = 1e-13  # of a link in the `SoftMin`: above 0, so that it can come back into use
_ROUGH_LOAD = 0.1  # a round may end once the loads are within _ROUGH_LOAD / sharpness² of their aim
# The trust radius bounds a price's relative change where g is flat.
_RADIUS_GROWTH = 4.0
_LARGEST_RADIUS = 1e3
_BACKTRACK = 0.3
_MAX_BACKTRACKS = 14
_LEAST_CURVATURE = 1e-10  # as a share of a BS's priced cap


class _Result(NamedTuple):
    """The best beams found for one realization, and the best lower bound on their power."""

    beams: Complexes | None  # (BS, UE, coordinate), within the caps
    bound: float


_INFEASIBLE = _Result(None, math.inf)


class _Dual(NamedTuple):
    """The dual function g and its gradient at some prices."""

    point: UplinkPoint
    value: float
    excess: Reals  # (BS,): power − cap, and 0 where there is no cap
    multiplier: Reals  # (link,): the Lagrange multiplier of the link's constraint λ ≤ I


def least_power(problem: Problem) -> Solution:
    """Solve each realization on its estimated channel. The caller must verify the beams."""
    solution, (_, _, ues, antennas) = Solution.blank(problem), problem.h.shape
    for r, h in enumerate(problem.h):
        # Optimal beams lie in the span of their BS's channels.
        basis = np.linalg.qr(h.swapaxes(1, 2)).Q if antennas > ues else np.eye(antennas)[None]
        gamma = problem.gamma[r] * (1 + TARGET_MARGIN)
        uplink = Uplink(h @ basis.conj(), problem.serves[r], gamma, coherent=problem.coherent)
        beams, bound = _solve(uplink, problem.caps())
        if beams is not None:
            solution.beams[r], solution.status[r] = beams @ basis.swapaxes(1, 2), Status.OK
            solution.power_bound[r] = min(bound, link_power(beams).sum())
        elif bound == math.inf:
            solution.status[r] = Status.INFEASIBLE
        else:
            solution.fail(r, Cause("the prices settled on neither beams nor a proof"))
    return solution


def _solve(uplink: Uplink, cap: Reals) -> _Result:
    """Solve one realization without its caps, and go on to price them if one is exceeded."""
    unit_price = np.ones(len(cap))
    interference_free = uplink.interference_free_power(unit_price)
    if not np.isfinite(interference_free).all():
        return _INFEASIBLE
    # A bound above this proves infeasibility: no beams within the caps spend more than their sum.
    limit = min(cap[np.unique(uplink.members)].sum(), UNBOUNDED * interference_free.sum())
    point = uplink.fixed_point(interference_free, unit_price, soft_min=None)
    beams = uplink.beams_on_target(point)
    if beams is None:  # λ reached no fixed point
        bound = uplink.bound_from_subset(point.uplink, unit_price)
    else:
        bound = uplink.bound_near_fixed_point(point.uplink, unit_price)
    if bound > limit:
        return _INFEASIBLE
    if beams is None or _within_caps(beams, cap):
        return _Result(beams, bound)
    return _price_caps(uplink, point, cap, bound, limit)


def _price_caps(
    uplink: Uplink, point: UplinkPoint, cap: Reals, bound: float, limit: float
) -> _Result:
    """Maximise g in rounds of rising sharpness, until beams within the caps meet the bound.

    `bound` is the best lower bound on the power so far. One above `limit` proves infeasibility.
    """
    has_choice = uplink.links.sum(axis=0).max() > 1  # some UE has several links
    soft_min = SoftMin(np.zeros(uplink.links.shape), _FIRST_SHARPNESS) if has_choice else None
    best, best_power, margin = None, math.inf, _CAP_MARGIN
    for _ in range(_MAX_ROUNDS):
        rough_tolerance = _ROUGH_LOAD / soft_min.sharpness**2 if soft_min else 0.0
        tolerance = max(rough_tolerance, 0.1 * margin)
        point, error = _maximise(uplink, point, soft_min, cap * (1 - margin), tolerance, 2 * limit)
        caps_value = _value_of_caps(point.price, cap)
        unsmoothed = point  # only g without smoothing is a bound
        if soft_min:
            unsmoothed = uplink.fixed_point(point.uplink, point.price, soft_min=None)
        if unsmoothed.uplink.sum() - caps_value > bound:
            priced_bound = uplink.bound_near_fixed_point(unsmoothed.uplink, point.price)
            bound = max(bound, priced_bound - caps_value)
        if bound > limit and best is None:
            return _INFEASIBLE
        beams = uplink.beams_on_target(point)
        if beams is not None and _within_caps(beams, cap) and link_power(beams).sum() < best_power:
            best, best_power = beams, link_power(beams).sum()
        # Aiming below the caps costs about margin · Σ μ · cap, which the gap must allow for.
        optimal = best_power - bound <= _GAP * bound + 2 * margin * caps_value
        if optimal or uplink.evaluations > _MAX_EVALUATIONS:
            break
        if rough_tolerance < margin < error:  # rounding exceeds the margin, so aim further below 1
            margin = min(_MARGIN_GROWTH * margin, 2 * error, math.sqrt(_CAP_MARGIN))
        if soft_min:
            soft_min = _sharpened(soft_min, point)
    return _Result(best, bound)


def _sharpened(soft_min: SoftMin, point: UplinkPoint) -> SoftMin:
    """Return the next round's smoothing, whose weights are the links' present shares."""
    weight = np.full(soft_min.log_weight.shape, _LEAST_WEIGHT)
    weight[point.cluster, point.ue] += point.share
    return SoftMin(np.log(weight), min(_SHARPNESS_GROWTH * soft_min.sharpness, _MAX_SHARPNESS))


def _within_caps(beams: Complexes, cap: Reals) -> bool:
    return bool((link_power(beams).sum(axis=1) <= _FULL_LOAD * cap).all())


def _value_of_caps(price: Reals, cap: Reals) -> float:
    """Return Σ μ · cap, in which an infinite cap has μ = 0 and adds nothing."""
    return float((price - 1)[price > 1] @ cap[price > 1])


def _maximise(
    uplink: Uplink,
    start: UplinkPoint,
    soft_min: SoftMin | None,
    cap: Reals,
    tolerance: float,
    limit: float,
) -> tuple[UplinkPoint, float]:
    """Take projected Newton steps on g until the loads are within `tolerance`, or g > `limit`.

    Returns the last point, and the largest |load − 1| of the BSs whose price is free to move.
    A step is relative: it multiplies those prices by 1 + step.
    """
    here = _evaluate(uplink, start.uplink, start.price, soft_min, cap, error=0.0)
    if here is None:
        return start, math.inf
    radius = 1 / soft_min.sharpness if soft_min else 1.0
    for _ in range(_STEPS_PER_ROUND):
        price = here.point.price
        moving = np.flatnonzero((price > 1) | (here.excess > 0))  # the other BSs keep the price 1
        error = np.abs(here.excess / cap)[moving].max(initial=0)
        if error < tolerance or here.value > limit or uplink.evaluations > _MAX_EVALUATIONS:
            break
        curvature, response = _curvature(uplink, here, soft_min, moving)
        slope = (here.excess * price)[moving]  # ∂g / ∂step
        # Where g has no curvature, this damping makes a price's relative step equal the radius.
        damping = np.abs(slope) / radius + _LEAST_CURVATURE * (price * cap)[moving]
        to_floor = 1 / price[moving] - 1  # the relative change that makes a price 1
        step = _bounded_step(curvature + np.diag(damping), slope, to_floor)
        for backtracks in range(_MAX_BACKTRACKS):
            trial = price.copy()
            trial[moving] = np.where(step > to_floor, price[moving] * (1 + step), 1.0)
            guess = here.point.uplink * (1 + response @ step).clip(1e-3)  # λ, to first order
            there = _evaluate(uplink, guess, trial, soft_min, cap, min(error, 1.0))
            if there and _is_progress(here, there, moving, step):
                here = there
                radius = np.abs(step).max() if backtracks else _RADIUS_GROWTH * radius
                radius = min(radius, _LARGEST_RADIUS)
                break
            step = _BACKTRACK * step
        else:  # even the shortest step made no progress
            break
    return here.point, error


def _is_progress(here: _Dual, there: _Dual, moving: Ints, step: Reals) -> bool:
    """Tell whether g rose enough along the step (Armijo's rule), or is not yet falling steeply.

    The second test is for near the maximum, where rounding hides g's change but not its slope's.
    """
    slope_here = (here.excess * here.point.price)[moving]
    slope_there = (there.excess * here.point.price)[moving]
    rose_enough = there.value > here.value + 0.1 * slope_here @ step
    return bool(rose_enough or slope_there @ step > -0.5 * slope_here @ step)


def _evaluate(
    uplink: Uplink, guess: Reals, price: Reals, soft_min: SoftMin | None, cap: Reals, error: float
) -> _Dual | None:
    """Return g at `price`, with λ found from `guess`, or None if no powers meet the targets.

    The loads are made only as exact as the next step can use, given their present `error`.
    """
    tolerance = max(1e-3 * error**2, 1e-10) / (soft_min.sharpness if soft_min else 1.0)
    point = uplink.fixed_point(guess, price, soft_min, tolerance)
    # Downlink power control: level / λ is each UE's interference plus noise in the downlink.
    level = solve_positive(point.jacobian().T, point.uplink)
    if level is None:
        return None
    multiplier = (level / point.uplink)[point.ue] * point.link_slope()
    bs = uplink.members[point.cluster].ravel()
    priced_power = np.bincount(bs, (multiplier[:, None] * point.priced_power).ravel(), len(cap))
    excess = np.where(np.isfinite(cap), priced_power / price - cap, 0.0)
    return _Dual(point, priced_power.sum() - _value_of_caps(price, cap), excess, multiplier)


def _curvature(
    uplink: Uplink, here: _Dual, soft_min: SoftMin | None, moving: Ints
) -> tuple[Reals, Reals]:
    """Return −∇²g and the derivative of log λ, both in relative changes of the `moving` prices.

    They are (moving, moving) and (UE, moving). −∇²g sums the links' −∇²I, each times its
    multiplier. A link's is 2 Re J^H P J, where J holds the changes of its uplink covariance applied
    to its beam w, and P is that covariance's inverse on h^H w = 0. With Y = `point.channels`, both
    reduce to the UEs' space through (1 + Y^H Y)⁻¹, here `inverse`.

    In the subscripts, l is a link, k a BS of its cluster, a a moving BS, i an antenna and u a UE.
    """
    point, links = here.point, np.arange(len(here.point.ue))
    is_moving = (uplink.members[point.cluster][:, :, None] == moving).astype(float)
    direct = np.einsum("lk,lka->la", point.priced_power, is_moving)  # ∂I at fixed λ
    response = np.linalg.solve(point.jacobian(), point.sum_by_ue(direct) / point.uplink[:, None])

    clusters, cluster = np.unique(point.cluster, return_inverse=True)
    y = point.channels[clusters]
    inverse = np.eye(len(point.uplink)) - adjoint(y) @ point.filters[clusters]
    w_by_bs = point.w.reshape(*point.priced_power.shape, -1)
    y_by_bs = y.reshape(len(y), *w_by_bs.shape[1:], -1).conj()
    amplitude_by_bs = np.einsum(
        "lki,lkiu->lku", w_by_bs, y_by_bs[cluster] if len(y) > 1 else y_by_bs
    )
    # Y^H J has two parts: from the prices themselves, and from the change that they cause in λ.
    through_uplink = point.amplitude[:, None, :] * response.T  # (link, moving, UE)
    difference = is_moving.swapaxes(1, 2) @ amplitude_by_bs - through_uplink
    solved = per_cluster(difference, inverse.conj(), cluster)
    own = solved[links, :, point.ue]  # (link, moving): the entry of the link's own UE
    own_gain = 1 - inverse[cluster, point.ue, point.ue].real
    weight, interference = here.multiplier, np.abs(point.amplitude) ** 2
    # Σ weight · Re J^H P J. The first three terms are that for the covariance's whole inverse, and
    # the last restricts it to h^H w = 0.
    half = (
        np.diag(weight @ direct)
        + response.T @ ((weight @ interference)[:, None] * response)
        - np.tensordot(weight[:, None, None] * difference.conj(), solved, ([0, 2], [0, 2])).real
        - ((weight / own_gain * own.conj().T) @ own).real
    )
    scale = np.sqrt(np.where(weight @ direct > 0, weight @ direct, 1.0))
    values, vectors = np.linalg.eigh(half / np.outer(scale, scale))  # rounding leaves some below 0
    curvature = 2 * (vectors * values.clip(0)) @ vectors.T * np.outer(scale, scale)
    if soft_min:  # its own curvature: the variance of the change of log I among a UE's links
        link_response = (direct + interference @ response) / point.link_required[:, None]
        spread = link_response - response[point.ue]
        curvature += (soft_min.sharpness + 1) * (weight * point.link_required * spread.T) @ spread
    return curvature, np.asarray(response)


def _bounded_step(matrix: Reals, slope: Reals, lowest: Reals) -> Reals:
    """Return a step towards matrix⁻¹ slope, in which no entry falls below its `lowest`.

    An entry that reaches its floor stays there, and the rest go on.
    """
    step, scale = np.zeros(len(slope)), np.sqrt(np.diag(matrix))
    free: Bools = np.ones(len(slope), np.bool_)
    while free.any():
        scaled = (matrix / np.outer(scale, scale))[np.ix_(free, free)]
        move = np.zeros(len(slope))
        move[free] = np.linalg.solve(scaled, ((slope - matrix @ step) / scale)[free]) / scale[free]
        room = np.where(move < 0, (lowest - step) / move, np.inf)  # the share of `move` that fits
        if room.min() >= 1:
            return step + move
        step += room.min() * move
        stopped = room == room.min()
        step[stopped], free[stopped] = lowest[stopped], False
    return step
