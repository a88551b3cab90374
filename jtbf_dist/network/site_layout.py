"""Real sites: picking an area, forming cells, and the ground that each cell covers."""

import math
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError, counted
from jtbf_dist.network.layout import nearest_distance
from jtbf_dist.network.site_clustering import form_cells
from jtbf_dist.readers.sites.cell_checks import check_cells
from jtbf_dist.readers.sites.cell_labels import CellLabels
from jtbf_dist.readers.sites.column_names import METRES_PER_UNIT
from jtbf_dist.readers.sites.coordinates import LARGEST
from jtbf_dist.readers.sites.positions import Positions, read_positions
from jtbf_dist.readers.sites.projection import to_metres
from jtbf_dist.settings.placement import DEFAULT_BS_PER_CELL, DEFAULT_CELLS
from jtbf_dist.settings.scenario import Scenario, check_network_size
from jtbf_dist.system.input_file import InputFile

_FARTHEST_CENTRE_M = 50_000.0


@dataclass(frozen=True)
class ChosenSites:
    bs_m: Complexes
    cell_of_bs: Ints
    cell_labels: list[str] | None
    origin_deg: tuple[float, ...] | None  # None for a file in metres
    centre_m: complex
    summary: str
    notes: tuple[str, ...]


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
        distance_m = self.radius_m * np.sqrt(uniform[:, 1])
        points = site_m + distance_m * np.exp(2j * np.pi * uniform[:, 2])
        # The micrometre lets cells that share a mast both have the ground around it.
        return points, np.abs(points - site_m) <= nearest_distance(points, self.bs_m) + 1e-6

    def outlines(self) -> Complexes:
        return np.empty((0, 0), dtype=np.complex128)

    def span_m(self, bs_m: Complexes) -> float:
        return float(np.abs(bs_m[:, None] - bs_m).max()) + self.radius_m


def choose_sites(scenario: Scenario, file: InputFile) -> ChosenSites:
    path, positions = file.path, read_positions(file, scenario, of_sites=True)
    positions.refuse_degrees_as_metres(slice(None), path.name)
    _check_centre(scenario.centre, positions)
    rows = positions.distinct_rows
    values = positions.values[rows]

    origin_deg = (scenario.centre or _least(values)) if positions.in_degrees else None
    site_m = to_metres(values, origin_deg)
    unit_m = METRES_PER_UNIT[scenario.position_unit or "m"]
    centre = np.array([scenario.centre or (0.0, 0.0)]) * unit_m
    centre_m = complex(to_metres(centre, origin_deg)[0])
    middle = values[np.argmin(np.abs(values - np.median(values, axis=0)).sum(axis=1))] / unit_m
    a_site = f"{middle[0]:.8g},{middle[1]:.8g}"
    inside = _sites_in_area(scenario, path, np.abs(site_m - centre_m), a_site)
    ask_for_area = (
        f"Pick an area of {path.name} with --centre, as in --centre {a_site}."
        if scenario.centre is None
        else "Use fewer cells or a smaller area_radius_m."
    )

    cell_labels = None
    if named := positions.cells:
        label_of_site = named.of_row[rows[inside]]
        offsets_m = site_m[inside] - centre_m
        labels = _choose_labels(scenario, named, label_of_site, offsets_m, ask_for_area)
        is_chosen = np.isin(label_of_site, labels)
        chosen = inside[is_chosen]
        check_network_size(len(chosen), 0, ask_for_area)
        cell_labels = [named.labels[label] for label in labels]
        bs_m = site_m[chosen]
        cell_of_bs = np.array([labels.index(label) for label in label_of_site[is_chosen]])
    else:
        cells, bs_count = _counts(scenario, path, len(inside), ask_for_area)
        check_network_size(bs_count, 0, ask_for_area)
        nearest = np.argsort(np.abs(site_m[inside] - centre_m), kind="stable")[:bs_count]
        chosen = np.sort(inside[nearest])
        bs_m, cell_of_bs = form_cells(site_m[chosen], cells)
    positions.refuse_degrees_as_metres(rows[chosen], path.name)

    order = np.argsort(cell_of_bs, kind="stable")
    summary = (
        f"{len(bs_m)} of the {counted(len(rows), 'distinct site')} of {path.name}"
        + (f" where {' and '.join(scenario.site_filter)}" if scenario.site_filter else "")
        + f", spanning {np.ptp(bs_m.real):,.0f} × {np.ptp(bs_m.imag):,.0f} m, in cells "
        + (f"as {named.title!r} names them" if named else "formed by distance")
        + f", with {positions.read_as}"
    )
    notes = (*positions.notes, *check_cells(scenario, path, bs_m, cell_of_bs, named, cell_labels))
    return ChosenSites(
        bs_m[order], cell_of_bs[order], cell_labels, origin_deg, centre_m, summary, notes
    )


def _least(values: Reals) -> tuple[float, float]:
    """The westernmost of the southernmost positions."""
    lat = values[:, 0].min()
    return float(lat), float(values[values[:, 0] == lat, 1].min())


def _check_centre(centre: tuple[float, ...] | None, positions: Positions) -> None:
    roles = ("lat", "lon") if positions.in_degrees else ("x", "y")
    if centre is not None and (
        len(centre) != 2 or any(abs(centre[i]) > LARGEST[role] for i, role in enumerate(roles))
    ):
        form = "LATITUDE,LONGITUDE in degrees" if positions.in_degrees else "X,Y in metres"
        raise InputError(f"--centre is {list(centre)}. For this site file, give {form}.")


def _sites_in_area(scenario: Scenario, path: Path, distance_m: Reals, a_site: str) -> Ints:
    if scenario.centre and distance_m.min() > (scenario.area_radius_m or _FARTHEST_CENTRE_M):
        raise InputError(
            f"The nearest site of {path.name} is {distance_m.min():,.0f} m from --centre. Check "
            f"the order and the signs: one site is at {a_site}. Or raise area_radius_m."
        )
    return np.flatnonzero(distance_m <= (scenario.area_radius_m or math.inf))


def _choose_labels(
    scenario: Scenario, named: CellLabels, of_site: Ints, offsets_m: Complexes, ask_for_area: str
) -> list[int]:
    """The cells to use: in numerical order if all labels are numbers, else in the file's."""
    if scenario.bs_per_cell:
        raise InputError(
            "The site file names each site's cell, so bs_per_cell has no effect. Leave it out, "
            "or form new cells with --set cell_column=none."
        )
    labels, first_site, member_of = np.unique(of_site, return_index=True, return_inverse=True)
    unbounded = scenario.centre and not scenario.area_radius_m
    count = scenario.cells or (min(DEFAULT_CELLS, len(labels)) if unbounded else len(labels))
    if count > len(labels) or (count < len(labels) and not scenario.centre):
        remedy = "Leave cells out." + (f" Or: {ask_for_area}" if count < len(labels) else "")
        raise InputError(f"cells is {count}, but the sites name {len(labels)}. {remedy}")
    check_network_size(count, 0, ask_for_area)
    sums_m = np.bincount(member_of, offsets_m.real) + 1j * np.bincount(member_of, offsets_m.imag)
    distance_m = np.abs(sums_m) / np.bincount(member_of)
    texts = [named.labels[label] for label in labels.tolist()]
    are_numbers = all(map(str.isdecimal, texts))

    def rank(index: int) -> tuple[Decimal, int]:
        return Decimal(texts[index] if are_numbers else 0), first_site[index]

    near = np.flatnonzero(distance_m <= np.partition(distance_m, count - 1)[count - 1]).tolist()
    nearest = sorted(near, key=lambda index: (distance_m[index], rank(index)))[:count]
    return [int(labels[index]) for index in sorted(nearest, key=rank)]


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
