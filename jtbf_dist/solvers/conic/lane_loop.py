"""Runs the interior-point method on programs of one pattern: one in each lane, until it ends."""

from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Reals
from jtbf_dist.solvers.conic.cones import set_to_centre
from jtbf_dist.solvers.conic.interior_point import (
    advance,
    examine,
    new_newton,
    new_vector,
)
from jtbf_dist.solvers.conic.pattern import Pattern
from jtbf_dist.solvers.numerics.jit import entry, inner, leaf, short_entry
from jtbf_dist.solvers.numerics.lanes import LANES, lane, lanes_dtype, with_lane

_AIM = 3e-8  # for the optimum's relative error
_MAX_STEPS = 100
_SHORTEST_STEP = 1e-6
_IDLE = -1


class Best(NamedTuple):
    """Each program's best iterate. It is kept, since rounding spoils the last ones."""

    x: Reals
    heads: Reals  # the multiplier of each second-order cone's first row
    value: Reals  # of the dual
    error: Reals  # a bound on the value's relative error; infinite at first
    infeasible: Bools


@short_entry
def solve_in_lanes(
    pattern: Pattern, a: Reals, b: Reals, c: Reals, careful: bool, best: Best
) -> None:
    """One program per row of a, b and c."""
    _solve_all(pattern, (a, b, c), careful, best, lanes_dtype(), LANES)


@entry
def solve_singly(pattern: Pattern, a: Reals, b: Reals, c: Reals, careful: bool, best: Best) -> None:
    """The same for large programs, whose own loops are long enough for vector instructions."""
    _solve_all(pattern, (a, b, c), careful, best, a.dtype, 1)


@inner
def _solve_all(
    pattern: Pattern,
    programs: tuple[Reals, Reals, Reals],
    careful: bool,
    best: Best,
    real: Any,
    lanes: int,
) -> None:
    all_a, all_b, all_c = programs
    count, variables, rows = len(all_a), all_c.shape[1], all_b.shape[1]
    a, b, c = np.empty(all_a.shape[1], real), np.empty(rows, real), np.empty(variables, real)
    at, step = new_vector(variables, rows, real), new_vector(variables, rows, real)
    newton, centre = new_newton(pattern, variables, rows, real), np.empty(rows)
    set_to_centre(pattern, centre)
    program, steps = np.empty(lanes, np.int64), np.empty(lanes, np.int64)
    for k in range(lanes):
        program[k] = _IDLE
    started = ended = 0
    while ended < count:
        # 1. Idle lanes start the next programs. With none left, they go through the motions.
        for k in range(lanes):
            if program[k] == _IDLE:
                r = min(started, count - 1)
                for source, target in ((all_a[r], a), (all_b[r], b), (all_c[r], c)):
                    _load(source, k, target)
                for target in (at.x, at.s, at.z):
                    _load(centre, k, target)
                for i in range(2):
                    at.scalars[i] = with_lane(at.scalars[i], k, 1.0)
                if started < count:
                    program[k], steps[k], started = r, 0, started + 1

        # 2. The tests for optimality and infeasibility.
        value, error, inside, ray = examine(pattern, a, b, c, at, newton)
        for k in range(lanes):
            r = program[k]
            if r == _IDLE:
                continue
            if 0.0 <= lane(error, k) < best.error[r] * lane(value, k):
                best.value[r], best.error[r] = lane(value, k), lane(error, k) / lane(value, k)
                per_tau = 1.0 / lane(at.scalars[0], k)
                for i in range(variables):
                    best.x[r, i] = per_tau * lane(at.x[i], k)
                for i in range(best.heads.shape[1]):
                    best.heads[r, i] = per_tau * lane(at.z[pattern.second_order[i]], k)
            over = best.error[r] < _AIM or not lane(inside, k)
            best.infeasible[r] = lane(ray, k) and not over
            if over or best.infeasible[r]:
                program[k], ended = _IDLE, ended + 1

        # 3. The step.
        if ended < started:
            length = advance(pattern, a, b, c, careful, at, newton, step)
            for k in range(lanes):
                steps[k] += 1
                stuck = steps[k] == _MAX_STEPS or not lane(length, k) > _SHORTEST_STEP
                if stuck and program[k] != _IDLE:
                    program[k], ended = _IDLE, ended + 1


@leaf
def _load(source: Reals, k: int, target: Reals) -> None:
    for i in range(len(target)):
        target[i] = with_lane(target[i], k, source[i])
