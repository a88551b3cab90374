"""Assembles a batch of cone programs that share one sparsity pattern."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.conic.pattern import Pattern


@dataclass(frozen=True)
class Programs:
    """Minimise cᵀx with A x − b in the pattern's cones. Each array has one row per program."""

    pattern: Pattern
    a: Reals
    b: Reals
    c: Reals

    def take(self, rows: Bools) -> Self:
        return replace(self, a=self.a[rows], b=self.b[rows], c=self.c[rows])


class SparseLayout:
    """Hands out rows and collects entries. Second-order cones must be added last."""

    def __init__(self, count: int, order: int, scalars: Ints, matrices: Ints) -> None:
        """`scalars` and `matrices` (…, order²) are the variables, and so the first rows."""
        self._count, self._order = count, order
        self._rows = scalars.size + matrices.size
        self._scalars, self._matrices = [scalars.ravel()], [matrices[..., 0].ravel()]
        self._heads: list[Ints] = []
        self._entries: list[tuple[Ints, Ints, Reals]] = []
        self.put(np.arange(self._rows), np.arange(self._rows), 1.0)

    def scalars(self, *shape: int) -> Ints:
        self._scalars.append(self._take(*shape).ravel())
        return self._scalars[-1].reshape(shape)

    def matrices(self, count: int) -> Ints:
        rows = self._take(count, self._order**2)
        self._matrices.append(rows[:, 0])
        return rows

    def second_order(self, count: int, size: int) -> Ints:
        rows = self._take(count, size)
        self._heads.append(rows[:, 0])
        return rows

    def put(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        """A[rows, columns] = values, broadcast together; values may lead with the program."""
        rows, columns = np.broadcast_arrays(rows, columns)
        spread = np.broadcast_to(np.asarray(values, np.float64), (self._count, *rows.shape))
        self._entries.append((rows.ravel(), columns.ravel(), spread.reshape(self._count, -1)))

    def finish(self, right_sides: Reals, c: Reals, used: Bools) -> Programs:
        """`right_sides` is b on the first row of each second-order cone; elsewhere b is 0.

        Only the `used` variables are kept. Of a matrix, they must be a principal submatrix.
        """
        rows, columns, values = (np.hstack(part) for part in zip(*self._entries, strict=True))
        kept = np.append(used, np.ones(self._rows - len(used), np.bool_))
        number = np.append(0, kept.cumsum())  # of a row, or of the next one that is kept
        entries = np.flatnonzero(used[columns])
        entries = entries[np.lexsort((columns[entries], rows[entries]))]
        rows, columns = number[rows[entries]], number[columns[entries]]
        heads, starts = number[np.concatenate(self._heads)], np.concatenate(self._matrices)
        matrices, sizes = number[starts], number[starts + self._order**2] - number[starts]
        group = np.arange(self._rows)  # rows that the scaling couples
        group[starts[:, None] + np.arange(self._order**2)] = starts[:, None]
        banded = ~np.isin(rows, heads)
        first = _first_partners(group[kept][rows[banded]], columns[banded], int(used.sum()))
        first = np.append(first, np.zeros(2 * len(heads), np.int64))  # the border's dense rows
        lengths = np.arange(len(first)) + 1 - first
        pattern = Pattern(
            row_start=np.searchsorted(rows, np.arange(number[-1] + 1)),
            column=columns,
            scalars=number[np.concatenate(self._scalars)],
            matrices=matrices,
            orders=np.sqrt(sizes).astype(np.int64),
            largest_order=self._order,
            second_order=np.append(heads, number[-1]),
            first=first,
            offset=np.cumsum(lengths) - lengths - first,
        )
        b = np.zeros((self._count, number[-1]))
        b[:, heads] = right_sides
        return Programs(pattern, values.take(entries, axis=1), b, c.compress(used, axis=1))

    def _take(self, *shape: int) -> Ints:
        start, self._rows = self._rows, self._rows + math.prod(shape)
        return np.arange(start, self._rows).reshape(shape)


def _first_partners(groups: Ints, columns: Ints, variables: int) -> Ints:
    """For each variable, the first that shares a group of rows with it."""
    lowest = np.full(groups.max() + 1, variables)
    np.minimum.at(lowest, groups, columns)
    first = np.arange(variables)
    np.minimum.at(first, columns, lowest[groups])
    return first


def pack(matrix: Complexes) -> Reals:
    """Hermitian (…, n, n) → (…, n²), in the layout of `semidefinite.py`."""
    i, j = np.indices(matrix.shape[-2:])
    packed: Reals = np.where(i >= j, matrix.real, -matrix.imag) * np.where(
        i == j, 1.0, math.sqrt(2)
    )
    return packed.reshape(*matrix.shape[:-2], i.size)


def unpack(packed: Reals) -> Complexes:
    order = math.isqrt(packed.shape[-1])
    square = packed.reshape(*packed.shape[:-1], order, order)
    lower = np.tril(square + 1j * square.swapaxes(-1, -2), -1) / math.sqrt(2)
    return np.asarray(lower + lower.conj().swapaxes(-1, -2) + square * np.eye(order), np.complex128)
