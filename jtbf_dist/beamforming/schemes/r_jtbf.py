"""R-JTBF, the paper's robust joint transmission beamforming.

    minimise Σ ‖w‖²   over the beams w,   with   mean − √(2τ) std − τ peak ≥ 0 for each UE

The mean and standard deviation are those of signal / γ − interference − 1 over the channel error,
the peak is the size of that quadratic form's most negative eigenvalue, and τ = −ln ρ. By
Bernstein's inequality the UE's outage is then at most ρ.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Bools
from jtbf_dist.beamforming.covariance import mean_variance
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import nr_jtbf
from jtbf_dist.solvers import robust
from jtbf_dist.solvers.constraints.bernstein import BERNSTEIN
from jtbf_dist.solvers.constraints.constraint import Constraint

_ROUNDING = 1e-14  # a covariance this near a multiple of the identity, relatively, is white


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams, with a lower bound on their power."""
    return least_power(problem, BERNSTEIN, solver)


def least_power(problem: Problem, constraint: Constraint, solver: str) -> Solution:
    """Solve for any robust constraint, each realization in the simplest form that it has.

    Without channel error that is NR-JTBF's problem, and white errors need no covariance matrices.
    """

    def solve_alike(part: Problem) -> Solution:
        if not part.uncertain()[0]:
            return nr_jtbf.design(part, solver)
        if _is_white(part.take([0]))[0]:
            part = replace(part, error_cov=None)
        return robust.least_power(part, constraint, solver)

    kinds = np.column_stack([problem.uncertain(), _is_white(problem)])
    return in_groups(problem, kinds, solve_alike)


def _is_white(problem: Problem) -> Bools:
    """Return, for each realization, whether all its covariances are multiples of the identity."""
    if problem.error_cov is None:
        return np.ones(len(problem), np.bool_)
    matrices = problem.error_cov.values
    variance = mean_variance(matrices)[..., None, None]
    is_near = np.abs(matrices - variance * np.eye(matrices.shape[-1])) <= _ROUNDING * variance
    return np.asarray(is_near.all(axis=(1, 2, 3, 4)))[problem.error_cov.index]
