"""Writes tables as strict JSON, which is what --json prints."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa


def json_chunks(run: str, tables: Mapping[str, pa.Table]) -> Iterator[str]:
    """Yield one JSON object bit by bit, so that a large run's is never whole in memory."""
    yield f'{{"run": {json.dumps(run)}, "tables": {{'
    for number, (name, table) in enumerate(tables.items()):
        yield ",\n" if number else "\n"
        yield f"{json.dumps(name)}: ["
        rows = (row for batch in table.to_batches(4096) for row in batch.to_pylist())
        for index, row in enumerate(rows):
            text = json.dumps({column: json_value(value) for column, value in row.items()})
            yield f",\n{text}" if index else f"\n{text}"
        yield "]"
    yield "}}\n"


def json_value(value: Any) -> Any:
    """Return a value that JSON can hold: None for NaN, and a text for an infinity.

    Python's `float` and JavaScript's `Number` both read those texts.

    >>> [json_value(value) for value in (1.5, -math.inf, math.nan)]
    [1.5, '-Infinity', None]
    """
    if not isinstance(value, float) or math.isfinite(value):
        return value
    return None if math.isnan(value) else json.dumps(value)
