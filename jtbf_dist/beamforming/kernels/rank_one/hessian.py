"""Half the gradient and Hessian of the Lagrangian, in the beams' real and imaginary parts."""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.kernels.hermitian import add_outer, dot, norm2, set_identity, times
from jtbf_dist.beamforming.kernels.instance import Instance
from jtbf_dist.beamforming.kernels.jit import inner, leaf
from jtbf_dist.beamforming.kernels.linear import add_multiple, fill
from jtbf_dist.beamforming.kernels.rank_one.constraints import constraint_gradient, peak_spectrum
from jtbf_dist.beamforming.kernels.rank_one.dual import Dual, link_slack
from jtbf_dist.beamforming.kernels.rank_one.point import Iterate, beams_of, sign_of

# Holds the step to the constraints' tangent space; power control removes what is left.
_TANGENT_WEIGHT = 1e4
_PHASE_WEIGHT = 0.25  # of the link's metric; any positive value will do
_LEAST_EIGENVALUE_GAP = 1e-9  # relative: where two eigenvalues meet, the curvature is infinite


class System(NamedTuple):
    """Newton's equations. Entry (i, j ≤ i) of a matrix is at `offset[i] + j`."""

    hessian: Reals
    factor: Reals
    first: Ints
    offset: Ints
    reciprocals: Reals
    vectors: Complexes  # (5, beam, coordinate): gradient, step, saved beams, scratch, scratch
    flat: Reals  # the same memory, as (5, real unknown)


GRADIENT, STEP, SAVED, SCRATCH, OTHER_SCRATCH = range(5)


@inner
def new_system(point: Iterate) -> System:
    count, size = point.w.shape
    unknowns = 2 * count * size
    first, offset = np.empty(unknowns, np.int64), np.empty(unknowns, np.int64)
    for i in range(unknowns):
        first[i], offset[i] = 0, i * (i + 1) // 2
    entries = unknowns * (unknowns + 1) // 2
    vectors = np.empty((5, count, size), np.complex128)
    flat = vectors.reshape((5, count * size)).view(np.float64)
    return System(
        np.empty(entries), np.empty(entries), first, offset, np.empty(unknowns), vectors, flat
    )


@leaf
def fill_gradient(problem: Instance, point: Iterate, dual: Dual, system: System) -> None:
    """S w for every beam."""
    slope, gradient = point.matrices[0, 0], system.vectors[GRADIENT]
    for j in range(len(point.w)):
        for i in range(len(slope)):
            gradient[j, i] = times(1.0 + dual.price[problem.bs[point.tx[j], i]], point.w[j, i])
        for u in range(len(dual.uplink)):
            constraint_gradient(problem, point, dual.peak_weights, u, j, slope)
            for i in range(len(slope)):
                if problem.support[point.tx[j], point.ue[j], i]:
                    gradient[j, i] -= times(dual.uplink[u], slope[i])


@leaf
def fill_hessian(
    problem: Instance, point: Iterate, dual: Dual, penalty: float, system: System
) -> None:
    """The Lagrangian's curvature, plus the terms that hold phases and powers still."""
    fill(system.hessian, 0.0)
    for j in range(len(point.w)):
        add_slack(problem, point, dual, j, system)
    for u in range(len(dual.uplink)):
        add_deviation(problem, point, dual.uplink[u], u, system)
        add_peaks(problem, point, dual, u, system)
        add_tangent(problem, point, dual, u, system)
    add_caps(problem, point, dual, penalty, system)


@leaf
def add_tangent(problem: Instance, point: Iterate, dual: Dual, u: int, system: System) -> None:
    """A steep penalty on any first-order change of f_u."""
    for j in range(len(point.w)):
        constraint_gradient(problem, point, dual.peak_weights, u, j, system.vectors[SCRATCH, j])
    _add_square(system, _TANGENT_WEIGHT * dual.uplink[u] * dual.uplink[u] / dual.signal_cost[u])


@leaf
def add_caps(problem: Instance, point: Iterate, dual: Dual, penalty: float, system: System) -> None:
    """How the price of each cap that binds rises with its load."""
    for b in range(len(dual.price)):
        if dual.price[b] > 0.0:
            for j in range(len(point.w)):
                for i in range(point.w.shape[1]):
                    on_bs = problem.bs[point.tx[j], i] == b
                    system.vectors[SCRATCH, j, i] = point.w[j, i] if on_bs else 0j
            _add_square(system, 2.0 * penalty / problem.cap[b])


@leaf
def _add_square(system: System, weight: float) -> None:
    """Add weight · x xᵀ, for the scratch vector x."""
    x = system.flat[SCRATCH]
    for i in range(len(x)):
        add_multiple(system.hessian[system.offset[i] :], weight * x[i], x[: i + 1])


@leaf
def _add_entry(
    hessian: Reals, offset: Ints, row: int, column: int, linear: complex, conjugate: complex
) -> None:
    """Add the form Re(d* · linear · e + d* · conjugate · e*) of complex unknowns row ≥ column."""
    upper, lower = offset[2 * row] + 2 * column, offset[2 * row + 1] + 2 * column
    hessian[upper] += linear.real + conjugate.real
    hessian[lower] += linear.imag + conjugate.imag
    hessian[lower + 1] += linear.real - conjugate.real
    if column < row:
        hessian[upper + 1] += conjugate.imag - linear.imag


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
            _add_entry(system.hessian, system.offset, at + i, at + k, linear, conjugate)


@leaf
def add_deviation(problem: Instance, point: Iterate, uplink: float, u: int, system: System) -> None:
    """deviation″ = (Σ_g tr(Q dA (Q + 2 h h^H) dA) − deviation′²) / deviation."""
    if point.deviation[u] == 0.0:
        return
    weight = uplink * math.sqrt(2.0 * problem.tau[u]) / point.deviation[u]
    left, right, size = point.matrices[2], point.matrices[3], point.w.shape[1]
    start = 0
    while start < len(point.w):
        g = point.tx[start]
        _, end = beams_of(point.tx, g)
        for i in range(size):
            for k in range(size):
                left[i, k] = right[i, k] = problem.variance[g, u, i] if i == k else 0.0
        add_outer(right, 2.0, problem.h[g, u], problem.h[g, u])
        _add_trace_form(problem, point, 0.5 * weight, u, start, end, system)
        start = end
    for j in range(len(point.w)):
        for i in range(size):
            system.vectors[SCRATCH, j, i] = point.deviation_gradient[u, j, i]
    _add_square(system, -2.0 * weight)


@leaf
def add_peaks(problem: Instance, point: Iterate, dual: Dual, u: int, system: System) -> None:
    for g in range(len(problem.serves)):
        if dual.peak_weights[u, g] > 0.0 and point.peak[u, g] > 0.0:
            weight = dual.uplink[u] * problem.tau[u] * dual.peak_weights[u, g]
            _add_peak(problem, point, weight, u, g, system)


@leaf
def _add_peak(
    problem: Instance, point: Iterate, weight: float, u: int, g: int, system: System
) -> None:
    """An eigenvalue's curvature, 2 Σ_i |z_i^H dA z|² / (peak − eigenvalue_i)."""
    start, end = beams_of(point.tx, g)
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
                    _add_entry(
                        system.hessian, system.offset, j * size + i, n * size + k, linear, conjugate
                    )
