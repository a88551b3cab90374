"""R-JTBF-tight: robust beams whose exact outage is ρ, at a local minimum of the power.

    minimise Σ ‖w‖²   over the beams w,   with   Pr[SINR_u < γ_u] ≤ ρ_u for each UE

R-JTBF replaces this constraint by Bernstein's sufficient condition, and so spends more. The problem
is not convex, so L-BFGS searches from a start. The result is never worse than R-JTBF's. This scheme
is not in the paper.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.clusters import robust_batch_keys
from jtbf_dist.beamforming.outage import bernstein_margin, exact_outage
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import nr_jtbf, r_jtbf
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.solvers.bernstein import by_local_search
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.quasi_newton.batch import initial_beams, search_from_beams
from jtbf_dist.status import Status

# Bernstein's constraint demands a margin of √(2τ) standard deviations, with τ = −ln ρ: about twice
# what the exact outage needs. So the search starts from R-JTBF's beams for τ/4, that is for ρ^¼.
_START_TAU_SHARE = 0.25
# Beams that miss Bernstein's constraint by more than this need clearly less power than R-JTBF.
_CLEAR_SAVING = 0.05


def design(problem: Problem, solver: str) -> Solution:
    """Return the best beams found. A miss is NOT_FOUND, since the search proves nothing."""
    return in_groups(problem, robust_batch_keys(problem), lambda part: _design_group(part, solver))


def _design_group(problem: Problem, solver: str) -> Solution:
    has_channel_error = problem.uncertain()[0]  # the same for the whole group
    if not has_channel_error:
        return r_jtbf.design(problem, solver)  # which is then exact
    is_small_network = SolverCosts.of(problem).affords_newton()
    if is_small_network:
        solution = _search_small_network(problem)
        to_compare = np.ones(len(problem), np.bool_)
    else:  # R-JTBF is costly here, so it runs only where it might be better
        solution = _search_from(problem, initial_beams(problem))
        no_clear_saving = bernstein_margin(problem, solution.beams).min(axis=1) > -_CLEAR_SAVING
        to_compare = (solution.status != Status.OK) | no_clear_saving
    if to_compare.any():
        part = problem.take(to_compare)
        robust = r_jtbf.design(part, solver)
        solution.put(to_compare, _no_worse_than(part, solution.take(to_compare), robust))
    return solution


def _search_small_network(problem: Problem) -> Solution:
    """Search from R-JTBF's uncapped beams for a larger ρ or, failing that, from NR-JTBF's."""
    uncapped = replace(problem, capped=False)
    lenient = by_local_search(replace(uncapped, rho=problem.rho**_START_TAU_SHARE))
    solution = _search_from(problem, _beams_or_zero(lenient))
    missing = solution.status != Status.OK
    if missing.any():
        start = _beams_or_zero(nr_jtbf.design(uncapped.take(missing), "auto"))
        solution.put(missing, _search_from(problem.take(missing), start))
    return solution


def _no_worse_than(problem: Problem, tight: Solution, robust: Solution) -> Solution:
    """Return `tight`, searched again from R-JTBF's beams wherever those need less power.

    R-JTBF's beams meet ρ too, so they are kept if that search does not improve on them.
    """
    robust.power_bound[:] = np.nan  # it bounds Bernstein's constraint, not the true one
    tight.used_fallback[:] = robust.used_fallback
    worse = tight.power() > robust.power()
    if worse.any():
        robust = robust.take(worse)
        again = _search_from(problem.take(worse), robust.beams)
        still_worse = again.power() > robust.power()
        again.put(still_worse, robust.take(still_worse))
        tight.put(worse, again)
    return tight


def _beams_or_zero(solution: Solution) -> Complexes:
    """Return the beams, with zeros for missing ones. A search from zeros finds nothing."""
    return np.where((solution.status == Status.OK)[:, None, None, None], solution.beams, 0)


def _search_from(problem: Problem, start: Complexes) -> Solution:
    """Run L-BFGS from the beams `start`, and check the result's exact outage and caps."""
    solution, _ = search_from_beams(problem, start, exact=True)
    outage = exact_outage(problem, solution.beams, coherent=problem.coherent)
    meets = (outage <= problem.rho).all(axis=1) & within_caps(problem, solution.beams)
    solution.status[~meets] = Status.NOT_FOUND
    return solution
