"""Compiled operations on complex vectors and Hermitian matrices that are too small for LAPACK.

Nothing here allocates. Where a function takes a `size` or a `count`, it works on that many leading
rows or entries, so that one scratch array serves all sizes.
"""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.lanes import any_lane, pair_at, put_pair, times_i


@kernel
def abs2(z: complex) -> float:
    """Return |z|²."""
    return z.real * z.real + z.imag * z.imag


@kernel
def times(real: float, z: complex) -> complex:
    """Return `real * z`, in two multiplications where numba's own product takes four."""
    return complex(real * z.real, real * z.imag)


@kernel
def dot(a: Complexes, b: Complexes) -> complex:
    """Return the inner product a^H b."""
    total = 0j
    for i in range(len(a)):
        total += a[i].conjugate() * b[i]
    return total


@kernel
def norm2(a: Complexes) -> float:
    """Return the squared norm ‖a‖²."""
    total = 0.0
    for i in range(len(a)):
        total += abs2(a[i])
    return total


@kernel
def scale(a: Complexes, factor: float) -> None:
    """Multiply the vector by a real factor, in place."""
    for i in range(len(a)):
        a[i] = times(factor, a[i])


@kernel
def add_complex_multiple(target: Complexes, factor: complex, a: Complexes, count: int) -> None:
    """Add factor · a to `target`, on the first `count` entries."""
    # A pair is two complex numbers in one vector register. An odd last entry is done alone.
    for n in range(count // 2):
        pair = pair_at(a, 2 * n)
        added = factor.real * pair + factor.imag * times_i(pair)
        put_pair(target, 2 * n, pair_at(target, 2 * n) + added)
    if count % 2:
        target[count - 1] += factor * a[count - 1]


@kernel
def rotate(x: Complexes, y: Complexes, cosine: float, sine: float, count: int) -> None:
    """Replace (x, y) by (cosine · x − sine · y, sine · x + cosine · y) on `count` entries."""
    for n in range(count // 2):
        of_x, of_y = pair_at(x, 2 * n), pair_at(y, 2 * n)
        put_pair(x, 2 * n, cosine * of_x - sine * of_y)
        put_pair(y, 2 * n, sine * of_x + cosine * of_y)
    if count % 2:
        a, b = x[count - 1], y[count - 1]
        x[count - 1] = times(cosine, a) - times(sine, b)
        y[count - 1] = times(sine, a) + times(cosine, b)


@kernel
def set_scaled_identity(a: Complexes, size: int, diagonal: float) -> None:
    """Set the leading size × size block to `diagonal` times the identity."""
    for i in range(size):
        for j in range(size):
            a[i, j] = diagonal if i == j else 0.0


@kernel
def add_outer(a: Complexes, weight: float, x: Complexes, y: Complexes) -> None:
    """Add weight · x y^H to the matrix."""
    for i in range(len(x)):
        left = times(weight, x[i])
        for j in range(len(x)):
            a[i, j] += left * y[j].conjugate()


@kernel
def cholesky(a: Complexes, size: int, shift: float, lower: Complexes) -> bool:
    """Factor a + shift · I = L L^H into `lower`, and return whether it is positive definite.

    Only the lower triangle of `a` is read, and `lower` may be `a` itself. The diagonal of `lower`
    holds the reciprocals of L's. The entries may also be the SIMD *lanes* of `lanes.py`, which hold
    four matrices at once. Then there is a verdict for each, and it stops only when all have failed.
    """
    definite = True
    for j in range(size):
        pivot = a[j, j].real + shift
        for k in range(j):
            pivot -= abs2(lower[j, k])
        definite &= pivot > 0.0
        if not any_lane(definite):
            break
        reciprocal = 1.0 / math.sqrt(pivot)
        lower[j, j] = reciprocal
        for i in range(j + 1, size):
            value = a[i, j]
            for k in range(j):
                value -= lower[i, k] * lower[j, k].conjugate()
            lower[i, j] = times(reciprocal, value)
    return definite
