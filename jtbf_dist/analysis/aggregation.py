"""From a run's parts to tables: run the units, merge the blocks, and put the rows in order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.measures import Measure
from jtbf_dist.analysis.order_statistics import NarrowedTooFarError
from jtbf_dist.analysis.samples import empty_sample
from jtbf_dist.analysis.shuffle import (
    InlineRunner,
    Runner,
    Statistics,
    narrowed,
    statistics_of,
    tabulated,
)
from jtbf_dist.analysis.statistics import POINT
from jtbf_dist.analysis.units import UnitPlan
from jtbf_dist.beamforming.registry import scheme_order
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.stretches import point_stretches
from jtbf_dist.store.survey import Report, no_report

_ROW_COST, _POINT_COST = 1, 1000  # a point takes about as long as this many rows


@dataclass(frozen=True)
class Means:
    """Where the work is done, and who hears how far it has come."""

    runner_for: Callable[[int], Runner] = field(default=lambda cost: InlineRunner())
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
    blank = statistics_of(empty_sample(), measures)
    pieces = [tabulated(blank, np.zeros(0, dtype=np.int64))]
    numbers = {point: number for number, point in enumerate(ordered)}
    for narrows in (True, False):
        done, again = _run(plan, numbers, measures, means, narrows=narrows)
        pieces += done
        numbers = {ordered[number]: number for number in again}
    schema = manifest.row_format.schema
    keys = {"scheme": pa.array([point.scheme for point in ordered], pa.string())}
    for index, name in enumerate(manifest.axes):
        keys[name] = pa.array([point.place[index][1] for point in ordered], schema.field(name).type)
    tables = {}
    for name in measures:
        rows = _concatenated([piece[name] for piece in pieces]).sort_by(POINT)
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
) -> tuple[list[dict[str, pa.Table]], list[int]]:
    """Pieces of the tables, and the points whose medians need all their values."""
    total = plan.rows(list(numbers))
    runner = means.runner_for(cost_in_rows(total, len(numbers)))
    pieces: list[dict[str, pa.Table]] = []
    merged: defaultdict[int, Statistics] = defaultdict(dict)
    done = 0
    for wave in plan.waves(numbers, measures, runner.cores, narrows=narrows):
        results: Iterable[Any] = runner.run(wave.splits, wave.units)
        for unit, rows, result in zip(wave.units.values(), wave.rows, results, strict=True):
            if unit.is_block:
                both = _merged(merged[number := int(unit.numbers[0])], result)
                merged[number] = narrowed(both) if narrows else both
            else:
                pieces.append(result)
            means.report("Building the tables", done := done + rows, total)
    again = []
    for number, statistics in merged.items():
        try:
            pieces.append(tabulated(statistics, np.array([number])))
        except NarrowedTooFarError:
            again.append(number)
    return pieces, again


def _merged(earlier: Statistics, later: Statistics) -> Statistics:
    """An own metric may be in one block and not in another."""
    merged = {}
    for table, theirs in later.items():
        mine = earlier.get(table, {})
        merged[table] = mine | theirs | {n: mine[n].merged(theirs[n]) for n in mine if n in theirs}
    return merged


def _concatenated(tables: Sequence[pa.Table]) -> pa.Table:
    """Columns that the first table lacks, which are own metrics', follow in the order of names."""
    table = pa.concat_tables(tables, promote_options="default")
    first = tables[0].column_names
    own = [name for name in table.column_names if name not in first]
    return table.select(
        first + sorted(own, key=lambda name: name.removesuffix("_low").removesuffix("_high"))
    )
