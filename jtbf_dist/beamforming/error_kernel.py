"""What the kernels need to know of the channel error, whether it is white or has any covariance.

The error on the link from BS b to UE u is CN(0, Q). One realization's `error` is an array of either

    (BS, UE), real:                       the variance of white errors, Q = variance · I
    (BS, column, antenna, UE), complex:   the entries of E^H, for a factor with Q = E E^H

The UE comes last so that the innermost loops are long. numba compiles a kernel anew for each of the
two types, and drops the branch that a test of an argument's `ndim` rules out. So a study with white
errors neither runs nor compiles the code for covariances.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes, Ints
from jtbf_dist.beamforming.semidefinite import factor_semidefinite
from jtbf_dist.solvers.numerics.hermitian import add_complex_multiple, dot, norm2, times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel, short_loops_entry
from jtbf_dist.solvers.numerics.linear import fill

ChannelError = NDArray[Any]
WHITE = 2  # the `ndim` of one realization's white errors


@short_loops_entry
def factor_covariances(covariances: Complexes, factors: Complexes) -> None:
    """Fill each drop's `factors` from `covariances` (drop, BS, UE, antenna, antenna), destroyed."""
    drops, bss, ues, antennas, _ = covariances.shape
    unit, order = np.empty(antennas), np.empty(antennas, np.int64)
    lower = np.empty((antennas, antennas), np.complex128)
    for drop in range(drops):
        for b in range(bss):
            for u in range(ues):
                covariance, largest = covariances[drop, b, u], 0.0
                for n in range(antennas):
                    largest = max(largest, covariance[n, n].real)
                fill(unit, largest)
                factor_semidefinite(covariance, antennas, unit, lower, order)
                for p in range(antennas):
                    for column in range(antennas):
                        factors[drop, b, column, order[p], u] = lower[p, column].conjugate()


@allocating_kernel
def new_projections(error: ChannelError, beams: int, ues: int) -> Complexes:
    """Return scratch memory (beam, column, UE) for E^H w of so many beams, and for one more."""
    columns = 1 if error.ndim == WHITE else error.shape[1]
    return np.empty((beams + 1, columns, ues), np.complex128)


@kernel
def project_beams(
    error: ChannelError, b: int, beams: Complexes, owners: Ints, projections: Complexes
) -> None:
    """Fill `projections[k]` with E^H w_k at every UE, unless the error is white or w_k is zero.

    Here and below, w_k is `beams[b, owners[k]]`.
    """
    if error.ndim != WHITE:
        for k in range(len(owners)):
            beam = beams[b, owners[k]]
            for column in range(len(beam) if norm2(beam) > 0.0 else 0):
                row = projections[k, column]
                _clear(row)
                for n in range(len(beam)):
                    add_complex_multiple(row, beam[n], error[b, column, n], len(row))


@kernel
def add_covariances(
    error: ChannelError,
    b: int,
    beams: Complexes,
    owners: Ints,
    covariance: Complexes,
    projections: Complexes,
) -> None:
    """Add BS b's part of w_j^H Q w_k to `covariance[j, k, u]`, for each k ≤ j and each UE u."""
    ues, variance = beams.shape[1], projections[-1, 0]
    project_beams(error, b, beams, owners, projections)
    if error.ndim == WHITE:
        for u in range(ues):
            variance[u] = error[b, u]  # `add_complex_multiple` takes only complex rows
    for j in range(len(owners)):
        beam = beams[b, owners[j]]
        if norm2(beam) == 0.0:
            continue
        for k in range(j + 1):
            if error.ndim == WHITE:
                overlap = dot(beam, beams[b, owners[k]])
                if overlap != 0.0:
                    add_complex_multiple(covariance[j, k], overlap, variance, ues)
            elif norm2(beams[b, owners[k]]) > 0.0:
                _add_inner_products(projections[j], projections[k], covariance[j, k])


@kernel
def _add_inner_products(left: Complexes, right: Complexes, total: Complexes) -> None:
    """Add left[:, u]^H right[:, u] to each `total[u]`."""
    for column in range(len(left)):
        for u in range(len(total)):
            total[u] += left[column, u].conjugate() * right[column, u]


@kernel
def subtract_error_terms(
    error: ChannelError,
    b: int,
    beams: Complexes,
    owners: Ints,
    weight: Complexes,
    projections: Complexes,
    target: Complexes,
) -> None:
    """Subtract Σ_k Σ_u weight[k, u] Q_u w_k from `target` (antenna,), after `project_beams`."""
    if error.ndim == WHITE:
        for k in range(len(owners)):
            beam, total = beams[b, owners[k]], 0j
            if norm2(beam) > 0.0:
                for u in range(beams.shape[1]):
                    total += times(error[b, u], weight[k, u])
                add_complex_multiple(target, -total, beam, len(beam))
    else:
        for column in range(len(target)):
            row = projections[-1, column]  # becomes Σ_k weight[k, u] · (E^H w_k)[column]
            _clear(row)
            for k in range(len(owners)):
                if norm2(beams[b, owners[k]]) > 0.0:
                    _add_products(weight[k], projections[k, column], row)
            for n in range(len(target)):
                target[n] -= dot(error[b, column, n], row)


@kernel
def _add_products(left: Complexes, right: Complexes, total: Complexes) -> None:
    for u in range(len(total)):
        total[u] += left[u] * right[u]


@kernel
def _clear(row: Complexes) -> None:
    for u in range(len(row)):
        row[u] = 0.0
