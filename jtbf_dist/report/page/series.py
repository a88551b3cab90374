"""Makes the page's *series*: the CDFs and traces, which have a whole curve for each point.

A *point* is an index into the run's rows, and a *trace* is an own metric with a value per
iteration. Each series but the SINR's takes a pass over the stored rows, so a large run gets only a
few.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from jtbf_dist.analysis.distributions import Series
from jtbf_dist.analysis.variables import SINR, VARIABLES, Variable, metric_variable
from jtbf_dist.arrays import Reals
from jtbf_dist.report.charts.measured import cdfs_of, traces_of
from jtbf_dist.report.charts.points import Points, ResultRow
from jtbf_dist.report.charts.series_charts import TRACE_MEANING, target_of, variable_name
from jtbf_dist.report.default_charts import main_variables
from jtbf_dist.report.json_tables import json_value
from jtbf_dist.report.labels import printable

MAX_SAMPLES = 60_000  # x values of all the curves together, which keeps the page to a few MB
FEWEST_SAMPLES = 16  # per curve; with fewer there are no series
WHOLE_CURVE_SAMPLES = 270  # enough for any CDF
MAX_ROWS_FOR_MORE = 1_000_000  # of a run that gets more series than its report has figures of
_MORE_CDFS = (
    *("ue_rate_bps_hz", "sum_rate_bps_hz", "total_power_dbm", "outage", "ue_power_dbm"),
    "serving_bs_count",
)


def series_data(points: Points) -> list[dict[str, Any]]:
    """Describe each series, with its curves as lists of x, of the values and of their bounds."""
    main = main_variables(points)
    samples_per_point = MAX_SAMPLES // len(points.rows)
    if samples_per_point < FEWEST_SAMPLES * len(main):
        main = [SINR] if samples_per_point >= FEWEST_SAMPLES else []
    count = len(main)
    if sum(row.value("realizations") * row.ue_count for row in points.rows) <= MAX_ROWS_FOR_MORE:
        count = max(count, samples_per_point // WHOLE_CURVE_SAMPLES)
    return list(islice(_all_series(points, main, samples_per_point // max(count, 1)), count))


def rounded(values: Reals, digits: int) -> list[Any]:
    """Return numbers for JSON, to so many significant digits."""
    return [json_value(float(f"{value:.{digits}g}")) for value in values.tolist()]


def _all_series(points: Points, main: list[Variable], samples: int) -> Iterator[dict[str, Any]]:
    """Yield the series, the most useful first. Each is measured only when it is taken."""
    yield from (_cdf(points, variable, samples) for variable in main)
    own = [name for name in points.metric_columns if name != "seconds"]
    for name in own:
        traces = traces_of(points.reporting(name).rows, name)
        if any(len(trace.x) > 1 for trace in traces.values()):
            label = printable(name)
            yield {
                "title": f"{label} at each iteration",
                "flags": ["--trace", name],
                "x_label": "Iteration",
                "label": label,
                "meaning": f"Mean of {label}, {TRACE_MEANING}",
                "over_solved": True,
                "curves": _curves(points, traces, samples, digits=6),
            }
    more = [VARIABLES[column] for column in _MORE_CDFS if VARIABLES[column] not in main]
    for variable in [*more, *(metric_variable(name, printable(name)) for name in own)]:
        yield _cdf(points, variable, samples)


def _cdf(points: Points, variable: Variable, samples: int) -> dict[str, Any]:
    rows = points.reporting(variable.column).rows if variable.is_own_metric else points.rows
    targets = [target_of(variable, [row]) for row in points.rows]
    prefix = "metrics." if variable.is_own_metric else ""  # a built-in result may have its name
    return {
        "title": f"CDF of {variable.subject}",
        "flags": ["--cdf", prefix + variable_name(variable)],
        "x_label": variable.label,
        "label": "CDF",
        "meaning": f"CDF of {variable.meaning}",
        "is_cdf": True,
        "is_share": True,
        "over_solved": variable.over_solved,
        "long_term": variable.is_long_term,
        "targets": [target.x.tolist() if target else [] for target in targets],
        "curves": _curves(points, cdfs_of(rows, variable), samples, digits=4),
    }


def _curves(
    points: Points, series: Mapping[ResultRow, Series], samples: int, digits: int
) -> list[list[list[Any]] | None]:
    """Return each point's curve, or None if its scheme has none.

    A long curve keeps every second x, or fewer, and always its last and the one at the target γ.
    """

    def thinned(row: ResultRow) -> list[list[Any]]:
        x, *estimates = series[row]
        kept = np.asarray(x == row.at["gamma_db"])
        kept[:: max(math.ceil(len(x) / samples), 1)] = kept[-1:] = True
        return [rounded(x[kept], digits=9), *(rounded(one[kept], digits) for one in estimates)]

    return [thinned(row) if row in series else None for row in points.rows]
