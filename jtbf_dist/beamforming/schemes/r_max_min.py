"""Robust max-min: the largest SINR found that every UE reaches with probability 1 − ρ.

    maximise γ   over the beams,   with   Pr[SINR_u < γ] ≤ ρ_u,   power_b ≤ max_bs_power_b

The problem is not convex, so L-BFGS finds a local maximum from each of several starts.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.clusters import robust_batch_keys
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.problem import Cause, Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import max_min
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.solvers.quasi_newton import restarts
from jtbf_dist.solvers.quasi_newton.batch import Effort, search_from_beams
from jtbf_dist.solvers.rates.balanced_uplink import balanced_start_batch
from jtbf_dist.status import Status

# Random starts, where there are many optima. The rest are made unless the first ones all agree.
_FIRST_RESTARTS, _ALL_RESTARTS = 8, 24
_FEW_RESTARTS = 2  # where there are few optima, if the two usual starts disagree
_PROMISING = 10 ** (1 / 10)  # a large network searches on from beams within this factor of its best


def design(problem: Problem, solver: str) -> Solution:
    """Return the best beams found, with their common SINR."""
    keys = np.column_stack([robust_batch_keys(problem), restarts.has_many_optima(problem)])
    return in_groups(problem, keys, lambda part: _design_group(part, solver))


def _design_group(problem: Problem, solver: str) -> Solution:
    if not problem.uncertain()[0]:  # a group has channel errors in all realizations or in none
        return max_min.design(problem, solver)  # which is then exact
    solution = raise_targets(replace(problem, gamma=np.ones_like(problem.gamma)))
    solution.status[problem.unreachable()] = Status.INFEASIBLE
    return solution


def raise_targets(problem: Problem) -> Solution:
    """Return beams whose `achieved_gamma` is the largest factor found on all of `problem.gamma`.

    The realizations must agree in `has_many_optima`.
    """
    has_many_optima = restarts.has_many_optima(problem.take([0]))[0]
    wanted = _ALL_RESTARTS if has_many_optima else _FEW_RESTARTS
    draws = range(restarts.affordable_restarts(problem, wanted))
    effort: Effort = "thorough" if has_many_optima and draws else "usual"
    best = search_from(problem, _mmse_beams(problem, restarts.nonzero_channels(problem)), effort)
    other = _search_from_max_min(problem, effort, None if draws else _PROMISING * _loss(best))
    worst = np.maximum(_loss(best), _loss(other))
    restarts.keep_better(best, np.arange(len(problem)), other, _loss)
    search = partial(_search_from_draw, effort=effort)
    if has_many_optima:
        everywhere = np.ones(len(problem), np.bool_)
        worst = restarts.restart(problem, best, search, _loss, everywhere, draws[:_FIRST_RESTARTS])
        draws = draws[_FIRST_RESTARTS:]
    disagree = worst > restarts.SAME_OPTIMUM * _loss(best)
    restarts.restart(problem, best, search, _loss, disagree, draws)
    return best


def _search_from_max_min(problem: Problem, effort: Effort, loss_to_beat: Reals | None) -> Solution:
    """Search from the beams of max-min on the estimates, which suit small errors.

    With a `loss_to_beat`, beams that do not beat it from the start only get their powers fitted.
    """
    start = max_min.design(problem, "auto").beams
    if loss_to_beat is None:
        return search_from(problem, start, effort)
    solution = search_from(problem, start, "powers only")
    rows = np.flatnonzero(_loss(solution) < loss_to_beat)
    if rows.size:
        searched = search_from(problem.take(rows), start[rows], effort)
        restarts.keep_better(solution, rows, searched, _loss)
    return solution


def _loss(solution: Solution) -> Reals:
    return np.where(solution.status == Status.OK, 1 / solution.achieved_gamma, np.inf)


def _mmse_beams(problem: Problem, h: Complexes) -> Complexes:
    """Return MMSE beams for the channels h, with the errors counted as white noise."""
    beams, variance = np.zeros_like(h), problem.error_std**2
    balanced_start_batch(
        h, problem.serves, problem.coherent, problem.power_to_spend(), variance, beams
    )
    return beams


def _search_from_draw(problem: Problem, draw: int, effort: Effort) -> Solution:
    if draw % 4 == 2:  # random beams alone seldom find the optima that rest on nulls
        start = _mmse_beams(problem, restarts.random_channels(problem, draw))
    else:
        start = restarts.random_beams(problem, draw)
    return search_from(problem, start, effort)


def search_from(problem: Problem, start: Complexes, effort: Effort) -> Solution:
    """Do `raise_targets` from the beams `start` alone, and check the result's outage and powers."""
    capped = replace(problem, max_bs_power=problem.power_to_spend(), capped=True)
    solution, _ = search_from_beams(capped, start, exact=True, max_min=True, effort=effort)
    reached = replace(problem, gamma=solution.achieved_gamma[:, None] * problem.gamma, capped=True)
    outage = exact_outage(reached, solution.beams, coherent=problem.coherent)
    meets = (outage <= problem.rho).all(axis=1) & within_caps(reached, solution.beams)
    wrong = np.isfinite(solution.achieved_gamma) & ~meets
    solution.fail(wrong, Cause("the beams missed their outage or a cap in the final check"))
    return solution
