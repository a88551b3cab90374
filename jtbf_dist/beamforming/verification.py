"""The final checks that beams pass before their status is OK, whichever solver made them.

Each check that takes a `Solution` changes it in place, and returns it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.outage import bernstein_margin
from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.status import Status

# Where a constraint's terms nearly cancel, rounding can exceed the margin that the targets carry.
_NEAR_MISS = 5e-9
# Beams this far below a solver's bound prove the bound wrong.
_CONTRADICTION = 1e-5


def within_caps(problem: Problem, beams: Complexes) -> Bools:
    """Return, for each realization, whether every BS keeps to its cap, if the problem has caps."""
    if not problem.capped:
        return np.ones(len(problem), np.bool_)
    return np.asarray((link_power(beams).sum(axis=2) <= problem.max_bs_power).all(axis=1))


def verified(
    problem: Problem,
    solution: Solution,
    margin_of: Callable[[Problem, Complexes], Reals] = bernstein_margin,
) -> Solution:
    """Mark as FAILED the beams that miss a cap, or the constraint that each UE's margin is ≥ 0.

    Without channel error, that constraint is SINR ≥ γ. Beams that miss it only by rounding are
    given a little more power, and checked again.
    """
    ok = solution.status == Status.OK
    margin = margin_of(problem, solution.beams).min(axis=1)
    near = ok & (margin < 0) & (margin > -_NEAR_MISS)
    if near.any():
        solution.beams[near] *= 1 + _NEAR_MISS  # which adds twice that to every margin
        margin[near] = margin_of(problem.take(near), solution.beams[near]).min(axis=1)
    wrong = ok & ~((margin >= 0) & within_caps(problem, solution.beams))
    solution.fail(wrong, Cause("the solver's beams missed a constraint in the final check"))
    return solution


def verified_max_power(problem: Problem, solution: Solution) -> Solution:
    """Set the status for a scheme without targets: OK, unless a BS exceeds its maximum power."""
    solution.status[:] = Status.OK
    wrong = ~within_caps(replace(problem, capped=True), solution.beams)
    solution.fail(wrong, Cause("the solver's beams exceeded a BS's power in the final check"))
    return solution


def with_checked_bounds(solution: Solution) -> Solution:
    """Lower each bound to at most its beams' power, and mark as FAILED one clearly above it."""
    power = solution.power()
    contradicted = solution.power_bound > power * (1 + _CONTRADICTION)
    solution.fail(contradicted, Cause("the lower bound lies above the power of checked beams"))
    np.minimum(solution.power_bound, power, out=solution.power_bound)
    solution.power_bound[np.isin(solution.status, (Status.FAILED, Status.INFEASIBLE))] = np.nan
    return solution
