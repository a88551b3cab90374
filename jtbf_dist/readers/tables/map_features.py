"""Makes a table of a map's points, from KML or GeoJSON, or of plain records.

A map's table has a row for each point. The column "geometry" has it as "POINT (lon lat)".
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple
from xml.etree import ElementTree

from jtbf_dist.errors import InputError
from jtbf_dist.readers.tables.table import NoTableError, StoredNumber, Table
from jtbf_dist.system.input_file import as_windows_1252


class Feature(NamedTuple):
    """A GeoJSON feature or a KML placemark."""

    points: list[tuple[Any, ...]]  # each (lon, lat) or (x, y); none for a line or an area
    properties: dict[str, Any]


def kml_table(text: str, source: str) -> Table:
    """Return the table of a KML text's placemarks. `source` is for messages."""
    if "<!ENTITY" in text:
        raise InputError(
            f"{source} declares XML entities, which can expand without limit. Export it again "
            "as plain KML."
        )
    declared = re.match(r"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", text)
    if declared and not declared[1].lower().startswith("utf"):
        with suppress(LookupError, UnicodeError):  # decode it again, in its own code page
            text = text.encode("utf-8", "surrogateescape").decode(declared[1])
    try:
        root = ElementTree.fromstring(as_windows_1252(text).strip())
        features = list(_placemarks(root, folder=""))
    except (ElementTree.ParseError, RecursionError) as error:
        raise NoTableError(f"{source} is not valid XML ({error}). Export it again.") from None
    if not features:
        raise NoTableError(f"{source} is XML with no KML placemarks. Export it as KML or CSV.")
    return point_table(features, source, "placemark")


def _placemarks(element: ElementTree.Element, folder: str) -> Iterator[Feature]:
    """Yield the placemarks within an element, in any XML namespace, since KML has had several."""
    for child in element:
        tag = child.tag.rpartition("}")[2]
        if tag != "Placemark":
            inner = child.findtext("{*}name", folder) if tag == "Folder" else folder
            yield from _placemarks(child, inner)
            continue
        properties = {"name": child.findtext("{*}name"), "folder": folder}
        for data in child.iterfind(".//{*}Data"):
            properties[data.get("name", "")] = data.findtext("{*}value")
        for data in child.iterfind(".//{*}SimpleData"):
            properties[data.get("name", "")] = data.text
        texts = [point.findtext("{*}coordinates", "") for point in child.iterfind(".//{*}Point")]
        yield Feature([_kml_point(text) for text in texts if text.strip()], properties)


def _kml_point(text: str) -> tuple[str, ...]:
    """Return the longitude and the latitude of KML's "lon,lat,height"."""
    parts = text.strip().split(",")
    # With more parts it has decimal commas, and is kept whole for the message that refuses it.
    return tuple(part.strip() for part in parts[:2]) if len(parts) <= 3 else (text.strip(),)


def point_table(features: list[Feature], source: str, noun: str) -> Table:
    """Return a table with a row for each point. `noun` is the format's word for a feature."""
    records, feature_numbers = [], []
    for number, feature in enumerate(features, start=1):
        for point in feature.points:
            geometry = f"POINT ({' '.join(map(str, point))})"
            records.append(feature.properties | {"geometry": geometry})
            feature_numbers.append(number)
    if not records:
        raise NoTableError(f"{source} has no points, only lines or areas. Export the points.")
    left_out = sum(not feature.points for feature in features)
    note = f"Left out, having no point: {left_out:,} of the {len(features):,} {noun}s."
    return replace(
        record_table(records, source),
        place=lambda row: f"{noun} {feature_numbers[row]}",
        has_geometry=True,
        notes=(note,) if left_out else (),
    )


def record_table(records: list[dict[str, Any]], source: str) -> Table:
    """Return a table with a row for each record, and a column for each key that any has."""
    names = list(dict.fromkeys(name for record in records for name in record))
    return Table(
        source,
        names,
        len(records),
        column=cache(lambda column: [_as_field(it.get(names[column])) for it in records]),
        row=lambda row: [_as_field(records[row].get(name)) for name in names],
        place=lambda row: f"record {row + 1}",
    )


def _as_field(value: object) -> str:
    if isinstance(value, float):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()
