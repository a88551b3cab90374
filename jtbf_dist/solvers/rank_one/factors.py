"""Solves the local search's Newton equations, by L D Lᵀ of a dense matrix plus rank-one terms.

A vector is a complex (beam, coordinate) array, whose real and imaginary parts are the unknowns.
Matrices are stored by column, and worked on in *panels* of four columns and *tiles* of four rows,
which fill the LANES = 4 numbers of a SIMD register: `in_lanes(a)[k, i]` is a[k, 4i : 4i + 4].

Column j of L D is the matrix's column j, less Σ_{k<j} L[j, k] · (column k of L D). A *term*
weight · x xᵀ changes it in the same way as an earlier column with L = −weight · x and L D = x. So
the terms are stored as such columns ahead of L's, and one inner loop both adds and eliminates.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.jit import inlined_kernel, kernel
from jtbf_dist.solvers.numerics.lanes import LANES, in_lanes, lane
from jtbf_dist.solvers.numerics.linear import fill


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
    rows = np.zeros((2 * height + size + 3, size))  # one allocation is quicker than six
    rest = rows[2 * height :]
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
    lower, terms, panels = factors.lower, factors.term_count[0], len(factors.matrix) // LANES
    matrix_tiles, lower_tiles = in_lanes(factors.matrix), in_lanes(lower)
    tiles = in_lanes(factors.scaled)
    for panel in range(panels):
        # 1. Subtract the `done` earlier columns, terms included. a to d are the sums for the
        # panel's four columns, each a tile; the CPU works on them at the same time.
        first = LANES * panel
        done = terms + first
        for i in range(panel, panels):
            a = b = c = d = 0.0
            for k in range(done):
                a += lower[k, first] * tiles[k, i]
                b += lower[k, first + 1] * tiles[k, i]
                c += lower[k, first + 2] * tiles[k, i]
                d += lower[k, first + 3] * tiles[k, i]
            tiles[done, i] = matrix_tiles[first, i] - a
            tiles[done + 1, i] = matrix_tiles[first + 1, i] - b
            tiles[done + 2, i] = matrix_tiles[first + 2, i] - c
            tiles[done + 3, i] = matrix_tiles[first + 3, i] - d

        # 2. Eliminate within the panel. Unknown j is stored at `column`, after the terms.
        for n in range(LANES):
            j, column = first + n, done + n
            pivot = factors.scaled[column, j] + factors.shift[j]
            if not pivot > 0.0:
                return False
            factors.reciprocals[j] = reciprocal = 1.0 / pivot
            head = reciprocal * tiles[column, panel]  # L's entries in the panel's own rows
            for i in range(panel, panels):
                lower_tiles[column, i] = reciprocal * tiles[column, i]
                for later in range(n + 1, LANES):
                    tiles[done + later, i] -= lane(head, later) * tiles[column, i]
    return True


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

    # 2. Solve with D Lᵀ.
    for panel in range(panels - 1, -1, -1):
        for n in range(LANES - 1, -1, -1):
            # y[j] = y[j] / D[j] − Σ_{i>j} L[i, j] y[i]: the later panels' share is summed in the
            # tile `below`, and this panel's is taken singly. 0.0 * a tile is a tile of zeros.
            j, below = LANES * panel + n, 0.0 * y_tiles[0]
            for i in range(panel + 1, panels):
                below += tiles[j, i] * y_tiles[i]
            value = y[j] * reciprocals[j]
            for k in range(LANES):
                value -= lane(below, k)
            for k in range(n + 1, LANES):
                value -= lower[j, j - n + k] * y[j - n + k]
            y[j] = value
    _from_reals(y, x)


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
