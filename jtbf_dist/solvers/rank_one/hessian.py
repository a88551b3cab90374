"""Builds half the Lagrangian's gradient and half its Hessian, for a Newton step on the beams.

The Lagrangian is the power, less Σ λ_u f_u, plus a penalty for the BSs' caps. UE u's constraint is

    f_u = mean − √(2τ) · deviation − τ · max_g peak[u, g] ≥ 1

Its terms, written out in `constraints.py`, depend on the channel h, the error's covariance
Q = E E^H, and A = Σ_j sign_j w_j w_j^H over transmitter g's beams. The sign is 1/γ for u's own
beam and otherwise −1. A peak is the largest eigenvalue of −E^H A E, and z is E times its
eigenvector. A beam's *slack* is the matrix S that makes the Lagrangian's gradient S w.

γ is the SINR target, and τ = −ln(outage allowed). A *transmitter* is a BS, or several that send
coherently. Beam j is `point.w[j]`, from transmitter `point.tx[j]` to UE `point.ue[j]`. The
multipliers are λ = `dual.uplink`, the caps' `dual.price`, and `dual.peak_weights` for the maximum.
`point.variance` is deviation², and `point.spread` is √(2τ) / deviation.

For a step d of the beams, dA is A's first-order change. The unknowns are d's real and imaginary
parts: coordinate i of beam j is complex unknown j · size + i, where `size` counts the coordinates.
Each `add_` function adds one term of the Hessian, as listed in docs/internals/solvers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.error_covariance import covariance_at
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import (
    abs2,
    add_outer,
    dot,
    norm2,
    set_scaled_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import inlined_kernel, kernel
from jtbf_dist.solvers.rank_one.constraints import fill_constraint_gradients, peak_spectrum
from jtbf_dist.solvers.rank_one.dual import Dual, link_slack
from jtbf_dist.solvers.rank_one.factors import Factors, add_term, new_factors
from jtbf_dist.solvers.rank_one.iterate import Iterate, beams_of, sign_of

# Keeps a step from changing any f_u to first order. Power control removes what change is left.
_TANGENT_WEIGHT = 1e4
_PHASE_WEIGHT = 0.25  # times `point.metric`, a beam's own scale; any positive value will do
_LEAST_EIGENVALUE_GAP = 1e-9  # relative: where two eigenvalues meet, the curvature is infinite


class System(NamedTuple):
    """Newton's equations at one point, with scratch memory for building and solving them."""

    factors: Factors  # the Hessian: a block for each transmitter's beams, and rank-one terms
    gradient: Complexes  # (beam, coordinate), like the next three
    step: Complexes
    scratch: Complexes
    other_scratch: Complexes
    left: Complexes  # (coordinate, coordinate): L of `_add_trace_form`
    right: Complexes  # (coordinate, coordinate): R of `_add_trace_form`


@inlined_kernel
def new_system(problem: Instance, point: Iterate) -> System:
    """Allocate the equations for as many beams as the point has."""
    count, size = point.w.shape
    most_terms = 2 * len(problem.gamma)  # rank-one: each UE's deviation and tangent, then the caps
    for b in range(len(problem.cap)):
        if problem.cap[b] < math.inf:
            most_terms += 1
    vectors = np.empty((4, count, size), np.complex128)
    matrices = np.empty((2, size, size), np.complex128)
    return System(
        factors=new_factors(2 * count * size, most_terms),
        gradient=vectors[0],
        step=vectors[1],
        scratch=vectors[2],
        other_scratch=vectors[3],
        left=matrices[0],
        right=matrices[1],
    )


@kernel
def fill_gradient(problem: Instance, point: Iterate, dual: Dual, system: System) -> None:
    """Fill in the gradient, which is S w for every beam."""
    fill_constraint_gradients(problem, point, dual.peak_weights)
    for j in range(len(point.w)):
        g = point.tx[j]
        for i in range(point.w.shape[1]):
            value = times(1.0 + dual.price[problem.bs[g, i]], point.w[j, i])
            for u in range(len(dual.uplink)):
                value -= times(dual.uplink[u], point.constraint_gradient[u, j, i])
            system.gradient[j, i] = value if problem.support[g, point.ue[j], i] else 0j


@kernel
def fill_hessian(
    problem: Instance, point: Iterate, dual: Dual, penalty: float, system: System
) -> None:
    """Fill in the Lagrangian's curvature, plus penalties on changing a phase or an f_u."""
    system.factors.term_count[0] = 0
    per_beam = 2 * point.w.shape[1]
    for j in range(len(point.w)):
        # Clear the last Hessian. Only blocks between beams of one transmitter are ever non-zero.
        _, end = beams_of(point, point.tx[j])
        for other in range(j, end):
            for i in range(per_beam):
                for k in range(per_beam):
                    system.factors.matrix[j * per_beam + i, other * per_beam + k] = 0.0
        add_slack(problem, point, dual, j, system)
    for u in range(len(dual.uplink)):
        add_deviation(problem, point, dual.uplink[u], u, system)
        add_peaks(problem, point, dual, u, system)
        add_tangent(problem, point, dual, u, system)
    add_caps(problem, point, dual, penalty, system)


@kernel
def add_tangent(problem: Instance, point: Iterate, dual: Dual, u: int, system: System) -> None:
    """Add a steep penalty on any first-order change of f_u."""
    # `signal_cost` is λ_u times the term of f_u that u's own beams give.
    weight = _TANGENT_WEIGHT * dual.uplink[u] * dual.uplink[u] / dual.signal_cost[u]
    add_term(system.factors, weight, point.constraint_gradient[u])


@kernel
def add_caps(problem: Instance, point: Iterate, dual: Dual, penalty: float, system: System) -> None:
    """Add the penalty's curvature for each cap that binds: its price rises with the BS's power."""
    for b in range(len(dual.price)):
        if dual.price[b] > 0.0:
            for j in range(len(point.w)):
                for i in range(point.w.shape[1]):
                    on_bs = problem.bs[point.tx[j], i] == b
                    system.scratch[j, i] = point.w[j, i] if on_bs else 0j
            add_term(system.factors, 2.0 * penalty / problem.cap[b], system.scratch)


@kernel
def _add_entry(matrix: Reals, row: int, column: int, linear: complex, conjugate: complex) -> None:
    """Add Re(d* · linear · e + d* · conjugate · e*), for the complex unknowns d and e.

    d is number `row`, and e is number `column` ≤ `row`. Each is two real unknowns, so this is a
    2 × 2 block of `matrix`, which is indexed [column, row].
    """
    # Unsigned indices spare numba's test for negative ones.
    upper, left = np.uint64(2 * row), np.uint64(2 * column)
    lower, right = np.uint64(2 * row + 1), np.uint64(2 * column + 1)
    matrix[left, upper] += linear.real + conjugate.real
    matrix[left, lower] += linear.imag + conjugate.imag
    matrix[right, upper] += conjugate.imag - linear.imag
    matrix[right, lower] += linear.real - conjugate.real


@kernel
def add_slack(problem: Instance, point: Iterate, dual: Dual, j: int, system: System) -> None:
    """Add d^H S d for beam j, and 2 · pin · Im(w^H d)², which resists a turn of the beam's phase.

    Nothing depends on that phase, so the Hessian would otherwise be singular.
    """
    slack, w = point.matrix, point.w[j]
    link_slack(problem, point, dual, point.tx[j], point.ue[j], slack)
    pin, at = _PHASE_WEIGHT * point.metric[j] / norm2(w), j * len(w)
    for i in range(len(w)):
        for k in range(i + 1):
            linear = slack[i, k] + times(pin, w[i] * w[k].conjugate())
            conjugate = times(-pin, w[i] * w[k])
            _add_entry(system.factors.matrix, at + i, at + k, linear, conjugate)


@kernel
def add_deviation(problem: Instance, point: Iterate, uplink: float, u: int, system: System) -> None:
    """Add the curvature of UE u's deviation, whose multiplier is `uplink` times √(2τ).

    deviation″ = (Σ_g tr(Q dA (Q + 2 h h^H) dA) − deviation′²) / deviation
    """
    if point.spread[u] == 0.0:
        return
    weight = uplink * point.spread[u]
    left, right, size = system.left, system.right, point.w.shape[1]
    start = 0
    while start < len(point.w):
        g = point.tx[start]
        _, end = beams_of(point, g)
        if end == start + 1:
            _add_single_deviation(problem, point, weight, u, start, system)
        else:  # L = Q and R = Q + 2 h h^H
            for i in range(size):
                for k in range(size):
                    left[i, k] = right[i, k] = covariance_at(problem.error_cov[g, u], i, k)
            add_outer(right, 2.0, problem.h[g, u], problem.h[g, u])
            _add_trace_form(problem, point, 0.5 * weight, u, start, end, system)
        start = end
    # The term −deviation′² couples the transmitters, and has rank one.
    add_term(system.factors, -2.0 * weight / point.variance[u], point.variance_gradient[u])


@kernel
def _add_single_deviation(
    problem: Instance, point: Iterate, weight: float, u: int, j: int, system: System
) -> None:
    """Add weight / 2 times the trace in `add_deviation`, for a transmitter with only beam j.

    With r = h^H w and error = w^H Q w, the matrices for `_add_entry` are weight · sign² times

        linear = error · h h^H + (error + |r|²) Q
        conjugate = (Q w + r h) (Q w)ᵀ + r Q w hᵀ
    """
    h, q = problem.h[point.tx[j], u], problem.error_cov[point.tx[j], u]
    w, q_w = point.w[j], point.q_w[u, j]
    received, error, at = dot(h, w), dot(w, q_w).real, j * len(w)
    weight *= sign_of(problem.gamma, u, point.ue[j]) ** 2
    for i in range(len(w)):
        along_beam, channel = times(weight, q_w[i]), times(weight * error, h[i])
        both = along_beam + times(weight, h[i] * received)
        along_beam *= received
        for k in range(i + 1):
            linear = channel * h[k].conjugate()
            linear += times(weight * (error + abs2(received)), covariance_at(q, i, k))
            conjugate = both * q_w[k] + along_beam * h[k]
            _add_entry(system.factors.matrix, at + i, at + k, linear, conjugate)


@kernel
def add_peaks(problem: Instance, point: Iterate, dual: Dual, u: int, system: System) -> None:
    """Add the curvature of each of UE u's peaks that has a weight."""
    for g in range(len(problem.serves)):
        if dual.peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
            weight = dual.uplink[u] * problem.tau[u] * dual.peak_weights[u, g]
            start, end = beams_of(point, g)
            if end == start + 1:
                _add_single_peak(problem, point, weight, u, start, system)
            else:
                _add_peak(problem, point, weight, u, g, system)


@kernel
def _add_single_peak(
    problem: Instance, point: Iterate, weight: float, u: int, j: int, system: System
) -> None:
    """Do `_add_peak` for a transmitter with only beam j, where the form is Q − z z^H."""
    q, z = problem.error_cov[point.tx[j], u], point.peak_vector[u, point.tx[j]]
    for i in range(len(z)):
        for k in range(i + 1):
            linear = times(weight, covariance_at(q, i, k) - z[i] * z[k].conjugate())
            _add_entry(system.factors.matrix, j * len(z) + i, j * len(z) + k, linear, 0j)


@kernel
def _add_peak(
    problem: Instance, point: Iterate, weight: float, u: int, g: int, system: System
) -> None:
    """Add the curvature of the peak on transmitter g, 2 Σ_i |z_i^H dA z|² / (peak − value_i).

    z is the peak's vector, and the sum is over the other eigenvalues and their vectors z_i.
    """
    start, end = beams_of(point, g)
    top = peak_spectrum(problem, point, u, start, end)
    values, vectors = point.eigenvalues, point.eigenvectors
    left, right, size = system.left, system.right, point.w.shape[1]
    # Start both from zero. The sum is tr(L dA R dA), for L = Σ_i z_i z_i^H / gap_i and R = z z^H.
    set_scaled_identity(left, size, 0.0)
    set_scaled_identity(right, size, 0.0)
    for i in range(size):
        if i == top:
            add_outer(right, 1.0, vectors[i], vectors[i])
        else:
            gap = max(values[top] - values[i], _LEAST_EIGENVALUE_GAP * values[top])
            add_outer(left, 1.0 / gap, vectors[i], vectors[i])
    _add_trace_form(problem, point, weight, u, start, end, system)


@kernel
def _add_trace_form(
    problem: Instance, point: Iterate, weight: float, u: int, start: int, end: int, system: System
) -> None:
    """Add weight · tr(L dA R dA) for one transmitter, with L and R taken from the system.

    dA = Σ_j sign_j (w_j d_j^H + d_j w_j^H), over the beams from `start` to `end`. For the steps of
    beams j and n, the matrices for `_add_entry` are weight · sign_j · sign_n times

        linear = (w_n^H L w_j) R + (w_n^H R w_j) L
        conjugate = R w_n (L w_j)ᵀ + L w_n (R w_j)ᵀ
    """
    left, right, w, size = system.left, system.right, point.w, point.w.shape[1]
    left_w, right_w = system.scratch, system.other_scratch  # get L w and R w of each beam
    for j in range(start, end):
        for i in range(size):
            left_sum = right_sum = 0j
            for k in range(size):
                left_sum += left[i, k] * w[j, k]
                right_sum += right[i, k] * w[j, k]
            left_w[j, i], right_w[j, i] = left_sum, right_sum
        for n in range(start, j + 1):
            both = weight * sign_of(problem.gamma, u, point.ue[j])
            both *= sign_of(problem.gamma, u, point.ue[n])
            on_right = times(both, dot(w[n], left_w[j]))
            on_left = times(both, dot(w[n], right_w[j]))
            for i in range(size):
                right_i, left_i = times(both, right_w[n, i]), times(both, left_w[n, i])
                for k in range(size if n < j else i + 1):  # only the lower triangle
                    linear = right[i, k] * on_right + left[i, k] * on_left
                    conjugate = right_i * left_w[j, k] + left_i * right_w[j, k]
                    _add_entry(system.factors.matrix, j * size + i, n * size + k, linear, conjugate)
