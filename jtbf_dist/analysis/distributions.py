"""Measures what only figures show: CDFs, histograms, means of single UEs, and traces.

A `Variable` is a result of each UE or design, and a *trace* is an own metric with a value per
iteration. A *measure* is a function from a `Sample` of designs to the statistics of a table. Those
here give several rows for each *point*, which is one scheme at one place on the grid: a row for
each threshold, bin or iteration, and for each UE if the UEs are told apart.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis import measures, order_statistics
from jtbf_dist.analysis.catalogue import TABLES
from jtbf_dist.analysis.measures import Measure
from jtbf_dist.analysis.samples import Sample
from jtbf_dist.analysis.statistics import (
    ESTIMATE_SUFFIXES,
    POINT,
    Columns,
    Grouping,
    Statistic,
    mean,
    share,
)
from jtbf_dist.analysis.variables import Variable
from jtbf_dist.arrays import Bools, Reals

VALUE = "value"  # the column of these tables' numbers, beside value_low and value_high
UE, THRESHOLD, INDEX = "ue", "threshold", "index"  # the columns that tell a point's rows apart

Summarize = Callable[[Reals, Grouping], Statistic]


@dataclass(frozen=True)
class _Numbered(Statistic):
    """A list of statistics, each with rows of its own. The column named `column` has its index."""

    column: str
    items: Sequence[Statistic]

    def merged(self, later: Self) -> Self:
        # Only the lists of traces differ in length. A trace that has ended keeps its last value.
        def item(items: Sequence[Statistic], index: int) -> Statistic:
            return items[min(index, len(items) - 1)]

        indices = range(max(len(self.items), len(later.items)))
        items = [item(self.items, i).merged(item(later.items, i)) for i in indices]
        return replace(self, items=items)

    def columns(self, name: str) -> Columns:
        groups = []
        for index, item in enumerate(self.items):
            group = item.columns(name)
            count = len(group[name])
            groups.append({POINT: np.arange(count), self.column: np.full(count, index)} | group)
        return {key: np.concatenate([group[key] for group in groups]) for key in groups[0]}


@dataclass(frozen=True)
class _Extent(Statistic):
    """The range of each point's finite values, which the bins of a histogram must cover."""

    least: Reals
    least_positive: Reals
    most: Reals
    are_whole: Bools

    def merged(self, later: Self) -> Self:
        return type(self)(
            np.minimum(self.least, later.least),
            np.minimum(self.least_positive, later.least_positive),
            np.maximum(self.most, later.most),
            self.are_whole & later.are_whole,
        )

    def columns(self, name: str) -> Columns:
        others = {"least_positive": self.least_positive, "are_whole": self.are_whole}
        return {name: self.least, "most": self.most, **others}


def measure_of(variable: Variable, summarize: Summarize, *, by_ue: bool = False) -> Measure:
    """Return the measure that summarizes a variable's values, all together or UE by UE.

    NaN values are left out, unless the variable counts unsolved designs too. Then a NaN makes the
    summary unknown. Otherwise, where no outage is stored, only the unsolved designs would be left.
    """
    counts_every_design = not (variable.over_solved or variable.is_long_term)

    def of_counted(values: Reals, grouping: Grouping) -> Statistic:
        is_counted = ~np.isnan(values) | counts_every_design
        return summarize(values[is_counted], grouping.where(is_counted))

    def measure(sample: Sample) -> dict[str, Statistic]:
        values, designs = variable.values(sample), sample.designs
        if by_ue:
            return {VALUE: _Numbered(UE, [of_counted(column, designs) for column in values.T])}
        if variable.is_per_ue:
            designs = designs.repeated(values.shape[1])
        return {VALUE: of_counted(values.ravel(), designs)}

    return measure


def cdf_of(variable: Variable) -> Summarize:
    """Return the function that gives the share of a variable's values below each threshold."""
    if not (step := variable.step):
        return order_statistics.fitted_cdf

    def cdf(values: Reals, grouping: Grouping) -> Statistic:
        marks = np.zeros((grouping.point_count, 1))  # so that every point has a row
        thresholds = order_statistics.Thresholds(THRESHOLD, step, measures.CDF_MAX_STEPS, marks)
        return order_statistics.cdf(values, grouping, thresholds)

    return cdf


def extent(values: Reals, grouping: Grouping) -> Statistic:
    """Return the range of each point's finite values, and whether all are whole numbers."""
    point, values = grouping.point[np.isfinite(values)], values[np.isfinite(values)]
    least, least_positive, negated_most = np.full((3, grouping.point_count), np.inf)
    np.minimum.at(least, point, values)
    np.minimum.at(least_positive, point, np.where(values > 0, values, np.inf))
    np.minimum.at(negated_most, point, -values)
    fractions = np.bincount(point, values % 1, grouping.point_count)
    return _Extent(least, least_positive, -negated_most, are_whole=fractions == 0)


def histogram(edges: Reals, values: Reals, grouping: Grouping) -> Statistic:
    """Return the share of the values in each bin. As in numpy, only the last holds its top edge."""
    bins = np.searchsorted(edges, values, side="right") - 1
    bins[values == edges[-1]] -= 1
    return _Numbered(INDEX, [share(bins == number, grouping) for number in range(len(edges) - 1)])


def trace_measure(name: str) -> Measure:
    """Return the measure of a metric's mean at each stored iteration.

    The mean is over the designs that report it. One that has ended counts with its last value.
    """

    def measure(sample: Sample) -> dict[str, Statistic]:
        traces = [np.atleast_1d(np.nan if one is None else one) for one in sample.metric(name)]
        lengths = np.array([len(trace) for trace in traces], dtype=np.int64)
        joined, starts = np.concatenate([np.empty(0), *traces]), np.cumsum(lengths) - lengths
        means = []
        for index in range(lengths.max(initial=1)):
            values = joined[starts + np.minimum(index, lengths - 1)]
            is_known = ~np.isnan(values)
            means.append(mean(values[is_known], sample.designs.where(is_known)))
        return {VALUE: _Numbered(INDEX, means)}

    return measure


def cdf_near_target(cdf: pa.Table) -> pa.Table:
    """Return one row per point, with the SINR's CDF at a few offsets from the target γ.

    The column "cdf-3", for example, is the share of UEs below γ − 3 dB.
    """
    sinr_db, gamma_db = cdf["sinr_db"].to_numpy(), cdf["gamma_db"].to_numpy()
    rows_by_offset = [np.flatnonzero(sinr_db == gamma_db + db) for db in measures.CDF_MARKS_DB]
    shares = cdf.select(["cdf" + suffix for suffix in ESTIMATE_SUFFIXES])
    keys = cdf.drop_columns(["sinr_db", *shares.column_names]).take(rows_by_offset[0])
    columns = dict(zip(keys.column_names, keys.columns, strict=True))
    for rows, quantity in zip(rows_by_offset, TABLES["cdf"].quantities, strict=True):
        names = [quantity.column + suffix for suffix in ESTIMATE_SUFFIXES]
        columns.update(zip(names, shares.take(rows).columns, strict=True))
    return pa.table(columns)
