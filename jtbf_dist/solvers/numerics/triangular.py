"""Compiled forward and back substitution, with a factor L from `hermitian.cholesky`.

Such a factor holds the reciprocals of L's diagonal. Only its leading `size` rows are used.
"""

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.hermitian import times
from jtbf_dist.solvers.numerics.jit import kernel


@kernel
def solve_lower(lower: Complexes, first: int, size: int, b: Complexes, x: Complexes) -> None:
    """Set x = L⁻¹ b, for a b that is zero before the entry `first`.

    Those entries are neither read nor written. `x` may be `b` itself.
    """
    for i in range(max(first, 0), size):  # the max shows the compiler that no index is negative
        value = b[i]
        for j in range(max(first, 0), i):
            value -= lower[i, j] * x[j]
        x[i] = times(lower[i, i].real, value)


@kernel
def solve_upper(lower: Complexes, size: int, x: Complexes) -> None:
    """Replace x by L⁻ᴴ x."""
    for i in range(size - 1, -1, -1):
        value = x[i] = times(lower[i, i].real, x[i])
        for j in range(i):
            x[j] -= lower[i, j].conjugate() * value
