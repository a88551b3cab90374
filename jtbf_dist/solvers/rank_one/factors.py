"""Solves the local search's Newton equations, by L D Lᵀ of a dense matrix plus rank-one terms.

A vector is a complex (beam, coordinate) array, whose real and imaginary parts are the unknowns.
Matrices are stored by column, and worked on in *panels* of four columns and *tiles* of four rows,
which fill the LANES = 4 numbers of a SIMD register: `in_lanes(a)[k, i]` is a[k, 4i : 4i + 4].

Column j of L D is the matrix's column j, less Σ_{k<j} L[j, k] · (column k of L D). A *term*
weight · x xᵀ changes it in the same way as an earlier column with L = −weight · x and L D = x. So
the terms are stored as such columns ahead of L's, and one inner loop both adds and eliminates.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.jit import inlined_kernel, kernel
from jtbf_dist.solvers.numerics.lanes import LANES, in_lanes, lane
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.numerics.shapes import with_shape


class Factors(NamedTuple):
    """The matrix and its factors, padded to whole panels with unknowns that are held at zero."""

    matrix: Reals  # (column, row): the lower triangle, without the terms
    lower: Reals  # (term + column, row): minus the weighted terms' vectors, then L
    scaled: Reals  # like `lower`: the terms' vectors, then L D
    shift: Reals  # (unknown,): added to the diagonal. Infinity holds an unknown at exactly zero
    reciprocals: Reals  # (unknown,): the diagonal of D⁻¹
    solution: Reals  # (1, unknown): scratch
    term_count: Ints  # (1,): the terms added so far, in an array so that it can change


@inlined_kernel
def new_factors(unknowns: int, most_terms: int) -> Factors:
    """Allocate a zero matrix for that many real unknowns, with space for the rank-one terms."""
    size = (unknowns + LANES - 1) // LANES * LANES
    height = most_terms + size
    rows = np.empty((2 * height + size + 3, size))  # one allocation is quicker than six
    rest = rows[2 * height :]
    fill(with_shape(rest, (size * size,)), 0.0)  # the matrix
    fill(rest[size], math.inf)  # the shift: callers set all of it but the padding's
    return Factors(
        matrix=rest[:size],
        lower=rows[:height],
        scaled=rows[height : 2 * height],
        shift=rest[size],
        reciprocals=rest[size + 1],
        solution=rest[size + 2 :],
        term_count=np.zeros(1, np.int64),
    )


@kernel
def add_term(factors: Factors, weight: float, x: Complexes) -> None:
    """Add the rank-one term weight · x xᵀ."""
    term = factors.term_count[0]
    lower, scaled = factors.lower[term], factors.scaled[term]
    _to_reals(x, scaled)
    for i in range(len(lower)):
        lower[i] = -weight * scaled[i]
    factors.term_count[0] = term + 1


@kernel
def factorise(factors: Factors) -> bool:
    """Factor matrix + diag(shift) + the terms, and return whether that is positive definite."""
    lower_tiles, tiles = in_lanes(factors.lower), in_lanes(factors.scaled)
    shift, panels = factors.shift, len(factors.matrix) // LANES
    for panel in range(panels):
        # The panel's first unknown is j, and is stored at `at`, after the terms.
        j = LANES * panel
        at = factors.term_count[0] + j

        # 1. Eliminate in the tile on the diagonal. a to d are the panel's four columns there.
        a, b, c, d = _less_earlier_columns(factors, panel, panel)
        pivot_a = lane(a, 0) + shift[j]
        l_a = a * (1.0 / pivot_a)
        b, c, d = b - lane(l_a, 1) * a, c - lane(l_a, 2) * a, d - lane(l_a, 3) * a
        pivot_b = lane(b, 1) + shift[j + 1]
        l_b = b * (1.0 / pivot_b)
        c, d = c - lane(l_b, 2) * b, d - lane(l_b, 3) * b
        pivot_c = lane(c, 2) + shift[j + 2]
        l_c = c * (1.0 / pivot_c)
        d = d - lane(l_c, 3) * c
        pivots = pivot_a, pivot_b, pivot_c, lane(d, 3) + shift[j + 3]
        for n in range(LANES):
            if not pivots[n] > 0.0:
                return False
            factors.reciprocals[j + n] = 1.0 / pivots[n]

        # 2. Do the same in the tiles below it, and store them all.
        for i in range(panel, panels):
            if i > panel:
                a, b, c, d = _less_earlier_columns(factors, panel, i)
                b = b - lane(l_a, 1) * a
                c = c - lane(l_a, 2) * a - lane(l_b, 2) * b
                d = d - lane(l_a, 3) * a - lane(l_b, 3) * b - lane(l_c, 3) * c
            tiles[at, i], tiles[at + 1, i], tiles[at + 2, i], tiles[at + 3, i] = a, b, c, d
            for n in range(LANES):
                lower_tiles[at + n, i] = factors.reciprocals[j + n] * tiles[at + n, i]
    return True


@inlined_kernel
def _less_earlier_columns(factors: Factors, panel: int, i: int) -> tuple[Any, Any, Any, Any]:
    """Return tile i of a panel's four columns, less the terms and the earlier panels' columns."""
    lower, tiles, j = factors.lower, in_lanes(factors.scaled), LANES * panel
    matrix = in_lanes(factors.matrix)
    a, b, c, d = matrix[j, i], matrix[j + 1, i], matrix[j + 2, i], matrix[j + 3, i]
    for k in range(factors.term_count[0] + j):  # the CPU works on the four at the same time
        a = a - lower[k, j] * tiles[k, i]
        b = b - lower[k, j + 1] * tiles[k, i]
        c = c - lower[k, j + 2] * tiles[k, i]
        d = d - lower[k, j + 3] * tiles[k, i]
    return a, b, c, d


@kernel
def solve_factored(factors: Factors, x: Complexes) -> None:
    """Replace x by (L D Lᵀ)⁻¹ x, after `factorise`."""
    lower, panels = factors.lower[factors.term_count[0] :], len(factors.matrix) // LANES
    tiles, reciprocals = in_lanes(lower), factors.reciprocals
    y, y_tiles = factors.solution[0], in_lanes(factors.solution)[0]
    _to_reals(x, y)

    # 1. Solve with L, a panel at a time. a to d are the panel's four unknowns.
    for panel in range(panels):
        j = LANES * panel
        a = y[j]
        b = y[j + 1] - lower[j, j + 1] * a
        c = y[j + 2] - lower[j, j + 2] * a - lower[j + 1, j + 2] * b
        d = y[j + 3] - lower[j, j + 3] * a - lower[j + 1, j + 3] * b - lower[j + 2, j + 3] * c
        y[j + 1], y[j + 2], y[j + 3] = b, c, d
        for i in range(panel + 1, panels):
            y_tiles[i] -= a * tiles[j, i] + b * tiles[j + 1, i]
            y_tiles[i] -= c * tiles[j + 2, i] + d * tiles[j + 3, i]

    # 2. Solve with D Lᵀ: y[j] = y[j] / D[j] − Σ_{i>j} L[i, j] y[i].
    for panel in range(panels - 1, -1, -1):
        j = LANES * panel
        # The later panels' shares of the four sums, each a tile. 0.0 * a tile is a tile of zeros.
        of_a = of_b = of_c = of_d = 0.0 * y_tiles[0]
        for i in range(panels - 1, panel, -1):
            of_a, of_b = of_a + tiles[j, i] * y_tiles[i], of_b + tiles[j + 1, i] * y_tiles[i]
            of_c, of_d = of_c + tiles[j + 2, i] * y_tiles[i], of_d + tiles[j + 3, i] * y_tiles[i]
        d = y[j + 3] * reciprocals[j + 3] - _total(of_d)
        c = y[j + 2] * reciprocals[j + 2] - _total(of_c) - lower[j + 2, j + 3] * d
        b = y[j + 1] * reciprocals[j + 1] - _total(of_b) - lower[j + 1, j + 3] * d
        b -= lower[j + 1, j + 2] * c
        a = y[j] * reciprocals[j] - _total(of_a) - lower[j, j + 3] * d - lower[j, j + 2] * c
        y[j], y[j + 1], y[j + 2], y[j + 3] = a - lower[j, j + 1] * b, b, c, d
    _from_reals(y, x)


@kernel
def _total(tile: Any) -> Any:
    """Return the sum of a tile's four numbers."""
    return (lane(tile, 0) + lane(tile, 1)) + (lane(tile, 2) + lane(tile, 3))


@kernel
def _to_reals(x: Complexes, reals: Reals) -> None:
    """Write the real and imaginary part of each entry of x in turn, and pad with zeros."""
    count, size = x.shape
    for j in range(count):
        for i in range(size):
            at = 2 * (j * size + i)
            reals[at], reals[at + 1] = x[j, i].real, x[j, i].imag
    for at in range(2 * count * size, len(reals)):
        reals[at] = 0.0


@kernel
def _from_reals(reals: Reals, x: Complexes) -> None:
    """Undo `_to_reals`."""
    count, size = x.shape
    for j in range(count):
        for i in range(size):
            at = 2 * (j * size + i)
            x[j, i] = complex(reals[at], reals[at + 1])
