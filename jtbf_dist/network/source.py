"""From a scenario to its network."""

from functools import lru_cache
from itertools import chain

import numpy as np

from jtbf_dist.errors import InputError, counted
from jtbf_dist.network.channels import Network
from jtbf_dist.network.file_network import FileNetwork
from jtbf_dist.network.fixed_ues import place_fixed_ues
from jtbf_dist.network.generated import GeneratedNetwork
from jtbf_dist.network.hexagons import hexagonal_torus, place_hexagons
from jtbf_dist.network.large_scale import environment_of
from jtbf_dist.network.layout import Layout, Region
from jtbf_dist.network.site_layout import SiteCells, choose_sites
from jtbf_dist.network.square import Square
from jtbf_dist.network.torus import Torus
from jtbf_dist.readers.sites.positions import read_positions
from jtbf_dist.settings.placement import DEFAULT_BS_PER_CELL, DEFAULT_CELLS
from jtbf_dist.settings.scenario import Scenario, check_network_size

Described = tuple[Layout, str, list[str]]  # with its summary, and notes on its files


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

    if scenario.bss and scenario.ues and scenario.side_m:
        layout, summary, notes = _scattered(scenario, scenario.bss, scenario.ues, scenario.side_m)
    else:
        layout, summary, notes = _in_cells(scenario)
    if (scenario.cluster_size or 0) > (bs_count := len(layout.cell_of_bs)):
        raise InputError(
            f"--cluster-size is {scenario.cluster_size}, but the network has "
            f"{counted(bs_count, 'BS')}. Give at most {bs_count}."
        )
    network = GeneratedNetwork(scenario, layout, "; ".join([summary, *_models(scenario)]))
    network.notes = notes
    if model := environment_of(scenario):
        network.warnings = model.warnings(*layout.link_range_m())
    return network


def _scattered(scenario: Scenario, bss: int, ues: int, side_m: float) -> Described:
    square = Square(side_m)
    square.check_room(bss, scenario.min_distance_m)
    torus = Torus(side_m, is_hexagonal=False) if scenario.wrap_around else None
    cells = np.arange(bss), np.zeros(ues, dtype=np.int64)
    layout = Layout(None, *cells, square, scenario.min_distance_m, torus=torus)
    return layout, f"at random in a square of {side_m:g} m", []


def _in_cells(scenario: Scenario) -> Described:
    region: Region
    sites = torus = None
    if scenario.sites:
        sites = choose_sites(scenario, scenario.sites)
        bs_m, cell_of_bs, summary = sites.bs_m, sites.cell_of_bs, sites.summary
        region = SiteCells(bs_m, cell_of_bs, scenario.ue_radius_m)
    else:
        counts = (scenario.cells or DEFAULT_CELLS, scenario.bs_per_cell or DEFAULT_BS_PER_CELL)
        bs_m, cell_of_bs, region = place_hexagons(scenario, *counts)
        summary = f"hexagons {scenario.cell_distance_m:g} m apart"
        if scenario.wrap_around:
            torus = hexagonal_torus(counts[0], scenario.cell_distance_m)

    ue_m = None
    cell_of_ue = np.repeat(np.arange(cell_of_bs.max() + 1), scenario.ues_per_cell)
    notes = [*sites.notes] if sites else []
    if file := scenario.ue_positions:
        ues = read_positions(file, scenario, of_sites=False)
        ue_m, cell_of_ue = place_fixed_ues(scenario, file.path, ues, bs_m, cell_of_bs, sites, torus)
        in_area = (
            "" if len(ue_m) == len(ues.values) else f"those in the area of {len(ues.values):,} "
        )
        summary += f"; {in_area}UEs from {file.path.name}, with {ues.read_as}"
        summary += f", in cells as {ues.cells.title!r} names them" if ues.cells else ""
        notes += ues.notes
    check_network_size(len(bs_m), len(cell_of_ue), "Use fewer cells, or smaller ones.")
    layout = Layout(bs_m, cell_of_bs, cell_of_ue, region, scenario.min_distance_m, ue_m, torus)
    layout.check_room()
    return layout, summary, notes


def _models(scenario: Scenario) -> list[str]:
    """What else the opening line says."""
    said = ["wrap-around"] if scenario.wrap_around else []
    if size := scenario.cluster_size:
        said.append(f"each UE served by its strongest {counted(size, 'BS').removeprefix('1 ')}")
    if model := environment_of(scenario):
        said.append(f"3GPP {model.title} at {model.carrier_ghz:g} GHz")
        if scenario.shadowing_db is not None:
            said[-1] += f", with shadowing of {scenario.shadowing_db:g} dB in place of its own"
    if scenario.pilots:
        said.append(f"{counted(scenario.pilots, 'pilot')} at {scenario.pilot_power_dbm:g} dBm")
    return said
