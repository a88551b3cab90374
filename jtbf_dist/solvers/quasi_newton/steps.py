"""Takes one round of L-BFGS steps on the non-zero beams, or *streams*, for a fixed cost function.

This is the two-loop recursion with a backtracking line search. The complex beams are treated as
one real vector, and `preconditioner` gives the first guess of the inverse Hessian. The gradient is
∂cost/∂w̄, so a move d changes the cost by 2 gradient · d.

`evaluate` does more than return the cost: it rescales `state.beams` to meet the SINR targets, which
is *power control*, and fills `streams.gradient`.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import scale
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import add_multiple, assign, real_dot
from jtbf_dist.solvers.quasi_newton.cost import evaluate
from jtbf_dist.solvers.quasi_newton.preconditioner import (
    Preconditioner,
    new_preconditioner,
    precondition,
)
from jtbf_dist.solvers.quasi_newton.quantiles import WORST_CASE
from jtbf_dist.solvers.quasi_newton.state import (
    ProblemArrays,
    SearchState,
    Streams,
    copy_beams,
    read_beams,
    write_beams,
)

CAP_MARGIN = 2e-4  # the share of each cap that is left free for the final power control
_SUFFICIENT_DECREASE = 0.05  # Armijo's constant
_MAX_BACKTRACKS = 8
_LEAST_BACKTRACK_FACTOR, _LARGEST_BACKTRACK_FACTOR = 0.1, 0.5
_LARGEST_DECREASE = 0.5  # of the cost: a step that predicts more is cut before it is tried


@allocating_kernel
def run_round(
    problem: ProblemArrays, state: SearchState, streams: Streams, cost: float, tolerance: float
) -> tuple[float, bool]:
    """Move `state.beams` downhill, from a point that was just evaluated at `cost`.

    Returns the new cost, and whether the search has stopped: because the next step would save less
    than the share `tolerance`, or no step helps, or no evaluations are left.
    """
    steps = int(state.progress.steps_per_round)
    preconditioner = new_preconditioner(problem, state, streams)
    count, most_bss, antennas = streams.gradient.shape
    size = most_bss * antennas
    # Four vectors over the streams, each also viewed as a flat real one.
    vectors = np.empty((4, count, most_bss, antennas), np.complex128)
    flat = vectors.reshape((4, count * size)).view(np.float64)
    point, gradient, step, trial = flat[0], flat[1], flat[2], flat[3]
    complex_point, complex_gradient, complex_trial = vectors[0], vectors[1], vectors[3]
    step_by_stream = vectors[2].reshape((count, size))
    # The history: each step's move s, the gradient's change y, and s · y.
    moves = np.empty((steps, len(point)))
    changes = np.empty((steps, len(point)))
    curvature, alpha = np.empty(steps), np.empty(steps)
    read_beams(streams, state.beams, complex_point)
    copy_beams(streams.gradient, complex_gradient)
    stored = 0
    for _ in range(steps):
        _keep_if_best(problem, state)

        # The two-loop recursion. The step is taken with a minus sign.
        assign(step, gradient)
        for n in range(stored - 1, -1, -1):
            alpha[n] = real_dot(moves[n], step) / curvature[n]
            add_multiple(step, -alpha[n], changes[n])
        _precondition_all(preconditioner, state.progress.step_scale, step_by_stream)
        for n in range(stored):
            add_multiple(step, alpha[n] - real_dot(changes[n], step) / curvature[n], moves[n])
        predicted = real_dot(gradient, step)  # what a full step saves in the quadratic model
        if not predicted > tolerance * cost or state.progress.evaluations_left <= 0.0:
            return cost, True

        # Backtrack to the minimum of a parabola through the cost, its slope and the trial.
        length, found = min(1.0, _LARGEST_DECREASE * cost / predicted), False
        for _tries in range(_MAX_BACKTRACKS):
            assign(trial, point)
            add_multiple(trial, -length, step)
            write_beams(streams, complex_trial, state.beams)
            rise = evaluate(problem, state, streams) - cost
            found = rise < -2.0 * _SUFFICIENT_DECREASE * length * predicted
            if found:
                cost += rise
                break
            factor = length * predicted / (rise + 2.0 * length * predicted)
            length *= min(max(factor, _LEAST_BACKTRACK_FACTOR), _LARGEST_BACKTRACK_FACTOR)
        if not found:
            write_beams(streams, complex_point, state.beams)
            return evaluate(problem, state, streams), True

        # Power control has rescaled the trial, so the new point is read back.
        read_beams(streams, state.beams, complex_trial)
        _advance(point, trial, moves[stored])
        copy_beams(streams.gradient, complex_trial)  # `trial` is reused, to view this as real
        _advance(gradient, trial, changes[stored])
        curvature[stored] = real_dot(moves[stored], changes[stored])
        if problem.constraint == WORST_CASE and curvature[stored] > 0.0:
            # The curvature grows with the sharpness, so M⁻¹ is scaled by s · y / (y · M⁻¹ y).
            assign(step, changes[stored])
            _precondition_all(preconditioner, 1.0, step_by_stream)
            state.progress.step_scale = curvature[stored] / real_dot(changes[stored], step)
        stored += 1 if curvature[stored] > 0.0 else 0  # BFGS can use a pair only if s · y > 0
    _keep_if_best(problem, state)
    return cost, False


@kernel
def _precondition_all(preconditioner: Preconditioner, factor: float, x: Complexes) -> None:
    """Replace x (stream, coordinate) by factor · M⁻¹ x."""
    for j in range(len(x)):
        precondition(preconditioner, j, x[j])
        scale(x[j], factor)


@kernel
def _advance(old: Reals, new: Reals, difference: Reals) -> None:
    """Write new − old into `difference`, and then `new` into `old`."""
    for i in range(len(old)):
        old[i], difference[i] = new[i], new[i] - old[i]


@kernel
def _keep_if_best(problem: ProblemArrays, state: SearchState) -> None:
    """Remember the latest point if it meets the targets and caps with the least power so far."""
    meets_targets = state.progress.target_factor == 1.0 and state.progress.shortfall_exponent == 0.0
    if problem.max_min or not meets_targets:  # the max-min loop keeps its own best point
        return
    total = 0.0
    for b in range(len(problem.cap)):
        total += state.power[b] if state.power[b] <= (1 - CAP_MARGIN) * problem.cap[b] else math.inf
    if total < state.progress.best_cost:
        state.progress.best_cost = total
        copy_beams(state.beams, state.best_beams)
