"""Places UEs where a file of positions says, in place of dropping them at random."""

import math
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Complexes, Ints
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.network.site_choice import ChosenSites
from jtbf_dist.network.wrap_around import Torus, wrapped
from jtbf_dist.readers.sites.cell_labels import CellLabels
from jtbf_dist.readers.sites.positions import Positions
from jtbf_dist.readers.sites.projection import to_metres
from jtbf_dist.settings.limits import check_network_size
from jtbf_dist.settings.scenario import Scenario


def place_fixed_ues(
    scenario: Scenario,
    path: Path,
    positions: Positions,
    bs_m: Complexes,
    cell_of_bs: Ints,
    sites: ChosenSites | None,
    torus: Torus | None,
) -> tuple[Complexes, Ints]:
    """Return the position and the cell of each UE in the area, both (UE,), in the file's order.

    A UE joins the cell that the file names or, without a cell column, that of its nearest BS.
    `sites` is None if the BSs stand in hexagons.
    """
    origin_deg = sites.origin_deg if sites else None
    if positions.in_degrees != (origin_deg is not None):
        unit = "latitude and longitude" if origin_deg else "metres"
        raise InputError(f"The BSs' positions are in {unit}. Give those in {path} likewise.")
    ue_m = to_metres(positions.values, origin_deg)
    from_centre_m = np.abs(ue_m - (sites.centre_m if sites else 0))
    rows = np.flatnonzero(from_centre_m <= (scenario.area_radius_m or math.inf))
    if not len(rows):
        raise InputError(f"No UE of {path} lies in the area. Raise area_radius_m.")
    check_network_size(bs_count=0, ue_count=len(rows), remedy=f"Keep fewer rows in {path}.")

    distance_m = np.abs(wrapped(ue_m[rows, None] - bs_m, torus))
    nearest_m = distance_m.min(axis=1)
    if (is_too_near := nearest_m < scenario.min_distance_m).any():
        ue = is_too_near.argmax()
        raise InputError(
            f"{path}, {positions.place(int(rows[ue]))}: this UE is {nearest_m[ue]:.3g} m from a "
            f"BS. Move it, or lower min_distance_m from {scenario.min_distance_m:g}."
        )
    if positions.cells is None:
        return ue_m[rows], cell_of_bs[distance_m.argmin(axis=1)]
    return ue_m[rows], _named_cells(path, positions, positions.cells, rows, cell_of_bs, sites)


def _named_cells(
    path: Path,
    positions: Positions,
    named: CellLabels,
    rows: Ints,
    cell_of_bs: Ints,
    sites: ChosenSites | None,
) -> Ints:
    """Return the cell that each of `rows` names, by its label in the site file or its number."""
    if sites and sites.cell_labels:
        labels = sites.cell_labels
    else:
        labels = [str(cell) for cell in range(cell_of_bs.max() + 1)]
    wanted = [named.labels[label] for label in named.of_row[rows]]
    for row, label in zip(rows, wanted, strict=True):
        if label not in labels:
            error = unknown_name("cell", label, labels)
            raise InputError(f"{path}, {positions.place(int(row))}: {error}")
    return np.array([labels.index(label) for label in wanted])
