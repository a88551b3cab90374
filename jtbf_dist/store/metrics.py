"""Stores *metrics* in Arrow columns: each design's time, and the numbers that own schemes report.

A *trace* is a metric with a value per iteration. A metric's column has an entry for each design. It
holds numbers, or lists if any design gave a trace. A number then counts as a trace of one
iteration, and a trace counts as its last value wherever one number is needed. Iterations are
numbered from 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.arrays import Reals

_TRACES = pa.list_(pa.float64())


def metric_column(values: np.ndarray) -> pa.Array:
    """Return the column of an array of numbers, or of objects that are numbers or 1-D arrays."""
    if values.dtype != object:
        return pa.array(values, from_pandas=True)  # NaN becomes null
    traces = [np.atleast_1d(value) for value in values]
    return pa.array([None if np.isnan(trace).all() else trace for trace in traces], _TRACES)


def joined_metrics(tables: Sequence[pa.Table]) -> pa.Table:
    """Stack tables of metrics. A column that only some have is null in the others."""
    traced = {field.name for table in tables for field in table.schema if field.type == _TRACES}

    def with_lists(table: pa.Table) -> Iterator[Any]:
        for name, column in zip(table.column_names, table.columns, strict=True):
            needs_lists = name in traced and column.type != _TRACES
            yield metric_column(column.to_numpy().astype(object)) if needs_lists else column

    alike = [pa.table([*with_lists(table)], table.column_names) for table in tables]
    return pa.concat_tables(alike, promote_options="default")


def last_values(column: pa.ChunkedArray) -> Reals:
    """Return one number for each design, with NaN where it has none."""
    if column.type != _TRACES:
        return np.asarray(column.to_numpy())
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    values = np.full(len(column), np.nan)
    values[lengths > 0] = pc.list_flatten(column).to_numpy()[np.cumsum(lengths)[lengths > 0] - 1]
    return values
