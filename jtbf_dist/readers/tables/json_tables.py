"""Finds the lists of points or records in a JSON text, wherever it nests them, as tables.

A list goes by its "path": the keys that lead to it, joined by dots, as in "data.sites". Lists with
one path, such as the sites of each of several regions, are joined. A `crs` is the name of a
coordinate system, or "" if none is stated.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.readers.tables.map_features import Feature, point_table, record_table
from jtbf_dist.readers.tables.table import HeaderTest, NoHeaderError, NoTableError, Table

Record = dict[str, Any]

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")  # \x1e starts each document of a JSON sequence
_SHAPES = {"point", "linestring", "polygon", "geometrycollection"}  # and each with "multi" in front
_BOUNDS = re.compile(r"bbox|bound(s|ing)|viewport|extent", re.IGNORECASE)
_MAX_DEPTH = 12


def json_tables(text: str, source: str, test: HeaderTest) -> dict[str, Table]:
    """Return by path each list of a map's points, or of records whose keys pass `test`.

    A list at the top is the only one if it fits, and its path is "". `source` is for messages.
    """
    document = _parse(text, source)
    if isinstance(document, dict) and document.get("type") == "Topology":
        raise NoTableError(f"{source} is TopoJSON. Export the points as GeoJSON or CSV.")
    causes: list[NoTableError] = [NoHeaderError(f"{source} has no list of records that fits.")]

    def as_table(records: Any, crs: str) -> Table | None:
        try:
            return _table(records, crs, source, test) if _are_all(records, dict) else None
        except NoTableError as cause:  # a map without points, beside which there may be another
            causes.append(cause)
            return None

    top = document.get("features") if isinstance(document, dict) else document
    if table := as_table(top, _crs_of(document)):
        return {"": table}
    if tables := dict(_tables_in([document], "", "", as_table)):
        return tables
    if table := as_table([document], ""):  # one record, or one point
        return {"": table}
    raise causes[-1]


def _parse(text: str, source: str) -> Any:
    """Parse one JSON document, or several in a row as a list."""
    decoder, documents, end = json.JSONDecoder(), [], 0
    try:
        while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise NoTableError(f"{source} is not valid JSON ({error}). Export it again.") from None
    return documents[0] if len(documents) == 1 else documents


def _tables_in(
    nodes: list[Any], path: str, crs: str, as_table: Callable[[Any, str], Table | None]
) -> Iterator[tuple[str, Table]]:
    """Yield each table in or below the `nodes` at a path. They inherit the `crs` above them."""
    items = [item for node in nodes if isinstance(node, list) for item in node]
    while _are_all(items, list) and _are_all(items[0], dict):  # such as a list of pages
        items = [item for page in items for item in page]
    objects = [node for node in (*nodes, *items) if isinstance(node, dict)]
    crs = (_crs_of(objects[0]) if objects else "") or crs
    if table := as_table(items, crs):
        yield path, table
    for records in _as_records(nodes[0]) if len(nodes) == 1 else []:
        if table := as_table(records, crs):
            yield path, table
            return
    for key, children in _children_by_key(objects).items():
        if path.count(".") < _MAX_DEPTH:
            yield from _tables_in(children, f"{path}.{key}" if path else key, crs, as_table)


def _children_by_key(objects: list[Record]) -> dict[str, list[Any]]:
    """Gather the lists and objects in these objects, but for geometries and bounding boxes."""
    children = defaultdict(list)
    for record in objects:
        for key, child in record.items():
            if isinstance(child, list | dict) and not _BOUNDS.search(key):
                shape = {"geometry": child, "coordinates": record}.get(key)
                if not _is_shape(shape):
                    children[key].append(child)
    return children


def _as_records(node: list[Any] | Record) -> Iterator[list[Record]]:
    """Yield each way in which something other than a list of records can be read as one."""
    values = list(node.values()) if isinstance(node, dict) else node
    if isinstance(node, dict):
        is_nested = _are_all(values, dict) and len(values) > 1
        if is_nested and len(values[0].keys() & values[1].keys()) > 1:
            yield values  # by id, as in {"A": {"lat": 53, "lon": -6}, "B": ...}
            yield [{name: node[name].get(row) for name in node} for row in values[0]]  # by column
        columns = {name: column for name, column in node.items() if _are_scalars(column)}
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            yield _named(list(columns), list(zip(*columns.values(), strict=True)))
    # Rows with their names beside them, or above them.
    for rows in values if isinstance(node, dict) else [node[1:]]:
        for names in values if _are_all(rows, list) else []:
            if _are_all(names, str) and all(len(row) == len(names) for row in rows):
                yield _named(names, rows)
    if all(_are_scalars(pair) and len(pair) in (2, 3) for pair in values):  # bare positions
        yield [{"point": ", ".join(map(str, pair))} for pair in values]


def _named(names: list[str], rows: list[Any]) -> list[Record]:
    return [dict(zip(names, row, strict=True)) for row in rows]


def _table(records: list[Record], crs: str, source: str, test: HeaderTest) -> Table | None:
    """Return the table of a list of features or records, or None if it does not fit."""
    shapes = [it if "type" in it and _is_shape(it) else it.get("geometry") for it in records]
    if any(map(_is_shape, shapes)):
        properties = (it.get("properties") or it.get("attributes") or {} for it in records)
        try:
            features = list(map(Feature, map(_points, shapes), map(dict, properties)))
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{source} is not valid GeoJSON ({error}). Export it again.") from None
        return replace(point_table(features, source, "feature"), crs=crs or _crs_of(shapes[0]))
    table = record_table(records, source)
    if not test(table.header, table.row(0)):
        table = record_table(list(map(_flattened, records)), source)
    return replace(table, crs=crs) if test(table.header, table.row(0)) else None


def _are_all(items: Any, kind: type) -> bool:
    """Tell whether this is a list that has items, all of which are of this kind."""
    return isinstance(items, list) and bool(items) and all(isinstance(it, kind) for it in items)


def _are_scalars(items: Any) -> bool:
    return _are_all(items, object) and not any(isinstance(item, list | dict) for item in items)


def _flattened(record: Record, depth: int = 0) -> Record:
    """Return a record with those inside it spread out, under keys such as "location.lat"."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < _MAX_DEPTH:
            flat |= {f"{key}.{name}": it for name, it in _flattened(value, depth + 1).items()}
        else:
            flat[key] = value
    return flat


def _is_shape(node: Any) -> bool:
    """Tell whether this is a geometry of GeoJSON, or a point of ArcGIS."""
    if isinstance(node, dict) and node.keys() - {"z", "m", "spatialReference"} == {"x", "y"}:
        return True
    has_parts = isinstance(node, dict) and ("coordinates" in node or "geometries" in node)
    return has_parts and str(node.get("type")).lower().removeprefix("multi") in _SHAPES


def _points(shape: Any) -> list[tuple[Any, ...]]:
    """Return the (longitude, latitude) or (x, y) of each point of a geometry."""
    kind = shape.get("type", "").lower() if shape else None
    if kind == "":
        return [(shape["x"], shape["y"])]
    if kind == "geometrycollection":
        return [point for part in shape["geometries"] for point in _points(part)]
    if kind in ("point", "multipoint"):
        points = [shape["coordinates"]] if kind == "point" else shape["coordinates"]
        return [tuple(point[:2]) for point in points if point]
    return []


def _crs_of(node: Any) -> str:
    """Return the name of the coordinate system that an object states, or ""."""
    crs = (node.get("crs") or node.get("spatialReference")) if isinstance(node, dict) else None
    if isinstance(crs, dict):  # as GeoJSON or ArcGIS has it
        named = crs["properties"] if isinstance(crs.get("properties"), dict) else crs
        crs = next((named[k] for k in ("name", "code", "latestWkid", "wkid") if k in named), crs)
    return f"EPSG:{crs}" if str(crs).isdecimal() else str(crs or "")
