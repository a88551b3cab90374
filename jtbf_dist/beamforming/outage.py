"""How often given beams miss the SINR target when the true channel is the estimate plus error."""

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem


def exact_outage(problem: Problem, beams: Complexes, *, coherent: bool) -> Reals:
    """Pr[SINR < γ] as (realization, UE); NaN where the beams are."""
    return _assess(problem, beams, coherent, np.full(problem.rho.shape, np.nan))


def bernstein_margin(problem: Problem, beams: Complexes) -> Reals:
    """R-JTBF's constraint, left side minus right, as (realization, UE).

    It is worked out from the finished beams at full size, apart from every solver's algebra.
    """
    return _assess(problem, beams, problem.coherent, -np.log(problem.rho))


def _assess(problem: Problem, beams: Complexes, coherent: bool, tau: Reals) -> Reals:
    from jtbf_dist.beamforming.kernels.outage import assess

    result = np.full(problem.rho.shape, np.nan)
    assess(problem.h, problem.error_std, beams, bool(coherent), problem.gamma, tau, result)
    return result
