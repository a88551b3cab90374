"""Groups BSs into *transmitters*: sets of antennas whose signals add in amplitude at a UE.

Under non-coherent combining each BS is a transmitter. Under coherent combining a UE's *cluster* is
the set of BSs that serve it, and clusters that overlap are joined into one transmitter. A UE's beam
is then zero outside its own cluster.

`serves` is (realization, BS, UE), and true where the BS may send to the UE.
"""

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.beamforming.problem import Problem


def transmitter_of_bs(serves: Bools, *, coherent: bool) -> Ints:
    """Return each BS's transmitter as (realization, BS): from 0, or −1 if it serves nobody."""
    active, ues = serves.any(axis=2), serves.shape[2]
    if not coherent:
        return np.where(active, active.cumsum(axis=1) - 1, -1)
    # Each UE takes the lowest number of any UE that it shares a BS with, until none changes.
    # `lowest` is (realization, UE). The fill values `ues - 1` and `ues` never win a minimum.
    lowest = np.broadcast_to(np.arange(ues), (len(serves), ues))
    while True:
        of_bs = np.where(serves, lowest[:, None], ues - 1).min(axis=2)
        before, lowest = lowest, np.where(serves, of_bs[:, :, None], ues).min(axis=1)
        if (lowest == before).all():
            # Each transmitter has one UE that kept its own number. Counting those numbers them.
            number = (lowest == np.arange(ues)).cumsum(axis=1) - 1
            return np.where(active, np.take_along_axis(number, of_bs, axis=1), -1)


def layout_sizes(problem: Problem) -> Ints:
    """Return (realization, 2): the number of transmitters, and the most BSs in any of them.

    Realizations in which both are equal have arrays of the same shape in the solvers.
    """
    sizes = _sizes(transmitter_of_bs(_distinct_serves(problem), coherent=problem.coherent))
    return np.broadcast_to(sizes, (len(problem), 2))


def robust_batch_keys(problem: Problem) -> Ints:
    """Return (realization, 3) keys, equal for those that a robust scheme can solve as one batch.

    Such realizations have the same `layout_sizes`, and all or none of them have a channel error.
    """
    return np.column_stack([problem.uncertain(), layout_sizes(problem)])


def members(problem: Problem) -> Ints:
    """Return each transmitter's BSs as (realization, transmitter, k), padded with −1.

    The first axis has length 1 if all realizations have the same `serves`.
    """
    of_bs = transmitter_of_bs(_distinct_serves(problem), coherent=problem.coherent)
    transmitters, width = _sizes(of_bs).max(axis=0)
    belongs = of_bs[:, None] == np.arange(transmitters)[:, None]
    # `belongs` is (realization, transmitter, BS). The sort lists a transmitter's own BSs first.
    first = np.argsort(~belongs, axis=2, kind="stable")[:, :, :width]
    return np.where(np.take_along_axis(belongs, first, axis=2), first, -1)


def _distinct_serves(problem: Problem) -> Bools:
    """Return `serves`, or only its first realization if all are the same."""
    serves = problem.serves
    return serves[:1] if (serves == serves[0]).all() else serves


def _sizes(of_bs: Ints) -> Ints:
    """Return `layout_sizes`, given each BS's transmitter as (realization, BS)."""
    counts = (of_bs[:, None] == np.arange(of_bs.max() + 1)[:, None]).sum(axis=2)
    return np.stack([of_bs.max(axis=1) + 1, counts.max(axis=1)], axis=1)
