"""The tables as text, for the terminal, the page and LaTeX."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.measures import CDF_MARKS_DB
from jtbf_dist.report.labels import AXES, Axis, Quantity, axis_value, percent, printable
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.schema import POINT

MAX_ROWS = 500  # more than anyone reads: the rest are in tables/
_TITLES = {
    "cdf": "SINR distribution",
    "power": "Total transmit power",
    "satisfaction": "UEs that meet their SINR target",
    "efficiency": "Power efficiency in bit/s/Hz per W",
}
_LEGENDS = {
    "cdf": "Over the UEs of solved realizations. Margins around γ are in dB.",
    "power": "The median counts no design as infinite power. The mean and the share above the BS "
    "limit are over solved realizations. The gap is the median of the paired differences.",
    "satisfaction": "No design counts as a miss, except when solved. Exact shares come from "
    "each design's outage probability, the others from one draw of the CSI error.",
    "efficiency": "The median counts no design as zero. The ratio of means is over solved "
    "realizations.",
}
_MARKS = {
    mark: percent(f"cdf{mark:+g}", f"Below γ{mark:+g}" if mark else "Below γ")
    for mark in CDF_MARKS_DB
}
_QUANTITIES = {
    "cdf": list(_MARKS.values()),
    "power": [
        Quantity("median_dbm", "Median (dBm)"),
        Quantity("mean_dbm", "Mean (dBm)"),
        Quantity("median_gap_db", "Gap to nr-jtbf (dB)"),
        percent("above_limit_when_solved", "Above limit"),
        percent("ok_share", "Solved"),
    ],
    "satisfaction": [
        percent("satisfied", "Satisfied"),
        percent("satisfied_when_solved", "When solved"),
        percent("satisfied_exact", "Exact"),
        percent("satisfied_exact_when_solved", "Exact when solved"),
    ],
    "efficiency": [
        Quantity("median_bps_hz_per_w", "Median", decimals=None),
        Quantity("ratio_of_means_bps_hz_per_w", "Ratio of means", decimals=None),
    ],
}
_HEADLINES = {"cdf+0", "median_dbm", "satisfied", *(q.column for q in _QUANTITIES["efficiency"])}


@dataclass(frozen=True)
class Summary:
    """A table of plain text. Its first `key_columns` columns say what a row is about."""

    name: str
    title: str
    legend: str
    headings: list[str]
    rows: list[list[str]]
    key_columns: int


def summarise(tables: Mapping[str, pa.Table], *, all_intervals: bool) -> list[Summary]:
    """Without `all_intervals`, only each table's main figures show theirs."""
    points = tables["power"]
    axes = varying_axes(points)
    keys = ["Scheme", *(axis.heading for axis in axes)]
    unequal = len(pc.unique(points["realizations"])) > 1
    # A percentage needs more digits to be held against an outage of 0.1% than against one of 10%.
    least_rho = min(points["rho"].to_pylist(), default=0.1)
    decimals = min(max(1, math.ceil(-math.log10(least_rho)) - 1), 5)
    summaries = []
    for name, quantities in _QUANTITIES.items():
        rows = _cdf_marks(tables[name]) if name == "cdf" else tables[name][:MAX_ROWS].to_pylist()
        shown = [Quantity("realizations", "N", decimals=0)] * unequal + [
            replace(quantity, decimals=decimals) if quantity.scale == 100 else quantity
            for quantity in quantities
            if quantity.column != "median_gap_db" or any(row["paired_realizations"] for row in rows)
        ]
        cells = [
            [printable(row["scheme"])]
            + [axis_value(row[axis.column]) for axis in axes]
            + [q.text(row, interval=all_intervals or q.column in _HEADLINES) for q in shown]
            for row in rows
        ]
        legend = _LEGENDS[name]
        if len(points) > MAX_ROWS:
            legend += f" The first {MAX_ROWS} of {len(points):,} points; see tables/{name}.csv."
        headings = keys + [quantity.heading for quantity in shown]
        summaries.append(Summary(name, _TITLES[name], legend, headings, cells, len(keys)))
    return summaries


def varying_axes(table: pa.Table) -> list[Axis]:
    return [axis for axis in AXES if len(pc.unique(table[axis.column])) > 1]


def context(points: pa.Table) -> list[str]:
    """Sentences on what a table of one row per point rests on."""
    if not len(points):
        return ["No rows are stored yet."]
    varying = varying_axes(points)
    held = [axis.setting(points[axis.column][0].as_py()) for axis in AXES if axis not in varying]
    counts, drops = points["realizations"].to_pylist(), points["drops"].to_pylist()
    size = f"Realizations per point: {_span(counts)}"
    if drops != counts:
        size += f" (independent drops: {_span(drops)})"
    sentences = [", ".join(held) + "."] * bool(held) + [f"{size}.", "Brackets hold 95% intervals."]
    if min(counts) < max(counts):
        sentences.append("Rows with different counts N do not rest on the same channels.")
    unsolved = {name: status_count(points, name) for name in STATUS_NAMES[1:]}
    if found := [f"{count:,} {name}" for name, count in unsolved.items() if count]:
        sentences.append(f"Without a design, of {sum(counts):,} in all: {', '.join(found)}.")
    if unsolved["failed"]:
        sentences.append("Failed ones may have a design: try the sweep with --retry-failed.")
    return sentences


def status_count(points: pa.Table, status: str) -> int:
    counts = pc.multiply(points[f"{status}_share"], points["realizations"])
    return round(float(pc.sum(counts, min_count=0).as_py()))


def _span(counts: Sequence[int]) -> str:
    least, most = min(counts), max(counts)
    return f"{most:,}" if least == most else f"{least:,} to {most:,}"


def _cdf_marks(cdf: pa.Table) -> list[dict[str, Any]]:
    """One row per point, with the CDF at each mark around γ in a column of its own."""
    points: dict[tuple[Any, ...], dict[str, Any]] = {}
    for mark, quantity in _MARKS.items():
        at_mark = cdf.filter(pc.equal(cdf["sinr_db"], pc.add(cdf["gamma_db"], mark)))
        for row in at_mark[:MAX_ROWS].to_pylist():
            point = points.setdefault(tuple(row[name] for name in POINT), row)
            point |= {quantity.column + end: row["cdf" + end] for end in ("", "_low", "_high")}
    return list(points.values())
