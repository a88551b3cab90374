"""Max-min: the largest SINR that every UE can have on the estimate, within each BS's power.

    maximise min_u SINR_u   over the beams,   with   power_b ≤ max_bs_power_b for each BS

The solver also proves an upper bound on that SINR, and beams are OK only if they come close to it.
"""

from jtbf_dist.beamforming.problem import Cause, Problem, Solution
from jtbf_dist.beamforming.sinr import sinr
from jtbf_dist.beamforming.verification import verified_max_power
from jtbf_dist.solvers.rates.max_min import max_min_batch
from jtbf_dist.status import Status

_ROUNDING = 1e-9  # what the bound allows for its own arithmetic
_LARGEST_GAP = 1e-3  # beams further below the bound are not called the optimum


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams, with their common SINR and its upper bound."""
    solution, max_power = Solution.blank(problem), problem.power_to_spend()
    beams, bound = solution.beams, solution.gamma_bound  # the solver fills both in place
    beams[:] = 0
    max_min_batch(problem.h, problem.serves, problem.coherent, max_power, beams, bound)
    bound *= 1 + _ROUNDING
    reached = sinr(problem.h, beams, coherent=problem.coherent).min(axis=1)
    solution.achieved_gamma[:] = reached
    near_bound = (reached > 0) & (reached <= bound) & (bound <= reached * (1 + _LARGEST_GAP))
    verified_max_power(problem, solution)  # sets the status, which the next two lines override
    solution.fail(~near_bound, Cause("the beams and the bound on their SINR did not meet"))
    solution.status[problem.without_error().unreachable()] = Status.INFEASIBLE
    return solution
