"""Completes what a source supplies for some drops, and draws the channels of their realizations.

A *drop* is the consecutive realizations that share positions and gains. The steps are the same for
every source, each skipped if the source has supplied its result:

    gains and directions (propagation.py)  →  each UE's BSs and pilot (association.py)
    →  fading (fading.py)  →  estimates (pilots.py)

A UE's antennas share all that is fixed in a drop, but for the phase of a line of sight. Their
fading, errors and pilots are independent, so each is drawn as if it were a further realization.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.covariance import mean_variance, without_negative_eigenvalues
from jtbf_dist.beamforming.large_scale import LargeScale, PerDrop
from jtbf_dist.network import association
from jtbf_dist.network.fading import Fading
from jtbf_dist.network.pilots import PilotEstimator
from jtbf_dist.network.propagation import Links, links_by_direction, propagate, vectors_m
from jtbf_dist.network.random_streams import Purpose, Stream, normal_per_antenna
from jtbf_dist.network.sources import Supplied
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
    # (realization, UE): the UE's strongest BS and that BS's cell. None if cells are fixed.
    home_bs: Ints | None = None
    cell_of_ue: Ints | None = None


class Drops:
    """All that is fixed in the drops with these `numbers`, each of `length` realizations."""

    def __init__(
        self,
        scenario: Scenario,
        supplied: Supplied,
        seed: int,
        numbers: range,
        length: int,
        nt: int,
    ) -> None:
        self.supplied, self._seed, self._nt = supplied, seed, nt
        self._ue_antennas, self._numbers = scenario.ue_antennas, numbers
        self._length, self._first_realization = length, numbers.start * length
        self._fading = fading = _fading(scenario, supplied, seed, numbers, nt)
        self.gain = gain = fading.link_std**2 if fading and supplied.gain is None else supplied.gain
        self.serves, self._pilot = _serves_and_pilots(scenario, supplied, gain)
        self.home_bs = supplied.home_bs
        if gain is not None and supplied.cell_of_bs is not None:
            own_gain = np.where(self.serves, gain, -1)
            self.home_bs = association.strongest_bss(own_gain, 1)[:, 0]

        self._pilots = scenario.pilots or supplied.pilots
        self._pilot_power = scenario.pilot_power_mw or supplied.pilot_power
        self._estimator = None
        if self._pilots and supplied.h is None:
            assert fading and self._pilot_power and self._pilot is not None
            energy = self._pilots * self._pilot_power / self._ue_antennas  # they share the power
            self._estimator = PilotEstimator(fading, self._pilot, energy, nt)
        self._shapes_error = scenario.csi_error_shape == "channel"
        self._error_std, self._error_cov = self._error()

    def draw(self, realizations: range) -> Channels:
        """Return the channels of some realizations, of which each of the drops must have one."""
        supplied = self.supplied
        rows = np.arange(realizations.start, realizations.stop) - self._first_realization
        index = rows // self._length
        if supplied.h is None:
            h, true_h = self._draw_fading(realizations, index)
        else:
            h, true_h = supplied.h[rows], None if supplied.true_h is None else supplied.true_h[rows]
        channels = Channels(
            h=h,
            link_std=self._error_std[index],
            serves=self.serves[index] if self.serves.ndim == 3 else self.serves,
            large_scale=self._large_scale(index),
            unit_error=self._unit_error(realizations, index) if true_h is None else None,
            true_h=true_h,
            error_cov=None if self._error_cov is None else PerDrop(self._error_cov, index),
            states_error=bool(self._estimator) or supplied.states_error,
        )
        if self.home_bs is None:
            return channels
        home_bs, cell_of_bs = self.home_bs[index], supplied.cell_of_bs
        cell_of_ue = None if cell_of_bs is None else cell_of_bs[home_bs]
        return replace(channels, home_bs=home_bs, cell_of_ue=cell_of_ue)

    def _draw_fading(self, realizations: range, index: Ints) -> tuple[Complexes, Complexes | None]:
        """Return the estimates, and with pilots the true channels. `index` gives their drops."""
        fading, estimator, drop = self._fading, self._estimator, np.tile(index, self._ue_antennas)
        assert fading
        drawn = [fading.draw(self._normal(Purpose.FADING, realizations), drop)]
        if estimator:  # the drawn channel is the true one. Pilot t's noise has the numbers of UE t
            noise = self._normal(Purpose.ERROR, realizations, estimator.used_pilots)
            drawn.insert(0, estimator.estimate(drawn[0], noise, drop))
        drawn = [self._by_ue_antenna(values) for values in drawn]
        if self._ue_antennas > 1 and (mean := self._mean()) is not None:
            change = (mean - mean[:, :, :, :1])[index]  # from the first antenna's line of sight
            drawn = [values + change for values in drawn]
        return drawn[0], drawn[1] if estimator else None

    def _normal(self, purpose: Purpose, realizations: range, ues: int | None = None) -> Complexes:
        """Return CN(0, 1) numbers as (UE antenna · realization, BS, UE, antenna)."""
        shape = (*self._error_std.shape[1:], self._nt)
        values = [
            normal_per_antenna(self._seed, purpose, realizations, shape, ues, ue_antenna)
            for ue_antenna in range(self._ue_antennas)
        ]
        return np.concatenate(values) if len(values) > 1 else values[0]

    def _by_ue_antenna(self, values: Complexes) -> Complexes:
        """Split the first axis of `_normal`'s shape, if UEs have several antennas."""
        count = self._ue_antennas
        return np.stack(np.split(values, count), axis=3) if count > 1 else values

    def _mean(self) -> Complexes | None:
        """Return the line-of-sight part of h for each drop, or None if there is none."""
        if self.supplied.h is not None or not self._fading:
            return self.supplied.channel_mean
        if (first := self._fading.mean()) is None or self._ue_antennas == 1:
            return first
        turned = [first]
        for ue_antenna in range(1, self._ue_antennas):
            stream = Stream(self._seed, Purpose.LINE_OF_SIGHT, ue_antenna)
            phase = 2 * np.pi * stream.uniform(self._numbers, first.shape[1:3])
            turned.append(first * np.exp(1j * phase)[..., None])
        return np.stack(turned, axis=3)

    def _error(self) -> tuple[Reals, Complexes | None]:
        """Return the error's RMS as (drop, BS, UE), and its covariances unless it is white."""
        supplied, fading = self.supplied, self._fading
        if self._estimator:
            return self._estimator.error_std, self._estimator.error_cov
        if supplied.error_cov is not None:
            return np.sqrt(mean_variance(supplied.error_cov)), supplied.error_cov
        if supplied.error_std is not None:
            return supplied.error_std, None
        if supplied.error_scale is not None:
            return supplied.error_scale, None
        assert fading and self.gain is not None
        if not self._shapes_error:
            return np.sqrt(self.gain), None
        if not fading.is_correlated:
            return fading.scattered_std(), None
        return fading.scattered_std(), without_negative_eigenvalues(fading.covariances())

    def _unit_error(self, realizations: range, index: Ints) -> Complexes:
        """Return CN(0, 1) numbers with the error's correlation between a BS's antennas."""
        values = self._normal(Purpose.ERROR, realizations)
        if self._error_cov is not None:
            like_channel = self._fading if self._shapes_error else None
            correlation = (like_channel or Fading.of_covariances(self._error_cov)).correlation
            values = correlation.correlate(values, np.tile(index, self._ue_antennas))
        return self._by_ue_antenna(values)

    def _large_scale(self, index: Ints) -> LargeScale:
        supplied, fading = self.supplied, self._fading
        # Of supplied channels, only supplied covariances are known.
        is_known = fading and (supplied.h is None or supplied.channel_cov is not None)
        return LargeScale(
            index=index,
            gain=self.gain,
            mean_h_power=self._mean_h_power(),
            channel_mean=self._mean(),
            channel_cov=fading.covariances if fading and is_known else None,
            is_correlated=bool(fading and fading.is_correlated),
            pilot=self._pilot,
            pilots=self._pilots,
            pilot_power=self._pilot_power,
            bs_xy_m=_as_xy(supplied.bs_m),
            ue_xy_m=_as_xy(supplied.ue_m),
        )

    def _mean_h_power(self) -> Reals | None:
        """Return the mean of ‖h‖² as (drop, BS, UE), or None if the model does not give it."""
        supplied = self.supplied
        if self._estimator:
            return self._estimator.mean_h_power
        if self.gain is None or supplied.mean_h_power is not None:
            return supplied.mean_h_power
        if self._pilots:  # supplied MMSE estimates, which lack the error's share of the gain
            variance = self.gain - self._error_std**2
            return self._nt * np.maximum(variance, 0) if supplied.states_error else None
        is_gain_of_h = supplied.true_h is None and not supplied.states_error
        return self._nt * self.gain if is_gain_of_h else None


def _as_xy(positions_m: Complexes | None) -> Reals | None:
    """Return complex positions with a last axis of (x, y)."""
    return None if positions_m is None else np.stack([positions_m.real, positions_m.imag], axis=-1)


def _fading(
    scenario: Scenario, supplied: Supplied, seed: int, numbers: range, nt: int
) -> Fading | None:
    """Return the channels' distribution, or None if the source gives channels without it."""
    bs_m, ue_m, torus = supplied.bs_m, supplied.ue_m, supplied.torus
    if supplied.channel_cov is not None:
        return Fading.of_covariances(supplied.channel_cov)
    if supplied.gain is not None:
        links = Links(np.sqrt(supplied.gain))
        if bs_m is not None and ue_m is not None:
            links = links_by_direction(scenario, links.link_std, vectors_m(bs_m, ue_m, torus))
    elif supplied.h is None and bs_m is not None and ue_m is not None:
        links = propagate(scenario, bs_m, ue_m, torus, seed, numbers)
    else:
        return None
    return Fading.of_links(scenario, links, seed, numbers, nt)


def _serves_and_pilots(
    scenario: Scenario, supplied: Supplied, gain: Reals | None
) -> tuple[Bools, Ints | None]:
    """Return who serves whom, and each UE's pilot as (drop, UE) if there are pilots."""
    serves, pilot = supplied.serves, supplied.pilot
    if gain is None:
        assert supplied.h is not None
        return np.ones(supplied.h.shape[1:3], np.bool_) if serves is None else serves, pilot
    if serves is None and scenario.cluster_size:
        serves = association.strongest_clusters(gain, scenario.cluster_size)
    everyone = np.ones(gain.shape[1:], np.bool_)
    if pilot is None and scenario.ue_pilots and supplied.h is None:
        pilot = association.assign_pilots(
            gain, everyone if serves is None else serves, scenario.ue_pilots
        )
    if serves is None and pilot is not None and scenario.cluster_rule == "per-pilot":
        serves = association.per_pilot_clusters(gain, pilot)
    return everyone if serves is None else serves, pilot
