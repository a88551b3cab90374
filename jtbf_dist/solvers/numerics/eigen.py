"""Hermitian eigenproblems, by Householder's tridiagonal form and the implicit QL iteration."""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import (
    abs2,
    add_times,
    dot,
    norm2,
    rotate,
    scale,
    set_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import leaf

_MAX_SHIFTS = 60  # per eigenvalue, which takes about two
_ROUNDING = 1e-16


@leaf
def eigh(a: Complexes, values: Reals, vectors: Complexes, work: Complexes) -> int:
    """Eigenpairs, one vector per row. Destroys `a`. Returns the index of the largest value."""
    size, largest = len(a), 0
    set_identity(vectors, size, 1.0)
    diagonalise(a, size, values, vectors, size, work)
    for i in range(size):
        for k in range(size):
            vectors[i, k] = vectors[i, k].conjugate()
        if values[i] > values[largest]:
            largest = i
    return largest


@leaf
def diagonalise(
    a: Complexes, size: int, values: Reals, rows: Complexes, width: int, work: Complexes
) -> None:
    """With a = V diag(values) V^H, rows ← V^H rows, over `width` columns. Destroys `a`.

    `work` is a vector as long as `size` and `width`.
    """
    for i in range(size - 1, 1, -1):
        _reflect_row(a, i, rows, width, work)
    # Phases make the tridiagonal matrix real. Its subdiagonal goes to `work`.
    phase = 1.0 + 0j
    for i in range(size):
        values[i], work[i] = a[i, i].real, 0.0
        length = math.sqrt(abs2(a[i, i - 1])) if i else 0.0
        if length > 0.0:
            work[i - 1], phase = length, times(1.0 / length, phase * a[i, i - 1].conjugate())
        for k in range(width if i else 0):
            rows[i, k] *= phase
    for low in range(size - 1):
        for _ in range(_MAX_SHIFTS):
            high = low
            while high < size - 1 and abs(work[high].real) > _ROUNDING * (
                abs(values[high]) + abs(values[high + 1])
            ):
                high += 1
            if high == low:
                break
            _chase(values, work, low, high, rows, width)


@leaf
def _reflect_row(a: Complexes, i: int, rows: Complexes, width: int, work: Complexes) -> None:
    """Zero a[i, :i − 1] by the reflection I − v^H v of the first i rows and columns; v is a row."""
    v = a[i, :i]
    rest, head = norm2(v[:-1]), math.sqrt(abs2(v[-1]))
    if rest == 0.0:
        return
    length = math.sqrt(rest + head * head)
    landing = times(-length / head, v[-1]) if head > 0.0 else complex(-length)
    v[-1] -= landing
    scale(v, 1.0 / math.sqrt(length * (length + head)))
    for k in range(i):
        work[k] = 0.0
    for j in range(i):
        add_times(work, v[j], a[j], i)
    add_times(work, complex(-0.5 * dot(v, work).real), v, i)
    for j in range(i):
        add_times(a[j], -v[j].conjugate(), work, i)
        add_times(a[j], -work[j].conjugate(), v, i)
    for k in range(width):
        work[k] = 0.0
    for j in range(i):
        add_times(work, v[j], rows[j], width)
    for j in range(i):
        add_times(rows[j], -v[j].conjugate(), work, width)
    a[i, i - 1] = landing


@leaf
def _chase(
    diagonal: Reals, below: Complexes, low: int, high: int, rows: Complexes, width: int
) -> None:
    """One QL step with Wilkinson's shift: Givens rotations chase a bulge from `high` to `low`."""
    ratio = (diagonal[low + 1] - diagonal[low]) / (2.0 * below[low].real)
    root = math.copysign(math.sqrt(ratio * ratio + 1.0), ratio)
    pivot = diagonal[high] - diagonal[low] + below[low].real / (ratio + root)
    sine, cosine, moved = 1.0, 1.0, 0.0
    for i in range(high - 1, low - 1, -1):
        bulge, kept = sine * below[i].real, cosine * below[i].real
        length = math.sqrt(bulge * bulge + pivot * pivot)
        below[i + 1] = length
        sine, cosine = (bulge / length, pivot / length) if length > 0.0 else (0.0, 1.0)
        lower = diagonal[i + 1] - moved
        mixed = (diagonal[i] - lower) * sine + 2.0 * cosine * kept
        moved, pivot = sine * mixed, cosine * mixed - kept
        diagonal[i + 1] = lower + moved
        rotate(rows[i], rows[i + 1], cosine, sine, width)
    diagonal[low] -= moved
    below[low], below[high] = pivot, 0.0
