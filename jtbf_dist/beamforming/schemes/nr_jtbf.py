"""NR-JTBF, the paper's non-robust joint transmission beamforming, which trusts the estimate.

    minimise Σ ‖w‖²   over the beams w,   with   SINR_u ≥ γ_u on the estimate, for each UE

If the problem is capped, each BS's power is limited too. Uplink-downlink duality solves it exactly:
`uncapped` by a compiled iteration that ignores the caps, and `prices` for any network, by Newton's
method on the caps' multipliers. `robust` solves R-JTBF, the robust form of this problem.
"""

from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.verification import verified, with_checked_bounds
from jtbf_dist.solvers import robust
from jtbf_dist.solvers.constraints.bernstein import BERNSTEIN
from jtbf_dist.solvers.costs import SolverCosts
from jtbf_dist.solvers.duality import prices, uncapped
from jtbf_dist.solvers.recovery import SAME_POWER
from jtbf_dist.solvers.transmitters import in_channel_span
from jtbf_dist.status import Status


def design(problem: Problem, solver: str) -> Solution:
    """Return the optimal beams with a lower bound on their power, or INFEASIBLE."""
    # Without channel error R-JTBF is this problem, and its semidefinite relaxation is exact.
    problem = problem.without_error()
    if solver != "auto":
        return robust.least_power(problem, BERNSTEIN, solver)
    # Realizations are solved together if their arrays have the same shapes in the solvers.
    return in_groups(problem, layout_sizes(problem), _solve_quickest_first)


def _solve_quickest_first(problem: Problem) -> Solution:
    """Try up to three solvers, each on the realizations that the earlier ones left unsolved."""
    solution, costs = Solution.blank(problem), SolverCosts.of(problem)
    if costs.affords_duality_kernel():
        solution = verified(problem, uncapped.least_power(in_channel_span(problem)))
    unsolved = solution.status == Status.FAILED  # not tried yet, or `verified` found a cap exceeded
    if problem.capped and costs.is_tiny() and unsolved.any():
        solution.put(unsolved, robust.least_power(problem.take(unsolved), BERNSTEIN, "auto"))
        optimal = solution.power() <= solution.power_bound * (1 + SAME_POWER)
        unsolved &= ~optimal & (solution.status != Status.INFEASIBLE)
    if unsolved.any():
        part = problem.take(unsolved)
        solution.put(unsolved, verified(part, prices.least_power(part)))
    return with_checked_bounds(solution)
