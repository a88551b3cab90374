"""Finds the lists of points or records in a JSON text, wherever it nests them, as tables.

A list goes by its "path": the keys that lead to it, joined by dots, as in "data.sites". Lists with
one path, such as the sites of each of several regions, are joined.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.readers.tables.map_features import Feature, point_table, record_table
from jtbf_dist.readers.tables.table import HeaderTest, NoHeaderError, NoTableError, Table

Record = dict[str, Any]

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")  # a JSON sequence starts each with this control code
_SHAPES = {"point", "linestring", "polygon", "geometrycollection"}  # and each with "multi" in front
_BOUNDS = re.compile(r"bbox|bound(s|ing)|viewport|extent", re.IGNORECASE)
_MAX_DEPTH = 12


def json_tables(text: str, source: str, test: HeaderTest) -> dict[str, Table]:
    """Return by path each list of a map's points, or of records whose keys pass `test`.

    A list at the top is the only one if it fits, and its path is "". `source` is for messages.
    """
    document = _parse(text, source)
    search = _Search(source, test)
    if isinstance(document, dict) and document.get("type") == "Topology":
        raise NoTableError(f"{source} is TopoJSON. Export the points as GeoJSON or CSV.")
    top = document if isinstance(document, list) else document.get("features")
    if _are_all(top, dict) and (table := search.table(top, _crs_of(document))):
        return {"": table}
    if tables := dict(search.tables_in([document], path=(), crs="")):
        return tables
    if isinstance(document, dict) and (table := search.table([document], crs="")):
        return {"": table}  # one record, or one point
    raise search.cause or NoHeaderError(f"{source} has no list of points or records that fits.")


class _Search:
    """Tries the lists of one document, and keeps the likeliest `cause` in case none fits."""

    def __init__(self, source: str, test: HeaderTest) -> None:
        self.source, self.test = source, test
        self.cause: NoTableError | None = None

    def tables_in(
        self, nodes: list[Any], path: tuple[str, ...], crs: str
    ) -> Iterator[tuple[str, Table]]:
        """Yield each table in or below the `nodes` at a path. They inherit the `crs` above them."""
        items = [item for node in nodes if isinstance(node, list) for item in node]
        while _are_all(items, list) and _are_all(items[0], dict):  # such as a list of pages
            items = [item for page in items for item in page]
        objects = [node for node in (*nodes, *items) if isinstance(node, dict)]
        crs = next(filter(None, map(_crs_of, objects[:1])), crs)
        if _are_all(items, dict):
            if table := self.table(items, crs):
                yield ".".join(path), table
        elif len(nodes) == 1:
            for records in _as_records(nodes[0]):
                if table := self.table(records, crs):
                    yield ".".join(path), table
                    return
        if len(path) < _MAX_DEPTH:
            for key, children in _children_by_key(objects).items():
                yield from self.tables_in(children, (*path, key), crs)

    def table(self, records: list[Record], crs: str) -> Table | None:
        """Return the table of these features or records, or None if it does not fit."""
        shapes = [it if "type" in it and _is_shape(it) else it.get("geometry") for it in records]
        if any(map(_is_shape, shapes)):
            try:
                table = point_table(self._features(records, shapes), self.source, "feature")
            except NoTableError as cause:
                self.cause = cause
                return None
            return replace(table, crs=crs or _crs_of(shapes[0]))
        table = record_table(records, self.source, "record")
        if not self.test(table.header, table.first_row):
            table = record_table(list(map(_flattened, records)), self.source, "record")
        return replace(table, crs=crs) if self.test(table.header, table.first_row) else None

    def _features(self, records: list[Record], shapes: list[Any]) -> list[Feature]:
        try:
            return [
                Feature(
                    list(_points(shape)), dict(it.get("properties") or it.get("attributes") or {})
                )
                for it, shape in zip(records, shapes, strict=True)
            ]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.source} is not valid GeoJSON ({error}). Export it again."
            ) from None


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


def _children_by_key(objects: list[Record]) -> dict[str, list[Any]]:
    """Gather the lists and objects in these objects, but for geometries and bounding boxes."""
    children: dict[str, list[Any]] = {}
    for record in objects:
        for key, child in record.items():
            if not isinstance(child, list | dict):
                continue
            is_geometry = key == "geometry" and _is_shape(child)
            is_coordinates = key == "coordinates" and _is_shape(record)
            if not (is_geometry or is_coordinates or _BOUNDS.search(key)):
                children.setdefault(key, []).append(child)
    return children


def _as_records(node: list[Any] | Record) -> Iterator[list[Record]]:
    """Yield each way in which something other than a list of records can be read as one."""
    values = list(node.values()) if isinstance(node, dict) else node
    lists = [value for value in values if isinstance(value, list) and value]
    if isinstance(node, dict):
        if (
            _are_all(values, dict)
            and len(values) > 1
            and len(values[0].keys() & values[1].keys()) > 1
        ):
            yield values  # by id, as in {"A": {"lat": 53, "lon": -6}, "B": ...}
            yield [{name: node[name].get(row) for name in node} for row in values[0]]  # by column
        columns = {k: v for k, v in node.items() if isinstance(v, list) and _are_scalars(v)}
        if len(columns) > 1 and len(set(map(len, columns.values()))) == 1:
            yield [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        tables = [rows for rows in lists if _are_all(rows, list)]
    else:
        tables = [node[1:]] if _are_all(node[1:], list) else []
    for rows in tables:  # rows with their names beside or above them
        for names in lists:
            if _are_all(names, str) and all(len(row) == len(names) for row in rows):
                yield [dict(zip(names, row, strict=True)) for row in rows]
    if _are_all(values, list) and all(
        len(pair) in (2, 3) and _are_scalars(pair) for pair in values
    ):
        yield [{"point": ", ".join(map(str, pair))} for pair in values]


def _are_all(items: Any, kind: type) -> bool:
    """Tell whether this is a list that has items, all of which are of this kind."""
    return isinstance(items, list) and bool(items) and all(isinstance(it, kind) for it in items)


def _are_scalars(items: list[Any]) -> bool:
    return bool(items) and not any(isinstance(item, list | dict) for item in items)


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


def _points(shape: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the (longitude, latitude) or (x, y) of each point of a geometry."""
    kind = shape.get("type", "").lower() if shape else None
    if kind == "":
        yield shape["x"], shape["y"]
    elif kind == "geometrycollection":
        for part in shape["geometries"]:
            yield from _points(part)
    elif kind in ("point", "multipoint"):
        points = [shape["coordinates"]] if kind == "point" else shape["coordinates"]
        yield from (tuple(point[:2]) for point in points if point)


def _crs_of(node: Any) -> str:
    """Return the name of the coordinate system that an object states, or ""."""
    crs = (node.get("crs") or node.get("spatialReference")) if isinstance(node, dict) else None
    if isinstance(crs, dict):  # as GeoJSON or ArcGIS has it
        named = crs["properties"] if isinstance(crs.get("properties"), dict) else crs
        crs = next((named[k] for k in ("name", "code", "latestWkid", "wkid") if k in named), crs)
    return f"EPSG:{crs}" if str(crs).isdecimal() else str(crs or "")
