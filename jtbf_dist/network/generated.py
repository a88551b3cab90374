"""Channels drawn from a layout: the drops' large-scale state, fading, and the estimate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.network.channels import Channels, Network
from jtbf_dist.network.large_scale import Drops, draw_drops
from jtbf_dist.network.layout import Layout
from jtbf_dist.network.pilots import assign_pilots, estimate
from jtbf_dist.network.random_streams import Purpose, Stream, normal_per_antenna
from jtbf_dist.settings.scenario import Scenario

_MAX_MAPPED_BSS = 8  # of one UE's cluster


class GeneratedNetwork(Network):
    def __init__(self, scenario: Scenario, layout: Layout, summary: str) -> None:
        serves = layout.serves | bool(scenario.cluster_size)
        super().__init__(scenario, serves, layout.cell_of_ue, summary)
        self._layout = layout

    def batch(self, seed: int, realizations: range) -> "GeneratedBatch":
        return GeneratedBatch(self.scenario, self._layout, seed, realizations)

    def layout(self, seed: int) -> dict[str, Any]:
        layout = self._layout
        ue_m = layout.place_ues(seed, range(1))[0]
        described = {
            "bs_xy_m": _as_pairs(layout.place_bss(seed, range(1))[0]),
            "cell_of_bs": layout.cell_of_bs.tolist(),
            "ue_xy_m": _as_pairs(ue_m),
            "cell_of_ue": self.cell_of_ue.tolist(),
            "cell_outlines_m": _as_pairs(layout.region.outlines()),
        }
        if layout.torus:
            described["copies_xy_m"] = _as_pairs(layout.torus.neighbours_m())
        if _serves_by_gain(self.scenario):
            drop = draw_drops(self.scenario, layout, seed, range(1))
            size = self.scenario.cluster_size or len(layout.cell_of_bs)
            mapped = drop.strongest_bss(size if size <= _MAX_MAPPED_BSS else 1)
            serving_m = ue_m - np.take_along_axis(drop.bs_to_ue_m, mapped, axis=1)[0]
            described |= {"cluster_size": size, "serving_xy_m": _as_pairs(serving_m.T)}
        return described


@dataclass(frozen=True)
class GeneratedBatch:
    scenario: Scenario
    layout: Layout
    seed: int
    realizations: range

    def draw(self, nt: int) -> Channels:
        scenario, held = self.scenario, self.scenario.realizations_per_drop
        numbers = range(self.realizations.start // held, -(-self.realizations.stop // held))
        row = np.arange(self.realizations.start, self.realizations.stop) // held - numbers.start
        drops = draw_drops(scenario, self.layout, self.seed, numbers)
        link_std = drops.link_std[row]
        shape = (link_std.shape[1], link_std.shape[2], nt)
        h = link_std[..., None] * self._fading(drops, numbers, row, shape)
        unit_error = normal_per_antenna(self.seed, Purpose.ERROR, self.realizations, shape)
        size = scenario.cluster_size
        serves = drops.clusters(size) if size else self.layout.serves

        if scenario.pilots and scenario.pilot_power_dbm is not None:
            # What was drawn is then the true channel, and the noise on each pilot.
            true_h, gain, noise = h, link_std**2, unit_error
            pilot_of_ue = assign_pilots(drops.link_std**2, serves, scenario.pilots)[row]
            energy = scenario.pilots * 10 ** (scenario.pilot_power_dbm / 10)
            h, link_std = estimate(true_h, gain, noise, pilot_of_ue, energy)
            unit_error = (true_h - h) / link_std[..., None]

        if not _serves_by_gain(scenario):
            return Channels(h, link_std, unit_error, serves)
        home_bs = drops.strongest_bss(1)[row, 0]
        cell_of_ue = self.layout.cell_of_bs[home_bs]
        return Channels(
            h, link_std, unit_error, serves[row] if size else serves, home_bs, cell_of_ue
        )

    def _fading(
        self, drops: Drops, numbers: range, row: Ints, shape: tuple[int, int, int]
    ) -> Complexes:
        """Of unit power. `row` has each realization's place among the drops."""
        fading = normal_per_antenna(self.seed, Purpose.FADING, self.realizations, shape)
        if not self.scenario.antenna_correlation and drops.rician_k is None:
            return fading
        phase_step = drops.phase_step()[row]
        if self.scenario.antenna_correlation:
            _correlate(fading, self.scenario.antenna_correlation, phase_step)
        if drops.rician_k is not None:
            k = np.broadcast_to(drops.rician_k, drops.link_std.shape)[row]
            turns = Stream(self.seed, Purpose.LINE_OF_SIGHT).uniform(numbers, shape[:2])[row]
            los = k > 0
            phase = 2 * np.pi * turns[los, None] + phase_step[los, None] * np.arange(shape[2])
            k = k[los, None]
            fading[los] = (np.sqrt(k) * np.exp(1j * phase) + fading[los]) / np.sqrt(k + 1)
        return fading


def _serves_by_gain(scenario: Scenario) -> bool:
    """Whether a UE belongs to its strongest BS, and not to the cell that it was dropped in."""
    return bool(scenario.cluster_size) or scenario.layout == "random"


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
