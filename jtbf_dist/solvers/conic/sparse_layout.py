"""Assembles the sparse matrices of a batch of cone programs that share one pattern.

Each program minimises cᵀx with A x − b in a product of cones: non-negative scalars, Hermitian
semidefinite matrices and second-order cones. A second-order cone's first row is its *head*.
A Hermitian matrix of *order* n takes n² real rows, as `pack` lays them out. The first rows of A are
the identity, so every variable lies in a cone too, and variable i has row i.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.conic.pattern import Pattern


@dataclass(frozen=True)
class Programs:
    """A batch of cone programs. Each array has one row per program."""

    pattern: Pattern  # shared by all: the places of A's entries, and the cones
    a: Reals  # the non-zero entries of A
    b: Reals
    c: Reals

    def take(self, rows: Bools) -> Self:
        return replace(self, a=self.a[rows], b=self.b[rows], c=self.c[rows])


class SparseLayout:
    """Hands out rows of A for new cones, and collects A's entries. Add second-order cones last."""

    def __init__(self, count: int, order: int, scalars: Ints, matrices: Ints) -> None:
        """Start `count` programs whose semidefinite matrices are order × order.

        `scalars` and `matrices` (…, order²) number the variables, which are also the first rows.
        """
        self._count, self._order = count, order
        self._rows = scalars.size + matrices.size
        self._scalars = [scalars.ravel()]
        self._matrix_starts = [matrices[..., 0].ravel()]  # the first row of each
        self._heads: list[Ints] = []
        self._entries: list[tuple[Ints, Ints, Reals]] = []  # rows, columns and values
        self.put(np.arange(self._rows), np.arange(self._rows), 1.0)

    def scalars(self, *shape: int) -> Ints:
        """Add rows that must be non-negative, and return their numbers in this shape."""
        self._scalars.append(self._next_rows(*shape).ravel())
        return self._scalars[-1].reshape(shape)

    def matrices(self, count: int) -> Ints:
        """Add semidefinite matrices, and return their rows as (count, order²)."""
        rows = self._next_rows(count, self._order**2)
        self._matrix_starts.append(rows[:, 0])
        return rows

    def second_order(self, count: int, size: int) -> Ints:
        """Add second-order cones, and return their rows as (count, size)."""
        rows = self._next_rows(count, size)
        self._heads.append(rows[:, 0])
        return rows

    def put(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        """Set A[rows, columns] = values, all broadcast. `values` may lead with a program axis."""
        rows, columns = np.broadcast_arrays(rows, columns)
        per_program = np.broadcast_to(np.asarray(values, np.float64), (self._count, *rows.shape))
        self._entries.append((rows.ravel(), columns.ravel(), per_program.reshape(self._count, -1)))

    def finish(self, right_sides: Reals, c: Reals, used: Bools) -> Programs:
        """Return the programs. `right_sides` is b in the heads, and b is 0 elsewhere.

        Only the variables that the mask `used` marks are kept. Those of a matrix must form a
        principal submatrix, which then is a cone of a lower order.
        """
        rows, columns, values = (np.hstack(part) for part in zip(*self._entries, strict=True))
        # 1. Drop the unused variables with their own rows, and sort the entries by row and column.
        kept = np.append(used, np.ones(self._rows - len(used), np.bool_))
        renumbered = np.append(0, kept.cumsum())  # a row's new number, or that of the next one kept
        row_count = renumbered[-1]
        entries = np.flatnonzero(used[columns])
        entries = entries[np.lexsort((columns[entries], rows[entries]))]
        rows, columns = renumbered[rows[entries]], renumbered[columns[entries]]
        heads = renumbered[np.concatenate(self._heads)]
        old_starts = np.concatenate(self._matrix_starts)
        matrix_starts, matrix_ends = renumbered[old_starts], renumbered[old_starts + self._order**2]

        # 2. Lay out the matrix Aᵀ K A, which the solver factors in each step. Its row i is stored
        # from the first non-zero column, first[i], to the diagonal. The scaling K mixes only the
        # rows of one *group*: a semidefinite matrix, or else a single row. A second-order cone
        # would mix all its rows, so its head is left out, and it gets two dense rows at the end.
        group = np.arange(self._rows)  # of each old row, as the number of that group's first row
        group[old_starts[:, None] + np.arange(self._order**2)] = old_starts[:, None]
        not_head = ~np.isin(rows, heads)
        first = _first_partners(group[kept][rows[not_head]], columns[not_head], int(used.sum()))
        first = np.append(first, np.zeros(2 * len(heads), np.int64))  # the dense rows
        lengths = np.arange(len(first)) + 1 - first
        pattern = Pattern(
            row_start=np.searchsorted(rows, np.arange(row_count + 1)),
            column=columns,
            scalars=renumbered[np.concatenate(self._scalars)],
            matrices=matrix_starts,
            orders=np.sqrt(matrix_ends - matrix_starts).astype(np.int64),
            largest_order=self._order,
            second_order=np.append(heads, row_count),
            first=first,
            offset=np.cumsum(lengths) - lengths - first,  # entry (i, j) is at offset[i] + j
        )
        b = np.zeros((self._count, row_count))
        b[:, heads] = right_sides
        return Programs(pattern, values.take(entries, axis=1), b, c.compress(used, axis=1))

    def _next_rows(self, *shape: int) -> Ints:
        start, self._rows = self._rows, self._rows + math.prod(shape)
        return np.arange(start, self._rows).reshape(shape)


def _first_partners(groups: Ints, columns: Ints, variables: int) -> Ints:
    """Return, for each variable, the first variable that shares a group of rows with it."""
    # Entry k of A lies in a row of groups[k], and multiplies the variable columns[k].
    lowest = np.full(groups.max() + 1, variables)
    np.minimum.at(lowest, groups, columns)
    first = np.arange(variables)
    np.minimum.at(first, columns, lowest[groups])
    return first


def pack(matrix: Complexes) -> Reals:
    """Convert Hermitian (…, n, n) to real (…, n²), so that tr(X Y) = pack(X) · pack(Y).

    The diagonal stays. An entry z below it becomes √2 Re z, and its mirror image √2 Im z.
    """
    i, j = np.indices(matrix.shape[-2:])
    weight = np.where(i == j, 1.0, math.sqrt(2))
    packed: Reals = weight * np.where(i >= j, matrix.real, -matrix.imag)
    return packed.reshape(*matrix.shape[:-2], i.size)


def unpack(packed: Reals) -> Complexes:
    """Undo `pack`."""
    order = math.isqrt(packed.shape[-1])
    square = packed.reshape(*packed.shape[:-1], order, order)
    lower = np.tril(square + 1j * square.swapaxes(-1, -2), -1) / math.sqrt(2)
    return np.asarray(lower + lower.conj().swapaxes(-1, -2) + square * np.eye(order), np.complex128)
