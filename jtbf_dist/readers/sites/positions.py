"""Reads a file of BS or UE positions, with or without a column of cells.

A coordinate's *role* is "lat" or "lon" in degrees, "x" or "y" in lengths, or "point" if one column
holds both coordinates. Two dictionaries pass between the functions:

- `given`, the user's `position_columns`, has column names: {"lat": "N", "lon": "E"}. For a column
  of points it has one key, which states their order: "latlon", "lonlat" or "xy".
- `columns`, what was found, has column numbers in the order of the values: {"lat": 2, "lon": 3}.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.readers.sites import column_names as names
from jtbf_dist.readers.sites import coordinates
from jtbf_dist.readers.sites.cell_labels import CellLabels, find_cell_column, read_labels
from jtbf_dist.readers.sites.grids import is_grid, refuse_degrees
from jtbf_dist.readers.sites.header import find_header
from jtbf_dist.readers.sites.languages import check_encoding, find_code_page
from jtbf_dist.readers.tables.table import Header, Table
from jtbf_dist.readers.tables.table_file import TableSearch, read_table
from jtbf_dist.settings.input_warnings import WarningKind, refuse_unless_accepted
from jtbf_dist.system.input_file import InputFile, as_windows_1252

_LEAST_SPAN_M = 20.0  # x and y that span less are more likely degrees than metres


@dataclass(frozen=True)
class Positions:
    """The positions in a file, with a row for each of its rows that is in use."""

    values: Reals  # (row, 2): x and y in metres, or latitude and longitude
    in_degrees: bool
    cells: CellLabels | None  # None if the file has no cell column
    place: Callable[[int], str]  # says where a row is in the file, such as "line 3"
    read_as: str  # which columns were read, to be printed before a sweep starts
    notes: tuple[str, ...]  # sentences to be printed with it
    unitless_columns: tuple[str, ...]  # the names of x and y, if nothing states their unit

    @cached_property
    def distinct_rows(self) -> Ints:
        """The row numbers without repeats of a position and cell, such as a mast's sectors.

        With cells they keep the file's order. Without, they are sorted by position, so that the
        cells that are formed from them do not depend on the file's order.
        """
        keys = [self.values[:, 1], self.values[:, 0]]
        if self.cells:
            keys.append(self.cells.of_row.astype(np.float64))
        order = np.lexsort(keys)
        # In sorted order, a row is the first of its kind if any key differs from the row before.
        is_first = np.r_[True, np.diff(np.array(keys)[:, order]).any(axis=0)]
        return np.sort(order[is_first]) if self.cells else order[is_first]

    def refuse_degrees_as_metres(self, rows: Ints | slice, file_name: str) -> None:
        """Refuse x and y that look like longitude and latitude, as GIS programs export them."""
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
class PositionRequest:
    """A file and the settings that bear on reading it. Equal requests share one reading."""

    file: InputFile
    is_site_file: bool
    # Whether the columns that `position_columns` and `cell_column` name must be in this file. They
    # need not be in a UE file beside a site file.
    needs_named_columns: bool
    # The rest are the settings of these names. `sheet` is `site_sheet` or `ue_sheet`.
    sheet: str | None
    position_columns: tuple[str, ...] | None
    position_unit: str | None
    encoding: str | None
    site_filter: tuple[str, ...]
    cell_column: str | None
    centre: tuple[float, ...] | None  # helps to tell which of a point's numbers is the latitude
    accept: tuple[WarningKind, ...] | None


@lru_cache(maxsize=4)
def read_positions(request: PositionRequest) -> Positions:
    """Return the positions and cells in a file, or refuse it with the line that is at fault."""
    table, given = _open_table(request)
    columns, given = _find_columns(table, given, request)
    table, units = _find_units(table, columns)
    for condition in request.site_filter:
        table = _matching_rows(table, condition)

    # A column of points is in degrees unless the user has called it "xy".
    in_degrees = "x" not in columns and "xy" not in given
    length_units = _length_units(request, units, in_degrees=in_degrees)
    if "point" in columns:
        order = next(iter(given), None)  # its only key, such as "latlon", if the user gave one
        unit = length_units["point"]
        found = coordinates.read_points(table, columns["point"], order, request.centre, unit)
    elif in_degrees:
        found = coordinates.read_degrees(table, columns, given, units)
    else:
        texts = {role: table.column(column) for role, column in columns.items()}
        found = coordinates.read_lengths(table, texts, columns, length_units)

    notes = [*table.notes, *found.notes]
    values = found.values
    if np.isnan(values).any():
        notes.append(_check_missing_positions(table, values, list(columns.values()), request))
        is_known = ~np.isnan(values.sum(axis=1))
        table, values = table.keep(is_known), values[is_known]
    if in_degrees:
        notes += _check_whole_degrees(table.source, values, found.has_minutes, request)
    elif table.crs and table.has_geometry:
        refuse_degrees(values, table.crs, table.source)

    cell_column, cell_notes = find_cell_column(
        table, request.cell_column, required=request.needs_named_columns
    )
    # A user who names the columns as x and y has thereby said that they are not degrees.
    is_unitless = "x" in columns and not (given or units["x"] or request.position_unit)
    return Positions(
        values=values,
        in_degrees=in_degrees,
        cells=None if cell_column is None else read_labels(table, cell_column),
        place=table.place,
        read_as=found.read_as,
        notes=(*notes, *cell_notes),
        unitless_columns=tuple(table.header[c] for c in columns.values()) if is_unitless else (),
    )


def _find_columns(
    table: Table, given: dict[str, str], request: PositionRequest
) -> tuple[dict[str, int], dict[str, str]]:
    """Return `columns`, and `given` with what the file's coordinate system says of them."""
    columns = coordinates.find_columns(table, given)
    if not table.crs or "lat" in columns:
        return columns, given
    on_grid = is_grid(table.crs, table.source, has_unit=bool(request.position_unit))
    if on_grid and "point" in columns and not given:
        return columns, {"xy": table.header[columns["point"]]}
    if not on_grid and "x" in columns and not given:  # x is the longitude
        return {"lat": columns["y"], "lon": columns["x"]}, given
    return columns, given


def _find_units(table: Table, columns: dict[str, int]) -> tuple[Table, dict[str, str | None]]:
    """Return the rows below any row of units, and the unit that the file states for each role."""
    units = {role: names.unit_in(table.header[column]) for role, column in columns.items()}
    first = table.row(0)
    are_units = all(names.unit_in(first[c]) or first[c] in ("-", "[-]") for c in columns.values())
    if not are_units or table.row_count == 1 or re.search(r"\d", "".join(first)):
        return table, units
    units = {role: names.unit_in(first[column]) or units[role] for role, column in columns.items()}
    return table.keep(np.arange(table.row_count) > 0), units


def _matching_rows(table: Table, condition: str) -> Table:
    """Return the rows that meet one condition of `site_filter`, written COLUMN=VALUE."""
    name, equals, wanted = condition.partition("=")
    if not equals:
        raise InputError(f"site_filter has {condition!r}. Write each condition as COLUMN=VALUE.")
    texts = table.column(names.named_column(table, name))
    present, bare = dict.fromkeys(texts), names.plain(as_windows_1252(wanted))
    matches = {text for text in present if names.plain(as_windows_1252(text)) == bare}
    if not matches:
        raise unknown_name(f"value of {name.strip()}", wanted, list(present)[:20])
    return table.keep(np.array([text in matches for text in texts]))


def _check_whole_degrees(
    source: str, degrees: Reals, has_minutes: bool, request: PositionRequest
) -> list[str]:
    """Refuse positions that are all whole degrees or minutes. If accepted, return a note."""
    steps = degrees * 60 if has_minutes else degrees
    if len(degrees) < 2 or np.abs(steps - steps.round()).max() >= 1e-9:
        return []
    unit, step_km = ("minutes", 1.9) if has_minutes else ("degrees", 111)
    cause = f"All positions in {source} are whole {unit}, which are {step_km} km apart."
    remedy = (
        "If minutes and seconds have columns of their own, name them: --set "
        "position_columns=lat=DEGREES+MINUTES+SECONDS+HEMISPHERE,lon=DEGREES+..."
    )
    return [refuse_unless_accepted("whole-degrees", request.accept, cause, remedy)]


def _open_table(request: PositionRequest) -> tuple[Table, dict[str, str]]:
    """Return the file's table, and `position_columns` if it applies to this file."""
    given = names.parse_position_columns(request.position_columns)

    def as_header(fields: list[str], below: list[str]) -> Header | None:
        header = find_header(fields, below, given)
        if header or request.needs_named_columns:
            return header
        return find_header(fields, below, {})  # by the usual names, as `given` is for the site file

    wanted = (
        "A header needs columns x and y (metres) or lat and lon (degrees). Name others with "
        "--set position_columns=lat=COLUMN,lon=COLUMN for degrees or x=COLUMN,y=COLUMN for lengths."
    )
    if given and request.needs_named_columns:
        wanted = f"position_columns asks for {' and '.join(map(repr, given.values()))}."
    setting = "site_sheet" if request.is_site_file else "ue_sheet"
    check_encoding(request.encoding)
    typed = [part for it in request.site_filter for part in it.split("=", 1)]
    typed += [*given.values(), request.cell_column or ""]
    search = TableSearch(as_header, partial(find_code_page, encoding=request.encoding, typed=typed))
    table = read_table(
        request.file.path, search, wanted=wanted, part=request.sheet, part_setting=setting
    )
    header = table.header
    has_given = names.coordinate_columns(header, given) or names.point_columns(header, given)
    return table, given if has_given or request.needs_named_columns else {}


def _length_units(
    request: PositionRequest, stated: dict[str, str | None], *, in_degrees: bool
) -> dict[str, str]:
    """Return each role's unit of length: the file's own, or else --position-unit, or metres."""
    unit, path = request.position_unit, request.file.path
    if unit and in_degrees:
        raise InputError(f"{path} is in degrees, so --position-unit has no effect. Leave it out.")
    factors = {names.METRES_PER_UNIT.get(name) for name in (unit, *stated.values()) if name}
    if unit and request.is_site_file and len(factors) > 1:
        raise InputError(
            f"--position-unit is {unit}, but {path} states another. Leave it out, or mend the file."
        )
    return {role: own or unit or "m" for role, own in stated.items()}


def _check_missing_positions(
    table: Table, values: Reals, columns: list[int], request: PositionRequest
) -> str:
    """Refuse rows that have no position unless the user accepts that, and return a note."""
    lacking = np.isnan(values.sum(axis=1))
    first = int(lacking.argmax())
    empty_column = columns[0] if np.isnan(values[first, 0]) else columns[-1]
    example = table.describe(first, empty_column)
    if lacking.all():
        raise InputError(f"{example} No row has a position. Fill them in.")
    cause = f"{example} Rows with no position: {lacking.sum():,} of {len(lacking):,}."
    remedy = "Fill them in. Going on leaves them out."
    return refuse_unless_accepted("missing-positions", request.accept, cause, remedy)
