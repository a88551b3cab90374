"""Builds and factors the normal equations Aᵀ K A x = r of one interior-point step.

A is the program's constraint matrix, whose non-zero entries are `values`, and K is the *scaling*,
the linear map that takes the slack to its multiplier, cone by cone. A's rows are of three kinds:

    non-negative rows, `pattern.scalars`: K is the number `scaling.by_row[row]`
    semidefinite blocks, from row `pattern.matrices[k]`: K is what `scaling_matrix` builds
    second-order cones, from row `pattern.second_order[k]`: with v the cone's `scaling.by_row`,
        K = weight · diag(0, 1, …, 1) + p pᵀ − q qᵀ,   p = (head, in_added · v[1:]),
        q = (0, in_subtracted · v[1:])

The matrix is B + P Pᵀ − Q Qᵀ. B is block diagonal by transmitter, and each second-order cone gives
the dense column Aᵀp to P, its *added* term, and Aᵀq to Q, its *subtracted* term. Those become extra
rows and columns, the *border*, so the factorisation never fills in between blocks:

    [ B    P   Q ]
    [ Pᵀ  −I   0 ]
    [ Qᵀ   0   I ]

Only the lower triangle's *envelope* is stored: entry (i, j) is at `pattern.offset[i] + j`, for j
from `pattern.first[i]` to i. Indices are cast to uint64 to spare numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.solvers.conic.cones import Scaling
from jtbf_dist.solvers.conic.pattern import Pattern, add_row
from jtbf_dist.solvers.conic.second_order import rank_one_terms
from jtbf_dist.solvers.conic.semidefinite import scaling_matrix
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import add_multiple, factor_envelope, fill
from jtbf_dist.solvers.numerics.shapes import with_shape


class Normal(NamedTuple):
    """The bordered matrix, with scratch memory for solving with it."""

    matrix: Reals  # stored by its envelope, and replaced by L of its factors L D Lᵀ
    reciprocals: Reals  # the diagonal of D⁻¹
    unknowns: Reals  # the variables, then the border's added and subtracted terms
    solved_border: Reals  # Pᵀx, summed over the refinement passes of one solve
    block: Reals  # scratch for one semidefinite block's K


@allocating_kernel
def new_normal(pattern: Pattern, real: Any) -> Normal:
    """Allocate the equations with the dtype `real`, which is float64 or a SIMD vector of them."""
    size, rows = len(pattern.first), pattern.largest_order**2
    matrix = np.empty(pattern.offset[size - 1] + size, real)
    return Normal(
        matrix,
        np.empty(size, real),
        np.empty(size, real),
        np.empty(len(pattern.second_order) - 1, real),
        np.empty((rows, rows), real),
    )


@kernel
def _add_row_square(pattern: Pattern, values: Reals, row: int, weight: float, out: Reals) -> None:
    """Add weight · rᵀr to the matrix `out`, where r is one row of A."""
    start = np.uint64(pattern.row_start[row])
    for k in range(start, np.uint64(pattern.row_start[row + 1])):
        at, left = pattern.offset[np.uint64(pattern.column[k])], weight * values[k]
        for n in range(start, k + np.uint64(1)):
            out[np.uint64(at + pattern.column[n])] += left * values[n]


@kernel
def _add_block(pattern: Pattern, values: Reals, k: int, block: Reals, normal: Normal) -> None:
    """Add Rᵀ · block · R to the matrix, where R is the rows of A in semidefinite block k."""
    first_row, out = pattern.matrices[k], normal.matrix
    columns = pattern.block_column[pattern.block_start[k] : pattern.block_start[k + 1]]
    product = normal.unknowns  # free until the next solve, and gets row i of block · R
    for i in range(len(block)):
        for column in columns:
            product[np.uint64(column)] = 0.0
        for j in range(len(block)):
            add_row(pattern, values, first_row + j, block[i, j], product)
        row = first_row + i
        for n in range(np.uint64(pattern.row_start[row]), np.uint64(pattern.row_start[row + 1])):
            own_column, value = pattern.column[n], values[n]
            at = pattern.offset[np.uint64(own_column)]
            for column in columns:
                if column > own_column:
                    break
                out[np.uint64(at + column)] += value * product[np.uint64(column)]


@kernel
def factor(pattern: Pattern, values: Reals, scaling: Scaling, normal: Normal) -> None:
    """Build the bordered matrix for this scaling, and factor it in place."""
    matrix, cones = normal.matrix, len(scaling.weight)
    variables = len(pattern.first) - 2 * cones
    fill(matrix, 0.0)
    for row in pattern.scalars:
        _add_row_square(pattern, values, row, scaling.by_row[row], matrix)
    for k in range(len(pattern.matrices)):
        order = pattern.orders[k]
        square, block = (order, order), with_shape(normal.block, (order * order, order * order))
        inverse, dual = with_shape(scaling.inverse[k], square), with_shape(scaling.dual[k], square)
        scaling_matrix(inverse, dual, block)
        _add_block(pattern, values, k, block, normal)
    for k in range(cones):
        # All additions come before all subtractions, which keeps the pivots away from zero.
        added, subtracted = variables + k, variables + cones + k
        added_row = matrix[pattern.offset[added] :]
        subtracted_row = matrix[pattern.offset[subtracted] :]
        start, end = pattern.second_order[k], pattern.second_order[k + 1]
        head, in_added, in_subtracted = rank_one_terms(scaling.by_row[start:end], scaling.weight[k])
        for row in range(start + 1, end):
            _add_row_square(pattern, values, row, scaling.weight[k], matrix)
            add_row(pattern, values, row, in_subtracted * scaling.by_row[row], subtracted_row)
        # Past the cone's first row, both terms are multiples of the same vector.
        add_multiple(added_row, in_added / in_subtracted, subtracted_row[:variables])
        add_row(pattern, values, start, head, added_row)
        added_row[added], subtracted_row[subtracted] = -1.0, 1.0
    factor_envelope(matrix, pattern.first, pattern.offset, normal.reciprocals)
