"""A file of BS or UE positions, with or without a column of cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.readers.sites import column_names as names
from jtbf_dist.readers.sites import coordinates
from jtbf_dist.readers.sites.cell_labels import CellLabels, find_cell_column, read_labels
from jtbf_dist.readers.sites.header import find_header
from jtbf_dist.readers.sites.selection import Selection
from jtbf_dist.readers.tables.table import Header
from jtbf_dist.readers.tables.table_file import read_table
from jtbf_dist.settings.input_warnings import Doubt, doubt
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.system.input_file import InputFile

_LEAST_SPAN_M = 20.0


@dataclass(frozen=True)
class Positions:
    values: Reals  # (row, 2): x and y in metres, or latitude and longitude
    in_degrees: bool
    cells: CellLabels | None
    place: Callable[[int], str]  # of a row, in the file
    read_as: str
    notes: tuple[str, ...]
    unitless_columns: tuple[str, ...]  # x and y, if only their names made them metres

    @cached_property
    def distinct_rows(self) -> Ints:
        """Rows that share a position and a cell (sectors, bands, operators) are one BS.

        Without cells they are sorted, so that the order of the file does not matter.
        """
        keys = [self.values[:, 1], self.values[:, 0]]
        keys += [self.cells.of_row.astype(np.float64)] if self.cells else []
        order = np.lexsort(keys)
        is_first = np.r_[True, np.diff(np.array(keys)[:, order]).any(axis=0)]
        return np.sort(order[is_first]) if self.cells else order[is_first]

    def refuse_degrees_as_metres(self, rows: Ints | slice, file_name: str) -> None:
        """GIS programs export longitude and latitude as X and Y."""
        span = np.ptp(self.values[rows], axis=0).max()
        could_be_degrees = np.abs(self.values).max() <= coordinates.LARGEST["lon"]
        if self.unitless_columns and 0 < span < _LEAST_SPAN_M and could_be_degrees:
            x, y = self.unitless_columns
            raise InputError(
                f"{file_name}: read as metres, the sites lie within {span:.3g} m. If they are "
                f"degrees and {x} is the longitude, add --set 'position_columns=lon={x},lat={y}'. "
                "Otherwise give their unit, as in --position-unit km."
            )


@dataclass(frozen=True)
class _Request:
    """The settings that bear on reading. Scenarios that share them share one reading."""

    file: InputFile
    of_sites: bool
    needs_named_columns: bool  # or else they may be meant for the other file
    sheet: str | None
    position_columns: tuple[str, ...] | None
    position_unit: str | None
    site_filter: tuple[str, ...]
    cell_column: str | None
    centre: tuple[float, ...] | None
    accept: tuple[Doubt, ...] | None


def read_positions(file: InputFile, scenario: Scenario, *, of_sites: bool) -> Positions:
    """The settings that name columns bind a UE file beside a site file only if it has them."""
    return _read(
        _Request(
            file,
            of_sites,
            of_sites or not scenario.sites,
            scenario.site_sheet if of_sites else scenario.ue_sheet,
            scenario.position_columns,
            scenario.position_unit,
            (scenario.site_filter or ()) if of_sites else (),
            scenario.cell_column,
            scenario.centre,
            scenario.accept,
        )
    )


@lru_cache(maxsize=4)
def _read(request: _Request) -> Positions:
    rows, given = _open(request)
    table = rows.table
    columns = coordinates.find_columns(table, given)
    units = {role: names.unit_in(table.header[column]) for role, column in columns.items()}
    if rows.starts_with_units(list(columns.values())):
        units = {r: names.unit_in(table.first_row[c]) or units[r] for r, c in columns.items()}
        rows = rows.keep(slice(1, None))
    for condition in request.site_filter:
        rows = rows.matching(condition)

    in_degrees = "x" not in columns and "xy" not in given
    lengths = _length_units(request, units, in_degrees=in_degrees)
    if "point" in columns:
        order = next(iter(given), None)
        found = coordinates.read_points(
            rows, columns["point"], order, request.centre, lengths["point"]
        )
    elif in_degrees:
        found = coordinates.read_degrees(rows, columns, given, units)
    else:
        texts = {role: rows.column(column) for role, column in columns.items()}
        found = coordinates.read_lengths(rows, texts, columns, lengths)

    notes = [*table.notes, *found.notes]
    values = found.values
    if np.isnan(values).any():
        notes.append(_doubt_missing(rows, values, list(columns.values()), request))
        is_known = ~np.isnan(values.sum(axis=1))
        rows, values = rows.keep(is_known), values[is_known]
    steps = values * (60 if found.has_minutes else 1)
    if in_degrees and len(values) > 1 and np.abs(steps - steps.round()).max() < 1e-9:
        step = "minutes, which are 1.9" if found.has_minutes else "degrees, which are 111"
        cause = f"All positions in {table.source} are whole {step} km apart."
        remedy = (
            "If minutes and seconds have columns of their own, name them: --set "
            "position_columns=lat=DEGREES+MINUTES+SECONDS+HEMISPHERE,lon=DEGREES+..."
        )
        notes.append(doubt("whole-degrees", request.accept, cause, remedy))

    required = request.needs_named_columns
    cell_column, note = find_cell_column(table, request.cell_column, required=required)
    is_unitless = "x" in columns and not (given or units["x"] or request.position_unit)
    kept, place = rows.rows, table.place
    return Positions(
        values,
        in_degrees,
        None if cell_column is None else read_labels(rows, cell_column),
        lambda row: place(int(kept[row])),
        found.read_as,
        tuple(filter(None, [*notes, note])),
        tuple(table.header[column] for column in columns.values() if is_unitless),
    )


def _open(request: _Request) -> tuple[Selection, dict[str, str]]:
    """Every row, and the part of `position_columns` that applies to this file."""
    given = names.parse_position_columns(request.position_columns)

    def test(fields: list[str], below: list[str]) -> Header | None:
        header = find_header(fields, below, given)
        return header if header or request.needs_named_columns else find_header(fields, below, {})

    wanted = (
        "A header needs columns x and y (metres) or lat and lon (degrees). Add one, or name "
        "yours with --set position_columns=lat=COLUMN,lon=COLUMN for degrees or "
        "x=COLUMN,y=COLUMN for lengths."
    )
    if given and request.needs_named_columns:
        wanted = f"position_columns asks for {' and '.join(map(repr, given.values()))}."
    setting = "site_sheet" if request.of_sites else "ue_sheet"
    table = read_table(
        request.file.path, test, wanted=wanted, part=request.sheet, part_setting=setting
    )
    rows, header = Selection(table, np.arange(table.row_count)), table.header
    applies = names.coordinate_columns(header, given) or names.point_columns(header, given)
    return rows, given if applies or request.needs_named_columns else {}


def _length_units(
    request: _Request, stated: dict[str, str | None], *, in_degrees: bool
) -> dict[str, str]:
    unit, path = request.position_unit, request.file.path
    if unit and in_degrees:
        raise InputError(f"{path} is in degrees, so --position-unit has no effect. Leave it out.")
    factors = {names.METRES_PER_UNIT.get(name) for name in (unit, *stated.values()) if name}
    if unit and request.of_sites and len(factors) > 1:
        raise InputError(
            f"--position-unit is {unit}, but {path} states another. Leave it out, or mend the file."
        )
    return {role: own or unit or "m" for role, own in stated.items()}


def _doubt_missing(rows: Selection, values: Reals, columns: list[int], request: _Request) -> str:
    lacking = np.isnan(values.sum(axis=1))
    first = int(lacking.argmax())
    example = rows.describe(first, columns[0 if np.isnan(values[first, 0]) else -1])
    if lacking.all():
        raise InputError(f"{example} No row has a position. Fill them in.")
    cause = f"{example} Rows with no position: {lacking.sum():,} of {len(lacking):,}."
    remedy = "Fill them in. Going on leaves them out."
    return doubt("missing-positions", request.accept, cause, remedy)
