"""L D Lᵀ of a dense matrix plus rank-one terms, sized for Newton's small systems.

Matrices are stored by column, and worked on in panels of LANES columns and tiles of LANES rows.
The terms stand as columns to the left of L, so that one inner loop adds them and eliminates.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.jit import builder, leaf
from jtbf_dist.solvers.numerics.lanes import LANES, in_lanes, lane


class Factors(NamedTuple):
    """The unknowns are padded to whole panels, with extra ones that are held at zero."""

    matrix: Reals  # (column, row): the lower triangle, without the terms
    lower: Reals  # (term + column, row): minus the weighted terms' vectors, then L
    scaled: Reals  # like `lower`: the terms' vectors, then L D
    vectors: Reals  # (2, unknown): 1/D, and scratch
    term_count: Ints  # (1,)


@builder
def new_factors(unknowns: int, most_terms: int) -> Factors:
    size = (unknowns + LANES - 1) // LANES * LANES
    height = most_terms + size
    rows = np.zeros((2 * height + size + 2, size))
    lower, scaled, rest = rows[:height], rows[height : 2 * height], rows[2 * height :]
    return Factors(rest[:size], lower, scaled, rest[size:], np.zeros(1, np.int64))


@leaf
def add_term(factors: Factors, weight: float, x: Complexes) -> None:
    """Add weight · x xᵀ, with x as its real and imaginary parts in turn."""
    term, size = factors.term_count[0], x.shape[1]
    lower, scaled = factors.lower[term], factors.scaled[term]
    for j in range(len(x)):
        for i in range(size):
            at = 2 * (j * size + i)
            scaled[at], scaled[at + 1] = x[j, i].real, x[j, i].imag
    for i in range(len(lower)):
        if i >= x.size * 2:
            scaled[i] = 0.0
        lower[i] = -weight * scaled[i]
    factors.term_count[0] = term + 1


@leaf
def factorise(factors: Factors, shift: Reals) -> bool:
    """Of the matrix + diag(shift) + the terms; false unless that is positive definite.

    An infinite shift holds its unknown at exactly zero.
    """
    lower, terms, panels = factors.lower, factors.term_count[0], len(factors.matrix) // LANES
    matrix_tiles, lower_tiles = in_lanes(factors.matrix), in_lanes(lower)
    tiles = in_lanes(factors.scaled)
    for panel in range(panels):
        # 1. Subtract all the columns to the left. The four sums hide each other's latency.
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

        # 2. Eliminate within the panel.
        for n in range(LANES):
            j, column = first + n, done + n
            pivot = factors.scaled[column, j] + (shift[j] if j < len(shift) else math.inf)
            if not pivot > 0.0:
                return False
            factors.vectors[0, j] = reciprocal = 1.0 / pivot
            head = reciprocal * tiles[column, panel]
            for i in range(panel, panels):
                lower_tiles[column, i] = reciprocal * tiles[column, i]
                for later in range(n + 1, LANES):
                    tiles[done + later, i] -= lane(head, later) * tiles[column, i]
    return True


@leaf
def solve_factored(factors: Factors, x: Reals) -> None:
    """x ← (L D Lᵀ)⁻¹ x."""
    lower, panels = factors.lower[factors.term_count[0] :], len(factors.matrix) // LANES
    tiles, reciprocals = in_lanes(lower), factors.vectors[0]
    y, y_tiles = factors.vectors[1], in_lanes(factors.vectors)[1]
    for i in range(len(y)):
        y[i] = x[i] if i < len(x) else 0.0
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
    for panel in range(panels - 1, -1, -1):
        for n in range(LANES - 1, -1, -1):
            j, below = LANES * panel + n, 0.0 * y_tiles[0]
            for i in range(panel + 1, panels):
                below += tiles[j, i] * y_tiles[i]
            value = y[j] * reciprocals[j]
            for k in range(LANES):
                value -= lane(below, k)
            for k in range(n + 1, LANES):
                value -= lower[j, j - n + k] * y[j - n + k]
            y[j] = value
    for i in range(len(x)):
        x[i] = y[i]
