"""From a run's parts to tables: run the units, merge the blocks, and put the rows in order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.measures import Measure
from jtbf_dist.analysis.samples import empty_sample
from jtbf_dist.analysis.shuffle import (
    InlineRunner,
    Merge,
    Promise,
    Runner,
    RunnerFailedError,
    Unit,
    statistics_of,
    tabulated,
)
from jtbf_dist.analysis.statistics import POINT
from jtbf_dist.analysis.work_units import UnitPlan, Wave
from jtbf_dist.beamforming.registry import scheme_order
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.row_ranges import point_stretches
from jtbf_dist.store.survey import Report, no_report

_ROW_COST, _POINT_COST = 1, 1000  # a point takes about as long as this many rows
_WAITING_BLOCKS, _MERGED_AT_ONCE = 256, 8
_FETCHED_PER_CORE = 16  # results at once, while as many again keep the cores busy
_STAGE = "Building the tables"


@dataclass(frozen=True)
class Means:
    """Where the work is done, and who hears how far it has come."""

    # For work of some cost: the runners to try in turn, before it is done in this process.
    runners_for: Callable[[int], Iterable[Runner]] = field(default=lambda cost: ())
    report: Report = no_report


def cost_in_rows(rows: int, points: int) -> int:
    return _ROW_COST * rows + _POINT_COST * points


def aggregate(
    manifest: Manifest,
    plan: UnitPlan,
    measures: Mapping[str, Measure],
    points: Iterable[Point],
    means: Means,
) -> dict[str, pa.Table]:
    """A table for each measure, with the rows of these points."""
    ordered = in_table_order(manifest, points)
    pieces = []
    if not ordered or "metrics" in measures:  # it tells the columns that every point has
        blank = statistics_of(empty_sample(), measures)
        pieces.append(tabulated(blank, np.zeros(0, dtype=np.int64)))
    numbers = {point: number for number, point in enumerate(ordered)}
    for narrows in (True, False):
        results = _run(plan, numbers, measures, means, narrows=narrows)
        pieces += [result for result in results if not isinstance(result, int)]
        numbers = {ordered[result]: result for result in results if isinstance(result, int)}
    schema = manifest.row_format.schema
    keys = {"scheme": pa.array([point.scheme for point in ordered], pa.string())}
    for index, name in enumerate(manifest.axes):
        keys[name] = pa.array([point.place[index][1] for point in ordered], schema.field(name).type)
    tables = {}
    for name in measures:
        rows = _concatenated([piece[name] for piece in pieces]).combine_chunks().sort_by(POINT)
        columns = {key: values.take(rows[POINT]) for key, values in keys.items()}
        tables[name] = pa.table(columns | {n: rows[n] for n in rows.column_names[1:]})
    return tables


def joined(manifest: Manifest, tables: Sequence[pa.Table]) -> pa.Table:
    """Tables of different points as one, in the order that `aggregate` gives."""
    table = _concatenated(tables)
    points, lengths = point_stretches(table)
    number_of = {point: number for number, point in enumerate(in_table_order(manifest, points))}
    numbers = np.repeat(np.array([number_of[point] for point in points], dtype=np.int64), lengths)
    return table.take(pc.sort_indices(pa.array(numbers)))


def in_table_order(manifest: Manifest, points: Iterable[Point]) -> list[Point]:
    """A parameter's values follow each other by size, and not by their spelling."""
    points, orders = list(points), {}
    for name in {point.scheme for point in points}:
        record = manifest.scheme(name)
        arguments = [(key, value_order(value)) for key, value in record.arguments.items()]
        orders[name] = scheme_order(record.function), record.label or "", arguments, name
    return sorted(points, key=lambda p: (orders[p.scheme], [value_order(v) for _, v in p.place]))


def _run(
    plan: UnitPlan,
    numbers: Mapping[Point, int],
    measures: Mapping[str, Measure],
    means: Means,
    *,
    narrows: bool,
) -> list[dict[str, pa.Table] | int]:
    """Pieces of the tables, and the numbers of the points whose medians need all their values."""
    total = plan.rows(list(numbers))

    def run_on(runner: Runner) -> list[Any]:
        waves = plan.waves(numbers, measures, runner.cores, narrows=narrows)
        measured = _started(runner, waves, lambda done: means.report(_STAGE, done, total))
        results: list[Any] = []
        waiting: list[Promise] = []
        for promise in _with_blocks_merged(runner, measured, len(numbers)):
            waiting.append(promise)
            if len(waiting) == 2 * (older := _FETCHED_PER_CORE * runner.cores):
                results += runner.results(waiting[:older])
                del waiting[:older]
        return results + runner.results(waiting)

    for runner in means.runners_for(cost_in_rows(total, len(numbers))):
        with suppress(RunnerFailedError):
            return run_on(runner)
    return run_on(InlineRunner())


def _started(
    runner: Runner, waves: Iterable[Wave], report: Callable[[int], None]
) -> Iterator[tuple[Unit, Promise]]:
    done = 0
    for wave in waves:
        bundles = defaultdict(list)
        for split in wave.splits:
            for number, bundle in zip(split.bundles, runner.split(split), strict=True):
                bundles[number].append(bundle)
        for unit, rows in zip(wave.units, wave.rows, strict=True):
            number = unit.index // wave.units_per_bundle
            bundles.pop(number - 1, None)
            yield unit, runner.start(unit.measured, bundles[number])
            report(done := done + rows)


def _with_blocks_merged(
    runner: Runner, measured: Iterable[tuple[Unit, Promise]], point_count: int
) -> Iterator[Promise]:
    """A few blocks wait to be merged in one step, as far as memory allows."""
    at_once = min(max(_WAITING_BLOCKS // max(point_count, 1), 2), _MERGED_AT_ONCE)
    blocks: defaultdict[Merge, list[Promise]] = defaultdict(list)
    for unit, promise in measured:
        if not unit.is_block:
            yield promise
            continue
        merge = Merge(int(unit.numbers[0]), unit.narrows)
        if len(blocks[merge]) == at_once:
            blocks[merge] = [runner.start(merge.merged, blocks[merge])]
        blocks[merge].append(promise)
    for merge in list(blocks):
        yield runner.start(merge.finished, blocks.pop(merge))


def _concatenated(tables: Sequence[pa.Table]) -> pa.Table:
    """Columns that the first table lacks, which are own metrics', follow in the order of names."""
    table = pa.concat_tables(tables, promote_options="default")
    first = tables[0].column_names
    own = [name for name in table.column_names if name not in first]
    return table.select(
        first + sorted(own, key=lambda name: name.removesuffix("_low").removesuffix("_high"))
    )
