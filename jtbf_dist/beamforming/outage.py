"""How often given beams miss the SINR target when the true channel is the estimate plus error."""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem

# Solvers stop a little short of their constraints, so an SINR this far below its target meets it.
TARGET_TOLERANCE_DB = 1e-3


def exact_outage(problem: Problem, beams: Complexes, *, coherent: bool) -> Reals:
    """Pr[SINR < γ] as (realization, UE); NaN where the beams are.

    For a UE without any error it is 0 or 1, and the target is then held with its tolerance.
    """
    if not problem.error_std.all():
        lenient = problem.gamma * 10 ** (-TARGET_TOLERANCE_DB / 10)
        problem = replace(
            problem, gamma=np.where(problem.error_std.any(axis=1), problem.gamma, lenient)
        )
    return _assess(problem, beams, coherent, np.full(problem.rho.shape, np.nan))


def bernstein_margin(problem: Problem, beams: Complexes) -> Reals:
    """R-JTBF's constraint, left side minus right, as (realization, UE).

    It is worked out from the finished beams at full size, apart from every solver's algebra.
    """
    return _assess(problem, beams, problem.coherent, -np.log(problem.rho))


def _assess(problem: Problem, beams: Complexes, coherent: bool, tau: Reals) -> Reals:
    from jtbf_dist.beamforming.outage_kernel import assess

    result = np.full(problem.rho.shape, np.nan)
    assess(problem.h, problem.error_std**2, beams, bool(coherent), problem.gamma, tau, result)
    return result
