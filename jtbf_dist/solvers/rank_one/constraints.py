"""R-JTBF's constraints as functions of the beams, and the power control that meets them exactly.

UE u must reach the SINR γ with probability 1 − ρ. For transmitter g (a BS, or a stack of BSs), let
A = w_u w_u^H / γ − Σ_{v≠u} w_v w_v^H over the beams of g. A beam's *sign* is its factor there, 1/γ
or −1. With h the estimated channel, Q = E E^H its error's covariance and τ = −ln ρ, Bernstein's
bound makes the constraint f_u ≥ 1, where

    f_u = mean − √(2τ) · deviation − τ · max_g peak[u, g]
    mean = Σ_g h^H A h + tr Q A
    deviation² = variance = Σ_g ‖E^H A E‖² + 2 ‖E^H A h‖²
    peak[u, g] = the largest eigenvalue of −E^H A E, or 0 if that is larger

f_u is concave in the matrices w w^H, and scales with them. In its derivatives, max_g is replaced
by an average with the `peak_weights` (UE, transmitter). Gradients are ∂/∂w̄. Beam j's *part* of the
mean, variance or peak is Re(w_j^H gradient_j), and the beams' parts add up to the whole.

`point.w` lists the beams in use, and w[start:end] are one transmitter's. Results go into `point`.
"""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.error_covariance import fill_factor, multiply, multiply_adjoint
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.eigen import eigh
from jtbf_dist.solvers.numerics.hermitian import (
    abs2,
    add_outer,
    dot,
    scale,
    set_scaled_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.linear import factor_gains, fill, solve_downlink
from jtbf_dist.solvers.numerics.shapes import with_shape
from jtbf_dist.solvers.rank_one.iterate import Iterate, beams_of, sign_of

# How far f_u may stay from 1, as a share of its signal term. Every target has a larger margin.
POWER_TOLERANCE = 1e-11
_MAX_POWER_STEPS = 25


@kernel
def linearise(problem: Instance, point: Iterate) -> None:
    """Fill in the point's means, variances and peaks, and their gradients, from its beams."""
    fill(with_shape(point.peak, (point.peak.size,)), 0.0)
    start = 0
    while start < len(point.w):
        _, end = beams_of(point, point.tx[start])
        for u in range(len(problem.gamma)):
            if end == start + 1:
                _linearise_single_beam(problem, point, u, start)
            else:
                _moment_gradients(problem, point, u, start, end)
                _find_peak(problem, point, u, start, end)
        start = end
    _sum_variances(problem, point)


@kernel
def _sum_variances(problem: Instance, point: Iterate) -> None:
    """Fill in each UE's variance from the beams' parts, and its spread √(2τ) / deviation."""
    for u in range(len(point.variance)):
        variance = 0.0
        for j in range(len(point.w)):
            variance += point.variance_part[u, j]
        point.variance[u] = variance
        point.spread[u] = math.sqrt(2.0 * problem.tau[u] / variance) if variance > 0.0 else 0.0


@kernel
def _linearise_single_beam(problem: Instance, point: Iterate, u: int, j: int) -> None:
    """Do `_moment_gradients` and `_find_peak` in closed form, for a transmitter with one beam.

    Here A = sign · w w^H. With received = h^H w and error = w^H Q w, the beam adds

        sign · (|received|² + error) to the mean
        sign² · error · (2 |received|² + error) to the variance

    If it interferes, its peak is `error`, with the vector Q w / √error. The UE's own beam has none.
    """
    g, sign = point.tx[j], sign_of(problem.gamma, u, point.ue[j])
    h, w, q_w = problem.h[g, u], point.w[j], point.q_w[u, j]
    multiply(problem.error_cov[g, u], w, q_w)
    received, error = dot(h, w), max(dot(w, q_w).real, 0.0)  # rounding can make it negative
    total = abs2(received) + error
    peak = error if sign < 0.0 else 0.0
    unit = 1.0 / math.sqrt(peak) if peak > 0.0 else 0.0
    for i in range(len(h)):
        along_channel, along_beam = h[i] * received, q_w[i]
        point.mean_gradient[u, j, i] = times(sign, along_channel + along_beam)
        both = times(total, along_beam) + times(error, along_channel)
        point.variance_gradient[u, j, i] = times(sign * sign, both)
        point.peak_vector[u, g, i] = times(unit, along_beam)
    point.mean_part[u, j] = sign * total
    point.variance_part[u, j] = sign * sign * error * (total + abs2(received))
    point.peak_part[u, j] = point.peak[u, g] = peak


@kernel
def _moment_gradients(problem: Instance, point: Iterate, u: int, start: int, end: int) -> None:
    """Fill in the gradients and parts of UE u's mean and variance, for one transmitter's beams.

    The gradients are (h h^H + Q) w and (Q A Q + Q A h h^H + h h^H A Q) w, times w's sign in A.
    """
    h, w, q_w = problem.h[point.tx[start], u], point.w, point.q_w[u]
    for j in range(start, end):
        multiply(problem.error_cov[point.tx[start], u], w[j], q_w[j])
    for j in range(start, end):
        sign, received = sign_of(problem.gamma, u, point.ue[j]), dot(h, w[j])
        slope = point.variance_gradient[u, j]  # a view, which is filled in below
        for i in range(len(h)):
            point.mean_gradient[u, j, i] = times(sign, h[i] * received + q_w[j, i])
            slope[i] = 0.0
        # A is a sum over the beams k. With other = h^H w_k and overlap = w_k^H Q w_j, each adds
        # sign_j sign_k · (Q w_k (overlap + other* · received) + h · other · overlap).
        for k in range(start, end):
            signs = sign * sign_of(problem.gamma, u, point.ue[k])
            other = received if k == j else dot(h, w[k])
            overlap = dot(w[k], q_w[j])
            along_beam = times(signs, overlap + other.conjugate() * received)
            along_channel = times(signs, other * overlap)
            for i in range(len(h)):
                slope[i] += q_w[k, i] * along_beam + h[i] * along_channel
        point.mean_part[u, j] = dot(w[j], point.mean_gradient[u, j]).real
        point.variance_part[u, j] = dot(w[j], slope).real


@kernel
def _find_peak(problem: Instance, point: Iterate, u: int, start: int, end: int) -> None:
    """Fill in UE u's peak on one transmitter, its vector z, and each beam's part −sign |z^H w|².

    z is E times the unit eigenvector, or zero if there is no positive eigenvalue.
    """
    g = point.tx[start]
    vector = point.peak_vector[u, g]
    if end == start + 2:
        point.peak[u, g] = _peak_of_two_beams(problem, point, u, start, vector)
    else:
        top = peak_spectrum(problem, point, u, start, end)
        point.peak[u, g] = max(point.eigenvalues[top], 0.0)
        for i in range(len(vector)):
            vector[i] = point.eigenvectors[top, i] if point.peak[u, g] > 0.0 else 0j
    for j in range(start, end):
        sign = sign_of(problem.gamma, u, point.ue[j])
        point.peak_part[u, j] = -sign * abs2(dot(vector, point.w[j]))


@kernel
def _peak_of_two_beams(
    problem: Instance, point: Iterate, u: int, j: int, vector: Complexes
) -> float:
    """Return the peak of a transmitter with only the beams j and j + 1, and fill in its `vector`.

    With the beams as the columns of W, the peak is also the largest eigenvalue of the 2 × 2 matrix
    M = −diag(signs) W^H Q W. For its eigenvector c, z is Q W c / ‖E^H W c‖.
    """
    w, q_w, k = point.w, point.q_w[u], j + 1
    sign_j, sign_k = sign_of(problem.gamma, u, point.ue[j]), sign_of(problem.gamma, u, point.ue[k])
    error_j, error_k = dot(w[j], q_w[j]).real, dot(w[k], q_w[k]).real
    overlap = dot(w[j], q_w[k])
    half_gap = 0.5 * (sign_k * error_k - sign_j * error_j)  # (M[0, 0] − M[1, 1]) / 2
    root = math.sqrt(max(half_gap * half_gap + sign_j * sign_k * abs2(overlap), 0.0))
    peak = root - 0.5 * (sign_j * error_j + sign_k * error_k)
    # Either row of M − peak · I gives c. This takes the one in which no digits cancel.
    if half_gap >= 0.0:
        c_j, c_k = (
            complex(root + half_gap if root > 0.0 else 1.0),
            times(-sign_k, overlap.conjugate()),
        )
    else:
        c_j, c_k = times(-sign_j, overlap), complex(root - half_gap)
    squared_length = error_j * abs2(c_j) + error_k * abs2(c_k)
    squared_length += 2.0 * (c_j.conjugate() * overlap * c_k).real
    unit = 1.0 / math.sqrt(squared_length) if peak > 0.0 and squared_length > 0.0 else 0.0
    for i in range(len(vector)):
        vector[i] = times(unit, c_j * q_w[j, i] + c_k * q_w[k, i])
    return peak if unit > 0.0 else 0.0


@kernel
def peak_spectrum(problem: Instance, point: Iterate, u: int, start: int, end: int) -> int:
    """Solve the eigenproblem of −E^H A E, and return the index of the largest eigenvalue.

    `point.eigenvalues` gets the values, and `point.eigenvectors` gets E times the vectors.
    """
    factor, matrix = point.error_factor, point.matrix
    vectors, work = point.eigenvectors, point.eigen_work
    fill_factor(problem.error_cov[point.tx[start], u], factor)
    set_scaled_identity(matrix, len(work), 0.0)
    for j in range(start, end):
        multiply_adjoint(factor, point.w[j], work)
        add_outer(matrix, -sign_of(problem.gamma, u, point.ue[j]), work, work)
    top = eigh(matrix, point.eigenvalues, vectors, work)
    for k in range(len(work)):
        multiply(factor, vectors[k], work)
        for i in range(len(work)):
            vectors[k, i] = work[i]
    return top


@kernel
def weigh_highest_peaks(point: Iterate, peak_weights: Reals) -> None:
    """Put all of each UE's weight on its highest peak."""
    fill(with_shape(peak_weights, (peak_weights.size,)), 0.0)
    for u in range(len(peak_weights)):
        highest = 0
        for g in point.tx:  # a transmitter without beams has no peak
            if point.peak[u, g] > point.peak[u, highest]:
                highest = g
        peak_weights[u, highest] = 1.0


@kernel
def fill_constraint_gradients(problem: Instance, point: Iterate, peak_weights: Reals) -> None:
    """Fill in ∂f_u/∂w̄ for every UE and beam of a linearised point."""
    for u in range(len(peak_weights)):
        spread = point.spread[u]
        for j in range(len(point.w)):
            g, slope = point.tx[j], point.constraint_gradient[u, j]
            for i in range(len(slope)):
                on_variance = times(spread, point.variance_gradient[u, j, i])
                slope[i] = point.mean_gradient[u, j, i] - on_variance
            if peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
                sign = sign_of(problem.gamma, u, point.ue[j])
                weight = problem.tau[u] * peak_weights[u, g] * sign
                along = times(weight, dot(point.peak_vector[u, g], point.w[j]))
                for i in range(len(slope)):
                    slope[i] += along * point.peak_vector[u, g, i]


@kernel
def fill_gains(problem: Instance, point: Iterate, peak_weights: Reals) -> None:
    """Fill in gains[u, v] = ∂f_u / ∂(the logarithm of UE v's power). Row u sums to f_u."""
    for u in range(len(peak_weights)):
        fill(point.gains[u], 0.0)
        spread = point.spread[u]
        for j in range(len(point.w)):
            peak = problem.tau[u] * peak_weights[u, point.tx[j]] * point.peak_part[u, j]
            deviation = spread * point.variance_part[u, j]
            point.gains[u, point.ue[j]] += point.mean_part[u, j] - deviation - peak


@kernel
def fit_powers(problem: Instance, point: Iterate, peak_weights: Reals, tolerance: float) -> bool:
    """Rescale each UE's beams until every f_u is 1, by Newton's method. Return whether they are.

    Row u of the gains sums to f_u, so a step multiplies the UEs' powers by gains⁻¹ · 1. It fails
    if a factor is not positive. Success leaves the point linearised. `peak_weights` is overwritten.

    If no transmitter has two beams, the parts scale exactly with the powers. The steps then update
    only the parts and collect their factors in `point.growth`, and the beams are scaled at the end.
    """
    ues, one_beam_each = len(problem.gamma), True
    for j in range(1, len(point.w)):
        one_beam_each &= point.tx[j] != point.tx[j - 1]
    for step in range(_MAX_POWER_STEPS):
        if step == 0 or not one_beam_each:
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
        power_factor = point.per_ue
        fill(power_factor, 1.0)
        if not (factor_gains(point.gains) and solve_downlink(point.gains, power_factor)):
            return False
        if not tight:
            _scale_parts(problem, point, power_factor)
        if tight or not one_beam_each:
            _scale_beams(point)
        if tight:
            return True
    return False


@kernel
def _scale_parts(problem: Instance, point: Iterate, power_factor: Reals) -> None:
    """Update the parts and peaks for a factor on each UE's power, but not yet the beams.

    This is exact if no transmitter has two beams. Otherwise the point must be linearised anew.
    """
    for u in range(len(point.growth)):
        point.growth[u] *= power_factor[u]
        for j in range(len(point.w)):
            factor = power_factor[point.ue[j]]
            point.mean_part[u, j] *= factor
            point.variance_part[u, j] *= factor * factor
            point.peak_part[u, j] *= factor
            point.peak[u, point.tx[j]] *= factor
    _sum_variances(problem, point)


@kernel
def _scale_beams(point: Iterate) -> None:
    """Multiply each UE's power by its `point.growth`, and scale the gradients to match.

    Q w and the mean's gradient are linear in the beam, and the variance's gradient is cubic.
    """
    for j in range(len(point.w)):
        factor = point.growth[point.ue[j]]
        root = math.sqrt(factor)
        scale(point.w[j], root)
        for u in range(len(point.growth)):
            scale(point.q_w[u, j], root)
            scale(point.mean_gradient[u, j], root)
            scale(point.variance_gradient[u, j], root * factor)
