"""Regularised zero forcing, with each BS's maximum power shared equally among its UEs.

UE u's beam, of power p, lies along (α I + Σ_v p h_v h_v^H)⁻¹ h_u. The channels are those of one BS
or, under coherent combining, of all that serve u.
"""

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.verification import verified_max_power
from jtbf_dist.solvers.rates.rzf import rzf_batch


def design(problem: Problem, solver: str, alpha: float = 1.0) -> Solution:
    """Return the beams. `alpha` is α: the regulariser in units of the noise power."""
    solution, max_power = Solution.blank(problem), problem.power_to_spend()
    solution.beams[:] = 0
    rzf_batch(problem.h, problem.serves, problem.coherent, max_power, float(alpha), solution.beams)
    return verified_max_power(problem, solution)
