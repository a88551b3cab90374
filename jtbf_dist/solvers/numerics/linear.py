"""Real linear systems: power-control matrices, and symmetric matrices stored by envelope."""

import math

import numpy as np

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.solvers.numerics.jit import leaf


@leaf
def real_dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@leaf
def lanes_dot(a: Reals, b: Reals) -> float:
    """`real_dot` as four sums, which hide each other's latency. Lanes need that written out."""
    first = second = third = fourth = 0.0
    for k in range(len(a) // 4):
        first += a[4 * k] * b[4 * k]
        second += a[4 * k + 1] * b[4 * k + 1]
        third += a[4 * k + 2] * b[4 * k + 2]
        fourth += a[4 * k + 3] * b[4 * k + 3]
    for i in range(len(a) // 4 * 4, len(a)):
        first += a[i] * b[i]
    return first + second + third + fourth


@leaf
def add_multiple(target: Reals, factor: float, a: Reals) -> None:
    """target += factor · a."""
    for i in range(len(a)):
        target[i] += factor * a[i]


@leaf
def fill(target: Reals, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@leaf
def assign(target: Reals, a: Reals) -> None:
    """`target[:] = a`, which numba takes seconds to compile."""
    for i in range(len(a)):
        target[i] = a[i]


@leaf
def factor_gains(gains: Reals) -> bool:
    """LU in place, without pivoting.

    With non-positive entries off the diagonal, the pivots are all positive exactly when
    `gains · p = 1` has a positive solution. Returns whether they are.
    """
    for k in range(len(gains)):
        if not gains[k, k] > 0.0:
            return False
        for i in range(k + 1, len(gains)):
            gains[i, k] /= gains[k, k]
            for j in range(k + 1, len(gains)):
                gains[i, j] -= gains[i, k] * gains[k, j]
    return True


@leaf
def solve_downlink(factors: Reals, x: Reals) -> bool:
    """x ← gains⁻¹ x. Returns whether the result is positive and finite."""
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


@leaf
def solve_uplink(factors: Reals, x: Reals) -> bool:
    """x ← gains⁻ᵀ x. Returns whether the result is positive and finite."""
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


@leaf
def _offset_dot(a: Reals, a_at: int, b: Reals, b_at: int, length: int) -> float:
    total = 0.0
    for k in range(length):
        # Unsigned indices spare numba's test for negative ones, which stops vectorisation.
        total += a[np.uint64(a_at + k)] * b[np.uint64(b_at + k)]
    return total


@leaf
def factor_envelope(matrix: Reals, first: Ints, offset: Ints, reciprocals: Reals) -> None:
    """L D Lᵀ in place, without pivoting; `reciprocals` gets 1/D.

    Entry (i, j) is `matrix[offset[i] + j]`, for first[i] ≤ j ≤ i. The rest is zero and stays so.
    """
    for i in range(len(first)):
        row = offset[i]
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


@leaf
def solve_envelope(matrix: Reals, first: Ints, offset: Ints, reciprocals: Reals, x: Reals) -> None:
    """x ← (L D Lᵀ)⁻¹ x, after `factor_envelope`."""
    for i in range(len(first)):
        x[i] -= _offset_dot(matrix, offset[i] + first[i], x, first[i], i - first[i])
    for i in range(len(first)):
        x[i] *= reciprocals[i]
    for i in range(len(first) - 1, -1, -1):
        add_multiple(x[first[i] : i], -x[i], matrix[offset[i] + first[i] : offset[i] + i])
