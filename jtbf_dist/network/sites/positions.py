"""A file of BS or UE positions, with or without a column of cells."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.inputs.text_table import Row, Table, read_table
from jtbf_dist.network.scenario import Scenario
from jtbf_dist.network.sites import position_columns as names
from jtbf_dist.network.sites.coordinates import LARGEST, read_coordinates, unit_in

_LEAST_SPAN_M = 20.0
_UNDECODED = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Positions:
    values: Reals  # (row, 2): x and y in metres, or latitude and longitude
    in_degrees: bool
    cells: list[str] | None  # each row's label
    lines: list[int]


def read_positions(path: Path, scenario: Scenario, *, of_sites: bool) -> Positions:
    """The settings that name columns bind the site file, and a UE file that has those columns."""
    given = names.parse_position_columns(scenario.position_columns)

    def candidates(header: list[str]) -> dict[str, list[int]]:
        found = names.coordinate_columns(header, given)
        return found if found or of_sites else names.coordinate_columns(header, {})

    wanted = (
        "columns x and y (metres) or lat and lon (degrees). Add one, or name yours with "
        "--set position_columns=x=COLUMN,y=COLUMN."
    )
    if given and of_sites:
        wanted = f"the columns {' and '.join(map(repr, given.values()))} of position_columns."
    table = read_table(path, lambda header: bool(candidates(header)), wanted)
    columns = _only_pair(table, candidates(table.header))

    rows = table.rows
    units = {role: unit_in(table.header[column]) for role, column in columns.items()}
    below = {role: rows[0][column] for role, column in columns.items()}
    if len(rows) > 1 and _is_row_of_units(rows[0], below):
        rows, units = rows[1:], {role: unit_in(below[role]) or units[role] for role in columns}
    for condition in (scenario.site_filter or ()) if of_sites else ():
        rows = _rows_where(table, rows, condition)

    values = read_coordinates(table, rows, columns, units)
    if of_sites and "x" in columns and not given and not units["x"]:
        _refuse_degrees_as_metres(table, columns, values)
    cell_column = _cell_column(table, scenario.cell_column, required=of_sites)
    cells = None if cell_column is None else _labels(table, rows, cell_column)
    return Positions(values, "lat" in columns, cells, [row.line for row in rows])


def _is_row_of_units(row: Row, below: dict[str, str]) -> bool:
    """As under a header: no digit anywhere, and a unit or a dash for each coordinate."""
    has_digit = any(re.search(r"\d", field) for field in row.fields)
    return not has_digit and all(unit_in(text) or text in ("-", "[-]") for text in below.values())


def _only_pair(table: Table, candidates: dict[str, list[int]]) -> dict[str, int]:
    titles = [table.header[column] for columns in candidates.values() for column in columns]
    if len(titles) > 2:
        example = ",".join(
            f"{role}={table.header[candidates[role][0]]}" for role in [*candidates][:2]
        )
        raise InputError(
            f"{table.path} has several columns of coordinates: {', '.join(map(repr, titles))}. "
            f"Choose two, as in --set 'position_columns={example}'."
        )
    return {role: columns[0] for role, columns in candidates.items()}


def _refuse_degrees_as_metres(table: Table, columns: dict[str, int], values: Reals) -> None:
    """GIS programs export longitude and latitude as X and Y."""
    span = np.ptp(values, axis=0).max()
    if 0 < span < _LEAST_SPAN_M and np.abs(values).max() <= LARGEST["lon"]:
        x, y = (table.header[column] for column in columns.values())
        raise InputError(
            f"{table.path}: read as metres, all sites lie within {span:.3g} m. If they are "
            f"degrees, add --set 'position_columns=lon={x},lat={y}'. Otherwise put the unit in "
            "the column names, as in x_m or x_km."
        )


def _column(table: Table, name: str) -> int:
    columns = names.named_columns(table.header, name)
    if not columns:
        raise unknown_name(f"column of {table.path.name}", name, table.header)
    return columns[0]


def _rows_where(table: Table, rows: list[Row], condition: str) -> list[Row]:
    name, equals, wanted = condition.partition("=")
    if not equals:
        raise InputError(f"site_filter has {condition!r}. Write each condition as COLUMN=VALUE.")
    column = _column(table, name)
    kept = [row for row in rows if names.plain(row[column]) == names.plain(wanted)]
    if not kept:
        present = list(dict.fromkeys(row[column] for row in rows))[:20]
        raise unknown_name(f"value of {name.strip()}", wanted, present)
    return kept


def _cell_column(table: Table, name: str | None, *, required: bool) -> int | None:
    if name and name.lower() == "none":
        return None
    if name and (required or names.named_columns(table.header, name)):
        return _column(table, name)
    columns = names.cell_columns(table.header)
    if len(columns) > 1:
        titles = ", ".join(repr(table.header[column]) for column in columns)
        raise InputError(
            f"{table.path} has several columns that may name the cell: {titles}. "
            "Choose one with --set cell_column=NAME, or none with --set cell_column=none."
        )
    return columns[0] if columns else None


def _labels(table: Table, rows: list[Row], column: int) -> list[str]:
    has_utf8 = any(not row[column].isascii() and not _UNDECODED.search(row[column]) for row in rows)
    for row in rows:
        if names.plain(row[column]) in ("", "nan", "n/a", "#n/a", "null"):
            raise table.error(
                row,
                f"{table.header[column]!r} names no cell. Fill it in, or ignore the column with "
                "--set cell_column=none.",
            )
        if has_utf8 and _UNDECODED.search(row[column]):  # one label could pass for two
            raise table.error(row, "the cell's name mixes encodings. Save the file as UTF-8.")
    return [names.plain(row[column]) for row in rows]
