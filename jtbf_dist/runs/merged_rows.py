"""Gives the rows of several runs as those of one merged run, with each design only once.

A *design* is one scheme at one grid point on one realization, and has one row per UE. Runs keep
their rows in Parquet files called *parts*, which are read twice so that memory stays bounded:
first to find the designs that several runs hold, and then to copy all but those duplicates.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.catalogue import maximised_by
from jtbf_dist.arrays import Bools
from jtbf_dist.beamforming.registry import COMMON_TARGET, SUM_RATE
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.runs.pooling import renumbered
from jtbf_dist.store.columns import COLUMNS, RECEIVED_POWER
from jtbf_dist.store.grid import Point, Value
from jtbf_dist.store.manifest import Manifest, RowFormat
from jtbf_dist.store.paths import digest_of
from jtbf_dist.store.release_1_0_0 import columns_decided_by_rounding
from jtbf_dist.store.row_ranges import consecutive_points, first_ue_mask
from jtbf_dist.store.snapshot import Snapshot, changed_while_read
from jtbf_dist.store.staging import RowsWithMetrics
from jtbf_dist.study import identity
from jtbf_dist.study.study import describe_point

_SINRS = ("design_sinr_db", "sinr_db")
# For each objective that a scheme may maximise, the only measured columns in which two runs must
# agree. Rates are flat at their maximum, so rounding moves these schemes' other columns.
_COMPARED = {
    COMMON_TARGET: [COMMON_TARGET, *_SINRS],
    SUM_RATE: ["total_power_mw", "outage", *_SINRS],
}
# Their SINRs are compared as rates, since a nearly switched-off UE's SINR in dB is arbitrary.
_RATE_TOLERANCE_BPS_HZ = 5e-3
_CACHED_PARTS = 8


class _Part(NamedTuple):
    run: int  # its position among the runs
    path: str


@dataclass(frozen=True)
class _Block:
    """Consecutive rows of one part, which hold consecutive realizations at one point."""

    part: _Part
    point: Point
    first_row: int
    ue_count: int
    realizations: range
    failed: bool  # all of its designs have the status `failed`, or none
    lacks_signals: bool  # likewise: they lack what the use-and-then-forget rate needs

    def rows(self, realizations: range) -> slice:
        """Return where in the part some of its realizations are."""
        start = self.first_row + (realizations.start - self.realizations.start) * self.ue_count
        return slice(start, start + len(realizations) * self.ue_count)


class _Overlap(NamedTuple):
    """Realizations that two blocks both hold."""

    kept: _Block
    duplicate: _Block
    realizations: range


class MergedRows:
    """The rows of some runs, in the merged run's columns and without duplicates.

    Making one reads all the rows, and raises InputError if two runs contradict each other.

    Args:
        merged: The merged run's run.json.
        begun: The merged run, if a merge that was stopped has begun it. Its rows stay as they are.
    """

    def __init__(self, inputs: list[Snapshot], merged: Manifest, begun: Snapshot | None) -> None:
        self._runs = [begun, *inputs] if begun else inputs
        self._begun_run = 0 if begun else None  # its position in `_runs`
        self._merged = merged
        self._parts = [
            _Part(number, path) for number, run in enumerate(self._runs) for path in run.parts
        ]
        self._digests: dict[_Part, str] = {}
        self._read = lru_cache(maxsize=_CACHED_PARTS)(self._read_uncached)
        self._duplicate_rows: defaultdict[_Part, list[slice]] = defaultdict(list)
        self._seeds: dict[Hashable, int] = {}  # the seed of each design that was sampled
        self.designs = 0  # in the merged run
        self.duplicate_designs = 0
        self._find_duplicates()

    def to_store(self) -> Iterator[RowsWithMetrics]:
        """Yield, part by part, the rows that the merged run does not hold yet."""
        for part in self._parts:
            if part.run == self._begun_run:
                continue
            stored = self._read(part)
            kept = np.ones(len(stored.rows), dtype=np.bool_)
            for rows in self._duplicate_rows[part]:
                kept[rows] = False
            if kept.any():
                yield stored.filter(kept)

    def _find_duplicates(self) -> None:
        blocks_at: defaultdict[Point, list[_Block]] = defaultdict(list)
        for part in self._parts:
            for block in _blocks(part, self._read(part).rows):
                blocks_at[block.point].append(block)
                self.designs += len(block.realizations)
                self._check_seeds_matter(block)
        overlaps = [one for blocks in blocks_at.values() for one in _overlaps(blocks, self._rank)]
        # In the order of the parts, so that few are read more than once.
        overlaps.sort(key=lambda overlap: (overlap.duplicate.part, overlap.kept.part.path))
        for overlap in overlaps:
            kept, duplicate, realizations = overlap
            if not (kept.failed or duplicate.failed):  # a failure contradicts nothing
                self._check_agreement(overlap)
            self._duplicate_rows[duplicate.part].append(duplicate.rows(realizations))
            self.duplicate_designs += len(realizations)
        self.designs -= self.duplicate_designs

    def _check_seeds_matter(self, block: _Block) -> None:
        """Refuse a pool if a seed's first design in this block is the very same as another seed's.

        That happens if an own network ignores the seed, say by reading channels from a data set.
        """
        if not self._merged.pool:
            return
        held = block.realizations
        for first in {held.start, *(at for at in self._merged.pool.values() if at in held)}:
            rows = self._read(block.part).rows[block.rows(range(first, first + 1))]
            if not rows["total_power_mw"][0].as_py():  # designs without beams are all alike
                continue
            values = (*rows["design_sinr_db"].to_pylist(), *rows["ue_power_mw"].to_pylist())
            seed, number = self._merged.origin(first)
            other_seed = self._seeds.setdefault((block.point, number, values), seed)
            if other_seed != seed:
                raise InputError(
                    f"Seeds {other_seed} and {seed} give {block.point.scheme} the same design in "
                    f"realization {number}. So the channels do not depend on the seed, and --pool "
                    "would count them twice. Split such a run with --first-realization."
                )

    def _rank(self, block: _Block) -> tuple[int, ...]:
        """Rank a design's copies, best first: already merged, not failed, with its signals."""
        return block.part.run != self._begun_run, block.failed, block.lacks_signals, block.part.run

    def _read_uncached(self, part: _Part) -> RowsWithMetrics:
        run = self._runs[part.run]
        folder = run.folder
        try:
            data = folder.location.read_file(part.path)
        except RunError:
            if run.has_lost_rows():
                raise changed_while_read(folder.location) from None
            raise
        # Duplicates are noted by their row numbers, which hold only for the bytes first read.
        digest = digest_of(data)
        if self._digests.setdefault(part, digest) != digest:
            raise changed_while_read(folder.location)
        stored = folder.decode_with_metrics(part.path, data)
        rows = renumbered(stored.rows, folder.manifest, self._merged.pool)
        rows = _with_merged_columns(rows, folder.manifest, self._merged.row_format)
        return RowsWithMetrics(rows, stored.metrics)

    def _check_agreement(self, overlap: _Overlap) -> None:
        """Raise InputError if the two copies differ by more than two machines' rounding would."""
        kept, duplicate, realizations = overlap
        rows = self._read(kept.part).rows[kept.rows(realizations)]
        other_rows = self._read(duplicate.part).rows[duplicate.rows(realizations)]
        folder = self._runs[kept.part.run].folder
        other_folder = self._runs[duplicate.part.run].folder
        objective = maximised_by(folder.manifest.scheme(kept.point.scheme))
        for name in _compared_columns(
            kept.point, objective, folder.manifest, other_folder.manifest
        ):
            if objective and name in _SINRS:
                differs = _rates_differ(rows[name], other_rows[name])
            else:
                differs = _differs(name, rows[name], other_rows[name])
            if differs.any():
                row = int(differs.argmax())
                number = realizations[row // kept.ue_count]
                which = f"realization {number}"
                if self._merged.pool:
                    which = "seed {}, realization {}".format(*self._merged.origin(number))
                raise InputError(
                    f"The runs contradict each other on {describe_point(kept.point)}, {which}: "
                    f"{name} is {rows[name][row]} in "
                    f"{folder.location} and {other_rows[name][row]} in {other_folder.location}. "
                    "`jtbf replay` shows what this jtbf gives; `jtbf drop` takes the scheme out "
                    "of the run that is wrong."
                )


def first_values(manifest: Manifest, axes: dict[str, str]) -> dict[str, Value]:
    """Return a run's first value of each of these settings, which it may or may not sweep."""
    return {name: identity.column_value(identity.stored_values(manifest, name)[0]) for name in axes}


def _with_merged_columns(rows: pa.Table, manifest: Manifest, row_format: RowFormat) -> pa.Table:
    """Add the columns that a run lacks: a setting's value, or null for a later release's column."""
    values = first_values(manifest, row_format.axes)
    schema = row_format.schema
    columns = [
        rows[field.name]
        if field.name in rows.column_names
        else pa.repeat(pa.scalar(values.get(field.name), field.type), len(rows))
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def _blocks(part: _Part, rows: pa.Table) -> Iterator[_Block]:
    """Cut a part's rows wherever the point changes, a realization is skipped or a flag flips."""
    first_rows = np.flatnonzero(first_ue_mask(rows))  # of each design
    ue_counts = np.diff(first_rows, append=len(rows))
    designs = rows.take(first_rows)
    realization = designs["realization"].to_numpy()
    failed = pc.equal(designs["status"], "failed").to_numpy()
    lacks_signals = np.zeros_like(failed)
    if RECEIVED_POWER in designs.column_names:
        lacks_signals = designs[RECEIVED_POWER].is_null().to_numpy()
    breaks = (np.diff(realization) != 1) | np.diff(failed) | np.diff(lacks_signals)
    points, lengths = consecutive_points(designs, breaks)
    for point, first, length in zip(points, np.cumsum(lengths) - lengths, lengths, strict=True):
        yield _Block(
            part,
            point,
            first_row=int(first_rows[first]),
            ue_count=int(ue_counts[first]),
            realizations=range(realization[first], realization[first] + length),
            failed=bool(failed[first]),
            lacks_signals=bool(lacks_signals[first]),
        )


def _overlaps(
    blocks: list[_Block], rank: Callable[[_Block], tuple[int, ...]]
) -> Iterator[_Overlap]:
    """Yield the realizations that several blocks of one point hold. The lowest rank is kept.

    It walks from each start or stop of a block to the next, between which the same blocks apply.
    """
    starts = {block.realizations.start for block in blocks}
    stops = {block.realizations.stop for block in blocks}
    waiting = sorted(blocks, key=lambda block: block.realizations.start, reverse=True)
    covering: list[_Block] = []  # the blocks that hold the realizations from `start` to `stop`
    for start, stop in pairwise(sorted(starts | stops)):
        covering = [block for block in covering if block.realizations.stop > start]
        while waiting and waiting[-1].realizations.start == start:
            covering.append(waiting.pop())
        covering.sort(key=rank)
        for duplicate in covering[1:]:
            yield _Overlap(covering[0], duplicate, range(start, stop))


def _compared_columns(
    point: Point, objective: str, manifest: Manifest, other: Manifest
) -> list[str]:
    names = _COMPARED.get(objective, COLUMNS)
    in_both = [name for name in names if name in manifest.columns and name in other.columns]
    unreliable = columns_decided_by_rounding(point)
    return ["status", "cell", *(name for name in in_both if name not in unreliable)]


def _rates_differ(sinr_db: pa.ChunkedArray, other_sinr_db: pa.ChunkedArray) -> Bools:
    """Return a mask of the rows in which two copies' rates log2(1 + SINR) differ too much."""
    rate, other = (np.log2(1 + 10 ** (db.to_numpy() / 10)) for db in (sinr_db, other_sinr_db))
    return np.asarray(~np.isclose(rate, other, rtol=0, atol=_RATE_TOLERANCE_BPS_HZ, equal_nan=True))


def _differs(name: str, one: pa.ChunkedArray, other: pa.ChunkedArray) -> Bools:
    """Return a mask of the rows in which two copies of a column differ beyond its tolerance."""
    if name not in COLUMNS:
        return np.asarray(pc.not_equal(one, other).to_numpy())
    tolerance = COLUMNS[name].tolerance
    if tolerance is None:
        return np.zeros(len(one), dtype=np.bool_)
    values, other_values = (column.cast(pa.float64()).to_numpy() for column in (one, other))
    is_close = np.isclose(
        values, other_values, rtol=tolerance.relative, atol=tolerance.absolute, equal_nan=True
    )
    return np.asarray(~is_close)
