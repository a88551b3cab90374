"""A run's rows, regrouped by scheme and grid point in bounded memory.

DuckDB sorts the rows by their key and spills to a temporary folder. Every sum is then taken in
key order, so the tables do not depend on how the rows were split into parts.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby, pairwise
from tempfile import TemporaryDirectory, gettempdir

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.errors import RunError
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.manifest import Point
from jtbf_dist.store.schema import KEY, POINT, SCHEMA

GAP_REFERENCE = "nr-jtbf"
_MEASURED = ("status", "sinr_db", "outage", "total_power_mw", "max_bs_power_mw", "used_fallback")
_BATCH_ROWS = 32_768
_DUCKDB_SETTINGS: dict[str, str | int | float | list[str]] = {
    "memory_limit": "128MB",
    "threads": 1,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
_SORT = f"""
    SELECT * REPLACE (list_position({list(STATUS_NAMES)}, status)::TINYINT - 1 AS status)
    FROM stored
    ORDER BY gamma_db, rho, nt, csi_error, scheme <> '{GAP_REFERENCE}', scheme, realization, ue
"""


@dataclass(frozen=True)
class Sample:
    """The stored realizations of one point, in rising order. NaN where there is no design."""

    point: Point
    realization: Ints
    drop: Ints
    status: Ints
    used_fallback: Bools
    total_power_mw: Reals
    max_bs_power_mw: Reals
    sinr_db: Reals  # (realization, UE)
    outage: Reals  # (realization, UE)

    @property
    def solved(self) -> Bools:
        solved: Bools = self.status == Status.OK
        return solved


def read_samples(folder: RunFolder, realizations: int | None) -> Iterator[Sample]:
    """One sample at a time. At each place on the grid, `GAP_REFERENCE` comes first."""
    pieces = (piece for batch in _sorted_rows(folder, realizations) for piece in _by_point(batch))
    for point, group in groupby(pieces, key=lambda piece: piece[0]):
        yield _sample(folder, point, pa.Table.from_batches([rows for _, rows in group]))


def _sorted_rows(folder: RunFolder, realizations: int | None) -> Iterator[pa.RecordBatch]:
    schema = pa.schema([SCHEMA.field(name) for name in (*KEY, *_MEASURED)])
    faults: list[Exception] = []

    def stored() -> Iterator[pa.RecordBatch]:
        try:
            for part in folder.parts():
                rows = folder.read_part(part).select(schema.names)
                if realizations is not None:
                    rows = rows.filter(pc.less(rows["realization"], realizations))
                yield from rows.to_batches(_BATCH_ROWS)
        except Exception as fault:  # raised through DuckDB, it would lose its type and message
            faults.append(fault)

    try:
        for batch in _sort(pa.RecordBatchReader.from_batches(schema, stored())):
            if faults:
                break
            yield batch
    except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
        raise RunError(
            f"Cannot sort the rows in {gettempdir()}: {str(error).splitlines()[0]}. "
            "Free some space there, or set TMPDIR to another folder."
        ) from None
    if faults:
        raise faults[0]


def _sort(rows: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
    """DuckDB gets a thread of its own: on the main one it swallows or disguises Ctrl-C."""
    with (
        TemporaryDirectory(prefix="jtbf-sort-") as spill,
        duckdb.connect(config=_DUCKDB_SETTINGS | {"temp_directory": spill}) as database,
        ThreadPoolExecutor(1) as thread,
    ):

        def query() -> Iterator[pa.RecordBatch]:
            database.execute("SET enable_progress_bar = false")
            database.register("stored", rows)
            yield from database.sql(_SORT).to_arrow_reader(_BATCH_ROWS)

        batches = query()
        try:
            while (batch := thread.submit(lambda: next(batches, None)).result()) is not None:
                yield batch
        finally:
            database.interrupt()


def _by_point(batch: pa.RecordBatch) -> Iterator[tuple[Point, pa.RecordBatch]]:
    changes = np.zeros(len(batch) - 1, dtype=np.bool_)
    for name in POINT:
        changes |= pc.not_equal(batch[name][1:], batch[name][:-1]).to_numpy(zero_copy_only=False)
    measured = batch.drop_columns(POINT)
    for start, stop in pairwise([0, *np.flatnonzero(changes) + 1, len(batch)]):
        yield Point(*(batch[name][start].as_py() for name in POINT)), measured[start:stop]


def _sample(folder: RunFolder, point: Point, rows: pa.Table) -> Sample:
    ue_count = folder.manifest.ue_count
    ue, realization = rows["ue"].to_numpy(), rows["realization"].to_numpy()
    if (
        len(rows) % ue_count
        or (ue.reshape(-1, ue_count) != np.arange(ue_count)).any()
        or (realization[::ue_count] != realization[ue_count - 1 :: ue_count]).any()
        or (np.diff(realization[::ue_count]) == 0).any()
    ):
        raise RunError(
            f"{folder.location} holds some rows of {point.scheme!r} twice, or only in part. If a "
            "sweep is writing there, try again. If not, run the sweep again to mend the folder."
        )

    def per_ue(name: str) -> Reals:
        values: Reals = rows[name].to_numpy().reshape(-1, ue_count)
        return values

    first_ue = rows.take(np.arange(0, len(rows), ue_count))
    numbers = first_ue["realization"].to_numpy()
    return Sample(
        point=point,
        realization=numbers,
        drop=np.unique(numbers // folder.manifest.realizations_per_drop, return_inverse=True)[1],
        status=first_ue["status"].to_numpy(),
        used_fallback=first_ue["used_fallback"].to_numpy(),
        total_power_mw=first_ue["total_power_mw"].to_numpy(),
        max_bs_power_mw=first_ue["max_bs_power_mw"].to_numpy(),
        sinr_db=per_ue("sinr_db"),
        outage=per_ue("outage"),
    )
