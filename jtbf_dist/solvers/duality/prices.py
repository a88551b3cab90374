"""NR-JTBF for any clusters and caps, by Newton's method on a price for each BS's power.

With price = 1 + μ, g(μ) = Σλ − Σ μ · cap is concave, has the gradient power − cap, and bounds the
optimum from below. Where a UE's links tie, g has a kink. The method of multipliers smooths it: each
round maximises g for a `Sharing`, then takes the links' shares as the next weights.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.duality.uplink import (
    UNBOUNDED,
    Needs,
    Sharing,
    Uplink,
    adjoint,
    per_cluster,
    solve_positive,
)
from jtbf_dist.solvers.transmitters import TARGET_MARGIN
from jtbf_dist.status import Status

_GAP = 1e-7
_CAP_MARGIN = 2e-8  # loads aim this far below their caps, and further if rounding hides that
_MARGIN_GROWTH = 10.0
_FULL_LOAD = 1.0 - 1e-12
_MAX_ROUNDS = 30
_MAX_SWEEPS = 4000
_STEPS_PER_ROUND = 40
_FIRST_SHARPNESS = 8.0
_SHARPNESS_GROWTH = 4.0
_MOST_SHARPNESS = 1e5  # it magnifies the rounding of the loads
_LEAST_WEIGHT = 1e-13  # from which a link can come back
_ROUGH_LOAD = 0.1  # over the sharpness squared: the loads' error that ends an early round
# The trust radius bounds a price's relative change where g is flat.
_RADIUS_GROWTH = 4.0
_LARGEST_RADIUS = 1e3
_BACKTRACK = 0.3
_MAX_BACKTRACKS = 14
_LEAST_CURVATURE = 1e-10  # of a BS's priced power


class _Priced(NamedTuple):
    beams: Complexes | None  # (BS, UE, coordinate), within the caps
    bound: float  # infinite if the problem is infeasible


class _Dual(NamedTuple):
    """g and its gradient at some prices."""

    at: Needs
    value: float
    excess: Reals  # (BS,): power − cap, and 0 where there is no cap
    multiplier: Reals  # (link,): of λ ≤ I


def least_power(problem: Problem) -> Solution:
    """Not yet verified."""
    solution, (_, _, ues, antennas) = Solution.blank(problem), problem.h.shape
    for r, h in enumerate(problem.h):
        basis = np.linalg.qr(h.swapaxes(1, 2))[0] if antennas > ues else np.eye(antennas)[None]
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


def _solve(uplink: Uplink, cap: Reals) -> _Priced:
    """The best beams and the best bound met on the way."""
    free = np.ones(len(cap))
    alone = uplink.alone(free)
    if not np.isfinite(alone).all():
        return _Priced(None, math.inf)
    # No beams within the caps spend more than their sum.
    limit = min(cap[np.unique(uplink.members)].sum(), UNBOUNDED * alone.sum())
    at = uplink.settle(alone, free, None)
    beams = uplink.beams(at)
    bound = (uplink.proved_by_some if beams is None else uplink.proved)(at.uplink, free)
    if bound > limit:
        return _Priced(None, math.inf)
    if beams is None or _within(beams, cap):
        return _Priced(beams, bound)
    return _by_rounds(uplink, at, cap, bound, limit)


def _by_rounds(uplink: Uplink, at: Needs, cap: Reals, bound: float, limit: float) -> _Priced:
    shared = bool(uplink.links.sum(axis=0).max() > 1)
    sharing = Sharing(np.zeros(uplink.links.shape), _FIRST_SHARPNESS) if shared else None
    best, least, margin = None, math.inf, _CAP_MARGIN
    for _ in range(_MAX_ROUNDS):
        rough = _ROUGH_LOAD / sharing.sharpness**2 if sharing else 0.0
        tolerance = max(rough, 0.1 * margin)
        at, error = _maximise(uplink, at, sharing, cap * (1 - margin), tolerance, 2 * limit)
        charge = _charge(at.price, cap)
        exact = uplink.settle(at.uplink, at.price, None) if sharing else at
        if exact.uplink.sum() - charge > bound:
            bound = max(bound, uplink.proved(exact.uplink, at.price) - charge)
        if bound > limit and best is None:
            return _Priced(None, math.inf)
        beams = uplink.beams(at)
        if beams is not None and _within(beams, cap) and link_power(beams).sum() < least:
            best, least = beams, link_power(beams).sum()
        if least - bound <= _GAP * bound + 2 * margin * charge or uplink.sweeps > _MAX_SWEEPS:
            break
        if rough < margin < error:
            margin = min(_MARGIN_GROWTH * margin, 2 * error, math.sqrt(_CAP_MARGIN))
        if sharing:
            weight = np.full(uplink.links.shape, _LEAST_WEIGHT)
            weight[at.cluster, at.ue] += at.share
            sharpness = min(_SHARPNESS_GROWTH * sharing.sharpness, _MOST_SHARPNESS)
            sharing = Sharing(np.log(weight), sharpness)
    return _Priced(best, bound)


def _within(beams: Complexes, cap: Reals) -> bool:
    return bool((link_power(beams).sum(axis=1) <= _FULL_LOAD * cap).all())


def _charge(price: Reals, cap: Reals) -> float:
    return float((price - 1)[price > 1] @ cap[price > 1])


def _maximise(
    uplink: Uplink, at: Needs, sharing: Sharing | None, cap: Reals, tolerance: float, limit: float
) -> tuple[Needs, float]:
    """Projected Newton steps on g. Returns the last point, and its loads' largest error."""
    here = _evaluate(uplink, at.uplink, at.price, sharing, cap, 0.0)
    radius, error = 1 / sharing.sharpness if sharing else 1.0, math.inf
    if here is None:
        return at, error
    for _ in range(_STEPS_PER_ROUND):
        price = here.at.price
        moving = np.flatnonzero((price > 1) | (here.excess > 0))
        error = np.abs(here.excess / cap)[moving].max(initial=0)
        if error < tolerance or here.value > limit or uplink.sweeps > _MAX_SWEEPS:
            break
        curvature, response = _curvature(uplink, here, sharing, moving)
        slope = (here.excess * price)[moving]
        damping = np.abs(slope) / radius + _LEAST_CURVATURE * (price * cap)[moving]
        step = _bounded_step(curvature + np.diag(damping), slope, 1 / price[moving] - 1)
        for tries in range(_MAX_BACKTRACKS):
            trial = price.copy()
            trial[moving] = np.where(step > 1 / price[moving] - 1, price[moving] * (1 + step), 1.0)
            guess = here.at.uplink * (1 + response @ step).clip(1e-3)
            there = _evaluate(uplink, guess, trial, sharing, cap, min(error, 1.0))
            # Near the top the values differ by less than their rounding, but the slopes do not.
            if there and (
                there.value > here.value + 0.1 * slope @ step
                or (there.excess * price)[moving] @ step > -0.5 * slope @ step
            ):
                here = there
                radius = np.abs(step).max() if tries else _RADIUS_GROWTH * radius
                radius = min(radius, _LARGEST_RADIUS)
                break
            step = _BACKTRACK * step
        else:
            break
    return here.at, error


def _evaluate(
    uplink: Uplink, guess: Reals, price: Reals, sharing: Sharing | None, cap: Reals, error: float
) -> _Dual | None:
    """The loads need only be as exact as the next step can use, given their present `error`."""
    tolerance = max(1e-3 * error**2, 1e-10) / (sharing.sharpness if sharing else 1.0)
    at = uplink.settle(guess, price, sharing, tolerance)
    level = solve_positive(at.coupling().T, at.uplink)
    if level is None:
        return None
    multiplier = (level / at.uplink)[at.ue] * at.slope()
    bs = uplink.members[at.cluster].ravel()
    priced_power = np.bincount(bs, (multiplier[:, None] * at.noise).ravel(), len(cap))
    excess = np.where(np.isfinite(cap), priced_power / price - cap, 0.0)
    return _Dual(at, priced_power.sum() - _charge(price, cap), excess, multiplier)


def _curvature(
    uplink: Uplink, here: _Dual, sharing: Sharing | None, moving: Ints
) -> tuple[Reals, Reals]:
    """−∇²g and ∂ log λ, both in the relative changes of the `moving` prices.

    A link's −∇²I is 2 Re J^H P J, where J holds the changes of its matrix applied to w, and P is
    that matrix's inverse on h^H w = 0. With K = (I + Y^H Y)⁻¹, both reduce to the UEs' space.
    """
    at, links = here.at, np.arange(len(here.at.ue))
    is_moving = (uplink.members[at.cluster][:, :, None] == moving).astype(float)
    direct = np.einsum("lk,lka->la", at.noise, is_moving)
    response = np.linalg.solve(at.coupling(), at.by_ue(direct) / at.uplink[:, None])

    clusters, cluster = np.unique(at.cluster, return_inverse=True)
    y = at.channels[clusters]
    inverse = np.eye(len(at.uplink)) - adjoint(y) @ at.filters[clusters]
    blocks = at.w.reshape(*at.noise.shape, -1)
    y_blocks = y.reshape(len(y), *blocks.shape[1:], -1).conj()
    by_bs = np.einsum("lki,lkiu->lku", blocks, y_blocks[cluster] if len(y) > 1 else y_blocks)
    through_uplink = at.amplitude[:, None, :] * response.T  # (link, moving, UE)
    difference = is_moving.swapaxes(1, 2) @ by_bs - through_uplink
    solved = per_cluster(difference, inverse.conj(), cluster)
    own = solved[links, :, at.ue]
    own_gain = 1 - inverse[cluster, at.ue, at.ue].real
    weight = here.multiplier
    half = (
        np.diag(weight @ direct)
        + response.T @ ((weight @ np.abs(at.amplitude) ** 2)[:, None] * response)
        - np.tensordot(weight[:, None, None] * difference.conj(), solved, ([0, 2], [0, 2])).real
        - ((weight / own_gain * own.conj().T) @ own).real
    )
    scale = np.sqrt(np.where(weight @ direct > 0, weight @ direct, 1.0))
    values, vectors = np.linalg.eigh(half / np.outer(scale, scale))  # rounding leaves some below 0
    curvature = 2 * (vectors * values.clip(0)) @ vectors.T * np.outer(scale, scale)
    if sharing:
        change = (direct + np.abs(at.amplitude) ** 2 @ response) / at.need[:, None]
        spread = change - response[at.ue]
        curvature += (sharing.sharpness + 1) * (weight * at.need * spread.T) @ spread
    return curvature, np.asarray(response)


def _bounded_step(matrix: Reals, slope: Reals, lowest: Reals) -> Reals:
    """Towards matrix⁻¹ slope. A price that reaches its floor stays there, and the rest go on."""
    step, scale = np.zeros(len(slope)), np.sqrt(np.diag(matrix))
    free: Bools = np.ones(len(slope), np.bool_)
    while free.any():
        scaled = (matrix / np.outer(scale, scale))[np.ix_(free, free)]
        move = np.zeros(len(slope))
        move[free] = np.linalg.solve(scaled, ((slope - matrix @ step) / scale)[free]) / scale[free]
        room = np.where(move < 0, (lowest - step) / move, np.inf)
        if room.min() >= 1:
            return step + move
        step += room.min() * move
        stopped = room == room.min()
        step[stopped], free[stopped] = lowest[stopped], False
    return step
