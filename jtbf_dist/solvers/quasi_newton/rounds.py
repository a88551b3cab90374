"""The outer loop of the L-BFGS search for the least power that meets the SINR targets and caps.

A *round* is a few L-BFGS steps. Between rounds the problem is changed, in three stages:

1. The targets. If the start cannot meet them, they are multiplied by a θ < 1 (`target_factor`) that
   it can meet, and θ is raised to 1 as the directions improve. This is continuation. The worst
   case has `shortfall.py` in its place.
2. The least power. Bernstein's bound and the worst case have kinks, which are smoothed less and
   less (`sharpness`). Under non-coherent combining, BSs may also begin to serve other UEs.
3. The caps, by the method of multipliers. The cost charges for a BS's power at the *price*
   max(1, power / threshold)^exponent, and the thresholds move until every cap holds.
"""

import math
from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.common_target import new_common_target
from jtbf_dist.solvers.numerics.jit import allocating_kernel, entry, inlined_kernel, kernel
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.quasi_newton.cost import evaluate, fit_powers
from jtbf_dist.solvers.quasi_newton.links import change_links
from jtbf_dist.solvers.quasi_newton.max_min import raise_common_target
from jtbf_dist.solvers.quasi_newton.quantiles import EXACT
from jtbf_dist.solvers.quasi_newton.state import (
    ProblemArrays,
    SearchState,
    Shortfalls,
    Streams,
    copy_beams,
    find_streams,
)
from jtbf_dist.solvers.quasi_newton.steps import CAP_MARGIN, run_round

_MAX_ROUNDS = 150
_ROUGH_TOLERANCE = 2e-3  # while the targets are out of reach

# Continuation in θ.
_FIRST_THETA_FACTOR = 0.4  # θ shrinks by this until the start can meet it
_LEAST_THETA = 1e-6
_MAX_COST_GROWTH = 6.0  # the most that one rise of θ may cost
_STRIDE_BACKTRACK = 0.35  # a *stride*, the rise of log θ, shrinks by this if it costs more
_MAX_ROUNDS_AHEAD = 60.0  # the search gives up if θ = 1 is more strides away

FIRST_SHARPNESS = 16.0
_SHARPNESS_GROWTH = 3.0
_LAST_SHARPNESS = 144.0

# The method of multipliers for the caps.
_EVALUATIONS_FOR_CAPS = 0.6  # it starts, at the latest, when this share of the evaluations is left
_FIRST_EXPONENT = 2.0
_LAST_EXPONENT = 32.0
_TARGET_LOAD = 1.0 - 6.0 * CAP_MARGIN  # the power / cap that the prices aim at
_SETTLED_PRICES = 5e-4  # Σ (price − 1) · unused cap, over the power
# The search gives up when the Lagrangian, Σ power + Σ (price − 1) (power − cap), is this many times
# the sum of the caps, or a price is this large.
_HOPELESS_DUAL_VALUE = 3.0
_HOPELESS_PRICE = 1e9


@entry
def minimise(
    batch: ProblemArrays,
    error_row: Ints,
    tolerance: float,
    shortfalls: Shortfalls,
    beams: Complexes,
    uplink: Reals,
    price: Reals,
    progress: np.recarray[Any, Any],
    best_beams: Complexes,
) -> None:
    """Search from `beams` in each realization, which is the first axis of every array.

    Only `batch.error` has other rows: realization r takes `error_row[r]`.

    The last five arguments are written to. `beams`, the constraints' multipliers `uplink` and
    `price` end as the last point. `best_beams` gets the result, which is valid where the
    realization's `progress.best_cost` is finite.

    If `progress.shortfall_exponent` is set, this instead takes one round on the cost of
    `shortfalls`, for one realization.
    """
    count, bss, ues, _ = beams.shape
    power, price_threshold, gains = np.empty(bss), np.empty(bss), np.empty((ues, ues))
    power_factor, interference_weight, fading_weight = np.empty(ues), np.empty(ues), np.empty(ues)
    loads = new_common_target(batch.cap, ues)
    scratch = power, price_threshold, gains, power_factor, interference_weight, fading_weight, loads
    for r in range(count):
        problem = _realization(batch, r, error_row[r])
        best = best_beams[r]
        state = SearchState(beams[r], best, uplink[r], price[r], progress[r], shortfalls, *scratch)
        if problem.max_min:
            raise_common_target(problem, state, tolerance)
        elif state.progress.shortfall_exponent > 0.0:
            _lower_shortfalls(problem, state, tolerance)
        else:
            _minimise_power(problem, state, tolerance)
        if state.progress.best_cost < math.inf:
            # The best point's powers are fitted exactly, to the constraint without smoothing.
            at_best = SearchState(
                best, best, uplink[r], price[r], progress[r], shortfalls, *scratch
            )
            final = True
            last_sharpness = state.progress.sharpness
            state.progress.sharpness = math.inf
            if not fit_powers(problem, at_best, find_streams(problem, best), final):
                state.progress.best_cost = math.inf
            state.progress.sharpness = last_sharpness


@inlined_kernel
def _realization(batch: ProblemArrays, r: int, error_row: int) -> ProblemArrays:
    return ProblemArrays(
        error=batch.error[error_row],
        variance=batch.variance[r],
        h=batch.h[r],
        serves=batch.serves[r],
        gamma=batch.gamma[r],
        rho=batch.rho[r],
        cap=batch.cap,
        coherent=batch.coherent,
        constraint=batch.constraint,
        max_min=batch.max_min,
    )


@allocating_kernel
def _lower_shortfalls(problem: ProblemArrays, state: SearchState, tolerance: float) -> None:
    """Change the links and take one round, which leaves `state.shortfalls` at its last point."""
    streams = find_streams(problem, state.beams)
    cost = evaluate(problem, state, streams)
    if cost < math.inf and not problem.coherent:
        change_links(problem, state, streams, cost)
        streams = find_streams(problem, state.beams)
        cost = evaluate(problem, state, streams)
    if cost < math.inf:
        run_round(problem, state, streams, cost, tolerance)


@allocating_kernel
def _minimise_power(problem: ProblemArrays, state: SearchState, tolerance: float) -> None:
    """Run the three stages on one realization, until they settle or the evaluations run out.

    A caller that sets θ to 1 skips the first stage, and must set the sharpness too.
    """
    progress = state.progress
    evaluations_for_caps = _EVALUATIONS_FOR_CAPS * progress.evaluations_left
    if progress.target_factor == 0.0:
        progress.sharpness = _LAST_SHARPNESS if problem.constraint == EXACT else FIRST_SHARPNESS
    fill(state.price_threshold, math.inf)
    saved, stride, cost = np.empty(state.beams.shape, np.complex128), 0.0, math.inf
    for _ in range(_MAX_ROUNDS):
        streams = find_streams(problem, state.beams)
        if progress.target_factor < 1.0:
            cost, stride = _raise_targets(problem, state, streams, cost, stride, saved)
        else:
            cost = evaluate(problem, state, streams)
        if cost == math.inf:
            return
        on_target = progress.target_factor == 1.0
        round_tolerance = tolerance if on_target else _ROUGH_TOLERANCE
        cost, settled = run_round(problem, state, streams, cost, round_tolerance)
        if progress.evaluations_left <= 0.0 or cost == math.inf:
            return
        # `change_links` edits the beams, and says whether a BS has begun to serve another UE.
        joined = not problem.coherent and change_links(problem, state, streams, cost)
        if on_target and _tighten(problem, state, settled and not joined, evaluations_for_caps):
            return


@kernel
def _tighten(
    problem: ProblemArrays, state: SearchState, settled: bool, evaluations_for_caps: float
) -> bool:
    """Sharpen the constraint and move the prices after a round, and return whether to stop."""
    progress = state.progress
    settled &= progress.sharpness >= _LAST_SHARPNESS
    if progress.sharpness < _LAST_SHARPNESS:
        progress.sharpness = min(_SHARPNESS_GROWTH * progress.sharpness, _LAST_SHARPNESS)
    # Caps come into play late, so that those that do not bind change nothing.
    if settled or progress.cap_exponent > 0.0 or progress.evaluations_left < evaluations_for_caps:
        prices_done = _move_prices(problem, state)
        return settled and prices_done
    return False


@kernel
def _raise_targets(
    problem: ProblemArrays,
    state: SearchState,
    streams: Streams,
    cost: float,
    stride: float,
    saved: Complexes,
) -> tuple[float, float]:
    """Raise log θ by up to twice the last `stride`, and return the cost there and the stride taken.

    The cost is infinite when θ = 1 is too many rounds away at this pace. `saved` is scratch.
    """
    progress = state.progress
    met = progress.target_factor  # 0 until some θ has been met
    copy_beams(state.beams, saved)
    theta = min(met * math.exp(2.0 * stride), 1.0) if met > 0.0 else 1.0
    while theta > _LEAST_THETA and progress.evaluations_left > 0.0:
        progress.target_factor = theta
        new_cost = evaluate(problem, state, streams)
        if new_cost < _MAX_COST_GROWTH * cost:
            return new_cost, math.log(theta / met) if met > 0.0 else -math.log(theta)
        copy_beams(saved, state.beams)
        if met == 0.0:
            theta *= _FIRST_THETA_FACTOR
            continue
        theta = met * (theta / met) ** _STRIDE_BACKTRACK
        if _MAX_ROUNDS_AHEAD * math.log(theta / met) < -math.log(met):
            break
    progress.target_factor = met
    if met > 0.0:
        evaluate(problem, state, streams)  # for the multipliers
    return math.inf, 0.0


@kernel
def _move_prices(problem: ProblemArrays, state: SearchState) -> bool:
    """Move each BS's threshold so that the price curve gives its present price just below its cap.

    Returns whether to stop: the prices have settled, or they show that the caps are out of reach.
    """
    total_power = total_cap = unused_value = dual_value = highest_price = 0.0
    within_caps = True
    for b in range(len(problem.cap)):
        power, price, cap = state.power[b], state.price[b], problem.cap[b]
        within_caps &= power <= (1.0 - CAP_MARGIN) * cap
        total_power += power
        total_cap += cap
        highest_price = max(highest_price, price)
        dual_value += power
        if price > 1.0:
            dual_value += (price - 1.0) * (power - cap)
            unused_value += (price - 1.0) * max(_TARGET_LOAD * cap - power, 0.0)
    if within_caps and unused_value <= _SETTLED_PRICES * total_power:
        return True
    old_exponent = state.progress.cap_exponent
    exponent = min(max(2.0 * old_exponent, _FIRST_EXPONENT), _LAST_EXPONENT)
    state.progress.cap_exponent = exponent
    for b in range(len(problem.cap)):
        target_power = _TARGET_LOAD * problem.cap[b]
        state.price_threshold[b] = target_power * state.price[b] ** (-1.0 / exponent)
    hopeless = dual_value > _HOPELESS_DUAL_VALUE * total_cap or highest_price > _HOPELESS_PRICE
    return old_exponent > _FIRST_EXPONENT and hopeless
