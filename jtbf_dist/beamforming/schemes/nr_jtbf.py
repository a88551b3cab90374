"""NR-JTBF: the least total power at which every SINR on the estimate reaches its target."""

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.solvers import bernstein, duality
from jtbf_dist.beamforming.transmitters import reduced
from jtbf_dist.beamforming.verification import verified
from jtbf_dist.status import Status


def design(problem: Problem, solver: str) -> Solution:
    # Without error R-JTBF's constraint is this one, and its relaxation is exact.
    problem = problem.without_error()
    if solver == "auto":
        solution = verified(problem, duality.least_power(reduced(problem)))
    else:
        solution = Solution.blank(problem)
    open_ = solution.status == Status.FAILED  # among them, all that exceed a cap
    if open_.any():
        solution.put(open_, bernstein.least_power(problem.take(open_), solver))
    return solution
