"""R-JTBF-tight: robust beams whose exact outage is ρ, at a local minimum of the power.

    minimise Σ ‖w‖²   over the beams w,   with   Pr[SINR_u < γ_u] ≤ ρ_u for each UE

R-JTBF replaces this constraint by Bernstein's sufficient condition, and so spends more. The problem
is not convex, so L-BFGS searches from one or more starts. In doubt, it also starts from the beams
of robust max-min, so that it meets the targets which that scheme reaches. The result is never worse
than R-JTBF's. This scheme is not in the paper.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints
from jtbf_dist.beamforming.clusters import robust_batch_keys
from jtbf_dist.beamforming.outage import bernstein_margin, exact_outage
from jtbf_dist.beamforming.problem import Problem, Solution, groups, in_groups
from jtbf_dist.beamforming.schemes import nr_jtbf, r_jtbf, r_max_min
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.quasi_newton import restarts
from jtbf_dist.solvers.quasi_newton.batch import Effort, initial_beams, search_from_beams
from jtbf_dist.solvers.robust import by_local_search
from jtbf_dist.status import Status

# Bernstein's constraint demands a margin of √(2τ) standard deviations, with τ = −ln ρ: about twice
# what the exact outage needs. So the search starts from R-JTBF's beams for τ/4, that is for ρ^¼.
_START_TAU_SHARE = 0.25
# Beams that miss Bernstein's constraint by more than this need clearly less power than R-JTBF.
_CLEAR_SAVING = 0.05
# Random starts, where there are many optima. The rest are made unless the first ones all agree.
_FIRST_RESTARTS, _ALL_RESTARTS = 4, 8
_BINDING = 0.99  # a BS that spends this share of its cap is held back by it
_NEAR_MISS = 10 ** (-0.5 / 10)  # beams that meet this share of the targets earn a longer search
# An ample cap gives the weakest UE this SNR over the highest target, or over a usual one if higher.
_AMPLE_SNR, _USUAL_TARGET = 1e5, 10.0


def design(problem: Problem, solver: str) -> Solution:
    """Return the best beams found. A miss is NOT_FOUND, since the search proves nothing."""
    keys = np.column_stack([robust_batch_keys(problem), restarts.has_many_optima(problem)])
    return in_groups(problem, keys, lambda part: _design_group(part, solver))


def _design_group(problem: Problem, solver: str) -> Solution:
    has_channel_error = problem.uncertain()[0]  # the same for the whole group
    if not has_channel_error:
        return r_jtbf.design(problem, solver)  # which is then exact
    if SolverCosts.of(problem).affords_newton():
        solution = _search(problem, *_lenient_beams(problem))
        to_compare = np.ones(len(problem), np.bool_)
    else:  # R-JTBF is costly on a large network, so it runs only where it might be better
        solution = _search(problem, initial_beams(problem), is_proved=np.zeros(len(problem), bool))
        no_clear_saving = bernstein_margin(problem, solution.beams).min(axis=1) > -_CLEAR_SAVING
        to_compare = (solution.status != Status.OK) | no_clear_saving
    if to_compare.any():
        part = problem.take(to_compare)
        robust = r_jtbf.design(part, solver)
        solution.put(to_compare, _no_worse_than(part, solution.take(to_compare), robust))
    return solution


def _lenient_beams(problem: Problem) -> tuple[Complexes, Bools]:
    """Return R-JTBF's uncapped beams for a larger ρ, and where they are proved optimal for that.

    Where there are none, the beams are NR-JTBF's, or else MMSE beams.
    """
    uncapped = replace(problem, capped=False)
    start = by_local_search(replace(uncapped, rho=problem.rho**_START_TAU_SHARE))
    missing = start.status != Status.OK
    is_proved = ~missing & np.isfinite(start.power_bound)
    if missing.any():
        start.put(missing, nr_jtbf.design(uncapped.take(missing), "auto"))
        missing = start.status != Status.OK
        start.beams[missing] = initial_beams(problem.take(missing))
    return start.beams, is_proved


def _search(problem: Problem, start: Complexes, is_proved: Bools) -> Solution:
    """Search from `start`, then from random beams and from max-min's where those may do better.

    A start that `is_proved` optimal for a similar problem is trusted, unless a cap comes into play.
    """
    has_many_optima = restarts.has_many_optima(problem.take([0]))[0]  # the same for the whole group
    draws = range(restarts.affordable_restarts(problem, _ALL_RESTARTS if has_many_optima else 0))
    best, last_beams = _search_from(problem, start, "thorough" if draws else "usual")
    if draws:
        has_room = (link_power(best.beams).sum(axis=2) < _BINDING * problem.caps()).all(axis=1)
        in_doubt = ~(is_proved & has_room & (best.status == Status.OK)) & ~problem.unreachable()
        # Each call of this improves `best` in place.
        restart = partial(restarts.restart, problem, best, _search_from_draw, Solution.power)
        first_power = best.power()
        worst = np.maximum(first_power, restart(in_doubt, draws[:_FIRST_RESTARTS]))
        restart(worst > restarts.SAME_OPTIMUM * best.power(), draws[_FIRST_RESTARTS:])
    else:
        missed = (best.status != Status.OK) & ~problem.unreachable()
        in_doubt = _nearly_meets(problem, last_beams, missed)
    for rows, with_caps in _as_max_min(problem, in_doubt):
        found = _lower_power(problem.take(rows), r_max_min.raise_targets(with_caps))
        restarts.keep_better(best, rows, found, Solution.power)
    return best


def _nearly_meets(problem: Problem, beams: Complexes, chosen: Bools) -> Bools:
    """Return those `chosen` realizations whose beams' directions can nearly meet the targets."""
    near = np.zeros(len(problem), np.bool_)
    for rows, with_caps in _as_max_min(problem, chosen):
        reached = r_max_min.search_from(with_caps, beams[rows], "powers only").achieved_gamma
        near[rows] = reached > _NEAR_MISS * problem.gamma[rows].max(axis=1)
    return near


def _search_from_draw(problem: Problem, draw: int) -> Solution:
    return _search_from(problem, restarts.random_beams(problem, draw), "thorough")[0]


def _as_max_min(problem: Problem, chosen: Bools) -> Iterator[tuple[Ints, Problem]]:
    """Yield the `chosen` realizations in groups, each with its problem for robust max-min.

    A BS without a cap gets an ample one, rounded so that many realizations share it. The targets
    are divided by the highest, so that max-min finds the same beams whatever their level.
    """
    rows = np.flatnonzero(chosen)
    if not rows.size:
        return
    part = problem.take(rows)
    highest = part.gamma.max(axis=1, keepdims=True)
    gain = (part.serves * (link_power(part.h) + part.error_std**2)).max(axis=1)
    ample = (_AMPLE_SNR * np.maximum(highest, _USUAL_TARGET) / gain).max(axis=1)
    decades = np.ceil(np.log10(ample)).astype(np.int64)
    for group in groups(decades):
        caps = np.where(np.isfinite(part.caps()), part.caps(), 10.0 ** decades[group[0]])
        relative = replace(part, gamma=part.gamma / highest, max_bs_power=caps)
        yield rows[group], relative.take(group)


def _lower_power(problem: Problem, highest: Solution) -> Solution:
    """Search from robust max-min's beams. Where that fails, keep them if they meet the targets."""
    lowered, _ = _search_from(problem, highest.beams, "thorough")
    # The search leaves a little of each cap unused, which the very edge has no room for.
    kept = (lowered.status != Status.OK) & (highest.status == Status.OK)
    lowered.beams[kept], lowered.status[kept] = highest.beams[kept], Status.OK
    return _checked(problem, lowered)


def _no_worse_than(problem: Problem, tight: Solution, robust: Solution) -> Solution:
    """Return `tight`, searched again from R-JTBF's beams wherever those need less power.

    R-JTBF's beams meet ρ too, so they are kept if that search does not improve on them.
    """
    robust.power_bound[:] = np.nan  # it bounds Bernstein's constraint, not the true one
    tight.used_fallback[:] = robust.used_fallback
    worse = tight.power() > robust.power()
    if worse.any():
        robust = robust.take(worse)
        again, _ = _search_from(problem.take(worse), robust.beams, "usual")
        still_worse = again.power() > robust.power()
        again.put(still_worse, robust.take(still_worse))
        tight.put(worse, again)
    return tight


def _search_from(problem: Problem, start: Complexes, effort: Effort) -> tuple[Solution, Complexes]:
    """Run L-BFGS from the beams `start`. Return the checked result, and the last beams tried."""
    solution, last = search_from_beams(problem, start, exact=True, effort=effort)
    return _checked(problem, solution), last.beams


def _checked(problem: Problem, solution: Solution) -> Solution:
    """Mark as NOT_FOUND the beams that miss their exact outage or a cap."""
    outage = exact_outage(problem, solution.beams, coherent=problem.coherent)
    meets = (outage <= problem.rho).all(axis=1) & within_caps(problem, solution.beams)
    solution.status[~meets] = Status.NOT_FOUND
    return solution
