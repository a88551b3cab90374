"""Writes a chart's numbers as CSV with a column for each curve, as pgfplots and MATLAB like."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.csv_text import csv_bytes
from jtbf_dist.analysis.statistics import ENDS
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.dimensions import short_name
from jtbf_dist.settings.ranges import format_value

_Columns = Iterator[tuple[str, Any]]  # each column's name and values
_MINUS, _DECIMAL_POINT = re.compile(r"-(?=\d)"), re.compile(r"(?<=\d)\.(?=\d)")


def wide_csv(chart: Chart) -> bytes:
    """Return the CSV file. What is missing is nan, and an infinite value stays though not drawn."""
    if chart.is_cdf:
        columns = _own_thresholds(chart)
    elif chart.ticks:
        columns = _shared_x(chart)
    else:
        columns = _row_per_curve(chart)
    return csv_bytes(pa.table({name: pa.array(values) for name, values in columns}))


def _shared_x(chart: Chart) -> _Columns:
    """Yield the x axis and its partners, and then each curve's value and bounds."""
    places, leading = [tick.place for tick in chart.ticks], list[tuple[str, Any]]()
    for number, name in enumerate(chart.ticks[0].at):
        if number == 0 and chart.is_numeric:
            leading.append((chart.x_name, places))
        else:
            leading.append((short_name(name), [format_value(t.at[name]) for t in chart.ticks]))
    names = _column_stems([name for name, _ in leading], [""])
    yield from zip(names, (values for _, values in leading), strict=True)
    stems = _column_stems([curve.key for curve in chart.curves], ENDS, taken=names)
    for curve, stem in zip(chart.curves, stems, strict=True):
        for end, values in zip(ENDS, (curve.value, curve.low, curve.high), strict=True):
            column = np.full(len(places), np.nan)
            column[np.searchsorted(places, curve.x)] = values
            yield stem + end, column


def _own_thresholds(chart: Chart) -> _Columns:
    """Yield each CDF's own x values, its shares and their bounds, padded to one length."""
    length = max(len(curve.x) for curve in chart.curves)
    ends = (f"_{chart.x_name}", *ENDS)
    stems = _column_stems([curve.key for curve in chart.curves], ends)
    for curve, stem in zip(chart.curves, stems, strict=True):
        columns = curve.x, curve.value, curve.low, curve.high
        for end, values in zip(ends, columns, strict=True):
            yield stem + end, np.append(values, np.full(length - len(values), np.nan))


def _row_per_curve(chart: Chart) -> _Columns:
    """Yield the curves' names, and then the single value and bounds of each."""
    yield chart.x_name, [curve.key for curve in chart.curves]
    (stem,) = _column_stems([chart.y_name], ENDS, taken=[chart.x_name])
    numbers = np.array([[one.value[0], one.low[0], one.high[0]] for one in chart.curves])
    yield from zip((stem + end for end in ENDS), numbers.T, strict=True)


def _column_stems(keys: Sequence[str], ends: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """Return an identifier for each key, such that no two give one column with any of `ends`.

    A key whose columns would clash has its signs and decimal points spelt out, and then gets a
    number if it must. The order of the keys does not matter.

    >>> _column_stems(["r-jtbf gamma_db=-2.5", "f(a=(1,2))", "f(a=(1,-2))", "f(a=1.2)"], ENDS)
    ['r_jtbf_gamma_db_m2_5', 'f_a_1_2', 'f_a_1_m2', 'f_a_1p2']
    >>> _column_stems(["snr_low", "snr"], ENDS)
    ['snr_low_2', 'snr']
    """
    stems, used = [_identifier(key) for key in keys], set(taken)
    counts = Counter(stems)
    for index, key in enumerate(keys):
        if counts[stems[index]] > 1:
            stems[index] = _identifier(_DECIMAL_POINT.sub("p", _MINUS.sub("m", key)))
    for index in sorted(range(len(keys)), key=lambda index: (len(stems[index]), keys[index])):
        stem, number = stems[index], 1
        while any(stems[index] + end in used for end in ends):
            number += 1
            stems[index] = f"{stem}_{number}"
        used.update(stems[index] + end for end in ends)
    return stems


def _identifier(key: str) -> str:
    return re.sub(r"[\W_]+", "_", key.replace("=-", "=m")).strip("_") or "curve"
