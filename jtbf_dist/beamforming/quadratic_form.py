"""Writes a UE's SINR margin as a quadratic form in Gaussians, for its outage and its quantiles.

UE u's true channel is h + e, with the error e ~ CN(0, Q), and the noise power is 1. Its SINR is
below the target γ exactly when its *margin* is negative:

    X = signal / γ − interference − 1 = Σ_j sign_j |y_j|² − 1,      y_j = w_j^H (h + e)

The sum is over *streams*. A stream is the beam w_j that one transmitter sends for one UE, and its
sign is 1/γ if that UE is u, or else −1. A transmitter is one BS or, under coherent combining, all
BSs stacked. Its streams form a *group*: they see the same error, so their amplitudes are
correlated, y = mean + T ξ with ξ ~ CN(0, I). T is chosen to make the form diagonal:

    X = constant + Σ_i (weight_i |ξ_i|² + 2 Re(β_i* ξ_i))

There is one term i per stream, so the form's size does not depend on the number of antennas.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.error_kernel import ChannelError, add_covariances, new_projections
from jtbf_dist.beamforming.semidefinite import factor_semidefinite
from jtbf_dist.solvers.numerics.eigen import diagonalise
from jtbf_dist.solvers.numerics.hermitian import (
    abs2,
    add_complex_multiple,
    dot,
    norm2,
    set_scaled_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel

# Row i of `StreamStatistics.bases` holds β_i, then row i of T^H, then row i of T⁻¹. They share an
# array so that the eigensolver rotates all three in one pass.
BETA_COLUMN, FIRST_BASIS_COLUMN = 0, 1


class Terms(NamedTuple):
    """The terms of one UE's margin. Each array has an entry per term."""

    weight: Reals
    beta_squared: Reals  # |β|²
    # The same two in units of X's standard deviation, as `inversion` integrates them.
    scaled_weight: Reals
    scaled_beta_squared: Reals
    # Filled by `inversion`, for gradients. Given X = 0, the mean of ξ_i is shift_i β_i, and its
    # second moments are built from `second_shift`.
    shift: Reals
    second_shift: Reals


class StreamStatistics(NamedTuple):
    """The mean and covariance of every stream's amplitude at every UE, and room for one UE's form.

    A group's streams are neighbours, and k counts the streams within a group.
    """

    owner: Ints  # (stream,): the UE that it is meant for
    group_end: Ints  # (stream,): one past its group's last stream
    first_bs: Ints  # (stream,): the first BS of its transmitter
    bss_per_transmitter: int
    mean: Complexes  # (stream, UE): w^H h
    covariance: Complexes  # (stream, k, UE): w^H Q w_k; only the lower triangle of each group
    terms: Terms  # of the UE that `fill_margin_form` was last called for
    bases: Complexes  # (term, 1 + 2k): of the same UE; see BETA_COLUMN
    scratch_factor: Complexes  # (k, k)
    scratch_matrix: Complexes  # (k, k)
    scratch_vector: Complexes
    scratch_order: Ints  # (k,)
    scratch_projections: Complexes  # for `error_kernel.py`


@allocating_kernel
def stream_statistics(
    h: Complexes, error: ChannelError, beams: Complexes, coherent: bool
) -> StreamStatistics:
    """Make a stream of each non-zero beam, and return the statistics that margins are built from.

    `h` and `beams` are (BS, UE, antenna), and `error_kernel.py` describes the `error`.
    """
    bss, ues, _ = h.shape
    bss_per_transmitter = bss if coherent else 1
    indices = np.empty((4, bss * ues), np.int64)
    owner, group_end, first_bs = indices[0], indices[1], indices[2]
    count = largest_group = 0
    for first in range(0, bss, bss_per_transmitter):
        start = count
        for v in range(ues):
            power = 0.0
            for b in range(first, first + bss_per_transmitter):
                power += norm2(beams[b, v])
            if power > 0.0:
                owner[count], first_bs[count] = v, first
                count += 1
        for j in range(start, count):
            group_end[j] = count
        largest_group = max(largest_group, count - start)
    rows = np.empty((6, count))
    squares = np.empty((2, largest_group, largest_group), np.complex128)
    statistics = StreamStatistics(
        owner=owner[:count],
        group_end=group_end[:count],
        first_bs=first_bs[:count],
        bss_per_transmitter=bss_per_transmitter,
        mean=np.empty((count, ues), np.complex128),
        covariance=np.empty((count, largest_group, ues), np.complex128),
        terms=Terms(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]),
        bases=np.empty((count, 1 + 2 * largest_group), np.complex128),
        scratch_factor=squares[0],
        scratch_matrix=squares[1],
        scratch_vector=np.empty(1 + 2 * largest_group, np.complex128),
        scratch_order=indices[3],
        scratch_projections=new_projections(error, largest_group, ues),
    )
    update_statistics(statistics, h, error, beams)
    return statistics


@kernel
def update_statistics(
    statistics: StreamStatistics, h: Complexes, error: ChannelError, beams: Complexes
) -> None:
    """Recompute the means and covariances after the beams of the same streams have changed."""
    mean, covariance, owner = statistics.mean, statistics.covariance, statistics.owner
    start, ues = 0, h.shape[1]
    for j in range(len(owner)):
        start = j if j == statistics.group_end[start] else start  # the first stream of j's group
        for u in range(ues):
            mean[j, u] = 0.0
        for k in range(j + 1 - start):
            for u in range(ues):
                covariance[j, k, u] = 0.0
        first = statistics.first_bs[j]
        for b in range(first, first + statistics.bss_per_transmitter):
            beam = beams[b, owner[j]]
            if norm2(beam) > 0.0:
                for u in range(ues):
                    mean[j, u] += dot(beam, h[b, u])
            if j + 1 == statistics.group_end[j]:  # the group's last stream: all its rows are zeroed
                owners, scratch = owner[start : j + 1], statistics.scratch_projections
                add_covariances(error, b, beams, owners, covariance[start:], scratch)


@kernel
def fill_margin_form(statistics: StreamStatistics, u: int, gamma: float, with_bases: bool) -> float:
    """Put the terms of UE u's margin into `statistics.terms`, and return its constant.

    T^H and T⁻¹, which only gradients need, are valid afterwards if `with_bases`.
    """
    terms, bases = statistics.terms, statistics.bases
    constant, start = -1.0, 0
    while start < len(statistics.owner):
        end = statistics.group_end[start]
        if end == start + 1:  # one stream is diagonal already, with T its standard deviation
            sign = stream_sign(statistics, start, u, gamma)
            std = math.sqrt(statistics.covariance[start, 0, u].real)
            terms.weight[start] = sign * std * std
            bases[start, BETA_COLUMN] = times(sign * std, statistics.mean[start, u])
            bases[start, FIRST_BASIS_COLUMN] = std
            bases[start, FIRST_BASIS_COLUMN + 1] = 1.0 / std if std > 0.0 else 0.0
        else:
            _diagonalise_group(statistics, u, gamma, start, with_bases)
        for j in range(start, end):
            constant += stream_sign(statistics, j, u, gamma) * abs2(statistics.mean[j, u])
            terms.beta_squared[j] = abs2(bases[j, BETA_COLUMN])
        start = end
    return constant


@kernel
def _diagonalise_group(
    statistics: StreamStatistics, u: int, gamma: float, start: int, with_bases: bool
) -> None:
    """Fill the weights and bases of the group whose first stream is `start`.

    With the covariance L L^H and the signs S, L^H S L = V diag(weight) V^H and T = L V. Then
    β = V^H L^H S mean. The rows start as L^H S mean, and `diagonalise` multiplies them by V^H.
    Row p of the triangular `lower` is L's row for stream `order[p]`. Terms beyond its rank are 0.
    """
    size, rows = statistics.group_end[start] - start, statistics.bases[start:]
    lower, matrix = statistics.scratch_factor, statistics.scratch_matrix
    order, weight = statistics.scratch_order, statistics.terms.weight[start:]
    variance = statistics.terms.beta_squared[start:]  # borrowed: the caller fills it afterwards
    for j in range(size):
        for k in range(j + 1):
            matrix[j, k] = statistics.covariance[start + j, k, u]
            matrix[k, j] = matrix[j, k].conjugate()
        variance[j], weight[j], rows[j, BETA_COLUMN] = matrix[j, j].real, 0.0, 0j
    rank = factor_semidefinite(matrix, size, variance, lower, order)
    set_scaled_identity(matrix, rank, 0.0)
    for p in range(size):  # sum up L^H S mean, and the lower triangle of L^H S L in `matrix`
        sign = stream_sign(statistics, start + order[p], u, gamma)
        for i in range(min(p + 1, rank)):
            left = times(sign, lower[p, i].conjugate())
            rows[i, BETA_COLUMN] += left * statistics.mean[start + order[p], u]
            add_complex_multiple(matrix[i], left, lower[p], i + 1)
    for j in range(rank):
        for k in range(j):
            matrix[k, j] = matrix[j, k].conjugate()
    columns = FIRST_BASIS_COLUMN  # how many of the rows' columns are rotated: so far only β's
    if with_bases:
        _fill_adjoint_and_inverse(lower, order[:size], rows)
        columns += 2 * size
    diagonalise(matrix, rank, weight, rows, columns, statistics.scratch_vector)


@kernel
def _fill_adjoint_and_inverse(lower: Complexes, order: Ints, rows: Complexes) -> None:
    """Write L^H and L⁻¹ into the bases' `rows`, where the eigensolver makes them T^H and T⁻¹."""
    size = len(order)
    inverse_column = FIRST_BASIS_COLUMN + size
    for j in range(size):
        reciprocal = 1.0 / lower[j, j].real if lower[j, j].real > 0.0 else 0.0
        inverse = rows[j, inverse_column:]
        for p in range(size):
            rows[j, FIRST_BASIS_COLUMN + order[p]] = lower[p, j].conjugate()
            inverse[order[p]] = reciprocal if p == j else 0.0
        for i in range(j):  # forward substitution; a row beyond the rank stays zero
            add_complex_multiple(
                inverse, times(-reciprocal, lower[j, i]), rows[i, inverse_column:], size
            )


@kernel
def stream_sign(statistics: StreamStatistics, j: int, u: int, gamma: float) -> float:
    """Return the factor on stream j's power in UE u's margin."""
    return 1.0 / gamma if statistics.owner[j] == u else -1.0


@kernel
def mean_and_std(constant: float, terms: Terms) -> tuple[float, float]:
    """Return the margin's mean and standard deviation."""
    mean, variance = constant, 0.0
    for i in range(len(terms.weight)):
        mean += terms.weight[i]
        variance += terms.weight[i] * terms.weight[i] + 2.0 * terms.beta_squared[i]
    return mean, math.sqrt(variance)


@kernel
def bernstein_quantile(constant: float, terms: Terms, tau: float) -> float:
    """Return a value that, by Bernstein's inequality, X is below with probability ≤ exp(−τ)."""
    mean, std = mean_and_std(constant, terms)
    most_negative = 0.0
    for i in range(len(terms.weight)):
        most_negative = min(most_negative, terms.weight[i])
    return mean - math.sqrt(2.0 * tau) * std + tau * most_negative
