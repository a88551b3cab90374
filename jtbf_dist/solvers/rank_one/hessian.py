"""Half the gradient and Hessian of the Lagrangian, in the beams' real and imaginary parts."""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.numerics.hermitian import abs2, add_outer, dot, norm2, set_identity, times
from jtbf_dist.solvers.numerics.jit import builder, leaf
from jtbf_dist.solvers.numerics.shapes import with_shape
from jtbf_dist.solvers.rank_one.constraints import (
    fill_constraint_gradients,
    peak_spectrum,
)
from jtbf_dist.solvers.rank_one.dual import Dual, link_slack
from jtbf_dist.solvers.rank_one.factors import Factors, add_term, new_factors
from jtbf_dist.solvers.rank_one.point import Iterate, beams_of, sign_of

# Holds the step to the constraints' tangent space; power control removes what is left.
_TANGENT_WEIGHT = 1e4
_PHASE_WEIGHT = 0.25  # of the link's metric; any positive value will do
_LEAST_EIGENVALUE_GAP = 1e-9  # relative: where two eigenvalues meet, the curvature is infinite


class System(NamedTuple):
    """Newton's equations."""

    factors: Factors  # the Hessian: a block for each transmitter's beams, and rank-one terms
    vectors: Complexes  # (5, beam, coordinate): gradient, step, saved beams, scratch, scratch
    flat: Reals  # the same memory, as (5, real unknown)


GRADIENT, STEP, SAVED, SCRATCH, OTHER_SCRATCH = range(5)


@builder
def new_system(problem: Instance, point: Iterate) -> System:
    count, size = point.w.shape
    unknowns, most_terms = 2 * count * size, 2 * len(problem.gamma)
    for b in range(len(problem.cap)):
        most_terms += problem.cap[b] < math.inf
    vectors = np.empty((5, count, size), np.complex128)
    flat = with_shape(vectors.view(np.float64), (5, unknowns))
    return System(new_factors(unknowns, most_terms), vectors, flat)


@leaf
def fill_gradient(problem: Instance, point: Iterate, dual: Dual, system: System) -> None:
    """S w for every beam."""
    fill_constraint_gradients(problem, point, dual.peak_weights)
    for j in range(len(point.w)):
        g = point.tx[j]
        for i in range(point.w.shape[1]):
            value = times(1.0 + dual.price[problem.bs[g, i]], point.w[j, i])
            for u in range(len(dual.uplink)):
                value -= times(dual.uplink[u], point.constraint_gradient[u, j, i])
            system.vectors[GRADIENT, j, i] = value if problem.support[g, point.ue[j], i] else 0j


@leaf
def fill_hessian(
    problem: Instance, point: Iterate, dual: Dual, penalty: float, system: System
) -> None:
    """The Lagrangian's curvature, plus the terms that hold phases and powers still."""
    system.factors.term_count[0], per_beam = 0, 2 * point.w.shape[1]
    for j in range(len(point.w)):
        for other in range(j, beams_of(point, point.tx[j])[1]):
            for i in range(per_beam):
                for k in range(per_beam):
                    system.factors.matrix[j * per_beam + i, other * per_beam + k] = 0.0
        add_slack(problem, point, dual, j, system)
    for u in range(len(dual.uplink)):
        add_deviation(problem, point, dual.uplink[u], u, system)
        add_peaks(problem, point, dual, u, system)
        add_tangent(problem, point, dual, u, system)
    add_caps(problem, point, dual, penalty, system)


@leaf
def add_tangent(problem: Instance, point: Iterate, dual: Dual, u: int, system: System) -> None:
    """A steep penalty on any first-order change of f_u."""
    weight = _TANGENT_WEIGHT * dual.uplink[u] * dual.uplink[u] / dual.signal_cost[u]
    add_term(system.factors, weight, point.constraint_gradient[u])


@leaf
def add_caps(problem: Instance, point: Iterate, dual: Dual, penalty: float, system: System) -> None:
    """How the price of each cap that binds rises with its load."""
    for b in range(len(dual.price)):
        if dual.price[b] > 0.0:
            for j in range(len(point.w)):
                for i in range(point.w.shape[1]):
                    on_bs = problem.bs[point.tx[j], i] == b
                    system.vectors[SCRATCH, j, i] = point.w[j, i] if on_bs else 0j
            add_term(system.factors, 2.0 * penalty / problem.cap[b], system.vectors[SCRATCH])


@leaf
def _add_entry(matrix: Reals, row: int, column: int, linear: complex, conjugate: complex) -> None:
    """Add the form Re(d* · linear · e + d* · conjugate · e*) of complex unknowns row ≥ column."""
    upper, left = np.uint64(2 * row), np.uint64(2 * column)
    lower, right = np.uint64(2 * row + 1), np.uint64(2 * column + 1)
    matrix[left, upper] += linear.real + conjugate.real
    matrix[left, lower] += linear.imag + conjugate.imag
    matrix[right, upper] += conjugate.imag - linear.imag
    matrix[right, lower] += linear.real - conjugate.real


@leaf
def add_slack(problem: Instance, point: Iterate, dual: Dual, j: int, system: System) -> None:
    """S, and a term along i·w that pins the beam's phase, which nothing else depends on."""
    slack, w = point.matrices[0], point.w[j]
    link_slack(problem, point, dual, point.tx[j], point.ue[j], slack)
    pin, at = _PHASE_WEIGHT * point.metric[j] / norm2(w), j * len(w)
    for i in range(len(w)):
        for k in range(i + 1):
            linear = slack[i, k] + times(pin, w[i] * w[k].conjugate())
            conjugate = times(-pin, w[i] * w[k])
            _add_entry(system.factors.matrix, at + i, at + k, linear, conjugate)


@leaf
def add_deviation(problem: Instance, point: Iterate, uplink: float, u: int, system: System) -> None:
    """deviation″ = (Σ_g tr(Q dA (Q + 2 h h^H) dA) − deviation′²) / deviation."""
    if point.spread[u] == 0.0:
        return
    weight = uplink * point.spread[u]
    left, right, size = point.matrices[2], point.matrices[3], point.w.shape[1]
    start = 0
    while start < len(point.w):
        g = point.tx[start]
        _, end = beams_of(point, g)
        if end == start + 1:
            _add_lone_deviation(problem, point, weight, u, start, system)
        else:
            for i in range(size):
                for k in range(size):
                    left[i, k] = right[i, k] = problem.variance[g, u, i] if i == k else 0.0
            add_outer(right, 2.0, problem.h[g, u], problem.h[g, u])
            _add_trace_form(problem, point, 0.5 * weight, u, start, end, system)
        start = end
    add_term(system.factors, -2.0 * weight / point.variance[u], point.variance_gradient[u])


@leaf
def _add_lone_deviation(
    problem: Instance, point: Iterate, weight: float, u: int, j: int, system: System
) -> None:
    """The trace form written out for a transmitter with one beam, which is the usual case."""
    h, q, w = problem.h[point.tx[j], u], problem.variance[point.tx[j], u], point.w[j]
    received, error, at = 0j, 0.0, j * len(w)
    for i in range(len(w)):
        received += h[i].conjugate() * w[i]
        error += q[i] * abs2(w[i])
    weight *= sign_of(problem.gamma, u, point.ue[j]) ** 2
    for i in range(len(w)):
        along_beam, channel = times(weight * q[i], w[i]), times(weight * error, h[i])
        both = along_beam + times(weight, h[i] * received)
        along_beam *= received
        for k in range(i + 1):
            linear = channel * h[k].conjugate()
            linear += weight * (error + abs2(received)) * q[i] if k == i else 0.0
            conjugate = both * times(q[k], w[k]) + along_beam * h[k]
            _add_entry(system.factors.matrix, at + i, at + k, linear, conjugate)


@leaf
def add_peaks(problem: Instance, point: Iterate, dual: Dual, u: int, system: System) -> None:
    for g in range(len(problem.serves)):
        if dual.peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
            weight = dual.uplink[u] * problem.tau[u] * dual.peak_weights[u, g]
            start, end = beams_of(point, g)
            if end == start + 1:
                _add_lone_peak(problem, point, weight, u, start, system)
            else:
                _add_peak(problem, point, weight, u, g, system)


@leaf
def _add_lone_peak(
    problem: Instance, point: Iterate, weight: float, u: int, j: int, system: System
) -> None:
    """With one beam the other eigenvalues are 0, and the next function's form is Q − z z^H."""
    q, z = problem.variance[point.tx[j], u], point.peak_vector[u, point.tx[j]]
    for i in range(len(z)):
        for k in range(i + 1):
            linear = times(weight, (q[i] if k == i else 0.0) - z[i] * z[k].conjugate())
            _add_entry(system.factors.matrix, j * len(z) + i, j * len(z) + k, linear, 0j)


@leaf
def _add_peak(
    problem: Instance, point: Iterate, weight: float, u: int, g: int, system: System
) -> None:
    """An eigenvalue's curvature, 2 Σ_i |z_i^H dA z|² / (peak − eigenvalue_i)."""
    start, end = beams_of(point, g)
    top = peak_spectrum(problem, point, u, start, end)
    values, vectors = point.reals, point.matrices[1]
    left, right, size = point.matrices[2], point.matrices[3], point.w.shape[1]
    set_identity(left, size, 0.0)
    set_identity(right, size, 0.0)
    for i in range(size):
        if i == top:
            add_outer(right, 1.0, vectors[i], vectors[i])
        else:
            gap = max(values[top] - values[i], _LEAST_EIGENVALUE_GAP * values[top])
            add_outer(left, 1.0 / gap, vectors[i], vectors[i])
    _add_trace_form(problem, point, weight, u, start, end, system)


@leaf
def _add_trace_form(
    problem: Instance, point: Iterate, weight: float, u: int, start: int, end: int, system: System
) -> None:
    """Add weight · tr(L dA R dA), where dA = Σ_j sign_j (w_j d_j^H + d_j w_j^H).

    L and R are the point's last two scratch matrices.
    """
    left, right, w, size = point.matrices[2], point.matrices[3], point.w, point.w.shape[1]
    left_w, right_w = system.vectors[SCRATCH], system.vectors[OTHER_SCRATCH]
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
                for k in range(size if n < j else i + 1):
                    linear = right[i, k] * on_right + left[i, k] * on_left
                    conjugate = right_i * left_w[j, k] + left_i * right_w[j, k]
                    _add_entry(system.factors.matrix, j * size + i, n * size + k, linear, conjugate)
