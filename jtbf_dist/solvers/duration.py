"""Roughly how long a least-power design may take, for the sweep's warning.

The rates are those of one core of the machine in docs/performance.md. No result depends on them.
"""

import numpy as np

from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.solvers.work import Work

_QUASI_NEWTON_S = 5e-10  # per operation of `Work.evaluation_cost`
_UPLINK_S = 1e-8  # per operation of one sweep, for all the sweeps of a design
_CAPPED_UPLINK = 10  # times as many sweeps
_CVXPY_BLOCK_S = 0.03  # to state one matrix inequality
_CVXPY_FACTOR_S = 1.5e-8  # per cube of its real entries


def design_seconds(problem: Problem, *, robust: bool, solver: str) -> float:
    """From the first realization's shape and `serves`. Steps that a work budget keeps to seconds
    are left out."""
    work, serves = Work.of(problem), problem.serves[0]
    if solver != "auto":
        links = work.ues if work.coherent else int(serves.sum())
        order = work.width * work.antennas
        each_s = _CVXPY_BLOCK_S + _CVXPY_FACTOR_S * (order * (2 * order + 1)) ** 3
        return (links + work.transmitters * work.ues) * each_s
    if robust:
        return (
            0.0
            if work.suits_newton()
            else _QUASI_NEWTON_S * work.evaluations() * work.evaluation_cost()
        )
    clusters, width = work.transmitters, 1
    if work.coherent:
        clusters, width = np.unique(serves, axis=1).shape[1], int(serves.sum(axis=0).max())
    size = width * min(work.antennas, work.ues)
    sweep = clusters * size * work.ues * min(size, work.ues)
    return _UPLINK_S * sweep * (_CAPPED_UPLINK if problem.capped else 1)
