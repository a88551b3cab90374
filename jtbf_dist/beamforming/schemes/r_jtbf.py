"""R-JTBF: the least total power at which Bernstein's inequality keeps each outage within ρ."""

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes import nr_jtbf
from jtbf_dist.solvers import bernstein


def design(problem: Problem, solver: str) -> Solution:
    exact = ~problem.uncertain()
    if not exact.any():
        return bernstein.least_power(problem, solver)
    solution = Solution.blank(problem)
    solution.put(exact, nr_jtbf.design(problem.take(exact), solver))
    if not exact.all():
        solution.put(~exact, bernstein.least_power(problem.take(~exact), solver))
    return solution
