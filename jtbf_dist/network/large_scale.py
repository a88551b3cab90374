"""Draws what stays fixed during a drop: each link's gain, direction and Rician factor.

In dB, a link's power gain over the noise is

    link_std² = antenna gain − path loss − σ X − noise power,      X ~ N(0, 1)

where σ is the standard deviation of the shadowing. At the distance d along the ground, the slope
model's path loss is

    path_loss_at_1km_db + path_loss_per_decade_db · log10(d / 1 km)

With a model of tr38901.py, each link first draws whether it has line of sight. That decides its
path loss and σ, and whether it has a Rician factor, which is log-normal.
"""

import math
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.network.layout import Layout
from jtbf_dist.network.random_streams import Purpose, Stream
from jtbf_dist.network.tr38901 import ENVIRONMENTS, Environment
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class Drops:
    """The large-scale state of consecutive drops. Each array is (drop, BS, UE)."""

    bs_to_ue_m: Complexes  # along the ground, as east + j·north
    link_std: Reals  # √(power gain / noise power)
    rician_k: Reals | float | None  # linear; None if all fading is Rayleigh
    elevation_cosine: Reals | float = 1.0

    def phase_step(self) -> Reals:
        """Return ψ = π sin(azimuth) cos(elevation), the direct path's phase step between antennas.

        Each array runs from south to north, with half a wavelength between its antennas.
        """
        return np.pi * np.sin(np.angle(self.bs_to_ue_m)) * self.elevation_cosine

    def strongest_bss(self, count: int) -> Ints:
        """Return each UE's strongest BSs in order, as (drop, count, UE). Ties go to the first."""
        if count == 1:
            return np.asarray(self.link_std.argmax(axis=1, keepdims=True))
        return np.argsort(-self.link_std, axis=1, kind="stable")[:, :count]

    def clusters(self, size: int) -> Bools:
        """Return whether each BS is among each UE's `size` strongest, as (drop, BS, UE)."""
        serves = np.zeros(self.link_std.shape, dtype=np.bool_)
        np.put_along_axis(serves, self.strongest_bss(size), True, axis=1)
        return serves


def tr38901_model(scenario: Scenario) -> Environment | None:
    """Return the scenario's TR 38.901 model, or None if it uses the slope model."""
    carrier_ghz, bs_m, ue_m = scenario.carrier_ghz, scenario.bs_height_m, scenario.ue_height_m
    if not (carrier_ghz and bs_m and ue_m):
        return None
    return ENVIRONMENTS[scenario.propagation](carrier_ghz, bs_m, ue_m)


def draw_drops(scenario: Scenario, layout: Layout, seed: int, drops: range) -> Drops:
    """Draw the drops with these numbers. Each depends only on the seed and its own number."""
    bs_to_ue_m = layout.bs_to_ue_m(seed, drops)
    ground_m, link_shape = np.abs(bs_to_ue_m), bs_to_ue_m.shape[1:]
    # √2 times each part is N(0, 1). The real one is X, and the imaginary one varies Rician factors.
    normal = Stream(seed, Purpose.SHADOWING).complex_normal(drops, link_shape)
    given_k = None if scenario.rician_k_db is None else 10 ** (scenario.rician_k_db / 10)

    def link_std(loss_db: Reals, model_shadowing_db: Reals | float = 0.0) -> Reals:
        shadowing_db = (
            model_shadowing_db if scenario.shadowing_db is None else scenario.shadowing_db
        )
        loss_db = loss_db + shadowing_db * math.sqrt(2) * normal.real
        noise_dbm = scenario.noise_dbm_per_hz + 10 * math.log10(scenario.bandwidth_hz)
        return np.asarray(10 ** ((scenario.antenna_gain_dbi - loss_db - noise_dbm) / 20))

    if not (model := tr38901_model(scenario)):
        decades = np.log10(ground_m / 1000)
        loss_db = scenario.path_loss_at_1km_db + scenario.path_loss_per_decade_db * decades
        return Drops(bs_to_ue_m, link_std(loss_db), given_k)

    uniform = Stream(seed, Purpose.LINK_STATE).uniform(drops, (2, *link_shape))
    los_draw, height_draw = uniform[:, 0], uniform[:, 1]
    if scenario.line_of_sight == "random":
        has_los = los_draw < model.los_probability(ground_m)
    else:
        has_los = np.full(ground_m.shape, scenario.line_of_sight == "always")
    los_loss_db = model.los_loss_db(ground_m, height_draw)
    loss_db = np.where(has_los, los_loss_db, model.nlos_loss_db(ground_m, los_loss_db))
    shadowing_db = np.where(has_los, model.los_shadowing_db(ground_m), model.nlos_shadowing_db)
    rician_k = None
    if scenario.line_of_sight != "never":
        rician_k = np.where(has_los, given_k or _rician_k(model, normal), 0.0)
    elevation_cosine = ground_m / model.direct_m(ground_m)
    return Drops(bs_to_ue_m, link_std(loss_db, shadowing_db), rician_k, elevation_cosine)


def _rician_k(model: Environment, normal: Complexes) -> Reals:
    """Return Rician factors, which in dB are mean + std · (√(1 − c²) Y − c X).

    X + jY is √2 · `normal`. c is the correlation with the shadowing as a gain, and X is a loss.
    """
    correlation = model.k_shadowing_correlation
    standard = math.sqrt(2) * (
        math.sqrt(1 - correlation**2) * normal.imag - correlation * normal.real
    )
    return np.asarray(10 ** ((model.k_mean_db + model.k_std_db * standard) / 10))
