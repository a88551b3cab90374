"""A compiled eigensolver for Hermitian matrices that are too small for LAPACK.

Householder reflections make the matrix tridiagonal, and the implicit QL iteration diagonalises
that. The tridiagonal matrix is kept as its `diagonal` and as `below`, whose entry i couples rows i
and i + 1. `below` is real, but lives in a complex scratch vector. Every transformation of the
matrix is also applied to `rows`, from the left.
"""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import (
    abs2,
    add_complex_multiple,
    dot,
    norm2,
    rotate,
    scale,
    set_scaled_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import kernel

_MAX_SHIFTS = 60  # per eigenvalue, which takes about two
_ROUNDING = 1e-16


@kernel
def eigh(a: Complexes, values: Reals, vectors: Complexes, work: Complexes) -> int:
    """Fill in the eigenvalues and eigenvectors, and return the index of the largest value.

    The values come in no order, and each vector is a row of `vectors`. `work` is a scratch vector
    as long as a row. This destroys `a`.
    """
    size, largest = len(a), 0
    set_scaled_identity(vectors, size, 1.0)
    # This turns the identity into V^H, whose rows are the eigenvectors' conjugates.
    diagonalise(a, size, values, vectors, size, work)
    for i in range(size):
        for k in range(size):
            vectors[i, k] = vectors[i, k].conjugate()
        if values[i] > values[largest]:
            largest = i
    return largest


@kernel
def diagonalise(
    a: Complexes, size: int, values: Reals, rows: Complexes, width: int, work: Complexes
) -> None:
    """Find a = V diag(values) V^H, and replace `rows` by V^H rows. This destroys `a`.

    Only the leading size × size block of `a` counts, and size × width of `rows`. `work` is a
    scratch vector, at least as long as `size` and `width`. The values come in no order.
    """
    for i in range(size - 1, 1, -1):
        _reflect_row(a, i, rows, width, work)
    # From here on, `values` is the tridiagonal matrix's `diagonal` and `work` is its `below`.
    _make_real(a, size, values, work, rows, width)
    for low in range(size - 1):
        for _ in range(_MAX_SHIFTS):
            high = _end_of_block(values, work, low, size)
            if high == low:
                break
            _ql_step(values, work, low, high, rows, width)


@kernel
def _make_real(
    a: Complexes, size: int, diagonal: Reals, below: Complexes, rows: Complexes, width: int
) -> None:
    """Move the phases of a tridiagonal `a` into `rows`, and copy out its two real diagonals."""
    phase = 1.0 + 0j
    for i in range(size):
        diagonal[i], below[i] = a[i, i].real, 0.0
    for i in range(1, size):
        length = math.sqrt(abs2(a[i, i - 1]))
        if length > 0.0:
            below[i - 1] = length
            phase = times(1.0 / length, phase * a[i, i - 1].conjugate())
        for k in range(width):
            rows[i, k] *= phase


@kernel
def _end_of_block(diagonal: Reals, below: Complexes, low: int, size: int) -> int:
    """Return the first row from `low` on that only rounding couples to the next one."""
    for i in range(low, size - 1):
        if not abs(below[i].real) > _ROUNDING * (abs(diagonal[i]) + abs(diagonal[i + 1])):
            return i
    return size - 1


@kernel
def _reflect_row(a: Complexes, i: int, rows: Complexes, width: int, work: Complexes) -> None:
    """Zero a[i, :i − 1] by reflecting the first i rows and columns, and reflect `rows` too.

    The reflection is H = I − v^H v, for a row vector v with ‖v‖² = 2 that overwrites a[i, :i].
    """
    v = a[i, :i]
    rest, head = norm2(v[:-1]), math.sqrt(abs2(v[-1]))
    if rest == 0.0:
        return
    length = math.sqrt(rest + head * head)
    # The one entry that is left of the row. Its phase opposes v[-1], so that no digits cancel.
    image = times(-length / head, v[-1]) if head > 0.0 else complex(-length)
    v[-1] -= image
    scale(v, 1.0 / math.sqrt(length * (length + head)))
    # H a H = a − v^H w − w^H v, with w = v a − ½ (v a v^H) v in `work`.
    for k in range(i):
        work[k] = 0.0
    for j in range(i):
        add_complex_multiple(work, v[j], a[j], i)
    add_complex_multiple(work, complex(-0.5 * dot(v, work).real), v, i)
    for j in range(i):
        add_complex_multiple(a[j], -v[j].conjugate(), work, i)
        add_complex_multiple(a[j], -work[j].conjugate(), v, i)
    # H rows = rows − v^H (v rows), with v rows in `work`.
    for k in range(width):
        work[k] = 0.0
    for j in range(i):
        add_complex_multiple(work, v[j], rows[j], width)
    for j in range(i):
        add_complex_multiple(rows[j], -v[j].conjugate(), work, width)
    a[i, i - 1] = image


@kernel
def _ql_step(
    diagonal: Reals, below: Complexes, low: int, high: int, rows: Complexes, width: int
) -> None:
    """Do one QL step with Wilkinson's shift on the block from row `low` to row `high`.

    Plane rotations chase an entry outside the three diagonals, the `bulge`, from the bottom up.
    This is `tqli` of Numerical Recipes, whose f, b, g and p are `bulge`, `kept`, `pivot`, `moved`.
    """
    ratio = (diagonal[low + 1] - diagonal[low]) / (2.0 * below[low].real)
    root = math.copysign(math.sqrt(ratio * ratio + 1.0), ratio)
    # The last diagonal entry less the shift: the top 2 × 2 block's eigenvalue nearer its corner.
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
