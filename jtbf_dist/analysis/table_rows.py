"""From each point's numbers to a table that leads with the point's columns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from jtbf_dist.beamforming.registry import scheme_order
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.manifest import Manifest

Row = Mapping[str, Any]


def tabulate(manifest: Manifest, example: Row, rows: Mapping[Point, Row]) -> pa.Table:
    """`example` has the columns. A row that holds arrays becomes a row per entry."""
    orders = {name: _scheme_order(manifest, name) for name in {point.scheme for point in rows}}
    points = sorted(rows, key=lambda p: (orders[p.scheme], [value_order(v) for _, v in p.place]))
    arrays = [name for name, value in example.items() if isinstance(value, np.ndarray)]
    lengths = [len(rows[point][arrays[0]]) if arrays else 1 for point in points]
    source_row = np.repeat(np.arange(len(points)), np.array(lengths, dtype=np.int64))
    schema = manifest.row_format.schema
    columns = {"scheme": pa.array([point.scheme for point in points], pa.string())}
    for index, name in enumerate(manifest.axes):
        columns[name] = pa.array([p.place[index][1] for p in points], schema.field(name).type)
    columns = {name: column.take(source_row) for name, column in columns.items()}
    for name, value in example.items():
        values = [rows[point][name] for point in points]
        if name in arrays:
            columns[name] = pa.array(np.concatenate([np.empty(0), *values]), from_pandas=True)
        else:
            column = pa.array(values, pa.scalar(value).type, from_pandas=True)
            columns[name] = column.take(source_row)
    return pa.table(columns)


def _scheme_order(manifest: Manifest, name: str) -> tuple[Any, ...]:
    """A parameter's values follow each other by size, and not by their spelling."""
    record = manifest.scheme(name)
    arguments = [(key, value_order(value)) for key, value in record.arguments.items()]
    return scheme_order(record.function), record.label or "", arguments, name
