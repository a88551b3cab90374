"""The relaxation by the native interior-point method, with Clarabel for what it leaves open."""

from collections.abc import Callable, Iterator

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.conic.lane_loop import Best, solve_in_lanes, solve_singly
from jtbf_dist.solvers.conic.relaxation import ACCEPTED, Relaxation
from jtbf_dist.solvers.conic.scaling import units_at
from jtbf_dist.solvers.conic.sparse_layout import Programs
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.transmitters import Transmitters, take
from jtbf_dist.solvers.work import BATCH_ENTRIES, LANE_ENTRIES
from jtbf_dist.status import Status

_RESCALINGS = 2
_EASIER_TAU = (0.99, 0.9)
_ROUGH = 1e-2  # up to this error a failed run still gives a bound: its value, less its error


def relax(space: Transmitters, entries: int, *, fallback: bool) -> Relaxation:
    """`entries` is from `Work.relaxation_entries`."""
    size = max(1, BATCH_ENTRIES // entries)
    solved = (
        _solve(take(space.batch, slice(start, start + size)), space.members.shape[2], fallback)
        for start in range(0, len(space.batch.h), size)
    )
    return Relaxation(*map(np.concatenate, zip(*solved, strict=True)))


def _solve(batch: Instance, stacked: int, fallback: bool) -> Relaxation:
    form = ConeForm(batch, stacked, share_peaks=True)
    result, x = _native(form)
    for r in np.flatnonzero(result.status == Status.FAILED).tolist():
        one = take(batch, slice(r, r + 1))
        for attempt in _further_attempts(one, stacked, form.spanned(x)[r : r + 1], fallback):
            result.used_fallback[r] = attempt.used_fallback[0]
            higher = attempt.bound[0] > np.nan_to_num(result.bound[r])
            if attempt.status[0] != Status.FAILED or higher:
                for whole, part in zip(result, attempt, strict=True):
                    whole[r] = part[0]
            if result.status[r] != Status.FAILED:
                break
    # A rough solution still shows that the relaxation is feasible, and where to look for beams.
    result.status[np.isfinite(result.bound)] = Status.OK
    return result


def _further_attempts(
    one: Instance, stacked: int, rough: Complexes, fallback: bool
) -> Iterator[Relaxation]:
    for _ in range(_RESCALINGS if rough.any() else 0):
        form = ConeForm(one, stacked, share_peaks=True, units=units_at(one, rough))
        result, x = _native(form)
        rough = form.spanned(x)
        yield result
    # A ray on the cones' edge is found only by luck. One for easier constraints proves as much.
    for share in _EASIER_TAU:
        result, _ = _native(ConeForm(one._replace(tau=share * one.tau), stacked, share_peaks=True))
        if result.status[0] == Status.INFEASIBLE:
            yield result
    if fallback:
        from jtbf_dist.solvers.conic.clarabel_cones import solve_program

        form = ConeForm(one, stacked, share_peaks=True)
        status, bound, x, heads = (np.array([part]) for part in solve_program(form.programs, 0))
        yield _read(form, status, bound, x, heads, used_fallback=True)


def _native(form: ConeForm) -> tuple[Relaxation, Reals]:
    """A FAILED program leaves its best iterate."""
    programs = form.programs
    # Of A, the normal equations and the scaling of one block.
    entries = programs.a.shape[1] + programs.pattern.offset[-1] + programs.pattern.largest_order**4
    kernel = solve_in_lanes if entries <= LANE_ENTRIES else solve_singly
    best = run(kernel, programs, careful=False)
    if (again := ~best.infeasible & (best.error >= ACCEPTED)).any():
        for whole, part in zip(best, run(kernel, programs.take(again), careful=True), strict=True):
            whole[again] = part
    solved = best.error < ACCEPTED
    status = np.select([best.infeasible, solved], [Status.INFEASIBLE, Status.OK], Status.FAILED)
    bound = best.value * np.where(solved, 1.0, 1 - best.error)
    bound[best.infeasible | (best.error >= _ROUGH)] = np.nan
    return _read(form, status, bound, best.x, best.heads, used_fallback=False), best.x


def run(kernel: Callable[..., None], programs: Programs, *, careful: bool) -> Best:
    pattern, c = programs.pattern, programs.c
    best = Best(
        x=np.zeros(c.shape),
        heads=np.zeros((len(c), len(pattern.second_order) - 1)),
        value=np.full(len(c), np.nan),
        error=np.full(len(c), np.inf),
        infeasible=np.zeros(len(c), np.bool_),
    )
    kernel(pattern, programs.a, programs.b, c, careful, best)
    return best


def _read(
    form: ConeForm, status: Ints, bound: Reals, x: Reals, heads: Reals, *, used_fallback: bool
) -> Relaxation:
    flags = np.full(len(x), used_fallback)
    return Relaxation(
        status, bound * form.cost_unit, form.matrices(x), form.cap_prices(heads), flags
    )
