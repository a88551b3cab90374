"""How much memory a design takes, for the sweep's forecast."""

import math

from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.solvers.work import BATCH_ENTRIES, CHUNK_ENTRIES, Work

_COMPLEX_BYTES = 16
_CHANNEL_COPIES = 12  # the channels, the beams, and both in the solvers' coordinates
_RELAXATION_ENTRY_BYTES = 110
_BOUND_COPIES = 6
_PRICES_COPIES = 8
_STEP_VECTORS = 40  # L-BFGS's history and scratch


def peak_memory_bytes(
    problem: Problem, realizations: int, *, robust: bool, every_link: bool = False
) -> int:
    """Roughly the most that the native solvers hold at once, beyond the interpreter's own.

    Only the first realization's shape and `serves` are read. `realizations` is how many are
    solved in one call, and `robust` says whether the scheme allows for the channel error.
    `every_link` says that it puts a beam on each link, and the exact outage then pays for them all.
    """
    work, serves = Work.of(problem), problem.serves[0]
    entries, ues = math.prod(problem.h.shape[1:]), work.ues
    chunk = min(realizations, max(1, CHUNK_ENTRIES // entries))
    held = entries * (_CHANNEL_COPIES * chunk + 2 * realizations)

    # Without coherent combining a UE seldom has more than three streams, with its probes five.
    streams, width = (ues, int(serves.sum(axis=0).max())) if work.coherent else (5 * ues, 1)
    group = ues if work.coherent else min(ues, 5 + 5 * ues // work.transmitters)
    covariances = streams * group * ues
    clusters = ues if work.coherent and not serves.all() else work.transmitters
    size = width * min(work.antennas, ues)
    stages = [covariances, _PRICES_COPIES * ues * max(clusters * (size + ues), size * ues // 8)]
    if every_link and not work.coherent:
        stages.append(int(serves.sum()) * int(serves.sum(axis=1).max()) * (ues + 2))
    if robust:
        per_stream = width * work.antennas * (_STEP_VECTORS + ues) + ues**2
        stages.append(4 * covariances + streams * per_stream)
        if work.suits_bound(serves):
            stages.append(int(_BOUND_COPIES * work.bound_cost(serves)[1]))
    peak = _COMPLEX_BYTES * max(stages)
    relaxes = work.suits_relaxation(serves) or work.suits_verdict(serves)
    if (robust or (problem.capped and work.is_tiny())) and relaxes:
        each = work.relaxation_entries(serves)
        peak = max(peak, _RELAXATION_ENTRY_BYTES * max(each, min(each * chunk, BATCH_ENTRIES)))
    return _COMPLEX_BYTES * held + peak
