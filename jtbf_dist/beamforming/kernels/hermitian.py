"""Small complex vectors and Hermitian matrices, where a LAPACK call costs more than the work."""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.kernels.jit import leaf

_MAX_SWEEPS = 30


@leaf
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@leaf
def times(real: float, z: complex) -> complex:
    """`real * z` in two multiplications; numba's takes four."""
    return complex(real * z.real, real * z.imag)


@leaf
def dot(a: Complexes, b: Complexes) -> complex:
    """a^H b."""
    total = 0j
    for i in range(len(a)):
        total += a[i].conjugate() * b[i]
    return total


@leaf
def norm2(a: Complexes) -> float:
    """‖a‖²."""
    total = 0.0
    for i in range(len(a)):
        total += abs2(a[i])
    return total


@leaf
def scale(a: Complexes, factor: float) -> None:
    for i in range(len(a)):
        a[i] = times(factor, a[i])


@leaf
def set_identity(a: Complexes, size: int, diagonal: float) -> None:
    for i in range(size):
        for j in range(size):
            a[i, j] = diagonal if i == j else 0.0


@leaf
def add_outer(a: Complexes, weight: float, x: Complexes, y: Complexes) -> None:
    """a += weight · x y^H."""
    for i in range(len(x)):
        left = times(weight, x[i])
        for j in range(len(x)):
            a[i, j] += left * y[j].conjugate()


@leaf
def cholesky(a: Complexes, size: int, shift: float, lower: Complexes) -> bool:
    """Factor a + shift·I = L L^H from its lower triangle; false unless positive definite.

    The diagonal of `lower` holds the reciprocals of L's. `lower` may be `a`.
    """
    for j in range(size):
        pivot = a[j, j].real + shift
        for k in range(j):
            pivot -= abs2(lower[j, k])
        if not pivot > 0.0:
            return False
        reciprocal = 1.0 / math.sqrt(pivot)
        lower[j, j] = reciprocal
        for i in range(j + 1, size):
            value = a[i, j]
            for k in range(j):
                value -= lower[i, k] * lower[j, k].conjugate()
            lower[i, j] = times(reciprocal, value)
    return True


@leaf
def eigh(a: Complexes, size: int, values: Reals, vectors: Complexes) -> int:
    """Eigenpairs by Jacobi rotations, one vector per row. Destroys `a`.

    Returns the index of the largest eigenvalue.
    """
    set_identity(vectors, size, 1.0)
    negligible = 0.0
    for i in range(size):
        values[i] = a[i, i].real
        for j in range(size):
            negligible += 1e-30 * abs2(a[i, j])
    for _ in range(_MAX_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p + 1, size):
                if abs2(a[p, q]) > negligible:
                    _rotate(a, size, p, q, values, vectors)
                    rotated = True
        if not rotated:
            break
    largest = 0
    for i in range(size):
        if values[i] > values[largest]:
            largest = i
    return largest


@leaf
def _rotate(a: Complexes, size: int, p: int, q: int, values: Reals, vectors: Complexes) -> None:
    """Zero a[p, q] by a rotation in the (p, q) plane; the diagonal lives in `values`."""
    coupling = abs2(a[p, q])
    half_gap = 0.5 * (values[q] - values[p])
    root = math.copysign(math.sqrt(half_gap * half_gap + coupling), half_gap)
    tangent_per_modulus = 1.0 / (half_gap + root)
    shift = tangent_per_modulus * coupling
    cosine = 1.0 / math.sqrt(1.0 + tangent_per_modulus * shift)
    sine = times(cosine * tangent_per_modulus, a[p, q])
    values[p] -= shift
    values[q] += shift
    a[p, q] = a[q, p] = 0.0
    for i in range(size):
        x, y = vectors[p, i], vectors[q, i]
        vectors[p, i] = times(cosine, x) - sine.conjugate() * y
        vectors[q, i] = sine * x + times(cosine, y)
        if i != p and i != q:
            x, y = a[i, p], a[i, q]
            a[i, p] = times(cosine, x) - sine.conjugate() * y
            a[i, q] = sine * x + times(cosine, y)
            a[p, i] = a[i, p].conjugate()
            a[q, i] = a[i, q].conjugate()
