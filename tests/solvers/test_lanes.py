"""Checks that compiled SIMD lanes compute in each lane what numpy does on plain numbers."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from uncompiled_kernels import compiled_entry

from jtbf_dist.solvers.numerics.hermitian import cholesky
from jtbf_dist.solvers.numerics.jit import allocating_kernel
from jtbf_dist.solvers.numerics.lanes import (
    LANES,
    any_lane,
    complex_dtype,
    in_lanes,
    lane,
    lanes_dtype,
    where,
    with_lane,
)

pytestmark = pytest.mark.slow  # the first use of each kernel compiles it


@allocating_kernel
def _load(numbers):
    """Convert (n, LANES) floats to n lanes."""
    loaded = np.zeros(len(numbers), lanes_dtype())
    for i in range(len(numbers)):
        for k in range(LANES):
            loaded[i] = with_lane(loaded[i], k, numbers[i, k])
    return loaded


@compiled_entry
def _real_operations(numbers, out, flags):
    loaded = _load(numbers)
    x, y = loaded[0], loaded[1]
    total = x
    total += 2
    total *= y
    total -= 0.5
    arithmetic = (x + y, x - y, x * y, x / y, 3.0 / y, -x, math.sqrt(x), abs(y), total)
    choices = (min(x, y), max(x, y), where(x < y, x, 7.0))
    for i, result in enumerate(arithmetic + choices):
        for k in range(LANES):
            out[i, k] = lane(result, k)
    for i, condition in enumerate((x < y, x > y, not x < y, (x < y) & (x > 0.0), True & (x > y))):
        for k in range(LANES):
            flags[i, k] = lane(condition, k)
    return any_lane(x < y)


@pytest.mark.parametrize(
    "numbers",
    [
        [[1.0, 4.0, -2.0, 0.25], [3.0, -1.0, 5.0, 0.25]],
        [[np.nan, 9.0, np.inf, 0.0], [1.0, 2.0, 2.0, 0.0]],
        *([np.full(LANES, 2.0), 1 + 2 * row] for row in np.eye(LANES)),
    ],
)
def test_real_operations_act_on_each_lane_alone(numbers):
    x, y = numbers = np.array(numbers)
    out, flags = np.empty((12, LANES)), np.empty((5, LANES), bool)
    assert _real_operations(numbers, out, flags) == (x < y).any()
    with np.errstate(all="ignore"):
        arithmetic = [x + y, x - y, x * y, x / y, 3 / y, -x, np.sqrt(x), abs(y), (x + 2) * y - 0.5]
    choices = [np.minimum(x, y), np.maximum(x, y), np.where(x < y, x, 7)]
    assert_allclose(out, arithmetic + choices, rtol=1e-14)
    assert_array_equal(flags, [x < y, x > y, ~(x < y), (x < y) & (x > 0), x > y])


@compiled_entry
def _complex_operations(numbers, out):
    parts = _load(numbers)
    z, w = complex(parts[0], parts[1]), complex(parts[2], parts[3])
    for i, result in enumerate((z + w, z - w, z * w.conjugate(), parts[2] * z, z * (1 + 2j) - 3)):
        for k in range(LANES):
            out[i, k] = complex(lane(result.real, k), lane(result.imag, k))


def test_complex_operations_act_on_each_lane_alone():
    parts, out = np.random.default_rng(0).standard_normal((4, LANES)), np.empty((5, LANES), complex)
    _complex_operations(parts, out)
    z, w = parts[::2] + 1j * parts[1::2]
    assert_allclose(out, [z + w, z - w, z * w.conj(), w.real * z, z * (1 + 2j) - 3], rtol=1e-13)


@compiled_entry
def _add_first_tile_to_last(out):
    rows = np.empty(out.shape)
    for i, j in np.ndindex(out.shape):
        rows[i, j] = out[i, j]
    tiles = in_lanes(rows)
    for i in range(len(tiles)):
        tiles[i, tiles.shape[1] - 1] += tiles[i, 0]
    for i, j in np.ndindex(out.shape):
        out[i, j] = rows[i, j]


def test_a_view_in_lanes_shares_the_arrays_memory():
    rows = np.arange(6.0 * LANES).reshape(2, 3 * LANES)
    expected = rows.copy()
    expected[:, -LANES:] += rows[:, :LANES]
    _add_first_tile_to_last(rows)
    assert_array_equal(rows, expected)


@compiled_entry
def _cholesky_in_lanes(real, imag, definite):
    """Factor the matrices (row, column, lane) in place."""
    size = len(real)
    matrix = np.empty((size, size), complex_dtype(lanes_dtype()))
    for i in range(size):
        real_row, imag_row = _load(real[i]), _load(imag[i])
        for j in range(size):
            matrix[i, j] = complex(real_row[j], imag_row[j])
    flags = cholesky(matrix, size, 0.0, matrix)
    for i, j, k in np.ndindex(real.shape):
        real[i, j, k], imag[i, j, k] = lane(matrix[i, j].real, k), lane(matrix[i, j].imag, k)
        definite[k] = lane(flags, k)


@pytest.mark.parametrize("broken", range(LANES))
def test_a_kernel_for_floats_runs_in_lanes_and_a_failing_lane_spoils_no_other(broken):
    roots = np.random.default_rng(broken).standard_normal((LANES, 3, 12)).view(complex)
    matrices = roots @ roots.conj().swapaxes(1, 2)
    matrices[broken, 0, 0] = -1
    by_lane, definite = matrices.transpose(1, 2, 0), np.empty(LANES, bool)
    real, imag = by_lane.real.copy(), by_lane.imag.copy()
    _cholesky_in_lanes(real, imag, definite)
    assert_array_equal(definite, np.arange(LANES) != broken)
    for k in np.flatnonzero(definite):
        lower = np.tril(real[..., k] + 1j * imag[..., k])
        np.fill_diagonal(lower, 1 / lower.diagonal())
        assert_allclose(lower, np.linalg.cholesky(matrices[k]), atol=1e-13)
