"""The worst-case robust design, which meets every UE's target for all errors in an ellipsoid.

    minimise Σ ‖w‖²   over the beams w,   with   SINR_u ≥ γ_u on h + E v, for all ‖v‖ ≤ radius

E E^H is the covariance of UE u's error, stacked over all BSs. So with white errors of the standard
deviation δ and a radius of 1, the errors are those with ‖e‖ ≤ δ.
"""

import numpy as np

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes.r_jtbf import least_power
from jtbf_dist.solvers.constraints.worst_case import WORST_CASE, with_radius


def design(problem: Problem, solver: str, radius: float = 1) -> Solution:
    """Return the beams, with a lower bound on their power."""
    return least_power(with_radius(problem, np.full(problem.rho.shape, radius)), WORST_CASE, solver)
