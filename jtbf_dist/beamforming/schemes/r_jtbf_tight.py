"""Robust beams with each UE's power set so that its exact outage is ρ. Not in the paper.

The directions are the first of these that meet ρ with no more power than R-JTBF needs: those of a
more lenient Bernstein constraint, R-JTBF's own, and NR-JTBF's.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes import nr_jtbf, r_jtbf
from jtbf_dist.beamforming.solvers.bernstein import by_local_search
from jtbf_dist.beamforming.solvers.exact_power import tightened
from jtbf_dist.status import Status

# Bernstein's constraint keeps about twice the standard deviations in hand that the real quantile
# needs. Their number goes with √τ, so a quarter of τ weighs the error about right.
_LENIENCE = 0.25


def design(problem: Problem, solver: str) -> Solution:
    solution = r_jtbf.design(problem, solver)
    open_ = problem.uncertain()  # without error, R-JTBF is already exact
    solution.power_bound[open_] = np.nan  # it bounds Bernstein's constraint, not the true one
    solution.status[open_ & (solution.status != Status.OK)] = Status.NOT_FOUND
    for directions in (_lenient, _robust, _non_robust):
        if open_.any():
            part, robust = problem.take(open_), solution.take(open_)
            tight = tightened(part, directions(part, robust))
            found = (tight.status == Status.OK) & (tight.power() <= robust.power())
            settled = np.flatnonzero(open_)[found]
            solution.put(settled, tight.take(found))
            open_[settled] = False
    return solution


def _lenient(problem: Problem, robust: Solution) -> Solution:
    return by_local_search(replace(problem, rho=problem.rho**_LENIENCE))


def _robust(problem: Problem, robust: Solution) -> Solution:
    return robust


def _non_robust(problem: Problem, robust: Solution) -> Solution:
    return nr_jtbf.design(problem, "auto")
