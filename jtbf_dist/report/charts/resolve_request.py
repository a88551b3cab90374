"""Makes the chart that a `PlotRequest` asks for, by matching its typed names against the runs.

`Points` holds the runs' results, with a row for each scheme and grid point. A *dimension* is what
tells rows apart: the scheme, the run, a swept setting or a scheme's parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from jtbf_dist.analysis.differences import DIFFERENCE, PAIRS
from jtbf_dist.analysis.distributions import UE
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.axis_edits import with_axes
from jtbf_dist.report.charts.building import ONE_MINUS_RHO, column_chart
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.curve_edits import edited_curves
from jtbf_dist.report.charts.dimensions import (
    NETWORK,
    NETWORK_FAMILY,
    NETWORK_PARAMETER,
    PARAMETER,
    SCHEME,
    network_parameters,
)
from jtbf_dist.report.charts.paired_points import check_same_channels, paired_points
from jtbf_dist.report.charts.points import Points, values_of
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.run_tables import RunTables
from jtbf_dist.report.charts.scaling import Scaling, is_in_db
from jtbf_dist.report.charts.selection import Where, plotted_dimensions, rows_where
from jtbf_dist.report.charts.series_charts import (
    CurveChoice,
    cdf_chart,
    histogram_chart,
    trace_chart,
)
from jtbf_dist.report.charts.typed_names import dimension_called, name_list, values_meant
from jtbf_dist.report.charts.typed_results import (
    VARIABLE_NAMES,
    column_names,
    metrics_called,
    read_comparison,
    variable_called,
    y_called,
)
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.values import canonical_name
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.study.lookup import values_called


def requested_chart(folders: Sequence[RunFolder], request: PlotRequest) -> Chart:
    """Read the runs' tables, and return the chart that is asked for."""
    if request.y == "cdf" and canonical_name(request.x or "sinr") in VARIABLE_NAMES:
        request = replace(request, x=None, y=None, cdf=request.cdf or request.x or "sinr")
    points = _read_points(folders, request)
    if request.against is not None:
        chart = _difference_chart(points, request, request.against)
    else:
        chart = _common_chart(points, request) if request.common else _chart(points, request)
    return with_axes(chart, request)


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
    if _names_the_ue(points, request):
        raise InputError("--against compares whole designs, and no single UEs. Leave out ue.")
    comparison = read_comparison(points, against, request.y)
    if request.scale != 1 and is_in_db(comparison.compared.difference.label):
        raise InputError("A factor does not change a difference in dB. Leave out --scale.")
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
    if _names_the_ue(points, request):
        points = points.for_each_ue()
    if request.trace or request.cdf or request.histogram:
        return _series_chart(points, request)
    by, where = _by_and_where(points, request)
    x = _x_dimension(points, request.x, by, where)
    x, *by = _with_network_family([x, *by], where)
    chart = column_chart(points, y_called(points, request.y), x, by, where)
    return _with_edited_curves(chart, points, request)


def _with_edited_curves(chart: Chart, points: Points, request: PlotRequest) -> Chart:
    """Apply --label, --order and --hide. A chart's reference is the scheme of --against."""
    if not (reference := chart.reference):
        return replace(chart, curves=edited_curves(points, chart.curves, request))
    # The reference can be renamed as a curve can, but it stays whatever is hidden.
    edited = edited_curves(points, [*chart.curves, reference], request, kept=reference)
    (renamed,) = (curve for curve in edited if curve.rows is reference.rows)  # copies share rows
    return replace(chart, curves=[one for one in edited if one is not renamed], reference=renamed)


def _series_chart(points: Points, request: PlotRequest) -> Chart:
    """Return the trace, the CDF or the histogram that is asked for."""
    if request.trace:
        reporting = points.for_each_metric(metrics_called(points, request.trace))
    else:
        variable = variable_called(points, str(request.cdf or request.histogram))
        reporting = points.reporting(variable.column) if variable.is_own_metric else points
    by, where = _by_and_where(points, request)
    asked, with_a_curve = where.get(SCHEME, points.schemes), values_of(reporting.rows, SCHEME)
    unreported = [scheme for scheme in asked if scheme not in with_a_curve]
    if len(unreported) == len(asked):
        raise InputError(
            f"That metric is reported only by {', '.join(with_a_curve)}. Keep more with --where."
        )
    edit = partial(edited_curves, reporting, request=request)
    choice = CurveChoice(_with_network_family(by, where), where, edit)
    if request.trace:
        chart = trace_chart(reporting, choice)
    elif request.cdf:
        chart = cdf_chart(reporting, variable, choice)
    else:
        scaling = Scaling.of(request.scale, variable.label)
        low, high = (None if end is None else scaling.undone(end) for end in request.xlim)
        chart = histogram_chart(
            reporting, variable, choice, request.bins, (low, high), request.log_x
        )
    return replace(chart, unreported=[*map(printable, unreported)])


def _with_network_family(dimensions: list[str], where: Where) -> list[str]:
    """Replace NETWORK by NETWORK_FAMILY, if the request names a parameter of a network."""
    if not network_parameters([*dimensions, *where]):
        return dimensions
    return [NETWORK_FAMILY if name == NETWORK else name for name in dimensions]


def _names_the_ue(points: Points, request: PlotRequest) -> bool:
    """Return whether --x, --by or --where has ue, unless that is a scheme's parameter."""
    names = [request.x, *name_list(request.by), *request.where]
    is_named = any(str(name).strip().lower() == UE for name in names)
    return is_named and PARAMETER + UE not in points.dimensions


def _by_and_where(points: Points, request: PlotRequest) -> tuple[list[str], dict[str, list[Any]]]:
    """Return the dimensions of --by, and the values that --where keeps of each that it names."""
    where, fixed = {}, points.runs[0].fixed
    for typed, given in request.where.items():
        name = canonical_name(str(typed))
        is_dimension = name in points.axes or NETWORK_PARAMETER + name in points.dimensions
        if name in fixed and not is_dimension:  # not swept: only check that the value fits
            values_called(name, given, [fixed[name]])
        else:
            name = dimension_called(points, typed)
            where[name] = values_meant(points, name, given)
    by = [dimension_called(points, name) for name in name_list(request.by)]
    if UE in where and UE not in (*by, str(request.x).strip().lower()):
        by.append(UE)  # so that the legend says which UEs are kept
    return by, where


def _read_points(folders: Sequence[RunFolder], request: PlotRequest) -> Points:
    """Build the runs' tables, and that of the own metrics if the request may name one."""
    distinct = {folder.location.root: folder for folder in folders}.values()
    runs = [RunTables.read(folder) for folder in distinct]
    if typed := request.cdf or request.histogram:
        needs_metrics = canonical_name(str(typed)) not in VARIABLE_NAMES
    else:
        is_known = request.y in (None, "cdf", *column_names(Points(runs)))
        needs_metrics = bool(request.trace) or not (is_known or request.against is not None)
    return Points([run.with_metrics() for run in runs] if needs_metrics else runs)


def _x_dimension(
    points: Points, typed: str | None, by: list[str], where: dict[str, list[Any]]
) -> str:
    """Return the dimension that --x names, or else the one with most values that is not in --by."""
    rows = rows_where(points, where)
    if typed is None:
        return next((name for name in plotted_dimensions(points, rows) if name not in by), SCHEME)
    if typed.replace(" ", "") == ONE_MINUS_RHO:
        x, dimension = ONE_MINUS_RHO, "rho"
    else:
        x = dimension = dimension_called(points, typed)
    if dimension in by and x != SCHEME:
        raise InputError(f"{typed} cannot be both --x and --by. Give --by another axis.")
    if not values_of(rows, dimension):
        owners = "networks" if network_parameters([dimension]) else "schemes"
        raise InputError(f"None of the chosen {owners} has the parameter {typed}.")
    return x
