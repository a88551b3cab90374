"""Local optima by L-BFGS, under Bernstein's constraint or the exact outage."""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.solvers.duality.uplink import Uplink
from jtbf_dist.solvers.quasi_newton.rounds import minimise
from jtbf_dist.solvers.quasi_newton.state import EVALUATIONS, FRACTION, SHARPNESS, Goal
from jtbf_dist.solvers.transmitters import TARGET_MARGIN
from jtbf_dist.solvers.work import Work
from jtbf_dist.status import Status

# The descent ends when a step promises less than this share of the power.
_TOLERANCE = 2e-6
_EXACT_TOLERANCE = 1e-4
_GUESS_ROUNDS = 4
_GUESS_MARGIN = 0.3  # times τ: roughly what robustness adds to a UE's power and interference


class LastPoint(NamedTuple):
    """Where the descent ended, with the multipliers that a bound starts from."""

    beams: Complexes
    uplink: Reals
    price: Reals  # 1 + μ
    sharpness: Reals


def descend_from(
    problem: Problem, start: Complexes, *, exact: bool, max_min: bool = False
) -> tuple[Solution, LastPoint]:
    """Not yet verified. NOT_FOUND where no beams were found.

    With `max_min`, the targets rise together as far as the caps allow.
    """
    count, bss, ues, _ = problem.h.shape
    gamma = problem.gamma * (1 if exact else 1 + TARGET_MARGIN)
    arrays = problem.h, problem.error_std**2, problem.serves, gamma, problem.rho, problem.caps()
    scalars, least, solution = np.zeros((count, 4)), np.empty(count), Solution.blank(problem)
    scalars[:, EVALUATIONS] = Work.of(problem).evaluations()
    last = LastPoint(
        start.copy(), np.zeros((count, ues)), np.ones((count, bss)), scalars[:, SHARPNESS]
    )
    goal, tolerance = (
        Goal(*arrays, problem.coherent, exact, max_min),
        _EXACT_TOLERANCE if exact else _TOLERANCE,
    )
    minimise(goal, tolerance, *last[:3], scalars, solution.beams, least)
    solution.status[:] = np.where(np.isfinite(least), Status.OK, Status.NOT_FOUND)
    solution.beams[np.isinf(least)] = np.nan
    if max_min:
        solution.achieved_gamma[:] = np.where(np.isfinite(least), scalars[:, FRACTION], np.nan)
    return solution, last


def guess(problem: Problem) -> Complexes:
    """MMSE beams from a few uplink rounds in which the errors count as noise."""
    beams = np.zeros_like(problem.h)
    for r, h in enumerate(problem.h):
        margin = 1 - _GUESS_MARGIN * np.log(problem.rho[r])
        network = Uplink(h, problem.serves[r], problem.gamma[r], coherent=problem.coherent)
        uplink = margin * network.alone(np.ones(len(h)))
        if np.isfinite(uplink).all():
            for _ in range(_GUESS_ROUNDS):
                at = network.needs(uplink, 1 + problem.error_std[r] ** 2 @ uplink, None)
                uplink = margin * at.need
            beams[r] = network.placed(at, margin)
    return beams
