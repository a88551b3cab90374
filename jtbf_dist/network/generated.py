"""Channels drawn from a layout: path loss, shadowing and fading."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.network.channels import Channels, Network
from jtbf_dist.network.layout import Layout
from jtbf_dist.network.random_streams import Purpose, Stream, normal_per_antenna
from jtbf_dist.network.scenario import Scenario


class GeneratedNetwork(Network):
    def __init__(self, scenario: Scenario, layout: Layout, summary: str) -> None:
        super().__init__(scenario, layout.serves, layout.cell_of_ue, summary)
        self._layout = layout

    def batch(self, seed: int, realizations: range) -> "GeneratedBatch":
        return GeneratedBatch(self.scenario, self._layout, seed, realizations)

    def layout(self, seed: int) -> dict[str, Any]:
        return {
            "bs_xy_m": _as_pairs(self._layout.bs_m),
            "cell_of_bs": self._layout.cell_of_bs.tolist(),
            "ue_xy_m": _as_pairs(self._layout.place_ues(seed, range(1))[0]),
            "cell_of_ue": self.cell_of_ue.tolist(),
            "cell_outlines_m": _as_pairs(self._layout.region.outlines()),
        }


@dataclass(frozen=True)
class GeneratedBatch:
    scenario: Scenario
    layout: Layout
    seed: int
    realizations: range

    def draw(self, nt: int) -> Channels:
        held = self.scenario.realizations_per_drop
        drops = range(self.realizations.start // held, -(-self.realizations.stop // held))
        drop_row = np.arange(self.realizations.start, self.realizations.stop) // held - drops.start
        bs_to_ue_m = self.layout.place_ues(self.seed, drops)[:, None] - self.layout.bs_m[:, None]
        link_std = self._link_std(drops, np.abs(bs_to_ue_m))[drop_row]

        links = link_std.shape[1:]
        shape = (links[0], links[1], nt)
        fading = normal_per_antenna(self.seed, Purpose.FADING, self.realizations, shape)
        if self.scenario.antenna_correlation or self.scenario.rician_k_db is not None:
            # Each array runs south to north, with half a wavelength between antennas.
            phase_step = np.pi * np.sin(np.angle(bs_to_ue_m))[drop_row]
            _correlate(fading, self.scenario.antenna_correlation, phase_step)
            if self.scenario.rician_k_db is not None:
                turns = Stream(self.seed, Purpose.LINE_OF_SIGHT).uniform(drops, links)[drop_row]
                phase = 2 * np.pi * turns[..., None] + phase_step[..., None] * np.arange(nt)
                k = 10 ** (self.scenario.rician_k_db / 10)
                fading = (math.sqrt(k) * np.exp(1j * phase) + fading) / math.sqrt(k + 1)

        unit_error = normal_per_antenna(self.seed, Purpose.ERROR, self.realizations, shape)
        return Channels(link_std[..., None] * fading, link_std, unit_error, self.layout.serves)

    def _link_std(self, drops: range, distance_m: Reals) -> Reals:
        """√(power gain / noise power), shaped (drop, BS, UE)."""
        scenario = self.scenario
        normal = Stream(self.seed, Purpose.SHADOWING).complex_normal(drops, distance_m.shape[1:])
        loss_db = (
            scenario.path_loss_at_1km_db
            + scenario.path_loss_per_decade_db * np.log10(distance_m / 1000)
            + scenario.shadowing_db * math.sqrt(2) * normal.real
        )
        noise_dbm = scenario.noise_dbm_per_hz + 10 * math.log10(scenario.bandwidth_hz)
        link_std: Reals = 10 ** ((scenario.antenna_gain_dbi - loss_db - noise_dbm) / 20)
        return link_std


def _correlate(fading: Complexes, correlation: float, phase_step: Reals) -> None:
    """In place, make E[z[n] z[m]*] = (correlation · exp(j phase_step))^(n − m) for n ≥ m.

    Each antenna depends on the earlier ones only, so a smaller array stays part of a larger one.
    """
    carried = correlation * np.exp(1j * phase_step)
    fresh = math.sqrt(1 - correlation**2)
    for antenna in range(1, fading.shape[-1]):
        fading[..., antenna] = carried * fading[..., antenna - 1] + fresh * fading[..., antenna]


def _as_pairs(positions_m: Complexes) -> Any:
    return np.stack([positions_m.real, positions_m.imag], axis=-1).round(3).tolist()
