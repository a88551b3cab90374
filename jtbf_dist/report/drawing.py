"""Draws a `Chart` on matplotlib's axes: its curves, 95% intervals and guide lines.

A *guide* is a grey line at what the schemes aim for, such as the SINR target. A line is put in
the legend by its `gid`: IN_LEGEND, followed by any footnote signs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from jtbf_dist.arrays import Reals
from jtbf_dist.report.canvas import IN_LEGEND, new_figure, paled
from jtbf_dist.report.charts.cdf_range import cdf_range, is_of_a_count
from jtbf_dist.report.charts.chart import Chart, Curve
from jtbf_dist.report.charts.dimensions import value_text
from jtbf_dist.report.charts.formulas import DELIMITER, for_matplotlib
from jtbf_dist.report.fonts import fonts_for
from jtbf_dist.report.look import USUAL_LOOK, Look
from jtbf_dist.report.ticks_and_limits import set_x, set_y, tick_whole_numbers

BAND_OPACITY, BAR_OPACITY = 0.18, 0.35
MAX_MARKERS = 12
MAX_BARS = 40  # a histogram that would have more is drawn as outlines
BAR_LEVELS = (0.1, 0.5, 0.9)  # where a CDF has bars in place of a band
_GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "zorder": 1.5}


def chart_figure(chart: Chart, look: Look = USUAL_LOOK) -> Figure:
    """Return a new figure with the chart drawn on it."""
    return new_figure(partial(draw_chart, chart, look), _text_of(chart), look)


def font_notes(chart: Chart) -> list[str]:
    """Return a warning if no installed font has some of the chart's letters."""
    lacking = fonts_for(_text_of(chart)).missing_letters
    note = (
        f"No font that matplotlib knows has {lacking}, so PDF and PNG show boxes; SVG keeps the "
        "text. Install a font such as Noto, and delete matplotlib's fontlist file."
    )
    return [note] if lacking else []


def draw_chart(chart: Chart, look: Look, axes: Axes) -> list[str]:
    """Draw a chart on `axes`, and return the footnotes that explain the signs in its legend."""
    if cycle := look.style.get("axes.prop_cycle"):
        chart = _in_colours(chart, cycle.by_key().get("color", ()))
    axes.set_xlabel(for_matplotlib(chart.x_label), linespacing=1.1)
    axes.set_ylabel(for_matplotlib(chart.y_label))
    axes.set(xscale=chart.x_scale, yscale="log" if chart.log_y else "linear")
    if chart.title:
        axes.set_title(for_matplotlib(chart.title), loc="right", fontsize="small", pad=3)
    if chart.is_cdf:
        _draw_cdfs(chart, axes)
    elif chart.bin_edges is not None:
        _draw_histograms(chart, chart.bin_edges, axes)
    else:
        _draw_columns(chart, axes)
    return [*map(for_matplotlib, chart.footnotes)]


def _in_colours(chart: Chart, colours: Sequence[Any]) -> Chart:
    """Return the chart with a style's colours in place of ours, in the order of the legend."""
    ours = dict.fromkeys(curve.style.colour for curve in chart.curves)
    new = dict(zip(ours, map(to_hex, itertools.cycle(colours)), strict=False))

    def recoloured(curve: Curve) -> Curve:
        colour = new.get(curve.style.colour, curve.style.colour)
        return replace(curve, style=replace(curve.style, colour=colour))

    return replace(chart, curves=[*map(recoloured, chart.curves)])


def _draw_columns(chart: Chart, axes: Axes) -> None:
    """Draw curves of a table's column against an axis."""
    curves = chart.drawn
    positions = [_x_positions(chart, curves, number) for number in range(len(curves))]
    for curve, x in zip(curves, positions, strict=True):
        line = _line_options(chart, curve) | {"markevery": math.ceil(len(x) / MAX_MARKERS)}
        if curve.is_level and len(x) > 1:  # a flat line: its scheme lacks the parameter along x
            line["marker"] = "none"
        elif not chart.is_numeric:
            line["linestyle"] = "none"
        axes.plot(x, chart.drawable(curve.value), **line)
    if guide := chart.guide:
        assert guide.y is not None
        axes.plot(guide.x, guide.y, label=guide.label, gid=IN_LEGEND, **_GUIDE)
    if reference := chart.reference:  # the scheme that the curves are differences from
        marked = IN_LEGEND + chart.caveat_marks(reference)
        axes.axhline(0, label=for_matplotlib(reference.label), gid=marked, **_GUIDE)
    set_x(chart, axes)
    bottom, top = set_y(chart, axes)
    if chart.shows_intervals:
        for curve, x in zip(curves, positions, strict=True):
            _draw_intervals(chart, axes, curve, x, bottom, top)


def _draw_intervals(
    chart: Chart, axes: Axes, curve: Curve, x: Reals, bottom: float, top: float
) -> None:
    """Draw a curve's intervals as a band or as bars. An unbounded one ends at `bottom` or `top`."""
    shown = ~np.isnan(chart.drawable(curve.value))
    low, high = (np.where(shown, end, np.nan).clip(bottom, top) for end in (curve.low, curve.high))
    if chart.is_numeric:
        _band(axes, curve, x, low, high)
        has_neighbour = np.append(shown[1:], False) | np.append(False, shown[:-1])
        shown &= ~has_neighbour  # a band needs two points, so one on its own gets a bar
    _error_bars(axes, curve, x[shown], low[shown], high[shown])


def _draw_cdfs(chart: Chart, axes: Axes) -> None:
    curves, has_bars = chart.drawn, chart.has_wide_intervals
    left, right = cdf_range(chart)
    for number, curve in enumerate(curves):
        # Past its last threshold, and before its first, a CDF is flat.
        x = np.concatenate([[min(left, curve.x[0])], curve.x, [max(right, curve.x[-1])]])
        value, low, high = (np.pad(y, 1, mode="edge") for y in (curve.value, curve.low, curve.high))
        # (first, step) as shares of the axes' diagonal, staggered so that markers do not overlap.
        spacing = (0.12 * (number + 0.5) / len(curves), 0.12)
        axes.plot(x, chart.drawable(value), markevery=spacing, **_line_options(chart, curve))
        if has_bars:
            at = np.searchsorted(value[:-1], BAR_LEVELS)
            _error_bars(axes, curve, x[at], low[at], high[at])
        elif chart.shows_intervals:
            _band(axes, curve, x, np.where(np.isnan(chart.drawable(value)), np.nan, low), high)
    if guide := chart.guide:
        for number, target in enumerate(guide.x):
            gid = IN_LEGEND if number == 0 else None  # one legend entry stands for all targets
            axes.axvline(target, label=guide.label, gid=gid, **_GUIDE)
    axes.set_xlim(left, right)
    if is_of_a_count(chart) and chart.x_scale == "linear":
        tick_whole_numbers(axes)
    set_y(chart, axes)


def _draw_histograms(chart: Chart, edges: Reals, axes: Axes) -> None:
    """Draw bars for a single curve, or for bins of one whole number each; otherwise outlines."""
    if chart.has_wide_intervals:
        chart = replace(chart, shows_intervals=False)
    curves = chart.drawn
    is_discrete = bool((np.diff(edges) == 1).all() and (edges % 1 == 0.5).all())
    has_bars = len(curves) == 1 or (is_discrete and len(curves) * len(edges) <= MAX_BARS)
    for number, curve in enumerate(curves):
        if has_bars:
            width = (0.8 if is_discrete else 1.0) * np.diff(edges) / len(curves)
            left = edges[:-1] + (np.diff(edges) - len(curves) * width) / 2 + number * width
            _draw_bars(chart, curve, left, width, axes)
        else:
            _draw_outline(chart, curve, edges, number, axes)
    axes.set_xlim(edges[0], edges[-1])
    axes.set_xlim(*chart.x_limits)
    if is_discrete:
        tick_whole_numbers(axes)
        axes.grid(False, axis="x")
    set_y(chart, axes)
    if not chart.log_y and chart.y_limits[0] is None:
        axes.set_ylim(bottom=0)


def _draw_bars(chart: Chart, curve: Curve, left: Reals, width: Reals, axes: Axes) -> None:
    """Draw a histogram as bars. Each has a marker on top, which tells the curves apart in grey."""
    colour, is_filled = curve.style.colour, curve.value > 0
    look: dict[str, Any] = {
        "color": paled(colour, BAR_OPACITY, axes),
        "edgecolor": colour,
        "linewidth": 0.5,
    }
    axes.bar(left[is_filled], curve.value[is_filled], width[is_filled], align="edge", **look)
    x = left + width / 2 if len(chart.drawn) > 1 else curve.x
    line = _line_options(chart, curve) | {"linestyle": "none", "markevery": list(is_filled)}
    axes.plot(x, chart.drawable(curve.value), **line)
    if chart.shows_intervals:
        _error_bars(axes, curve, x[is_filled], curve.low[is_filled], curve.high[is_filled])


def _draw_outline(chart: Chart, curve: Curve, edges: Reals, number: int, axes: Axes) -> None:
    """Draw a histogram as steps. Its `number` among the curves staggers markers and bars."""
    # Each bin's value is at its left edge, at its centre (for a marker) and at its right edge.
    x = np.column_stack([edges[:-1], curve.x, edges[1:]]).ravel()
    value = np.repeat(chart.drawable(curve.value), 3)
    step = math.ceil(2 * len(curve.x) / MAX_MARKERS)  # in bins
    markers = (3 * (number % step) + 1, 3 * step)
    axes.plot(x, value, markevery=markers, **_line_options(chart, curve))
    if chart.shows_intervals:
        within = edges[:-1] + np.diff(edges) * (number + 1) / (len(chart.drawn) + 1)
        is_filled = curve.value > 0
        _error_bars(axes, curve, within[is_filled], curve.low[is_filled], curve.high[is_filled])


def _error_bars(axes: Axes, curve: Curve, x: Reals, low: Reals, high: Reals) -> None:
    axes.vlines(x, low, high, color=curve.style.colour, linewidth=0.8)


def _x_positions(chart: Chart, curves: list[Curve], number: int) -> Reals:
    """Return where a curve's points lie. On a non-numeric axis, curves stand side by side."""
    if chart.is_numeric:
        return curves[number].x
    if not chart.ticks:  # the schemes themselves are along x, with one value each
        return np.array([float(number)])
    # The curves are spread evenly over 0.6 of the distance between two ticks.
    return curves[number].x + 0.6 * ((number + 0.5) / len(curves) - 0.5)


def _line_options(chart: Chart, curve: Curve) -> dict[str, Any]:
    style = curve.style
    return {
        "label": for_matplotlib(curve.label),
        "gid": IN_LEGEND + chart.caveat_marks(curve),
        "color": style.colour,
        "marker": style.marker,
        "markerfacecolor": style.colour if style.filled else rcParams["axes.facecolor"],
        "markeredgewidth": rcParams["lines.markeredgewidth"] or 0.8,  # hollow markers need an edge
        "linestyle": (0, style.dashes) if style.dashes else "-",
    }


def _band(axes: Axes, curve: Curve, x: Reals, low: Reals, high: Reals) -> None:
    axes.fill_between(x, low, high, color=curve.style.colour, alpha=BAND_OPACITY, linewidth=0)


def _text_of(chart: Chart) -> str:
    """Return all of a chart's text that may come from a user, for choosing fonts."""
    ticks = (value_text(value) for tick in chart.ticks for value in tick.coordinates.values())
    labels = (curve.label for curve in (*chart.curves, chart.reference) if curve)
    text = "".join([chart.x_label, chart.y_label, chart.title, *labels, *ticks])
    return text.replace(DELIMITER, "")
