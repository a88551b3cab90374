"""Keeps the summary tables in a run's folder up to date, computing only what has changed.

The results are stored in Parquet files called *parts*, and the tables have rows for each *point*:
one scheme at one place on the grid. A point's *input hash* covers the parts that its table rows
were computed from. While that is unchanged, and so is the code, the stored rows are used again.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path

import pyarrow as pa

from jtbf_dist._version import __version__
from jtbf_dist.analysis import measures
from jtbf_dist.analysis.aggregation import IN_THIS_PROCESS, Execution, aggregate, joined
from jtbf_dist.analysis.catalogue import LONG_TERM, TABLES
from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.analysis.work_units import WorkPlan, reference_scheme
from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.inventory import valid_parts
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.parts import parquet_bytes, parquet_table
from jtbf_dist.store.paths import METRICS, TABLES_FOLDER, WRITER, digest_of
from jtbf_dist.store.row_ranges import PartContents, at_points, consecutive_points
from jtbf_dist.store.snapshot import Snapshot, changed_while_read, declare_rows_final

Parts = Mapping[str, PartContents]

_FORMATS = ("parquet", "csv")
_RECORD_PATH = f"{WRITER}/tables.json"  # what the stored tables were made from
_ATTEMPTS = 5


def update_tables(
    folder: RunFolder, parts: Parts | None = None, execution: Execution = IN_THIS_PROCESS
) -> dict[str, pa.Table]:
    """Bring the stored tables up to date, and return them by name.

    With an own scheme in the run, `metrics` is among them.

    Args:
        parts: What the run's parts hold. The holder of the run's lock passes this, once it has
            made its last change to the rows. Anyone else leaves it out.
    """
    if parts is None:
        return _renew_without_lock(folder.location, execution)
    declare_rows_final(folder)
    update = _update_of_all_tables(folder, parts, execution)
    update.store()
    return update.tables


def _renew_without_lock(location: Location, execution: Execution) -> dict[str, pa.Table]:
    """Renew the tables while a sweep or `jtbf drop` may be changing the run's rows.

    A snapshot notes the state of the run before its rows are read. It is *superseded* if the rows
    have changed since and no writer is still changing them; then this starts again.
    Taking the lock instead would turn away a sweep that starts meanwhile.
    """
    location.refuse_links(TABLES_FOLDER, METRICS, WRITER)
    location.remove_temporary_files()
    for _ in range(_ATTEMPTS):
        snapshot = Snapshot.take(location)
        try:
            parts = valid_parts(snapshot.folder, execution.report)
            update = _update_of_all_tables(snapshot.folder, parts, execution)
        except RunError:
            if snapshot.has_lost_rows():
                continue
            raise
        if snapshot.is_superseded():
            continue
        update.store()
        if not snapshot.is_superseded():  # else we may just have overwritten a writer's tables
            return update.tables
    raise changed_while_read(location)


def _update_of_all_tables(folder: RunFolder, parts: Parts, execution: Execution) -> TableUpdate:
    with_metrics = any(scheme.source for scheme in folder.manifest.schemes.values())
    chosen = table_measures(folder.manifest, with_metrics=with_metrics)
    return TableUpdate(folder, parts, chosen, execution)


def store_tables(folder: RunFolder, tables: Mapping[str, pa.Table]) -> dict[str, str]:
    """Write each table as Parquet and as CSV, and return the digest of each file by its path."""
    digests = {}
    for (name, table), suffix in product(tables.items(), _FORMATS):
        data = csv_bytes(table) if suffix == "csv" else parquet_bytes(table)
        folder.write_file(table_path(name, suffix), data)
        digests[table_path(name, suffix)] = digest_of(data)
    return digests


def discard_tables(folder: RunFolder, names: Iterable[str] = (*TABLES, "metrics")) -> None:
    """Delete stored tables, by default all of them."""
    for name, suffix in product(names, _FORMATS):
        folder.location.delete_file(table_path(name, suffix))


def table_path(name: str, suffix: str) -> str:
    """Return a table's path. Metrics hold timings, so they stay out of the reproducible tables/."""
    folder = METRICS if name == "metrics" else TABLES_FOLDER
    return f"{folder}/{name}.{suffix}"


def table_measures(manifest: Manifest, *, with_metrics: bool) -> dict[str, measures.Measure]:
    """Return the function that computes each of a run's tables, by the table's name."""
    names = [name for name in TABLES if name != LONG_TERM or manifest.has_long_drops]
    return measures_of([*names, "metrics"] if with_metrics else names)


def measures_of(names: Iterable[str]) -> dict[str, measures.Measure]:
    """Return the function that computes each of these tables."""
    return {name: measures.metrics if name == "metrics" else TABLES[name].measure for name in names}


class TableUpdate:
    """Computes a run's current `tables`, taking the rows of unchanged points from stored ones."""

    def __init__(
        self,
        folder: RunFolder,
        parts: Parts,
        chosen: Mapping[str, measures.Measure],
        execution: Execution,
    ) -> None:
        self._folder = folder
        self._stored_digests: dict[str, str] = {}  # by path, as they were when written
        self._input_hashes = _input_hashes(parts, reference_scheme(folder.manifest))
        stored, stored_hashes = self._read_stored(chosen)
        self._is_unchanged = bool(stored) and stored_hashes == self._input_hashes
        if self._is_unchanged:
            self.tables = stored
            return
        unchanged = {point for point, _ in self._input_hashes.items() & stored_hashes.items()}
        changed = self._input_hashes.keys() - unchanged
        plan = WorkPlan(folder, parts)
        self.tables = aggregate(folder.manifest, plan, chosen, changed, execution)
        if unchanged:
            for name, table in stored.items():
                self._add_stored_rows(name, table.filter(at_points(unchanged)(table)))

    def store(self) -> None:
        """Write the tables and what they were made from, unless all of that is stored already."""
        if self._is_stored():
            return
        if "metrics" not in self.tables:
            discard_tables(self._folder, ["metrics"])
        points, _ = consecutive_points(self.tables["power"])  # which has rows for every point
        record = {
            "code": _code_digest(),
            "files": store_tables(self._folder, self.tables),
            "points": [self._input_hashes[point] for point in points],
        }
        self._folder.write_file(_RECORD_PATH, json.dumps(record).encode())

    def _add_stored_rows(self, name: str, old: pa.Table) -> None:
        if name == "metrics":
            old = _without_empty_metrics(old)
        new = self.tables[name]
        # The empty table comes first to set the order of the columns.
        self.tables[name] = joined(self._folder.manifest, [new[:0], old, new])

    def _is_stored(self) -> bool:
        """Return whether these tables, and no others, are stored intact in both formats."""
        has_same_files = len(self._stored_digests) == len(_FORMATS) * len(self.tables)
        if not (self._is_unchanged and has_same_files):
            return False
        # `_read_stored` has checked the Parquet files.
        return all(self._read_if_intact(table_path(name, "csv")) for name in self.tables)

    def _read_stored(self, names: Iterable[str]) -> tuple[dict[str, pa.Table], dict[Point, str]]:
        """Return the stored tables and input hashes, or {} and {} if the code or a file changed."""
        with suppress(RunError, ValueError, KeyError, TypeError):
            record = json.loads(self._folder.location.read_file(_RECORD_PATH))
            if record["code"] == _code_digest():
                self._stored_digests = dict(record["files"])
                tables = {  # parquet_table raises on the b"" of a file that is not intact
                    name: parquet_table(self._read_if_intact(table_path(name, "parquet")))
                    for name in names
                }
                points, _ = consecutive_points(tables["power"])  # in the order that `store` used
                return tables, dict(zip(points, record["points"], strict=True))
        return {}, {}

    def _read_if_intact(self, path: str) -> bytes:
        """Return a table's file, or no bytes if it is missing or was changed after its writing."""
        with suppress(RunError):
            data = self._folder.location.read_file(path)
            if digest_of(data) == self._stored_digests.get(path):
                return data
        return b""


def _input_hashes(parts: Parts, reference: str) -> dict[Point, str]:
    """Return each point's input hash.

    It also covers the parts of the reference scheme at the same place, which the point's gap in
    power is measured from. Digests are added up, so the order of the parts does not matter.
    """
    sums: Counter[Point] = Counter()
    for contents in parts.values():
        number = int(contents.digest, 16)
        for point, _ in contents.ranges:
            sums[point] += number
    return {
        point: f"{own:x} {sums[Point(reference, point.place)]:x}" for point, own in sums.items()
    }


def _without_empty_metrics(table: pa.Table) -> pa.Table:
    """Remove the own metrics that no row has any more, as after their scheme was dropped."""
    # After the time's columns, each metric has three: NAME, NAME_low and NAME_high.
    own_columns = table.column_names[table.column_names.index("seconds_high") + 1 :]
    empty = [
        name
        for name in own_columns[:: len(ESTIMATE_SUFFIXES)]
        if table[name].null_count == len(table)
    ]
    return table.drop_columns([name + suffix for name in empty for suffix in ESTIMATE_SUFFIXES])


@cache
def _code_digest() -> str:
    """Return a hash of the code that computes tables. Tables stored by other code are rebuilt."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return digest_of(b"".join([__version__.encode(), *map(Path.read_bytes, sources)]))
