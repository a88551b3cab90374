"""What stays the same during a *drop*: the consecutive realizations that share positions and gains.

Such arrays have one row for each drop, since a covariance matrix for each link is large. All are
scaled to a noise power of 1. A UE's antennas share them, but for `channel_mean`, which has h's
axes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals

Rows = Ints | Bools | slice | list[int]


@dataclass(frozen=True)
class PerDrop:
    """An array that is held once for each drop. Realization r has `values[index[r]]`."""

    values: NDArray[Any]  # (drop, …)
    index: Ints  # (realization,)

    def take(self, realizations: Rows) -> PerDrop:
        """Return the array for just these realizations, without the drops that they do not use."""
        used, index = np.unique(self.index[realizations], return_inverse=True)
        return PerDrop(self.values if len(used) == len(self.values) else self.values[used], index)

    def expanded(self) -> NDArray[Any]:
        """Return the array as (realization, …). For a single drop that is a read-only view."""
        if len(self.values) == 1:
            return np.broadcast_to(self.values, (len(self.index), *self.values.shape[1:]))
        return self.values[self.index]


@dataclass(frozen=True)
class LargeScale:
    """What a network knows of its drops. A field is None if the network lacks it."""

    index: Ints  # (realization,): its row in the arrays below
    gain: Reals | None = None  # (drop, BS, UE): the mean power at one antenna
    mean_h_power: Reals | None = None  # (drop, BS, UE): the exact mean of the estimate's ‖h‖²
    channel_mean: Complexes | None = None  # (drop, BS, UE, antenna): the line-of-sight part
    # Makes the channels' covariances for some rows, as (row, BS, UE, antenna, antenna).
    channel_cov: Callable[[Ints], Complexes] | None = None
    is_correlated: bool = False  # whether those differ from multiples of the identity
    pilot: Ints | None = None  # (drop, UE): the pilot that the UE sends
    pilots: int | None = None  # how many orthogonal pilots there are
    pilot_power: float | None = None  # in mW
    bs_xy_m: Reals | None = None  # (drop, BS, 2)
    ue_xy_m: Reals | None = None  # (drop, UE, 2)

    def take(self, realizations: Rows) -> LargeScale:
        """Return the same for just these realizations."""
        return replace(self, index=self.index[realizations])
