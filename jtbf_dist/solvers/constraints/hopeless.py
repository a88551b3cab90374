"""Proves in closed form that a UE's channels are too uncertain for any beams to serve it.

An interior-point method would lose its digits here, since such a proof lies on the cones' edge. A
*transmitter* is a BS or, under coherent combining, the BSs of clusters that overlap.
"""

import numpy as np

from jtbf_dist.arrays import Bools, Reals
from jtbf_dist.beamforming.clusters import transmitter_of_bs
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.constraints.constraint import Constraint

# These shares of a covariance's largest eigenvalue, and of ‖h‖², are taken as rounding errors.
_ZERO_EIGENVALUE = 1e-15
_ZERO_GAIN = 1e-26


def has_hopeless_ue(problem: Problem, constraint: Constraint) -> Bools:
    """Return, for each realization, whether the constraint's closed form rules out some UE."""
    if problem.coherent:  # a UE has one transmitter, so sum over that one's BSs
        of_bs = transmitter_of_bs(problem.serves, coherent=True)
        of_ue = np.take_along_axis(of_bs, problem.serves.argmax(axis=1), axis=1)
        own = of_bs[..., None] == of_ue[:, None]  # (realization, BS, UE)
        by_bs = (np.where(own, values, 0) for values in _strength_and_rank(problem))
        strength, rank = (values.sum(axis=1, keepdims=True) for values in by_bs)
    else:
        strength, rank = (np.where(problem.serves, v, 0) for v in _strength_and_rank(problem))
    return np.asarray(constraint.is_hopeless(strength, rank, -np.log(problem.rho)).any(axis=1))


def _strength_and_rank(problem: Problem) -> tuple[Reals, Reals]:
    """Return h^H Q⁻¹ h and the rank of the error's covariance Q, as (realization, BS, UE).

    The first is infinite where part of h lies outside Q's range, and so is known exactly.
    """
    gain = link_power(problem.h)
    if problem.error_cov is None:
        variance = problem.error_std**2
        return np.where(gain > 0, gain / variance, 0.0), problem.h.shape[3] * (variance > 0.0)
    values, vectors = (a[problem.error_cov.index] for a in np.linalg.eigh(problem.error_cov.values))
    values = np.where(values > _ZERO_EIGENVALUE * values[..., -1:], values, 0.0)
    gains = np.abs(problem.h.conj()[..., None, :] @ vectors)[..., 0, :] ** 2  # by eigenvector
    strengths = np.where(gains > _ZERO_GAIN * gain[..., None], gains / values, 0.0)
    return strengths.sum(axis=3), (values > 0).sum(axis=3)
