"""The preconditioner of L-BFGS: each stream's uplink covariance M stands in for the Hessian.

A *stream* is a non-zero beam for one UE, from one BS or from several that combine coherently. Its
*coordinates* are the antennas of those BSs, end to end.

    M = D + Σ_u λ_u κ_u h_u h_u^H,      over the UEs other than the stream's own

    λ_u   the multiplier of UE u's constraint, which is its uplink power (`state.uplink`)
    κ_u   what that constraint loses per unit of mean interference (`state.interference_weight`)
    D     a block for each BS: the cost of a unit of its power (`state.price`) times I, plus the
          interference that it causes through the channel errors. White errors leave it diagonal

A step along −M⁻¹ gradient is then a round of uplink-downlink iteration. With D = R R^H, the other
UEs' channels as the columns of H, and Y = R⁻¹ H (λκ)^½, Woodbury's identity gives

    M⁻¹ = R⁻ᴴ (I − Y (I + Y^H Y)⁻¹ Y^H) R⁻¹
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.error_kernel import WHITE, ChannelError
from jtbf_dist.solvers.numerics.hermitian import (
    add_complex_multiple,
    cholesky,
    dot,
    norm2,
    scale,
    set_scaled_identity,
    times,
)
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import fill, real_dot
from jtbf_dist.solvers.quasi_newton.quantiles import WORST_CASE
from jtbf_dist.solvers.quasi_newton.state import ProblemArrays, SearchState, Streams

_MAX_RANK = 48  # only so many UEs enter M: those that the stream could disturb most
_RANK_PER_COORDINATE = 3  # a further limit for the worst case, which uses many short streams
_LARGEST_RATIO = 1e11  # of a UE's term to D: beyond it, Woodbury's difference is rounding
OWN_ERROR_WEIGHT = 4.0  # roughly the curvature that a stream's own fading adds
_LEAST_VARIANCE_WEIGHT = 0.03  # for a stream that the worst error leaves alone so far
_EXCLUDED = -1.0  # a strength below every real one, for a UE that must not be chosen


class Preconditioner(NamedTuple):
    """The factors of M⁻¹ for every stream."""

    # R's blocks, as `cholesky` leaves them: (stream, BS, antenna, antenna), or (stream, BS) if the
    # errors are white. They are 0 past the stream's last BS.
    root: NDArray[Any]
    channels: Complexes  # (stream, rank, coordinate): the columns of Y
    # (stream, rank, rank): L, with L L^H = I + Y^H Y. The diagonal holds 1 / L[n, n] instead, as
    # `cholesky` leaves it, so that solving takes no division.
    factor: Complexes
    scratch: Complexes  # (rank,)


@kernel
def diagonal_term(problem: ProblemArrays, state: SearchState, b: int, v: int) -> float:
    """Return D's mean diagonal entry at BS b, for a stream of UE v."""
    term = state.price[b]
    for u in range(len(problem.gamma)):
        term += _error_weight(problem, state, u, v) * problem.variance[b, u]
    return float(term)


@kernel
def _error_weight(problem: ProblemArrays, state: SearchState, u: int, v: int) -> float:
    """Return the factor κ_u λ_u on UE u's error covariance, in the D of a stream of UE v.

    For UE v itself, κ is replaced by OWN_ERROR_WEIGHT · fading weight / its present SINR target.
    The worst error attacks only a few streams. There κ is small, and `_new_roots` adds each
    stream's own `variance_weight`.
    """
    if u != v and problem.constraint == WORST_CASE:
        return float(state.uplink[u] * _LEAST_VARIANCE_WEIGHT)
    if u != v:
        return float(state.uplink[u] * state.interference_weight[u])
    target = state.progress.target_factor * problem.gamma[v]
    return float(state.uplink[v] * state.fading_weight[v] * OWN_ERROR_WEIGHT / target)


@allocating_kernel
def new_preconditioner(
    problem: ProblemArrays, state: SearchState, streams: Streams
) -> Preconditioner:
    """Factor every stream's M at the multipliers of the latest evaluation."""
    count, most_bss, antennas = streams.gradient.shape
    ues = len(problem.gamma)
    rank = min(ues - 1, _MAX_RANK)
    if problem.constraint == WORST_CASE:
        rank = min(rank, _RANK_PER_COORDINATE * most_bss * antennas)
    root, strength = _new_roots(problem.error, problem, state, streams), np.empty(ues)
    channels = np.empty((count, rank, most_bss * antennas), np.complex128)
    factor = np.empty((count, rank, rank), np.complex128)
    for j in range(count):
        v, bs = streams.statistics.owner[j], streams.bs[j]
        _fill_strengths(problem, state, v, bs, strength)
        for n in range(rank):
            u = 0  # becomes the strongest UE that is not yet in M
            for other in range(ues):
                u = other if strength[other] > strength[u] else u
            strength[u], column = _EXCLUDED, channels[j, n]
            # A padding of −1 in `bs` reads the last BS's channel, but `root` zeroes it.
            for k in range(most_bss):
                for i in range(antennas):
                    column[k * antennas + i] = problem.h[bs[k], u, i]
            _divide(root[j], column)
            weight = _error_weight(problem, state, u, v)
            if problem.constraint == WORST_CASE:
                weight = state.uplink[u] * state.interference_weight[u]
            # The divisor keeps the column's squared norm below _LARGEST_RATIO.
            scale(column, math.sqrt(weight / (1.0 + weight * norm2(column) / _LARGEST_RATIO)))
            for m in range(n + 1):
                factor[j, n, m] = dot(column, channels[j, m])
        added_to_diagonal = 1.0  # so that I + Y^H Y is factored, in place
        if not cholesky(factor[j], rank, added_to_diagonal, factor[j]):
            # This zeroes the factor. Its reciprocals of 0 drop the Y term, which leaves M = D.
            set_scaled_identity(factor[j], rank, 0.0)
    return Preconditioner(root, channels, factor, np.empty(rank, np.complex128))


@allocating_kernel
def _new_roots(
    error: ChannelError, problem: ProblemArrays, state: SearchState, streams: Streams
) -> NDArray[Any]:
    """Return `Preconditioner.root`. numba can test the `error`'s type only if it is an argument."""
    count, most_bss, antennas = streams.gradient.shape
    root: NDArray[Any]
    if error.ndim == WHITE:
        root = np.empty((count, most_bss))
    else:
        root = np.empty((count, most_bss, antennas, antennas), np.complex128)
    weight = np.empty(len(problem.gamma))
    for j in range(count):
        for u in range(len(weight)):
            weight[u] = _error_weight(problem, state, u, streams.statistics.owner[j])
            if problem.constraint == WORST_CASE:
                weight[u] += state.uplink[u] * streams.variance_weight[j, u]
        for k in range(most_bss):
            b = streams.bs[j, k]
            # At a padding of −1, an infinite price makes the block's reciprocals 0.
            price = state.price[b] if b >= 0 else math.inf
            if error.ndim == WHITE:
                root[j, k] = 1.0 / math.sqrt(price + real_dot(weight, error[b]))
            else:
                _factor_block(error[b], weight, price, root[j, k])
    return root


@kernel
def _factor_block(factors: Complexes, weight: Reals, price: float, root: Complexes) -> None:
    """Put the Cholesky factor of price · I + Σ_u weight_u E_u E_u^H into `root`."""
    trace = 0.0
    for m in range(len(root)):
        for n in range(m + 1):
            entry = 0j
            for column in range(len(factors)):
                left, right = factors[column, m], factors[column, n]
                for u in range(len(weight)):
                    entry += times(weight[u], left[u].conjugate() * right[u])
            root[m, n] = entry
        trace += root[m, m].real
    cholesky(root, len(root), price + trace / _LARGEST_RATIO, root)  # which rounding cannot fail


@kernel
def _fill_strengths(
    problem: ProblemArrays, state: SearchState, v: int, bs: Ints, strength: Reals
) -> None:
    """Fill `strength` (UE,) with about the squared norm that each UE's column of Y would have.

    The stream is UE v's, and its BSs are `bs`, padded with −1.
    """
    fill(strength, 0.0)
    for k in range(len(bs)):
        inverse = 1.0 / diagonal_term(problem, state, bs[k], v) if bs[k] >= 0 else 0.0
        for u in range(len(strength)):
            weight = state.uplink[u] * state.interference_weight[u]
            strength[u] += weight * inverse * norm2(problem.h[bs[k], u])
    strength[v] = _EXCLUDED


@kernel
def precondition(preconditioner: Preconditioner, j: int, x: Complexes) -> None:
    """Replace x by M⁻¹ x, with the M of stream j."""
    channels, lower = preconditioner.channels[j], preconditioner.factor[j]
    solved = preconditioner.scratch
    _divide(preconditioner.root[j], x)
    for n in range(len(solved)):
        solved[n] = dot(channels[n], x)
    _solve_lower(lower, solved)
    _solve_adjoint(lower, solved)
    for n in range(len(solved)):
        add_complex_multiple(x, -solved[n], channels[n], len(x))
    _divide_by_adjoint(preconditioner.root[j], x)


@kernel
def _divide(root: NDArray[Any], x: Complexes) -> None:
    """Replace x by R⁻¹ x, for one stream's `root`."""
    antennas = len(x) // len(root)
    for k in range(len(root)):
        if root.ndim == 1:
            scale(x[k * antennas : (k + 1) * antennas], root[k])
        else:
            _solve_lower(root[k], x[k * antennas : (k + 1) * antennas])


@kernel
def _divide_by_adjoint(root: NDArray[Any], x: Complexes) -> None:
    """Replace x by R⁻ᴴ x, for one stream's `root`."""
    if root.ndim == 1:
        _divide(root, x)
    else:
        antennas = len(x) // len(root)
        for k in range(len(root)):
            _solve_adjoint(root[k], x[k * antennas : (k + 1) * antennas])


@kernel
def _solve_lower(lower: Complexes, x: Complexes) -> None:
    """Replace x by L⁻¹ x, for a factor whose diagonal holds reciprocals."""
    for n in range(len(x)):
        value = x[n]
        for m in range(n):
            value -= lower[n, m] * x[m]
        x[n] = times(lower[n, n].real, value)


@kernel
def _solve_adjoint(lower: Complexes, x: Complexes) -> None:
    """Replace x by L⁻ᴴ x, for a factor whose diagonal holds reciprocals."""
    for n in range(len(x) - 1, -1, -1):
        x[n] = times(lower[n, n].real, x[n])
        for m in range(n):
            x[m] -= lower[n, m].conjugate() * x[n]
