"""Runs the L-BFGS search on a batch: for large networks, and wherever the exact outage counts.

    minimise Σ ‖w‖²   over the beams w,   with   f_u(w) ≥ 1 for each UE,   power_b ≤ cap_b

f_u − 1 is the ρ-quantile of UE u's margin, signal / γ − interference − 1, or else Bernstein's lower
bound on that quantile. So f_u ≥ 1 says that the SINR misses its target γ with probability ≤ ρ. A
third kind of f_u − 1 is the least margin over a ball of errors. The problem is not convex, so the
result is a local optimum. In the max-min form, all targets are instead multiplied by the largest
factor θ that the caps allow.

`state` holds the data, `quantiles` and `cost` evaluate a point, `steps` is L-BFGS itself,
`rounds` and `max_min` are the outer loops, and `restarts` repeats the search from random beams.
`shortfall` is the search for the worst case.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.outage import kernel_errors
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.duality.uplink import Uplink
from jtbf_dist.solvers.quasi_newton.quantiles import BERNSTEIN, EXACT
from jtbf_dist.solvers.quasi_newton.restarts import nonzero_channels
from jtbf_dist.solvers.quasi_newton.rounds import minimise
from jtbf_dist.solvers.quasi_newton.state import (
    ProblemArrays,
    Shortfalls,
    new_progress,
    new_shortfalls,
)
from jtbf_dist.solvers.transmitters import TARGET_MARGIN
from jtbf_dist.status import Status

# The search ends when a step is predicted to save less than this share of the power.
BOUND_TOLERANCE = 2e-6
_EXACT_TOLERANCE = 1e-4
_THOROUGH_TOLERANCE = 1e-5  # crosses most of the plateaus that lie between local optima
# A thorough max-min search begins with this norm of the BSs' loads. The usual 2-norm is so close to
# the total power that it draws all starts to one optimum, which need not suit the single caps.
_THOROUGH_CAP_EXPONENT = 8.0
LOWER_CAP_SHARE = 0.88  # that a second search aims at, if the first ended above a cap
_GUESS_ROUNDS = 4
_GUESS_MARGIN = 0.3  # times −ln ρ: roughly what robustness adds to a UE's power and interference

# "powers only" keeps the start's directions, and "thorough" is for many local optima.
Effort = Literal["powers only", "usual", "thorough"]


class LastPoint(NamedTuple):
    """Where each search ended, with the multipliers that a lower bound starts from."""

    beams: Complexes  # (realization, BS, UE, antenna)
    uplink: Reals  # (realization, UE): the multiplier λ of each UE's constraint
    price: Reals  # (realization, BS): 1 + the multiplier of each cap
    sharpness: Reals  # (realization,): of the constraint's smoothing; see `quantiles.py`
    target_factor: Reals  # (realization,): θ, which is below 1 if the targets were never met


def search_from_beams(
    problem: Problem,
    start: Complexes,
    *,
    exact: bool,
    max_min: bool = False,
    effort: Effort = "usual",
) -> tuple[Solution, LastPoint]:
    """Search from the beams `start`, and return the best beams met and the last point.

    The constraint is the exact outage if `exact`. Otherwise it is Bernstein's. The status is
    NOT_FOUND where no beams were found, and the caller must verify the others.

    With `max_min`, the solution's `achieved_gamma` is the factor θ on the targets. If those are 1,
    it is the common SINR itself.
    """
    exact_tolerance = _THOROUGH_TOLERANCE if effort == "thorough" else _EXACT_TOLERANCE
    evaluations = 1 if effort == "powers only" else SolverCosts.of(problem).evaluations()
    progress = new_progress(len(problem), evaluations)
    if max_min and effort == "thorough":
        progress["cap_exponent"] = _THOROUGH_CAP_EXPONENT
    kind, tolerance = (EXACT, exact_tolerance) if exact else (BERNSTEIN, BOUND_TOLERANCE)
    return run_search(problem, start, kind, progress, tolerance, max_min=max_min)


def run_search(
    problem: Problem,
    start: Complexes,
    constraint: int,
    progress: np.recarray[Any, Any],
    tolerance: float,
    *,
    max_min: bool = False,
    shortfalls: Shortfalls | None = None,
) -> tuple[Solution, LastPoint]:
    """Do `search_from_beams` with the given `progress`. That and `shortfalls` are written to."""
    count, bss, ues, _ = problem.h.shape
    # Against rounding. For the exact outage, `cost.fit_powers` already aims a little below ρ.
    target_margin = 0.0 if constraint == EXACT else TARGET_MARGIN
    errors, error_row = kernel_errors(problem)
    arrays = ProblemArrays(
        error=errors,
        variance=problem.error_std**2,
        h=problem.h,
        serves=problem.serves,
        gamma=problem.gamma * (1 + target_margin),
        rho=problem.rho,
        cap=problem.caps(),
        coherent=problem.coherent,
        constraint=constraint,
        max_min=max_min,
    )
    beams, uplink, price = start.copy(), np.zeros((count, ues)), np.ones((count, bss))
    solution, shortfalls = Solution.blank(problem), shortfalls or new_shortfalls(ues)
    # `minimise` returns nothing: it writes into all of these.
    outputs = shortfalls, beams, uplink, price, progress, solution.beams
    minimise(arrays, error_row, tolerance, *outputs)
    found = np.isfinite(progress["best_cost"])
    solution.status[:] = np.where(found, Status.OK, Status.NOT_FOUND)
    solution.beams[~found] = np.nan
    if max_min:
        solution.achieved_gamma[:] = np.where(found, progress["target_factor"], np.nan)
    return solution, LastPoint(
        beams, uplink, price, progress["sharpness"], progress["target_factor"]
    )


def initial_beams(problem: Problem) -> Complexes:
    """Return MMSE beams to start from, which stay zero where a UE has neither estimate nor error.

    Their uplink powers come from a few rounds of λ ← margin · (the power that meets the target).
    """
    beams = np.zeros_like(problem.h)
    for r, h in enumerate(nonzero_channels(problem)):
        margin = 1 - _GUESS_MARGIN * np.log(problem.rho[r])
        network = Uplink(h, problem.serves[r], problem.gamma[r], coherent=problem.coherent)
        uplink = margin * network.interference_free_power(price=np.ones(len(h)))
        if np.isfinite(uplink).all():
            for _ in range(_GUESS_ROUNDS):
                noise = 1 + problem.error_std[r] ** 2 @ uplink  # at each BS, with the errors
                point = network.evaluate(uplink, price=noise, soft_min=None)
                uplink = margin * point.link_required
            beams[r] = network.scaled_beams(point, level=margin)
    return beams
