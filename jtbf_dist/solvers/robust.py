"""Finds the least-power beams under a robust constraint, by trying the solvers in turn.

`constraints/` has the kinds of constraint, such as R-JTBF's. A problem's *relaxation* allows any
positive semidefinite matrix in place of a beam's w w^H, so the relaxation's optimum is a lower
*bound* on the power. Beams that attain the bound are optimal.

A small problem starts with the local search of `rank_one/`, if that knows the constraint, and a
large one with L-BFGS (`quasi_newton/`). Whatever is not proved by then goes to the relaxation's
solver in `conic/`. `costs.py` says which of these a problem's size allows (its *work budget*).

`problem.serves` (realization, BS, UE) says which BS may send to which UE. A *transmitter* is a set
of BSs whose signals add in amplitude. γ is a UE's SINR target, and ρ its allowed outage. A `space`
is the problem in the solvers' coordinates. The status NO_RANK_ONE means that the relaxation is
feasible but gave no beams, and NOT_FOUND that there are neither beams nor a proof that none exist.
"""

from functools import partial

import numpy as np

from jtbf_dist.arrays import Bools, Complexes
from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.problem import Problem, Solution, groups, in_groups
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.beamforming.verification import verified, with_checked_bounds
from jtbf_dist.solvers.constraints.constraint import Constraint
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.quasi_newton.batch import LastPoint, initial_beams
from jtbf_dist.solvers.quasi_newton.restarts import nonzero_channels
from jtbf_dist.solvers.rank_one.batch import (
    MAX_STEPS,
    Found,
    guessed_beams,
    search_from,
    search_from_guess,
)
from jtbf_dist.solvers.rank_one.tangent_bound import lower_bound
from jtbf_dist.solvers.recovery import SAME_POWER, rescaled
from jtbf_dist.solvers.relax_and_recover import by_relaxation, relax, relax_and_recover
from jtbf_dist.solvers.transmitters import Transmitters, full_size, in_channel_span, take
from jtbf_dist.status import Status

# Newton's method polishes the beams of L-BFGS if their power is within this share of the bound,
# which suggests that the relaxation has rank one, and if the budget allows this many steps.
_MAX_GAP_TO_POLISH = 0.05
_LEAST_POLISHING_STEPS = 6
_ACCEPTED_LBFGS_GAP = 1e-5  # to the bound, where no polishing can close it
_GAP_TO_RESTART = 0.01  # with correlated errors, L-BFGS gets a second start beyond this gap


def least_power(problem: Problem, constraint: Constraint, solver: str) -> Solution:
    """Solve the batch with jtbf's own solvers ("auto"), or with the CVXPY solver of that name."""
    if solver != "auto":
        return with_checked_bounds(by_relaxation(problem, constraint, solver))
    # Realizations are solved together if the same solvers suit them, with arrays of one shape.
    keys = layout_sizes(problem) if constraint.has_newton_search else problem.serves
    return in_groups(problem, keys, lambda part: _by_native_solvers(part, constraint))


def _by_native_solvers(problem: Problem, constraint: Constraint) -> Solution:
    """Run the quickest solver on all realizations, and slower ones on what it leaves unproved."""
    costs, has_newton = SolverCosts.of(problem), constraint.has_newton_search
    small = costs.affords_newton() if has_newton else costs.relaxes_quickly(problem.serves[0])
    solution = by_local_search(problem) if small and has_newton else Solution.blank(problem)
    undecided = np.flatnonzero(_is_undecided(solution))
    if undecided.size:
        hopeless = constraint.is_hopeless(problem.take(undecided)).any(axis=1)
        solution.status[undecided[hopeless]] = Status.INFEASIBLE
        if not small and (rest := undecided[~hopeless]).size:
            solution.put(rest, by_quasi_newton(problem.take(rest), constraint))
    unproved = np.isnan(solution.power_bound)  # the local search gives only bounds that it attains
    if not small:
        accepted_gap = SAME_POWER if has_newton else _ACCEPTED_LBFGS_GAP
        unproved |= solution.power() > solution.power_bound * (1 + accepted_gap)
    unsettled = np.flatnonzero(unproved & (solution.status != Status.INFEASIBLE))
    for group in groups(problem.serves[unsettled]):
        rows = unsettled[group]
        part, found = problem.take(rows), solution.take(rows)
        solution.put(rows, _settle(part, constraint, found, ran_lbfgs=not small))
    for r in np.flatnonzero(solution.status == Status.NOT_FOUND).tolist():
        if constraint.finds_infeasible(problem.take([r])):
            solution.status[r] = Status.INFEASIBLE
    return with_checked_bounds(solution)


def _settle(
    problem: Problem, constraint: Constraint, found: Solution, *, ran_lbfgs: bool
) -> Solution:
    """Improve on `found` with the relaxation, if that is within the work budget.

    Unless `found` came from L-BFGS, that is tried on what remains without a verdict. The
    realizations must have the same `serves`.
    """
    solution = Solution.blank(problem)
    solution.status[:] = Status.NOT_FOUND
    costs, serves = SolverCosts.of(problem), problem.serves[0]
    affords_recovery = costs.affords_relaxation(serves)
    if affords_recovery:
        solution = relax_and_recover(problem, constraint, "auto", found.power())
    undecided = _is_undecided(solution)
    if undecided.any() and not ran_lbfgs:
        descended = by_quasi_newton(problem.take(undecided), constraint)
        solution.put(undecided, _better_of(solution.take(undecided), descended))
    solution = _better_of(solution, found)
    # Last, where recovering beams costs too much, the relaxation alone can still give a verdict.
    undecided = solution.status == Status.NOT_FOUND
    if undecided.any() and costs.affords_relaxation_alone(serves) and not affords_recovery:
        relaxation = relax(problem.take(undecided), constraint, "auto")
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


def by_quasi_newton(problem: Problem, constraint: Constraint) -> Solution:
    """Find beams by L-BFGS, with a second start if correlated errors have led the first astray."""
    solution = _search_and_bound(problem, constraint, _first_start(problem))
    if problem.error_cov is None:
        return solution
    is_close = solution.power() <= (1 + _GAP_TO_RESTART) * solution.power_bound
    costs = SolverCosts.of(problem)
    for r in np.flatnonzero(~is_close & (solution.status != Status.INFEASIBLE)).tolist():
        if costs.affords_bound(problem.serves[r]):  # this start factors as many matrices
            one = problem.take([r])
            space = full_size(one)
            again = _search_and_bound(one, constraint, space.to_beams(guessed_beams(space.batch)))
            solution.put([r], _better_of(solution.take([r]), again))
    return solution


def _first_start(problem: Problem) -> Complexes:
    """Return MMSE beams, which take the errors for white.

    A UE without an estimate gets beams on all its links. Its signal is pure fading, which is steady
    only as the sum over many.
    """
    lacks_estimate = np.asarray(~(problem.h.any(axis=3) & problem.serves).any(axis=1))
    h = nonzero_channels(problem) * problem.serves[..., None]
    gain = link_power(h)[..., None]
    on_all_links = h / np.where(gain > 0, gain, 1)
    return np.where(lacks_estimate[:, None, :, None], on_all_links, initial_beams(problem))


def _search_and_bound(problem: Problem, constraint: Constraint, start: Complexes) -> Solution:
    """Run L-BFGS, then bound and polish its beams as far as the work budget allows."""
    costs = SolverCosts.of(problem)
    solution, last = constraint.run_lbfgs(problem, start)
    solution = verified(problem, solution, constraint.margin)
    for r in range(len(problem)):
        one, power = problem.take([r]), solution.take([r]).power()[0]
        if costs.affords_bound(problem.serves[r]) and np.isfinite(last.beams[r]).all():
            bound = _bound_from_tangents(one, constraint, last, r)
            if np.isfinite(bound):
                solution.power_bound[r] = bound
            elif np.isinf(bound) and np.isinf(power):  # infinite power means no beams
                solution.status[r] = Status.INFEASIBLE
        if solution.status[r] == Status.NOT_FOUND and last.target_factor[r] == 1 and one.capped:
            solution.put([r], _better_of(solution.take([r]), _below_caps(one, constraint, last, r)))
        is_near = power < (1 + _MAX_GAP_TO_POLISH) * solution.power_bound[r]  # false if that is NaN
        if is_near and constraint.has_newton_search:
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


def _below_caps(one: Problem, constraint: Constraint, last: LastPoint, r: int) -> Solution:
    """Search on from realization r's beams, which meet the targets but not yet the caps."""
    end = constraint.resume_lbfgs(one, last.beams[r : r + 1], last.sharpness[r])
    beams, power = rescaled(one, constraint, end.beams)  # which checks them, with the real caps
    status = np.where(np.isfinite(power), Status.OK, Status.NOT_FOUND)
    return Solution.of(status, beams, power_bound=np.full(1, np.nan))


def _bound_from_tangents(one: Problem, constraint: Constraint, last: LastPoint, r: int) -> float:
    """Bound the power of `one`, realization r: infinite if infeasible, and NaN if unproved."""
    space = in_channel_span(one, extra_dimensions=1)  # a bound must cover beams outside the span
    beams = space.to_coordinates(last.beams[r : r + 1])[0]
    bound_at = partial(lower_bound, take(space.batch, 0), constraint, sharpness=last.sharpness[r])
    bound = bound_at(beams, last.uplink[r], last.price[r])
    if np.isnan(bound):  # the tangents at zero beams prove less, but are positive semidefinite
        return bound_at(0 * beams, 0 * last.uplink[r], np.ones_like(last.price[r]))
    return bound


def by_local_search(problem: Problem) -> Solution:
    """Find R-JTBF's beams by the rank-one search alone. They are optimal wherever the bound is set.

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
