"""A run's rows, regrouped by scheme and grid point in bounded memory.

DuckDB sorts the rows by their key and spills to a temporary folder. Every sum is then taken in
key order, so the tables do not depend on how the rows were split into parts.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby, pairwise
from tempfile import TemporaryDirectory, gettempdir

import duckdb
import numpy as np
import pyarrow as pa

from jtbf_dist.errors import RunError
from jtbf_dist.store.grid import Place, Point
from jtbf_dist.store.stretches import point_stretches

_BATCH_ROWS = 32_768
_SCHEME_BITS = 24  # of a point's number; the bits above them count places
_DUCKDB_SETTINGS: dict[str, str | int | float | list[str]] = {
    "memory_limit": "128MB",
    "threads": 1,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


def by_point(
    pieces: Iterable[pa.Table], schema: pa.Schema, first_scheme: str | None = None
) -> Iterator[tuple[Point, pa.Table]]:
    """Each point with its rows, which have the columns of `schema` and are in their key's order.

    Points at one place follow each other, with `first_scheme` in front.
    """
    schemes: dict[str | None, int] = {first_scheme: 0}
    places: dict[Place, int] = {}
    points: dict[int, Point] = {}
    faults: list[Exception] = []

    def number(point: Point) -> int:
        """One integer sorts much faster than a scheme and a value per axis."""
        place = places.setdefault(point.place, len(places))
        found = place << _SCHEME_BITS | schemes.setdefault(point.scheme, len(schemes))
        points[found] = point
        return found

    def numbered() -> Iterator[pa.RecordBatch]:
        try:
            for rows in pieces:
                found, lengths = point_stretches(rows)
                numbers = np.repeat(np.array([*map(number, found)], dtype=np.int64), lengths)
                columns = [numbers, *rows.select(schema.names).columns]
                yield from pa.table(columns, schema=with_point).to_batches(_BATCH_ROWS)
        except Exception as fault:  # raised through DuckDB, it would lose its type and message
            faults.append(fault)

    def stretches() -> Iterator[tuple[int, pa.RecordBatch]]:
        order = [name for name in ("realization", "ue") if name in schema.names]
        for batch in _sort(pa.RecordBatchReader.from_batches(with_point, numbered()), order):
            if faults:
                break
            numbers = batch[0].to_numpy()
            for start, stop in pairwise([0, *np.flatnonzero(np.diff(numbers)) + 1, len(batch)]):
                yield int(numbers[start]), batch[start:stop]
        if faults:
            raise faults[0]

    with_point = schema.insert(0, pa.field("scheme", pa.int64()))
    for found, group in groupby(stretches(), key=lambda stretch: stretch[0]):
        yield points[found], pa.Table.from_batches([rows for _, rows in group])


def _sort(rows: pa.RecordBatchReader, order: list[str]) -> Iterator[pa.RecordBatch]:
    """DuckDB gets a thread of its own: on the main one it swallows or disguises Ctrl-C."""
    try:
        with (
            TemporaryDirectory(prefix="jtbf-sort-") as spill,
            duckdb.connect(config=_DUCKDB_SETTINGS | {"temp_directory": spill}) as database,
            ThreadPoolExecutor(1) as thread,
        ):

            def query() -> Iterator[pa.RecordBatch]:
                # In Jupyter without ipywidgets the bar is off already, and this is refused.
                with suppress(duckdb.InvalidInputException):
                    database.execute("SET enable_progress_bar = false")
                database.register("stored", rows)
                sql = f"SELECT * FROM stored ORDER BY scheme, {', '.join(order)}"
                for batch in database.sql(sql).to_arrow_reader(_BATCH_ROWS):
                    yield batch.rename_columns(rows.schema.names)  # DuckDB ignores their case

            batches = query()
            try:
                while (batch := thread.submit(lambda: next(batches, None)).result()) is not None:
                    yield batch
            finally:
                database.interrupt()
    except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
        raise RunError(
            f"Cannot sort the rows in {gettempdir()}: {str(error).splitlines()[0]}. "
            "Free some space there, or set TMPDIR to another folder."
        ) from None
