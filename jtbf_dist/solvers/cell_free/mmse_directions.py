"""The compiled loop that finds MMSE directions from estimates h and their error covariances C.

A *transmitter* is a set of BSs whose antennas are stacked. It suppresses its interference to a set
U of UEs, and its direction for a UE u in U is

    v = (I + p Σ_{i in U} (h_i h_i^H + C_i))⁻¹ p h_u

The matrix I + p Σ C_i = L L^H has one block for each BS. With the whitened channels x_i = L⁻¹ h_i
as the columns of X, the direction is v = L^(−H) y, where

    y = (I/p + X X^H)⁻¹ x_u = X (I/p + X^H X)⁻¹ e_u

The form with the smaller matrix is used, which is both faster and better conditioned. Four
realizations are solved at once, in the SIMD lanes of numerics/lanes.py.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import cholesky, times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel, short_loops_entry
from jtbf_dist.solvers.numerics.lanes import (
    LANES,
    complex_dtype,
    lane,
    lanes_dtype,
    where,
    with_lane,
)
from jtbf_dist.solvers.numerics.triangular import solve_lower, solve_upper

# A Cholesky pivot this many times smaller than its diagonal entry has only four digits left.
_MAX_CANCELLATION = 1e12


class Transmitters(NamedTuple):
    """The BSs and UEs of each transmitter."""

    bss: Bools  # (transmitter, BS): those that it stacks
    suppressed: Bools  # (transmitter, UE): the set U
    served: Bools  # (transmitter, UE): those of U for which it needs a direction


@short_loops_entry
def mmse_directions(
    h: Complexes,
    error_std: Reals,
    error_cov: Complexes,
    transmitters: Transmitters,
    p: float,
    directions: Complexes,
) -> None:
    """Write the served UEs' v into `directions`, or NaN where rounding has swamped it.

    `h` and `directions` are (realization, BS, UE, antenna). The realizations share `error_cov`,
    which is (BS, UE, antenna, antenna). If that is empty, the errors are white, with the standard
    deviations `error_std` of shape (realization, BS, UE).
    """
    count, bs_count, ue_count, antennas = h.shape
    factors = _error_factors(error_cov, transmitters, p)
    most_bss = max([row.sum() for row in transmitters.bss])
    most_antennas, complex_lanes = most_bss * antennas, complex_dtype(lanes_dtype())
    size = min(most_antennas, ue_count)
    h_lanes = np.empty((bs_count, ue_count, antennas), complex_lanes)
    variance = np.zeros((bs_count, ue_count), lanes_dtype())
    white_scale = np.empty(most_bss, lanes_dtype())
    all_x = np.empty((ue_count, most_antennas), complex_lanes)
    gram, lower = np.empty((size, size), complex_lanes), np.empty((size, size), complex_lanes)
    y, weights = np.empty(most_antennas, complex_lanes), np.empty(size, complex_lanes)
    bss_of = [np.flatnonzero(row) for row in transmitters.bss]
    ues_of = [np.flatnonzero(row) for row in transmitters.suppressed]

    for first in range(0, count, LANES):
        _load(h, error_std, first, h_lanes, variance)
        factors_used = 0
        for t in range(len(bss_of)):
            bss, ues = bss_of[t], ues_of[t]
            own_factors = factors[factors_used : factors_used + len(bss)]  # none if white
            factors_used += len(bss)
            x = all_x[: len(ues), : len(bss) * antennas]  # Xᵀ: a row for each UE
            if not len(factors):
                _white_scales(variance, bss, ues, p, white_scale)
            _whiten(h_lanes, bss, ues, own_factors, white_scale, x)
            is_accurate = _factor(x if _has_fewer_ues(x) else x.T, p, gram, lower)
            for i in range(len(ues)):
                if transmitters.served[t, ues[i]]:
                    _whitened_direction(x, i, lower, weights, y)
                    _unwhiten(y, len(bss), antennas, own_factors, white_scale)
                    _store(y, is_accurate, first, bss, ues[i], directions)


@allocating_kernel
def _error_factors(error_cov: Complexes, transmitters: Transmitters, p: float) -> Complexes:
    """Return L's block for each BS of each transmitter in turn, or none for white errors."""
    antennas = error_cov.shape[2]
    count = transmitters.bss.sum() if len(error_cov) else 0
    factors = np.zeros((count, antennas, antennas), np.complex128)
    filled = 0
    for t in range(len(transmitters.bss)):
        for b in range(len(error_cov)):
            if transmitters.bss[t, b]:
                _factor_errors(error_cov[b], transmitters.suppressed[t], p, factors[filled])
                filled += 1
    return factors


@kernel
def _factor_errors(
    covariances: Complexes, is_suppressed: Bools, p: float, lower: Complexes
) -> None:
    """Replace the zeros in `lower` by the Cholesky factor of one BS's I + p Σ C_i."""
    for ue in range(len(covariances)):
        if is_suppressed[ue]:
            for m in range(len(lower)):
                for n in range(m + 1):
                    lower[m, n] += times(p, covariances[ue, m, n])
    if not cholesky(lower, len(lower), 1.0, lower):
        lower[0, 0] = math.nan


@kernel
def _load(h: Complexes, error_std: Reals, first: int, h_lanes: Complexes, variance: Reals) -> None:
    """Copy the realizations from `first` on into the lanes. The last one fills any spare lanes."""
    count, bs_count, ue_count, antennas = h.shape
    for b in range(bs_count):
        for ue in range(ue_count):
            std = variance[b, ue]
            for k in range(LANES):
                std = with_lane(std, k, error_std[min(first + k, count - 1), b, ue])
            variance[b, ue] = std * std
            for n in range(antennas):
                real = imag = std  # any lanes will do, since each is replaced
                for k in range(LANES):
                    value = h[min(first + k, count - 1), b, ue, n]
                    real, imag = with_lane(real, k, value.real), with_lane(imag, k, value.imag)
                h_lanes[b, ue, n] = complex(real, imag)


@kernel
def _white_scales(variance: Reals, bss: Ints, ues: Ints, p: float, scale: Reals) -> None:
    """Set each BS's 1 / √(1 + p Σ variance): for white errors, L⁻¹ multiplies by that."""
    for j in range(len(bss)):
        total = 0.0
        for ue in ues:
            total += variance[bss[j], ue]
        scale[j] = 1.0 / math.sqrt(1.0 + p * total)


@kernel
def _whiten(
    h: Complexes, bss: Ints, ues: Ints, factors: Complexes, white_scale: Reals, x: Complexes
) -> None:
    """Set each row of `x` to L⁻¹ h for one of the UEs."""
    antennas = h.shape[2]
    for i in range(len(ues)):
        for j in range(len(bss)):
            channel, block = h[bss[j], ues[i]], x[i, j * antennas : (j + 1) * antennas]
            if len(factors):
                solve_lower(factors[j], 0, len(block), channel, block)
            else:
                for m in range(antennas):
                    block[m] = times(white_scale[j], channel[m])


@kernel
def _unwhiten(
    y: Complexes, bs_count: int, antennas: int, factors: Complexes, white_scale: Reals
) -> None:
    """Replace y by L^(−H) y."""
    for j in range(bs_count):
        block = y[j * antennas : (j + 1) * antennas]
        if len(factors):
            solve_upper(factors[j], len(block), block)
        else:
            for m in range(antennas):
                block[m] = times(white_scale[j], block[m])


@kernel
def _has_fewer_ues(x: Complexes) -> bool:
    """Tell whether X^H X is the smaller matrix, given X's transpose."""
    return bool(x.shape[0] <= x.shape[1])


@kernel
def _factor(rows: Complexes, p: float, gram: Complexes, lower: Complexes) -> bool:
    """Put the Cholesky factor of I/p + rows · rows^H in `lower`. Tell whether it is accurate."""
    size = len(rows)
    # Four entries at a time need half the loads. With an odd size the last row is done twice.
    for i in range(0, size, 2):
        for j in range(0, i + 1, 2):
            next_i, next_j = min(i + 1, size - 1), min(j + 1, size - 1)
            a, b, c, d = rows[i], rows[next_i], rows[j], rows[next_j]
            ac = ad = bc = bd = 0j
            for n in range(len(a)):
                ac, ad = _add_product(ac, a[n], c[n]), _add_product(ad, a[n], d[n])
                bc, bd = _add_product(bc, b[n], c[n]), _add_product(bd, b[n], d[n])
            gram[i, j], gram[i, next_j], gram[next_i, j], gram[next_i, next_j] = ac, ad, bc, bd
    is_accurate = cholesky(gram, size, 1.0 / p, lower)
    for i in range(size):
        over_pivot = lower[i, i].real * lower[i, i].real  # the diagonal holds 1 / √pivot
        is_accurate &= gram[i, i].real * over_pivot < _MAX_CANCELLATION
    return is_accurate


@kernel
def _add_product(total: complex, a: complex, b: complex) -> complex:
    """Return total + a · conj(b), in an order that compiles to four fused multiply-adds."""
    return complex(
        total.real + a.real * b.real + a.imag * b.imag,
        total.imag + a.imag * b.real - a.real * b.imag,
    )


@kernel
def _whitened_direction(
    x: Complexes, i: int, lower: Complexes, weights: Complexes, y: Complexes
) -> None:
    """Set y for the UE in row i of `x`, from `_factor`'s `lower`. `weights` is scratch space."""
    ue_count, antennas = x.shape
    if not _has_fewer_ues(x):
        for m in range(antennas):
            y[m] = x[i, m]
        _solve(lower, y[:antennas])
        return
    for j in range(ue_count):
        weights[j] = 1.0 if j == i else 0.0
    _solve(lower, weights[:ue_count])
    for m in range(antennas):
        y[m] = 0.0
    for j in range(ue_count):
        # `lower` factors the conjugate of I/p + X^H X, so the weights are conjugated too.
        for m in range(antennas):
            y[m] = _add_product(y[m], x[j, m], weights[j])


@kernel
def _solve(lower: Complexes, y: Complexes) -> None:
    """Replace y by (L L^H)⁻¹ y, where `lower` holds L as `cholesky` leaves it."""
    solve_lower(lower, 0, len(y), y, y)
    solve_upper(lower, len(y), y)


@kernel
def _store(
    y: Complexes, is_accurate: Any, first: int, bss: Ints, ue: int, directions: Complexes
) -> None:
    """Copy one UE's direction out of the lanes, into the realizations from `first` on."""
    count, antennas = len(directions), directions.shape[3]
    validity = where(is_accurate, 1.0, math.nan)
    for j in range(len(bss)):
        for m in range(antennas):
            value = times(validity, y[j * antennas + m])
            for k in range(min(LANES, count - first)):
                entry = complex(lane(value.real, k), lane(value.imag, k))
                directions[first + k, bss[j], ue, m] = entry
