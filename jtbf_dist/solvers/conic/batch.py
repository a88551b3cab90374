"""Solves the semidefinite relaxation for a batch, and retries what rounding leaves unsolved.

jtbf's interior-point method runs first. A program that it cannot finish is tried again with shorter
steps, in other units, with easier constraints, and at last by Clarabel.

A *program* is one realization's relaxation as a cone program, and x is its vector of variables. Its
optimum is the *bound*, below which no beams' power can be. `serves` says which transmitter (a BS,
or several that send coherently) may serve which UE.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.conic.lane_loop import Best, solve_in_lanes, solve_singly
from jtbf_dist.solvers.conic.relaxation import ACCEPTED_ERROR, Relaxation
from jtbf_dist.solvers.conic.sparse_layout import Programs
from jtbf_dist.solvers.conic.units import units_at
from jtbf_dist.solvers.constraints.constraint import Constraint
from jtbf_dist.solvers.costs import BATCH_ENTRIES, LANE_ENTRIES
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.transmitters import Transmitters, take
from jtbf_dist.status import Status

_RESCALINGS = 2
_EASIER_SHARES = (0.99, 0.9)  # of the robustness
# Up to this relative error, an unfinished run still gives a bound: its value less its error.
_ROUGH_ERROR = 1e-2


def relax(
    space: Transmitters, constraint: Constraint, entries: int, *, fallback: bool
) -> Relaxation:
    """Solve the relaxation of realizations that have the same `serves`.

    `entries` is the size of one program, from `SolverCosts.relaxation_entries`, and sets
    how many are built at once. Clarabel is used only if `fallback`.
    """
    size, width = max(1, BATCH_ENTRIES // entries), space.members.shape[2]
    solved = (
        _solve(take(space.batch, slice(start, start + size)), width, constraint, fallback)
        for start in range(0, len(space.batch.h), size)
    )
    return Relaxation(*map(np.concatenate, zip(*solved, strict=True)))


def _solve(
    batch: Instance, bss_per_transmitter: int, constraint: Constraint, fallback: bool
) -> Relaxation:
    """Solve the programs together, then retry each one that failed and keep its highest bound."""
    form = ConeForm(batch, bss_per_transmitter, constraint.add_cones)
    result, x = _interior_point(form)
    for r in np.flatnonzero(result.status == Status.FAILED).tolist():
        one = take(batch, slice(r, r + 1))
        rough = form.matrices_in_span(x)[r : r + 1]
        for attempt in _further_attempts(one, bss_per_transmitter, constraint, rough, fallback):
            result.used_fallback[r] = attempt.used_fallback[0]
            # No bound yet is NaN, which counts as 0.
            has_higher_bound = attempt.bound[0] > np.nan_to_num(result.bound[r])
            if attempt.status[0] != Status.FAILED or has_higher_bound:
                for result_field, attempt_field in zip(result, attempt, strict=True):
                    result_field[r] = attempt_field[0]
            if result.status[r] != Status.FAILED:
                break
    # A rough solution still shows that the relaxation is feasible, and where to look for beams.
    result.status[np.isfinite(result.bound)] = Status.OK
    return result


def _further_attempts(
    one: Instance,
    bss_per_transmitter: int,
    constraint: Constraint,
    rough: Complexes,
    fallback: bool,
) -> Iterator[Relaxation]:
    """Yield other attempts at one realization, whose best matrices so far are `rough`."""
    if rough.any():
        for _ in range(_RESCALINGS):
            # Each unknown is now measured in units of its size in the last rough solution.
            form = ConeForm(one, bss_per_transmitter, constraint.add_cones, units_at(one, rough))
            result, x = _interior_point(form)
            rough = form.matrices_in_span(x)
            yield result
    # Rounding can hide the proof that a program is infeasible. Asking for less robustness gives
    # another try: if even that is infeasible, so is the program itself.
    for share in _EASIER_SHARES:
        easier = constraint.eased(one, share)
        result, _ = _interior_point(ConeForm(easier, bss_per_transmitter, constraint.add_cones))
        if result.status[0] == Status.INFEASIBLE:
            yield result
    if fallback:
        from jtbf_dist.solvers.conic.clarabel_cones import solve_program

        form = ConeForm(one, bss_per_transmitter, constraint.add_cones)
        solution = solve_program(form.programs, r=0)
        status, bound, x, heads = (np.array([part]) for part in solution)  # as a batch of one
        yield _to_relaxation(form, status, bound, x, heads, used_fallback=True)


def _interior_point(form: ConeForm) -> tuple[Relaxation, Reals]:
    """Run jtbf's own method. Also return each program's best x, even where it FAILED."""
    programs = form.programs
    # A program's memory: its matrix A, its normal equations and the scaling of one block.
    entries = programs.a.shape[1] + programs.pattern.offset[-1] + programs.pattern.largest_order**4
    kernel = solve_singly
    if entries <= LANE_ENTRIES:
        # A lane adds its terms in order, so the zeros that a batch lets it skip change no result.
        kernel, programs = solve_in_lanes, programs.without_zeros()
    best = run(kernel, programs, careful=False)
    again = ~best.infeasible & (best.error >= ACCEPTED_ERROR)
    if again.any():
        retried = run(kernel, programs.take(again), careful=True)
        for best_field, retried_field in zip(best, retried, strict=True):
            best_field[again] = retried_field
    solved = best.error < ACCEPTED_ERROR
    status = np.select([best.infeasible, solved], [Status.INFEASIBLE, Status.OK], Status.FAILED)
    bound = best.value * np.where(solved, 1.0, 1 - best.error)
    bound[best.infeasible | (best.error >= _ROUGH_ERROR)] = np.nan
    result = _to_relaxation(form, status, bound, best.x, best.head_multipliers, used_fallback=False)
    return result, best.x


def run(kernel: Callable[..., None], programs: Programs, *, careful: bool) -> Best:
    """Return each program's best iterate, by `solve_singly` or its SIMD form `solve_in_lanes`.

    If `careful`, the steps are shorter and more accurate. The kernel fills in `best`.
    """
    pattern, c = programs.pattern, programs.c
    best = Best(
        x=np.zeros(c.shape),
        head_multipliers=np.zeros((len(c), len(pattern.second_order) - 1)),
        value=np.full(len(c), np.nan),
        error=np.full(len(c), np.inf),
        infeasible=np.zeros(len(c), np.bool_),
    )
    kernel(pattern, programs.a, programs.b, c, careful, best)
    return best


def _to_relaxation(
    form: ConeForm, status: Ints, bound: Reals, x: Reals, heads: Reals, *, used_fallback: bool
) -> Relaxation:
    """Convert the programs' solutions from their own units into powers, matrices and prices.

    `heads` is (program, second-order cone): the multiplier of each such cone's first row.
    """
    flags = np.full(len(x), used_fallback)
    return Relaxation(
        status, bound * form.cost_unit, form.matrices(x), form.cap_prices(heads), flags
    )
