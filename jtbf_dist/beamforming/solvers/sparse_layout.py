"""Assembles a batch of cone programs that share one sparsity pattern."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.kernels.conic.pattern import Pattern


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
        self._variables = self._rows = scalars.size + matrices.size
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

    def finish(self, right_sides: Reals, c: Reals) -> Programs:
        """`right_sides` is b on the first row of each second-order cone; elsewhere b is 0."""
        rows, columns, values = (np.hstack(part) for part in zip(*self._entries, strict=True))
        by_row = np.lexsort((columns, rows))
        rows, columns, heads = rows[by_row], columns[by_row], np.concatenate(self._heads)
        matrices = np.concatenate(self._matrices)
        first = self._envelope(rows, columns, matrices, heads)
        lengths = np.arange(len(first)) + 1 - first
        pattern = Pattern(
            row_start=np.searchsorted(rows, np.arange(self._rows + 1)),
            column=columns,
            scalars=np.concatenate(self._scalars),
            matrices=matrices,
            order=self._order,
            second_order=np.append(heads, self._rows),
            first=first,
            offset=np.cumsum(lengths) - lengths - first,
        )
        b = np.zeros((self._count, self._rows))
        b[:, heads] = right_sides
        return Programs(pattern, values.take(by_row, axis=1), b, c)

    def _take(self, *shape: int) -> Ints:
        start, self._rows = self._rows, self._rows + math.prod(shape)
        return np.arange(start, self._rows).reshape(shape)

    def _envelope(self, rows: Ints, columns: Ints, matrices: Ints, heads: Ints) -> Ints:
        """Each variable's first partner in the normal equations, then the border's dense rows."""
        group = np.arange(self._rows)
        group[matrices[:, None] + np.arange(self._order**2)] = matrices[:, None]
        banded = ~np.isin(rows, heads)
        groups, columns = group[rows[banded]], columns[banded]
        lowest = np.full(self._rows, self._variables)
        np.minimum.at(lowest, groups, columns)
        first = np.arange(self._variables)
        np.minimum.at(first, columns, lowest[groups])
        return np.append(first, np.zeros(2 * len(heads), np.int64))


def pack(matrix: Complexes) -> Reals:
    """Hermitian (…, n, n) → (…, n²), in the layout of `kernels.conic.semidefinite`."""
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
