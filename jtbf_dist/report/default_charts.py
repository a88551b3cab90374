"""Chooses the few figures that a run's report shows, and names their files.

`Points` holds the run's results, with a row for each scheme and grid point. The *main* axis is the
swept setting, or scheme's parameter, with the most values. ρ is the outage that a design allows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from jtbf_dist.analysis.catalogue import LONG_TERM_RATES, TABLES, applies_to
from jtbf_dist.analysis.variables import SINR, UE_RATE, VARIABLES, Variable
from jtbf_dist.report.canvas import Picture, picture
from jtbf_dist.report.charts.building import ONE_MINUS_RHO, are_numbers, column_chart, slug
from jtbf_dist.report.charts.captions import full_caption
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.dimensions import SCHEME, Coordinates
from jtbf_dist.report.charts.points import Points, values_of
from jtbf_dist.report.charts.selection import plotted_dimensions
from jtbf_dist.report.charts.series_charts import cdf_chart
from jtbf_dist.report.drawing import chart_figure
from jtbf_dist.settings.ranges import format_value

MAX_AXES = 4
MAX_VALUES = 12  # of a second axis, for a figure with a curve per value
FEW_CURVES = 4  # such a figure shows as many schemes as give this many curves, and at least one
SMALL_OUTAGE = 0.01  # from here down, a linear axis hides the differences
_OUTAGE = "outage_exact_when_solved"


def run_charts(points: Points) -> list[Chart]:
    """Return each main quantity against the longest axis, the first against others, and CDFs."""
    return [named(chart, chart.auto_held) for chart in _chosen(points)] if points.rows else []


def chart_picture(chart: Chart) -> Picture:
    """Draw a chart, and return its files with their name and caption."""
    return picture(chart.file_stem, full_caption(chart), chart_figure(chart))


def main_variables(points: Points) -> list[Variable]:
    """Return the results whose CDFs a report draws: the SINR, and rates where they matter."""
    variables = [SINR]
    if any(quantity in TABLES["rate"].quantities for quantity in points.plotted_quantities()):
        variables.append(UE_RATE)
    for column in LONG_TERM_RATES:
        if not all(math.isnan(row.value(column)) for row in points.rows):
            variables.append(VARIABLES[column])
    return variables


def _chosen(points: Points) -> Iterator[Chart]:
    main, *others = plotted_dimensions(points, points.rows)[:MAX_AXES] or [SCHEME]
    quantities = points.plotted_quantities()
    for quantity in quantities:
        # A quantity has `asked_for` if designs aim for it to be ρ or 1 − ρ.
        x = ONE_MINUS_RHO if main == "rho" and quantity.asked_for else main
        yield column_chart(points, quantity.column, x)
    for other in others:
        yield from _second_axis_charts(points, quantities[0].column, main, other)
    rhos = values_of(points.rows, "rho")
    if min(rhos) <= SMALL_OUTAGE:
        yield column_chart(points, _OUTAGE, "rho" if len(rhos) > 1 else main)
    elif "rho" in others:
        yield column_chart(points, "satisfied", ONE_MINUS_RHO)
    for variable in main_variables(points):
        yield cdf_chart(points, variable)


def _second_axis_charts(points: Points, column: str, main: str, other: str) -> Iterator[Chart]:
    """Yield a column against `other`, and against `main` with a curve for each value of `other`."""
    rows = [row for row in points.rows if other in row.at and applies_to(column, row.record)]
    if rows:
        yield column_chart(points, column, other)
    rows = [row for row in rows if main in row.at]
    value_count = len(values_of(rows, other))
    if 0 < value_count <= MAX_VALUES:
        # A family is a scheme without the plotted parameters: f(a=1) and f(a=2) are both f.
        families = list(dict.fromkeys(row.family([main, other]) for row in rows))
        shown = families[: max(1, FEW_CURVES // value_count)]
        schemes = {row.point.scheme for row in rows if row.family([main, other]) in shown}
        yield column_chart(points, column, main, by=[other], where={SCHEME: list(schemes)})


def named(chart: Chart, held: Coordinates) -> Chart:
    """Move the values at which other axes are fixed from the title to the file's name: "…-nt4"."""
    name = chart.name
    for axis, value in held.items():
        separator = "" if are_numbers([value]) else "_"
        name += f"-{slug(axis)}{separator}{format_value(value)}"
    return replace(chart, name=name, title="")
