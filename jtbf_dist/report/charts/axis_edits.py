"""Applies the options for a chart's axes: their labels, scales and limits, and the bands."""

from __future__ import annotations

from dataclasses import replace

from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.chart import Chart, Tick
from jtbf_dist.report.charts.formulas import typed_label
from jtbf_dist.report.charts.request import PlotRequest, check_limits
from jtbf_dist.report.charts.scaling import Scaling


def with_axes(chart: Chart, request: PlotRequest) -> Chart:
    """Return the chart with the labels, scales, limits and bands that are asked for."""
    if request.scale != 1:
        scaled = _with_x_scaled if chart.is_distribution else _with_y_scaled
        chart = scaled(chart, request.scale)
    if request.log_x:
        _check_log_x(chart)
    if request.log_x is not None:
        chart = replace(chart, x_scale="log" if request.log_x else "linear")
    if request.log_y is not None:
        chart = replace(chart, log_y=request.log_y)
    check_limits("x", request.xlim, is_log=chart.x_scale == "log")
    check_limits("y", request.ylim, is_log=chart.log_y)
    if request.xlabel is not None:
        chart = replace(chart, x_label=typed_label(request.xlabel, math=request.math))
    if request.ylabel is not None:
        y_label = typed_label(request.ylabel, math=request.math)
        chart = replace(chart, y_label=y_label, has_typed_y_label=True)
    return replace(
        chart, shows_intervals=request.bands, x_limits=request.xlim, y_limits=request.ylim
    )


def _check_log_x(chart: Chart) -> None:
    if not (chart.is_numeric and all((curve.x >= 0).all() for curve in chart.curves)):
        raise InputError(f"A log axis cannot show {chart.x_name}. Leave out --log-x.")
    if any(tick.position == 0 for tick in chart.ticks):
        raise InputError(f"A log axis cannot show {chart.x_name} = 0. Leave it out with --where.")


def _with_y_scaled(chart: Chart, scale: float) -> Chart:
    scaling = Scaling.of(scale, chart.y_label)
    scaled = scaling.applied
    curves = [
        replace(curve, value=scaled(curve.value), low=scaled(curve.low), high=scaled(curve.high))
        for curve in chart.curves
    ]
    guide = chart.guide
    if guide and guide.y is not None:
        guide = replace(guide, y=scaled(guide.y))
    y_label = chart.y_label + scaling.text
    return replace(chart, curves=curves, guide=guide, y_label=y_label, y_scaling=scaling)


def _with_x_scaled(chart: Chart, scale: float) -> Chart:
    scaling = Scaling.of(scale, chart.x_label)
    scaled = scaling.applied
    places = [scaled(tick.position) for tick in chart.ticks]
    return replace(
        chart,
        curves=[replace(curve, x=scaled(curve.x)) for curve in chart.curves],
        ticks=[Tick(place, {chart.x_name: place}) for place in places],
        guide=chart.guide and replace(chart.guide, x=scaled(chart.guide.x)),
        bin_edges=None if chart.bin_edges is None else scaled(chart.bin_edges),
        x_label=chart.x_label + scaling.text,
    )
