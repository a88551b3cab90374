"""From any start to a local optimum: first the targets, then the least power, then the caps."""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.common_target import new_balance
from jtbf_dist.solvers.numerics.jit import entry, inner, leaf
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.quasi_newton.cost import evaluate, fit_powers
from jtbf_dist.solvers.quasi_newton.links import change_links
from jtbf_dist.solvers.quasi_newton.max_min import raise_common_target
from jtbf_dist.solvers.quasi_newton.state import (
    EVALUATIONS,
    EXPONENT,
    FRACTION,
    SHARPNESS,
    Descent,
    Goal,
    Streams,
    copy_beams,
    find_streams,
)
from jtbf_dist.solvers.quasi_newton.steps import CAP_MARGIN, run_round

_MAX_ROUNDS = 150
_ROUGH_TOLERANCE = 2e-3  # while the targets are out of reach

# Continuation in θ.
_FIRST_RETREAT = 0.4
_LEAST_FRACTION = 1e-6
_POWER_GROWTH = 6.0  # the most that one rise of θ may cost
_SHORTER_STRIDE = 0.35
_MAX_ROUNDS_AHEAD = 60.0

_FIRST_SHARPNESS = 16.0
_SHARPNESS_GROWTH = 3.0
_LAST_SHARPNESS = 144.0

# The method of multipliers for the caps.
_BUDGET_FOR_CAPS = 0.6
_FIRST_EXPONENT = 2.0
_LAST_EXPONENT = 32.0
_CAP_AIM = 1.0 - 6.0 * CAP_MARGIN
_SETTLED_PRICES = 5e-4  # Σ (price − 1) · unused cap, over the power
_HOPELESS = 3.0  # the dual's value over the sum of the caps
_LARGEST_PRICE = 1e9


@entry
def minimise(
    batch: Goal,
    tolerance: float,
    beams: Complexes,
    uplink: Reals,
    price: Reals,
    scalars: Reals,
    best: Complexes,
    least: Reals,
) -> None:
    """Start from `beams` and the work in `scalars`. Both end as the last point, like λ and price.

    `best` gets the best beams, and `least` their power, which is infinite if none were found.
    """
    count, bss, ues, _ = beams.shape
    per_bs, per_ue, gains = np.empty((2, bss)), np.empty((2, ues)), np.empty((ues, ues))
    rest = per_bs[0], per_bs[1], gains, per_ue[0], per_ue[1], new_balance(batch.cap, ues)
    for r in range(count):
        h, variance, serves, gamma, rho, cap, coherent, exact, max_min = batch
        goal = Goal(h[r], variance[r], serves[r], gamma[r], rho[r], cap, coherent, exact, max_min)
        state = Descent(beams[r], uplink[r], price[r], scalars[r], *rest)
        least[r] = math.inf
        if max_min:
            raise_common_target(goal, state, tolerance, best[r], least[r : r + 1])
        else:
            _descend(goal, state, tolerance, best[r], least[r : r + 1])
        if least[r] < math.inf:
            # The last point's multipliers are kept, and the best one's powers are made exact.
            sharpness, scalars[r, SHARPNESS] = scalars[r, SHARPNESS], math.inf
            state = Descent(best[r], uplink[r], price[r], scalars[r], *rest)
            if not fit_powers(goal, state, find_streams(goal, best[r]), True):
                least[r] = math.inf
            scalars[r, SHARPNESS] = sharpness


@inner
def _descend(goal: Goal, state: Descent, tolerance: float, best: Complexes, least: Reals) -> None:
    scalars, budget = state.scalars, state.scalars[EVALUATIONS]
    scalars[FRACTION], scalars[EXPONENT] = 0.0, 0.0
    scalars[SHARPNESS] = _LAST_SHARPNESS if goal.exact else _FIRST_SHARPNESS
    fill(state.knee, math.inf)
    saved, stride, cost = np.empty(best.shape, np.complex128), 0.0, math.inf
    for _ in range(_MAX_ROUNDS):
        streams = find_streams(goal, state.beams)
        if scalars[FRACTION] < 1.0:
            cost, stride = _raise_targets(goal, state, streams, cost, stride, saved)
        else:
            cost = evaluate(goal, state, streams)
        if cost == math.inf:
            return
        reached = scalars[FRACTION] == 1.0
        aim = tolerance if reached else _ROUGH_TOLERANCE
        cost, settled = run_round(goal, state, streams, cost, aim, best, least)
        if scalars[EVALUATIONS] <= 0.0 or cost == math.inf:
            return
        joined = not goal.coherent and change_links(goal, state, streams, cost)
        if not reached:
            continue
        settled &= not joined and scalars[SHARPNESS] >= _LAST_SHARPNESS
        scalars[SHARPNESS] = min(_SHARPNESS_GROWTH * scalars[SHARPNESS], _LAST_SHARPNESS)
        # Caps come into play late, so that those that do not bind change nothing.
        if settled or scalars[EXPONENT] > 0.0 or scalars[EVALUATIONS] < _BUDGET_FOR_CAPS * budget:
            done = _move_prices(goal, state)
            if settled and done:
                return


@leaf
def _raise_targets(
    goal: Goal, state: Descent, streams: Streams, cost: float, stride: float, saved: Complexes
) -> tuple[float, float]:
    """Raise log θ by up to twice the last stride. Returns the cost there, and the stride taken.

    The cost is infinite when θ = 1 is too many rounds away at this pace.
    """
    met = state.scalars[FRACTION]
    copy_beams(state.beams, saved)
    fraction = min(met * math.exp(2.0 * stride), 1.0) if met > 0.0 else 1.0
    while fraction > _LEAST_FRACTION and state.scalars[EVALUATIONS] > 0.0:
        state.scalars[FRACTION] = fraction
        raised = evaluate(goal, state, streams)
        if raised < _POWER_GROWTH * cost:
            return raised, math.log(fraction / met) if met > 0.0 else -math.log(fraction)
        copy_beams(saved, state.beams)
        if met == 0.0:
            fraction *= _FIRST_RETREAT
            continue
        fraction = met * (fraction / met) ** _SHORTER_STRIDE
        if _MAX_ROUNDS_AHEAD * math.log(fraction / met) < -math.log(met):
            break
    state.scalars[FRACTION] = met
    if met > 0.0:
        evaluate(goal, state, streams)  # for the multipliers
    return math.inf, 0.0


@leaf
def _move_prices(goal: Goal, state: Descent) -> bool:
    """Move each knee so that the present price would be paid at the cap.

    Returns whether the prices have settled, or show that the caps are out of reach.
    """
    total = unused = value = caps = highest = 0.0
    within = True
    for b in range(len(goal.cap)):
        power, price, cap = state.power[b], state.price[b], goal.cap[b]
        within &= power <= (1.0 - CAP_MARGIN) * cap
        total, caps, highest = total + power, caps + cap, max(highest, price)
        value += power + ((price - 1.0) * (power - cap) if price > 1.0 else 0.0)
        unused += (price - 1.0) * max(_CAP_AIM * cap - power, 0.0) if price > 1.0 else 0.0
    if within and unused <= _SETTLED_PRICES * total:
        return True
    before = state.scalars[EXPONENT]
    exponent = min(max(2.0 * before, _FIRST_EXPONENT), _LAST_EXPONENT)
    state.scalars[EXPONENT] = exponent
    for b in range(len(goal.cap)):
        state.knee[b] = _CAP_AIM * goal.cap[b] * state.price[b] ** (-1.0 / exponent)
    return before > _FIRST_EXPONENT and (value > _HOPELESS * caps or highest > _LARGEST_PRICE)
