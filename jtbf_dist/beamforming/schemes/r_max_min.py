"""Robust max-min: the largest SINR found that every UE reaches with probability 1 − ρ.

    maximise γ   over the beams,   with   Pr[SINR_u < γ] ≤ ρ_u,   power_b ≤ max_bs_power_b

The problem is not convex, so L-BFGS finds a local maximum.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.clusters import robust_batch_keys
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.problem import Cause, Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import max_min
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.quasi_newton.batch import search_from_beams
from jtbf_dist.solvers.rates.balanced_uplink import balanced_start_batch
from jtbf_dist.status import Status


def design(problem: Problem, solver: str) -> Solution:
    """Return the best beams found, with their common SINR."""
    return in_groups(problem, robust_batch_keys(problem), lambda part: _design_group(part, solver))


def _design_group(problem: Problem, solver: str) -> Solution:
    if not problem.uncertain()[0]:  # a group has channel errors in all realizations or in none
        return max_min.design(problem, solver)  # which is then exact
    start, max_power = np.zeros_like(problem.h), problem.power_to_spend()
    variance = problem.error_std**2
    balanced_start_batch(problem.h, problem.serves, problem.coherent, max_power, variance, start)
    solution = _search_from(problem, start)  # the call above has filled `start`
    if SolverCosts.of(problem).affords_newton():  # a small network can afford a second start
        other = _search_from(problem, max_min.design(problem, solver).beams)
        better = other.achieved_gamma > np.nan_to_num(solution.achieved_gamma)
        solution.put(better, other.take(better))
    solution.status[problem.unreachable()] = Status.INFEASIBLE
    return solution


def _search_from(problem: Problem, start: Complexes) -> Solution:
    """Run L-BFGS from the beams `start`, and check the result's exact outage and powers."""
    max_power, ones = problem.power_to_spend(), np.ones_like(problem.gamma)
    # The search maximises a factor on the targets. With targets of 1, that factor is the SINR.
    capped = replace(problem, gamma=ones, max_bs_power=max_power, capped=True)
    solution, _ = search_from_beams(capped, start, exact=True, max_min=True)
    reached = replace(problem, gamma=solution.achieved_gamma[:, None] * ones, capped=True)
    outage = exact_outage(reached, solution.beams, coherent=problem.coherent)
    meets = (outage <= problem.rho).all(axis=1) & within_caps(reached, solution.beams)
    wrong = np.isfinite(solution.achieved_gamma) & ~meets
    solution.fail(wrong, Cause("the beams missed their outage or a cap in the final check"))
    return solution
