"""NR-JTBF as the paper's Algorithm 1 prints it, which is not optimal where a UE has several BSs.

The uplink powers come from a rule that sums over a UE's BSs, where duality takes the best one. The
beams have the MMSE directions of those uplink powers, and the least powers that meet the targets.
That is a linear program, which duality solves: one BS carries each UE.
"""

from dataclasses import replace

import numpy as np

from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.schemes import nr_jtbf
from jtbf_dist.beamforming.verification import verified
from jtbf_dist.solvers.duality import uncapped
from jtbf_dist.solvers.duality.fixed_point import summed_rule_directions
from jtbf_dist.solvers.transmitters import in_channel_span
from jtbf_dist.status import Status


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams. A miss is INFEASIBLE only if NR-JTBF proves it, and else NOT_FOUND."""
    problem = problem.without_error()
    if problem.coherent:  # a UE has one link, so the sum is the maximum
        solution = verified(problem, nr_jtbf.design(replace(problem, capped=False), "auto"))
    else:
        solution = in_groups(problem, layout_sizes(problem), _by_sum_rule)
    solution.power_bound[:] = np.nan  # the lower bound on the power assumed these directions
    missed = solution.status != Status.OK
    if missed.any():
        proved = nr_jtbf.design(problem.take(missed), "auto").status == Status.INFEASIBLE
        solution.status[missed] = np.where(proved, Status.INFEASIBLE, Status.NOT_FOUND)
    return solution


def _by_sum_rule(problem: Problem) -> Solution:
    """Find the paper's directions, and then the least powers along them."""
    space = in_channel_span(problem)  # the same problem, in the fewer coordinates that matter
    directions, settled = np.zeros_like(space.batch.h, order="C"), np.zeros(len(problem), np.bool_)
    summed_rule_directions(space.batch, directions, settled)  # fills both; settled means converged
    solution = verified(problem, uncapped.least_power(space, directions))
    solution.status[~settled] = Status.NOT_FOUND
    return solution
