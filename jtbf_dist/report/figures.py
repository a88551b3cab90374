"""The few figures that a run's report shows, and what they are called."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from jtbf_dist.analysis.catalogue import applies_to
from jtbf_dist.report.canvas import Picture, picture
from jtbf_dist.report.charts.building import (
    ONE_MINUS_RHO,
    are_numbers,
    cdf_chart,
    column_chart,
    slug,
)
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.dimensions import SCHEME
from jtbf_dist.report.charts.points import Points, values_of
from jtbf_dist.report.charts.slicing import swept
from jtbf_dist.report.plots import chart_figure
from jtbf_dist.settings.ranges import format_value

MAX_AXES = 4
MAX_VALUES = 12  # of a second axis, for a figure with a curve per value
FEW_CURVES = 4  # such a figure takes the first schemes only, and at least one
SMALL_OUTAGE = 0.01  # from here down, a linear axis hides the differences
_OUTAGE = "outage_exact_when_solved"

# What release 1.0.0 wrote. Later ones keep a list of their files.
_SLUGS, _NAMES = "gamma|rho|nt|csi_error", "power|satisfaction|efficiency|feasible"
EARLIER_FIGURE = re.compile(
    rf"(cdf|({_NAMES})_(vs_({_SLUGS})|by_scheme))(-({_SLUGS})[-+.e\d]+)*\.(pdf|png)"
)


def run_charts(points: Points) -> list[Chart]:
    """Every figure against the longest axis, and the leading one against and by the next few."""
    return [_named(chart) for chart in _chosen(points)] if points.rows else []


def chart_picture(chart: Chart) -> Picture:
    return picture(chart.file_stem, chart.full_caption, chart_figure(chart))


def _chosen(points: Points) -> Iterator[Chart]:
    main, *others = swept(points, points.rows)[:MAX_AXES] or [SCHEME]
    figures = points.figured()
    leading, rhos = figures[0].column, values_of(points.rows, "rho")
    for quantity in figures:
        along = ONE_MINUS_RHO if main == "rho" and quantity.asked_for else main
        yield column_chart(points, quantity.column, along)
    for other in others:
        rows = [row for row in points.rows if other in row.at and applies_to(leading, row.record)]
        if rows:
            yield column_chart(points, leading, other)
        rows = [row for row in rows if main in row.at]
        if 0 < (count := len(values_of(rows, other))) <= MAX_VALUES:
            families = list(dict.fromkeys(row.family([main, other]) for row in rows))
            first = families[: max(1, FEW_CURVES // count)]
            schemes = {row.point.scheme for row in rows if row.family([main, other]) in first}
            yield column_chart(points, leading, main, [other], {SCHEME: list(schemes)})
    if rhos[0] <= SMALL_OUTAGE:
        yield column_chart(points, _OUTAGE, "rho" if len(rhos) > 1 else main)
    elif "rho" in others:
        yield column_chart(points, "satisfied", ONE_MINUS_RHO)
    yield cdf_chart(points)


def _named(chart: Chart) -> Chart:
    """The held values go into the file's name, and so the figure itself can do without them."""
    held = "".join(
        f"-{slug(axis)}{'_' * (not are_numbers([value]))}{format_value(value)}"
        for axis, value in chart.unasked.items()
    )
    return replace(chart, name=chart.name + held, unasked={})
