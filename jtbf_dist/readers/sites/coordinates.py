"""Finds the columns of a table that hold its positions, and reads them as numbers.

Positions are two lengths, two angles, or one column of points. A `role` is what a column holds:
"lat", "lon", "x" or "y". `given` is the setting `position_columns`, such as {"x": "A", "y": "B"},
and is empty if unset. "Sixtieths" are an angle's minutes and seconds. Columns go by their numbers.
"""

from dataclasses import dataclass, field

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.readers.sites import column_names as names
from jtbf_dist.readers.sites.angle_columns import (
    AngleColumns,
    find_angle_columns,
    unread_hemisphere,
    with_hemisphere,
    with_sixtieths,
)
from jtbf_dist.readers.sites.angles import parse_degrees
from jtbf_dist.readers.sites.lengths import decimal_mark, parse_metres
from jtbf_dist.readers.sites.points import is_point, split_points
from jtbf_dist.readers.tables.table import Table

LARGEST = {"lat": 90.0, "lon": 360.0, "x": 1e8, "y": 1e8}  # in degrees or metres
_MISSING = {"", "-", "?", "na", "nan", "n/a", "#n/a", "null", "none"}
_NEGATIVE_IN_TITLE = {"lat": {"s", "south"}, "lon": {"w", "west"}}


@dataclass(frozen=True)
class Coordinates:
    """The numbers in a table's columns of positions."""

    values: Reals  # (row, 2): x and y in metres, or latitude and longitude; NaN where missing
    read_as: str  # which columns were read, for the sweep's opening line
    notes: list[str] = field(default_factory=list)
    has_minutes: bool = False  # whether minutes have a column of their own


def find_columns(table: Table, given: dict[str, str]) -> dict[str, int]:
    """Return the column of each of two roles, or {"point": column} if one column holds both."""
    if table.has_geometry and not given:
        return {"point": table.header.index("geometry")}
    candidates = (
        names.coordinate_columns(table.header, given)
        or _point_columns(table, given)
        or ({} if given else names.foreign_columns(table.header))
    )
    found = [column for columns in candidates.values() for column in columns]
    if not found:
        wanted = " and ".join(map(repr, given.values()))
        raise InputError(f"{table.source} has {table.header[:30]}, and not {wanted}.")
    if len(found) == len(candidates) <= 2:
        return {role: columns[0] for role, columns in candidates.items()}
    if "point" in candidates:
        kind, remedy = "points", "latlon=COLUMN', or with lonlat if the longitude comes first"
    else:
        kind, remedy = "coordinates", "{}=COLUMN,{}=COLUMN'".format(*candidates)
    raise InputError(
        f"{table.source} has several columns of {kind}: {table.quoted_names(found)}. Choose with "
        f"--set 'position_columns={remedy}."
    )


def _point_columns(table: Table, given: dict[str, str]) -> dict[str, list[int]]:
    """Return {"point": the columns that hold points}, or {} if none does."""
    columns = names.point_columns(table.header, given)
    if not given:
        first_fields = {column: next(filter(None, table.column(column)), "") for column in columns}
        columns = [column for column in columns if is_point(first_fields[column])]
        # Portals export each point twice, the second time as a GeoJSON shape.
        plain = [column for column in columns if "coordinates" not in first_fields[column]]
        columns = plain or columns
    return {"point": columns} if columns else {}


def read_lengths(
    table: Table, texts: dict[str, list[str]], columns: dict[str, int], units: dict[str, str]
) -> Coordinates:
    """Return x and y in metres, given the texts, the column and the unit of each."""
    mark = decimal_mark(table, *texts.values())
    values = [parse_metres(texts[role], units[role], mark) for role in texts]
    for role, found in zip(texts, values, strict=True):
        remedy = f"Write a number of metres, like 52{mark}35, or delete the row."
        _require_numbers(table, found, columns[role], LARGEST[role], remedy)
    read_as = " and ".join(
        f"{role} from {table.header[columns[role]]!r} in {units[role]}" for role in texts
    )
    return Coordinates(np.stack(values, axis=1), read_as)


def read_degrees(
    table: Table, columns: dict[str, int], given: dict[str, str], units: dict[str, str | None]
) -> Coordinates:
    """Return latitudes and longitudes, with the minutes, seconds and hemispheres beside them."""
    values, read_as, notes, has_minutes = [], [], [], False
    for role, parts in find_angle_columns(table, columns, given).items():
        degrees = parse_degrees(table.column(parts.degrees), role)
        if units[role] in ("rad", "radians"):
            degrees = np.degrees(degrees)
        _require_numbers(table, degrees, parts.degrees, LARGEST[role], _degrees_remedy(role))
        if parts.sixtieths and np.mean(degrees % 1 > 0) > 0.5:  # most have the minutes as decimals
            unused = table.quoted_names(parts.sixtieths, " and ")
            notes.append(f"Not read: {unused}, since {table.header[parts.degrees]!r} has decimals.")
            parts = AngleColumns(parts.degrees, hemisphere=parts.hemisphere)
        if parts.sixtieths:
            degrees, has_minutes = with_sixtieths(table, degrees, parts), True
            is_too_large = np.abs(degrees) > LARGEST[role]  # false for a missing value, NaN
            table.require(~is_too_large, parts.degrees, _degrees_remedy(role))
        degrees, sign_notes = _with_signs(table, degrees, parts, role)
        values.append(degrees)
        notes += sign_notes
        read_as.append(f"{role} from {table.quoted_names(parts.all, ' + ')}")
    return Coordinates(np.stack(values, axis=1), " and ".join(read_as), notes, has_minutes)


def _with_signs(
    table: Table, degrees: Reals, parts: AngleColumns, role: str
) -> tuple[Reals, list[str]]:
    """Sign the degrees by a hemisphere column or a name like "Lon (W)". Also return any notes."""
    if parts.hemisphere is not None:
        return with_hemisphere(table, degrees, parts.hemisphere, role), []
    title, is_unsigned = table.header[parts.degrees], not (degrees < 0).any()
    if is_unsigned and _NEGATIVE_IN_TITLE[role] & set(names.terms(title, split_glued=False)):
        return -degrees, []
    if (unread := unread_hemisphere(table, parts, role)) is not None:
        return degrees, [
            f"Not read: {table.header[unread]!r}. If it holds the hemisphere of {role}, join "
            "it to that column's name with + in position_columns."
        ]
    if is_unsigned and parts.sixtieths:
        side = "north" if role == "lat" else "east"
        return degrees, [f"{title!r} has no hemisphere, and is taken as {side}."]
    return degrees, []


def read_points(
    table: Table, column: int, order: str | None, centre: tuple[float, ...] | None, unit: str
) -> Coordinates:
    """Return the positions in a column of points.

    `order` says which number comes first, as "latlon" does, if the user gave it. Otherwise the
    position `centre`, which the sites should be near, may tell. `unit` is for x and y.
    """
    title = table.header[column]
    texts = split_points(table.column(column), title, order, centre)
    if "x" in texts:
        return read_lengths(table, texts, dict.fromkeys(texts, column), dict.fromkeys(texts, unit))
    values = [parse_degrees(texts[role], role) for role in texts]
    remedy = (
        "Write a latitude within ±90 and a longitude. If these are x and y on a grid that keeps "
        "distances, as UTM does and Web Mercator does not, add "
        f"--set 'position_columns=xy={title}'."
    )
    for role, found in zip(texts, values, strict=True):
        _require_numbers(table, found, column, LARGEST[role], remedy)
    source = "the map's points" if table.has_geometry and title == "geometry" else repr(title)
    return Coordinates(np.stack(values, axis=1), f"lat and lon from {source}")


def _degrees_remedy(role: str) -> str:
    return (
        f"Write degrees within ±{LARGEST[role]:g}, like 52.35 or 52°21′0″"
        f"{'N' if role == 'lat' else 'E'}, or delete the row."
    )


def _require_numbers(table: Table, values: Reals, column: int, largest: float, remedy: str) -> None:
    """Refuse a value that is NaN or beyond ±`largest`, unless its field says that it is missing."""
    is_fine, texts = np.abs(values) <= largest, table.column(column)
    for row in np.flatnonzero(~is_fine).tolist():
        is_fine[row] = texts[row].lower() in _MISSING
    table.require(is_fine, column, remedy)
