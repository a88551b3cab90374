"""Makes the chart that a `PlotRequest` asks for, by matching its typed names against the runs.

`Points` holds the runs' results, with a row for each scheme and grid point. A *dimension* is what
tells rows apart: the scheme, the run, a swept setting or a scheme's parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jtbf_dist.analysis.differences import DIFFERENCE, PAIRS
from jtbf_dist.analysis.distributions import VARIABLES
from jtbf_dist.analysis.tables import build_tables, metrics_table
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.report.charts.building import ONE_MINUS_RHO, cdf_chart, column_chart
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.curve_edits import edited_curves
from jtbf_dist.report.charts.dimensions import SCHEME
from jtbf_dist.report.charts.paired_points import (
    check_same_channels,
    paired_points,
    read_comparison,
)
from jtbf_dist.report.charts.points import Points, RunTables, check_has_rows, values_of
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.selection import rows_where, swept_dimensions
from jtbf_dist.report.charts.typed_names import dimension_called, name_list, values_meant
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.values import canonical_name
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.study.lookup import values_called


def requested_chart(folders: Sequence[RunFolder], request: PlotRequest) -> Chart:
    """Read the runs' tables, and return the chart that is asked for."""
    if request.against is not None:
        chart = _difference_chart(_read_points(folders, y=None), request, request.against)
    elif request.common:
        chart = _common_chart(_read_points(folders, request.y), request)
    else:
        chart = _chart(_read_points(folders, request.y), request)
    return _with_axes(chart, request)


def _common_chart(points: Points, request: PlotRequest) -> Chart:
    """Return the chart on the realizations that all the schemes which it shows have solved."""
    check_same_channels(points, "--common")
    shown = _chart(points, request).rows  # a first chart only finds which rows are shown
    chart = _chart(paired_points(points, shown, comparison=None, common=True), request)
    if not any(row.value("realizations") for row in chart.rows):
        fewest = min(shown, key=lambda row: row.value("ok_share")).point.scheme
        raise InputError(
            f"No realization is solved by every scheme shown; {fewest} solves the fewest. Leave "
            "some out with --hide, or leave out --common."
        )
    return chart


def _difference_chart(points: Points, request: PlotRequest, against: str) -> Chart:
    """Return the chart of each scheme's paired differences from the scheme `against`."""
    check_same_channels(points, "--against")
    comparison = read_comparison(points, against, request.y)
    # A first chart, of a column that every table has, only finds which rows are shown.
    shown = _chart(points, replace(request, y="realizations", labels=(), order=())).rows
    paired = paired_points(points, shown, comparison, common=request.common)
    chart = _chart(paired, replace(request, y=DIFFERENCE))
    if not any(row.value(PAIRS) for row in chart.rows):
        raise InputError(
            f"Nothing can be paired with {comparison.against} here: there is no realization that "
            f"it and another scheme both {comparison.compared.pairs_need}. Choose other points "
            "with --where, or another --y."
        )
    return replace(chart, name=f"{comparison.y}_{chart.name}")


def _chart(points: Points, request: PlotRequest) -> Chart:
    """Return the chart of these points, before the options for its axes are applied."""
    where, fixed = {}, points.runs[0].fixed
    for typed, given in request.where.items():
        name = canonical_name(str(typed))
        if name in fixed and name not in points.axes:  # not swept: only check that the value fits
            values_called(name, given, [fixed[name]])
        else:
            name = dimension_called(points, typed)
            where[name] = values_meant(points, name, given)
    by = [dimension_called(points, name) for name in name_list(request.by)]
    if variable := _cdf_variable(request):
        chart = cdf_chart(points, variable, by, where)
    else:
        x = _x_dimension(points, request.x, by, where)
        chart = column_chart(points, _column(points, request.y), x, by, where)
    # Apply --label, --order and --hide. The reference is the scheme of --against, and is not drawn.
    if not (reference := chart.reference):
        return replace(chart, curves=edited_curves(points, chart.curves, request))
    # The reference can be renamed as a curve can, but it stays whatever is hidden.
    edited = edited_curves(points, [*chart.curves, reference], request, kept=reference)
    (renamed,) = (curve for curve in edited if curve.rows is reference.rows)  # copies share rows
    return replace(chart, curves=[one for one in edited if one is not renamed], reference=renamed)


def _read_points(folders: Sequence[RunFolder], y: str | None) -> Points:
    """Build the runs' tables, and that of the user's own metrics if no other has the column `y`."""
    distinct = {folder.location.root: folder for folder in folders}.values()
    runs = [RunTables(folder, build_tables(folder)) for folder in distinct]
    for run in runs:
        check_has_rows(run)
    if y and y != "cdf" and y not in _column_names(Points(runs)):
        runs = [RunTables(r.folder, {**r.tables, "metrics": metrics_table(r.folder)}) for r in runs]
    return Points(runs)


def _column_names(points: Points) -> dict[str, str]:
    """Map each name that --y takes to its column: "median_dbm" to itself, and "power" to it too."""
    figures = {one.figure: name for name, one in points.quantities.items() if one.figure}
    return figures | {name: name for name in points.quantities}


def _column(points: Points, typed: str | None) -> str:
    names = _column_names(points)
    if typed is None:
        return points.plotted_quantities()[0].column
    # With an axis as x, "cdf" means the column of the share of UEs below the target + 0 dB.
    alias = "cdf+0" if typed == "cdf" else typed
    for name in (typed, canonical_name(typed), alias):
        if name in names:
            return names[name]
    raise unknown_name("column", typed, names)


def _cdf_variable(request: PlotRequest) -> str | None:
    """Return what the CDF is of, if --cdf asks for one, or --y cdf with no axis as x."""
    names = {one.column: name for name, one in VARIABLES.items()} | {n: n for n in VARIABLES}
    if request.cdf:
        if canonical_name(request.cdf) not in names:
            raise unknown_name("CDF", request.cdf, VARIABLES)
        return names[canonical_name(request.cdf)]
    if request.y == "cdf":
        return names.get(canonical_name(request.x or "sinr"))  # None if --x is an axis
    return None


def _x_dimension(
    points: Points, typed: str | None, by: list[str], where: dict[str, list[Any]]
) -> str:
    """Return the dimension that --x names, or else the longest that --by does not use."""
    rows = rows_where(points, where)
    if typed is None:
        return next((name for name in swept_dimensions(points, rows) if name not in by), SCHEME)
    if typed.replace(" ", "") == ONE_MINUS_RHO:
        x, dimension = ONE_MINUS_RHO, "rho"
    else:
        x = dimension = dimension_called(points, typed)
    if dimension in by and x != SCHEME:
        raise InputError(f"{typed} cannot be both --x and --by. Give --by another axis.")
    if not values_of(rows, dimension):
        raise InputError(f"None of the chosen schemes has the parameter {typed}.")
    return x


def _check_log_x(chart: Chart) -> None:
    if not (chart.is_numeric and all((curve.x >= 0).all() for curve in chart.curves)):
        raise InputError(f"A log axis cannot show {chart.x_name}. Leave out --log-x.")
    if any(tick.position == 0 for tick in chart.ticks):
        raise InputError(f"A log axis cannot show {chart.x_name} = 0. Leave it out with --where.")


def _with_axes(chart: Chart, request: PlotRequest) -> Chart:
    """Return the chart with the labels, scales, limits and bands that are asked for."""
    x_scale = chart.x_scale
    if request.log_x is not None:
        x_scale = "log" if request.log_x else "linear"
    log_y = chart.log_y if request.log_y is None else request.log_y
    if request.log_x:
        _check_log_x(chart)
    for axis, is_log, limits in (("x", x_scale == "log", request.xlim), ("y", log_y, request.ylim)):
        if is_log and any(end is not None and end <= 0 for end in limits):
            raise InputError(
                f"The {axis} axis is logarithmic, so --{axis}lim must be above 0. Raise it, or "
                f"give --linear-{axis}."
            )
    return replace(
        chart,
        x_label=chart.x_label if request.xlabel is None else printable(request.xlabel),
        y_label=chart.y_label if request.ylabel is None else printable(request.ylabel),
        x_scale=x_scale,
        log_y=log_y,
        shows_intervals=request.bands,
        x_limits=request.xlim,
        y_limits=request.ylim,
    )
