"""Builds the charts in which each curve belongs to one grid point: CDFs, histograms and traces.

`points` has a row of results for each scheme and grid point, and a `Variable` is a result of each
UE or design. `by` names the dimensions that get a curve for each value, and `where` the values to
keep. `edit` renames, orders and hides the curves before any is measured, so that a hidden one does
not decide the bins or the iterations.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.catalogue import Quantity, built_in_scheme, percent
from jtbf_dist.analysis.distributions import INDEX, VALUE, extent, histogram
from jtbf_dist.analysis.variables import SINR, VARIABLES, Variable
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.bins import Extent, bin_edges
from jtbf_dist.report.charts.building import blank_curves, with_selection
from jtbf_dist.report.charts.chart import Chart, Curve, Guide, Limits, Tick
from jtbf_dist.report.charts.dimensions import METRIC
from jtbf_dist.report.charts.measured import (
    NO_SERIES,
    Series,
    cdfs_of,
    series_in,
    summarized,
    traces_of,
)
from jtbf_dist.report.charts.points import Points, ResultRow, values_of
from jtbf_dist.report.charts.request import check_limits
from jtbf_dist.report.charts.selection import Selection, Where, select_curves
from jtbf_dist.report.labels import printable

_JUDGED_BY_TARGET = ("outage", "satisfied")


@dataclass(frozen=True)
class CurveChoice:
    """The options that decide which curves a chart has."""

    by: Sequence[str] = ()
    where: Where = field(default_factory=dict)
    edit: Callable[[list[Curve]], list[Curve]] = list


EACH_SCHEME = CurveChoice()


def cdf_chart(
    points: Points, variable: Variable = SINR, choice: CurveChoice = EACH_SCHEME
) -> Chart:
    """Return the chart of a variable's CDF."""
    selection, curves = _curves(points, choice)
    chart = Chart(
        name="cdf" if variable is SINR else f"cdf_{variable.name}",
        subject=f"CDF of {variable.meaning}",
        x_name=variable.column,
        x_label=variable.label,
        x_scale="log" if variable.logarithmic else "linear",
        y_name="cdf",
        y_label="CDF",
        curves=_filled(curves, cdfs_of(_rows_of(curves), variable)),
        guide=target_of(variable, selection.rows),
        over_solved=variable.over_solved,
        is_long_term=variable.is_long_term,
        is_cdf=True,
        is_share=True,
    )
    shows_target = variable.column in _JUDGED_BY_TARGET
    return with_selection(chart, points, selection, choice.by, shows_target=shows_target)


def target_of(variable: Variable, rows: Sequence[ResultRow]) -> Guide | None:
    """Return the grey lines at the SINR targets γ or the allowed outages ρ, if schemes have any."""
    schemes = (built_in_scheme(row.record) for row in rows)  # None for a user's own
    if all(scheme and (scheme.maximises or scheme.per_drop) for scheme in schemes):
        return None
    if variable is SINR:
        return Guide("Target γ", np.array(values_of(rows, "gamma_db")))
    return Guide("ρ", np.array(values_of(rows, "rho"))) if variable is VARIABLES["outage"] else None


def histogram_chart(
    points: Points,
    variable: Variable,
    choice: CurveChoice,
    bin_count: int | None = None,
    limits: Limits = (None, None),
    log_x: bool | None = None,
) -> Chart:
    """Return the chart of the share of a variable's values in each bin, as `bin_edges` has them."""
    selection, curves = _curves(points, choice)
    rows, is_log = _rows_of(curves), variable.logarithmic if log_x is None else log_x
    check_limits("x", limits, is_log=is_log)
    covered = _extent(rows, variable, is_log=is_log)
    edges = bin_edges(covered, bin_count, limits, is_log=is_log)
    centres = np.sqrt(edges[:-1] * edges[1:]) if is_log else (edges[:-1] + edges[1:]) / 2
    centres = np.array([float(f"{centre:.12g}") for centre in centres])  # 0.3, not 0.30…04
    tables = summarized(rows, variable, partial(histogram, edges))
    shares = {row: series_in(table, INDEX)._replace(x=centres) for row, table in tables.items()}
    label = f"Share of {'UEs' if variable.is_per_ue else 'realizations'}"
    chart = Chart(
        name=f"histogram_{variable.name}",
        subject=f"{label} in each bin of {variable.meaning}",
        x_name=variable.column,
        x_label=variable.label,
        x_scale="log" if is_log else "linear",
        y_name="share",
        y_label=label,
        curves=_filled(curves, shares),
        ticks=[Tick(centre, {variable.column: centre}) for centre in centres.tolist()],
        quantity=percent("share"),
        over_solved=variable.over_solved,
        is_long_term=variable.is_long_term,
        bin_edges=edges,
    )
    shows_target = variable.column in _JUDGED_BY_TARGET
    return with_selection(chart, points, selection, choice.by, shows_target=shows_target)


def trace_chart(points: Points, choice: CurveChoice) -> Chart:
    """Return the chart of own metrics' means at each iteration. `points` has a row per metric."""
    metrics = values_of(points.rows, METRIC)
    by = [*choice.by, METRIC] if len(metrics) > 1 else choice.by
    selection, curves = _curves(points, replace(choice, by=by))
    traces = traces_of(_rows_of(curves))
    iterations = max((trace.x for trace in traces.values()), key=len)
    label = printable(", ".join(metrics))
    if len(iterations) < 2:
        raise InputError(
            f"{label} has no value per iteration here. Return a sequence as the metric, or draw "
            "its mean with --y."
        )
    chart = Chart(
        name="_".join(["trace", *metrics]),
        subject=f"Mean of {label} at each iteration, over the designs that report it; one that has "
        "ended counts with its last value",
        x_name="iteration",
        x_label="Iteration",
        y_name="_".join(metrics),
        y_label=label,
        curves=_filled(curves, traces),
        ticks=[Tick(int(number), {"iteration": int(number)}) for number in iterations],
        quantity=Quantity("trace", decimals=None),
        over_solved=True,
    )
    return with_selection(chart, points, selection, choice.by, shows_target=False)


def _curves(points: Points, choice: CurveChoice) -> tuple[Selection, list[Curve]]:
    """Return the chosen rows, and their curves without numbers."""
    selection = select_curves(points, None, choice.by, choice.where)
    return selection, choice.edit(list(blank_curves(points, selection, None)))


def _rows_of(curves: Sequence[Curve]) -> list[ResultRow]:
    return [curve.rows[0] for curve in curves]  # each has one row


def _filled(curves: Sequence[Curve], series: Mapping[ResultRow, Series]) -> list[Curve]:
    return [replace(curve, **series.get(curve.rows[0], NO_SERIES)._asdict()) for curve in curves]


def _extent(rows: Sequence[ResultRow], variable: Variable, *, is_log: bool) -> Extent:
    """Return the range of all the rows' values, and refuse one that leaves nothing to count."""
    tables = summarized(rows, variable, extent).values()
    table = pa.concat_tables(one.select([VALUE, *Extent._fields[1:]]) for one in tables)
    least, least_positive, most, are_whole = (column.to_numpy() for column in table.columns)
    if not np.isfinite(least).any():
        raise InputError(
            f"{variable.column} has no finite value here. Choose other schemes or points with "
            "--where, or another result."
        )
    if is_log and (least.min() < 0 or most.max() == 0):
        raise InputError(f"A log axis cannot show {variable.column}. Give --linear-x.")
    return Extent(least.min(), least_positive.min(), most.max(), are_whole.all())
