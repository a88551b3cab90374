"""One damped Newton step, which also shares the blame among peaks that are about to tie."""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.kernels.hermitian import dot, norm2, times
from jtbf_dist.beamforming.kernels.instance import Instance
from jtbf_dist.beamforming.kernels.jit import leaf
from jtbf_dist.beamforming.kernels.linear import (
    add_multiple,
    assign,
    factor_envelope,
    fill,
    real_dot,
    solve_envelope,
)
from jtbf_dist.beamforming.kernels.rank_one.dual import Dual
from jtbf_dist.beamforming.kernels.rank_one.hessian import (
    GRADIENT,
    OTHER_SCRATCH,
    SCRATCH,
    STEP,
    System,
)
from jtbf_dist.beamforming.kernels.rank_one.point import Iterate, beams_of, sign_of

_MAX_BLAME_SWEEPS = 20


@leaf
def newton_step(
    problem: Instance, point: Iterate, dual: Dual, damping: float, system: System
) -> bool:
    """Fill the system's step and move the blame. False if the damped Hessian is indefinite."""
    _, factor, first, offset, reciprocals, _, flat = system
    assign(factor, system.hessian)
    per_beam = 2 * point.w.shape[1]
    for j in range(len(point.w)):
        shift = damping * point.weight[j]
        for i in range(j * per_beam, (j + 1) * per_beam):
            factor[offset[i] + i] += shift
    factor_envelope(factor, first, offset, reciprocals)
    for i in range(len(first)):
        if not 0.0 < reciprocals[i] < math.inf:
            return False
        flat[STEP, i] = -flat[GRADIENT, i]
    solve_envelope(factor, first, offset, reciprocals, flat[STEP])
    largest = 0.0
    for _ in range(_MAX_BLAME_SWEEPS):
        moved = 0.0
        for u in range(len(dual.uplink)):
            moved = max(moved, _shift_blame(problem, point, dual, u, system))
        largest = max(largest, moved)
        if moved <= 1e-4 * largest:
            break
    return True


@leaf
def _shift_blame(problem: Instance, point: Iterate, dual: Dual, u: int, system: System) -> float:
    """Move blame from the lowest blamed peak to the highest until they tie after the step.

    This is coordinate ascent on the dual of the step's minimax problem. Returns the amount.
    """
    blame, flat = dual.blame[u], system.flat
    high, low, highest, lowest = 0, 0, -math.inf, math.inf
    for g in range(len(blame)):
        peak = point.peak[u, g]
        if peak > 0.0:
            start, end = beams_of(point.tx, g)
            for j in range(start, end):
                along = _peak_slope(problem, point, u, j)
                peak += 2.0 * (along * dot(system.vectors[STEP, j], point.peak_vector[u, g])).real
        if peak > highest:
            high, highest = g, peak
        if peak < lowest and blame[g] > 0.0:
            low, lowest = g, peak
    if highest - lowest <= 1e-13 * highest:
        return 0.0
    fill(flat[SCRATCH], 0.0)
    _put_peak_pull(problem, point, u, high, 1.0, system.vectors[SCRATCH])
    _put_peak_pull(problem, point, u, low, -1.0, system.vectors[SCRATCH])
    response = flat[OTHER_SCRATCH]
    assign(response, flat[SCRATCH])
    solve_envelope(system.factor, system.first, system.offset, system.reciprocals, response)
    weight = dual.uplink[u] * problem.tau[u]
    amount = (highest - lowest) / (2.0 * weight * real_dot(flat[SCRATCH], response))
    if not amount < blame[low]:
        amount = blame[low]
    blame[high] += amount
    blame[low] -= amount
    add_multiple(flat[STEP], -amount * weight, response)
    return float(amount)


@leaf
def _peak_slope(problem: Instance, point: Iterate, u: int, j: int) -> complex:
    """The peak's pull on beam j is this times the peak's vector."""
    vector = point.peak_vector[u, point.tx[j]]
    return times(-sign_of(problem.gamma, u, point.ue[j]), dot(vector, point.w[j]))


@leaf
def _put_peak_pull(
    problem: Instance, point: Iterate, u: int, g: int, sign: float, pull: Complexes
) -> None:
    start, end = beams_of(point.tx, g)
    for j in range(start, end if point.peak[u, g] > 0.0 else start):
        along = times(sign, _peak_slope(problem, point, u, j))
        for i in range(pull.shape[1]):
            pull[j, i] = along * point.peak_vector[u, g, i]


@leaf
def relative_size(point: Iterate, vector: Complexes, is_gradient: bool) -> float:
    """The largest part of a step or a gradient, in the links' weights and over its UE's size."""
    largest = 0.0
    for j in range(len(point.w)):
        weight = 1.0 / point.weight[j] if is_gradient else point.weight[j]
        largest = max(largest, weight * norm2(vector[j]) / point.ue_size[point.ue[j]])
    return math.sqrt(largest)
