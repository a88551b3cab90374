"""Defines the three kinds of step that turn a run's result files into tables, as in MapReduce.

A *part* is one Parquet file of results. A *point* is one scheme at one place on the grid, and a
*design* is a point on one realization. Parts mix points, so the designs must be regrouped:

1. A `ReadStep` reads some parts, and sorts their designs by the measure step that needs them.
2. A `MeasureStep` computes the statistics of some whole points, or of one *block* of realizations
   of a point that is too long for one step.
3. A `MergeStep` combines the statistics of such a point's blocks.

A `Measure` is the function that computes one table's statistics. To save memory a block may be
*trimmed*: it keeps only the values near each quantile. Some designs are needed only so that their
power can be subtracted from another scheme's. Those are read with just the REFERENCE_COLUMNS.
Steps can be pickled, so a `Runner` may run them in this process or on a cluster.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.long_term import signal_sums
from jtbf_dist.analysis.measures import Measure, shared_columns
from jtbf_dist.analysis.order_statistics import TrimmedTooFarError
from jtbf_dist.analysis.samples import (
    REFERENCE_COLUMNS,
    ROW_ARRAYS,
    Designs,
    Reads,
    Sample,
    SamplePoints,
    assemble_sample,
    design_keys,
    pick_designs,
    row_arrays,
)
from jtbf_dist.analysis.statistics import POINT, Columns, Statistic
from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.errors import RunError
from jtbf_dist.store.columns import LINK_SIGNALS
from jtbf_dist.store.folder import DamagedPartError, read_metrics
from jtbf_dist.store.location import Location
from jtbf_dist.store.metrics import last_values
from jtbf_dist.store.parts import parquet_table
from jtbf_dist.store.paths import digest_of

Statistics = dict[str, dict[str, Statistic]]  # by table, and by column
TableRows = dict[str, pa.Table]  # some points' rows of each table, by its name
# Designs for several measure steps, by their index. They travel as one object, because each object
# costs Ray's driver time.
Bundle = dict[int, list[Designs]]
Promise = Any  # a step's result, or what stands for it while the step runs elsewhere
_SHARED = ""  # in `Statistics`, the key of the columns that every table has


class DesignRanges(NamedTuple):
    """Ranges of consecutive designs in one part, and where each goes. Every array is (range,)."""

    step: Ints  # the index of the measure step that needs the range
    power_only: Ints  # 1 if that step needs only REFERENCE_COLUMNS of it
    point: Ints  # the index of its point within that step
    ue_count: Ints
    realizations_per_drop: Ints
    first_row: Ints
    first_design: Ints
    length: Ints  # in designs


@dataclass(frozen=True)
class PartToRead:
    """One part, and the designs that are needed from it."""

    path: str
    digest: str
    ranges: DesignRanges
    counted: Bools | None  # by the part's designs: whether each counts. None if all do
    data: Any = None  # the file's bytes, once loaded
    metrics: pa.Table | None = None  # each design's time and own metrics, once loaded


@dataclass(frozen=True)
class ReadStep:
    """Reads some parts, and gives their designs in bundles for the measure steps."""

    location: Location
    parts: tuple[PartToRead, ...]
    reads: Reads
    steps_per_bundle: int

    @cached_property
    def bundle_numbers(self) -> list[int]:
        """Return the number of each bundle that `run` gives, in the same order."""
        steps = {step for part in self.parts for step in part.ranges.step.tolist()}
        return sorted({step // self.steps_per_bundle for step in steps})

    def run(self) -> list[Bundle]:
        bundles: dict[int, Bundle] = {number: {} for number in self.bundle_numbers}
        for part in map(self.loaded, self.parts):
            check_unchanged(self.location, part.path, part.data, part.digest)
            try:
                for step, designs in _designs_by_step(part, self.reads):
                    bundles[step // self.steps_per_bundle].setdefault(step, []).append(designs)
            except ValueError as error:
                raise DamagedPartError(str(self.location.child(part.path)), str(error)) from None
        return list(bundles.values())

    def loaded(self, part: PartToRead) -> PartToRead:
        """Return the part with its contents, which are read from the run unless it has them."""
        if part.data is not None:
            return part
        # Unlike bytes, an array is not copied out of Ray's shared memory.
        data = np.frombuffer(self.location.read_file(part.path), np.uint8)
        metrics = read_metrics(self.location, part.digest) if self.reads.metrics else None
        return replace(part, data=data, metrics=metrics)


@dataclass(frozen=True)
class MeasureStep:
    """Computes the statistics of some whole points, or of one block of a long point."""

    index: int  # among the measure steps of its batch
    point_numbers: Ints  # where its points come in the order of the tables
    points: SamplePoints
    measures: Mapping[str, Measure]
    rows: int  # how many result rows it measures
    is_block: bool
    trims: bool  # whether a block's quantiles keep only the values near them

    def run(self, *bundles: Bundle) -> TableRows | Statistics:
        """Return the points' table rows; or, for a block, its statistics for a merge step."""
        pieces = [designs for bundle in bundles for designs in bundle.get(self.index, ())]
        statistics = statistics_of(assemble_sample(self.points, pieces), self.measures)
        if not self.is_block:
            return table_rows(statistics, self.point_numbers)
        return _trimmed(statistics) if self.trims else statistics


def measure_blocks(steps: Sequence[MeasureStep], *bundles: Bundle) -> list[Any]:
    """Run the steps of one point's consecutive blocks as one, and return their statistics."""
    return [step.run(*bundles) for step in steps]


@dataclass(frozen=True)
class MergeStep:
    """Combines the statistics of one point's blocks, which come in lists and in their order."""

    point_number: int
    trims: bool

    def merge(self, *blocks: list[Statistics]) -> list[Statistics]:
        """Return a list of one block that stands for all these, and may be merged with more."""
        merged = _merged([*chain(*blocks)])
        return [_trimmed(merged) if self.trims else merged]

    def finish(self, *blocks: list[Statistics]) -> TableRows | int:
        """Return the point's table rows; or its number, if it must be redone without trimming."""
        try:
            return table_rows(_merged([*chain(*blocks)]), np.array([self.point_number]))
        except TrimmedTooFarError:
            return self.point_number


class RunnerFailedError(Exception):
    """The steps could not run where they were sent, and may well run elsewhere."""


class Runner(Protocol):
    """Runs steps somewhere. Starting one may block until few enough others are running."""

    cores: int

    def read(self, step: ReadStep) -> list[Promise]:
        """Start a read step, and return a promise for each of its bundles."""

    def start(self, step: Callable[..., Any], inputs: Sequence[Promise]) -> Promise:
        """Start a measure or merge step, whose arguments are the values of `inputs`."""

    def results(self, promises: Sequence[Promise]) -> list[Any]:
        """Wait for the promises, and return their values."""


class InlineRunner:
    """Runs each step at once in this process, so that a promise is simply the value."""

    cores = 1

    def read(self, step: ReadStep) -> list[Promise]:
        return list(self.start(step.run, ()))

    def start(self, step: Callable[..., Any], inputs: Sequence[Promise]) -> Promise:
        return step(*inputs)

    def results(self, promises: Sequence[Promise]) -> list[Any]:
        return list(promises)


def check_unchanged(location: Location, part: str, data: bytes, digest: str) -> None:
    """Raise RunError unless a part's bytes are those that the work was planned from."""
    if digest_of(data) != digest:
        path = location.child(part)
        raise RunError(f"{path} has just changed. If a sweep is writing there, try again.")


def statistics_of(sample: Sample, measures: Mapping[str, Measure]) -> Statistics:
    """Return the statistics of each measure's table, and those that all tables share."""
    return {
        name: measure(sample) for name, measure in {_SHARED: shared_columns, **measures}.items()
    }


def table_rows(statistics: Statistics, point_numbers: Ints) -> TableRows:
    """Return each table's rows, with their point's number as the first column. NaN becomes null."""
    columns_by_table = {
        table: [statistic.columns(name) for name, statistic in by_name.items()]
        for table, by_name in statistics.items()
    }
    shared = columns_by_table.pop(_SHARED)
    return {table: _table(shared + own, point_numbers) for table, own in columns_by_table.items()}


def _table(column_groups: list[Columns], point_numbers: Ints) -> pa.Table:
    """Join statistics' columns, repeating their rows to match a CDF's several rows per point."""
    one_row_each = np.arange(len(point_numbers))
    # Each row's point, such as 0, 0, 1, 1. Only a CDF or a listing has this column.
    point = next((group[POINT] for group in column_groups if POINT in group), one_row_each)
    columns = {POINT: point_numbers[point]}
    for group in column_groups:
        for name, values in group.items():
            if name != POINT:
                columns[name] = values if POINT in group else values[point]
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def _trimmed(statistics: Statistics) -> Statistics:
    return {
        table: {name: statistic.trimmed() for name, statistic in by_name.items()}
        for table, by_name in statistics.items()
    }


def _merged(blocks: Sequence[Statistics]) -> Statistics:
    return {table: _merged_columns([block[table] for block in blocks]) for table in blocks[0]}


def _merged_columns(blocks: Sequence[dict[str, Statistic]]) -> dict[str, Statistic]:
    """Merge one table's blocks column by column. An own metric may be in only some of them."""
    by_column = defaultdict(list)
    for block in blocks:
        for name, statistic in block.items():
            by_column[name].append(statistic)
    return {name: first.merged_with_all(later) for name, (first, *later) in by_column.items()}


def _designs_by_step(part: PartToRead, reads: Reads) -> Iterator[tuple[int, Designs]]:
    """Yield the designs that are needed from a loaded part, each with its measure step's index."""
    table = parquet_table(part.data, list({*ROW_ARRAYS, LINK_SIGNALS, *reads.columns}))
    rows = row_arrays(table, reads.columns)
    signals = table[LINK_SIGNALS].combine_chunks() if LINK_SIGNALS in table.column_names else None
    stored = part.metrics or pa.table({})
    all_metrics = {
        name: stored[name].to_numpy() if name in reads.traces else last_values(stored[name])
        for name in stored.column_names
    }
    destinations = np.column_stack([part.ranges.step, part.ranges.power_only])
    for step, power_only in np.unique(destinations, axis=0).tolist():
        is_chosen = (part.ranges.step == step) & (part.ranges.power_only == power_only)
        ranges = DesignRanges(*(column[is_chosen] for column in part.ranges))
        # All points of a step have the same number of UEs and length of drop.
        ue_count, per_drop = int(ranges.ue_count[0]), int(ranges.realizations_per_drop[0])
        point, design, first_row = _counted_designs(ranges, part.counted)
        if power_only:
            columns = {name: rows[name][first_row] for name in REFERENCE_COLUMNS}
            yield step, Designs(point.astype(np.int32), columns, metrics={})
            continue
        every_ue = first_row[:, None] + np.arange(ue_count)
        columns = pick_designs(rows, every_ue, has_long_drops=per_drop > 1)
        metrics = {name: values[design] for name, values in all_metrics.items()}
        sums = []
        if per_drop > 1 and signals is not None:
            drop_keys = design_keys(point, columns["realization"] // per_drop)
            sums = list(signal_sums(signals, every_ue, drop_keys, per_drop))
        yield step, Designs(point.astype(np.int32), columns, metrics, sums)


def _counted_designs(ranges: DesignRanges, counted: Bools | None) -> tuple[Ints, Ints, Ints]:
    """Return the point, the index in its part and the first row of each design that counts."""
    length = ranges.length
    # For lengths of 2 and 3, this is 0, 1, 0, 1, 2.
    index_in_range = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)
    point = np.repeat(ranges.point, length)
    design = np.repeat(ranges.first_design, length) + index_in_range
    first_row = np.repeat(ranges.first_row, length) + index_in_range * ranges.ue_count[0]
    kept = slice(None) if counted is None else counted[design]
    return point[kept], design[kept], first_row[kept]
