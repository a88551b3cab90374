"""Finds the least-power beams under R-JTBF's constraint, by trying the solvers in turn.

That constraint is Bernstein's bound on each UE's outage. Its *relaxation* allows any positive
semidefinite matrix in place of a beam's w w^H, so the relaxation's optimum is a lower *bound* on
the power. Beams that attain the bound are optimal.

A small problem starts with the local search of `rank_one/`, and a large one with L-BFGS
(`quasi_newton/`). What they leave unproved goes to the relaxation's solver in `conic/`. `costs.py`
says which of these a problem's size allows (its *work budget*).

`problem.serves` (realization, BS, UE) says which BS may send to which UE. A *transmitter* is a set
of BSs whose signals add in amplitude. γ is a UE's SINR target, and ρ its allowed outage. A `space`
is the problem in the solvers' coordinates. The status NO_RANK_ONE means that the relaxation is
feasible but gave no beams, and NOT_FOUND that there are neither beams nor a proof that none exist.
"""

import numpy as np

from jtbf_dist.arrays import Bools, Reals
from jtbf_dist.beamforming.clusters import layout_sizes, transmitter_of_bs
from jtbf_dist.beamforming.problem import Problem, Solution, groups, in_groups
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.beamforming.verification import verified, with_checked_bounds
from jtbf_dist.solvers.conic import batch as conic
from jtbf_dist.solvers.conic.relaxation import ACCEPTED_ERROR
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.quasi_newton import batch as quasi_newton
from jtbf_dist.solvers.rank_one.batch import MAX_STEPS, Found, search_from, search_from_guess
from jtbf_dist.solvers.rank_one.recovery import SAME_POWER, recover
from jtbf_dist.solvers.rank_one.tangent_bound import lower_bound
from jtbf_dist.solvers.transmitters import Transmitters, full_size, in_channel_span, take
from jtbf_dist.status import Status

# Newton's method polishes the beams of L-BFGS if their power is within this share of the bound,
# which suggests that the relaxation has rank one, and if the budget allows this many steps.
_MAX_GAP_TO_POLISH = 0.05
_LEAST_POLISHING_STEPS = 6


def least_power(problem: Problem, solver: str) -> Solution:
    """Solve the batch with jtbf's own solvers ("auto"), or with the CVXPY solver of that name."""
    if solver != "auto":
        return with_checked_bounds(by_relaxation(problem, solver))
    return in_groups(problem, layout_sizes(problem), _by_native_solvers)


def _by_native_solvers(problem: Problem) -> Solution:
    """Run the quick solver on all realizations, and the slower ones on what it leaves unproved."""
    small = SolverCosts.of(problem).affords_newton()
    solution = by_local_search(problem) if small else by_quasi_newton(problem)
    undecided = np.flatnonzero(_is_undecided(solution))
    if undecided.size:
        solution.status[undecided[_fades_too_much(problem.take(undecided))]] = Status.INFEASIBLE
    unproved = np.isnan(solution.power_bound)  # the local search gives only bounds that it attains
    if not small:
        unproved |= solution.power() > solution.power_bound * (1 + SAME_POWER)
    unsettled = np.flatnonzero(unproved & (solution.status != Status.INFEASIBLE))
    for group in groups(problem.serves[unsettled]):
        rows = unsettled[group]
        solution.put(rows, _settle(problem.take(rows), solution.take(rows), searched=small))
    return with_checked_bounds(solution)


def _fades_too_much(problem: Problem) -> Bools:
    """Return, for each realization, whether a closed form proves that some UE cannot be served.

    With τ = −ln ρ, the constraint needs the mean of signal / γ − interference to be above √(2τ)
    standard deviations. On a transmitter of n antennas, with x = Σ_BS ‖h‖² / error_std²,

        (mean / deviation)² ≤ x² / (2x + 1) + n,    whatever the beams

    These add over the UE's own transmitters, and the others only lower the mean. An interior-point
    method would lose its digits here, since the proof of infeasibility lies on the cones' edge.
    """
    gain, variance = link_power(problem.h), problem.error_std**2
    x = np.where(gain > 0, gain / variance, 0.0)
    n = np.where(variance > 0, problem.h.shape[3], 0)
    counted = problem.serves
    if problem.coherent:  # a UE has one transmitter, so sum x and n over that one's BSs
        of_bs = transmitter_of_bs(problem.serves, coherent=True)
        of_ue = np.take_along_axis(of_bs, problem.serves.argmax(axis=1), axis=1)
        own = of_bs[..., None] == of_ue[:, None]  # (realization, BS, UE)
        x, n = (np.where(own, values, 0).sum(axis=1, keepdims=True) for values in (x, n))
        counted = np.ones(x.shape, np.bool_)
    squared_ratio = np.where(counted, x**2 / (2 * x + 1) + n, 0.0).sum(axis=1)
    return np.asarray((squared_ratio <= -2 * np.log(problem.rho)).any(axis=1))


def _settle(problem: Problem, found: Solution, *, searched: bool) -> Solution:
    """Improve on `found` with the relaxation, if that is within the work budget.

    `searched` says that `found` came from the local search, so that L-BFGS is still worth trying.
    The realizations must have the same `serves`.
    """
    solution = Solution.blank(problem)
    solution.status[:] = Status.NOT_FOUND
    costs, serves = SolverCosts.of(problem), problem.serves[0]
    affords_recovery = costs.affords_relaxation(serves)
    if affords_recovery:
        solution = _relax_and_recover(problem, "auto", found.power())
    undecided = _is_undecided(solution)
    if searched and undecided.any():
        descended = by_quasi_newton(problem.take(undecided))
        solution.put(undecided, _better_of(solution.take(undecided), descended))
    solution = _better_of(solution, found)
    # Last, where recovering beams costs too much, the relaxation alone can still give a verdict.
    undecided = solution.status == Status.NOT_FOUND
    if undecided.any() and costs.affords_relaxation_alone(serves) and not affords_recovery:
        space, entries = in_channel_span(problem.take(undecided)), costs.relaxation_entries(serves)
        relaxation = conic.relax(space, entries, fallback=False)
        verdicts = {Status.OK: Status.NO_RANK_ONE, Status.FAILED: Status.NOT_FOUND}
        statuses = relaxation.status.tolist()
        solution.status[undecided] = [verdicts.get(status, status) for status in statuses]
        solution.power_bound[undecided] = np.fmax(solution.power_bound[undecided], relaxation.bound)
    return solution


def _is_undecided(solution: Solution) -> Bools:
    """Return where there are neither beams nor a verdict on the relaxation."""
    return np.isin(solution.status, (Status.FAILED, Status.NOT_FOUND))


def _better_of(first: Solution, second: Solution) -> Solution:
    """Update and return `first`, with the beams, bound or proof of `second` where better."""
    better = second.power() < first.power() * (1 - SAME_POWER)
    first.beams[better], first.status[better] = second.beams[better], Status.OK
    proved = (second.status == Status.INFEASIBLE) & _is_undecided(first)
    first.status[proved] = Status.INFEASIBLE
    # FAILED with no recorded cause means only that rounding stopped a solver at the edge of
    # feasibility. If the other solver found nothing either, that is NOT_FOUND.
    without_cause = (first.status == Status.FAILED) & ~first.cause.astype(np.bool_)
    first.status[without_cause & (second.status == Status.NOT_FOUND)] = Status.NOT_FOUND
    np.fmax(first.power_bound, second.power_bound, out=first.power_bound)
    return first


def by_quasi_newton(problem: Problem) -> Solution:
    """Find beams by L-BFGS, then bound and polish them as far as the work budget allows."""
    costs = SolverCosts.of(problem)
    solution, last = quasi_newton.search_from_beams(
        problem, quasi_newton.initial_beams(problem), exact=False
    )
    solution = verified(problem, solution)  # `last` is where L-BFGS stopped, feasible or not
    for r in range(len(problem)):
        one, power = problem.take([r]), solution.take([r]).power()[0]
        if costs.affords_bound(problem.serves[r]) and np.isfinite(last.beams[r]).all():
            bound = _bound_from_tangents(one, last, r)
            if np.isfinite(bound):
                solution.power_bound[r] = bound
            elif np.isinf(bound) and np.isinf(power):  # infinite power means no beams
                solution.status[r] = Status.INFEASIBLE
        if power < (1 + _MAX_GAP_TO_POLISH) * solution.power_bound[r]:  # false if the bound is NaN
            space = in_channel_span(one)
            start = space.to_coordinates(solution.beams[r : r + 1])
            beams_in_use = int(start.any(axis=3).sum())
            steps = min(costs.polishing_steps(beams_in_use), MAX_STEPS)
            if steps >= _LEAST_POLISHING_STEPS:
                cap_multipliers = last.price[r : r + 1] - 1
                found = search_from(space.batch, start, cap_multipliers, steps)
                polished = _verified_search(one, space, found)
                solution.put([r], _better_of(polished, solution.take([r])))
    return solution


def _bound_from_tangents(one: Problem, last: quasi_newton.LastPoint, r: int) -> float:
    """Bound the power of `one`, realization r: infinite if infeasible, and NaN if unproved."""
    space = in_channel_span(one, extra_dimensions=1)  # a bound must cover beams outside the span
    return lower_bound(
        take(space.batch, 0),
        space.to_coordinates(last.beams[r : r + 1])[0],
        uplink=last.uplink[r],
        price=last.price[r],
        sharpness=last.sharpness[r],
    )


def by_local_search(problem: Problem) -> Solution:
    """Find beams by the rank-one search alone. They are optimal wherever the bound is set.

    The status is FAILED where the search neither finds beams nor proves that there are none.
    """
    space = in_channel_span(problem)
    return _verified_search(problem, space, search_from_guess(space.batch))


def _verified_search(problem: Problem, space: Transmitters, found: Found) -> Solution:
    """Convert a search's result into a solution whose beams have passed the final check."""
    beams, power, bound = found.beams, found.power, found.bound
    status = np.full(len(problem), Status.FAILED, np.int64)
    status[np.isfinite(power)] = Status.OK
    status[np.isinf(bound)] = Status.INFEASIBLE
    bound[status != Status.OK] = np.nan
    return verified(problem, Solution.of(status, space.to_beams(beams), bound))


def by_relaxation(problem: Problem, solver: str) -> Solution:
    """Solve the relaxation, then look for rank-one beams near its solution."""
    return in_groups(
        problem,
        problem.serves,
        lambda part: _relax_and_recover(part, solver, known_power=np.full(len(part), np.inf)),
    )


def _relax_and_recover(problem: Problem, solver: str, known_power: Reals) -> Solution:
    """Do `by_relaxation` for realizations with the same `serves`.

    `known_power` is that of any beams found before, or infinity.
    """
    if solver == "auto":
        costs, serves = SolverCosts.of(problem), problem.serves[0]
        entries, fallback = costs.relaxation_entries(serves), costs.affords_clarabel(serves)
        relaxation = conic.relax(in_channel_span(problem), entries, fallback=fallback)
        space = in_channel_span(problem, extra_dimensions=1)
    else:
        from jtbf_dist.solvers.conic import cvxpy_model

        space = full_size(problem)
        relaxation = cvxpy_model.relax(space.batch, solver)
    status, bound = relaxation.status, relaxation.bound
    found = recover(space.batch, relaxation, known_power)
    status[(status == Status.OK) & np.isinf(found.power)] = Status.NO_RANK_ONE
    if solver == "auto":  # a CVXPY solver is the reference, so it keeps its own bound
        # Where rounding stopped the interior-point method early, the search may prove more.
        bound = np.where(found.bound > bound * (1 + ACCEPTED_ERROR), found.bound, bound)
    solution = Solution.of(status, space.to_beams(found.beams), bound)
    solution.used_fallback[:] = relaxation.used_fallback
    return verified(problem, solution)
