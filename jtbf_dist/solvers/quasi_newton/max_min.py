"""The highest target that all UEs can meet within the caps, by the same L-BFGS.

Power control raises θ until a smooth norm of the loads is 1, and the cost is 1/θ. After each round
the method of multipliers moves the norm's weights, so that it comes to equal the largest load.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.linear import assign, fill
from jtbf_dist.solvers.quasi_newton.cost import evaluate
from jtbf_dist.solvers.quasi_newton.links import change_links
from jtbf_dist.solvers.quasi_newton.state import (
    EVALUATIONS,
    EXPONENT,
    FRACTION,
    Descent,
    Goal,
    copy_beams,
    find_streams,
)
from jtbf_dist.solvers.quasi_newton.steps import run_round

_MAX_ROUNDS = 60
_FIRST_EXPONENT = 2.0
_LAST_EXPONENT = 32.0
_LEAST_WEIGHT = 1e-4  # of an equal share, from which a BS's weight can come back
# Shares of the cost.
_SETTLED_WEIGHTS = 5e-4  # what unused caps may be worth at the end
_FIRST_TOLERANCE = 3e-3
_TOLERANCE_PER_UNUSED = 0.05  # rounds need only be as exact as the weights


@inner
def raise_common_target(
    goal: Goal, state: Descent, tolerance: float, best: Complexes, least: Reals
) -> None:
    """`best` gets the best beams, and `least` about their 1/θ when no cap is exceeded."""
    scalars, loads = state.scalars, state.loads
    scalars[FRACTION], scalars[EXPONENT] = 1.0, _FIRST_EXPONENT
    fill(loads.weight, 1.0 / len(loads.weight))
    aim, next_weight = _FIRST_TOLERANCE, np.empty(len(loads.weight))
    for _ in range(_MAX_ROUNDS):
        streams = find_streams(goal, state.beams)
        cost = evaluate(goal, state, streams)
        if cost == math.inf:
            return
        _keep_if_best(state, cost, best, least)
        cost, settled = run_round(goal, state, streams, cost, aim, best, least)
        if cost == math.inf:
            return
        unused = _keep_if_best(state, cost, best, least)
        if scalars[EVALUATIONS] <= 0.0:
            return
        _reweigh(state, next_weight)
        joined = not goal.coherent and change_links(goal, state, streams, cost)
        if settled and not joined and unused < _SETTLED_WEIGHTS and aim == tolerance:
            return
        aim = min(max(_TOLERANCE_PER_UNUSED * unused, tolerance), aim)
        assign(loads.weight, next_weight)
        scalars[EXPONENT] = min(2.0 * scalars[EXPONENT], _LAST_EXPONENT)


@leaf
def _keep_if_best(state: Descent, cost: float, best: Complexes, least: Reals) -> float:
    """Returns the share of the cost that caps left unused are worth."""
    loads, busiest, spent, allowed = state.loads, 0.0, 0.0, 0.0
    for b in range(len(loads.cap)):
        busiest = max(busiest, loads.load[b])
        spent += state.price[b] * loads.cap[b] * loads.load[b]
        allowed += state.price[b] * loads.cap[b]
    # Less power is more noise, in which the cost is concave.
    within_caps = cost + (busiest - 1.0) * spent
    if within_caps < least[0]:
        least[0] = within_caps
        copy_beams(state.beams, best)
    return (allowed * busiest - spent) / cost


@leaf
def _reweigh(state: Descent, weight: Reals) -> None:
    """The weights with which the present prices would be paid at the caps."""
    loads, total = state.loads, 0.0
    for b in range(len(weight)):
        weight[b] = loads.weight[b] * loads.load[b] ** state.scalars[EXPONENT]
        weight[b] += _LEAST_WEIGHT / len(weight)
        total += weight[b]
    for b in range(len(weight)):
        weight[b] /= total
