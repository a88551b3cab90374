"""Joining runs into a new one, in which the settings that differ between them are columns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.catalogue import maximised_by
from jtbf_dist.analysis.stored_tables import renew_tables
from jtbf_dist.arrays import Bools
from jtbf_dist.beamforming.registry import COMMON_TARGET, SUM_RATE
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.settings.values import axis_named
from jtbf_dist.store.columns import COLUMNS
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, Value
from jtbf_dist.store.location import Location, Target
from jtbf_dist.store.manifest import Manifest, RowFormat, SchemeRecord
from jtbf_dist.store.paths import digest_of
from jtbf_dist.store.row_ranges import first_ues, point_stretches
from jtbf_dist.store.snapshot import Snapshot, changed_while_read
from jtbf_dist.store.staging import LooseRows, pack
from jtbf_dist.store.survey import sound_parts
from jtbf_dist.store.writer import open_writer
from jtbf_dist.study import identity
from jtbf_dist.study.study import describe_point
from jtbf_dist.sweeping import manifest_updates as record

# Rates are flat at their maximum, so rounding moves these schemes' other columns.
_COMPARED = {COMMON_TARGET: [COMMON_TARGET], SUM_RATE: ["total_power_mw", "outage"]}


@dataclass(frozen=True)
class _Stretch:
    """Consecutive realizations at one point, in consecutive rows of one part."""

    run: int
    part: str
    first_row: int
    ue_count: int
    realizations: range
    failed: bool

    def rows(self, realizations: range) -> slice:
        start = self.first_row + (realizations.start - self.realizations.start) * self.ue_count
        return slice(start, start + len(realizations) * self.ue_count)


def merge(
    runs: Sequence[Target], out: Target, add_axes: Sequence[str], announce: Callable[[str], None]
) -> RunFolder:
    """The inputs are only read, and all of them before anything is written."""
    if not runs:
        raise InputError("Name the runs to merge, as in: jtbf merge first second --out both.")
    location = Location.parse(out)
    inputs = [Snapshot.take(RunFolder.open(run).location) for run in runs]
    folders = [snapshot.folder for snapshot in inputs]
    for folder in folders:
        record.check_known_settings(folder.manifest, folder.location)
        if _lies_in(location, folder.location):
            raise InputError(f"--out must be a new run, but {location} is or lies in an input.")
    manifest = _merged_manifest(folders, [axis_named(name) for name in add_axes])
    # A merge that was cut off goes on: what it has written comes first, and so stays.
    begun = Snapshot.take(location) if RunFolder.find(location) else None
    if begun and begun.folder.manifest != manifest:
        raise InputError(f"{location} holds another run already. Give --out a new folder.")
    sources = _Sources([*filter(None, [begun]), *inputs], manifest, first_stays=bool(begun))
    doubled = sources.find_doubled_rows()
    with open_writer(location, announce) as writer:
        if (Snapshot.take(location) if writer.manifest else None) != begun:
            raise InputError(f"Something else has just written to {location}. Try again.")
        writer.describe(manifest)
        for rows in sources.rows_without(doubled):
            writer.store([pack(rows, manifest.row_format, None)])
        writer.flush()
        renew_tables(writer.folder, sound_parts(writer.folder))
    columns = [name for name in manifest.axes if any(name not in f.manifest.axes for f in folders)]
    announce(
        f"Merged into {location}: {sources.designs - sources.doubled_designs:,} designs"
        + (
            f", of which {sources.doubled_designs:,} were held twice"
            * bool(sources.doubled_designs)
        )
        + (f". New columns: {', '.join(columns)}." if columns else ".")
    )
    return writer.folder


def _lies_in(inner: Location, outer: Location) -> bool:
    paths = [Path(one.root).resolve() if one.is_local else Path(one.root) for one in (inner, outer)]
    return inner.store == outer.store and paths[0].is_relative_to(paths[1])


def _merged_manifest(folders: list[RunFolder], add_axes: list[str]) -> Manifest:
    manifests = [folder.manifest for folder in folders]
    columns = {*add_axes, *(name for manifest in manifests for name in manifest.axes)}
    common = identity.common_values(manifests, columns)
    axes = identity.column_types(set(identity.ROW_SETTINGS) - common.keys())
    grids, networks = [], []
    for manifest in manifests:
        values = _constants(manifest, axes)
        grids += [grid.widened(values) for grid in manifest.grids]
        of_network = {name: v for name, v in values.items() if name in Scenario.model_fields}
        networks += [
            one.model_copy(update={"at": of_network | one.at}) for one in manifest.networks
        ]
    readings = {(tuple(one.at.items()), one.reading) for one in networks if one.reading}
    if len(readings) > len({at for at, _ in readings}):
        raise InputError(
            "The runs have the same files and settings, but different releases of jtbf read those "
            "files as different networks. Sweep the older run again, and merge that."
        )
    own_schemes = {k: v for m in manifests for k, v in m.study["own_schemes"].items()}
    settings = identity.flat(manifests[0]) | {"own_schemes": own_schemes}
    first = identity.stored_fixed_values(manifests[0])
    settings |= {name: value for name, value in common.items() if value != first[name]}
    for name in axes:
        settings[name] = [
            v for manifest in manifests for v in identity.stored_values(manifest, name)
        ]
    merged = Manifest(
        identity=identity.identifying(common),
        axes=axes,
        schemes=_merged_schemes(folders),
        networks=tuple(networks),
        layout=manifests[0].layout,
        versions={
            package: ", ".join(
                dict.fromkeys(m.versions[package] for m in manifests if package in m.versions)
            )
            for package in dict.fromkeys(name for m in manifests for name in m.versions)
        },
    )
    return record.with_grids(merged, grids, settings)


def _merged_schemes(folders: list[RunFolder]) -> dict[str, SchemeRecord]:
    first_with: dict[str, RunFolder] = {}
    for folder in folders:
        for name, scheme in folder.manifest.schemes.items():
            first = first_with.setdefault(name, folder)
            earlier = first.manifest.schemes[name]
            if earlier.function == scheme.function and earlier.revision != scheme.revision:
                older = first if earlier.revision < scheme.revision else folder
                raise InputError(record.revision_notice(name, older.location))
            if earlier != scheme:
                raise InputError(
                    f"{name} has other code, data or parameters in {folder.location} than in "
                    f"{first.location}. Take it out of one with `jtbf drop`"
                    + (", or compute it there again with --redo-changed." if scheme.source else ".")
                )
    return {name: folder.manifest.schemes[name] for name, folder in first_with.items()}


def _constants(manifest: Manifest, axes: dict[str, str]) -> dict[str, Value]:
    """For each column, a value that the run has there: its only one, if it lacks the column."""
    return {name: identity.column_value(identity.stored_values(manifest, name)[0]) for name in axes}


class _Sources:
    """The runs' parts, each read with the merged run's columns."""

    def __init__(self, runs: list[Snapshot], merged: Manifest, *, first_stays: bool) -> None:
        folders = [run.folder for run in runs]
        self._runs = runs
        self._digests: dict[tuple[int, str], str] = {}
        self._folders, self._format, self._first_stays = folders, merged.row_format, first_stays
        self.parts = [list(run.parts) for run in runs]
        self.designs = self.doubled_designs = 0
        self._read = lru_cache(maxsize=8)(self._read_anew)

    def find_doubled_rows(self) -> dict[tuple[int, str], list[slice]]:
        """By run and part, the rows that another stands for. Refuses those that disagree."""
        stretches: defaultdict[Point, list[_Stretch]] = defaultdict(list)
        for run, parts in enumerate(self.parts):
            for part in parts:
                for point, stretch in _stretches(run, part, self._read(run, part).rows):
                    stretches[point].append(stretch)
                    self.designs += len(stretch.realizations)
        pairs = [
            (lost, kept, both, point)
            for point, held in stretches.items()
            for kept, lost, both in _overlaps(held, self._rank)
        ]
        doubled = defaultdict(list)
        # In the order of the parts, so that few are read more than once.
        for lost, kept, both, point in sorted(
            pairs, key=lambda p: (p[0].run, p[0].part, p[1].part)
        ):
            if not (lost.failed or kept.failed):  # a failure says nothing, so contradicts nothing
                self._check_agree(point, kept, lost, both)
            doubled[lost.run, lost.part].append(lost.rows(both))
            self.doubled_designs += len(both)
        return doubled

    def rows_without(self, doubled: dict[tuple[int, str], list[slice]]) -> Iterator[LooseRows]:
        for run, parts in enumerate(self.parts):
            for part in [] if run == 0 and self._first_stays else parts:
                loose = self._read(run, part)
                kept = np.ones(len(loose.rows), dtype=np.bool_)
                for rows in doubled.get((run, part), ()):
                    kept[rows] = False
                if kept.any():
                    yield loose.filter(kept)

    def _rank(self, stretch: _Stretch) -> tuple[bool, bool, int]:
        """Of rows with one key, the lowest rank is kept: a verdict before a failure."""
        return not (self._first_stays and stretch.run == 0), stretch.failed, stretch.run

    def _read_anew(self, run: int, part: str) -> LooseRows:
        folder = self._folders[run]
        try:
            data = folder.location.read_file(part)
        except RunError:
            if self._runs[run].has_lost_rows():
                raise changed_while_read(folder.location) from None
            raise
        # Duplicates are noted by their row numbers, which hold only for the bytes first read.
        digest = digest_of(data)
        if self._digests.setdefault((run, part), digest) != digest:
            raise changed_while_read(folder.location)
        loose = folder.decode_with_metrics(part, data)
        return LooseRows(_widened(loose.rows, folder.manifest, self._format), loose.metrics)

    def _check_agree(self, point: Point, kept: _Stretch, lost: _Stretch, both: range) -> None:
        one, other = (self._read(s.run, s.part).rows[s.rows(both)] for s in (kept, lost))
        folders = [self._folders[stretch.run] for stretch in (kept, lost)]
        names = _COMPARED.get(maximised_by(folders[0].manifest.scheme(point.scheme)), COLUMNS)
        in_both = [n for n in names if all(n in folder.manifest.columns for folder in folders)]
        if point.at["csi_error"] == 0:  # the SINR decides, and release 1.0.0 allowed no tolerance
            in_both = [name for name in in_both if name != "outage"]
        for name in ("status", "cell", *in_both):
            if (differs := _differs(name, one[name], other[name])).any():
                row = int(differs.argmax())
                raise InputError(
                    f"The runs contradict each other on {describe_point(point)}, realization "
                    f"{both[row // kept.ue_count]}: {name} is {one[name][row]} in "
                    f"{folders[0].location} and {other[name][row]} in {folders[1].location}. "
                    "`jtbf replay` shows what this jtbf gives; `jtbf drop` takes the scheme out "
                    "of the run that is wrong."
                )


def _widened(rows: pa.Table, manifest: Manifest, row_format: RowFormat) -> pa.Table:
    """A column that the run lacks is its setting's value, or null if it is a later release's."""
    values, schema = _constants(manifest, row_format.axes), row_format.schema
    columns = [
        rows[field.name]
        if field.name in rows.column_names
        else pa.repeat(pa.scalar(values.get(field.name), field.type), len(rows))
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _stretches(run: int, part: str, rows: pa.Table) -> Iterator[tuple[Point, _Stretch]]:
    first_rows = np.flatnonzero(first_ues(rows))
    designs = rows.take(first_rows)
    realization = designs["realization"].to_numpy()
    failed = pc.equal(designs["status"], "failed").to_numpy()
    points, lengths = point_stretches(designs, (np.diff(realization) != 1) | np.diff(failed))
    ue_counts = np.diff(first_rows, append=len(rows))
    for point, first, length in zip(points, np.cumsum(lengths) - lengths, lengths, strict=True):
        numbers = range(realization[first], realization[first] + length)
        first_row, ue_count = int(first_rows[first]), int(ue_counts[first])
        yield point, _Stretch(run, part, first_row, ue_count, numbers, bool(failed[first]))


def _overlaps(
    held: list[_Stretch], rank: Callable[[_Stretch], tuple[bool, bool, int]]
) -> Iterator[tuple[_Stretch, _Stretch, range]]:
    """Wherever stretches of one point overlap: the one that is kept, another, and the overlap."""
    edges = sorted({edge for s in held for edge in (s.realizations.start, s.realizations.stop)})
    waiting, open_ = sorted(held, key=lambda s: -s.realizations.start), list[_Stretch]()
    for start, stop in pairwise(edges):
        open_ = [stretch for stretch in open_ if stretch.realizations.stop > start]
        while waiting and waiting[-1].realizations.start == start:
            open_.append(waiting.pop())
        open_.sort(key=rank)
        for other in open_[1:]:
            yield open_[0], other, range(start, stop)


def _differs(name: str, one: pa.ChunkedArray, other: pa.ChunkedArray) -> Bools:
    if name not in COLUMNS:
        return np.asarray(pc.not_equal(one, other).to_numpy())
    if not (agreement := COLUMNS[name].agreement):
        return np.zeros(len(one), dtype=np.bool_)
    mine, theirs = (column.cast(pa.float64()).to_numpy() for column in (one, other))
    return np.asarray(~np.isclose(mine, theirs, *agreement, equal_nan=True))
