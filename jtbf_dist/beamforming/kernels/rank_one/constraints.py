"""R-JTBF's constraints f_u ≥ 1 as functions of the beams, and the powers that make them tight.

    f_u = mean − √(2τ) · deviation − τ · max_g peak[u, g]
    mean = Σ_g h^H A h + tr Q A,    deviation² = Σ_g ‖Q^½ A Q^½‖² + 2 ‖Q^½ A h‖²

f_u is concave in the matrices W and scales with them.
"""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.kernels.eigen import eigh
from jtbf_dist.beamforming.kernels.hermitian import abs2, dot, scale, times
from jtbf_dist.beamforming.kernels.instance import Instance
from jtbf_dist.beamforming.kernels.jit import leaf
from jtbf_dist.beamforming.kernels.linear import factor_gains, fill, solve_downlink
from jtbf_dist.beamforming.kernels.rank_one.point import Iterate, beams_of, sign_of

# As a share of the signal term; below the margin that every target carries.
TIGHT = 1e-11
_MAX_POWER_STEPS = 25


@leaf
def linearise(problem: Instance, point: Iterate) -> None:
    for u in range(len(problem.gamma)):
        variance, start = 0.0, 0
        fill(point.peak[u], 0.0)
        while start < len(point.w):
            g = point.tx[start]
            _, end = beams_of(point.tx, g)
            variance += _moment_gradients(problem, point, u, start, end)
            point.peak[u, g] = _find_peak(problem, point, u, start, end)
            start = end
        point.deviation[u] = math.sqrt(max(variance, 0.0))
        for j in range(len(point.w)):
            scale(
                point.deviation_gradient[u, j], 1.0 / point.deviation[u] if variance > 0.0 else 0.0
            )


@leaf
def _moment_gradients(problem: Instance, point: Iterate, u: int, start: int, end: int) -> float:
    """(h h^H + Q) w and (Q A Q + Q A h h^H + h h^H A Q) w, signed, for one transmitter's beams.

    Returns the transmitter's part of deviation².
    """
    h, q, w = problem.h[point.tx[start], u], problem.variance[point.tx[start], u], point.w
    variance = 0.0
    for j in range(start, end):
        sign, received = sign_of(problem.gamma, u, point.ue[j]), dot(h, w[j])
        slope = point.deviation_gradient[u, j]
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
        variance += dot(w[j], slope).real
    return variance


@leaf
def _find_peak(problem: Instance, point: Iterate, u: int, start: int, end: int) -> float:
    g = point.tx[start]
    q, vector = problem.variance[g, u], point.peak_vector[u, g]
    if end == start + 1:
        peak = 0.0
        for i in range(len(q)):
            vector[i] = times(q[i], point.w[start, i])
            peak += q[i] * abs2(point.w[start, i])
        if point.ue[start] == u or peak == 0.0:
            return 0.0
        scale(vector, 1.0 / math.sqrt(peak))
        return peak
    top = peak_spectrum(problem, point, u, start, end)
    for i in range(len(q)):
        vector[i] = point.matrices[1, top, i]
    return max(float(point.reals[top]), 0.0)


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
def constraint_gradient(
    problem: Instance, point: Iterate, peak_weights: Reals, u: int, j: int, slope: Complexes
) -> None:
    """∂f_u/∂w̄ for beam j."""
    g, spread = point.tx[j], math.sqrt(2.0 * problem.tau[u])
    for i in range(len(slope)):
        slope[i] = point.mean_gradient[u, j, i] - times(spread, point.deviation_gradient[u, j, i])
    if peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
        weight = problem.tau[u] * peak_weights[u, g] * sign_of(problem.gamma, u, point.ue[j])
        along = times(weight, dot(point.peak_vector[u, g], point.w[j]))
        for i in range(len(slope)):
            slope[i] += along * point.peak_vector[u, g, i]


@leaf
def fill_gains(problem: Instance, point: Iterate, peak_weights: Reals) -> None:
    """gains[u, v] = ∂f_u / ∂(log of UE v's power). Row u sums to f_u."""
    slope = point.matrices[0, 0]
    for u in range(len(peak_weights)):
        fill(point.gains[u], 0.0)
        for j in range(len(point.w)):
            constraint_gradient(problem, point, peak_weights, u, j, slope)
            point.gains[u, point.ue[j]] += dot(point.w[j], slope).real


@leaf
def fit_powers(problem: Instance, point: Iterate, peak_weights: Reals, tolerance: float) -> bool:
    """Rescale each UE's beams until every f_u is 1, by Newton's method; false if none do.

    Leaves the point linearised, and overwrites `peak_weights`.
    """
    ues = len(problem.gamma)
    for _ in range(_MAX_POWER_STEPS):
        linearise(problem, point)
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
        if tight:
            return True
        for j in range(len(point.w)):
            scale(point.w[j], math.sqrt(power_factor[point.ue[j]]))
    return False
