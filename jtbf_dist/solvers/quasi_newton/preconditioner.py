"""Each stream's uplink covariance M, which stands in for the Hessian.

M = D + Σ_u λ_u κ_u h_u h_u^H, over the other UEs, where the diagonal D holds the prices and the
errors, and κ is the UE's `interference_weight`. A step along −M⁻¹ gradient is then a round of
uplink-downlink iteration. Woodbury's identity inverts M in the space of the UEs.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import cholesky, dot, norm2, set_identity, times
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.quasi_newton.state import FRACTION, Descent, Goal, Streams

MOST_VICTIMS = 48  # only the UEs that a stream could disturb most enter M
_LARGEST_RATIO = 1e11  # of such a UE's term to D: beyond it, Woodbury's difference is rounding
OWN_ERROR_WEIGHT = 4.0  # roughly the curvature that a stream's own fading adds


class Preconditioner(NamedTuple):
    inverse_root: Reals  # (stream, coordinate): D^−½, and 0 in the padding
    victims: Complexes  # (stream, victim, coordinate): the columns of Y = D^−½ H (λκ)^½
    factor: Complexes  # (stream, victim, victim): Cholesky's, of I + Y^H Y
    work: Complexes  # (victim,)


@leaf
def diagonal_term(goal: Goal, state: Descent, b: int, v: int) -> float:
    own_weight = OWN_ERROR_WEIGHT / (state.scalars[FRACTION] * goal.gamma[v])
    term = state.price[b]
    for u in range(len(goal.gamma)):
        weight = own_weight if u == v else state.interference_weight[u]
        term += weight * state.uplink[u] * goal.variance[b, u]
    return float(term)


@inner
def new_preconditioner(goal: Goal, state: Descent, streams: Streams) -> Preconditioner:
    count, width, antennas = streams.gradient.shape
    ues = len(goal.gamma)
    rank = min(ues - 1, MOST_VICTIMS)
    inverse_root, strength = np.empty((count, width * antennas)), np.empty(ues)
    victims = np.empty((count, rank, width * antennas), np.complex128)
    factor = np.empty((count, rank, rank), np.complex128)
    for j in range(count):
        v, bs = streams.reception.owner[j], streams.bs[j]
        for u in range(ues):
            strength[u] = -1.0 if u == v else 0.0
        for k in range(width):
            inverse = 1.0 / diagonal_term(goal, state, bs[k], v) if bs[k] >= 0 else 0.0
            for i in range(antennas):
                inverse_root[j, k * antennas + i] = math.sqrt(inverse)
            for u in range(ues):
                weight = state.uplink[u] * state.interference_weight[u] if u != v else 0.0
                strength[u] += weight * inverse * norm2(goal.h[bs[k], u])
        for n in range(rank):
            u = 0
            for other in range(ues):
                u = other if strength[other] > strength[u] else u
            weight = state.uplink[u] * state.interference_weight[u]
            root = math.sqrt(weight / (1.0 + strength[u] / _LARGEST_RATIO))
            strength[u] = -1.0
            for k in range(width):
                for i in range(antennas):
                    at = k * antennas + i
                    victims[j, n, at] = times(root * inverse_root[j, at], goal.h[bs[k], u, i])
            for m in range(n + 1):
                factor[j, n, m] = dot(victims[j, n], victims[j, m])
        if not cholesky(factor[j], rank, 1.0, factor[j]):
            set_identity(factor[j], rank, 0.0)
    return Preconditioner(inverse_root, victims, factor, np.empty(rank, np.complex128))


@leaf
def precondition(inverse: Preconditioner, j: int, x: Complexes) -> None:
    """x ← M⁻¹ x for stream j."""
    victims, lower, work = inverse.victims[j], inverse.factor[j], inverse.work
    for i in range(len(x)):
        x[i] = times(inverse.inverse_root[j, i], x[i])
    for n in range(len(work)):
        value = dot(victims[n], x)
        for m in range(n):
            value -= lower[n, m] * work[m]
        work[n] = times(lower[n, n].real, value)
    for n in range(len(work) - 1, -1, -1):
        value = times(lower[n, n].real, work[n])
        for m in range(n):
            work[m] -= lower[n, m].conjugate() * value
        for i in range(len(x)):
            x[i] -= victims[n, i] * value
    for i in range(len(x)):
        x[i] = times(inverse.inverse_root[j, i], x[i])
