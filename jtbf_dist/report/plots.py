"""Draws a chart on matplotlib's axes."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from jtbf_dist.arrays import Reals
from jtbf_dist.report.canvas import IN_LEGEND, new_figure, plain
from jtbf_dist.report.charts.chart import Chart, Curve, Tick
from jtbf_dist.report.charts.dimensions import describe, value_text
from jtbf_dist.report.charts.window import cdf_window, quantile_of
from jtbf_dist.report.fonts import fonts_for

BAND_OPACITY = 0.18
MAX_MARKERS = 12
TICK_LETTERS = 36  # how many fit along the x axis, with gaps between the labels
LEAST_SHARE = 1e-7  # a log axis ends here, since outages are computed to within 1e-6
_GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "zorder": 1.5}


def chart_figure(chart: Chart) -> Figure:
    return new_figure(partial(draw_chart, chart), _text_of(chart))


def font_notes(chart: Chart) -> list[str]:
    lacking = fonts_for(_text_of(chart))[1]
    note = (
        f"No font that matplotlib knows has {lacking}, so PDF and PNG show boxes; SVG keeps the "
        "text. Install a font such as Noto, and delete matplotlib's fontlist file."
    )
    return [note] if lacking else []


def draw_chart(chart: Chart, axes: Axes) -> list[str]:
    """Returns what must be said beside the figure."""
    axes.set_xlabel(plain(chart.x_label), linespacing=1.1)
    axes.set_ylabel(plain(chart.y_label))
    axes.set(xscale=chart.x_scale, yscale="log" if chart.log_y else "linear")
    if chart.unasked:
        axes.set_title(plain(describe(chart.unasked)), loc="right", fontsize="small", pad=3)
    notes = _draw_cdfs(chart, axes) if chart.is_cdf else _draw_columns(chart, axes)
    return [*chart.notes, *notes, *(caveat.footnote for caveat in chart.caveats)]


def _draw_columns(chart: Chart, axes: Axes) -> list[str]:
    curves = chart.drawn
    places = [_places(chart, curves, number) for number in range(len(curves))]
    for curve, x in zip(curves, places, strict=True):
        line = _line(chart, curve) | {"markevery": -(-len(x) // MAX_MARKERS)}
        if curve.is_level and len(x) > 1:
            line["marker"] = "none"
        elif not chart.is_numeric:
            line["linestyle"] = "none"
        axes.plot(x, chart.drawable(curve.value), **line)
    if guide := chart.guide:
        assert guide.y is not None
        axes.plot(guide.x, guide.y, label=guide.label, gid=IN_LEGEND, **_GUIDE)
    if reference := chart.reference:
        marked = IN_LEGEND + chart.marks(reference)
        axes.axhline(0, label=plain(reference.label), gid=marked, **_GUIDE)
    _set_x(chart, axes)
    bottom, top = _set_y(chart, axes)
    for curve, x in zip(curves, places, strict=True) if chart.bands else ():
        shown = ~np.isnan(chart.drawable(curve.value))
        # An unbounded interval runs to the figure's edge.
        low, high = (np.where(shown, b, np.nan).clip(bottom, top) for b in (curve.low, curve.high))
        if chart.is_numeric:
            _band(axes, curve, x, low, high)
            # A band needs two neighbours: a point on its own gets a bar.
            shown &= ~np.append(shown[1:], False) & ~np.append(False, shown[:-1])
        axes.vlines(x[shown], low[shown], high[shown], color=curve.style.colour, linewidth=0.8)
    return []


def _draw_cdfs(chart: Chart, axes: Axes) -> list[str]:
    curves, notes = chart.drawn, []
    left, right = cdf_window(chart)
    for number, curve in enumerate(curves):
        # Past its last threshold, and before its first, a CDF is flat.
        x = np.concatenate([[min(left, curve.x[0])], curve.x, [max(right, curve.x[-1])]])
        value, low, high = (np.pad(y, 1, mode="edge") for y in (curve.value, curve.low, curve.high))
        spacing = (0.12 * (number + 0.5) / len(curves), 0.12)
        axes.plot(x, chart.drawable(value), markevery=spacing, **_line(chart, curve))
        if chart.bands:
            _band(axes, curve, x, np.where(np.isnan(chart.drawable(value)), np.nan, low), high)
        if chart.guide and not left <= (median := quantile_of(curve, 0.5)) <= right:
            notes.append(f"{curve.label} (median {median:.0f} dB)".replace(" -", " −"))
    for number, target in enumerate(chart.guide.x if chart.guide else ()):
        assert chart.guide
        axes.axvline(target, label=chart.guide.label, gid=None if number else IN_LEGEND, **_GUIDE)
    axes.set_xlim(left, right)
    _set_y(chart, axes)
    is_ours = chart.x_limits == (None, None)
    return [f"Mostly beyond the edge: {'; '.join(notes)}."] if notes and is_ours else []


def _places(chart: Chart, curves: list[Curve], number: int) -> Reals:
    """Along an axis that is not numeric, the curves stand side by side."""
    if chart.is_numeric:
        return curves[number].x
    if not chart.ticks:
        return np.array([float(number)])
    return curves[number].x + 0.6 * ((number + 0.5) / len(curves) - 0.5)


def _line(chart: Chart, curve: Curve) -> dict[str, Any]:
    style = curve.style
    return {
        "label": plain(curve.label),
        "gid": IN_LEGEND + chart.marks(curve),
        "color": style.colour,
        "marker": style.marker,
        "markerfacecolor": style.colour if style.filled else "white",
        "linestyle": (0, style.dashes) if style.dashes else "-",
    }


def _band(axes: Axes, curve: Curve, x: Reals, low: Reals, high: Reals) -> None:
    axes.fill_between(x, low, high, color=curve.style.colour, alpha=BAND_OPACITY, linewidth=0)


def _set_x(chart: Chart, axes: Axes) -> None:
    """A few values are their own ticks, with their partners' values under them."""
    places = np.array([tick.place for tick in chart.ticks], dtype=float)
    labels = [_tick_label(chart, tick) for tick in chart.ticks]
    widest = max((len(line) for label in labels for line in label.splitlines()), default=1)
    if not chart.is_numeric:
        is_crowded = widest * len(labels) > 1.4 * TICK_LETTERS
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axes.set_xticks(places, labels, linespacing=1.1, **slant)
        axes.set_xlim(-0.5, max(len(places) or len(chart.drawn), 1) - 0.5)
        axes.grid(False, axis="x")
    else:
        axes.update_datalim([(places[0], 1), (places[-1], 1)], updatey=False)
        along = axes.xaxis.get_transform().transform(places)
        room = np.diff(along).min() / np.ptp(along) if len(places) > 1 else 1.0
        every = int(widest / (room * TICK_LETTERS)) + 1
        if every == 1 or len(chart.ticks[0].at) > 1:
            axes.xaxis.set_minor_locator(NullLocator())
            axes.set_xticks(places[::every], labels[::every], linespacing=1.1)
        elif (places % 1 == 0).all() and chart.x_scale == "linear":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.autoscale_view(scaley=False)
    if chart.x_limits != (None, None):
        axes.set_xlim(*chart.x_limits)


def _tick_label(chart: Chart, tick: Tick) -> str:
    first, *others = map(value_text, tick.at.values())
    first = f"{tick.place:.10g}".replace("-", "−") if chart.is_numeric else first
    return plain("\n".join([first, *(f"({other})" for other in others)]))


def _set_y(chart: Chart, axes: Axes) -> tuple[float, float]:
    """Fit the values and their finite bounds."""
    fitted = [np.zeros(1) if chart.reference else np.empty(0)]
    for curve in chart.drawn:
        shown = ~np.isnan(chart.drawable(curve.value))
        # A small share's lower bound is many decades down, and says nothing.
        bounds = [curve.high] if chart.is_share else [curve.low, curve.high]
        fitted += [chart.drawable(y[shown]) for y in (curve.value, *bounds * chart.bands)]
    values = np.concatenate(fitted)
    values = values[~np.isnan(values)]
    if chart.is_share and not chart.log_y:
        axes.set_ylim(-0.03, 1.03)
    elif not len(values):
        axes.set(ylim=(1, 10), yticks=[])
        axes.yaxis.set_minor_locator(NullLocator())
    elif chart.is_share:
        asked = chart.guide.y if chart.guide and chart.guide.y is not None else values
        least = min(max(values.min(), LEAST_SHARE), asked.min() if asked is not values else 1)
        axes.set_ylim(least / 1.5, min(1.5 * max(values.max(), asked.max(), least), 1.3))
    else:
        axes.update_datalim([(1, values.min()), (1, values.max())], updatex=False)
        axes.autoscale_view(scalex=False)
    axes.set_ylim(axes.get_ylim())
    return axes.set_ylim(*chart.y_limits)


def _text_of(chart: Chart) -> str:
    ticks = (value_text(value) for tick in chart.ticks for value in tick.at.values())
    labels = (curve.label for curve in (*chart.curves, chart.reference) if curve)
    return "".join(
        [chart.x_label, chart.y_label, describe(chart.unasked), *chart.absent, *labels, *ticks]
    )
