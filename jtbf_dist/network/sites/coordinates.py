"""Coordinates: from a table's text to numbers, and from latitude and longitude to metres."""

import re

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.inputs.text_table import Row, Table
from jtbf_dist.inputs.value_types import NUMBER
from jtbf_dist.network.sites.position_columns import DEGREE_UNITS, METRES_PER_UNIT, plain, words

LARGEST = {"lat": 90.0, "lon": 360.0, "x": 1e8, "y": 1e8}
_COMPASS = {"lat": {"n": 1.0, "s": -1.0}, "lon": {"e": 1.0, "w": -1.0}}
_QUANTITY = re.compile(r"([+-]?[\d.,' ]*\d\.?(?:e[+-]?\d+)?) ?°? ?([a-z]*)")
_WGS84_RADIUS_M = 6_378_137.0
_WGS84_ECCENTRICITY_SQUARED = 6.69437999014e-3


def unit_in(text: str) -> str | None:
    units = DEGREE_UNITS | set(METRES_PER_UNIT)
    return "°" if "°" in text else next((word for word in words(text) if word in units), None)


def read_coordinates(
    table: Table, rows: list[Row], columns: dict[str, int], units: dict[str, str | None]
) -> Reals:
    """(row, 2) in metres or degrees, in the order of `columns`."""
    mark = _decimal_mark(table, rows, columns)
    values = np.empty((len(rows), 2))
    for index, row in enumerate(rows):
        for place, (role, column) in enumerate(columns.items()):
            value = _parse(row[column], role, units[role], mark)
            if value is None or abs(value) > LARGEST[role]:
                kind = (
                    f"decimal degrees within ±{LARGEST[role]:g}" if role in _COMPASS else "metres"
                )
                raise table.error(
                    row,
                    f"{table.header[column]!r} is {row[column]!r}. Write a number of {kind}, "
                    f"like 52{mark}35, or delete the row.",
                )
            values[index, place] = value
    return values


def to_metres(values: Reals, origin_deg: tuple[float, ...] | None) -> Complexes:
    """East + j·north. Degrees keep their distance and bearing from the origin, on WGS 84."""
    if origin_deg is None:
        return values[:, 0] + 1j * values[:, 1]
    lat, lon = np.radians(origin_deg)
    dx, dy, dz = _earth_centred(values) - _earth_centred(np.array([origin_deg]))
    east = np.cos(lon) * dy - np.sin(lon) * dx
    north = np.cos(lat) * dz - np.sin(lat) * (np.cos(lon) * dx + np.sin(lon) * dy)
    positions: Complexes = np.sqrt(dx**2 + dy**2 + dz**2) * np.exp(1j * np.arctan2(north, east))
    return positions


def _earth_centred(degrees: Reals) -> Reals:
    lat, lon = np.radians(degrees).T
    radius = _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    polar = (1 - _WGS84_ECCENTRICITY_SQUARED) * np.sin(lat)
    equatorial = radius * np.cos(lat)
    return np.array([equatorial * np.cos(lon), equatorial * np.sin(lon), radius * polar])


def _decimal_mark(table: Table, rows: list[Row], columns: dict[str, int]) -> str:
    """One mark holds for the whole file. `1,234` alone does not show which."""
    shown, doubtful = set(), None
    for row in rows:
        for column in columns.values():
            digits = re.sub(r"[^\d.,]", "", row[column].lower().partition("e")[0])
            marks = re.findall(r"[.,]", digits)
            if "x" in columns and marks and _is_grouped(digits, marks[0]):
                doubtful = doubtful or ((row, row[column]) if marks == [","] else None)
            elif marks:
                shown.add(marks[-1])
    if shown or not doubtful:
        return "," if shown == {","} else "."
    if table.separator == ";":  # which is what locales with a decimal comma write
        return ","
    raise table.error(
        doubtful[0],
        f"the comma in {doubtful[1]!r} may mark decimals or thousands. Write numbers with a "
        "decimal point and no thousands separator.",
    )


def _is_grouped(digits: str, separator: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+", digits))


def _parse(text: str, role: str, column_unit: str | None, mark: str) -> float | None:
    match = _QUANTITY.fullmatch(re.sub("[−–]", "-", plain(text)))
    if not match:
        return None
    whole, point, fraction = match[1].partition(mark)
    if role not in _COMPASS and _is_grouped(whole, ".,' "):
        whole = re.sub(r"[.,' ]", "", whole)
    number = whole + "." * len(point) + fraction
    if role in _COMPASS:
        signs = {} if number.startswith("-") else _COMPASS[role]
        factor = (dict.fromkeys(("", *DEGREE_UNITS), 1.0) | signs).get(match[2])
    else:
        factor = None if "°" in text else METRES_PER_UNIT.get(match[2] or column_unit or "m")
    return float(number) * factor if factor and NUMBER.fullmatch(number) else None
