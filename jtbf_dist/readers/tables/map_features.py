"""Reads the points of a GeoJSON or KML file, or a JSON list of records, as a table.

A map's table has a row for each point. Its first column is the point, and its properties follow.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple
from xml.etree import ElementTree

from jtbf_dist.errors import InputError
from jtbf_dist.readers.tables.table import NoTableError, StoredNumber, Table
from jtbf_dist.system.input_file import as_windows_1252

# WGS 84, and the datums of Europe, America, Oceania and Japan that are within 2 m of it.
_LIKE_WGS84 = re.compile(r"(CRS:?84|\D(4326|4979|4258|4171|4269|4674|4283|7844|4167|6668))$")


class _Feature(NamedTuple):
    """A GeoJSON feature, a KML placemark or a plain record."""

    points: list[tuple[Any, ...]]  # each (longitude, latitude); none for a line or an area
    properties: dict[str, Any]


def json_table(text: str, source: str) -> Table:
    """Return the table of a GeoJSON text, or of a list of records. `source` is for messages."""
    document = _parse_json(text, source)
    items = document if isinstance(document, list) else document.get("features", [document])
    if not (isinstance(items, list) and items and all(isinstance(it, dict) for it in items)):
        raise NoTableError(f"{source} is JSON, but not GeoJSON features or a list of records.")
    if not any("geometry" in item for item in items):
        return _property_table([_Feature([], item) for item in items], source, "record")
    try:
        crs = "" if isinstance(document, list) else _crs_name(document.get("crs"))
        features = [
            _Feature(list(_json_points(item.get("geometry"))), dict(item.get("properties") or {}))
            for item in items
        ]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{source} is not valid GeoJSON ({error}). Export it again.") from None
    if crs and not _LIKE_WGS84.search(crs):
        raise InputError(
            f"{source} is in the coordinate system {crs}, not in latitude and longitude. Convert "
            "it, as in: ogr2ogr -t_srs EPSG:4326 NEW.geojson OLD.geojson"
        )
    return _point_table(features, source, "feature")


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
    return _point_table(features, source, "placemark")


def _parse_json(text: str, source: str) -> Any:
    """Parse one JSON document, or else a document on each line."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        with suppress(ValueError, RecursionError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        raise NoTableError(f"{source} is not valid JSON ({error}). Export it again.") from None


def _crs_name(crs: Any) -> str:
    """Return the name of the coordinate system in a GeoJSON `crs` member, or "" if it is absent."""
    properties = crs["properties"] if crs else {"name": ""}
    return str(properties["name"] if "name" in properties else f"EPSG:{properties['code']}")


def _json_points(geometry: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the (longitude, latitude) of each point of a GeoJSON geometry."""
    kind = geometry["type"].lower() if geometry else None
    if kind == "geometrycollection":
        for part in geometry["geometries"]:
            yield from _json_points(part)
    elif kind in ("point", "multipoint"):
        points = [geometry["coordinates"]] if kind == "point" else geometry["coordinates"]
        yield from (tuple(point[:2]) for point in points if point)


def _placemarks(element: ElementTree.Element, folder: str) -> Iterator[_Feature]:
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
        yield _Feature([_kml_point(text) for text in texts if text.strip()], properties)


def _kml_point(text: str) -> tuple[str, ...]:
    """Return the longitude and the latitude of KML's "lon,lat,height"."""
    parts = text.strip().split(",")
    # With more parts it has decimal commas, and is kept whole for the message that refuses it.
    return tuple(part.strip() for part in parts[:2]) if len(parts) <= 3 else (text.strip(),)


def _point_table(features: list[_Feature], source: str, noun: str) -> Table:
    """Return a table with a row for each point. `noun` is the format's word for a feature."""
    feature_of_row = [index for index, feature in enumerate(features) for _ in feature.points]
    if not feature_of_row:
        raise NoTableError(f"{source} has no points, only lines or areas. Export the points.")
    geometry = [f"POINT ({' '.join(map(str, point))})" for it in features for point in it.points]
    properties = _property_table([features[index] for index in feature_of_row], source, noun)
    notes = []
    if left_out := sum(not feature.points for feature in features):
        notes.append(f"Left out, having no point: {left_out:,} of the {len(features):,} {noun}s.")
    return Table(
        source=source,
        header=["geometry", *properties.header],
        row_count=len(geometry),
        column=lambda column: properties.column(column - 1) if column else geometry,
        first_row=[geometry[0], *properties.first_row],
        place=lambda row: f"{noun} {feature_of_row[row] + 1}",
        has_geometry=True,
        notes=tuple(notes),
    )


def _property_table(features: list[_Feature], source: str, noun: str) -> Table:
    """Return a table with a row for each feature, and a column for each property that any has."""
    names = list(dict.fromkeys(name for feature in features for name in feature.properties))

    @cache
    def column(number: int) -> list[str]:
        return [_as_field(feature.properties.get(names[number])) for feature in features]

    first_row = [_as_field(features[0].properties.get(name)) for name in names]
    return Table(
        source, names, len(features), column, first_row, place=lambda row: f"{noun} {row + 1}"
    )


def _as_field(value: object) -> str:
    if isinstance(value, float):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()
