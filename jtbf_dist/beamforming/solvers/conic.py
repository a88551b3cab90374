"""The relaxation by the native interior-point method, with Clarabel for what it leaves open."""

from collections.abc import Iterator

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.kernels.conic.interior_point import solve_programs
from jtbf_dist.beamforming.kernels.instance import Instance
from jtbf_dist.beamforming.solvers.cone_program import ConeForm
from jtbf_dist.beamforming.solvers.relaxation import Relaxation
from jtbf_dist.beamforming.solvers.scaling import units_at
from jtbf_dist.beamforming.transmitters import Transmitters, take
from jtbf_dist.beamforming.work import BATCH_ENTRIES
from jtbf_dist.status import Status

_RESCALINGS = 2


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
    if fallback:
        from jtbf_dist.beamforming.solvers.clarabel_cones import solve_program

        form = ConeForm(one, stacked, share_peaks=True)
        status, bound, x, heads = (np.array([part]) for part in solve_program(form.programs, 0))
        yield _read(form, status, bound, x, heads, used_fallback=True)


def _native(form: ConeForm) -> tuple[Relaxation, Reals]:
    programs = form.programs
    x, bound = np.zeros(programs.c.shape), np.empty(len(programs.c))
    status = np.empty(len(x), np.int64)
    heads = np.zeros((len(x), len(programs.pattern.second_order) - 1))
    solve_programs(programs.pattern, programs.a, programs.b, programs.c, x, heads, status, bound)
    return _read(form, status, bound, x, heads, used_fallback=False), x


def _read(
    form: ConeForm, status: Ints, bound: Reals, x: Reals, heads: Reals, *, used_fallback: bool
) -> Relaxation:
    flags = np.full(len(x), used_fallback)
    return Relaxation(
        status, bound * form.cost_unit, form.matrices(x), form.cap_prices(heads), flags
    )
