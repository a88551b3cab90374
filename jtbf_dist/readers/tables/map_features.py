"""The points of a GeoJSON or KML file, or a JSON list of records, as a table."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple
from xml.etree import ElementTree

from jtbf_dist.errors import InputError
from jtbf_dist.readers.tables.table import NoTableError, StoredNumber, Table
from jtbf_dist.system.input_file import as_western

# WGS 84, and the datums of Europe, America, Oceania and Japan that are within 2 m of it.
_LIKE_WGS84 = re.compile(r"(CRS:?84|\D(4326|4979|4258|4171|4269|4674|4283|7844|4167|6668))$")


class _Feature(NamedTuple):
    points: list[tuple[Any, ...]]  # longitude first
    properties: dict[str, Any]


def json_table(text: str, source: str) -> Table:
    document = _parse_json(text, source)
    items = document if isinstance(document, list) else document.get("features", [document])
    if not (isinstance(items, list) and items and all(isinstance(it, dict) for it in items)):
        raise NoTableError(f"{source} is JSON, but not GeoJSON features or a list of records.")
    if not any("geometry" in item for item in items):
        return _table([_Feature([], item) for item in items], source, "record")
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
    if "<!ENTITY" in text:
        raise InputError(
            f"{source} declares XML entities, which can expand without limit. Export it again "
            "as plain KML."
        )
    if declared := re.match(r"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", text):
        with suppress(LookupError, UnicodeError):
            if not declared[1].lower().startswith("utf"):
                text = text.encode("utf-8", "surrogateescape").decode(declared[1])
    try:
        root = ElementTree.fromstring(as_western(text).strip())
        features = list(_placemarks(root, ""))
    except (ElementTree.ParseError, RecursionError) as error:
        raise NoTableError(f"{source} is not valid XML ({error}). Export it again.") from None
    if not features:
        raise NoTableError(f"{source} is XML with no KML placemarks. Export it as KML or CSV.")
    return _point_table(features, source, "placemark")


def _parse_json(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        with suppress(ValueError, RecursionError):  # a feature on each line
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        raise NoTableError(f"{source} is not valid JSON ({error}). Export it again.") from None


def _crs_name(crs: Any) -> str:
    properties = crs["properties"] if crs else {"name": ""}
    return str(properties["name"] if "name" in properties else f"EPSG:{properties['code']}")


def _json_points(geometry: Any) -> Iterator[tuple[Any, ...]]:
    kind = geometry["type"].lower() if geometry else None
    if kind == "geometrycollection":
        for part in geometry["geometries"]:
            yield from _json_points(part)
    elif kind in ("point", "multipoint"):
        points = [geometry["coordinates"]] if kind == "point" else geometry["coordinates"]
        yield from (tuple(point[:2]) for point in points if point)


def _placemarks(element: ElementTree.Element, folder: str) -> Iterator[_Feature]:
    """Any namespace will do, since KML has had several."""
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
    parts = text.strip().split(",")
    # With more parts it has decimal commas, and is kept whole for the message that refuses it.
    return tuple(part.strip() for part in parts[:2]) if len(parts) <= 3 else (text.strip(),)


def _point_table(features: list[_Feature], source: str, noun: str) -> Table:
    """A row for each point. Lines and areas are no sites."""
    owners = [(number, point) for number, it in enumerate(features) for point in it.points]
    if not owners:
        raise NoTableError(f"{source} has no points, only lines or areas. Export the points.")
    geometry = [f"POINT ({' '.join(map(str, point))})" for _, point in owners]
    rest = _table([features[number] for number, _ in owners], source, noun)
    others = sum(not feature.points for feature in features)
    return Table(
        source,
        ["geometry", *rest.header],
        len(owners),
        lambda column: rest.column(column - 1) if column else geometry,
        [geometry[0], *rest.first_row],
        lambda row: f"{noun} {owners[row][0] + 1}",
        has_geometry=True,
        notes=(f"Left out, having no point: {others:,} of the {len(features):,} {noun}s.",)
        if others
        else (),
    )


def _table(features: list[_Feature], source: str, noun: str) -> Table:
    names = list(dict.fromkeys(name for feature in features for name in feature.properties))

    @cache
    def column(number: int) -> list[str]:
        return [_text(feature.properties.get(names[number])) for feature in features]

    first_row = [_text(features[0].properties.get(name)) for name in names]
    return Table(source, names, len(features), column, first_row, lambda row: f"{noun} {row + 1}")


def _text(value: object) -> str:
    if isinstance(value, float):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()
