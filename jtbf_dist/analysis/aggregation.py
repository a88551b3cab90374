"""Builds tables from a run's result files: runs the planned steps, and puts their rows in order.

A *point* is one scheme at one place on the grid, and a *measure* computes one table's columns.
Read steps load the files, and measure steps compute points' statistics. A long point is measured in
*blocks* of realizations, which merge steps combine. To save memory a block is *trimmed*: it keeps
only the values near each quantile. If that proves too few, the point is measured again untrimmed.
shuffle.py defines the steps, and work_units.py plans them.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.measures import Measure
from jtbf_dist.analysis.samples import empty_sample
from jtbf_dist.analysis.shuffle import (
    InlineRunner,
    MeasureStep,
    MergeStep,
    Promise,
    Runner,
    RunnerFailedError,
    TableRows,
    measure_blocks,
    statistics_of,
    table_rows,
)
from jtbf_dist.analysis.statistics import POINT
from jtbf_dist.analysis.work_units import StepBatch, WorkPlan
from jtbf_dist.beamforming.registry import scheme_order
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.inventory import ProgressCallback, ignore_progress
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.row_ranges import consecutive_points

_ROWS_PER_POINT = 1000  # a point takes about as long as this many rows
_MAX_WAITING_BLOCKS = 256  # of all points together
_MERGED_AT_ONCE = 8  # a merge starts when this many blocks of a point wait, at the latest
_ROWS_MEASURED_TOGETHER = 500_000  # in one task for a point's blocks, as tasks are slow to start
_STAGE = "Building the tables"


class Execution(NamedTuple):
    """Where the steps of the tables run, and who is told of their progress."""

    # Maps the work's `cost_in_rows` to runners to try in turn. This process is the last resort.
    runners_for: Callable[[int], Iterable[Runner]]
    report: ProgressCallback = ignore_progress


IN_THIS_PROCESS = Execution(runners_for=lambda cost_rows: ())


def cost_in_rows(rows: int, points: int) -> int:
    """Return the time that tables take to build, as a number of rows that take as long."""
    return rows + _ROWS_PER_POINT * points


def aggregate(
    manifest: Manifest,
    plan: WorkPlan,
    measures: Mapping[str, Measure],
    points: Iterable[Point],
    execution: Execution,
) -> dict[str, pa.Table]:
    """Return a table for each measure, with the rows of these points."""
    ordered = in_table_order(manifest, points)
    pieces = []
    if not ordered or "metrics" in measures:  # an empty piece sets the first columns
        no_statistics = statistics_of(empty_sample(plan.reads), measures)
        pieces.append(table_rows(no_statistics, np.zeros(0, dtype=np.int64)))
    numbers = {point: number for number, point in enumerate(ordered)}
    for trims in (True, False):  # the second pass is for the points that trimming failed on
        results = _measure_points(plan, numbers, measures, execution, trims=trims)
        # A result is some points' rows, or else the number of a point to measure again.
        pieces += [result for result in results if not isinstance(result, int)]
        numbers = {ordered[result]: result for result in results if isinstance(result, int)}
    keys = _key_columns(manifest, ordered)
    tables = {}
    for name in measures:
        rows = _concatenated([piece[name] for piece in pieces]).combine_chunks().sort_by(POINT)
        columns = {key: values.take(rows[POINT]) for key, values in keys.items()}
        columns |= {column: rows[column] for column in rows.column_names if column != POINT}
        tables[name] = pa.table(columns)
    return tables


def joined(manifest: Manifest, tables: Sequence[pa.Table]) -> pa.Table:
    """Return tables of different points as one, in the order that `aggregate` gives."""
    table = _concatenated(tables)
    points, lengths = consecutive_points(table)
    number_of = {point: number for number, point in enumerate(in_table_order(manifest, points))}
    numbers = np.repeat(np.array([number_of[point] for point in points], dtype=np.int64), lengths)
    return table.take(pc.sort_indices(pa.array(numbers)))


def in_table_order(manifest: Manifest, points: Iterable[Point]) -> list[Point]:
    """Return the points sorted by scheme and then by place. Numbers sort by size, not as text."""
    points = list(points)
    scheme_keys = {}
    for name in {point.scheme for point in points}:
        record = manifest.scheme(name)
        arguments = [(key, value_order(value)) for key, value in record.arguments.items()]
        scheme_keys[name] = scheme_order(record.function), record.label or "", arguments, name

    def sort_key(point: Point) -> tuple[object, ...]:
        return scheme_keys[point.scheme], [value_order(value) for _, value in point.place]

    return sorted(points, key=sort_key)


def _key_columns(manifest: Manifest, points: Sequence[Point]) -> dict[str, pa.Array]:
    """Return the columns of the scheme and the axes, with one entry per point."""
    schema = manifest.row_format.schema
    keys = {"scheme": pa.array([point.scheme for point in points], pa.string())}
    settings = [point.at for point in points]
    for name in manifest.axes:
        keys[name] = pa.array([at[name] for at in settings], schema.field(name).type)
    return keys


def _measure_points(
    plan: WorkPlan,
    point_numbers: Mapping[Point, int],
    measures: Mapping[str, Measure],
    execution: Execution,
    *,
    trims: bool,
) -> list[TableRows | int]:
    """Return pieces of the tables, and the numbers of the points to redo without trimming."""
    total_rows = plan.rows(point_numbers)

    def report(rows: int) -> None:
        execution.report(_STAGE, rows, total_rows)

    def run_on(runner: Runner) -> list[TableRows | int]:
        batches = plan.batches(point_numbers, measures, runner.cores, trims=trims)
        started = _start_measuring(runner, batches, report)
        return runner.results(list(_start_merging(runner, started, len(point_numbers))))

    for runner in execution.runners_for(cost_in_rows(total_rows, len(point_numbers))):
        with suppress(RunnerFailedError):
            return run_on(runner)
    return run_on(InlineRunner())


def _start_measuring(
    runner: Runner, batches: Iterable[StepBatch], report: Callable[[int], None]
) -> Iterator[tuple[list[MeasureStep], Promise]]:
    """Start the read and measure steps. Yield the latter, each group with its promised result."""
    rows = 0
    for batch in batches:
        bundles = defaultdict(list)  # by number: the promised inputs of a few measure steps
        for read_step in batch.read_steps:
            promises = runner.read(read_step)
            for number, bundle in zip(read_step.bundle_numbers, promises, strict=True):
                bundles[number].append(bundle)
        for number, steps in enumerate(batch.steps_by_bundle()):
            inputs = bundles.pop(number)  # no later step needs these, so their memory is freed
            for group in _run_together(steps):
                run = partial(measure_blocks, group) if group[0].is_block else group[0].run
                yield group, runner.start(run, inputs)
                rows += sum(step.rows for step in group)
                report(rows)


def _run_together(steps: Iterable[MeasureStep]) -> list[list[MeasureStep]]:
    """Group the steps: a few consecutive blocks of a long point, or any other step alone."""
    groups: list[list[MeasureStep]] = []
    latest: dict[int, list[MeasureStep]] = {}  # by the number of the step's first point
    for step in steps:
        group = latest.get(step.point_numbers[0])
        if group is None or sum(one.rows for one in group) + step.rows > _ROWS_MEASURED_TOGETHER:
            group = latest[step.point_numbers[0]] = []
            groups.append(group)
        group.append(step)
    return groups


def _start_merging(
    runner: Runner, started: Iterable[tuple[list[MeasureStep], Promise]], point_count: int
) -> Iterator[Promise]:
    """Yield the promises of table rows, starting the merge steps that long points need for theirs.

    Starting a step takes time, so blocks wait to be merged together, as far as memory allows.
    """
    at_once = min(max(_MAX_WAITING_BLOCKS // max(point_count, 1), 2), _MERGED_AT_ONCE)
    waiting: defaultdict[MergeStep, list[Promise]] = defaultdict(list)
    waiting_blocks: Counter[MergeStep] = Counter()
    for steps, promise in started:
        if not steps[0].is_block:
            yield promise
            continue
        merge_step = MergeStep(int(steps[0].point_numbers[0]), steps[0].trims)
        if waiting_blocks[merge_step] >= at_once:
            waiting[merge_step] = [runner.start(merge_step.merge, waiting[merge_step])]
            waiting_blocks[merge_step] = 1
        waiting[merge_step].append(promise)
        waiting_blocks[merge_step] += len(steps)
    for merge_step in list(waiting):
        yield runner.start(merge_step.finish, waiting.pop(merge_step))


def _concatenated(tables: Sequence[pa.Table]) -> pa.Table:
    """Stack tables. Columns that the first lacks, which are own metrics', follow by their names."""
    table = pa.concat_tables(tables, promote_options="default")
    first = tables[0].column_names
    own = [name for name in table.column_names if name not in first]
    own.sort(key=lambda name: name.removesuffix("_low").removesuffix("_high"))
    return table.select(first + own)
