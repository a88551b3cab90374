"""The interior-point method's main loop, over cone programs that share one sparsity pattern.

Each program minimises cᵀx with A x − b in the pattern's cones. Small programs are solved four at a
time, one in each SIMD *lane* (see `numerics/lanes.py`), and a lane takes the next program when its
own has ended. Large programs are solved one by one, by the same source compiled for floats.
"""

from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.solvers.conic.cones import set_to_centre
from jtbf_dist.solvers.conic.interior_point import Vector, advance, examine, new_newton, new_vector
from jtbf_dist.solvers.conic.pattern import Pattern
from jtbf_dist.solvers.numerics.jit import allocating_kernel, entry, kernel, short_loops_entry
from jtbf_dist.solvers.numerics.lanes import LANES, lane, lanes_dtype, with_lane

_TARGET_ERROR = 3e-8  # relative to the optimum
_MAX_STEPS = 100
_SHORTEST_STEP = 1e-6
_FREE = -1  # in place of a program's number, for a lane that has none


class Best(NamedTuple):
    """Each program's most accurate iterate. It is kept because rounding spoils the last ones."""

    x: Reals  # (program, variable)
    head_multipliers: Reals  # (program, second-order cone): z in the cone's first row
    value: Reals  # (program,): the dual's objective
    error: Reals  # (program,): a bound on the value's relative error; infinite at first
    infeasible: Bools  # (program,)


class _Data(NamedTuple):
    """The values of A, b and c: with one row per program, or with one program in each lane."""

    a: Reals
    b: Reals
    c: Reals


@short_loops_entry
def solve_in_lanes(
    pattern: Pattern, a: Reals, b: Reals, c: Reals, careful: bool, best: Best
) -> None:
    """Solve the program in each row of a, b and c into `best`, four at a time.

    If `careful`, the steps are shorter and more accurate.
    """
    _solve_all(pattern, _Data(a, b, c), careful, best, lanes_dtype(), LANES)


@entry
def solve_singly(pattern: Pattern, a: Reals, b: Reals, c: Reals, careful: bool, best: Best) -> None:
    """Do the same for large programs, whose own loops are long enough for vector instructions."""
    _solve_all(pattern, _Data(a, b, c), careful, best, a.dtype, 1)


@allocating_kernel
def _solve_all(
    pattern: Pattern, programs: _Data, careful: bool, best: Best, real: Any, lanes: int
) -> None:
    """Solve all the programs in `lanes` lanes, with numbers of the dtype `real`."""
    count, entries = programs.a.shape
    variables, rows = programs.c.shape[1], programs.b.shape[1]
    a, b, c = np.empty(entries, real), np.empty(rows, real), np.empty(variables, real)
    at, step = new_vector(variables, rows, real), new_vector(variables, rows, real)
    newton, centre = new_newton(pattern, variables, rows, real), np.empty(rows)
    set_to_centre(pattern, centre)
    # For each lane: the number of its program, and how many steps that has taken.
    program_in, steps = np.empty(lanes, np.int64), np.empty(lanes, np.int64)
    for k in range(lanes):
        program_in[k] = _FREE
    started = ended = 0
    while ended < count:
        # 1. Free lanes start the next programs. With none left they repeat the last, ignored.
        for k in range(lanes):
            if program_in[k] == _FREE:
                _start(programs, min(started, count - 1), centre, k, _Data(a, b, c), at)
                if started < count:
                    program_in[k], steps[k] = started, 0
                    started += 1

        # 2. The tests for optimality and infeasibility.
        # `inside` is false once rounding has left the cones, and `ray` proves infeasibility.
        value, error, inside, ray = examine(pattern, a, b, c, at, newton)
        for k in range(lanes):
            r = program_in[k]
            if r == _FREE:
                continue
            _keep_if_best(pattern, at, k, lane(value, k), lane(error, k), r, best)
            over = best.error[r] < _TARGET_ERROR or not lane(inside, k)
            best.infeasible[r] = lane(ray, k) and not over
            if over or best.infeasible[r]:
                program_in[k] = _FREE
                ended += 1

        # 3. The step.
        if ended < started:
            length = advance(pattern, a, b, c, careful, at, newton, step)
            ended += _free_stuck_lanes(length, steps, program_in)


@kernel
def _start(programs: _Data, r: int, centre: Reals, k: int, loaded: _Data, at: Vector) -> None:
    """Load program r into lane k, with its iterate at the centre of the cones."""
    _load(programs.a[r], k, loaded.a)
    _load(programs.b[r], k, loaded.b)
    _load(programs.c[r], k, loaded.c)
    for part in (at.x, at.s, at.z):  # x takes the first entries, as A starts with the identity
        _load(centre, k, part)
    at.tau[0] = with_lane(at.tau[0], k, 1.0)
    at.kappa[0] = with_lane(at.kappa[0], k, 1.0)


@kernel
def _load(source: Reals, k: int, target: Reals) -> None:
    for i in range(len(target)):
        target[i] = with_lane(target[i], k, source[i])


@kernel
def _keep_if_best(
    pattern: Pattern, at: Vector, k: int, value: float, error: float, r: int, best: Best
) -> None:
    """Store lane k's iterate as program r's best, if its relative error is the least so far."""
    if not 0.0 <= error < best.error[r] * value:
        return
    best.value[r], best.error[r] = value, error / value
    # The method's iterates are homogeneous: the program's own solution is x/τ and z/τ.
    per_tau = 1.0 / lane(at.tau[0], k)
    for i in range(best.x.shape[1]):
        best.x[r, i] = per_tau * lane(at.x[i], k)
    for i in range(best.head_multipliers.shape[1]):
        best.head_multipliers[r, i] = per_tau * lane(at.z[pattern.second_order[i]], k)


@kernel
def _free_stuck_lanes(length: float, steps: Ints, program_in: Ints) -> int:
    """Count a step, and end the programs that are out of steps or hardly moved. Return how many."""
    freed = 0
    for k in range(len(steps)):
        steps[k] += 1
        stuck = steps[k] == _MAX_STEPS or not lane(length, k) > _SHORTEST_STEP
        if stuck and program_in[k] != _FREE:
            program_in[k] = _FREE
            freed += 1
    return freed
