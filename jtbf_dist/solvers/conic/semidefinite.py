"""The interior-point method's operations on one Hermitian positive semidefinite block.

With S the block's slack and Z its multiplier, the scaling is that of Helmberg, Kojima and Monteiro
(HKM): it maps dS to the Hermitian part of S⁻¹ dS Z. Unlike Nesterov and Todd's, it needs no
eigenvalues.

A block X is *packed* into order² reals of a longer vector, from the index `at` on. For i > j, √2 Re
X[i, j] is at (i, j) and √2 Im X[i, j] at (j, i), so dot products are traces of products.

Numbers are floats, or SIMD *lanes* that hold four programs, hence `where` and `any_lane` for `if`.
"""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import cholesky, times
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.lanes import any_lane, where

_HALF_ROOT = math.sqrt(0.5)
# A step that is too long loses this share of its length. The share doubles up to the largest.
_FIRST_CUT = 0.004
_LARGEST_CUT = 0.15
_NO_STEP = 1e-12


@kernel
def unpack(packed: Reals, at: int, matrix: Complexes) -> None:
    """Write the packed block into `matrix`."""
    order = len(matrix)
    for i in range(order):
        matrix[i, i] = packed[at + i * order + i]
        for j in range(i):
            real, imag = packed[at + i * order + j], packed[at + j * order + i]
            matrix[i, j] = complex(_HALF_ROOT * real, _HALF_ROOT * imag)
            matrix[j, i] = complex(_HALF_ROOT * real, -_HALF_ROOT * imag)


@kernel
def add_packed(packed: Reals, at: int, weight: float, matrix: Complexes) -> None:
    """Add weight · (matrix + matrix^H) / 2 to the packed block."""
    order = len(matrix)
    for i in range(order):
        packed[at + i * order + i] += weight * matrix[i, i].real
        for j in range(i):
            both = times(weight * _HALF_ROOT, matrix[i, j] + matrix[j, i].conjugate())
            packed[at + i * order + j] += both.real
            packed[at + j * order + i] += both.imag


@kernel
def product(left: Complexes, right: Complexes, out: Complexes) -> None:
    """Write the matrix product left · right into `out`."""
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0j
            for k in range(len(out)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def invert(matrix: Complexes, out: Complexes) -> bool:
    """Write matrix⁻¹ into `out`, and return whether it is positive definite. Destroys `matrix`."""
    order = len(matrix)
    definite = cholesky(matrix, order, 0.0, matrix)
    # `matrix` holds L, with its diagonal inverted already. Turn it into L⁻¹, column by column.
    for j in range(order):
        for i in range(j + 1, order):
            total = 0j
            for k in range(j, i):
                total += matrix[i, k] * matrix[k, j]
            matrix[i, j] = times(-matrix[i, i].real, total)
    # The inverse is L^-H L⁻¹.
    for i in range(order):
        for j in range(i + 1):
            total = 0j
            for k in range(i, order):
                total += matrix[k, i].conjugate() * matrix[k, j]
            out[i, j], out[j, i] = total, complex(total.real, -total.imag)
    return definite


@kernel
def scaling_matrix(inverse: Complexes, dual: Complexes, out: Reals) -> None:
    """Write the scaling into `out`, as a real symmetric matrix that acts on packed blocks.

    `inverse` is S⁻¹, `dual` is Z, and `out` is (order², order²). In entry (i, j) of
    S⁻¹ dS Z + Z dS S⁻¹, `straight` is the coefficient of dS[k, n] and `crossed` that of its
    conjugate dS[n, k]. `weight` halves the sum, and allows for the diagonal's packing without √2.
    """
    order = len(dual)
    for i in range(order):
        for j in range(i + 1):
            real_row, imag_row = i * order + j, j * order + i
            for k in range(order):
                for n in range(k + 1):
                    real_column, imag_column = k * order + n, n * order + k
                    straight = inverse[i, k] * dual[n, j] + dual[i, k] * inverse[n, j]
                    crossed = inverse[i, n] * dual[k, j] + dual[i, n] * inverse[k, j]
                    weight = 0.5 * (_HALF_ROOT if i == j else 1.0) * (_HALF_ROOT if k == n else 1.0)
                    out[real_row, real_column] = weight * (straight.real + crossed.real)
                    if k > n:
                        out[real_row, imag_column] = weight * (crossed.imag - straight.imag)
                    if i > j:
                        out[imag_row, real_column] = weight * (straight.imag + crossed.imag)
                    if i > j and k > n:
                        out[imag_row, imag_column] = weight * (straight.real - crossed.real)


@kernel
def is_definite(x: Reals, dx: Reals, at: int, length: float, work: Complexes) -> bool:
    """Return whether the block of x + length · dx is positive definite. `work` is scratch."""
    order = len(work)
    for i in range(order):
        for j in range(i + 1):
            real, imag = at + i * order + j, at + j * order + i
            value = complex(x[real] + length * dx[real], x[imag] + length * dx[imag])
            work[i, j] = times(1.0 if i == j else _HALF_ROOT, value)
    return cholesky(work, order, 0.0, work)


@kernel
def longest_step(x: Reals, dx: Reals, at: int, length: float, work: Complexes) -> float:
    """Return nearly the longest step along dx, up to `length`, that keeps the block definite."""
    cut = _FIRST_CUT
    while True:
        too_long = (length > _NO_STEP) & (not is_definite(x, dx, at, length, work))
        if not any_lane(too_long):
            return length
        length = where(too_long, length * (1.0 - cut), length)
        cut = min(2.0 * cut, _LARGEST_CUT)
