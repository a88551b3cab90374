"""Builds the `Network` that a scenario describes: from a channel file, a layout, or i.i.d."""

from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np

from jtbf_dist.network.channels import Network
from jtbf_dist.network.file_network import FileNetwork
from jtbf_dist.network.fixed_ues import place_fixed_ues
from jtbf_dist.network.generated_network import IidNetwork, LayoutNetwork
from jtbf_dist.network.hexagons import hexagonal_torus, place_hexagons
from jtbf_dist.network.layout import Layout, Region
from jtbf_dist.network.position_files import read_position_file
from jtbf_dist.network.propagation import propagation_warnings
from jtbf_dist.network.site_cells import SiteCells
from jtbf_dist.network.site_choice import choose_sites
from jtbf_dist.network.square import Square
from jtbf_dist.network.wrap_around import Torus
from jtbf_dist.readers.sites.positions import Positions
from jtbf_dist.settings.limits import check_network_size
from jtbf_dist.settings.placement import DEFAULT_BS_PER_CELL, DEFAULT_CELLS
from jtbf_dist.settings.scenario import Scenario


@lru_cache(maxsize=1)  # so that checking a study and then running it reads its files only once
def open_network(scenario: Scenario) -> Network:
    """Return the scenario's network, after reading and checking any files that it names.

    >>> open_network(Scenario(cells=7)).description
    '7 cells, 21 BSs and 7 UEs: hexagons 500 m apart.'
    """
    for input_file in chain.from_iterable(scenario.files().values()):
        input_file.check_unchanged()
    if scenario.channels:
        return FileNetwork(scenario)
    if scenario.propagation == "iid":
        return _iid_network(scenario)

    if scenario.bss and scenario.ues and scenario.side_m:  # a cell-free network
        layout = _random_layout(scenario, scenario.bss, scenario.ues, scenario.side_m)
        summary, notes = f"at random in a square of {scenario.side_m:g} m", list[str]()
    else:
        layout, summary, notes = _cellular_layout(scenario)
    network = LayoutNetwork(scenario, layout, summary)
    network.notes = notes
    network.warnings = propagation_warnings(scenario, layout.torus, layout.link_range_m)
    return network


def _iid_network(scenario: Scenario) -> Network:
    if scenario.bss and scenario.ues:  # cell-free: all are in one cell
        return IidNetwork(scenario, np.zeros(scenario.bss, int), np.zeros(scenario.ues, int))
    cells = np.arange(scenario.cells or DEFAULT_CELLS)
    cell_of_bs = cells.repeat(scenario.bs_per_cell or DEFAULT_BS_PER_CELL)
    return IidNetwork(scenario, cell_of_bs, cell_of_ue=cells.repeat(scenario.ues_per_cell))


def _random_layout(scenario: Scenario, bss: int, ues: int, side_m: float) -> Layout:
    """Return the cell-free layout, whose BSs and UEs are drawn at random in a square."""
    square = Square(side_m)
    square.check_room(bss, scenario.min_distance_m)
    return Layout(
        bs_m=None,
        cell_of_bs=np.arange(bss),
        cell_of_ue=np.zeros(ues, dtype=np.int64),
        region=square,
        min_distance_m=scenario.min_distance_m,
        torus=Torus(side_m, is_hexagonal=False) if scenario.wrap_around else None,
    )


def _cellular_layout(scenario: Scenario) -> tuple[Layout, str, list[str]]:
    """Return a layout of fixed BSs in cells, which are hexagons or groups of real sites.

    With it come its summary for the sweep's opening line, and notes on how its files were read.
    """
    region: Region
    sites = torus = None
    if scenario.sites:
        sites = choose_sites(scenario, scenario.sites)
        bs_m, cell_of_bs, summary = sites.bs_m, sites.cell_of_bs, sites.summary
        region = SiteCells(bs_m, cell_of_bs, scenario.ue_radius_m)
    else:
        cells = scenario.cells or DEFAULT_CELLS
        bs_per_cell = scenario.bs_per_cell or DEFAULT_BS_PER_CELL
        bs_m, cell_of_bs, region = place_hexagons(scenario, cells, bs_per_cell)
        summary = f"hexagons {scenario.cell_distance_m:g} m apart"
        if scenario.wrap_around:
            torus = hexagonal_torus(cells, scenario.cell_distance_m)

    ue_m = None
    cell_of_ue = np.repeat(np.arange(cell_of_bs.max() + 1), scenario.ues_per_cell)
    notes = [*sites.notes] if sites else []
    if file := scenario.ue_positions:
        ues = read_position_file(scenario, file, is_site_file=False)
        ue_m, cell_of_ue = place_fixed_ues(scenario, file.path, ues, bs_m, cell_of_bs, sites, torus)
        summary += f"; {_describe_fixed_ues(file.path, ues, len(ue_m))}"
        notes += ues.notes
    check_network_size(len(bs_m), len(cell_of_ue), "Use fewer cells, or smaller ones.")
    layout = Layout(bs_m, cell_of_bs, cell_of_ue, region, scenario.min_distance_m, ue_m, torus)
    layout.check_room()
    return layout, summary, notes


def _describe_fixed_ues(path: Path, ues: Positions, used_count: int) -> str:
    text = f"UEs from {path.name}, with {ues.read_as}"
    if used_count < len(ues.values):
        text = f"those in the area of {len(ues.values):,} {text}"
    if ues.cells:
        text += f", in cells as {ues.cells.title!r} names them"
    return text
