"""Chooses each UE's BSs and its pilot from the large-scale gains, which are (drop, BS, UE)."""

import numpy as np

from jtbf_dist.arrays import Bools, Ints, Reals


def strongest_bss(gain: Reals, count: int) -> Ints:
    """Return each UE's strongest BSs in order, as (drop, count, UE). Ties go to the first."""
    if count == 1:
        return np.asarray(gain.argmax(axis=1, keepdims=True))
    return np.argsort(-gain, axis=1, kind="stable")[:, :count]


def strongest_serving_bs(gain: Reals, serves: Bools) -> Ints:
    """Return the strongest of the BSs that serve each UE, as (drop, UE)."""
    return np.asarray(np.where(serves, gain, -1).argmax(axis=1))


def strongest_clusters(gain: Reals, size: int) -> Bools:
    """Return whether each BS is among each UE's `size` strongest, as (drop, BS, UE)."""
    serves = np.zeros(gain.shape, dtype=np.bool_)
    np.put_along_axis(serves, strongest_bss(gain, size), True, axis=1)
    return serves


def per_pilot_clusters(gain: Reals, pilot_of_ue: Ints) -> Bools:
    """Serve each UE from its strongest BS, and let each BS serve its strongest UE on every pilot.

    >>> per_pilot_clusters(np.array([[[9.0, 2.0, 1.0], [5.0, 1.0, 3.0]]]), np.array([[0, 0, 1]]))
    array([[[ True,  True,  True],
            [ True, False,  True]]])
    """
    serves = strongest_clusters(gain, 1)
    ues = np.arange(gain.shape[2])
    for pilot in np.unique(pilot_of_ue):
        is_on_pilot = (pilot_of_ue == pilot)[:, None]
        strongest_ue = np.where(is_on_pilot, gain, -1).argmax(axis=2, keepdims=True)
        serves |= is_on_pilot & (ues == strongest_ue)
    return serves


def assign_pilots(gain: Reals, serves: Bools, count: int) -> Ints:
    """Return each UE's pilot out of `count`, as (drop, UE), from gains as (drop, BS, UE).

    In turn, each UE takes the pilot on which the earlier ones have the least total gain at its
    strongest serving BS. So the first `count` UEs get one each.

    >>> assign_pilots(np.array([[[9.0, 1.0, 5.0]]]), np.array(True), 2)
    array([[0, 1, 1]])
    """
    drop_count, bs_count, ue_count = gain.shape
    drops, own_bs = np.arange(drop_count), strongest_serving_bs(gain, serves)
    gain_on_pilot = np.zeros((drop_count, min(count, ue_count), bs_count))
    pilot_of_ue = np.empty((drop_count, ue_count), dtype=np.int64)
    for ue in range(ue_count):
        pilot_of_ue[:, ue] = gain_on_pilot[drops, :, own_bs[:, ue]].argmin(axis=1)
        gain_on_pilot[drops, pilot_of_ue[:, ue]] += gain[:, :, ue]
    return pilot_of_ue
