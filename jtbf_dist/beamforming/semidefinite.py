"""Cholesky's factorisation with pivoting, for covariance matrices that may be singular."""

import math

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, set_scaled_identity, times
from jtbf_dist.solvers.numerics.jit import kernel

# A variable depends on the earlier ones if they leave less than this share of its unit.
_DEPENDENT = 1e-14


@kernel
def factor_semidefinite(a: Complexes, size: int, unit: Reals, lower: Complexes, order: Ints) -> int:
    """Fill `lower` and `order` so that a[order][:, order] = lower lower^H, and return the rank.

    Only the leading size × size blocks count, and the diagonal of `a` is destroyed. The columns of
    `lower` from the rank on are zero. Each pivot is the variable j that has the largest share of
    `unit[j]` left as variance. In any other order, a small pivot would magnify rounding errors.
    """
    set_scaled_identity(lower, size, 0.0)
    for p in range(size):
        order[p] = p
    for column in range(size):
        best, share = column, 0.0
        for p in range(column, size):
            left = a[order[p], order[p]].real
            if left > share * unit[order[p]]:
                best, share = p, left / unit[order[p]]
        if share < _DEPENDENT:
            return column
        order[column], order[best] = order[best], order[column]
        for k in range(column):
            lower[column, k], lower[best, k] = lower[best, k], lower[column, k]
        pivot = order[column]
        root = math.sqrt(a[pivot, pivot].real)
        lower[column, column] = root
        for p in range(column + 1, size):
            j = order[p]
            entry = times(1.0 / root, a[j, pivot] - dot(lower[column, :column], lower[p, :column]))
            # Only a matrix that rounding has made indefinite can exceed this limit.
            if abs2(entry) > share * unit[j]:
                entry = times(math.sqrt(share * unit[j] / abs2(entry)), entry)
            lower[p, column] = entry
            a[j, j] -= abs2(entry)
    return size
