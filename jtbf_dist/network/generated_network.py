"""The networks that the settings describe in full: a layout, or i.i.d. links without positions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.network.channels import Network
from jtbf_dist.network.layout import Layout
from jtbf_dist.network.map_data import map_data
from jtbf_dist.network.sources import Source, Supplied
from jtbf_dist.settings.scenario import Scenario


@dataclass(frozen=True)
class _LayoutSource:
    layout: Layout
    chooses_clusters: bool  # whether a UE's BSs are chosen by gain, and not by the layout's cells

    def supply(self, seed: int, drops: range, nt: int) -> Supplied:
        layout = self.layout
        follows_strongest_bs = self.chooses_clusters or layout.bs_m is None
        return Supplied(
            bs_m=layout.place_bss(seed, drops),
            ue_m=layout.place_ues(seed, drops),
            torus=layout.torus,
            serves=None if self.chooses_clusters else layout.serves,
            cell_of_bs=layout.cell_of_bs if follows_strongest_bs else None,
        )


class LayoutNetwork(Network):
    """A network whose BSs and UEs are placed by a layout."""

    def __init__(self, scenario: Scenario, layout: Layout, summary: str) -> None:
        # Clusters change with each drop, so any BS may come to serve any UE.
        serves = np.ones_like(layout.serves) if scenario.chooses_clusters else layout.serves
        super().__init__(scenario, serves, layout.cell_of_ue, summary)
        self._layout = layout

    def _source(self, drops: range) -> Source:
        return _LayoutSource(self._layout, self.scenario.chooses_clusters)

    def map_data(self, seed: int) -> dict[str, Any] | None:
        layout, first_drop = self._layout, self.batch(seed, range(1)).drops(nt=1)
        return map_data(first_drop, layout.cell_of_bs, layout.cell_of_ue, layout.region.outlines())


@dataclass(frozen=True)
class _IidSource:
    gain: Reals  # (BS, UE)
    serves: Bools  # (BS, UE)

    def supply(self, seed: int, drops: range, nt: int) -> Supplied:
        return Supplied(gain=np.tile(self.gain, (len(drops), 1, 1)), serves=self.serves)


class IidNetwork(Network):
    """A network whose links are CN(0, 1), times `cross_gain_db` for those from other cells."""

    def __init__(self, scenario: Scenario, cell_of_bs: Ints, cell_of_ue: Ints) -> None:
        serves = cell_of_bs[:, None] == cell_of_ue
        summary = "i.i.d. Rayleigh channels over a noise of 1 mW, so --max-power is the SNR in dB"
        if scenario.antenna_correlation:
            summary = summary.replace("i.i.d.", "correlated")
        if scenario.cross_gain_db and not serves.all():
            summary += f"; links from other cells at {scenario.cross_gain_db:g} dB"
        super().__init__(scenario, serves, cell_of_ue, summary)

    def _source(self, drops: range) -> Source:
        gain = np.where(self.serves, 1.0, 10 ** (self.scenario.cross_gain_db / 10))
        return _IidSource(gain, self.serves)
