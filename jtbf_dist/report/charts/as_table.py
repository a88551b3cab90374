"""Turns a chart's numbers into a table for people, with the x axis down and the curves across."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from jtbf_dist.analysis.statistics import ENDS
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.chart import Chart, Curve
from jtbf_dist.report.charts.dimensions import value_text
from jtbf_dist.report.labels import cell_text
from jtbf_dist.report.summary import INTERVALS_NOTE, Summary


def chart_summary(chart: Chart) -> Summary:
    """Return a chart's table. Values are in the figure's unit, so a share runs from 0 to 1."""
    if not chart.quantity:
        raise InputError("A CDF makes no .tex table. Name a .csv file for its numbers.")
    decimals = None if chart.quantity.logarithmic else chart.quantity.decimals
    if decimals is not None:
        decimals += round(math.log10(chart.quantity.scale))
    quantity = replace(chart.quantity, scale=1.0, decimals=decimals)

    def cell(curve: Curve, place: float) -> str:
        numbers = np.array([curve.value, curve.low, curve.high])[:, curve.x == place]
        row = {
            quantity.column + end: None if np.isnan(found).all() else float(found[0])
            for end, found in zip(ENDS, numbers, strict=True)
        }
        return cell_text(quantity, row, interval=chart.bands)

    if chart.ticks:
        headings = [chart.x_label, *(curve.label + chart.marks(curve) for curve in chart.curves)]
        rows = [
            [
                ", ".join(map(value_text, tick.at.values())),
                *(cell(curve, tick.place) for curve in chart.curves),
            ]
            for tick in chart.ticks
        ]
    else:
        headings = [chart.x_label, chart.y_label]
        rows = [[one.label + chart.marks(one), cell(one, one.x[0])] for one in chart.curves]
    legend = f"{chart.caption} {INTERVALS_NOTE}" if chart.bands else chart.caption
    notes = [caveat.note for caveat in chart.caveats]
    return Summary(chart.file_stem, chart.y_label, legend, headings, rows, 1, notes)
