"""Maximum-ratio transmission: each BS shares its maximum power equally among its own UEs.

w[b, u] = √(max_bs_power_b / number of b's UEs) · h[b, u] / ‖h[b, u]‖
"""

import numpy as np

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.status import Status


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams, which always exist."""
    solution = Solution.blank(problem)
    share = problem.power_to_spend() / np.maximum(problem.serves.sum(axis=2), 1)
    gain = link_power(problem.h)
    # A zero channel has no direction, so its share is not spent.
    amplitude = np.where(problem.serves & (gain > 0), np.sqrt(share[..., None] / gain), 0.0)
    solution.beams[:] = problem.h * amplitude[..., None]
    solution.status[:] = Status.OK
    return solution
