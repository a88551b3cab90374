"""From a scenario to its network."""

from functools import lru_cache

import numpy as np

from jtbf_dist.network.channel_file.reader import FileNetwork
from jtbf_dist.network.channels import Network
from jtbf_dist.network.generated import GeneratedNetwork
from jtbf_dist.network.hexagons import place_hexagons
from jtbf_dist.network.layout import Layout, Region
from jtbf_dist.network.scenario import (
    DEFAULT_BS_PER_CELL,
    DEFAULT_CELLS,
    Scenario,
    check_network_size,
)
from jtbf_dist.network.sites.choice import SiteCells, choose_sites
from jtbf_dist.network.sites.fixed_ues import read_ues


@lru_cache(maxsize=1)  # checking a study and running it read its files once
def open_network(scenario: Scenario) -> Network:
    """Read and check the scenario's files, if it has any.

    >>> open_network(Scenario(cells=7)).description
    '7 cells, 21 BSs and 7 UEs: hexagons 500 m apart.'
    """
    for file in scenario.files().values():
        file.check_unchanged()
    if scenario.channels:
        return FileNetwork(scenario, scenario.channels.path)

    region: Region
    sites = None
    if scenario.sites:
        sites = choose_sites(scenario, scenario.sites.path)
        bs_m, cell_of_bs, summary = sites.bs_m, sites.cell_of_bs, sites.summary
        region = SiteCells(bs_m, cell_of_bs, scenario.ue_radius_m)
    else:
        counts = (scenario.cells or DEFAULT_CELLS, scenario.bs_per_cell or DEFAULT_BS_PER_CELL)
        bs_m, cell_of_bs, region = place_hexagons(scenario, *counts)
        summary = f"hexagons {scenario.cell_distance_m:g} m apart"

    ue_m = None
    cell_of_ue = np.repeat(np.arange(cell_of_bs.max() + 1), scenario.ues_per_cell)
    if scenario.ue_positions:
        ue_m, cell_of_ue = read_ues(scenario, scenario.ue_positions.path, bs_m, cell_of_bs, sites)
        summary += f", UEs from {scenario.ue_positions.path.name}"
    check_network_size(len(bs_m), len(cell_of_ue), "Use fewer cells, or smaller ones.")
    layout = Layout(bs_m, cell_of_bs, cell_of_ue, region, scenario.min_distance_m, ue_m)
    layout.check_room()
    return GeneratedNetwork(scenario, layout, summary)
