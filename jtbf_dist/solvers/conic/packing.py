"""Packs Hermitian matrices into real vectors, and writes linear maps of them term by term.

A matrix X of *order* n takes n² reals P, which are laid out like X itself. So with

    α[i, j] = ½ for i = j,    1/√2 for i > j,    −1j/√2 for i < j

X is Σ P[i, j] (α e_i e_jᵀ + ᾱ e_j e_iᵀ), and P[i, j] = 2 Re(α X[j, i]). A map's *terms* are three
arrays, `output`, `entry` and `weight`: term k adds weight[…, k] · P[entry[k]] to the result's entry
output[k]. E is a block diagonal matrix (…, n, n), whose zeros need no terms.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes, Ints, Reals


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


def congruence_terms(e: NDArray[Any], block_size: int) -> tuple[Ints, Ints, Reals]:
    """Return the terms of X ↦ pack(E^H X E)."""
    row, column, alpha = _packed_entries(e.shape[-1])
    if block_size == 1:  # E is real and diagonal, so it only scales each entry
        every = np.arange(len(row))
        return every, every, (e[..., row, row] * e[..., column, column]).real
    # An entry of the result depends on those of X that lie between the same two blocks.
    high, low = np.maximum(row, column) // block_size, np.minimum(row, column) // block_size
    output, entry = np.nonzero((high[:, None] == high) & (low[:, None] == low))
    a, b, i, j = row[output], column[output], row[entry], column[entry]
    straight = alpha[entry] * e[..., i, b].conj() * e[..., j, a]
    crossed = (alpha[entry] * e[..., j, b]).conj() * e[..., i, a]
    return output, entry, 2 * (alpha[output] * (straight + crossed)).real


def product_terms(e: NDArray[Any], block_size: int, h: Complexes) -> tuple[Ints, Ints, Complexes]:
    """Return the terms of X ↦ E^H X h, for vectors h (…, n)."""
    row, column, alpha = _packed_entries(e.shape[-1])
    block = np.arange(e.shape[-1])[:, None] // block_size
    output, entry = np.nonzero((block == row // block_size) | (block == column // block_size))
    i, j = row[entry], column[entry]
    straight = alpha[entry] * e[..., i, output].conj() * h[..., j]
    crossed = (alpha[entry] * e[..., j, output]).conj() * h[..., i]
    return output, entry, straight + crossed


def _packed_entries(order: int) -> tuple[Ints, Ints, Complexes]:
    """Return i, j and α for each entry of a packed matrix."""
    i, j = np.divmod(np.arange(order**2), order)
    return i, j, np.select([i == j, i > j], [0.5, 1 / math.sqrt(2)], -1j / math.sqrt(2))
