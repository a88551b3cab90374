"""One round of L-BFGS steps, with fixed streams, targets and knees."""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.linear import add_multiple, assign, real_dot
from jtbf_dist.solvers.quasi_newton.cost import evaluate
from jtbf_dist.solvers.quasi_newton.preconditioner import (
    new_preconditioner,
    precondition,
)
from jtbf_dist.solvers.quasi_newton.state import (
    EVALUATIONS,
    FRACTION,
    Descent,
    Goal,
    Streams,
    copy_beams,
    read_beams,
    write_beams,
)

STEPS_PER_ROUND = 16  # all of them are remembered
CAP_MARGIN = 2e-4  # leaves room for the final power control
_SUFFICIENT_DECREASE = 0.05
_MAX_BACKTRACKS = 8
_BACKTRACK_RANGE = 0.1, 0.5
_LARGEST_GAIN = 0.5  # of the cost: a longer step is cut before it is tried


@inner
def run_round(
    goal: Goal,
    state: Descent,
    streams: Streams,
    cost: float,
    tolerance: float,
    best: Complexes,
    least: Reals,
) -> tuple[float, bool]:
    """Descend from an evaluated point. Returns the cost, and whether the next step promised less
    than `tolerance` of it."""
    inverse = new_preconditioner(goal, state, streams)
    count, width, antennas = streams.gradient.shape
    vectors = np.empty((4 + 2 * STEPS_PER_ROUND, count, width, antennas), np.complex128)
    by_stream = vectors.reshape((len(vectors), count, width * antennas))
    flat = vectors.reshape((len(vectors), count * width * antennas)).view(np.float64)
    point, gradient, step, trial = flat[0], flat[1], flat[2], flat[3]
    moves, changes = flat[4 : 4 + STEPS_PER_ROUND], flat[4 + STEPS_PER_ROUND :]
    curvature, shares = np.empty(STEPS_PER_ROUND), np.empty(STEPS_PER_ROUND)
    read_beams(streams, state.beams, vectors[0])
    copy_beams(streams.gradient, vectors[1])
    known = 0
    for _ in range(STEPS_PER_ROUND):
        keep_if_best(goal, state, best, least)

        # The two-loop recursion. The step is taken with a minus sign.
        assign(step, gradient)
        for n in range(known - 1, -1, -1):
            shares[n] = real_dot(moves[n], step) / curvature[n]
            add_multiple(step, -shares[n], changes[n])
        for j in range(count):
            precondition(inverse, j, by_stream[2, j])
        for n in range(known):
            add_multiple(step, shares[n] - real_dot(changes[n], step) / curvature[n], moves[n])
        promise = real_dot(gradient, step)
        if not promise > tolerance * cost or state.scalars[EVALUATIONS] <= 0.0:
            return cost, True

        # Backtrack to the least of a parabola.
        length, found = min(1.0, _LARGEST_GAIN * cost / promise), False
        for _tries in range(_MAX_BACKTRACKS):
            assign(trial, point)
            add_multiple(trial, -length, step)
            write_beams(streams, vectors[3], state.beams)
            rise = evaluate(goal, state, streams) - cost
            found = rise < -2.0 * _SUFFICIENT_DECREASE * length * promise
            if found:
                cost += rise
                break
            share = length * promise / (rise + 2.0 * length * promise)
            length *= min(max(share, _BACKTRACK_RANGE[0]), _BACKTRACK_RANGE[1])
        if not found:
            write_beams(streams, vectors[0], state.beams)
            return evaluate(goal, state, streams), True

        read_beams(streams, state.beams, vectors[3])
        _advance(point, trial, moves[known])
        copy_beams(streams.gradient, vectors[3])
        _advance(gradient, trial, changes[known])
        curvature[known] = real_dot(moves[known], changes[known])
        known += curvature[known] > 0.0
    keep_if_best(goal, state, best, least)
    return cost, False


@leaf
def _advance(old: Reals, new: Reals, difference: Reals) -> None:
    for i in range(len(old)):
        old[i], difference[i] = new[i], new[i] - old[i]


@leaf
def keep_if_best(goal: Goal, state: Descent, best: Complexes, least: Reals) -> None:
    """Remember the latest point if it meets the targets and caps with less power than `least`."""
    total = 0.0 if state.scalars[FRACTION] == 1.0 and not goal.max_min else math.inf
    for b in range(len(goal.cap)):
        total += state.power[b] if state.power[b] <= (1 - CAP_MARGIN) * goal.cap[b] else math.inf
    if total < least[0]:
        least[0] = total
        copy_beams(state.beams, best)
