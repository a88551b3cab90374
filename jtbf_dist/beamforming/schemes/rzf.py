"""Regularised zero forcing on each link, at equal shares of its BSs' power."""

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.verification import within_budget
from jtbf_dist.solvers.rates.rzf import regularised_batch


def design(problem: Problem, solver: str, alpha: float = 1.0) -> Solution:
    solution, budget = Solution.blank(problem), problem.power_to_spend()
    solution.beams[:] = 0
    regularised_batch(
        problem.h, problem.serves, problem.coherent, budget, float(alpha), solution.beams
    )
    return within_budget(problem, solution)
