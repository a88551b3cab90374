"""Turns a chart's numbers into a table of text, which `jtbf plot --out FILE.tex` writes as LaTeX.

The table has a row for each x value and a column for each curve. A cell reads "12.3 [12.1, 12.6]":
the value and its 95% interval. A heading may end in footnote signs, such as †, for its caveats.
"""

from __future__ import annotations

import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jtbf_dist.analysis.catalogue import Quantity
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.chart import Chart, Curve
from jtbf_dist.report.charts.dimensions import value_text
from jtbf_dist.report.labels import estimate_text
from jtbf_dist.report.summary import INTERVALS_NOTE, Summary


def chart_summary(chart: Chart) -> Summary:
    """Return a chart's table, in the same unit as its figure."""
    if chart.quantity is None:  # only a CDF has none, since its y is no column of a table
        raise InputError("A CDF makes no .tex table. Name a .csv file for its numbers.")
    quantity = _in_figure_unit(chart.quantity, chart.y_scaling.factor)

    def name(curve: Curve) -> str:
        return curve.label + chart.caveat_marks(curve)

    def cell(curve: Curve, x: float) -> str:
        matches = np.flatnonzero(curve.x == x)
        if not len(matches):  # the scheme has no result at this x
            return "n/a"
        value, low, high = (float(y[matches[0]]) for y in (curve.value, curve.low, curve.high))
        has_interval = chart.shows_intervals and not math.isnan(low)
        return estimate_text(quantity, value, (low, high) if has_interval else None)

    if chart.ticks:
        headings = [chart.x_label, *map(name, chart.curves)]
        rows = []
        for tick, x_text in zip(chart.ticks, _x_texts(chart), strict=True):
            rows.append([x_text, *(cell(curve, tick.position) for curve in chart.curves)])
    else:  # the schemes themselves are along x, so each curve is one value and gets a row
        headings = [chart.x_label, chart.y_label]
        rows = [[name(curve), cell(curve, curve.x[0])] for curve in chart.curves]
    held = f"{chart.held}." if chart.held else ""
    return Summary(
        name=chart.file_stem,
        title=_title(chart),
        legend=" ".join(filter(None, [held, INTERVALS_NOTE if chart.shows_intervals else ""])),
        headings=headings,
        rows=rows,
        key_columns=1,
        notes=[caveat.note for caveat in chart.caveats],
    )


def _x_texts(chart: Chart) -> list[str]:
    """Return each row's x: a bin, a value, or several such as "12, 1" of axes swept together."""
    if chart.bin_edges is not None:
        return [f"{low:.6g} to {high:.6g}" for low, high in pairwise(chart.bin_edges)]
    return [", ".join(map(value_text, tick.coordinates.values())) for tick in chart.ticks]


def _title(chart: Chart) -> str:
    """Return the chart's subject with its unit, or with a typed label in place of its name.

    A subject is a name and then perhaps remarks, as in "Mean sum rate, on the true channel".
    """
    if chart.y_label.startswith(chart.subject):  # the label says it all
        return chart.y_label
    name = re.split("[,;] ", chart.subject)[0]
    remarks = chart.subject.removeprefix(name)
    if chart.has_typed_y_label:
        return chart.y_label + remarks
    scale_text = chart.y_scaling.text
    unit = re.search(r" \([^()]*\)$", chart.y_label.removesuffix(scale_text))
    return name + (unit[0] if unit else "") + scale_text + remarks


def _in_figure_unit(quantity: Quantity, scale: float) -> Quantity:
    """Return a column's number format without the scale that other tables apply and figures do not.

    A share that is printed as 93.5 (%) elsewhere reads 0.935 here, so it gains two decimals.
    `scale` is the factor of --scale, which takes decimals away again.
    """
    if quantity.logarithmic or quantity.decimals is None:
        return replace(quantity, scale=1.0, decimals=None)  # None: three significant digits
    decimals = quantity.decimals + math.ceil(round(math.log10(quantity.scale / scale), 9))
    return replace(quantity, scale=1.0, decimals=max(decimals, 0))
