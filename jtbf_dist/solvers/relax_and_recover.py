"""Solves a robust design's semidefinite relaxation, and turns its solution into checked beams.

The relaxation allows any positive semidefinite matrix in place of a beam's w w^H, so its optimum is
a lower *bound* on the power. `solver` is "auto" for jtbf's interior-point method, or names one of
CVXPY's. The status NO_RANK_ONE means that the relaxation is feasible but gave no beams.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.verification import verified
from jtbf_dist.solvers.conic import batch as conic
from jtbf_dist.solvers.conic.relaxation import ACCEPTED_ERROR, Relaxation
from jtbf_dist.solvers.constraints.constraint import Constraint
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.recovery import has_low_target, recover_by_lbfgs, recover_by_newton
from jtbf_dist.solvers.transmitters import full_size, in_channel_span
from jtbf_dist.status import Status

_CAP_ROOM = 1e-6  # the share of a cap that is left for rescaling the relaxation's eigenvectors


def by_relaxation(problem: Problem, constraint: Constraint, solver: str) -> Solution:
    """Solve the relaxation, then look for rank-one beams near its solution."""
    return in_groups(
        problem,
        problem.serves,
        lambda part: relax_and_recover(part, constraint, solver, np.full(len(part), np.inf)),
    )


def relax_and_recover(
    problem: Problem, constraint: Constraint, solver: str, known_power: Reals
) -> Solution:
    """Do `by_relaxation` for realizations with the same `serves`.

    `known_power` is that of any beams found before, or infinity.
    """
    relaxation = relax(problem, constraint, solver)
    space = in_channel_span(problem, extra_dimensions=1) if solver == "auto" else full_size(problem)
    if constraint.has_newton_search:
        found = recover_by_newton(space, relaxation, known_power)
        retry = (
            np.isinf(found.power) & np.isfinite(relaxation.bound) & has_low_target(problem.gamma)
        )
        if retry.any():  # L-BFGS takes other paths, which often get past such a target
            only_those = relaxation._replace(bound=np.where(retry, relaxation.bound, np.nan))
            again = recover_by_lbfgs(problem, constraint, space, only_those)
            found.beams[retry], found.power[retry] = again.beams[retry], again.power[retry]
    else:
        _leave_room_below_caps(problem, constraint, solver, relaxation)
        found = recover_by_lbfgs(problem, constraint, space, relaxation)
    status, bound = relaxation.status, relaxation.bound
    status[(status == Status.OK) & np.isinf(found.power)] = Status.NO_RANK_ONE
    if solver == "auto":  # a CVXPY solver is the reference, so it keeps its own bound
        # Where rounding stopped the interior-point method early, the search may prove more.
        bound = np.where(found.bound > bound * (1 + ACCEPTED_ERROR), found.bound, bound)
    solution = Solution.of(status, found.beams, bound)
    solution.used_fallback[:] = relaxation.used_fallback
    return verified(problem, solution, constraint.margin)


def relax(problem: Problem, constraint: Constraint, solver: str) -> Relaxation:
    """Solve the relaxation of realizations that have the same `serves`."""
    if solver != "auto":
        from jtbf_dist.solvers.conic import cvxpy_model

        return cvxpy_model.relax(full_size(problem).batch, constraint, solver)
    costs, serves = SolverCosts.of(problem), problem.serves[0]
    entries, fallback = costs.relaxation_entries(serves), costs.affords_clarabel(serves)
    return conic.relax(in_channel_span(problem), constraint, entries, fallback=fallback)


def _leave_room_below_caps(
    problem: Problem, constraint: Constraint, solver: str, relaxation: Relaxation
) -> None:
    """Where a cap binds, replace the relaxation's matrices by those for slightly lower caps.

    Otherwise the solver's last digits would put its eigenvectors over a cap or below a target.
    """
    value_of_caps = np.nansum(relaxation.cap_prices * problem.caps(), axis=1)
    binding = np.flatnonzero(value_of_caps > ACCEPTED_ERROR * relaxation.bound)
    if binding.size:
        lower = replace(problem.take(binding), max_bs_power=problem.caps() * (1 - _CAP_ROOM))
        again = relax(lower, constraint, solver)
        solved = again.status == Status.OK
        relaxation.matrices[binding[solved]] = again.matrices[solved]
