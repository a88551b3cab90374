"""A network whose channels are drawn from a layout and a propagation model.

The channel from antenna n of BS b to UE u, over a noise of 1, is

    h[b,u,n] = link_std[b,u] · (√K · exp(j(φ + nψ)) + z[n]) / √(K + 1)

A *drop* is consecutive realizations that share positions and shadowing. It fixes the RMS amplitude
`link_std`, Rician factor K, phase step ψ between antennas (see large_scale.py), and random phase φ.
Each realization has its own z ~ CN(0, 1), with E[z[n] z[m]*] = (r exp(jψ))^(n − m) for n ≥ m, where
r is `antenna_correlation`. Rayleigh fading has K = 0. Positions are complex numbers, x + jy.

The error model decides whether h is the true channel or its estimate (see error_models.py).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.network.channels import Channels, Network
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.network.large_scale import Drops, draw_drops
from jtbf_dist.network.layout import Layout
from jtbf_dist.network.random_streams import Purpose, Stream, normal_per_antenna
from jtbf_dist.settings.scenario import Scenario

_MAX_MAPPED_BSS = 8  # a map links a UE with a larger cluster to its strongest BS only


class GeneratedNetwork(Network):
    """The network of a scenario that has no channel file."""

    def __init__(self, scenario: Scenario, layout: Layout, summary: str) -> None:
        # Clusters change with each drop, so any BS may come to serve any UE.
        serves = np.ones_like(layout.serves) if scenario.cluster_size else layout.serves
        super().__init__(scenario, serves, layout.cell_of_ue, summary)
        self._layout = layout

    def batch(self, seed: int, realizations: range) -> "GeneratedBatch":
        return GeneratedBatch(self.scenario, self._layout, seed, realizations)

    def map_data(self, seed: int) -> dict[str, Any]:
        """Return the positions in drop 0, which is `range(1)`, as JSON for a map."""
        layout = self._layout
        ue_m = layout.place_ues(seed, range(1))[0]
        map_data = {
            "bs_xy_m": _as_pairs(layout.place_bss(seed, range(1))[0]),
            "cell_of_bs": layout.cell_of_bs.tolist(),
            "ue_xy_m": _as_pairs(ue_m),
            "cell_of_ue": self.cell_of_ue.tolist(),
            "cell_outlines_m": _as_pairs(layout.region.outlines()),
        }
        if layout.torus:
            map_data["copies_xy_m"] = _as_pairs(layout.torus.neighbours_m())
        if _serves_by_gain(self.scenario):
            drop = draw_drops(self.scenario, layout, seed, range(1))
            cluster_size = self.scenario.cluster_size or len(layout.cell_of_bs)
            mapped = drop.strongest_bss(cluster_size if cluster_size <= _MAX_MAPPED_BSS else 1)
            # With wrap-around this is the copy of the BS that the UE sees.
            serving_m = ue_m - np.take_along_axis(drop.bs_to_ue_m, mapped, axis=1)[0]
            map_data |= {"cluster_size": cluster_size, "serving_xy_m": _as_pairs(serving_m.T)}
        return map_data


@dataclass(frozen=True)
class GeneratedBatch:
    """All that a worker needs to draw consecutive realizations by itself."""

    scenario: Scenario
    layout: Layout
    seed: int
    realizations: range

    def draw(self, nt: int) -> Channels:
        scenario, per_drop = self.scenario, self.scenario.realizations_per_drop
        start, stop = self.realizations.start, self.realizations.stop
        drop_numbers = range(start // per_drop, (stop - 1) // per_drop + 1)
        drop_index = np.arange(start, stop) // per_drop - drop_numbers.start  # of each realization
        drops = draw_drops(scenario, self.layout, self.seed, drop_numbers)
        link_std = drops.link_std[drop_index]
        shape = (link_std.shape[1], link_std.shape[2], nt)
        h = link_std[..., None] * self._fading(drops, drop_numbers, drop_index, shape)
        unit_error = normal_per_antenna(self.seed, Purpose.ERROR, self.realizations, shape)
        cluster_size = scenario.cluster_size
        serves = drops.clusters(cluster_size)[drop_index] if cluster_size else self.layout.serves
        home_bs = cell_of_ue = None
        if _serves_by_gain(scenario):
            home_bs = drops.strongest_bss(1)[drop_index, 0]
            cell_of_ue = self.layout.cell_of_bs[home_bs]
        faded = Channels(h, link_std, unit_error, serves, home_bs, cell_of_ue)
        return error_model_of(scenario).draw(faded)

    def _fading(
        self, drops: Drops, drop_numbers: range, drop_index: Ints, shape: tuple[int, int, int]
    ) -> Complexes:
        """Return fading of unit power, as (realization, BS, UE, antenna).

        `drop_index` gives each realization's index into `drops`, and `shape` is (BS, UE, antenna).
        """
        fading = normal_per_antenna(self.seed, Purpose.FADING, self.realizations, shape)
        if not self.scenario.antenna_correlation and drops.rician_k is None:
            return fading
        phase_step = drops.phase_step()[drop_index]
        if self.scenario.antenna_correlation:
            _correlate(fading, self.scenario.antenna_correlation, phase_step)
        if drops.rician_k is not None:
            k = np.broadcast_to(drops.rician_k, drops.link_std.shape)[drop_index]
            turns = Stream(self.seed, Purpose.LINE_OF_SIGHT).uniform(drop_numbers, shape[:2])
            first_phase = 2 * np.pi * turns[drop_index]  # φ, at antenna 0
            has_los = k > 0
            phase = first_phase[has_los, None] + phase_step[has_los, None] * np.arange(shape[2])
            k = k[has_los, None]
            fading[has_los] = (np.sqrt(k) * np.exp(1j * phase) + fading[has_los]) / np.sqrt(k + 1)
        return fading


def _serves_by_gain(scenario: Scenario) -> bool:
    """Tell whether a UE belongs to its strongest BS, not to the cell that it was dropped in."""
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
    """Return complex positions as nested lists of [x, y], rounded to millimetres."""
    return np.stack([positions_m.real, positions_m.imag], axis=-1).round(3).tolist()
