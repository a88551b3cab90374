"""The sparsity pattern and the cones of a cone program, and products with its matrix A.

The program minimises cᵀx subject to s = A x − b in a product of cones. The first rows of A are the
identity, so every variable lies in a cone too. `values` is always A's non-zero entries.
Indices are cast to uint64 to spare numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.linear import fill


class Pattern(NamedTuple):
    """What the programs of a batch share: everything but the values of A, b and c."""

    row_start: Ints  # row i of A is values[row_start[i] : row_start[i + 1]], by ascending column
    column: Ints  # of each of A's values
    scalars: Ints  # the rows that must be non-negative
    matrices: Ints  # the first row of each Hermitian semidefinite block
    orders: Ints  # of each such block; it takes order² rows, laid out as in `semidefinite.py`
    largest_order: int
    block_start: Ints  # block k has entries in block_column[block_start[k] : block_start[k + 1]]
    block_column: Ints  # ascending within a block
    second_order: Ints  # cone k is the rows from second_order[k] to second_order[k + 1]
    first: Ints  # the first column that is stored of each row of the normal equations' matrix
    offset: Ints  # that matrix's entry (i, j) is stored at offset[i] + j


@kernel
def multiply(pattern: Pattern, values: Reals, x: Reals, out: Reals) -> None:
    """Write A x into `out`."""
    for row in range(len(out)):
        total = 0.0
        for k in range(np.uint64(pattern.row_start[row]), np.uint64(pattern.row_start[row + 1])):
            total += values[k] * x[np.uint64(pattern.column[k])]
        out[row] = total


@kernel
def add_row(pattern: Pattern, values: Reals, row: int, weight: float, out: Reals) -> None:
    """Add `weight` times one row of A to `out`."""
    for k in range(np.uint64(pattern.row_start[row]), np.uint64(pattern.row_start[row + 1])):
        out[np.uint64(pattern.column[k])] += weight * values[k]


@kernel
def multiply_transposed(pattern: Pattern, values: Reals, z: Reals, out: Reals) -> None:
    """Write Aᵀ z into `out`."""
    fill(out, 0.0)
    for row in range(len(z)):
        add_row(pattern, values, row, z[row], out)


@kernel
def dot_heads(pattern: Pattern, b: Reals, z: Reals) -> float:
    """Return bᵀz. Only the first row of each second-order cone, its *head*, has a non-zero b."""
    total = 0.0
    for k in range(len(pattern.second_order) - 1):
        total += b[pattern.second_order[k]] * z[pattern.second_order[k]]
    return total
