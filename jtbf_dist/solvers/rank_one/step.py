"""One damped Newton step, which also shares each UE's weight among peaks that are about to tie."""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import dot, norm2, times
from jtbf_dist.solvers.numerics.jit import leaf
from jtbf_dist.solvers.numerics.linear import (
    add_multiple,
    assign,
    fill,
    real_dot,
)
from jtbf_dist.solvers.rank_one.dual import Dual
from jtbf_dist.solvers.rank_one.factors import factorise, solve_factored
from jtbf_dist.solvers.rank_one.hessian import (
    GRADIENT,
    OTHER_SCRATCH,
    SCRATCH,
    STEP,
    System,
)
from jtbf_dist.solvers.rank_one.point import Iterate, beams_of, sign_of

_MAX_WEIGHT_SWEEPS = 20
_SETTLED_SWEEP = 1e-4  # a sweep that moves this share of the largest move is the last
_TIED = 1e-13  # the relative difference between peaks that is rounding


@leaf
def newton_step(
    problem: Instance, point: Iterate, dual: Dual, damping: float, system: System
) -> bool:
    """Fill the system's step and move ν. False if the damped Hessian is indefinite."""
    flat, size = system.flat, point.w.shape[1]
    for j in range(len(point.w)):
        for i in range(size):
            free, at = problem.support[point.tx[j], point.ue[j], i], 2 * (j * size + i)
            shift = damping * point.metric[j] if free else math.inf
            flat[SCRATCH, at] = flat[SCRATCH, at + 1] = shift
    if not factorise(system.factors, flat[SCRATCH]):
        return False
    for i in range(flat.shape[1]):
        flat[STEP, i] = -flat[GRADIENT, i]
    solve_factored(system.factors, flat[STEP])
    largest = 0.0
    for _ in range(_MAX_WEIGHT_SWEEPS):
        moved = 0.0
        for u in range(len(dual.uplink)):
            moved = max(moved, _shift_peak_weight(problem, point, dual, u, system))
        largest = max(largest, moved)
        if moved <= _SETTLED_SWEEP * largest:
            break
    return True


@leaf
def _shift_peak_weight(
    problem: Instance, point: Iterate, dual: Dual, u: int, system: System
) -> float:
    """Move weight from the lowest weighted peak to the highest until they tie after the step.

    This is coordinate ascent on the dual of the step's minimax problem. Returns the amount.
    """
    peak_weights, flat = dual.peak_weights[u], system.flat
    high, low, highest, lowest = 0, 0, -math.inf, math.inf
    for g in range(len(peak_weights)):
        peak = point.peak[u, g]
        if peak > 0.0:
            start, end = beams_of(point, g)
            for j in range(start, end):
                along = _peak_slope(problem, point, u, j)
                peak += 2.0 * (along * dot(system.vectors[STEP, j], point.peak_vector[u, g])).real
        if peak > highest:
            high, highest = g, peak
        if peak < lowest and peak_weights[g] > 0.0:
            low, lowest = g, peak
    if highest - lowest <= _TIED * highest:
        return 0.0
    fill(flat[SCRATCH], 0.0)
    _put_peak_gradient(problem, point, u, high, 1.0, system.vectors[SCRATCH])
    _put_peak_gradient(problem, point, u, low, -1.0, system.vectors[SCRATCH])
    response = flat[OTHER_SCRATCH]
    assign(response, flat[SCRATCH])
    solve_factored(system.factors, response)
    weight = dual.uplink[u] * problem.tau[u]
    amount = (highest - lowest) / (2.0 * weight * real_dot(flat[SCRATCH], response))
    if not amount < peak_weights[low]:
        amount = peak_weights[low]
    peak_weights[high] += amount
    peak_weights[low] -= amount
    add_multiple(flat[STEP], -amount * weight, response)
    return float(amount)


@leaf
def _peak_slope(problem: Instance, point: Iterate, u: int, j: int) -> complex:
    """The peak's gradient in beam j is this times the peak's vector."""
    vector = point.peak_vector[u, point.tx[j]]
    return times(-sign_of(problem.gamma, u, point.ue[j]), dot(vector, point.w[j]))


@leaf
def _put_peak_gradient(
    problem: Instance, point: Iterate, u: int, g: int, sign: float, slope: Complexes
) -> None:
    start, end = beams_of(point, g)
    for j in range(start, end if point.peak[u, g] > 0.0 else start):
        along = times(sign, _peak_slope(problem, point, u, j))
        for i in range(slope.shape[1]):
            slope[j, i] = along * point.peak_vector[u, g, i]


@leaf
def relative_size(point: Iterate, vector: Complexes, is_gradient: bool) -> float:
    """The largest part of a step or a gradient, in the links' metrics and over its UE's size."""
    largest = 0.0
    for j in range(len(point.w)):
        weight = 1.0 / point.metric[j] if is_gradient else point.metric[j]
        largest = max(largest, weight * norm2(vector[j]) / point.ue_size[point.ue[j]])
    return math.sqrt(largest)
