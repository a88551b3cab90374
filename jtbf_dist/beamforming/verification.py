"""The check that every design passes before it is called OK."""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Bools, Complexes
from jtbf_dist.beamforming.outage import bernstein_margin
from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.status import Status


def within_caps(problem: Problem, beams: Complexes) -> Bools:
    if not problem.capped:
        return np.ones(len(problem), np.bool_)
    return np.asarray((link_power(beams).sum(axis=2) <= problem.max_bs_power).all(axis=1))


def verified(problem: Problem, solution: Solution) -> Solution:
    """Mark as FAILED the designs that miss a constraint. Without error, that is SINR ≥ γ."""
    meets = (bernstein_margin(problem, solution.beams) >= 0).all(axis=1)
    wrong = (solution.status == Status.OK) & ~(meets & within_caps(problem, solution.beams))
    solution.fail(wrong, Cause("the solver's beams missed a constraint in the final check"))
    return solution


def within_budget(problem: Problem, solution: Solution) -> Solution:
    """For schemes without targets: OK, unless a BS spends more than its maximum."""
    solution.status[:] = Status.OK
    wrong = ~within_caps(replace(problem, capped=True), solution.beams)
    solution.fail(wrong, Cause("the solver's beams exceeded a BS's power in the final check"))
    return solution
