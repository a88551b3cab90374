"""R-JTBF, the paper's robust joint transmission beamforming.

    minimise Σ ‖w‖²   over the beams w,   with   mean − √(2τ) std − τ peak ≥ 0 for each UE

The mean and standard deviation are those of signal / γ − interference − 1 over the channel error,
the peak is the size of that quadratic form's most negative eigenvalue, and τ = −ln ρ. By
Bernstein's inequality the UE's outage is then at most ρ.
"""

from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.schemes import nr_jtbf
from jtbf_dist.solvers import bernstein


def design(problem: Problem, solver: str) -> Solution:
    """Return the beams. Realizations without any channel error are NR-JTBF's problem."""
    error_free = ~problem.uncertain()
    if not error_free.any():
        return bernstein.least_power(problem, solver)
    solution = Solution.blank(problem)
    solution.put(error_free, nr_jtbf.design(problem.take(error_free), solver))
    if not error_free.all():
        solution.put(~error_free, bernstein.least_power(problem.take(~error_free), solver))
    return solution
