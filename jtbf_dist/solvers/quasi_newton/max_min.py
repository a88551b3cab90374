"""The outer loop of the L-BFGS search for the highest target that all UEs can meet within the caps.

A BS's *load* is its power over its cap. Each evaluation scales the UEs' powers to raise θ, the
common factor on all SINR targets, until

    (Σ_b weight_b · load_b^q)^(1/q) = 1,        q = `progress.cap_exponent`

The cost is 1/θ, and a BS's *price* is the cost that one more unit of its cap would save. After
each round of steps the method of multipliers moves the weights, and q doubles, so that this smooth
norm comes to equal the largest load.
"""

import math

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import assign, fill
from jtbf_dist.solvers.quasi_newton.cost import evaluate
from jtbf_dist.solvers.quasi_newton.links import change_links
from jtbf_dist.solvers.quasi_newton.state import (
    ProblemArrays,
    SearchState,
    copy_beams,
    find_streams,
)
from jtbf_dist.solvers.quasi_newton.steps import run_round

_MAX_ROUNDS = 60
_FIRST_EXPONENT = 2.0
_LAST_EXPONENT = 32.0
_LEAST_WEIGHT = 1e-4  # of an equal share, from which a BS's weight can come back
# Shares of the cost.
_SETTLED_WEIGHTS = 5e-4  # what the power left unused below the caps may be worth at the end
_FIRST_TOLERANCE = 3e-3  # a round ends when a step would save less
_TOLERANCE_PER_UNUSED = 0.05  # rounds need only be as exact as the weights


@allocating_kernel
def raise_common_target(problem: ProblemArrays, state: SearchState, tolerance: float) -> None:
    """Search one realization, and leave the result in `state.best_beams`."""
    progress, loads = state.progress, state.loads
    progress.target_factor = 1.0
    progress.cap_exponent = max(progress.cap_exponent, _FIRST_EXPONENT)
    fill(loads.weight, 1.0 / len(loads.weight))
    round_tolerance, next_weight = _FIRST_TOLERANCE, np.empty(len(loads.weight))
    for _ in range(_MAX_ROUNDS):
        streams = find_streams(problem, state.beams)
        cost = evaluate(problem, state, streams)
        if cost == math.inf:
            return
        _keep_if_best(state, cost)
        cost, settled = run_round(problem, state, streams, cost, round_tolerance)
        if cost == math.inf:
            return
        unused = _keep_if_best(state, cost)
        if progress.evaluations_left <= 0.0:
            return
        _fill_next_weights(state, next_weight)
        # `change_links` edits the beams, and says whether a BS has begun to serve another UE.
        joined = not problem.coherent and change_links(problem, state, streams, cost)
        if settled and not joined and unused < _SETTLED_WEIGHTS and round_tolerance == tolerance:
            return
        round_tolerance = min(max(_TOLERANCE_PER_UNUSED * unused, tolerance), round_tolerance)
        assign(loads.weight, next_weight)
        progress.cap_exponent = min(2.0 * progress.cap_exponent, _LAST_EXPONENT)


@kernel
def _keep_if_best(state: SearchState, cost: float) -> float:
    """Remember the latest point if it would be the best once scaled down to keep every cap.

    Returns Σ price · cap · (largest load − load) / cost: the share of the cost that would be saved
    if every BS were as loaded as the busiest. It is 0 when the weights are right.
    """
    loads = state.loads
    largest_load = priced_power = priced_caps = 0.0
    for b in range(len(loads.cap)):
        largest_load = max(largest_load, loads.load[b])
        priced_power += state.price[b] * loads.cap[b] * loads.load[b]
        priced_caps += state.price[b] * loads.cap[b]
    # Dividing all powers by the largest load is like multiplying the noise by it. The cost is
    # concave in the noise, with the slope `priced_power`, so this tangent bounds it from above.
    cost_within_caps = cost + (largest_load - 1.0) * priced_power
    if cost_within_caps < state.progress.best_cost:
        state.progress.best_cost = cost_within_caps
        copy_beams(state.beams, state.best_beams)
    return (priced_caps * largest_load - priced_power) / cost


@kernel
def _fill_next_weights(state: SearchState, weight: Reals) -> None:
    """Fill `weight` with the multipliers' update, weight · load^q, normalised to sum to 1."""
    loads, total = state.loads, 0.0
    for b in range(len(weight)):
        weight[b] = loads.weight[b] * loads.load[b] ** state.progress.cap_exponent
        weight[b] += _LEAST_WEIGHT / len(weight)
        total += weight[b]
    for b in range(len(weight)):
        weight[b] /= total
