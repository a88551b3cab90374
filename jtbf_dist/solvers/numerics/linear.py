"""Compiled operations on real vectors, and two kinds of linear system.

A matrix of *gains* is (UE, UE), with each UE's signal over its SINR target on the diagonal, and
minus the interference off it. At unit noise, the powers p that meet the targets have gains · p = 1.

A symmetric matrix is stored by its *envelope*: of row i only the columns first[i] to i are kept,
and entry (i, j) is `matrix[offset[i] + j]`. The rest is zero, and stays so in the factors.
"""

import math

import numpy as np

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.solvers.numerics.jit import kernel


@kernel
def real_dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def unrolled_dot(a: Reals, b: Reals) -> float:
    """Return `real_dot` from four partial sums, which the CPU can work on at once.

    The compiler does this itself for floats, but not for the vector lanes of `lanes.py`.
    """
    first = second = third = fourth = 0.0
    for k in range(len(a) // 4):
        first += a[4 * k] * b[4 * k]
        second += a[4 * k + 1] * b[4 * k + 1]
        third += a[4 * k + 2] * b[4 * k + 2]
        fourth += a[4 * k + 3] * b[4 * k + 3]
    for i in range(len(a) // 4 * 4, len(a)):
        first += a[i] * b[i]
    return first + second + third + fourth


@kernel
def add_multiple(target: Reals, factor: float, a: Reals) -> None:
    """Add factor · a to `target`."""
    for i in range(len(a)):
        target[i] += factor * a[i]


@kernel
def fill(target: Reals, value: float) -> None:
    """Do `target[:] = value`, in a form that numba compiles quickly."""
    for i in range(len(target)):
        target[i] = value


@kernel
def assign(target: Reals, a: Reals) -> None:
    """Do `target[:] = a`, in a form that numba compiles quickly."""
    for i in range(len(a)):
        target[i] = a[i]


@kernel
def factor_gains(gains: Reals) -> bool:
    """Replace the gains by their LU factors, and return whether positive powers meet the targets.

    No entry off the diagonal is positive, so no pivoting is needed, and the pivots are all positive
    exactly when gains · p = 1 has a positive solution.
    """
    for k in range(len(gains)):
        if not gains[k, k] > 0.0:
            return False
        for i in range(k + 1, len(gains)):
            gains[i, k] /= gains[k, k]
            for j in range(k + 1, len(gains)):
                gains[i, j] -= gains[i, k] * gains[k, j]
    return True


@kernel
def solve_downlink(factors: Reals, x: Reals) -> bool:
    """Replace x by gains⁻¹ x, after `factor_gains`. Return whether it is positive and finite."""
    for i in range(len(x)):
        for j in range(i):
            x[i] -= factors[i, j] * x[j]
    positive = True
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            x[i] -= factors[i, j] * x[j]
        x[i] /= factors[i, i]
        positive &= 0.0 < x[i] < math.inf
    return positive


@kernel
def solve_uplink(factors: Reals, x: Reals) -> bool:
    """Replace x by gains⁻ᵀ x, after `factor_gains`. Return whether it is positive and finite."""
    for i in range(len(x)):
        for j in range(i):
            x[i] -= factors[j, i] * x[j]
        x[i] /= factors[i, i]
    positive = True
    for i in range(len(x) - 1, -1, -1):
        for j in range(i + 1, len(x)):
            x[i] -= factors[j, i] * x[j]
        positive &= 0.0 < x[i] < math.inf
    return positive


@kernel
def _offset_dot(a: Reals, a_at: int, b: Reals, b_at: int, length: int) -> float:
    """Return the dot product of `length` entries, from a[a_at] and b[b_at] on."""
    total = 0.0
    for k in range(length):
        # Unsigned indices spare numba's test for negative ones, which stops vectorisation.
        total += a[np.uint64(a_at + k)] * b[np.uint64(b_at + k)]
    return total


@kernel
def factor_envelope(matrix: Reals, first: Ints, offset: Ints, reciprocals: Reals) -> None:
    """Factor a matrix that is stored by its envelope as L D Lᵀ, in place and without pivoting.

    `reciprocals` gets the diagonal of D⁻¹.
    """
    for i in range(len(first)):
        row = offset[i]
        # Row i first becomes that of L D. The second loop divides it by D, and finds D's entry i.
        for j in range(first[i], i):
            start = max(first[i], first[j])
            matrix[row + j] -= _offset_dot(
                matrix, row + start, matrix, offset[j] + start, j - start
            )
        pivot = matrix[row + i]
        for j in range(first[i], i):
            value = matrix[row + j]
            matrix[row + j] = value * reciprocals[j]
            pivot -= value * value * reciprocals[j]
        reciprocals[i] = 1.0 / pivot


@kernel
def solve_envelope(matrix: Reals, first: Ints, offset: Ints, reciprocals: Reals, x: Reals) -> None:
    """Replace x by (L D Lᵀ)⁻¹ x, after `factor_envelope`."""
    for i in range(len(first)):
        x[i] -= _offset_dot(matrix, offset[i] + first[i], x, first[i], i - first[i])
    for i in range(len(first)):
        x[i] *= reciprocals[i]
    for i in range(len(first) - 1, -1, -1):
        add_multiple(x[first[i] : i], -x[i], matrix[offset[i] + first[i] : offset[i] + i])
