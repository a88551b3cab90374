"""The tables as text, for the terminal, the page and LaTeX."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.catalogue import SECONDS, TABLES, Quantity
from jtbf_dist.analysis.distributions import cdf_marks
from jtbf_dist.analysis.measures import NEAR_MISS_DB
from jtbf_dist.analysis.stored_tables import table_path
from jtbf_dist.report.labels import axis_heading, cell_text, printable, with_enough_decimals
from jtbf_dist.settings.ranges import format_value
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.row_ranges import axes_of
from jtbf_dist.study.study import describe_values

MAX_ROWS = 500  # more than anyone reads: the rest are in the files
_IF_ANY = ("median_gap_db", "achieved_gamma_db")  # they need certain schemes in the run
_FEWEST_NEAR_MISSES = 1  # in realizations' worth of UEs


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
    """Without `all_intervals`, only each table's main columns show theirs."""
    points = tables["power"]
    axes = varying_axes(points)
    keys = ["Scheme", *map(axis_heading, axes)]
    unequal = len(pc.unique(points["realizations"])) > 1
    rhos = set(points["rho"].to_pylist())
    summaries = []
    for name in tables:
        title, legend, quantities = _declared(name, tables[name])
        rows = (cdf_marks(tables[name]) if name == "cdf" else tables[name])[:MAX_ROWS].to_pylist()
        shown = [Quantity("realizations", "N", decimals=0)] * unequal + [
            with_enough_decimals(quantity, rhos)
            for quantity in quantities
            if quantity.heading
            if quantity.column not in _IF_ANY or any(r[quantity.column] is not None for r in rows)
        ]
        cells = [
            [printable(row["scheme"])]
            + [printable(format_value(row[axis])) for axis in axes]
            + [cell_text(q, row, interval=all_intervals or q.is_headline) for q in shown]
            for row in rows
        ]
        if len(points) > MAX_ROWS:
            legend += (
                f" The first {MAX_ROWS} of {len(points):,} points; see {table_path(name, 'csv')}."
            )
        headings = keys + [quantity.heading for quantity in shown]
        summaries.append(Summary(name, title, legend, headings, cells, len(keys)))
    return summaries


def _declared(name: str, table: pa.Table) -> tuple[str, str, Sequence[Quantity]]:
    if name in TABLES:
        return TABLES[name].title, TABLES[name].legend, TABLES[name].quantities
    legend = "Means, on the machines that ran them."
    return "Time per design, and own metrics", legend, metric_quantities(table)


def metric_quantities(metrics: pa.Table) -> list[Quantity]:
    """Each metric has three columns, for its mean and its interval. `seconds` is the first."""
    names = metrics.column_names
    own = names[names.index("seconds") + 3 :: 3]
    return [SECONDS, *(Quantity(n, printable(n), printable(n), decimals=None) for n in own)]


def varying_axes(table: pa.Table) -> list[str]:
    return [axis for axis in axes_of(table) if len(pc.unique(table[axis])) > 1]


def near_miss_notes(satisfaction: pa.Table) -> list[str]:
    """Names the schemes that would score much better with a little more margin."""
    shares: dict[str, float] = {}
    for row in satisfaction.to_pylist():
        exact = row["satisfied_exact_when_solved"] or 0.0
        if row["csi_error"] != 0 and exact >= 1 - row["rho"]:  # its misses are those that ρ allows
            continue
        near, missed = row["near_miss_share"], row["ok_share"] - row["satisfied"]
        if near * row["realizations"] >= _FEWEST_NEAR_MISSES and near >= missed / 2:
            shares[row["scheme"]] = max(shares.get(row["scheme"], 0), near / missed)
    return [
        f"Up to {share:.0%} of the misses of {printable(scheme)} are within {NEAR_MISS_DB:g} dB of "
        "the target. If it aims at the target exactly, tighten its solver or add a margin."
        for scheme, share in shares.items()
    ]


def context(points: pa.Table, *, brackets: bool = True) -> list[str]:
    """Sentences on what a table of one row per point rests on."""
    if not len(points):
        return ["No rows are stored yet."]
    varying = varying_axes(points)
    held = {axis: points[axis][0].as_py() for axis in axes_of(points) if axis not in varying}
    counts, drops = points["realizations"].to_pylist(), points["drops"].to_pylist()
    size = f"Realizations per point: {_span(counts)}"
    if drops != counts:
        size += f" (independent drops: {_span(drops)})"
    sentences = [describe_values(held) + "."] * bool(held) + [f"{size}."]
    sentences += ["Brackets hold 95% intervals."] * brackets
    if min(counts) < max(counts):
        sentences.append("Points with different counts do not rest on the same channels.")
    unsolved = {name: status_count(points, name) for name in STATUS_NAMES[1:]}
    if found := [f"{count:,} {name}" for name, count in unsolved.items() if count]:
        sentences.append(f"Unsolved, of {sum(counts):,} designs: {', '.join(found)}.")
    if unsolved["failed"]:
        sentences.append("Failed ones may have a solution: try the sweep with --retry-failed.")
    return sentences


def status_count(points: pa.Table, status: str) -> int:
    counts = pc.multiply(points[f"{status}_share"], points["realizations"])
    return round(float(pc.sum(counts, min_count=0).as_py()))


def _span(counts: Sequence[int]) -> str:
    least, most = min(counts), max(counts)
    return f"{most:,}" if least == most else f"{least:,} to {most:,}"
