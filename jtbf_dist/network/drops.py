"""Completes what a source supplies for some drops, and draws the channels of their realizations.

A *drop* is the consecutive realizations that share positions and gains. The steps are the same for
every source, each skipped if the source has supplied its result:

    gains and directions (propagation.py)  →  each UE's BSs and pilot (association.py)
    →  fading (fading.py)  →  estimates (pilots.py)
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
from jtbf_dist.network.random_streams import Purpose, normal_per_antenna
from jtbf_dist.network.sources import Supplied
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class Channels:
    """The channels of several realizations, scaled so that the noise power is 1 mW.

    The error is described at `csi_error` = 1, and an `ErrorModel` scales it. Unless `true_h` is
    given, the true channel is h + √csi_error · link_std · unit_error.
    """

    h: Complexes  # (realization, BS, UE, antenna): the estimate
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
            energy = self._pilots * self._pilot_power
            self._estimator = PilotEstimator(fading, self._pilot, energy, nt)
        self._shapes_error = scenario.csi_error_shape == "channel"
        self._error_std, self._error_cov = self._error()

    def draw(self, realizations: range) -> Channels:
        """Return the channels of some realizations, of which each of the drops must have one."""
        supplied, fading, estimator = self.supplied, self._fading, self._estimator
        rows = np.arange(realizations.start, realizations.stop) - self._first_realization
        index = rows // self._length
        shape = (*self._error_std.shape[1:], self._nt)

        def normal(purpose: Purpose, ues: int | None = None) -> Complexes:
            return normal_per_antenna(self._seed, purpose, realizations, shape, ues)

        true_h = None if supplied.true_h is None else supplied.true_h[rows]
        if supplied.h is not None:
            h = supplied.h[rows]
        else:
            assert fading
            h = fading.draw(normal(Purpose.FADING), index)
        if estimator:  # the drawn channel is the true one. Pilot t's noise has the numbers of UE t
            noise = normal(Purpose.ERROR, estimator.used_pilots)
            true_h, h = h, estimator.estimate(h, noise, index)
        channels = Channels(
            h=h,
            link_std=self._error_std[index],
            serves=self.serves[index] if self.serves.ndim == 3 else self.serves,
            large_scale=self._large_scale(index),
            unit_error=self._unit_error(normal(Purpose.ERROR), index) if true_h is None else None,
            true_h=true_h,
            error_cov=None if self._error_cov is None else PerDrop(self._error_cov, index),
            states_error=bool(estimator) or supplied.states_error,
        )
        if self.home_bs is None:
            return channels
        home_bs, cell_of_bs = self.home_bs[index], supplied.cell_of_bs
        cell_of_ue = None if cell_of_bs is None else cell_of_bs[home_bs]
        return replace(channels, home_bs=home_bs, cell_of_ue=cell_of_ue)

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

    def _unit_error(self, white: Complexes, index: Ints) -> Complexes:
        """Give CN(0, 1) numbers the error's correlation between the antennas."""
        if self._error_cov is None:
            return white
        if self._shapes_error and self._fading:
            return self._fading.correlation.correlate(white, index)
        return Fading.of_covariances(self._error_cov).correlation.correlate(white, index)

    def _large_scale(self, index: Ints) -> LargeScale:
        supplied, fading = self.supplied, self._fading
        mean = fading.mean() if fading and supplied.h is None else supplied.channel_mean
        # Of supplied channels, only supplied covariances are known.
        is_known = fading and (supplied.h is None or supplied.channel_cov is not None)
        return LargeScale(
            index=index,
            gain=self.gain,
            mean_h_power=self._mean_h_power(),
            channel_mean=mean,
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
    if pilot is None and scenario.pilots and supplied.h is None:
        pilot = association.assign_pilots(
            gain, everyone if serves is None else serves, scenario.pilots
        )
    if serves is None and pilot is not None and scenario.cluster_rule == "per-pilot":
        serves = association.per_pilot_clusters(gain, pilot)
    return everyone if serves is None else serves, pilot
