"""R-JTBF's constraints f_u ≥ 1 as functions of the beams, and the powers that make them tight.

    f_u = mean − √(2τ) · deviation − τ · max_g peak[u, g]
    mean = Σ_g h^H A h + tr Q A,    deviation² = Σ_g ‖Q^½ A Q^½‖² + 2 ‖Q^½ A h‖²

f_u is concave in the matrices W and scales with them.
"""

import math

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.eigen import eigh
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, scale, times
from jtbf_dist.solvers.numerics.jit import leaf
from jtbf_dist.solvers.numerics.linear import factor_gains, fill, solve_downlink
from jtbf_dist.solvers.rank_one.point import (
    MEAN,
    PEAK,
    VARIANCE,
    Iterate,
    beams_of,
    sign_of,
)

# As a share of the signal term; below the margin that every target carries.
TIGHT = 1e-11
_MAX_POWER_STEPS = 25


@leaf
def linearise(problem: Instance, point: Iterate) -> None:
    for u in range(len(problem.gamma)):
        fill(point.peak[u], 0.0)
    start = 0
    while start < len(point.w):
        _, end = beams_of(point, point.tx[start])
        for u in range(len(problem.gamma)):
            if end == start + 1:
                _linearise_lone_beam(problem, point, u, start)
            else:
                _moment_gradients(problem, point, u, start, end)
                _find_peak(problem, point, u, start, end)
        start = end
    _sum_variances(problem, point)


@leaf
def _sum_variances(problem: Instance, point: Iterate) -> None:
    for u in range(len(point.variance)):
        variance = 0.0
        for j in range(len(point.w)):
            variance += point.parts[u, j, VARIANCE]
        point.variance[u] = variance
        point.spread[u] = math.sqrt(2.0 * problem.tau[u] / variance) if variance > 0.0 else 0.0


@leaf
def _linearise_lone_beam(problem: Instance, point: Iterate, u: int, j: int) -> None:
    """The next two functions for a transmitter with one beam, where A has rank one."""
    g, sign = point.tx[j], sign_of(problem.gamma, u, point.ue[j])
    h, q, w = problem.h[g, u], problem.variance[g, u], point.w[j]
    received, error = 0j, 0.0
    for i in range(len(h)):
        received += h[i].conjugate() * w[i]
        error += q[i] * abs2(w[i])
    total, peak = abs2(received) + error, error if sign < 0.0 else 0.0
    unit = 1.0 / math.sqrt(peak) if peak > 0.0 else 0.0
    for i in range(len(h)):
        along_channel, along_beam = h[i] * received, times(q[i], w[i])
        point.mean_gradient[u, j, i] = times(sign, along_channel + along_beam)
        both = times(total, along_beam) + times(error, along_channel)
        point.variance_gradient[u, j, i] = times(sign * sign, both)
        point.peak_vector[u, g, i] = times(unit, along_beam)
    point.parts[u, j, MEAN] = sign * total
    point.parts[u, j, VARIANCE] = sign * sign * error * (total + abs2(received))
    point.parts[u, j, PEAK] = point.peak[u, g] = peak


@leaf
def _moment_gradients(problem: Instance, point: Iterate, u: int, start: int, end: int) -> None:
    """(h h^H + Q) w and (Q A Q + Q A h h^H + h h^H A Q) w, signed, for one transmitter's beams."""
    h, q, w = problem.h[point.tx[start], u], problem.variance[point.tx[start], u], point.w
    for j in range(start, end):
        sign, received = sign_of(problem.gamma, u, point.ue[j]), dot(h, w[j])
        slope = point.variance_gradient[u, j]
        for i in range(len(h)):
            point.mean_gradient[u, j, i] = times(sign, h[i] * received + times(q[i], w[j, i]))
            slope[i] = 0.0
        for k in range(start, end):
            both = sign * sign_of(problem.gamma, u, point.ue[k])
            other = received if k == j else dot(h, w[k])
            overlap = 0j
            for i in range(len(h)):
                overlap += times(q[i], w[k, i].conjugate() * w[j, i])
            along_beam = times(both, overlap + other.conjugate() * received)
            along_channel = times(both, other * overlap)
            for i in range(len(h)):
                slope[i] += times(q[i], w[k, i]) * along_beam + h[i] * along_channel
        point.parts[u, j, MEAN] = dot(w[j], point.mean_gradient[u, j]).real
        point.parts[u, j, VARIANCE] = dot(w[j], slope).real


@leaf
def _find_peak(problem: Instance, point: Iterate, u: int, start: int, end: int) -> None:
    g = point.tx[start]
    top, vector = peak_spectrum(problem, point, u, start, end), point.peak_vector[u, g]
    point.peak[u, g] = max(point.reals[top], 0.0)
    for i in range(len(vector)):
        vector[i] = point.matrices[1, top, i] if point.peak[u, g] > 0.0 else 0j
    for j in range(start, end):
        sign = sign_of(problem.gamma, u, point.ue[j])
        point.parts[u, j, PEAK] = -sign * abs2(dot(vector, point.w[j]))


@leaf
def peak_spectrum(problem: Instance, point: Iterate, u: int, start: int, end: int) -> int:
    """Eigenvalues of −Q^½ A Q^½ into `reals`, and Q^½ times the vectors into `matrices[1]`.

    Returns the index of the largest.
    """
    q = problem.variance[point.tx[start], u]
    size, matrix, vectors, roots = len(q), point.matrices[0], point.matrices[1], point.reals
    for i in range(size):
        roots[i] = math.sqrt(q[i])
    for i in range(size):
        for k in range(i + 1):
            value = 0j
            for j in range(start, end):
                sign = sign_of(problem.gamma, u, point.ue[j])
                value -= times(sign, point.w[j, i] * point.w[j, k].conjugate())
            matrix[i, k] = times(roots[i] * roots[k], value)
            matrix[k, i] = matrix[i, k].conjugate()
    top = eigh(matrix, point.reals, vectors, point.matrices[2, 0])
    for i in range(size):
        root = math.sqrt(q[i])
        for k in range(size):
            vectors[k, i] = times(root, vectors[k, i])
    return top


@leaf
def weigh_highest_peaks(point: Iterate, peak_weights: Reals) -> None:
    """Put all of each UE's weight on its highest peak."""
    for u in range(len(peak_weights)):
        highest = 0
        for g in range(peak_weights.shape[1]):
            peak_weights[u, g] = 0.0
            if point.peak[u, g] > point.peak[u, highest]:
                highest = g
        peak_weights[u, highest] = 1.0


@leaf
def fill_constraint_gradients(problem: Instance, point: Iterate, peak_weights: Reals) -> None:
    """∂f_u/∂w̄ for every UE and beam."""
    for u in range(len(peak_weights)):
        spread = point.spread[u]
        for j in range(len(point.w)):
            g, slope = point.tx[j], point.constraint_gradient[u, j]
            for i in range(len(slope)):
                on_variance = times(spread, point.variance_gradient[u, j, i])
                slope[i] = point.mean_gradient[u, j, i] - on_variance
            if peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
                weight = (
                    problem.tau[u] * peak_weights[u, g] * sign_of(problem.gamma, u, point.ue[j])
                )
                along = times(weight, dot(point.peak_vector[u, g], point.w[j]))
                for i in range(len(slope)):
                    slope[i] += along * point.peak_vector[u, g, i]


@leaf
def fill_gains(problem: Instance, point: Iterate, peak_weights: Reals) -> None:
    """gains[u, v] = ∂f_u / ∂(log of UE v's power). Row u sums to f_u."""
    for u in range(len(peak_weights)):
        fill(point.gains[u], 0.0)
        spread, parts = point.spread[u], point.parts[u]
        for j in range(len(point.w)):
            peak = problem.tau[u] * peak_weights[u, point.tx[j]] * parts[j, PEAK]
            point.gains[u, point.ue[j]] += parts[j, MEAN] - spread * parts[j, VARIANCE] - peak


@leaf
def fit_powers(problem: Instance, point: Iterate, peak_weights: Reals, tolerance: float) -> bool:
    """Rescale each UE's beams until every f_u is 1, by Newton's method; false if none do.

    Leaves the point linearised, and overwrites `peak_weights`.
    """
    ues, all_alone = len(problem.gamma), True
    for j in range(1, len(point.w)):
        all_alone &= point.tx[j] != point.tx[j - 1]
    for step in range(_MAX_POWER_STEPS):
        if step == 0 or not all_alone:
            linearise(problem, point)
            fill(point.growth, 1.0)
        weigh_highest_peaks(point, peak_weights)
        fill_gains(problem, point, peak_weights)
        tight = True
        for u in range(ues):
            value = 0.0
            for v in range(ues):
                value += point.gains[u, v]
            tight &= abs(value - 1.0) <= tolerance * point.gains[u, u]
        power_factor = point.reals[:ues]
        fill(power_factor, 1.0)
        if not (factor_gains(point.gains) and solve_downlink(point.gains, power_factor)):
            return False
        if not tight:
            _grow_parts(problem, point, power_factor)
        if tight or not all_alone:
            _grow_beams(point)
        if tight:
            return True
    return False


@leaf
def _grow_parts(problem: Instance, point: Iterate, power_factor: Reals) -> None:
    """What power control needs of a change of powers, if each beam is alone on its transmitter."""
    for u in range(len(point.growth)):
        point.growth[u] *= power_factor[u]
        for j in range(len(point.w)):
            factor = power_factor[point.ue[j]]
            point.parts[u, j, MEAN] *= factor
            point.parts[u, j, VARIANCE] *= factor * factor
            point.parts[u, j, PEAK] *= factor
            point.peak[u, point.tx[j]] *= factor
    _sum_variances(problem, point)


@leaf
def _grow_beams(point: Iterate) -> None:
    """Let the beams and the gradients catch up with `_grow_parts`."""
    for j in range(len(point.w)):
        factor = point.growth[point.ue[j]]
        root = math.sqrt(factor)
        scale(point.w[j], root)
        for u in range(len(point.growth)):
            scale(point.mean_gradient[u, j], root)
            scale(point.variance_gradient[u, j], root * factor)
