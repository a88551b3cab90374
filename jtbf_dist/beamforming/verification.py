"""The check that all beams pass before they are called OK."""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Bools, Complexes
from jtbf_dist.beamforming.outage import bernstein_margin
from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.status import Status

# Where a constraint's terms nearly cancel, rounding can exceed the margin that the targets carry.
_NEAR_MISS = 5e-9
# Beams this far below a solver's bound prove the bound wrong.
_CONTRADICTION = 1e-5


def within_caps(problem: Problem, beams: Complexes) -> Bools:
    if not problem.capped:
        return np.ones(len(problem), np.bool_)
    return np.asarray((link_power(beams).sum(axis=2) <= problem.max_bs_power).all(axis=1))


def verified(problem: Problem, solution: Solution) -> Solution:
    """Mark as FAILED the beams that miss a constraint. Without error, that is SINR ≥ γ."""
    ok, margin = solution.status == Status.OK, bernstein_margin(problem, solution.beams).min(axis=1)
    if (near := ok & (margin < 0) & (margin > -_NEAR_MISS)).any():
        solution.beams[near] *= 1 + _NEAR_MISS  # which adds twice that to every margin
        margin[near] = bernstein_margin(problem.take(near), solution.beams[near]).min(axis=1)
    wrong = ok & ~((margin >= 0) & within_caps(problem, solution.beams))
    solution.fail(wrong, Cause("the solver's beams missed a constraint in the final check"))
    return solution


def within_budget(problem: Problem, solution: Solution) -> Solution:
    """For schemes without targets: OK, unless a BS spends more than its maximum."""
    solution.status[:] = Status.OK
    wrong = ~within_caps(replace(problem, capped=True), solution.beams)
    solution.fail(wrong, Cause("the solver's beams exceeded a BS's power in the final check"))
    return solution


def consistent(solution: Solution) -> Solution:
    """Keep each bound at or below its beams' power; one that is clearly above it fails."""
    power = solution.power()
    contradicted = solution.power_bound > power * (1 + _CONTRADICTION)
    solution.fail(contradicted, Cause("the lower bound lies above the power of checked beams"))
    np.minimum(solution.power_bound, power, out=solution.power_bound)
    solution.power_bound[np.isin(solution.status, (Status.FAILED, Status.INFEASIBLE))] = np.nan
    return solution
