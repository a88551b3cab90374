"""Estimates the sizes of the relaxation's unknowns, to serve as the units that it is solved in.

Path loss spreads the powers over many decades, and an interior-point method is accurate only if its
unknowns and rows are near 1. A *link* is a transmitter with a UE that it may serve. The
noise power is 1, γ is the SINR target, and h is (realization, transmitter, UE, coordinate).
A transmitter is one BS or several stacked, and a *coordinate* is an antenna or an axis of a reduced
basis. `batch.support`, shaped like h, marks the coordinates that a link's beam may use.
"""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.solvers.instance import Instance
from jtbf_dist.solvers.transmitters import block_product, error_blocks, error_variances

_LEAST_UNIT = 1e-4  # of a link's natural unit


class Units(NamedTuple):
    """The expected size of each link's power and of each UE's constraint."""

    power: Reals  # (realization, transmitter, UE): of each link's beam
    level: Reals  # (realization, UE): of the noise plus interference that it receives
    share: Reals  # like h: each coordinate's unit as a fraction of `power`, at most 1


def natural_units(batch: Instance) -> Units:
    """Estimate the units from the channels alone, by two rounds of power control.

    Each UE v is taken to use its strongest link, whose gain is `strength`. After nulling, a unit of
    its power gives UE u the interference `leak`: the channel error, plus the channel's gain over
    coordinates · (1 + largest γ)².
    A round sets power_v = γ_v · level_v / strength_v and level_u = 1 + Σ_{v≠u} power_v · leak_vu.
    """
    variance = error_variances(batch)
    error = variance.mean(axis=3)
    gain = link_power(batch.h) + error
    own = link_power(batch.h * batch.support) + (variance * batch.support).mean(axis=3)
    best = own.argmax(axis=1)
    strength = np.where(own.max(axis=1) > 0, own.max(axis=1), 1.0)
    leak = error + gain / (batch.h.shape[3] * (1 + batch.gamma.max(axis=1)) ** 2)[:, None, None]
    others = ~np.eye(best.shape[1], dtype=np.bool_)
    leak_to = np.take_along_axis(leak, best[:, :, None], axis=1) * others  # (realization, from, to)
    level = np.ones_like(strength)
    for _ in range(2):
        level = 1 + np.einsum("rv,rvu->ru", batch.gamma * level / strength, leak_to)
    power = batch.gamma * level / strength
    # `harm` is a link's largest leak to another UE, over that UE's level. Keep power · harm ≤ 1.
    harm = (leak[:, :, None, :] * others / level[:, None, None, :]).max(axis=3)
    power = power[:, None, :] / np.maximum(power[:, None, :] * harm, 1.0)
    return Units(power, level, np.ones(batch.h.shape))


def units_at(batch: Instance, matrices: Complexes) -> Units:
    """Take the units from a rough solution, for problems in which weak links carry the power.

    `matrices` is (realization, link, coordinate, coordinate), and the realizations share `serves`.
    """
    tx, ue = np.nonzero(batch.serves[0])
    h, diagonal = batch.h[:, tx], np.einsum("rlii->rli", matrices).real
    # The mean power h^H W h + tr Q W from each link's matrix W at each UE, with the error's Q.
    received = np.einsum("rlui,rlik,rluk->rlu", h.conj(), matrices, h).real
    q_w = block_product(error_blocks(batch)[:, tx], matrices[:, :, None])
    received += np.einsum("rluii->rlu", q_w).real
    own = ue[:, None] == np.arange(batch.gamma.shape[1])
    # Where a target is just met, noise plus interference equals the signal over γ.
    level = np.maximum((received * own).sum(axis=1) / batch.gamma, 1.0)
    by_coordinate = _LEAST_UNIT * natural_units(batch).power[..., None] * np.ones(batch.h.shape)
    # A coordinate's unit is the link's power on that coordinate's BS, plus the floor above.
    same_bs = batch.bs[0, tx, :, None] == batch.bs[0, tx, None, :]
    by_coordinate[:, tx, ue] += np.einsum("lik,rlk->rli", same_bs, diagonal)
    power = by_coordinate.max(axis=3)
    return Units(power, level, by_coordinate / power[..., None])
