"""Sphere bounding (Wang, So, Chang, Ma and Chi, 2014): a worst-case design with outage at most ρ.

A UE's error is E v with v ~ CN(0, I). Its target is met throughout the ball ‖v‖ ≤ d that holds v
with probability 1 − ρ. If the error's covariance, stacked over all BSs, has the rank n, then ‖v‖²
is Gamma(n) distributed, and d² is its quantile.
"""

import numpy as np
from scipy.special import gammainccinv

from jtbf_dist.arrays import Ints
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes.r_jtbf import least_power
from jtbf_dist.solvers.constraints.worst_case import WORST_CASE, with_radius

_RANK_TOLERANCE = 1e-10  # an eigenvalue counts if it is above this share of its matrix's largest


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams, with a lower bound on their power."""
    rank = _error_ranks(problem).sum(axis=1)
    radius = np.sqrt(np.where(rank > 0, gammainccinv(rank, problem.rho), 0.0))
    return least_power(with_radius(problem, radius), WORST_CASE, solver)


def _error_ranks(problem: Problem) -> Ints:
    """Return the rank of each error's covariance, as (realization, BS, UE)."""
    if problem.error_cov is None:
        return np.asarray(problem.h.shape[3] * (problem.error_std > 0))
    values = np.linalg.eigvalsh(problem.error_cov.values)
    ranks = (values > _RANK_TOLERANCE * values[..., -1:]).sum(axis=3)
    return np.asarray(ranks[problem.error_cov.index])
