"""Least power under R-JTBF's constraint: the order in which the solvers are tried."""

from functools import partial

import numpy as np

from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.problem import Cause, Problem, Solution, in_groups
from jtbf_dist.beamforming.solvers import conic
from jtbf_dist.beamforming.solvers.local import search_from_guess
from jtbf_dist.beamforming.solvers.recovery import SAME_POWER, recover
from jtbf_dist.beamforming.transmitters import full_size, reduced
from jtbf_dist.beamforming.verification import verified
from jtbf_dist.status import Status

# A design this far below a solver's bound proves the bound wrong.
_CONTRADICTION = 1e-5


def least_power(problem: Problem, solver: str) -> Solution:
    if solver != "auto":
        return _consistent(by_relaxation(problem, solver))
    solution = by_local_search(problem)
    open_ = np.isnan(solution.power_bound) & (solution.status != Status.INFEASIBLE)
    if open_.any():
        local = solution.take(open_)
        relaxed = by_relaxation(problem.take(open_), solver)
        better = local.power() < relaxed.power() * (1 - SAME_POWER)
        relaxed.beams[better], relaxed.status[better] = local.beams[better], Status.OK
        solution.put(open_, _consistent(relaxed))
    return solution


def by_local_search(problem: Problem) -> Solution:
    """Quick, and optimal wherever the bound is set. FAILED where it finds and proves nothing."""
    return in_groups(problem, layout_sizes(problem), _search)


def _search(problem: Problem) -> Solution:
    space = reduced(problem)
    beams, power, bound = search_from_guess(space.batch)
    status = np.full(len(problem), Status.FAILED, np.int64)
    status[np.isfinite(power)], status[np.isinf(bound)] = Status.OK, Status.INFEASIBLE
    bound[status != Status.OK] = np.nan
    no_fallback = np.zeros(len(problem), np.bool_)
    return verified(problem, Solution(status, space.to_beams(beams), bound, no_fallback))


def by_relaxation(problem: Problem, solver: str) -> Solution:
    """Solve the relaxation, then look for rank-one beams near its solution."""
    return in_groups(problem, problem.serves, partial(_relax_and_recover, solver=solver))


def _relax_and_recover(problem: Problem, solver: str) -> Solution:
    if solver == "auto":
        relaxation, space = conic.relax(reduced(problem)), reduced(problem, extra_dimensions=1)
    else:
        from jtbf_dist.beamforming.solvers import cvxpy_model

        space = full_size(problem)
        relaxation = cvxpy_model.relax(space.batch, solver)
    status, bound, _, _, used_fallback = relaxation
    beams, power = recover(space.batch, relaxation)
    status[(status == Status.OK) & np.isinf(power)] = Status.NO_RANK_ONE
    return verified(problem, Solution(status, space.to_beams(beams), bound, used_fallback))


def _consistent(solution: Solution) -> Solution:
    """Keep each bound at or below its design's power; one that is clearly above it fails."""
    power = solution.power()
    contradicted = solution.power_bound > power * (1 + _CONTRADICTION)
    solution.fail(contradicted, Cause("the lower bound lies above the power of checked beams"))
    np.minimum(solution.power_bound, power, out=solution.power_bound)
    solution.power_bound[solution.status == Status.FAILED] = np.nan
    return solution
