"""Draws the channels and errors of realizations, from what is fixed in their drops.

A *drop* is the consecutive realizations that share positions and gains. `index` gives each
realization's drop, as a row of the arrays in `Drops`.

The fading, errors and pilots of a UE's antennas are independent. So they are drawn as if they were
further realizations, in arrays that are *stacked* as (UE antenna · realization, BS, UE, antenna).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.large_scale import LargeScale, PerDrop
from jtbf_dist.network.drops import Drops
from jtbf_dist.network.random_streams import Purpose, normal_per_antenna
from jtbf_dist.network.sources import as_xy
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class Channels:
    """The channels of several realizations, scaled so that the noise power is 1 mW.

    The error is described at `csi_error` = 1, and an `ErrorModel` scales it. Unless `true_h` is
    given, the true channel is h + √csi_error · link_std · unit_error.
    """

    h: Complexes  # (realization, BS, UE, antenna): the estimate, with any UE antennas fourth
    link_std: Reals  # (realization, BS, UE): the error's RMS over the antennas
    serves: Bools  # (BS, UE) or (realization, BS, UE): whether the BS may transmit to the UE
    large_scale: LargeScale
    unit_error: Complexes | None = None  # shaped like h, with the power 1
    true_h: Complexes | None = None  # shaped like h
    error_cov: PerDrop | None = None  # of (drop, BS, UE, antenna, antenna); None if white
    states_error: bool = False  # whether pilots or the source set the error, and not `csi_error`
    # (realization, UE): the UE's home BS, as in `Drops`, and that BS's cell.
    home_bs: Ints | None = None
    cell_of_ue: Ints | None = None

    @property
    def ue_antennas(self) -> int:
        return int(self.h.shape[3]) if self.h.ndim == 5 else 1


@dataclass(frozen=True)
class _WhiteNoise:
    """The CN(0, 1) numbers of some realizations."""

    seed: int
    realizations: range
    shape: tuple[int, ...]  # (BS, UE, antenna)
    ue_antennas: int

    def stacked(self, purpose: Purpose, ues: int | None = None) -> Complexes:
        """Return the numbers for this purpose. With `ues`, only those of so many UEs."""
        values = [
            normal_per_antenna(self.seed, purpose, self.realizations, self.shape, ues, ue_antenna)
            for ue_antenna in range(self.ue_antennas)
        ]
        return np.concatenate(values) if len(values) > 1 else values[0]

    def unstacked(self, values: Complexes) -> Complexes:
        """Return stacked values in the shape of h."""
        count = self.ue_antennas
        return np.stack(np.split(values, count), axis=3) if count > 1 else values


def draw_channels(
    scenario: Scenario, drops: Drops, seed: int, realizations: range, drop_length: int, nt: int
) -> Channels:
    """Return the channels of some realizations in `drops`. A drop has `drop_length` of them."""
    supplied = drops.supplied
    rows = np.arange(realizations.start, realizations.stop) - drops.numbers.start * drop_length
    index = rows // drop_length
    white = _WhiteNoise(seed, realizations, (*drops.error_std.shape[1:], nt), scenario.ue_antennas)
    if supplied.h is None:
        h, true_h = _draw_fading(drops, index, white)
    else:
        h, true_h = supplied.h[rows], None if supplied.true_h is None else supplied.true_h[rows]
    home_bs = cell_of_ue = None
    if drops.home_bs is not None:
        home_bs = drops.home_bs[index]
        cell_of_ue = None if supplied.cell_of_bs is None else supplied.cell_of_bs[home_bs]
    return Channels(
        h=h,
        link_std=drops.error_std[index],
        serves=drops.serves[index] if drops.serves.ndim == 3 else drops.serves,
        large_scale=_large_scale(scenario, drops, index),
        unit_error=_unit_error(drops, index, white) if true_h is None else None,
        true_h=true_h,
        error_cov=None if drops.error_cov is None else PerDrop(drops.error_cov, index),
        states_error=bool(drops.estimator) or supplied.states_error,
        home_bs=home_bs,
        cell_of_ue=cell_of_ue,
    )


def _draw_fading(
    drops: Drops, index: Ints, white: _WhiteNoise
) -> tuple[Complexes, Complexes | None]:
    """Return the estimates, and with pilots the true channels."""

    def in_shape_of_h(stacked: Complexes) -> Complexes:
        values, mean = white.unstacked(stacked), drops.channel_mean
        if mean is None or white.ue_antennas == 1:
            return values
        # Each UE antenna was drawn with the first one's line of sight.
        return np.asarray(values + (mean - mean[:, :, :, :1])[index])

    assert drops.fading
    stacked_index = np.tile(index, white.ue_antennas)
    drawn = drops.fading.draw(white.stacked(Purpose.FADING), stacked_index)
    if not drops.estimator:
        return in_shape_of_h(drawn), None
    # With pilots the drawn channel is the true one, and no error is drawn. So pilot t's noise can
    # use the random numbers of UE t's error.
    noise = white.stacked(Purpose.ERROR, ues=drops.estimator.used_pilots)
    estimate = drops.estimator.estimate(drawn, noise, stacked_index)
    return in_shape_of_h(estimate), in_shape_of_h(drawn)


def _unit_error(drops: Drops, index: Ints, white: _WhiteNoise) -> Complexes:
    """Return CN(0, 1) numbers with the error's correlation between a BS's antennas."""
    values = white.stacked(Purpose.ERROR)
    if drops.error_correlation:
        values = drops.error_correlation.correlate(values, np.tile(index, white.ue_antennas))
    return white.unstacked(values)


def _large_scale(scenario: Scenario, drops: Drops, index: Ints) -> LargeScale:
    supplied, fading = drops.supplied, drops.fading
    return LargeScale(
        index=index,
        gain=drops.gain,
        mean_h_power=drops.mean_h_power,
        channel_mean=drops.channel_mean,
        channel_cov=fading.covariances if fading else None,
        is_correlated=bool(fading and fading.is_correlated),
        pilot=drops.pilot,
        pilots=scenario.pilots or supplied.pilots,
        pilot_power=scenario.pilot_power_mw or supplied.pilot_power,
        bs_xy_m=None if supplied.bs_m is None else as_xy(supplied.bs_m),
        ue_xy_m=None if supplied.ue_m is None else as_xy(supplied.ue_m),
    )
