"""Works out all that is fixed in a drop, from the part of it that a source supplies.

A *drop* is the consecutive realizations that share positions and gains. The steps are the same for
every source, each skipped if the source has supplied its result:

    gains and directions (propagation.py)  →  the fading's distribution (fading.py)
    →  each UE's BSs and pilot (association.py)  →  the estimator (pilots.py) and its error

A UE's antennas share all of this, but for the phase of a line of sight.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.beamforming.covariance import mean_variance, without_negative_eigenvalues
from jtbf_dist.network import association
from jtbf_dist.network.correlation import Correlation
from jtbf_dist.network.fading import Fading
from jtbf_dist.network.pilots import PilotEstimator
from jtbf_dist.network.propagation import Links, links_by_direction, propagate, vectors_m
from jtbf_dist.network.random_streams import Purpose, Stream
from jtbf_dist.network.sources import Supplied
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class Drops:
    """All that is fixed in consecutive drops, scaled to a noise of 1. What they lack is None."""

    numbers: range
    supplied: Supplied
    fading: Fading | None
    estimator: PilotEstimator | None
    gain: Reals | None  # (drop, BS, UE): the mean power at one antenna
    channel_mean: Complexes | None  # (drop, BS, UE, any UE antennas, antenna): the line of sight
    serves: Bools  # (BS, UE) or (drop, BS, UE)
    pilot: Ints | None  # (drop, UE)
    home_bs: Ints | None  # (drop, UE): the BS whose cell the UE counts in, if that can vary
    # The error at `csi_error` = 1.
    error_std: Reals  # (drop, BS, UE): its RMS over the antennas
    error_cov: Complexes | None  # (drop, BS, UE, antenna, antenna), unless it is white
    mean_h_power: Reals | None  # (drop, BS, UE): the exact mean of the estimate's ‖h‖²

    @cached_property
    def error_correlation(self) -> Correlation | None:
        """How a drawn error correlates between a BS's antennas, or None if it is white."""
        if self.error_cov is None:
            return None
        if self.fading and self.supplied.error_cov is None:  # it has the shape of the channel
            return self.fading.correlation
        return Fading.of_covariances(self.error_cov).correlation


def complete_drops(
    scenario: Scenario, supplied: Supplied, seed: int, numbers: range, nt: int
) -> Drops:
    """Work out what `supplied` leaves open of the drops with these numbers."""
    fading = _fading(scenario, supplied, seed, numbers, nt)
    gain = fading.link_std**2 if fading and supplied.gain is None else supplied.gain
    serves, pilot = _serves_and_pilots(scenario, supplied, gain)
    estimator, channel_mean = None, supplied.channel_mean
    if fading and supplied.h is None:  # the channels are to be drawn
        channel_mean = _line_of_sight(fading, scenario.ue_antennas, seed, numbers)
        if scenario.pilots and scenario.pilot_power_mw and pilot is not None:
            # A UE's antennas share its power.
            energy = scenario.pilots * scenario.pilot_power_mw / scenario.ue_antennas
            estimator = PilotEstimator(fading, pilot, energy, nt)
    mean_h_power: Reals | None
    if estimator:
        error_std, error_cov = estimator.error_std, estimator.error_cov
        mean_h_power = estimator.mean_h_power
    else:
        error_std, error_cov = _error(scenario, supplied, fading, gain)
        mean_h_power = _mean_h_power(scenario, supplied, gain, error_std, nt)
    return Drops(
        numbers=numbers,
        supplied=supplied,
        fading=fading,
        estimator=estimator,
        gain=gain,
        channel_mean=channel_mean,
        serves=serves,
        pilot=pilot,
        home_bs=_home_bss(supplied, gain, serves, error_std.shape),
        error_std=error_std,
        error_cov=error_cov,
        mean_h_power=mean_h_power,
    )


def _fading(
    scenario: Scenario, supplied: Supplied, seed: int, numbers: range, nt: int
) -> Fading | None:
    """Return the channels' distribution, or None if the source gives channels without it."""
    bs_m, ue_m, torus = supplied.bs_m, supplied.ue_m, supplied.torus
    if supplied.channel_cov is not None:
        return Fading.of_covariances(supplied.channel_cov)
    if supplied.h is not None:
        return None
    if bs_m is None or ue_m is None:
        assert supplied.gain is not None
        links = Links(np.sqrt(supplied.gain))
    elif supplied.gain is not None:
        links = links_by_direction(scenario, np.sqrt(supplied.gain), vectors_m(bs_m, ue_m, torus))
    else:
        links = propagate(scenario, bs_m, ue_m, torus, seed, numbers)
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


def _home_bss(
    supplied: Supplied, gain: Reals | None, serves: Bools, shape: tuple[int, ...]
) -> Ints | None:
    """Return each UE's strongest serving BS as (drop, UE), where `shape` is (drop, BS, UE).

    The first serving BS is taken instead if there are no gains, or if the drop's `serves` equals
    `supplied.fixed_cells`.
    """
    if supplied.cell_of_bs is None:
        return supplied.home_bs
    strength = np.ones(shape) if gain is None else gain  # of equals, the first is taken
    if supplied.fixed_cells is not None:
        keeps_cells = (serves == supplied.fixed_cells).all(axis=(1, 2), keepdims=True)
        strength = np.where(keeps_cells, 1.0, strength)
    return association.strongest_serving_bs(strength, serves)


def _line_of_sight(fading: Fading, ue_antennas: int, seed: int, numbers: range) -> Complexes | None:
    """Return the mean of h in each drop. It reaches each of a UE's antennas with its own phase."""
    if (at_first_antenna := fading.mean()) is None or ue_antennas == 1:
        return at_first_antenna
    means = [at_first_antenna]
    for ue_antenna in range(1, ue_antennas):
        stream = Stream(seed, Purpose.LINE_OF_SIGHT, ue_antenna)
        phase = 2 * np.pi * stream.uniform(numbers, at_first_antenna.shape[1:3])
        means.append(at_first_antenna * np.exp(1j * phase)[..., None])
    return np.stack(means, axis=3)


def _error(
    scenario: Scenario, supplied: Supplied, fading: Fading | None, gain: Reals | None
) -> tuple[Reals, Complexes | None]:
    """Return `error_std` and `error_cov` of estimates that jtbf does not make from pilots."""
    if supplied.error_cov is not None:
        return np.sqrt(mean_variance(supplied.error_cov)), supplied.error_cov
    if supplied.error_std is not None:
        return supplied.error_std, None
    if supplied.error_scale is not None:
        return supplied.error_scale, None
    if scenario.csi_error_shape == "white":
        assert gain is not None
        return np.sqrt(gain), None
    assert fading
    if not fading.is_correlated:
        return fading.scattered_std(), None
    return fading.scattered_std(), without_negative_eigenvalues(fading.covariances())


def _mean_h_power(
    scenario: Scenario, supplied: Supplied, gain: Reals | None, error_std: Reals, nt: int
) -> Reals | None:
    """Return E‖h‖² of estimates that jtbf does not make from pilots, or None if it is unknown."""
    if gain is None or supplied.mean_h_power is not None:
        return supplied.mean_h_power
    if scenario.pilots or supplied.pilots:  # MMSE estimates lack the error's share of the gain
        return nt * np.maximum(gain - error_std**2, 0) if supplied.states_error else None
    # Supplied estimates are known to have this gain only if their error is drawn relative to it.
    describes_error = supplied.states_error or supplied.error_scale is not None
    if supplied.h is not None and (describes_error or supplied.true_h is not None):
        return None
    return nt * gain
