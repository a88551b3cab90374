"""Rough sizes of the relaxation's unknowns. Path loss spreads them over many decades."""

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.kernels.instance import Instance
from jtbf_dist.beamforming.sinr import link_power


def natural_units(batch: Instance) -> tuple[Reals, Reals]:
    """Typical link powers (realization, transmitter, UE) and noise plus interference (…, UE).

    They come from two rounds of power control in which each UE uses its strongest link, and
    nulling leaves the others only the error and a small part of the channel.
    """
    error = batch.variance.mean(axis=3)
    gain = link_power(batch.h) + error
    own = link_power(batch.h * batch.support) + (batch.variance * batch.support).mean(axis=3)
    best = own.argmax(axis=1)
    strength = np.where(own.max(axis=1) > 0, own.max(axis=1), 1.0)
    leak = error + gain / (batch.h.shape[3] * (1 + batch.gamma.max(axis=1)) ** 2)[:, None, None]
    others = ~np.eye(len(best.T), dtype=np.bool_)
    leak_to = np.take_along_axis(leak, best[:, :, None], axis=1) * others  # (…, from, to)
    level = np.ones_like(strength)
    for _ in range(2):
        level = 1 + np.einsum("rv,rvu->ru", batch.gamma * level / strength, leak_to)
    power = batch.gamma * level / strength
    # A link that would drown another UE can only be used at a lower power.
    harm = (leak[:, :, None, :] * others / level[:, None, None, :]).max(axis=3)
    return power[:, None, :] / np.maximum(power[:, None, :] * harm, 1.0), level
