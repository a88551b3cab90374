"""NR-JTBF: the least total power at which every SINR on the estimate reaches its target."""

from jtbf_dist.beamforming.clusters import layout_sizes
from jtbf_dist.beamforming.problem import Problem, Solution, in_groups
from jtbf_dist.beamforming.verification import consistent, verified
from jtbf_dist.solvers import bernstein
from jtbf_dist.solvers.duality import prices
from jtbf_dist.solvers.duality import uncapped as duality
from jtbf_dist.solvers.rank_one.recovery import SAME_POWER
from jtbf_dist.solvers.transmitters import reduced
from jtbf_dist.solvers.work import Work
from jtbf_dist.status import Status


def design(problem: Problem, solver: str) -> Solution:
    # Without error R-JTBF's constraint is this one, and its relaxation is exact.
    problem = problem.without_error()
    if solver != "auto":
        return bernstein.least_power(problem, solver)
    return in_groups(problem, layout_sizes(problem), _native)


def _native(problem: Problem) -> Solution:
    """Compiled kernels settle nearly all small problems, and prices settle the rest."""
    solution, work = Solution.blank(problem), Work.of(problem)
    if work.suits_duality_kernel():
        solution = verified(problem, duality.least_power(reduced(problem)))
    open_ = solution.status == Status.FAILED  # among them, all that exceed a cap
    if problem.capped and work.is_tiny() and open_.any():
        solution.put(open_, bernstein.least_power(problem.take(open_), "auto"))
        optimal = solution.power() <= solution.power_bound * (1 + SAME_POWER)
        open_ &= ~optimal & (solution.status != Status.INFEASIBLE)
    if open_.any():
        part = problem.take(open_)
        solution.put(open_, verified(part, prices.least_power(part)))
    return consistent(solution)
