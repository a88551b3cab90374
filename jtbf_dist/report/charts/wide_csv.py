"""Writes a chart's numbers as CSV with a column for each curve, as pgfplots and MATLAB like.

A curve's columns share a *stem*: zf, zf_low and zf_high hold its value and its confidence interval.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.dimensions import short_name
from jtbf_dist.settings.ranges import format_value

_Columns = Iterator[tuple[str, Any]]  # each column's name and values
_MINUS, _DECIMAL_POINT = re.compile(r"-(?=\d)"), re.compile(r"(?<=\d)\.(?=\d)")


def wide_csv(chart: Chart) -> bytes:
    """Return the CSV file. What is missing is nan, and an infinite value stays though not drawn."""
    if chart.is_cdf:
        columns = _x_per_curve(chart)
    elif chart.ticks:  # the values of the x axis
        columns = _shared_x(chart)
    else:  # schemes side by side, with one number each
        columns = _row_per_curve(chart)
    return csv_bytes(pa.table({name: pa.array(values) for name, values in columns}))


def _shared_x(chart: Chart) -> _Columns:
    """Yield the x axis, any axes swept with it or the bins' edges, and the curves' numbers."""
    positions = [tick.position for tick in chart.ticks]
    x_columns: list[tuple[str, Any]] = []
    for number, name in enumerate(chart.ticks[0].coordinates):  # the x axis itself comes first
        if number == 0 and chart.is_numeric:
            x_columns.append((chart.x_name, positions))
        else:
            texts = [format_value(tick.coordinates[name]) for tick in chart.ticks]
            x_columns.append((short_name(name), texts))
    if chart.bin_edges is not None:
        x_columns += [("bin_from", chart.bin_edges[:-1]), ("bin_to", chart.bin_edges[1:])]
    names = _column_stems([name for name, _ in x_columns], suffixes=[""])
    yield from zip(names, (values for _, values in x_columns), strict=True)
    stems = _column_stems([curve.key for curve in chart.curves], ESTIMATE_SUFFIXES, taken=names)
    for curve, stem in zip(chart.curves, stems, strict=True):
        estimates = curve.value, curve.low, curve.high
        for suffix, values in zip(ESTIMATE_SUFFIXES, estimates, strict=True):
            column = np.full(len(positions), np.nan)
            column[np.searchsorted(positions, curve.x)] = values
            yield stem + suffix, column


def _x_per_curve(chart: Chart) -> _Columns:
    """Yield each CDF's own x values, its shares and their bounds, padded to one length."""
    length = max(len(curve.x) for curve in chart.curves)
    suffixes = (f"_{chart.x_name}", *ESTIMATE_SUFFIXES)
    stems = _column_stems([curve.key for curve in chart.curves], suffixes)
    for curve, stem in zip(chart.curves, stems, strict=True):
        columns = curve.x, curve.value, curve.low, curve.high
        for suffix, values in zip(suffixes, columns, strict=True):
            yield stem + suffix, np.append(values, np.full(length - len(values), np.nan))


def _row_per_curve(chart: Chart) -> _Columns:
    """Yield the curves' names, and then the single value and bounds of each."""
    yield chart.x_name, [curve.key for curve in chart.curves]
    (stem,) = _column_stems([chart.y_name], ESTIMATE_SUFFIXES, taken=[chart.x_name])
    numbers = np.array([[one.value[0], one.low[0], one.high[0]] for one in chart.curves])
    yield from zip((stem + suffix for suffix in ESTIMATE_SUFFIXES), numbers.T, strict=True)


def _column_stems(
    keys: Sequence[str], suffixes: Sequence[str], taken: Iterable[str] = ()
) -> list[str]:
    """Return an identifier for each key, such that all names of identifier + suffix differ.

    A key whose columns would clash has its signs and decimal points spelt out, and then gets a
    number if it must. The order of the keys does not matter.

    >>> keys = ["r-jtbf gamma_db=-2.5", "f(a=(1,2))", "f(a=(1,-2))", "f(a=1.2)"]
    >>> _column_stems(keys, ESTIMATE_SUFFIXES)
    ['r_jtbf_gamma_db_m2_5', 'f_a_1_2', 'f_a_1_m2', 'f_a_1p2']
    >>> _column_stems(["snr_low", "snr"], ESTIMATE_SUFFIXES)
    ['snr_low_2', 'snr']
    """
    stems, used = [_identifier(key) for key in keys], set(taken)
    counts = Counter(stems)
    for index, key in enumerate(keys):
        if counts[stems[index]] > 1:
            stems[index] = _identifier(_DECIMAL_POINT.sub("p", _MINUS.sub("m", key)))
    shortest_first = sorted(range(len(keys)), key=lambda index: (len(stems[index]), keys[index]))
    for index in shortest_first:  # so that of two that clash, the longer one gets the number
        stem, number = stems[index], 1
        while any(stems[index] + suffix in used for suffix in suffixes):
            number += 1
            stems[index] = f"{stem}_{number}"
        used.update(stems[index] + suffix for suffix in suffixes)
    return stems


def _identifier(key: str) -> str:
    return re.sub(r"[\W_]+", "_", key.replace("=-", "=m")).strip("_") or "curve"
