"""Measures a figure's numbers from the stored rows, where the summary tables do not have them.

A `ResultRow` stands for one scheme at one grid point of a run, and perhaps for one UE there. A
`Variable` is a result of each UE or design.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.distributions import (
    INDEX,
    THRESHOLD,
    UE,
    VALUE,
    Summarize,
    cdf_of,
    measure_of,
    trace_measure,
)
from jtbf_dist.analysis.measures import Measure
from jtbf_dist.analysis.samples import Reads
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.analysis.tables import build_tables, rows_at
from jtbf_dist.analysis.variables import SINR, Mean, Variable
from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.traces import KEPT_ITERATIONS
from jtbf_dist.report.charts.dimensions import METRIC
from jtbf_dist.report.charts.points import ResultRow, values_of
from jtbf_dist.store.grid import Point
from jtbf_dist.store.row_ranges import consecutive_points


class Series(NamedTuple):
    """One curve's values along x, with the bounds of their intervals."""

    x: Reals
    value: Reals
    low: Reals
    high: Reals


NO_SERIES = Series(*np.empty((4, 0)))


def summarized(
    rows: Sequence[ResultRow], variable: Variable, summarize: Summarize
) -> dict[ResultRow, pa.Table]:
    """Return each row's table of a variable's values, as `summarize` makes it."""
    by_ue = any(UE in row.at for row in rows)
    tables = _measured(rows, measure_of(variable, summarize, by_ue=by_ue), variable.reads)
    if by_ue:
        return {row: rows_at(table, ue=row.at[UE]) for row, table in tables.items()}
    return tables


def means_of(rows: Sequence[ResultRow], mean: Mean) -> dict[ResultRow, Reals]:
    """Return each row's mean with its low and high bound, or three NaN."""
    unknown = np.full(len(ESTIMATE_SUFFIXES), np.nan)
    return dict.fromkeys(rows, unknown) | {
        row: np.ravel(series_in(table, x=VALUE)[1:])
        for row, table in summarized(rows, mean.variable, mean.statistic).items()
    }


def cdfs_of(rows: Sequence[ResultRow], variable: Variable) -> dict[ResultRow, Series]:
    """Return each row's CDF. Only the SINR's over all UEs can be read from the summary tables."""
    found = dict.fromkeys(rows, NO_SERIES)
    if variable is not SINR or any(UE in row.at for row in rows):
        tables = summarized(rows, variable, cdf_of(variable))
        return found | {row: series_in(table, THRESHOLD) for row, table in tables.items()}
    stored = {run: _rows_by_point(run.tables["cdf"]) for run in {row.run for row in rows}}
    for row in rows:
        if row.point in stored[row.run]:
            found[row] = series_in(stored[row.run][row.point], SINR.column, value="cdf")
    return found


def traces_of(rows: Sequence[ResultRow]) -> dict[ResultRow, Series]:
    """Return each row's mean of its own metric at each stored iteration, up to the longest."""
    traces = dict.fromkeys(rows, NO_SERIES)
    for metric in values_of(rows, METRIC):
        of_metric = [row for row in rows if row.at[METRIC] == metric]
        tables = _measured(of_metric, trace_measure(metric), Reads(metrics=True, traces=(metric,)))
        traces |= {row: series_in(table, INDEX) for row, table in tables.items()}
    count = max(len(trace.x) for trace in traces.values())
    return {row: _held_until(trace, count) for row, trace in traces.items()}


def series_in(table: pa.Table, x: str, value: str = VALUE) -> Series:
    """Return one curve's numbers. `x` and `value` name the table's columns."""
    names = (x, *(value + suffix for suffix in ESTIMATE_SUFFIXES))
    return Series(*(table[name].to_numpy().astype(np.float64) for name in names))


def _held_until(trace: Series, count: int) -> Series:
    """Return a trace at the first `count` stored iterations, repeating its last value."""
    if not len(trace.x):
        return trace
    held = (np.pad(values, (0, count - len(values)), mode="edge") for values in trace[1:])
    return Series(KEPT_ITERATIONS[:count].astype(np.float64), *held)


def _measured(
    rows: Sequence[ResultRow], measure: Measure, reads: Reads
) -> dict[ResultRow, pa.Table]:
    """Return the table that a measure gives for each row's point, in one pass over each run."""
    # --common builds tables only where a curve is shown. Rows at other grid points hold NaN.
    rows = [row for row in rows if not np.isnan(row.value("realizations"))]
    found: dict[ResultRow, pa.Table] = {}
    for run in dict.fromkeys(row.run for row in rows):
        stored = run.as_stored or run
        point_of = {row: stored.points[row.index] for row in rows if row.run is run}
        table = build_tables(
            stored.folder,
            chosen={VALUE: measure},
            points=point_of.values(),
            parts=stored.parts,
            pairing=stored.pairing,
            reads=reads,
        )[VALUE]
        tables = _rows_by_point(table)
        found |= {row: tables[point] for row, point in point_of.items() if point in tables}
    return found


def _rows_by_point(table: pa.Table) -> dict[Point, pa.Table]:
    """Split a table that has several rows for each point."""
    points, lengths = consecutive_points(table)
    stops = np.cumsum(lengths)
    return {
        point: table[stop - length : stop]
        for point, length, stop in zip(points, lengths, stops, strict=True)
    }
