"""Real sites: picking an area, forming cells, and the ground that each cell covers."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.network.channels import counted
from jtbf_dist.network.layout import nearest_distance
from jtbf_dist.network.scenario import (
    DEFAULT_BS_PER_CELL,
    DEFAULT_CELLS,
    Scenario,
    check_network_size,
)
from jtbf_dist.network.sites.clustering import form_cells
from jtbf_dist.network.sites.coordinates import LARGEST, to_metres
from jtbf_dist.network.sites.positions import Positions, read_positions

_FARTHEST_CENTRE_M = 50_000.0


@dataclass(frozen=True)
class ChosenSites:
    bs_m: Complexes
    cell_of_bs: Ints
    cell_labels: list[str] | None
    origin_deg: tuple[float, ...] | None  # None for a file in metres
    centre_m: complex
    summary: str


@dataclass(frozen=True)
class SiteCells:
    """A cell covers the ground within `radius_m` of one of its sites and nearest to that site."""

    bs_m: Complexes  # sorted by cell
    cell_of_bs: Ints
    radius_m: float

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        first = np.searchsorted(self.cell_of_bs, cells)
        count = np.bincount(self.cell_of_bs)[cells]
        site_m = self.bs_m[first + (uniform[:, 0] * count).astype(np.int64)]
        points = site_m + self.radius_m * np.sqrt(uniform[:, 1]) * np.exp(
            2j * np.pi * uniform[:, 2]
        )
        # The micrometre lets cells that share a mast both have the ground around it.
        return points, np.abs(points - site_m) <= nearest_distance(points, self.bs_m) + 1e-6

    def outlines(self) -> Complexes:
        return np.empty((0, 0), dtype=np.complex128)


def choose_sites(scenario: Scenario, path: Path) -> ChosenSites:
    positions = read_positions(path, scenario, of_sites=True)
    _check_centre(scenario.centre, positions)
    # Rows that share a position and a cell (sectors, bands, operators) are one BS.
    labels = positions.cells or [""] * len(positions.values)
    distinct = list(dict.fromkeys(zip(map(tuple, positions.values.tolist()), labels, strict=True)))
    if not positions.cells:
        distinct.sort()  # so that the order of the rows does not matter
    values = np.array([position for position, _ in distinct])

    origin_deg = (scenario.centre or min(distinct)[0]) if positions.in_degrees else None
    site_m = to_metres(values, origin_deg)
    centre_m = complex(to_metres(np.array([scenario.centre or (0.0, 0.0)]), origin_deg)[0])
    inside = _sites_in_area(scenario, path, np.abs(site_m - centre_m))
    middle = values[np.argmin(np.abs(values - np.median(values, axis=0)).sum(axis=1))]
    ask_for_area = (
        f"Pick an area of {path.name} with --centre, as in --centre {middle[0]:.8g},{middle[1]:.8g}"
        if scenario.centre is None
        else "Use fewer cells or a smaller area_radius_m"
    ) + "."

    cell_labels = None
    if positions.cells:
        site_labels = [distinct[site][1] for site in inside]
        cell_labels = _choose_labels(scenario, site_labels, site_m[inside] - centre_m, ask_for_area)
        number = {label: cell for cell, label in enumerate(cell_labels)}
        bs_m = site_m[inside][[label in number for label in site_labels]]
        cell_of_bs = np.array([number[label] for label in site_labels if label in number])
        check_network_size(len(bs_m), 0, ask_for_area)
    else:
        cells, bs_count = _counts(scenario, path, len(inside), ask_for_area)
        check_network_size(bs_count, 0, ask_for_area)
        nearest = np.argsort(np.abs(site_m[inside] - centre_m), kind="stable")[:bs_count]
        bs_m, cell_of_bs = form_cells(site_m[np.sort(inside[nearest])], cells)

    order = np.argsort(cell_of_bs, kind="stable")
    summary = (
        f"{len(bs_m)} of the {counted(len(distinct), 'distinct site')} of {path.name}, spanning "
        f"{np.ptp(bs_m.real):,.0f} × {np.ptp(bs_m.imag):,.0f} m, in cells "
        + ("as the file names them" if cell_labels else "formed by distance")
    )
    return ChosenSites(bs_m[order], cell_of_bs[order], cell_labels, origin_deg, centre_m, summary)


def _check_centre(centre: tuple[float, ...] | None, positions: Positions) -> None:
    roles = ("lat", "lon") if positions.in_degrees else ("x", "y")
    if centre is not None and (
        len(centre) != 2 or any(abs(centre[i]) > LARGEST[role] for i, role in enumerate(roles))
    ):
        form = "LATITUDE,LONGITUDE in degrees" if positions.in_degrees else "X,Y in metres"
        raise InputError(f"--centre is {list(centre)}. For this site file, give {form}.")


def _sites_in_area(scenario: Scenario, path: Path, distance_m: Reals) -> Ints:
    if scenario.centre and distance_m.min() > (scenario.area_radius_m or _FARTHEST_CENTRE_M):
        raise InputError(
            f"The nearest site of {path.name} is {distance_m.min():,.0f} m from --centre. Check "
            "the order (latitude, then longitude; or x, then y), or raise area_radius_m."
        )
    return np.flatnonzero(distance_m <= (scenario.area_radius_m or math.inf))


def _choose_labels(
    scenario: Scenario, site_labels: list[str], from_centre_m: Complexes, ask_for_area: str
) -> list[str]:
    """The cells to use: in numerical order if all labels are numbers, else in the file's."""
    if scenario.bs_per_cell:
        raise InputError(
            "The site file names each site's cell, so bs_per_cell has no effect. Leave it out, "
            "or form new cells with --set cell_column=none."
        )
    members: dict[str, list[complex]] = {}
    for label, position in zip(site_labels, from_centre_m.tolist(), strict=True):
        members.setdefault(label, []).append(position)
    labels = sorted(members, key=int) if all(map(str.isdecimal, members)) else list(members)
    unbounded = scenario.centre and not scenario.area_radius_m
    count = scenario.cells or (min(DEFAULT_CELLS, len(labels)) if unbounded else len(labels))
    if count > len(labels) or (count < len(labels) and not scenario.centre):
        remedy = "Leave cells out." + (f" Or: {ask_for_area}" if count < len(labels) else "")
        raise InputError(f"cells is {count}, but the sites name {len(labels)}. {remedy}")
    nearest = sorted(labels, key=lambda label: abs(sum(members[label])) / len(members[label]))
    return sorted(nearest[:count], key=labels.index)


def _counts(scenario: Scenario, path: Path, available: int, ask_for_area: str) -> tuple[int, int]:
    """How many cells to form, and from how many sites."""
    cells, per_cell = scenario.cells, scenario.bs_per_cell
    if (scenario.centre and not scenario.area_radius_m) or (cells and per_cell):
        cells = cells or DEFAULT_CELLS
        needed = cells * (per_cell or DEFAULT_BS_PER_CELL)
    else:
        cells = cells or math.ceil(available / (per_cell or DEFAULT_BS_PER_CELL))
        needed = max(available, cells)
    if needed > available or (needed < available and not scenario.centre):
        remedy = ask_for_area if needed < available else "Lower --cells or --bs-per-cell."
        raise InputError(
            f"The cells take {needed} sites, but {path.name} has {available:,} distinct ones"
            f"{' in the area' if scenario.area_radius_m else ''}. {remedy}"
        )
    return cells, needed
