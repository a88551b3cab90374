"""Stores a run's tables, and uses the stored rows of points whose parts have not changed."""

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
from jtbf_dist.analysis.aggregation import Means, aggregate, joined
from jtbf_dist.analysis.catalogue import TABLES
from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.work_units import UnitPlan, reference_scheme
from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.location import Location
from jtbf_dist.store.parts import parquet_bytes, parquet_table
from jtbf_dist.store.paths import METRICS, TABLES_FOLDER, WRITER, digest_of
from jtbf_dist.store.row_ranges import PartContents, at_points, point_stretches
from jtbf_dist.store.snapshot import Snapshot, changed_while_read, declare_rows_final
from jtbf_dist.store.survey import sound_parts

Parts = Mapping[str, PartContents]

_FORMATS = ("parquet", "csv")
_ORIGINS = f"{WRITER}/tables.json"  # what the stored tables were made from
_ATTEMPTS = 5
IN_THIS_PROCESS = Means()


def renew_tables(
    folder: RunFolder, parts: Parts | None = None, means: Means = IN_THIS_PROCESS
) -> dict[str, pa.Table]:
    """Bring the stored tables up to date, and return them by name.

    With an own scheme in the run, `metrics` is among them.

    Args:
        parts: What the run's parts hold. The holder of the run's lock passes this, once it has
            made its last change to the rows. Anyone else leaves it out.
    """
    if parts is None:
        return _renew_without_lock(folder.location, means)
    declare_rows_final(folder)
    update = _update_of_all_tables(folder, parts, means)
    update.store()
    return update.tables


def _renew_without_lock(location: Location, means: Means) -> dict[str, pa.Table]:
    """Renew the tables while a sweep or a drop may be at work, and never leave older ones.

    Whenever the rows have changed and no writer is still to store its tables, this starts again.
    Taking the lock instead would turn away a sweep that starts meanwhile.
    """
    location.refuse_links(TABLES_FOLDER, METRICS, WRITER)
    location.remove_temporary_files()
    for _ in range(_ATTEMPTS):
        snapshot = Snapshot.take(location)
        try:
            parts = sound_parts(snapshot.folder, means.report)
            update = _update_of_all_tables(snapshot.folder, parts, means)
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


def _update_of_all_tables(folder: RunFolder, parts: Parts, means: Means) -> TableUpdate:
    with_metrics = any(scheme.source for scheme in folder.manifest.schemes.values())
    return TableUpdate(folder, parts, table_measures(with_metrics=with_metrics), means)


def store_tables(folder: RunFolder, tables: Mapping[str, pa.Table]) -> dict[str, str]:
    """Gives each file's digest."""
    digests = {}
    for (name, table), suffix in product(tables.items(), _FORMATS):
        data = csv_bytes(table) if suffix == "csv" else parquet_bytes(table)
        folder.write_file(table_path(name, suffix), data)
        digests[table_path(name, suffix)] = digest_of(data)
    return digests


def discard_tables(folder: RunFolder, names: Iterable[str] = (*TABLES, "metrics")) -> None:
    """For when they no longer tell what the rows hold."""
    for name, suffix in product(names, _FORMATS):
        folder.location.delete_file(table_path(name, suffix))


def table_path(name: str, suffix: str) -> str:
    """All of tables/ repeats exactly, so times are kept apart."""
    folder = METRICS if name == "metrics" else TABLES_FOLDER
    return f"{folder}/{name}.{suffix}"


def table_measures(*, with_metrics: bool) -> dict[str, measures.Measure]:
    declared = {name: kind.measure for name, kind in TABLES.items()}
    return declared | ({"metrics": measures.metrics} if with_metrics else {})


class TableUpdate:
    """The tables now. A point whose parts are those of the stored tables keeps its rows."""

    def __init__(
        self, folder: RunFolder, parts: Parts, chosen: Mapping[str, measures.Measure], means: Means
    ) -> None:
        self._folder, self._files = folder, dict[str, str]()
        self._origin = _origins(parts, reference_scheme(folder.manifest))
        stored, stored_origin = self._stored(chosen)
        kept = {
            point for point, origin in self._origin.items() if stored_origin.get(point) == origin
        }
        self._is_unchanged = bool(stored) and len(kept) == len(self._origin) == len(stored_origin)
        self.tables = stored
        if not self._is_unchanged:
            plan, new = UnitPlan(folder, parts, None), self._origin.keys() - kept
            self.tables = aggregate(folder.manifest, plan, chosen, new, means)
            for name, table in stored.items() if kept else ():
                old = _without_idle_metrics(name, table.filter(at_points(kept)(table)))
                self.tables[name] = joined(
                    folder.manifest, [self.tables[name][:0], old, self.tables[name]]
                )

    def store(self) -> None:
        """Write the tables and what they were made from, unless all of that is stored already."""
        if self._is_stored():
            return
        if "metrics" not in self.tables:
            discard_tables(self._folder, ["metrics"])
        points, _ = point_stretches(self.tables["power"])
        origins = {
            "code": _code_digest(),
            "files": store_tables(self._folder, self.tables),
            "points": [self._origin[point] for point in points],
        }
        self._folder.write_file(_ORIGINS, json.dumps(origins).encode())

    def _is_stored(self) -> bool:
        paths = [table_path(name, "csv") for name in self.tables]
        is_whole = len(self._files) == len(_FORMATS) * len(paths)
        return self._is_unchanged and is_whole and all(self._read(path) for path in paths)

    def _stored(self, names: Iterable[str]) -> tuple[dict[str, pa.Table], dict[Point, str]]:
        with suppress(RunError, ValueError, KeyError, TypeError):
            origins = json.loads(self._folder.location.read_file(_ORIGINS))
            if origins["code"] == _code_digest():
                self._files = dict(origins["files"])
                tables = {n: parquet_table(self._read(table_path(n, "parquet"))) for n in names}
                points, _ = point_stretches(tables["power"])
                return tables, dict(zip(points, origins["points"], strict=True))
        return {}, {}

    def _read(self, path: str) -> bytes:
        """Nothing, unless the file is as it was written."""
        with suppress(RunError):
            if digest_of(data := self._folder.location.read_file(path)) == self._files.get(path):
                return data
        return b""


def _origins(parts: Parts, reference: str) -> dict[Point, str]:
    """For each point, a digest of the parts that hold its rows and its reference's."""
    sums: Counter[Point] = Counter()
    for contents in parts.values():
        number = int(contents.digest, 16)
        for point, _ in contents.stretches:
            sums[point] += number
    return {p: f"{own:x} {sums.get(Point(reference, p.place), 0):x}" for p, own in sums.items()}


def _without_idle_metrics(name: str, table: pa.Table) -> pa.Table:
    """Those of a scheme that is gone."""
    if name != "metrics":
        return table
    own = table.column_names[table.column_names.index("seconds_high") + 1 :]
    idle = [n for n in own[::3] if table[n].null_count == len(table)]
    return table.drop_columns([n + end for n in idle for end in ("", "_low", "_high")])


@cache
def _code_digest() -> str:
    """Tables that other code made are not used again."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return digest_of(b"".join([__version__.encode(), *map(Path.read_bytes, sources)]))
