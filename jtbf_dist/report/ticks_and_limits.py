"""Sets the ticks and the limits of the axes on which a `Chart` is drawn.

A *share* runs from 0 to 1, and a *guide* is a grey line at what the schemes aim for.
"""

from __future__ import annotations

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from jtbf_dist.arrays import Reals
from jtbf_dist.report.canvas import letters_in
from jtbf_dist.report.charts.chart import Chart, Tick
from jtbf_dist.report.charts.dimensions import value_text
from jtbf_dist.report.charts.formulas import for_matplotlib

LEAST_SHARE = 1e-7  # a log axis ends here, since outages are computed to within 1e-6
_TICK_LETTERS = 20  # in a line of a tick's label; a longer line would squash the axes


def set_x(chart: Chart, axes: Axes) -> None:
    """Set the x limits, and put the ticks at the swept values if their labels have room."""
    places = np.array([tick.position for tick in chart.ticks], dtype=float)
    labels = [_tick_label(chart, tick) for tick in chart.ticks]
    widest = max((len(line) for label in labels for line in label.splitlines()), default=1)
    width_inches = axes.get_window_extent().width / axes.figure.dpi
    room = 0.75 * letters_in(width_inches, "xtick.labelsize")  # the rest is gaps between labels
    if not chart.is_numeric:
        is_crowded = widest * len(labels) > 1.4 * room
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axes.set_xticks(places, labels, linespacing=1.1, **slant)
        axes.set_xlim(-0.5, max(len(places) or len(chart.drawn), 1) - 0.5)
        axes.grid(False, axis="x")
    else:
        axes.update_datalim([(places[0], 1), (places[-1], 1)], updatey=False)
        step = _label_step(axes.xaxis.get_transform().transform(places), widest / room)
        has_several_axes = len(chart.ticks[0].coordinates) > 1  # matplotlib's ticks would show one
        if step == 1 or has_several_axes:
            axes.xaxis.set_minor_locator(NullLocator())
            axes.set_xticks(places[::step], labels[::step], linespacing=1.1)
        elif (places % 1 == 0).all() and chart.x_scale == "linear":
            tick_whole_numbers(axes)
        axes.autoscale_view(scaley=False)
    if chart.x_limits != (None, None):
        axes.set_xlim(*chart.x_limits)


def set_y(chart: Chart, axes: Axes) -> tuple[float, float]:
    """Fit the y axis to the curves, and return its limits."""
    values, whole = _y_values_to_fit(chart), chart.y_scaling.factor  # a share of 1, once scaled
    if chart.is_share and not chart.log_y:
        axes.set_ylim(-0.03 * whole, 1.03 * whole)
    elif not len(values):  # nothing to draw: any range will do that a log axis takes
        axes.set(ylim=(1, 10), yticks=[])
        axes.yaxis.set_minor_locator(NullLocator())
    elif chart.is_share:  # on a log axis, with a margin of a factor 1.5 but little above 1
        least, most = min(max(values.min(), LEAST_SHARE * whole), whole), values.max()
        if chart.guide and chart.guide.y is not None:
            least, most = min(least, chart.guide.y.min()), max(most, chart.guide.y.max())
        axes.set_ylim(least / 1.5, min(1.5 * max(most, least), 1.3 * whole))
    else:
        axes.update_datalim([(1, values.min()), (1, values.max())], updatex=False)
        axes.autoscale_view(scalex=False)
    axes.set_ylim(axes.get_ylim())  # ends autoscaling, so the intervals cannot widen the axis
    return axes.set_ylim(*chart.y_limits)


def tick_whole_numbers(axes: Axes) -> None:
    """Put the ticks of the x axis at whole numbers only."""
    locator = MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.xaxis.set_major_locator(locator)


def _label_step(positions: Reals, label_share: float) -> int:
    """Return n such that labels, each this share of the axis, have room at every n-th position."""
    narrowest_share = np.diff(positions).min() / np.ptp(positions) if len(positions) > 1 else 1.0
    return int(label_share / narrowest_share) + 1


def _tick_label(chart: Chart, tick: Tick) -> str:
    """Return a tick's value, above those of any axes swept together with it, in brackets."""
    first, *others = map(value_text, tick.coordinates.values())
    if chart.is_numeric:
        first = f"{tick.position:.10g}".replace("-", "−")
    first = fill(first, _TICK_LETTERS)
    return for_matplotlib("\n".join([first, *(f"({other})" for other in others)]))


def _y_values_to_fit(chart: Chart) -> Reals:
    """Return the values and the finite bounds that the y axis must cover."""
    fitted = [np.zeros(1) if chart.reference else np.empty(0)]  # differences show their zero
    for curve in chart.drawn:
        shown = ~np.isnan(chart.drawable(curve.value))
        fitted.append(curve.value[shown])
        if chart.shows_intervals:
            # A small share's lower bound is many decades down, and says nothing.
            is_share = chart.is_share or chart.bin_edges is not None
            bounds = [curve.high] if is_share else [curve.low, curve.high]
            fitted += [chart.drawable(bound[shown]) for bound in bounds]
    values = np.concatenate(fitted)
    return values[~np.isnan(values)]
