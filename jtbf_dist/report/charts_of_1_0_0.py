"""Chooses the figures that release 1.0.0's report had, for `jtbf report --all-figures`.

That release could sweep four axes: γ, ρ, Nt and ε². It drew four columns against each swept one,
and the SINR's CDF, once for each *slice*: a choice of values for the other axes. Users' papers
include these files by name, so neither the choice nor the names may change.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from jtbf_dist.report.charts.building import ONE_MINUS_RHO, column_chart
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.dimensions import SCHEME, Coordinates, distance_from_defaults
from jtbf_dist.report.charts.points import Points, values_of
from jtbf_dist.report.charts.selection import Where
from jtbf_dist.report.charts.series_charts import CurveChoice, cdf_chart
from jtbf_dist.report.default_charts import named
from jtbf_dist.store.grid import FIRST_AXES, value_order

_COLUMNS = ("median_dbm", "satisfied", "median_bps_hz_per_w", "ok_share")
_MAX_SLICES = 12


def charts_of_1_0_0(points: Points) -> Iterator[Chart]:
    """Yield the charts of 1.0.0. A newer axis is held at one value, which is added to the name."""
    # On common realizations, the solved share is 1 whatever a scheme solves.
    columns = [one for one in _COLUMNS if not (points.is_common and one == "ok_share")]
    grid_points = _slices(points, along=None)
    slices_by_x = {
        ONE_MINUS_RHO if axis == "rho" else axis: _slices(points, along=axis) for axis in FIRST_AXES
    }
    if not any(slices_by_x.values()):  # there is no curve, so the schemes stand side by side
        slices_by_x = {SCHEME: grid_points}
    for x, slices in slices_by_x.items():
        for column in columns:
            for held in slices:
                chart = column_chart(points, column, x, where=_only(held))
                yield named(chart, held | chart.auto_held)
    for held in grid_points:
        chart = cdf_chart(points, choice=CurveChoice(where=_only(held)))
        yield named(chart, held | chart.auto_held)


def _slices(points: Points, along: str | None) -> list[Coordinates]:
    """Return values of the other swept axes at which `along` varies, nearest the defaults first.

    Without `along`, return grid points.
    """
    others = [a for a in FIRST_AXES if a != along and len(values_of(points.rows, a)) > 1]
    groups = defaultdict(list)
    for row in points.rows:
        groups[tuple(row.at[axis] for axis in others)].append(row)
    slices = [
        dict(zip(others, values, strict=True))
        for values, rows in groups.items()
        if along is None or len(values_of(rows, along)) > 1
    ]
    slices.sort(key=lambda held: (distance_from_defaults(held), [*map(value_order, held.values())]))
    return slices[:_MAX_SLICES]


def _only(held: Coordinates) -> Where:
    return {axis: [value] for axis, value in held.items()}
