"""Makes the page's *series*: the CDFs, histograms and traces, which have a curve for each point.

A *point* is an index into the run's rows, and a *trace* is an own metric with a value per
iteration. Each series but the SINR's takes a pass over the stored rows, so a large run gets only a
few.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from jtbf_dist.analysis.variables import SINR, VARIABLES, Variable, metric_variable
from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.chart import Chart, Curve
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.series_charts import (
    CurveChoice,
    cdf_chart,
    histogram_chart,
    target_of,
    trace_chart,
)
from jtbf_dist.report.default_charts import main_variables
from jtbf_dist.report.json_tables import json_value
from jtbf_dist.report.labels import printable

MAX_SAMPLES = 60_000  # x values of all the curves together, which keeps the page to a few MB
FEWEST_SAMPLES = 16  # per curve; with fewer there are no series
WHOLE_CURVE_SAMPLES = 270  # enough for any CDF
MAX_ROWS_FOR_MORE = 1_000_000  # a run with more rows gets only the CDFs that its report draws
_MORE_CDFS = (
    *("ue_rate_bps_hz", "sum_rate_bps_hz", "total_power_dbm", "outage", "ue_power_dbm"),
    "seconds",
)
_HISTOGRAMS = ("serving_bs_count", "ue_power_dbm")


def series_data(points: Points) -> list[dict[str, Any]]:
    """Describe each series, with its curves as lists of x, of the values and of their bounds."""
    main = main_variables(points)
    samples_per_point = MAX_SAMPLES // len(points.rows)
    if samples_per_point < FEWEST_SAMPLES * len(main):
        main = [SINR] if samples_per_point >= FEWEST_SAMPLES else []
    count = len(main)
    if sum(row.value("realizations") * row.ue_count for row in points.rows) <= MAX_ROWS_FOR_MORE:
        count = max(count, samples_per_point // WHOLE_CURVE_SAMPLES)
    with_values = (series for series in _all_series(points, main) if series[0].drawn)
    return [
        own_fields | _chart_fields(chart, len(points.rows), samples_per_point // count)
        for chart, own_fields in islice(with_values, count)
    ]


def rounded(values: Reals, digits: int) -> list[Any]:
    """Return numbers for JSON, to so many significant digits."""
    return [json_value(float(f"{value:.{digits}g}")) for value in values.tolist()]


def _all_series(points: Points, main: list[Variable]) -> Iterator[tuple[Chart, dict[str, Any]]]:
    """Yield each series' chart, and the fields that only its kind has. The most useful come first.

    A chart is measured only when it is taken. Its "flags" draw it with `jtbf plot`.
    """
    every_point = CurveChoice(by=points.axes)

    def reporting(variable: Variable) -> Points:
        return points.reporting(variable.column) if variable.is_own_metric else points

    def cdf(variable: Variable) -> tuple[Chart, dict[str, Any]]:
        targets = [target_of(variable, [row]) for row in points.rows]
        return cdf_chart(reporting(variable), variable, every_point), {
            "title": f"CDF of {variable.subject}",
            "flags": ["--cdf", _typed_name(variable)],
            "targets": [target.x.tolist() if target else [] for target in targets],
        }

    yield from map(cdf, main)
    for name in points.own_metrics:
        with suppress(InputError):  # it has no value per iteration
            chart = trace_chart(points.for_each_metric([name]), every_point)
            yield chart, {"title": f"{chart.y_label} at each iteration", "flags": ["--trace", name]}
    own = [metric_variable(name, printable(name)) for name in points.own_metrics]
    more = [VARIABLES[column] for column in _MORE_CDFS if VARIABLES[column] not in main]
    yield from map(cdf, [*more, *own])
    for variable in [*(VARIABLES[column] for column in _HISTOGRAMS), *own]:
        with suppress(InputError):  # it has no finite value
            chart = histogram_chart(reporting(variable), variable, every_point)
            assert chart.bin_edges is not None
            edges = rounded(chart.bin_edges, digits=12)
            # The page's bins cover all its points, so the command must ask for the same.
            bins = ["--bins", str(len(edges) - 1), f"--xlim={edges[0]},{edges[-1]}"]
            flags = ["--histogram", _typed_name(variable), *bins]
            yield (
                chart,
                {"title": f"Histogram of {variable.subject}", "flags": flags, "edges": edges},
            )


def _typed_name(variable: Variable) -> str:
    prefix = "metrics." if variable.is_own_metric else ""  # a built-in result may share the name
    return prefix + variable.name


def _chart_fields(chart: Chart, point_count: int, most_samples: int) -> dict[str, Any]:
    """Describe a chart that has a curve for each point. A point whose scheme has none gets None."""
    curves = {one.rows[0].index: _thinned(chart, one, most_samples) for one in chart.curves}
    return {
        "x_label": chart.x_label,
        "log_x": chart.x_scale == "log",
        "label": chart.y_label,
        "meaning": chart.subject,
        "is_cdf": chart.is_cdf,
        "is_share": chart.is_share,
        "over_solved": chart.over_solved,
        "long_term": chart.is_long_term,
        "curves": [curves.get(point) for point in range(point_count)],
    }


def _thinned(chart: Chart, curve: Curve, most_samples: int) -> list[list[Any]]:
    """Return a curve's x, values and bounds.

    A long curve keeps every second x, or fewer, and always its last and the one at the target γ.
    """
    kept = np.asarray(curve.x == curve.rows[0].at["gamma_db"])
    kept[:: max(math.ceil(len(curve.x) / most_samples), 1)] = kept[-1:] = True
    digits = 4 if chart.is_distribution else 6
    estimates = (rounded(one[kept], digits) for one in (curve.value, curve.low, curve.high))
    return [rounded(curve.x[kept], digits=9), *estimates]
