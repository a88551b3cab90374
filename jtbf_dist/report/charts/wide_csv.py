"""A chart's numbers with a column per curve, as pgfplots and MATLAB like them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.distributions import ENDS
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.dimensions import short_name
from jtbf_dist.settings.ranges import format_value

_Columns = Iterator[tuple[str, Any]]


def wide_csv(chart: Chart) -> bytes:
    """What is missing or undefined is nan. An infinite value stays, though it is not drawn."""
    layout = _own_thresholds if chart.is_cdf else _shared_x if chart.ticks else _row_per_curve
    names, columns = zip(*layout(chart), strict=True)
    return csv_bytes(pa.table([*map(pa.array, columns)], names=_identifiers(names)))


def _shared_x(chart: Chart) -> _Columns:
    places = [tick.place for tick in chart.ticks]
    for number, name in enumerate(chart.ticks[0].at):
        if number == 0 and chart.is_numeric:
            yield chart.x_name, places
        else:
            yield short_name(name), [format_value(tick.at[name]) for tick in chart.ticks]
    for curve in chart.curves:
        for end, values in zip(ENDS, (curve.value, curve.low, curve.high), strict=True):
            column = np.full(len(places), np.nan)
            column[np.searchsorted(places, curve.x)] = values
            yield curve.key + end, column


def _own_thresholds(chart: Chart) -> _Columns:
    length = max(len(curve.x) for curve in chart.curves)
    for curve in chart.curves:
        columns = curve.x, curve.value, curve.low, curve.high
        for end, values in zip((f"_{chart.x_name}", *ENDS), columns, strict=True):
            yield curve.key + end, np.append(values, np.full(length - len(values), np.nan))


def _row_per_curve(chart: Chart) -> _Columns:
    yield chart.x_name, [curve.key for curve in chart.curves]
    numbers = np.array([[one.value[0], one.low[0], one.high[0]] for one in chart.curves])
    yield from zip((chart.y_name + end for end in ENDS), numbers.T, strict=True)


def _identifiers(names: Iterable[str]) -> list[str]:
    """
    >>> _identifiers(["r-jtbf gamma_db=-2.5", "f(a=1)", "f(a=1)_low", "f[a=1]"])
    ['r_jtbf_gamma_db_m2_5', 'f_a_1', 'f_a_1_low', 'f_a_1_2']
    """
    found: list[str] = []
    for name in names:
        stem = re.sub(r"[\W_]+", "_", name.replace("=-", "=m")).strip("_") or "curve"
        unique, count = stem, 1
        while unique in found:
            unique = f"{stem}_{(count := count + 1)}"
        found.append(unique)
    return found
