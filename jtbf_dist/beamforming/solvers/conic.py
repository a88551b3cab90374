"""The relaxation by the native interior-point method, with Clarabel for what it leaves open."""

import numpy as np

from jtbf_dist.beamforming.kernels.conic.interior_point import solve_programs
from jtbf_dist.beamforming.solvers.cone_program import ConeForm
from jtbf_dist.beamforming.solvers.relaxation import Relaxation
from jtbf_dist.beamforming.transmitters import Transmitters, take
from jtbf_dist.status import Status

# Entries of the constraint matrices: the most built at once, and the most for one realization.
_BATCH_ENTRIES = 1 << 20
_MOST_ENTRIES = 1 << 26


def relax(space: Transmitters) -> Relaxation:
    count, _, ues, order = space.batch.h.shape
    entries = int(space.batch.serves[0].sum()) * order**2 * max(7 * ues, order**2 // 16)
    if entries > _MOST_ENTRIES:
        raise MemoryError("the relaxation is too large")
    size = max(1, _BATCH_ENTRIES // entries)
    stacked = space.members.shape[2]
    forms = (
        ConeForm(take(space.batch, slice(start, start + size)), stacked, share_peaks=True)
        for start in range(0, count, size)
    )
    return Relaxation(*map(np.concatenate, zip(*map(_solve, forms), strict=True)))


def _solve(form: ConeForm) -> Relaxation:
    programs = form.programs
    x, bound = np.zeros(programs.c.shape), np.empty(len(programs.c))
    status, heads = (
        np.empty(len(x), np.int64),
        np.zeros((len(x), len(programs.pattern.second_order) - 1)),
    )
    solve_programs(programs.pattern, programs.a, programs.b, programs.c, x, heads, status, bound)
    used_fallback = status == Status.FAILED
    for r in np.flatnonzero(used_fallback).tolist():
        from jtbf_dist.beamforming.solvers.clarabel_cones import solve_program

        status[r], bound[r], x[r], heads[r] = solve_program(programs, r)
    return Relaxation(
        status, bound * form.cost_unit, form.matrices(x), form.cap_prices(heads), used_fallback
    )
