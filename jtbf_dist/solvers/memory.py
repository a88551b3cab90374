"""Estimates the memory that solving a problem takes, so that a sweep can warn before it starts.

The estimate is what a batch holds throughout, plus the largest of the stages that run in turn. A
*transmitter* is a BS or, under coherent combining, a stack of BSs. A *link* is a transmitter with a
UE that it may serve, and a *stream* is a link that has a beam. The factors are rough.
"""

import math

from jtbf_dist.arrays import Bools
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.solvers.costs import BATCH_ENTRIES, CHUNK_ENTRIES, SolverCosts

_COMPLEX_BYTES = 16
_CHANNEL_COPIES = 12  # the channels, the beams, and both in the solvers' coordinates
_COVARIANCE_COPIES = 4  # of the errors' covariances, for each realization that is being solved
_RELAXATION_ENTRY_BYTES = 110
# How many arrays of its largest size each solver holds.
_BOUND_COPIES = 6  # the lower bound from tangents
_PRICES_COPIES = 8  # the non-robust solver, which puts a price on each BS's power
_STEP_VECTORS = 40  # L-BFGS's history and scratch
_TERM_ENTRIES = 5  # per stream: its indices, and its term in the formula for the exact outage


def peak_memory_bytes(
    problem: Problem, realizations: int, *, robust: bool, every_link: bool = False
) -> int:
    """Return roughly the most that the native solvers hold at once, beyond the interpreter's own.

    Only the first realization's shape and `serves` are read. `realizations` is how many are
    solved in one call, and `robust` says whether the scheme allows for the channel error.
    `every_link` says that it puts a beam on each link, and the exact outage then pays for them all.
    """
    costs, serves = SolverCosts.of(problem), problem.serves[0]
    channel_entries = math.prod(problem.h.shape[1:])
    covariance_entries = 0 if costs.white else channel_entries * costs.antennas
    at_once = CHUNK_ENTRIES // max(channel_entries, covariance_entries)
    chunk = min(realizations, max(1, at_once))
    # The chunk's working copies, and the channels and beams of all the realizations.
    held_entries = channel_entries * (_CHANNEL_COPIES * chunk + 2 * realizations)
    if robust:
        held_entries += _COVARIANCE_COPIES * covariance_entries * chunk
    stage_bytes = _COMPLEX_BYTES * _largest_stage_entries(costs, serves, robust, every_link)
    # The semidefinite relaxation also serves a tiny non-robust problem that exceeds its caps.
    may_relax = robust or (problem.capped and costs.is_tiny())
    if may_relax and (costs.affords_relaxation(serves) or costs.affords_relaxation_alone(serves)):
        each = costs.relaxation_entries(serves)
        built_at_once = max(each, min(each * chunk, BATCH_ENTRIES))
        stage_bytes = max(stage_bytes, _RELAXATION_ENTRY_BYTES * built_at_once)
    return _COMPLEX_BYTES * held_entries + stage_bytes


def _largest_stage_entries(
    costs: SolverCosts, serves: Bools, robust: bool, every_link: bool
) -> int:
    """Return the most complex numbers held by any stage that works on one realization at a time.

    `serves` is (BS, UE). `group` is the most streams of one transmitter, `clusters` the number of
    distinct sets of BSs that serve a UE, and `size` a beam's length in the solvers' coordinates.
    """
    ues = costs.ues
    if costs.coherent:
        streams, group, bss_per_stream = ues, ues, int(serves.sum(axis=0).max())
        clusters = costs.transmitters if serves.all() else ues
    else:  # a UE seldom has more than three streams, or five with those that L-BFGS tries out
        streams, group, bss_per_stream = 5 * ues, min(ues, 5 + 5 * ues // costs.transmitters), 1
        clusters = costs.transmitters
    size = bss_per_stream * min(costs.antennas, ues)
    outage = streams * group * ues  # the streams' covariances at each UE
    prices = _PRICES_COPIES * ues * max(clusters * (size + ues), size * ues // 8)
    stages = [outage, prices]
    if every_link and not costs.coherent:  # the outage again, with a stream on every link
        largest_group = int(serves.sum(axis=1).max())
        # Entries per stream, in the arrays of `quadratic_form.StreamStatistics`.
        covariances, means, bases = largest_group * ues, ues, 2 * largest_group + 1
        stages.append(int(serves.sum()) * (covariances + means + bases + _TERM_ENTRIES))
    if robust:
        per_stream = bss_per_stream * costs.antennas * (_STEP_VECTORS + ues) + ues**2
        stages.append(4 * outage + streams * per_stream)  # L-BFGS
        if costs.affords_bound(serves):
            _, bound_entries = costs.bound_cost(serves)
            stages.append(int(_BOUND_COPIES * bound_entries))
    return max(stages)
