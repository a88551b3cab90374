"""Assembles the sparse matrices of a batch of cone programs that share one pattern.

Each program minimises cᵀx with A x − b in a product of cones: non-negative scalars, Hermitian
semidefinite matrices and second-order cones. A second-order cone's first row is its *head*.
A Hermitian matrix of *order* n takes n² real rows, as in `packing.py`. The first rows of A are the
identity, so every variable lies in a cone too, and variable i has row i.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.solvers.conic.pattern import Pattern

# A row's *rank* sets its place in A. The variables' own rows come first, ranked by transmitter,
# which makes the normal equations block diagonal. These three ranks follow.
_CONSTRAINT_RANK, _SECOND_ORDER_RANK, _LEFT_OUT = 1 << 30, 1 << 31, 1 << 32


class _Cone(IntEnum):
    """What a row belongs to."""

    SCALAR = 0
    MATRIX = 1
    HEAD = 2
    TAIL = 3  # a second-order cone, after its head


@dataclass(frozen=True)
class Programs:
    """A batch of cone programs. Each array has one row per program."""

    pattern: Pattern  # shared by all: the places of A's entries, and the cones
    a: Reals  # the non-zero entries of A
    b: Reals
    c: Reals

    def take(self, rows: Bools) -> Self:
        return replace(self, a=self.a[rows], b=self.b[rows], c=self.c[rows])

    def without_zeros(self) -> Self:
        """Leave out the entries of A that are 0 in every program, as a triangular h makes many."""
        is_kept, pattern = np.asarray(self.a.any(axis=0)), self.pattern
        row_start = np.append(0, is_kept.cumsum())[pattern.row_start]
        pattern = pattern._replace(row_start=row_start, column=pattern.column[is_kept])
        return replace(self, pattern=pattern, a=self.a.compress(is_kept, axis=1))


class SparseLayout:
    """Hands out variables and rows of A for new cones, and collects A's entries.

    A variable is named by the number of its own row. The numbers hold only within this class, as
    `finish` reorders the rows.
    """

    def __init__(self, count: int) -> None:
        """Start `count` programs."""
        self._count, self._row_count = count, 0
        # Each row's rank, cone and *group*: the first row of its matrix, or else the row itself.
        self._row_facts: list[Ints] = []
        self._right_sides: list[Reals] = []  # b in the heads. It is 0 elsewhere
        self._entries: list[tuple[Ints, Ints, Reals]] = []  # rows, columns and values

    def scalar_variables(self, transmitter: Ints) -> Ints:
        """Add a variable ≥ 0 for each entry of `transmitter`, which says where it appears."""
        variables = self._add_rows(transmitter.shape, transmitter, _Cone.SCALAR)
        self.put(variables, variables, 1.0)
        return variables

    def matrix_variables(self, transmitter: Ints, support: Bools) -> Ints:
        """Add semidefinite matrices of variables, and return them as (matrix, order²).

        Outside its `support` (matrix, coordinate) a matrix is 0, so its cone has a lower order.
        """
        used = (support[:, None] & support[..., None]).reshape(len(support), -1)
        rank = np.where(used, transmitter[:, None], _LEFT_OUT)
        variables = self._add_rows(used.shape, rank, _Cone.MATRIX)
        self.put(variables, variables, 1.0)
        return variables

    def scalars(self, *shape: int) -> Ints:
        """Add rows that must be non-negative, and return their numbers in this shape."""
        return self._add_rows(shape, _CONSTRAINT_RANK, _Cone.SCALAR)

    def matrices(self, count: int, order: int) -> Ints:
        """Add semidefinite matrices, and return their rows as (count, order²)."""
        return self._add_rows((count, order**2), _CONSTRAINT_RANK, _Cone.MATRIX)

    def second_order(self, size: int, right_sides: Reals) -> Ints:
        """Add second-order cones, and return their rows as (cone, size).

        `right_sides` (program, cone) is b in their heads.
        """
        self._right_sides.append(right_sides)
        cone = np.where(np.arange(size) == 0, _Cone.HEAD, _Cone.TAIL)
        return self._add_rows((right_sides.shape[1], size), _SECOND_ORDER_RANK, cone)

    def put(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        """Set A[rows, columns] = values, all broadcast. `values` may lead with a program axis."""
        rows, columns = np.broadcast_arrays(rows, columns)
        per_program = np.broadcast_to(np.asarray(values, np.float64), (self._count, *rows.shape))
        self._entries.append((rows.ravel(), columns.ravel(), per_program.reshape(self._count, -1)))

    def finish(self, variables: Ints, cost: Reals) -> Programs:
        """Return the programs, with c = `cost` (program, …) for these `variables` and else 0."""
        # 1. Sort the rows by rank, and the entries by row and column.
        rank, cone, group = np.hstack(self._row_facts)
        self._is_kept = rank != _LEFT_OUT
        old_rows = np.argsort(rank, kind="stable")
        self._place = np.argsort(old_rows)  # the final number of each row
        old_rows = old_rows[: self._is_kept.sum()]
        rows, columns, values = (np.hstack(part) for part in zip(*self._entries, strict=True))
        entries = np.flatnonzero(self._is_kept[columns])
        entries = entries[np.lexsort((self._place[columns[entries]], self._place[rows[entries]]))]
        rows, columns = self._place[rows[entries]], self._place[columns[entries]]
        variable_count = int((rank < _CONSTRAINT_RANK).sum())
        pattern = _pattern(rows, columns, cone[old_rows], group[old_rows], variable_count)

        # 2. The vectors b and c.
        b, c = np.zeros((self._count, len(old_rows))), np.zeros((self._count, variable_count))
        b[:, pattern.second_order[:-1]] = np.hstack(self._right_sides)
        is_kept = self._is_kept[variables]
        c[:, self._place[variables[is_kept]]] = cost[:, is_kept]
        return Programs(pattern, values.take(entries, axis=1), b, c)

    def values_of(self, variables: Ints, x: Reals) -> Reals:
        """Return these variables' values in the solutions x, which is (program, variable)."""
        values = x.take(self._place[variables], axis=1, mode="clip")
        return np.where(self._is_kept[variables], values, 0.0)

    def _add_rows(self, shape: tuple[int, ...], rank: ArrayLike, cone: Ints | _Cone) -> Ints:
        start, self._row_count = self._row_count, self._row_count + math.prod(shape)
        rows = np.arange(start, self._row_count).reshape(shape)
        group = rows[:, :1] if cone is _Cone.MATRIX else rows
        self._row_facts.append(
            np.array(np.broadcast_arrays(rank, cone, group, rows)[:3]).reshape(3, -1)
        )
        return rows


def _pattern(rows: Ints, columns: Ints, cone: Ints, group: Ints, variables: int) -> Pattern:
    """Describe the cones and A, whose entries are at the sorted `rows` and `columns`.

    `cone` and `group` say what each row belongs to.
    """
    heads, in_matrix = np.flatnonzero(cone == _Cone.HEAD), cone == _Cone.MATRIX
    begins_matrix = in_matrix & (group != np.append(-1, group[:-1]))
    block = np.cumsum(begins_matrix) - 1  # for a matrix's rows, that matrix's number
    orders = np.sqrt(np.bincount(block[in_matrix])).astype(np.int64)
    block_and_column = np.unique((block[rows] * variables + columns)[in_matrix[rows]])
    block_of_column, block_column = np.divmod(block_and_column, variables)

    # Lay out the matrix Aᵀ K A, which the solver factors in each step. Its row i is stored from
    # the first non-zero column, first[i], to the diagonal. The scaling K mixes only the rows of one
    # group. A second-order cone would mix all its rows, so its head is left out, and it gets two
    # dense rows at the end.
    not_head = cone[rows] != _Cone.HEAD
    first = _first_partners(group[rows[not_head]], columns[not_head], variables)
    first = np.append(first, np.zeros(2 * len(heads), np.int64))  # the dense rows
    lengths = np.arange(len(first)) + 1 - first
    return Pattern(
        row_start=np.searchsorted(rows, np.arange(len(cone) + 1)),
        column=columns,
        scalars=np.flatnonzero(cone == _Cone.SCALAR),
        matrices=np.flatnonzero(begins_matrix),
        orders=orders,
        largest_order=int(orders.max()),
        block_start=np.searchsorted(block_of_column, np.arange(len(orders) + 1)),
        block_column=block_column,
        second_order=np.append(heads, len(cone)),
        first=first,
        offset=np.cumsum(lengths) - lengths - first,  # entry (i, j) is at offset[i] + j
    )


def _first_partners(groups: Ints, columns: Ints, variables: int) -> Ints:
    """Return, for each variable, the first variable that shares a group of rows with it."""
    # Entry k of A lies in a row of groups[k], and multiplies the variable columns[k].
    lowest = np.full(groups.max() + 1, variables)
    np.minimum.at(lowest, groups, columns)
    first = np.arange(variables)
    np.minimum.at(first, columns, lowest[groups])
    return first
