"""Tables as strict JSON, for programs."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa


def json_pieces(run: str, tables: Mapping[str, pa.Table]) -> Iterator[str]:
    """One object, with a table's row on each line. A large run's is never whole in memory."""
    yield f'{{"run": {json.dumps(run)}, "tables": {{'
    for number, (name, table) in enumerate(tables.items()):
        yield f"{',' * bool(number)}\n{json.dumps(name)}: ["
        rows = (row for batch in table.to_batches(4096) for row in batch.to_pylist())
        for index, row in enumerate(rows):
            text = json.dumps({column: strict(value) for column, value in row.items()})
            yield f"{',' * bool(index)}\n{text}"
        yield "]"
    yield "}}\n"


def strict(value: Any) -> Any:
    """JSON has no infinity. Python's `float` and JavaScript's `Number` both read these texts.

    >>> [strict(value) for value in (1.5, -math.inf, math.nan)]
    [1.5, '-Infinity', None]
    """
    if not isinstance(value, float) or math.isfinite(value):
        return value
    return None if math.isnan(value) else json.dumps(value)
