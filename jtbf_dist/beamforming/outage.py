"""Says how often given beams miss the SINR target when the channel is the estimate plus an error.

The true channel is h + e, with e ~ CN(0, error_std² I) on each (realization, BS, UE) link, and the
noise power is 1. A UE is in *outage* when its true SINR is below its target γ, that is, when its
margin X = signal / γ − interference − 1 is negative. ρ is the outage probability allowed. γ and ρ
are (realization, UE), and h and the beams (realization, BS, UE, antenna). A UE's BSs add in
amplitude if `coherent`, and otherwise in power. quadratic_form.py derives X's distribution.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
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


def _score(problem: Problem, beams: Complexes, *, coherent: bool, exact: bool) -> Reals:
    """Return the outage probability if `exact`, else Bernstein's margin, which uses τ = −ln ρ."""
    from jtbf_dist.beamforming.outage_kernel import score_margins  # numba is slow to import

    variance, tau = problem.error_std**2, -np.log(problem.rho)
    result = np.full(problem.rho.shape, np.nan)
    score_margins(problem.h, variance, beams, bool(coherent), problem.gamma, tau, exact, result)
    return result
