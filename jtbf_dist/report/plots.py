"""Curves with interval bands, drawn from the tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from jtbf_dist.analysis.tables import rows_at
from jtbf_dist.arrays import Reals
from jtbf_dist.inputs.ranges import format_value
from jtbf_dist.report.canvas import Style
from jtbf_dist.report.labels import axis_label
from jtbf_dist.store.grid import value_order

BAND_OPACITY = 0.18
MAX_MARKERS = 12
TICK_LETTERS = 36  # how many fit along the x axis, with gaps between the labels
CDF_TAIL = 0.01  # the share of each CDF that may lie outside the figure, at either end
_GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.7, "gid": "legend", "zorder": 1.5}


@dataclass(frozen=True)
class Measure:
    """A table's column that can be drawn against an axis."""

    name: str
    table: str
    column: str
    label: str
    caption: str
    is_share: bool = False
    logarithmic: bool = False


POWER = Measure(
    "power",
    "power",
    "median_dbm",
    "Median total power (dBm)",
    "Median total transmit power; no design counts as infinite, and an infinite median is left out",
)
SATISFACTION = Measure(
    "satisfaction",
    "satisfaction",
    "satisfied",
    "Share of UEs satisfied",
    "Share of UEs that meet their SINR target; no design counts as a miss",
    is_share=True,
)
EFFICIENCY = Measure(
    "efficiency",
    "efficiency",
    "median_bps_hz_per_w",
    "Median efficiency (bit/s/Hz/W)",
    "Median sum rate per watt; no design counts as zero, and a median of zero is left out",
    logarithmic=True,
)
FEASIBLE = Measure(
    "feasible",
    "power",
    "ok_share",
    "Share of realizations solved",
    "Share of realizations in which a design was found",
    is_share=True,
)
MEASURES = (POWER, SATISFACTION, EFFICIENCY, FEASIBLE)
CDF_CAPTION = "CDF of the SINR on the true channel, over the UEs of solved realizations"


def draw_curves(
    axes: Axes, table: pa.Table, styles: Mapping[str, Style], measure: Measure, axis: str
) -> None:
    """`table` holds one value of every axis but `axis`."""
    names = _categories(table, axis)
    ticks = np.unique(_x(table, axis, names))
    axes.set_xlabel(r"Satisfaction asked for, $1-\rho$" if axis == "rho" else axis_label(axis))
    if names:
        axes.set_xticks(ticks, list(map(format_value, names)))
    else:
        _scale_x(axes, axis, ticks)
    _scale_y(axes, measure)
    axes.update_datalim([(ticks[0], 1), (ticks[-1], 1)], updatey=False)
    bands = []
    for style, rows in _by_scheme(
        table.take(np.argsort(_x(table, axis, names), kind="stable")), styles
    ):
        x = _x(rows, axis, names)
        value, low, high = _estimates(rows, measure.column)
        value = _drawable(value, measure)
        every = -(-len(x) // MAX_MARKERS)
        axes.plot(x, value, markevery=every, gid="legend", **style.line())
        bands.append((style, x, value, low, high))
    if measure is SATISFACTION:
        asked = ticks if axis == "rho" else np.full(len(ticks), 1 - table["rho"][0].as_py())
        axes.plot(ticks, asked, label="1 − ρ", **_GUIDE)
    bottom, top = _fix_y_limits(axes, measure, [band[2:] for band in bands])
    for style, x, value, low, high in bands:
        low, high = (np.where(np.isnan(value), np.nan, b).clip(bottom, top) for b in (low, high))
        _band(axes, style, x, low, high)
        # A band needs two neighbours: a point on its own gets a bar.
        drawn = np.pad(~np.isnan(value), 1)
        alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
        axes.vlines(x[alone], low[alone], high[alone], color=style.colour, linewidth=0.8)


def draw_points(axes: Axes, table: pa.Table, styles: Mapping[str, Style], measure: Measure) -> None:
    """The schemes side by side, for a run of one grid point."""
    _scale_y(axes, measure)
    bars = []
    for place, (style, rows) in enumerate(_by_scheme(table, styles)):
        value, low, high = _estimates(rows, measure.column)
        value = _drawable(value, measure)
        axes.plot([place], value, gid="legend", **style.line() | {"linestyle": "none"})
        bars.append((style, value, low, high))
    bottom, top = _fix_y_limits(axes, measure, [bar[1:] for bar in bars])
    for place, (style, value, low, high) in enumerate(bars):
        if not np.isnan(value[0]):
            ends = np.clip([low[0], high[0]], bottom, top)
            axes.plot([place, place], ends, color=style.colour, marker="_", zorder=1.5)
    axes.set(xticks=[], xlim=(-0.5, len(bars) - 0.5), xlabel="Scheme")


def draw_cdf(axes: Axes, table: pa.Table, styles: Mapping[str, Style]) -> None:
    """`table` holds one grid point."""
    gamma_db = table["gamma_db"][0].as_py()
    curves = [
        (style, rows["sinr_db"].to_numpy(), *_estimates(rows, "cdf"))
        for style, rows in _by_scheme(table, styles)
    ]
    rising = np.concatenate([x[(y > CDF_TAIL) & (y < 1 - CDF_TAIL)] for _, x, y, _, _ in curves])
    left, right = rising.min(initial=gamma_db) - 2, rising.max(initial=gamma_db) + 2
    for index, (style, x, *shares) in enumerate(curves):
        # Past its last threshold, and before its first, a CDF is flat.
        x = np.concatenate([[min(left, x[0])], x, [max(right, x[-1])]])
        value, low, high = (np.pad(share, 1, mode="edge") for share in shares)
        spacing = (0.12 * (index + 0.5) / len(curves), 0.12)
        every = None if np.isnan(value).all() else spacing
        axes.plot(x, value, markevery=every, gid="legend", **style.line())
        _band(axes, style, x, low, high)
    if table["cdf"].null_count == len(table):
        _note(axes, "No realization has a design")
    axes.axvline(gamma_db, label="Target γ", **_GUIDE)
    axes.set(xlim=(left, right), ylim=(-0.03, 1.03), xlabel="SINR (dB)", ylabel="CDF")


def _by_scheme(table: pa.Table, styles: Mapping[str, Style]) -> Iterator[tuple[Style, pa.Table]]:
    for scheme, style in styles.items():
        if len(rows := rows_at(table, scheme=scheme)):
            yield style, rows


def _estimates(rows: pa.Table, column: str) -> list[Reals]:
    return [rows[column + end].to_numpy() for end in ("", "_low", "_high")]


def _drawable(values: Reals, measure: Measure) -> Reals:
    return np.where(
        np.isfinite(values) & ((values > 0) | (not measure.logarithmic)), values, np.nan
    )


def _band(axes: Axes, style: Style, x: Reals, low: Reals, high: Reals) -> None:
    axes.fill_between(x, low, high, color=style.colour, alpha=BAND_OPACITY, linewidth=0)


def _categories(table: pa.Table, axis: str) -> list[Any]:
    """The axis's values, unless all are numbers."""
    values = sorted(table[axis].unique().to_pylist(), key=value_order)
    return [] if all(type(value) in (int, float) for value in values) else values


def _x(table: pa.Table, axis: str, categories: list[Any]) -> Reals:
    if categories:
        return np.array([categories.index(value) for value in table[axis].to_pylist()], dtype=float)
    values: Reals = table[axis].to_numpy().astype(np.float64)
    return 1 - values if axis == "rho" else values


def _scale_x(axes: Axes, axis: str, values: Reals) -> None:
    """Values spread over decades get a scale to match, and a few values are their own ticks."""
    steps = np.diff(values)
    uneven = len(steps) > 1 and steps.max() >= 4 * steps.min()
    if uneven and axis != "rho" and "_db" not in axis and values[0] > 0:
        axes.set_xscale("log")
    elif uneven and axis == "rho" and 0.98 < values[-1] < 1:
        axes.set_xscale("logit")
    labels = [f"{value:.10g}".replace("-", "−") for value in values]
    places = axes.xaxis.get_transform().transform(values)
    room = np.diff(places).min() / np.ptp(places) if len(steps) else 1.0
    if room * TICK_LETTERS > max(map(len, labels)):
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xticks(values, labels)
    elif (values % 1 == 0).all() and not uneven:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _scale_y(axes: Axes, measure: Measure) -> None:
    axes.set(ylabel=measure.label, yscale="log" if measure.logarithmic else "linear")


def _fix_y_limits(
    axes: Axes, measure: Measure, estimates: list[tuple[Reals, ...]]
) -> tuple[float, float]:
    """Fit the values and their finite bounds. An unbounded interval runs to the figure's edge."""
    shown = np.concatenate(
        [_drawable(y, measure)[~np.isnan(group[0])] for group in estimates for y in group]
    )
    shown = shown[~np.isnan(shown)]
    if measure.is_share:
        axes.set_ylim(-0.03, 1.03)
    elif len(shown):
        axes.update_datalim([(1, shown.min()), (1, shown.max())], updatex=False)
        axes.autoscale_view()
    else:
        axes.set(ylim=(1, 10), yticks=[])
        axes.yaxis.set_minor_locator(NullLocator())
        _note(axes, "No median to draw: too few realizations\nhave a design that transmits")
    return axes.set_ylim(axes.get_ylim())


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", backgroundcolor="white")
