"""The preconditioner of L-BFGS: each stream's uplink covariance M stands in for the Hessian.

A *stream* is a non-zero beam for one UE, from one BS or from several that combine coherently. Its
*coordinates* are the antennas of those BSs, end to end.

    M = D + Σ_u λ_u κ_u h_u h_u^H,      over the UEs other than the stream's own

    λ_u   the multiplier of UE u's constraint, which is its uplink power (`state.uplink`)
    κ_u   what that constraint loses per unit of mean interference (`state.interference_weight`)
    D     diagonal: the cost of a unit of each BS's power (`state.price`), plus the interference
          that it causes through the channel errors

A step along −M⁻¹ gradient is then a round of uplink-downlink iteration. With the other UEs'
channels as the columns of H, and Y = D^−½ H (λκ)^½, Woodbury's identity gives

    M⁻¹ = D^−½ (I − Y (I + Y^H Y)⁻¹ Y^H) D^−½
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import cholesky, dot, norm2, set_scaled_identity, times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.quasi_newton.state import ProblemArrays, SearchState, Streams

_MAX_RANK = 48  # only so many UEs enter M: those that the stream could disturb most
_LARGEST_RATIO = 1e11  # of a UE's term to D: beyond it, Woodbury's difference is rounding
OWN_ERROR_WEIGHT = 4.0  # roughly the curvature that a stream's own fading adds
_EXCLUDED = -1.0  # a strength below every real one, for a UE that must not be chosen


class Preconditioner(NamedTuple):
    """The factors of M⁻¹ for every stream."""

    inverse_root: Reals  # (stream, coordinate): D^−½, and 0 past the stream's last BS
    channels: Complexes  # (stream, rank, coordinate): the columns of Y
    # (stream, rank, rank): L, with L L^H = I + Y^H Y. The diagonal holds 1 / L[n, n] instead, as
    # `cholesky` leaves it, so that solving takes no division.
    factor: Complexes
    scratch: Complexes  # (rank,)


@kernel
def diagonal_term(problem: ProblemArrays, state: SearchState, b: int, v: int) -> float:
    """Return D's entry at BS b for a stream of UE v: price_b + Σ_u κ_u λ_u · error variance[b, u].

    For UE v itself, κ is replaced by OWN_ERROR_WEIGHT over its present SINR target.
    """
    own_weight = OWN_ERROR_WEIGHT / (state.progress.target_factor * problem.gamma[v])
    term = state.price[b]
    for u in range(len(problem.gamma)):
        weight = own_weight if u == v else state.interference_weight[u]
        term += weight * state.uplink[u] * problem.variance[b, u]
    return float(term)


@allocating_kernel
def new_preconditioner(
    problem: ProblemArrays, state: SearchState, streams: Streams
) -> Preconditioner:
    """Factor every stream's M at the multipliers of the latest evaluation."""
    count, most_bss, antennas = streams.gradient.shape
    ues = len(problem.gamma)
    rank = min(ues - 1, _MAX_RANK)
    inverse_root, strength = np.empty((count, most_bss * antennas)), np.empty(ues)
    channels = np.empty((count, rank, most_bss * antennas), np.complex128)
    factor = np.empty((count, rank, rank), np.complex128)
    for j in range(count):
        v, bs = streams.statistics.owner[j], streams.bs[j]
        _fill_diagonal(problem, state, v, bs, inverse_root[j], strength)
        for n in range(rank):
            u = 0  # becomes the strongest UE that is not yet in M
            for other in range(ues):
                u = other if strength[other] > strength[u] else u
            weight = state.uplink[u] * state.interference_weight[u]
            # The divisor keeps the column's squared norm below _LARGEST_RATIO.
            root = math.sqrt(weight / (1.0 + strength[u] / _LARGEST_RATIO))
            strength[u] = _EXCLUDED
            # A padding of −1 in `bs` reads the last BS's channel, but `inverse_root` is 0 there.
            for k in range(most_bss):
                for i in range(antennas):
                    at = k * antennas + i
                    channels[j, n, at] = times(root * inverse_root[j, at], problem.h[bs[k], u, i])
            for m in range(n + 1):
                factor[j, n, m] = dot(channels[j, n], channels[j, m])
        added_to_diagonal = 1.0  # so that I + Y^H Y is factored, in place
        if not cholesky(factor[j], rank, added_to_diagonal, factor[j]):
            # This zeroes the factor. Its reciprocals of 0 drop the Y term, which leaves M = D.
            set_scaled_identity(factor[j], rank, 0.0)
    return Preconditioner(inverse_root, channels, factor, np.empty(rank, np.complex128))


@kernel
def _fill_diagonal(
    problem: ProblemArrays,
    state: SearchState,
    v: int,
    bs: Ints,
    inverse_root: Reals,
    strength: Reals,
) -> None:
    """Fill `inverse_root` and `strength` for UE v's stream, whose BSs are `bs`, padded with −1.

    `strength` (UE,) is the squared norm that each other UE's column of Y would have.
    """
    _, ues, antennas = problem.h.shape
    for u in range(ues):
        strength[u] = _EXCLUDED if u == v else 0.0
    for k in range(len(bs)):
        inverse = 1.0 / diagonal_term(problem, state, bs[k], v) if bs[k] >= 0 else 0.0
        for i in range(antennas):
            inverse_root[k * antennas + i] = math.sqrt(inverse)
        for u in range(ues):
            weight = state.uplink[u] * state.interference_weight[u] if u != v else 0.0
            strength[u] += weight * inverse * norm2(problem.h[bs[k], u])


@kernel
def precondition(preconditioner: Preconditioner, j: int, x: Complexes) -> None:
    """Replace x by M⁻¹ x, with the M of stream j."""
    channels, lower = preconditioner.channels[j], preconditioner.factor[j]
    inverse_root, solved = preconditioner.inverse_root[j], preconditioner.scratch
    for i in range(len(x)):
        x[i] = times(inverse_root[i], x[i])
    for n in range(len(solved)):  # forward substitution: solved = L⁻¹ Y^H x
        value = dot(channels[n], x)
        for m in range(n):
            value -= lower[n, m] * solved[m]
        solved[n] = times(lower[n, n].real, value)  # the factor's diagonal holds reciprocals
    for n in range(len(solved) - 1, -1, -1):  # back substitution: x −= Y L⁻ᴴ solved
        value = times(lower[n, n].real, solved[n])
        for m in range(n):
            solved[m] -= lower[n, m].conjugate() * value
        for i in range(len(x)):
            x[i] -= channels[n, i] * value
    for i in range(len(x)):
        x[i] = times(inverse_root[i], x[i])
