"""Least power under R-JTBF's constraint: the order in which the solvers are tried."""

import numpy as np

from jtbf_dist.arrays import Bools, Reals
from jtbf_dist.beamforming.clusters import layout_sizes, transmitter_of_bs
from jtbf_dist.beamforming.problem import Problem, Solution, groups, in_groups
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.beamforming.verification import consistent, verified
from jtbf_dist.solvers.conic import batch as conic
from jtbf_dist.solvers.quasi_newton import batch as quasi_newton
from jtbf_dist.solvers.rank_one.batch import MAX_STEPS, Found, search_from, search_from_guess
from jtbf_dist.solvers.rank_one.recovery import SAME_POWER, recover
from jtbf_dist.solvers.rank_one.tangent_bound import lower_bound
from jtbf_dist.solvers.transmitters import Transmitters, full_size, reduced, take
from jtbf_dist.solvers.work import Work
from jtbf_dist.status import Status

# Newton's method takes over from L-BFGS if the gap suggests rank one, and it can afford its steps.
_POLISHED_GAP = 0.05
_LEAST_POLISHING_STEPS = 6


def least_power(problem: Problem, solver: str) -> Solution:
    if solver != "auto":
        return consistent(by_relaxation(problem, solver))
    return in_groups(problem, layout_sizes(problem), _native)


def _native(problem: Problem) -> Solution:
    small = Work.of(problem).suits_newton()
    solution = by_local_search(problem) if small else by_quasi_newton(problem)
    if (undecided := np.flatnonzero(_is_undecided(solution))).size:
        solution.status[undecided[_fades_too_much(problem.take(undecided))]] = Status.INFEASIBLE
    unproved = np.isnan(solution.power_bound)  # the local search gives only bounds that it attains
    if not small:
        unproved |= solution.power() > solution.power_bound * (1 + SAME_POWER)
    open_ = np.flatnonzero(unproved & (solution.status != Status.INFEASIBLE))
    for group in groups(problem.serves[open_]):
        rows = open_[group]
        solution.put(rows, _go_further(problem.take(rows), solution.take(rows), searched=small))
    return consistent(solution)


def _fades_too_much(problem: Problem) -> Bools:
    """Whether some UE's mean is below √(2τ) deviations for every A, even an indefinite one.

    The dual ray then has G = 0, on the cones' edge, where interior-point methods lose digits.
    On n antennas with x = Σ ‖h‖²/ε², (mean / deviation)² is at most (x + 1)² / (2x + 1) + n − 1,
    and these add over a UE's transmitters. The others only lower the mean.
    """
    gain, variance = link_power(problem.h), problem.error_std**2
    x, n = np.where(gain > 0, gain / variance, 0.0), problem.h.shape[3] * (variance > 0)
    counted = problem.serves
    if problem.coherent:
        of_bs = transmitter_of_bs(problem.serves, coherent=True)
        own = (
            of_bs[..., None] == np.take_along_axis(of_bs, problem.serves.argmax(axis=1), 1)[:, None]
        )
        x, n = (np.where(own, values, 0).sum(axis=1, keepdims=True) for values in (x, n))
        counted = np.ones(x.shape, np.bool_)
    squared_ratio = np.where(counted, x**2 / (2 * x + 1) + n, 0.0).sum(axis=1)
    return np.asarray((squared_ratio <= -2 * np.log(problem.rho)).any(axis=1))


def _go_further(problem: Problem, found: Solution, *, searched: bool) -> Solution:
    """The relaxation, if it is within the budget. L-BFGS stands in, unless it has had its turn."""
    solution = Solution.blank(problem)
    solution.status[:] = Status.NOT_FOUND
    work, serves = Work.of(problem), problem.serves[0]
    if work.suits_relaxation(serves):
        solution = _relax_and_recover(problem, "auto", found.power())
    open_ = _is_undecided(solution)
    if searched and open_.any():
        solution.put(open_, _better_of(solution.take(open_), by_quasi_newton(problem.take(open_))))
    solution = _better_of(solution, found)
    open_ = solution.status == Status.NOT_FOUND
    if open_.any() and work.suits_verdict(serves) and not work.suits_relaxation(serves):
        space, entries = reduced(problem.take(open_)), work.relaxation_entries(serves)
        status, bound, *_ = conic.relax(space, entries, fallback=False)
        verdicts = {Status.OK: Status.NO_RANK_ONE, Status.FAILED: Status.NOT_FOUND}
        solution.status[open_] = [verdicts.get(code, code) for code in status.tolist()]
        solution.power_bound[open_] = np.fmax(solution.power_bound[open_], bound)
    return solution


def _is_undecided(solution: Solution) -> Bools:
    return np.isin(solution.status, (Status.FAILED, Status.NOT_FOUND))


def _better_of(first: Solution, second: Solution) -> Solution:
    """`first`, with the other's beams, bound or proof wherever those are better."""
    better = second.power() < first.power() * (1 - SAME_POWER)
    first.beams[better], first.status[better] = second.beams[better], Status.OK
    proved = (second.status == Status.INFEASIBLE) & _is_undecided(first)
    first.status[proved] = Status.INFEASIBLE
    # Without a cause, nothing broke: rounding ended the solvers at the edge of feasibility.
    merely_open = (first.status == Status.FAILED) & ~first.cause.astype(np.bool_)
    first.status[merely_open & (second.status == Status.NOT_FOUND)] = Status.NOT_FOUND
    np.fmax(first.power_bound, second.power_bound, out=first.power_bound)
    return first


def by_quasi_newton(problem: Problem) -> Solution:
    """Verified beams, and the bound from their tangents, as far as the budget allows."""
    work = Work.of(problem)
    solution, last = quasi_newton.descend_from(problem, quasi_newton.guess(problem), exact=False)
    solution = verified(problem, solution)
    for r in range(len(problem)):
        one, beams, power = problem.take([r]), last.beams[r : r + 1], solution.take([r]).power()[0]
        if work.suits_bound(problem.serves[r]) and np.isfinite(beams).all():
            space = reduced(one, extra_dimensions=1)
            point = space.to_coordinates(beams)[0], last.uplink[r], last.price[r], last.sharpness[r]
            bound = lower_bound(take(space.batch, 0), *point)
            if np.isfinite(bound):
                solution.power_bound[r] = bound
            elif np.isinf(bound) and np.isinf(power):
                solution.status[r] = Status.INFEASIBLE
        if power < (1 + _POLISHED_GAP) * solution.power_bound[r]:
            space = reduced(one)
            start = space.to_coordinates(solution.beams[r : r + 1])
            steps = min(work.polishing_steps(int(start.any(axis=3).sum())), MAX_STEPS)
            if steps >= _LEAST_POLISHING_STEPS:
                found = search_from(space.batch, start, last.price[r : r + 1] - 1, steps)
                solution.put([r], _better_of(_checked(one, space, found), solution.take([r])))
    return solution


def by_local_search(problem: Problem) -> Solution:
    """Quick, and optimal wherever the bound is set. FAILED where it finds and proves nothing."""
    space = reduced(problem)
    return _checked(problem, space, search_from_guess(space.batch))


def _checked(problem: Problem, space: Transmitters, found: Found) -> Solution:
    beams, power, bound = found
    status = np.full(len(problem), Status.FAILED, np.int64)
    status[np.isfinite(power)], status[np.isinf(bound)] = Status.OK, Status.INFEASIBLE
    bound[status != Status.OK] = np.nan
    no_fallback = np.zeros(len(problem), np.bool_)
    return verified(problem, Solution(status, space.to_beams(beams), bound, no_fallback))


def by_relaxation(problem: Problem, solver: str) -> Solution:
    """Solve the relaxation, then look for rank-one beams near its solution."""
    return in_groups(
        problem,
        problem.serves,
        lambda part: _relax_and_recover(part, solver, np.full(len(part), np.inf)),
    )


def _relax_and_recover(problem: Problem, solver: str, known: Reals) -> Solution:
    if solver == "auto":
        work, serves = Work.of(problem), problem.serves[0]
        entries, fallback = work.relaxation_entries(serves), work.suits_clarabel(serves)
        relaxation = conic.relax(reduced(problem), entries, fallback=fallback)
        space = reduced(problem, extra_dimensions=1)
    else:
        from jtbf_dist.solvers.conic import cvxpy_model

        space = full_size(problem)
        relaxation = cvxpy_model.relax(space.batch, solver)
    status, bound, _, _, used_fallback = relaxation
    beams, power = recover(space.batch, relaxation, known)
    status[(status == Status.OK) & np.isinf(power)] = Status.NO_RANK_ONE
    return verified(problem, Solution(status, space.to_beams(beams), bound, used_fallback))
