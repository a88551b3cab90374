"""Says how often given beams miss the SINR target when the channel is the estimate plus an error.

A UE is in *outage* when its SINR on the true channel is below its target γ, that is, when its
margin X = signal / γ − interference − 1 is negative. `quadratic_form` gives X's distribution.
Beams are (realization, BS, UE, antenna), like the problem's channels.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem

# Solvers stop a little short of their constraints, so an SINR this far below its target meets it.
TARGET_TOLERANCE_DB = 1e-3


def exact_outage(problem: Problem, beams: Complexes, *, coherent: bool) -> Reals:
    """Return Pr[SINR < γ] as (realization, UE), with NaN where the beams are NaN.

    For a UE without any error it is 0 or 1, against a target lowered by TARGET_TOLERANCE_DB.
    """
    if not problem.error_std.all():
        lenient = problem.gamma * 10 ** (-TARGET_TOLERANCE_DB / 10)
        has_error = problem.error_std.any(axis=1)
        problem = replace(problem, gamma=np.where(has_error, problem.gamma, lenient))
    return _score(problem, beams, coherent=coherent, exact=True)


def bernstein_margin(problem: Problem, beams: Complexes) -> Reals:
    """Return a value that X is below with probability at most ρ, by Bernstein's inequality.

    It is (realization, UE), and R-JTBF's constraint is that it is ≥ 0. It is computed on the
    antennas, not in a solver's coordinates, so that it checks the solvers independently.
    """
    return _score(problem, beams, coherent=problem.coherent, exact=False)


def _score(problem: Problem, beams: Complexes, *, coherent: bool, exact: bool) -> Reals:
    from jtbf_dist.beamforming.outage_kernel import score_margins  # numba is slow to import

    variance, tau = problem.error_std**2, -np.log(problem.rho)
    result = np.full(problem.rho.shape, np.nan)
    score_margins(problem.h, variance, beams, bool(coherent), problem.gamma, tau, exact, result)
    return result
