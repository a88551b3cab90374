"""Which BSs form one transmitter: a set of antennas whose signals add in amplitude.

Under coherent combining, clusters that overlap are joined, and a beam is zero outside its own.
"""

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.beamforming.problem import Problem


def transmitter_of_bs(serves: Bools, *, coherent: bool) -> Ints:
    """(realization, BS): its transmitter, numbered from 0, or −1 if it serves nobody."""
    active, ues = serves.any(axis=2), serves.shape[2]
    if not coherent:
        return np.where(active, active.cumsum(axis=1) - 1, -1)
    # Each UE takes the lowest number of any UE that it shares a BS with, until none changes.
    lowest = np.broadcast_to(np.arange(ues), (len(serves), ues))
    while True:
        of_bs = np.where(serves, lowest[:, None], ues - 1).min(axis=2)
        before, lowest = lowest, np.where(serves, of_bs[:, :, None], ues).min(axis=1)
        if (lowest == before).all():
            number = (lowest == np.arange(ues)).cumsum(axis=1) - 1
            return np.where(active, np.take_along_axis(number, of_bs, axis=1), -1)


def layout_sizes(problem: Problem) -> Ints:
    """(realization, 2): the number of transmitters, and the most BSs in one."""
    sizes = _sizes(transmitter_of_bs(_distinct(problem), coherent=problem.coherent))
    return np.broadcast_to(sizes, (len(problem), 2))


def robust_kinds(problem: Problem) -> Ints:
    """Equal for realizations that a robust scheme can solve together: by error, and by sizes."""
    return np.column_stack([problem.uncertain(), layout_sizes(problem)])


def members(problem: Problem) -> Ints:
    """(realization, transmitter, k): its BSs, padded with −1. One row if all rows are equal."""
    of_bs = transmitter_of_bs(_distinct(problem), coherent=problem.coherent)
    transmitters, width = _sizes(of_bs).max(axis=0)
    belongs = of_bs[:, None] == np.arange(transmitters)[:, None]
    first = np.argsort(~belongs, axis=2, kind="stable")[:, :, :width]
    return np.where(np.take_along_axis(belongs, first, axis=2), first, -1)


def _distinct(problem: Problem) -> Bools:
    serves = problem.serves
    return serves[:1] if (serves == serves[0]).all() else serves


def _sizes(of_bs: Ints) -> Ints:
    counts = (of_bs[:, None] == np.arange(of_bs.max() + 1)[:, None]).sum(axis=2)
    return np.stack([of_bs.max(axis=1) + 1, counts.max(axis=1)], axis=1)
