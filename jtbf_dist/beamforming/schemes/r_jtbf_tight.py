"""Robust beams whose exact outage is ρ, at a local minimum of the power. Not in the paper."""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.clusters import robust_kinds
from jtbf_dist.beamforming.outage import bernstein_margin, exact_outage
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import nr_jtbf, r_jtbf
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.solvers.bernstein import by_local_search
from jtbf_dist.solvers.quasi_newton.batch import descend_from, guess
from jtbf_dist.solvers.work import Work
from jtbf_dist.status import Status

# Bernstein's constraint keeps about twice the standard deviations in hand that the real quantile
# needs. Their number goes with √τ, so a quarter of τ weighs the error about right.
_LENIENCE = 0.25
# Beams that miss Bernstein's constraint by more than this need clearly less power than R-JTBF.
_CLEAR_SAVING = 0.05


def design(problem: Problem, solver: str) -> Solution:
    return in_groups(problem, robust_kinds(problem), lambda part: _design(part, solver))


def _design(problem: Problem, solver: str) -> Solution:
    if not problem.uncertain()[0]:
        return r_jtbf.design(problem, solver)  # which is then exact
    free, small = replace(problem, capped=False), Work.of(problem).suits_newton()
    if small:
        solution = _descend(
            problem, _beams(by_local_search(replace(free, rho=free.rho**_LENIENCE)))
        )
        if (missing := solution.status != Status.OK).any():
            start = _beams(nr_jtbf.design(free.take(missing), "auto"))
            solution.put(missing, _descend(problem.take(missing), start))
    else:
        solution = _descend(problem, guess(problem))
    # R-JTBF's beams meet ρ too, so nothing worse is returned.
    doubtful = small | (solution.status != Status.OK)
    if not small:
        doubtful |= bernstein_margin(problem, solution.beams).min(axis=1) > -_CLEAR_SAVING
    if doubtful.any():
        part = problem.take(doubtful)
        solution.put(
            doubtful, _no_worse_than(part, solution.take(doubtful), r_jtbf.design(part, solver))
        )
    return solution


def _no_worse_than(problem: Problem, tight: Solution, robust: Solution) -> Solution:
    robust.power_bound[:] = np.nan  # it bounds Bernstein's constraint, not the true one
    tight.used_fallback[:] = robust.used_fallback
    if (worse := tight.power() > robust.power()).any():
        robust = robust.take(worse)
        again = _descend(problem.take(worse), robust.beams)
        kept = again.power() > robust.power()
        again.put(kept, robust.take(kept))
        tight.put(worse, again)
    return tight


def _beams(solution: Solution) -> Complexes:
    """Zero where there are no beams, which no descent starts from."""
    return np.where((solution.status == Status.OK)[:, None, None, None], solution.beams, 0)


def _descend(problem: Problem, start: Complexes) -> Solution:
    solution, _ = descend_from(problem, start, exact=True)
    outage = exact_outage(problem, solution.beams, coherent=problem.coherent)
    meets = (outage <= problem.rho).all(axis=1) & within_caps(problem, solution.beams)
    solution.status[~meets] = Status.NOT_FOUND
    return solution
