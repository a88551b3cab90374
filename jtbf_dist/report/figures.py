"""The few figures that a run's report shows, and what they are called."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from jtbf_dist.analysis.catalogue import main_quantities
from jtbf_dist.inputs.ranges import format_value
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
from jtbf_dist.study.settings import SETTINGS

MAX_AXES = 4
# A figure with a curve per value of a second axis takes only the first few schemes.
MAX_VALUES = 12
FEW_CURVES = 4
SMALL_OUTAGE = 0.01  # from here down, a linear axis hides the differences
_OUTAGE = "outage_exact_when_solved"

_SLUGS = "|".join(map(slug, SETTINGS))
_NAMES = "|".join([*(one.figure for one in main_quantities([]) if one.figure), _OUTAGE])
# What release 1.0.0 wrote. Later ones keep a list of their files.
EARLIER_FIGURE = re.compile(
    rf"(cdf|({_NAMES})_(vs_({_SLUGS})|by_scheme))(-({_SLUGS})[-+.\w]+)*\.(pdf|png)"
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
        yield column_chart(points, leading, other)
        if (count := len(values_of(points.rows, other))) <= MAX_VALUES:
            rows = [row for row in points.rows if other in row.at]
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
