"""The channel error's covariance Q in the solvers' coordinates, and the operations on it.

Errors are independent between BSs, so at a transmitter (one BS, or several stacked) Q is block
diagonal. Towards one UE it is stored as the array q, in one of two forms:

    white errors      real (coordinate,): Q's diagonal
    any covariance    complex (BS, antenna, antenna): Q's diagonal blocks

numba knows `q.ndim` while it compiles, and keeps only the branch for that form. So white errors
pay for the other form neither in speed nor in compilation.
"""

import math
from typing import Any

from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.hermitian import dot, norm2, times
from jtbf_dist.solvers.numerics.jit import kernel

Covariance = NDArray[Any]  # q in either form, or a factor of Q that is stored in the same way

_ROUNDING = 1e-13  # a pivot below this share of the first one is taken as 0


@kernel
def covariance_at(q: Covariance, i: int, k: int) -> Any:
    """Return Q[i, k], which is a float for white errors and otherwise complex."""
    if q.ndim == 1:
        return q[i] if i == k else 0.0
    antennas = q.shape[1]
    block = i // antennas
    first = block * antennas
    return q[block, i - first, k - first] if first <= k < first + antennas else 0j


@kernel
def variance_at(q: Covariance, i: int) -> float:
    """Return Q[i, i]."""
    return float(covariance_at(q, i, i).real)


@kernel
def variance_range(q: Covariance, i: int) -> tuple[float, float]:
    """Return entry i of two diagonal matrices that enclose Q, as in diag(low) ⪯ Q ⪯ diag(high)."""
    if q.ndim == 1:
        return q[i], q[i]
    block, trace = q[i // q.shape[1]], 0.0
    for k in range(len(block)):
        trace += block[k, k].real
    return 0.0, trace


@kernel
def add_covariance(matrix: Complexes, weight: float, q: Covariance) -> None:
    """Add weight · Q to the matrix."""
    if q.ndim == 1:
        for i in range(len(matrix)):
            matrix[i, i] += weight * q[i]
    else:
        for block in range(len(q)):
            first = block * q.shape[1]
            for i in range(q.shape[1]):
                for k in range(q.shape[1]):
                    matrix[first + i, first + k] += times(weight, q[block, i, k])


@kernel
def multiply(q: Covariance, x: Complexes, out: Complexes) -> None:
    """Write Q x into `out`."""
    if q.ndim == 1:
        for i in range(len(x)):
            out[i] = times(q[i], x[i])
    else:
        for block in range(len(q)):
            first = block * q.shape[1]
            for i in range(q.shape[1]):
                total = 0j
                for k in range(q.shape[1]):
                    total += q[block, i, k] * x[first + k]
                out[first + i] = total


@kernel
def multiply_adjoint(factor: Covariance, x: Complexes, out: Complexes) -> None:
    """Write E^H x into `out`, for the factor E that `fill_factor` gives."""
    if factor.ndim == 1:
        multiply(factor, x, out)
    else:
        for block in range(len(factor)):
            first = block * factor.shape[1]
            for i in range(factor.shape[1]):
                total = 0j
                for k in range(factor.shape[1]):
                    total += factor[block, k, i].conjugate() * x[first + k]
                out[first + i] = total


@kernel
def fill_factor(q: Covariance, factor: Covariance) -> None:
    """Write a matrix E with E E^H = Q into `factor`, which is shaped like q."""
    if q.ndim == 1:
        for i in range(len(q)):
            factor[i] = math.sqrt(q[i])
    else:
        for block in range(len(q)):
            _pivoted_cholesky(q[block], factor[block])


@kernel
def _pivoted_cholesky(matrix: Complexes, factor: Complexes) -> None:
    """Factor a matrix that may be singular. Each column takes the largest diagonal entry left."""
    negligible = 0.0
    for k in range(len(matrix)):
        row, pivot = 0, 0.0
        for i in range(len(matrix)):
            left = matrix[i, i].real - norm2(factor[i, :k])
            if left > pivot:
                row, pivot = i, left
        negligible = max(negligible, _ROUNDING * pivot)
        unit = 1.0 / math.sqrt(pivot) if pivot > negligible else 0.0
        for i in range(len(matrix)):
            factor[i, k] = times(unit, matrix[i, row] - dot(factor[row, :k], factor[i, :k]))
