"""Measures each channel against its error, for the closed forms that rule a UE out."""

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.sinr import link_power

# These shares of a covariance's largest eigenvalue, and of ‖h‖², are taken as rounding errors.
_ZERO_EIGENVALUE = 1e-15
_ZERO_GAIN = 1e-26


def strength_and_rank(problem: Problem) -> tuple[Reals, Reals]:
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
