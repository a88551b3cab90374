"""Draws the small-scale fading of each realization, from what is fixed in its drop.

The channel from antenna n of BS b to UE u, over a noise of 1, is

    h[b,u,n] = link_std[b,u] · (√K · exp(j(φ + nψ)) + z[n]) / √(K + 1)

A *drop* is consecutive realizations that share positions and shadowing. It fixes the RMS amplitude
`link_std`, the Rician factor K, the phase step ψ between antennas (see propagation.py), and a
random phase φ. Rayleigh fading has K = 0. Each realization has its own *scattered* part
z ~ CN(0, R), with a matrix R of correlation.py. `index` gives each realization's drop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.covariance import mean_variance
from jtbf_dist.network.correlation import Correlation, Exponential, Tabulated
from jtbf_dist.network.local_scattering import correlation_matrices
from jtbf_dist.network.propagation import Links
from jtbf_dist.network.random_streams import Purpose, Stream
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class Fading:
    """The distribution of the channels in consecutive drops."""

    link_std: Reals  # (drop, BS, UE)
    correlation: Correlation
    is_correlated: bool  # whether R differs from the identity
    rician_k: Reals | None = None  # (drop, BS, UE); None if all fading is Rayleigh
    direct: Complexes | None = None  # √K · exp(j(φ + nψ)), as (drop, BS, UE, antenna)

    @classmethod
    def of_links(cls, scenario: Scenario, links: Links, seed: int, drops: range, nt: int) -> Fading:
        """Return the fading that the scenario sets on the links of the drops with these numbers."""
        correlation = _correlation(scenario, links, nt)
        is_correlated = nt > 1 and scenario.has_correlated_fading
        if links.rician_k is None:
            return cls(links.link_std, correlation, is_correlated)
        k = np.broadcast_to(links.rician_k, links.link_std.shape)
        first_phase = 2 * np.pi * Stream(seed, Purpose.LINE_OF_SIGHT).uniform(drops, k.shape[1:])
        has_los = k > 0
        phase = first_phase[has_los, None] + links.phase_step()[has_los, None] * np.arange(nt)
        direct = np.zeros((*k.shape, nt), np.complex128)
        direct[has_los] = np.sqrt(k[has_los, None]) * np.exp(1j * phase)
        return cls(links.link_std, correlation, is_correlated, k, direct)

    @classmethod
    def of_covariances(cls, covariances: Complexes) -> Fading:
        """Return Rayleigh fading with covariances given as (drop, BS, UE, antenna, antenna)."""
        gain = mean_variance(covariances)
        correlation = Tabulated(covariances / np.where(gain > 0, gain, 1.0)[..., None, None])
        return cls(np.sqrt(gain), correlation, is_correlated=covariances.shape[-1] > 1)

    def draw(self, white: Complexes, index: Ints) -> Complexes:
        """Return h, given CN(0, 1) numbers in its shape: (realization, BS, UE, antenna)."""
        unit = self.correlation.correlate(white, index)
        if self.direct is not None and self.rician_k is not None:
            unit = (self.direct[index] + unit) / np.sqrt(self.rician_k[index, ..., None] + 1)
        return np.asarray(self.link_std[index, ..., None] * unit)

    def scattered_std(self) -> Reals:
        """Return the RMS amplitude of the scattered part, as (drop, BS, UE)."""
        if self.rician_k is None:
            return self.link_std
        return np.asarray(self.link_std / np.sqrt(self.rician_k + 1))

    def mean(self) -> Complexes | None:
        """Return E[h] as (drop, BS, UE, antenna), or None if all fading is Rayleigh."""
        return None if self.direct is None else self.scattered_std()[..., None] * self.direct

    def covariances(self, drops: Ints | slice = slice(None)) -> Complexes:
        """Return the covariance of h in some drops, as (drop, BS, UE, antenna, antenna)."""
        variance = self.scattered_std()[drops] ** 2
        return np.asarray(variance[..., None, None] * self.correlation.matrices(drops))


def _correlation(scenario: Scenario, links: Links, nt: int) -> Correlation:
    shape = links.link_std.shape
    if scenario.angular_spread_deg is None:
        # Without correlation the directions do not matter, and take time to work out.
        step = links.phase_step() if scenario.antenna_correlation else np.zeros(shape)
        return Exponential(scenario.antenna_correlation, step, nt)
    azimuth, elevation = (
        np.broadcast_to(angle, shape).reshape(shape[0], -1)
        for angle in (np.angle(links.bs_to_ue_m), np.arccos(links.elevation_cosine))
    )
    spreads = (
        math.radians(scenario.angular_spread_deg),
        math.radians(scenario.elevation_spread_deg or 0.0),
    )
    return Tabulated(correlation_matrices(azimuth, elevation, spreads, nt).reshape(*shape, nt, nt))
