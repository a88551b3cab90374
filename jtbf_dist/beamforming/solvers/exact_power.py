"""Rescales each UE's beams until its exact outage is ρ."""

import numpy as np

from jtbf_dist.beamforming.kernels.exact_power import fit_outage
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.status import Status


def tightened(problem: Problem, start: Solution) -> Solution:
    """NOT_FOUND where `start` has no beams, or no powers for them were found."""
    beams = np.where((start.status == Status.OK)[:, None, None, None], start.beams, 0)
    power_factor = np.empty(problem.rho.shape)
    fit_outage(
        problem.h,
        problem.error_std,
        beams,
        problem.coherent,
        problem.gamma,
        problem.rho,
        power_factor,
    )
    solution = Solution.blank(problem)
    np.multiply(beams, np.sqrt(power_factor)[:, None, :, None], out=solution.beams)
    outage = exact_outage(problem, solution.beams, coherent=problem.coherent)
    meets = (outage <= problem.rho).all(axis=1) & within_caps(problem, solution.beams)
    solution.status[:] = np.where(meets, Status.OK, Status.NOT_FOUND)
    return solution
