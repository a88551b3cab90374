"""What a source of networks tells about its drops. Layouts, files and users' functions are sources.

A *drop* is one placement of the BSs and UEs, and a *realization* one draw of the fading in a drop.
A source supplies one of four stages, and drops.py and realizations.py work out the later ones:

    positions  →  gains  →  covariances  →  channels

If UEs have several antennas, `h`, `true_h` and `channel_mean` have an axis for them before the
last.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.network.wrap_around import Torus


@dataclass(frozen=True)
class Supplied:
    """A source's arrays for consecutive drops, over a noise of 1. What it leaves open is None."""

    bs_m: Complexes | None = None  # (drop, BS), as east + j·north
    ue_m: Complexes | None = None  # (drop, UE)
    torus: Torus | None = None  # with wrap-around
    gain: Reals | None = None  # (drop, BS, UE): the mean power at one antenna
    channel_cov: Complexes | None = None  # (drop, BS, UE, antenna, antenna)

    h: Complexes | None = None  # (realization, BS, UE, antenna): the estimates of all these drops
    true_h: Complexes | None = None  # like h
    # (drop, BS, UE): the amplitude that `csi_error` is relative to, if that is not √gain.
    error_scale: Reals | None = None
    # In place of `csi_error`, the error itself: (drop, BS, UE), or with (antenna, antenna) too.
    error_std: Reals | None = None
    error_cov: Complexes | None = None

    serves: Bools | None = None  # (BS, UE) or (drop, BS, UE). None: by gain, as the settings say
    pilot: Ints | None = None  # (drop, UE)
    cell_of_bs: Ints | None = None  # (BS,), if a UE is to count in its strongest BS's cell
    # (BS, UE): the `serves` of a user's own network, if its first two drops have the same cells.
    fixed_cells: Bools | None = None
    # Only jtbf's exports have these, from the network that first drew their channels.
    home_bs: Ints | None = None  # (drop, UE): each UE's strongest BS
    mean_h_power: Reals | None = None  # (drop, BS, UE): the exact mean of ‖h‖²
    channel_mean: Complexes | None = None  # (drop, BS, UE, antenna): the line-of-sight part
    pilots: int | None = None
    pilot_power: float | None = None  # in mW

    @property
    def states_error(self) -> bool:
        return self.error_std is not None or self.error_cov is not None


class Source(Protocol):
    """An object that supplies some drops, and is small enough to be sent with a task."""

    def supply(self, seed: int, drops: range, nt: int) -> Supplied:
        """Return what is known of the drops with these numbers, for `nt` antennas per BS."""


def as_xy(positions_m: Complexes) -> Reals:
    """Return complex positions with a last axis of (x, y)."""
    return np.stack([positions_m.real, positions_m.imag], axis=-1)


def from_xy(xy_m: Reals) -> Complexes:
    """Undo `as_xy`: return each (x, y) on the last axis as x + jy."""
    return np.ascontiguousarray(xy_m, np.float64).view(np.complex128)[..., 0]
