"""Says how often given beams miss the SINR target when the channel is the estimate plus an error.

The true channel is h + e, and the noise power is 1. On each (realization, BS, UE) link, e is
CN(0, error_cov), or CN(0, error_std² I) if the problem has no covariance. A UE is in *outage* when
its true SINR is below its target γ, that is, when its margin X = signal / γ − interference − 1 is
negative. ρ is the outage probability allowed. γ and ρ are (realization, UE), and h and the beams
(realization, BS, UE, antenna). A UE's BSs add in amplitude if `coherent`, and otherwise in power.
quadratic_form.py derives X's distribution.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.problem import Problem

# Solvers stop a little short of their constraints, so an SINR this far below its target meets it.
TARGET_TOLERANCE_DB = 1e-3


def exact_outage(problem: Problem, beams: Complexes, *, coherent: bool) -> Reals:
    """Return Pr[SINR < γ] as (realization, UE), with NaN where the beams are NaN.

    With perfect CSI on all of a UE's links it is 0 or 1, against γ less TARGET_TOLERANCE_DB.
    `coherent` may differ from the problem's, since zero forcing is always scored coherently.
    """
    if not problem.error_std.all():
        lenient = problem.gamma * 10 ** (-TARGET_TOLERANCE_DB / 10)
        has_error = problem.error_std.any(axis=1)
        problem = replace(problem, gamma=np.where(has_error, problem.gamma, lenient))
    return _score(problem, beams, coherent=coherent, exact=True)


def bernstein_margin(problem: Problem, beams: Complexes) -> Reals:
    """Return a value that X is below with probability at most ρ, by Bernstein's inequality.

    It is (realization, UE), and the robust scheme R-JTBF requires it to be ≥ 0. It uses the full
    channels, not the smaller ones that the solvers reduce them to, so it is an independent check.
    """
    return _score(problem, beams, coherent=problem.coherent, exact=False)


def worst_case_margin(problem: Problem, beams: Complexes, radius: Reals) -> Reals:
    """Return the least X over the errors e = E v with ‖v‖ ≤ `radius`, as (realization, UE).

    E E^H is the covariance of the UE's errors from all BSs, and `radius` is (realization, UE).
    """
    return _score(problem, beams, coherent=problem.coherent, exact=False, radius=radius)


def kernel_errors(problem: Problem) -> tuple[Reals | Complexes, Ints]:
    """Return `errors` and `row`: realization r has the `errors[row[r]]` of `error_kernel.py`."""
    from jtbf_dist.beamforming.error_kernel import factor_covariances  # numba is slow to import

    if problem.error_cov is None:
        return problem.error_std**2, np.arange(len(problem))
    drops, row = np.unique(problem.error_cov.index, return_inverse=True)
    _, bss, ues, antennas = problem.h.shape
    factors = np.empty((len(drops), bss, antennas, antennas, ues), np.complex128)
    factor_covariances(problem.error_cov.values[drops], factors)  # the indexing makes a copy
    return factors, row


def _score(
    problem: Problem, beams: Complexes, *, coherent: bool, exact: bool, radius: Reals | None = None
) -> Reals:
    """Return the result of `score_margins` for the problem's arrays."""
    from jtbf_dist.beamforming.outage_kernel import score_margins  # numba is slow to import

    result, tau = np.full(problem.rho.shape, np.nan), -np.log(problem.rho)
    if np.isnan(problem.error_std).any():  # true channels were given without a model of the error
        return result
    errors, row = kernel_errors(problem)
    score_margins(
        problem.h, errors, row, beams, bool(coherent), problem.gamma, tau, radius, exact, result
    )
    return result
