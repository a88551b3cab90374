"""Chooses which sites of a site file become BSs, and which cell each belongs to.

The area is set by `centre` and `area_radius_m`. Cells are those that the file's cell column names
or, without one, are formed by distance. Positions are complex, east + j·north, in metres.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.limits import MAX_BSS
from jtbf_dist.errors import InputError, counted
from jtbf_dist.network.position_files import read_position_file
from jtbf_dist.network.site_cell_checks import check_cells, check_sectors
from jtbf_dist.network.site_clustering import form_cells
from jtbf_dist.readers.sites.cell_labels import CellLabels
from jtbf_dist.readers.sites.column_names import METRES_PER_UNIT
from jtbf_dist.readers.sites.coordinates import LARGEST
from jtbf_dist.readers.sites.positions import Positions
from jtbf_dist.readers.sites.projection import to_metres
from jtbf_dist.settings.limits import check_network_size
from jtbf_dist.settings.placement import DEFAULT_BS_PER_CELL, DEFAULT_CELLS
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.system.input_file import InputFile

_FARTHEST_CENTRE_M = 50_000.0  # a centre farther than this from every site is taken for a mistake


@dataclass(frozen=True)
class ChosenSites:
    """The BSs that were taken from a site file, sorted by cell."""

    bs_m: Complexes  # (BS,)
    cell_of_bs: Ints  # (BS,)
    cell_labels: list[str] | None  # each cell's name in the file, if it has a cell column
    origin_deg: tuple[float, ...] | None  # latitude and longitude of 0 m; None for a file in metres
    centre_m: complex  # of the area
    summary: str  # printed before a sweep starts, as are the notes
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Area:
    """The distinct sites that lie in the scenario's area."""

    rows: Ints  # (site,): where each is in the file's `Positions`
    site_m: Complexes  # (site,)
    origin_deg: tuple[float, ...] | None
    centre_m: complex
    how_to_narrow: str  # the remedy for too many sites


@dataclass(frozen=True)
class _Selection:
    """The sites of an area that become BSs, before any are grouped by distance."""

    area: _Area
    sites: Ints  # (BS,): indices into the area's sites
    cell_count: int
    labels: list[int]  # of the cells, as indices into `CellLabels.labels`, if the file names them
    ue_count: int
    notes: list[str]


def count_links(scenario: Scenario, file: InputFile) -> int:
    """Return BSs × UEs, or refuse too many of either. Unlike `choose_sites`, this is quick."""
    selection = _select(scenario, file)
    return len(selection.sites) * selection.ue_count


def choose_sites(scenario: Scenario, file: InputFile) -> ChosenSites:
    """Read the site file, and return the BSs that the scenario asks for."""
    path, positions = file.path, read_position_file(scenario, file, is_site_file=True)
    selection, named, cell_labels = _select(scenario, file), positions.cells, None
    area, chosen, labels = selection.area, selection.sites, selection.labels
    if named:
        cell_labels = [named.labels[label] for label in labels]
        bs_m = area.site_m[chosen]
        cell_of_bs = np.array([labels.index(label) for label in named.of_row[area.rows[chosen]]])
    else:
        bs_m, cell_of_bs = form_cells(area.site_m[chosen], selection.cell_count)
    positions.refuse_degrees_as_metres(area.rows[chosen], path.name)

    order = np.argsort(cell_of_bs, kind="stable")
    cell_notes = check_cells(scenario, path, bs_m, cell_of_bs, named, cell_labels)
    return ChosenSites(
        bs_m=bs_m[order],
        cell_of_bs=cell_of_bs[order],
        cell_labels=cell_labels,
        origin_deg=area.origin_deg,
        centre_m=area.centre_m,
        summary=_summarize(scenario, path, positions, bs_m),
        notes=(*positions.notes, *selection.notes, *cell_notes),
    )


@lru_cache(maxsize=2)
def _select(scenario: Scenario, file: InputFile) -> _Selection:
    """Return the sites that the scenario asks for, or refuse more BSs or UEs than the limits."""
    path, positions = file.path, read_position_file(scenario, file, is_site_file=True)
    positions.refuse_degrees_as_metres(slice(None), path.name)  # in the whole file
    _check_centre(scenario.centre, positions)
    area = _find_area(scenario, path, positions)
    nearest_first = np.argsort(np.abs(area.site_m - area.centre_m), kind="stable")
    labels, notes = list[int](), list[str]()
    if named := positions.cells:
        label_of_site = named.of_row[area.rows]
        labels = _choose_labels(scenario, named, area)
        cells, chosen = len(labels), nearest_first[np.isin(label_of_site[nearest_first], labels)]
        # Checked before the size: labels that are sector numbers also make cells far too large.
        near = chosen[:MAX_BSS]
        notes += check_sectors(scenario, path, named, area.site_m[near], label_of_site[near])
    else:
        cells, bs_count = _count_cells_and_sites(scenario, path, area)
        chosen = nearest_first[:bs_count]
    check_network_size(len(chosen), ue_count=0, remedy=area.how_to_narrow)
    ue_count = _count_ues(scenario, cells, area)
    return _Selection(area, np.sort(chosen), cells, labels, ue_count, notes)


def _count_ues(scenario: Scenario, cells: int, area: _Area) -> int:
    """Return how many UEs the area has, or refuse more than the limit."""
    count = cells * scenario.ues_per_cell
    remedy = f"Use fewer cells or UEs per cell. {area.how_to_narrow}"
    if file := scenario.ue_positions:
        ues = read_position_file(scenario, file, is_site_file=False)
        ue_m = to_metres(ues.values, area.origin_deg)
        count = int(np.sum(np.abs(ue_m - area.centre_m) <= (scenario.area_radius_m or math.inf)))
        remedy = f"Keep fewer rows in {file.path}."
    check_network_size(bs_count=0, ue_count=count, remedy=remedy)
    return count


def _summarize(scenario: Scenario, path: Path, positions: Positions, bs_m: Complexes) -> str:
    available = counted(len(positions.distinct_rows), "distinct site")
    filtered = f" where {' and '.join(scenario.site_filter)}" if scenario.site_filter else ""
    cells = f"as {positions.cells.title!r} names them" if positions.cells else "formed by distance"
    return (
        f"{len(bs_m)} of the {available} of {path.name}{filtered}, spanning "
        f"{np.ptp(bs_m.real):,.0f} × {np.ptp(bs_m.imag):,.0f} m, in cells {cells}, "
        f"with {positions.read_as}"
    )


def _southernmost(values: Reals) -> tuple[float, float]:
    """Return the westernmost of the southernmost positions, as (latitude, longitude)."""
    lat = values[:, 0].min()
    return float(lat), float(values[values[:, 0] == lat, 1].min())


def _check_centre(centre: tuple[float, ...] | None, positions: Positions) -> None:
    """Refuse a --centre that is no position in the file's kind of coordinates."""
    roles = ("lat", "lon") if positions.in_degrees else ("x", "y")
    if centre is not None and (
        len(centre) != 2 or any(abs(centre[i]) > LARGEST[role] for i, role in enumerate(roles))
    ):
        form = "LATITUDE,LONGITUDE in degrees" if positions.in_degrees else "X,Y in metres"
        raise InputError(f"--centre is {list(centre)}. For this site file, give {form}.")


def _find_area(scenario: Scenario, path: Path, positions: Positions) -> _Area:
    """Project the distinct sites to metres, and keep those within the radius, if one is given."""
    values = positions.values[positions.distinct_rows]
    origin_deg = None
    if positions.in_degrees:
        origin_deg = scenario.centre or _southernmost(values)
    site_m = to_metres(values, origin_deg)
    unit_m = METRES_PER_UNIT[scenario.position_unit or "m"]
    centre = np.array([scenario.centre or (0.0, 0.0)]) * unit_m
    centre_m = complex(to_metres(centre, origin_deg)[0])

    # Messages give a site near the middle of the file as an example.
    middle = values[np.argmin(np.abs(values - np.median(values, axis=0)).sum(axis=1))] / unit_m
    example = f"{middle[0]:.8g},{middle[1]:.8g}"
    distance_m = np.abs(site_m - centre_m)
    if scenario.centre and distance_m.min() > (scenario.area_radius_m or _FARTHEST_CENTRE_M):
        raise InputError(
            f"The nearest site of {path.name} is {distance_m.min():,.0f} m from --centre. Check "
            f"the order and the signs: one site is at {example}. Or raise area_radius_m."
        )
    how_to_narrow = (
        f"Pick an area of {path.name} with --centre, as in --centre {example}."
        if scenario.centre is None
        else "Use fewer cells or a smaller area_radius_m."
    )
    inside = distance_m <= (scenario.area_radius_m or math.inf)
    rows = positions.distinct_rows[inside]
    return _Area(rows, site_m[inside], origin_deg, centre_m, how_to_narrow)


def _choose_labels(scenario: Scenario, named: CellLabels, area: _Area) -> list[int]:
    """Return the named cells that are nearest to the centre, as indices into `named.labels`.

    They are in numerical order if all labels are numbers, or else in the file's order.
    """
    labels, first_site, cell_of_site = np.unique(
        named.of_row[area.rows], return_index=True, return_inverse=True
    )
    count = _count_named_cells(scenario, len(labels), area.how_to_narrow)
    offsets_m = area.site_m - area.centre_m
    east_m, north_m = (np.bincount(cell_of_site, part) for part in (offsets_m.real, offsets_m.imag))
    distance_m = np.abs(east_m + 1j * north_m) / np.bincount(cell_of_site)  # of a cell's centroid
    texts = [named.labels[label] for label in labels.tolist()]
    are_numbers = all(map(str.isdecimal, texts))

    def rank(cell: int) -> tuple[Decimal, int]:
        return Decimal(texts[cell] if are_numbers else 0), first_site[cell]

    # Only the nearest, with any ties, are sorted in Python: a country has very many cells.
    near = np.flatnonzero(distance_m <= np.partition(distance_m, count - 1)[count - 1]).tolist()
    nearest = sorted(near, key=lambda cell: (distance_m[cell], rank(cell)))[:count]
    return [int(labels[cell]) for cell in sorted(nearest, key=rank)]


def _count_named_cells(scenario: Scenario, available: int, how_to_narrow: str) -> int:
    """Return how many of the area's `available` cells to take. Taking only some needs a centre."""
    if scenario.bs_per_cell:
        raise InputError(
            "The site file names each site's cell, so bs_per_cell has no effect. Leave it out, "
            "or form new cells with --set cell_column=none."
        )
    default = min(DEFAULT_CELLS, available) if _has_only_centre(scenario) else available
    count = scenario.cells or default
    mismatch = f"cells is {count}, but the sites name {available}."
    if count > available:
        raise InputError(f"{mismatch} Leave cells out.")
    if count < available and not scenario.centre:
        raise InputError(f"{mismatch} Leave cells out. Or: {how_to_narrow}")
    check_network_size(count, ue_count=0, remedy=how_to_narrow)  # each cell has a BS at least
    return count


def _count_cells_and_sites(scenario: Scenario, path: Path, area: _Area) -> tuple[int, int]:
    """Return how many cells to form by distance, and from how many sites.

    With a centre but no radius, or with both counts given, that is cells × BSs per cell.
    Otherwise all sites of the area are used. Taking only some needs a centre.
    """
    cells, per_cell, available = scenario.cells, scenario.bs_per_cell, len(area.rows)
    if _has_only_centre(scenario) or (cells and per_cell):
        cells = cells or DEFAULT_CELLS
        needed = cells * (per_cell or DEFAULT_BS_PER_CELL)
    else:
        cells = cells or math.ceil(available / (per_cell or DEFAULT_BS_PER_CELL))
        needed = max(available, cells)
    where = " in the area" if scenario.area_radius_m else ""
    mismatch = f"The cells take {needed} sites, but {path.name} has {available:,} distinct ones"
    if needed > available:
        raise InputError(f"{mismatch}{where}. Lower --cells or --bs-per-cell.")
    if needed < available and not scenario.centre:
        raise InputError(f"{mismatch}{where}. {area.how_to_narrow}")
    return cells, needed


def _has_only_centre(scenario: Scenario) -> bool:
    """Return whether there is a centre but no radius, so that the counts set the area's size."""
    return bool(scenario.centre) and not scenario.area_radius_m
