"""From a scenario to its network."""

from functools import lru_cache
from itertools import chain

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
from jtbf_dist.network.sites.fixed_ues import place_ues
from jtbf_dist.network.sites.positions import read_positions


@lru_cache(maxsize=1)  # checking a study and running it read its files once
def open_network(scenario: Scenario) -> Network:
    """Read and check the scenario's files, if it has any.

    >>> open_network(Scenario(cells=7)).description
    '7 cells, 21 BSs and 7 UEs: hexagons 500 m apart.'
    """
    for input_file in chain.from_iterable(scenario.files().values()):
        input_file.check_unchanged()
    if scenario.channels:
        return FileNetwork(scenario)

    region: Region
    sites = None
    if scenario.sites:
        sites = choose_sites(scenario, scenario.sites)
        bs_m, cell_of_bs, summary = sites.bs_m, sites.cell_of_bs, sites.summary
        region = SiteCells(bs_m, cell_of_bs, scenario.ue_radius_m)
    else:
        counts = (scenario.cells or DEFAULT_CELLS, scenario.bs_per_cell or DEFAULT_BS_PER_CELL)
        bs_m, cell_of_bs, region = place_hexagons(scenario, *counts)
        summary = f"hexagons {scenario.cell_distance_m:g} m apart"

    ue_m = None
    cell_of_ue = np.repeat(np.arange(cell_of_bs.max() + 1), scenario.ues_per_cell)
    notes = [*sites.notes] if sites else []
    if file := scenario.ue_positions:
        ues = read_positions(file, scenario, of_sites=False)
        ue_m, cell_of_ue = place_ues(scenario, file.path, ues, bs_m, cell_of_bs, sites)
        in_area = (
            "" if len(ue_m) == len(ues.values) else f"those in the area of {len(ues.values):,} "
        )
        summary += f"; {in_area}UEs from {file.path.name}, with {ues.read_as}"
        summary += f", in cells as {ues.cells.title!r} names them" if ues.cells else ""
        notes += ues.notes
    check_network_size(len(bs_m), len(cell_of_ue), "Use fewer cells, or smaller ones.")
    layout = Layout(bs_m, cell_of_bs, cell_of_ue, region, scenario.min_distance_m, ue_m)
    layout.check_room()
    network = GeneratedNetwork(scenario, layout, summary)
    network.notes = notes
    return network
