"""MMSE channel estimates from uplink pilots, under uncorrelated Rayleigh fading.

The gains g are over the noise, and `energy` is the pilots' length times their power in mW. On pilot
t, each antenna of a BS receives

    y[t] = √energy · Σ_{v on t} true_h[v] + noise[t],      noise[t] ~ CN(0, 1)

Its power is P[t] = 1 + energy · Σ_{v on t} g[v]. For UE u on pilot t, the estimate and the variance
of its error are

    h[u] = √energy · g[u] · y[t] / P[t]        and        g[u] − energy · g[u]² / P[t]
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals


def assign_pilots(gain: Reals, serves: Bools, count: int) -> Ints:
    """Return each UE's pilot out of `count`, as (drop, UE), from gains as (drop, BS, UE).

    In turn, each UE takes the pilot on which the earlier ones have the least total gain at its
    strongest serving BS. So the first `count` UEs get one each.

    >>> assign_pilots(np.array([[[9.0, 1.0, 5.0]]]), np.array(True), 2)
    array([[0, 1, 1]])
    """
    drop_count, bs_count, ue_count = gain.shape
    drops, own_bs = np.arange(drop_count), np.where(serves, gain, -1).argmax(axis=1)
    gain_on_pilot = np.zeros((drop_count, min(count, ue_count), bs_count))
    pilot_of_ue = np.empty((drop_count, ue_count), dtype=np.int64)
    for ue in range(ue_count):
        pilot_of_ue[:, ue] = gain_on_pilot[drops, :, own_bs[:, ue]].argmin(axis=1)
        gain_on_pilot[drops, pilot_of_ue[:, ue]] += gain[:, :, ue]
    return pilot_of_ue


def estimate(
    true_h: Complexes, gain: Reals, noise: Complexes, pilot_of_ue: Ints, energy: float
) -> tuple[Complexes, Reals]:
    """Return the estimate and its error's standard deviation, shaped as `true_h` and `gain`.

    Args:
        true_h: (realization, BS, UE, antenna).
        gain: (realization, BS, UE).
        noise: CN(0, 1), shaped as `true_h`. noise[:, :, t] is that of pilot t, not of UE t.
        pilot_of_ue: (realization, UE).
        energy: The pilots' length times their power in mW.
    """
    received = _sum_on_own_pilot(math.sqrt(energy) * true_h, noise, pilot_of_ue)
    gain_on_pilot = _sum_on_own_pilot(gain, np.zeros_like(gain), pilot_of_ue)
    received_power = 1 + energy * gain_on_pilot
    h = (math.sqrt(energy) * gain / received_power)[..., None] * received
    return h, np.sqrt(gain * (1 + energy * (gain_on_pilot - gain)) / received_power)


def _sum_on_own_pilot(
    of_ue: NDArray[Any], of_pilot: NDArray[Any], pilot_of_ue: Ints
) -> NDArray[Any]:
    """Return of_pilot[:, :, t] + Σ_{v on t} of_ue[:, :, v] for each UE, where t is its pilot.

    Both arrays and the result are (realization, BS, UE, ...).
    """
    rows, total = np.arange(len(of_ue)), of_pilot.swapaxes(1, 2).copy()
    for ue, pilot in enumerate(pilot_of_ue.T):
        total[rows, pilot] += of_ue[:, :, ue]
    return np.ascontiguousarray(total[rows[:, None], pilot_of_ue].swapaxes(1, 2))
