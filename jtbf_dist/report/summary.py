"""Turns a run's tables of numbers into text, which the terminal, the page and LaTeX all show.

A table has a row for each *point*: a scheme at one value of each *axis*, or swept setting. A
`Quantity` says how a column is printed. *Marks* are footnote signs, such as †, that point to
*caveats* on why a comparison may be unfair. ρ is the outage that a design allows.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.catalogue import TABLES, Quantity, built_in_scheme
from jtbf_dist.analysis.distributions import cdf_near_target
from jtbf_dist.analysis.measures import NEAR_MISS_DB
from jtbf_dist.analysis.stored_tables import table_path
from jtbf_dist.report.caveats import by_scheme, caveats_of, marks_of
from jtbf_dist.report.charts.dimensions import value_text
from jtbf_dist.report.charts.points import Points, ResultRow, values_of
from jtbf_dist.report.charts.run_tables import metric_quantities
from jtbf_dist.report.labels import (
    axis_heading,
    cell_text,
    printable,
    span_text,
    with_enough_decimals,
)
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.row_ranges import axes_of, consecutive_points
from jtbf_dist.study.study import describe_values

MAX_ROWS = 500  # more than anyone reads: the rest are in the files
COMMON_REPORT = "report/common"  # the folder of a report on the realizations that all solved
_HIDDEN_IF_EMPTY = ("median_gap_db", "achieved_gamma_db")  # only certain schemes have them
INTERVALS_NOTE = "Brackets hold 95% intervals."
_NO_OUTAGE_NOTE = (
    "Exact shares are n/a where no outage was computed. A scheme that designs whole drops needs "
    "--exact-outage for it, a file's true channels need a model of the CSI error, and several "
    "streams have none."
)
_FEWEST_NEAR_MISSES = 1  # for a note; 1 is as many misses as a realization has UEs


@dataclass(frozen=True)
class Summary:
    """A table of plain text. Its first `key_columns` columns say what a row is about."""

    name: str
    title: str
    legend: str
    headings: list[str]
    rows: list[list[str]]
    key_columns: int
    notes: Sequence[str] = ()  # what its marks mean, and whatever else a reader must know


def summarise(points: Points, *, all_intervals: bool) -> list[Summary]:
    """Return one run's tables as text. Without `all_intervals`, only main columns show theirs."""
    return [_summary(points, name, all_intervals) for name in points.runs[0].tables]


def _summary(points: Points, name: str, all_intervals: bool) -> Summary:
    table = points.runs[0].tables[name]
    power = points.runs[0].tables["power"]  # it has one row per point, with its axes and counts
    title, legend, quantities = _description(name, table)
    table = (cdf_near_target(table) if name == "cdf" else table)[:MAX_ROWS]
    shown = _printed_columns(quantities, table, power)
    with_interval = [quantity for quantity in shown if all_intervals or quantity.is_headline]
    row_at = {row.point: row for row in points.rows}
    rows = [row_at[point] for point in consecutive_points(table)[0]]
    caveats = caveats_of(
        by_scheme(points.rows),
        over_solved=any(quantity.over_solved for quantity in shown),
        has_mean_power=any(quantity.has_mean_power for quantity in with_interval),
        long_term=any(quantity.is_long_term for quantity in shown),
    )
    axes = varying_axes(power)
    cells = [
        key_cells(numbers, axes, marks_of(caveats, [row]))
        + [cell_text(quantity, numbers, interval=quantity in with_interval) for quantity in shown]
        for row, numbers in zip(rows, table.to_pylist(), strict=True)
    ]
    if len(power) > MAX_ROWS:
        file = f"{COMMON_REPORT}/{name}.csv" if points.is_common else table_path(name, "csv")
        legend += f" The first {MAX_ROWS} of {len(power):,} points; see {file}."
    keys = ["Scheme", *map(axis_heading, axes)]
    headings = keys + [quantity.heading for quantity in shown]
    notes = [caveat.note for caveat in caveats]
    if name == "satisfaction" and any(map(_lacks_outage, rows)):
        notes.append(_NO_OUTAGE_NOTE)
    return Summary(name, title, legend, headings, rows=cells, key_columns=len(keys), notes=notes)


def _lacks_outage(row: ResultRow) -> bool:
    return row.value("realizations") > 0 and isnan(row.value("satisfied_exact"))


def _printed_columns(
    quantities: Sequence[Quantity], table: pa.Table, power: pa.Table
) -> list[Quantity]:
    """Return the quantities to print, after a column N if points differ in their realizations."""
    rhos = set(power["rho"].to_pylist())
    shown = [
        with_enough_decimals(quantity, rhos)
        for quantity in quantities
        if quantity.heading
        if quantity.column not in _HIDDEN_IF_EMPTY or table[quantity.column].null_count < len(table)
    ]
    if len(pc.unique(power["realizations"])) > 1:
        shown.insert(0, Quantity("realizations", "N", decimals=0))
    return shown


def _description(name: str, table: pa.Table) -> tuple[str, str, Sequence[Quantity]]:
    """Return a table's title, its legend and its quantities."""
    if name in TABLES:
        return TABLES[name].title, TABLES[name].legend, TABLES[name].quantities
    legend = "Means, on the machines that ran them."
    return "Time per design, and own metrics", legend, metric_quantities(table)


def key_cells(row: Mapping[str, Any], axes: Sequence[str], marks: str) -> list[str]:
    """Return the cells that say what a table's row is about: its marked scheme, then its axes."""
    return [printable(row["scheme"]) + marks, *(value_text(row[axis]) for axis in axes)]


def varying_axes(table: pa.Table) -> list[str]:
    """Return the axes that have more than one value in a table."""
    return [axis for axis in axes_of(table) if len(pc.unique(table[axis])) > 1]


def near_miss_notes(satisfaction: pa.Table) -> list[str]:
    """Return a note on each scheme whose UEs often miss their SINR target by a hair.

    That is, at some point at least half of the misses in solved designs are within NEAR_MISS_DB.
    """
    shares: dict[str, float] = {}
    for row in satisfaction.filter(pc.greater(satisfaction["realizations"], 0)).to_pylist():
        exact = row["satisfied_exact_when_solved"] or 0.0
        if row["csi_error"] != 0 and exact >= 1 - row["rho"]:  # it misses no more than ρ allows
            continue
        near, missed = row["near_miss_share"], row["ok_share"] - row["satisfied"]
        if near * row["realizations"] >= _FEWEST_NEAR_MISSES and near >= missed / 2:
            shares[row["scheme"]] = max(shares.get(row["scheme"], 0), near / missed)
    return [
        f"Up to {share:.0%} of the misses of {printable(scheme)} are within {NEAR_MISS_DB:g} dB of "
        "the target. If it aims at the target exactly, tighten its solver or add a margin."
        for scheme, share in shares.items()
    ]


def unused_axes(points: Points, *, shows_target: bool) -> list[str]:
    """Return which of γ, ρ and ε² have no effect on the schemes' results, and so go unmentioned.

    `shows_target` says whether any result shown is judged against γ, as the share satisfied is.
    A run does not record which settings an own scheme reads. Unless a result is judged against γ,
    such a scheme is taken to ignore those that are at their defaults.
    """
    schemes = [built_in_scheme(record) for record in points.schemes.values()]
    unused = ["csi_error"] if values_of(points.rows, "csi_error") == [None] else []  # with pilots
    for axis in ["rho"] if shows_target else ["gamma_db", "rho"]:
        is_default = values_of(points.rows, axis) == [SETTINGS[axis].default]
        own_ignore_it = is_default and not shows_target
        if all(axis in scheme.ignores if scheme else own_ignore_it for scheme in schemes):
            unused.append(axis)
    return unused


def held_value_notes(table: pa.Table, unused: Collection[str] = ()) -> list[str]:
    """Return a sentence with the axes that have a single value in a table, but for the `unused`."""
    left_out = {*varying_axes(table), *unused}
    held = {axis: table[axis][0].as_py() for axis in axes_of(table) if axis not in left_out}
    return [f"{describe_values(held)}."] if held else []


def sample_notes(
    table: pa.Table, unused: Collection[str] = (), *, brackets: bool = True
) -> list[str]:
    """Return sentences on what a table rests on: held values, sample sizes, unsolved designs."""
    if not len(table):
        return ["No rows are stored yet."]
    counts, drops = table["realizations"].to_pylist(), table["drops"].to_pylist()
    size = f"Realizations per point: {span_text(counts)}"
    if drops != counts:
        size += f" (independent drops: {span_text(drops)})"
    sentences = [*held_value_notes(table, unused), f"{size}."]
    if swept := [SETTINGS[axis].symbol for axis in varying_axes(table) if axis in unused]:
        sentences.append(f"These results do not depend on {' and '.join(swept)}.")
    if brackets:
        sentences.append(INTERVALS_NOTE)
    unsolved = {name: status_count(table, name) for name in STATUS_NAMES if name != "ok"}
    if found := [f"{count:,} {name}" for name, count in unsolved.items() if count]:
        sentences.append(f"Unsolved, of {sum(counts):,} designs: {', '.join(found)}.")
    if unsolved["failed"]:
        sentences.append("Failed ones may have a solution: try the sweep with --retry-failed.")
    return sentences


def status_count(table: pa.Table, status: str) -> int:
    """Return how many designs have a status, over all of a table's points."""
    counts = pc.multiply(table[f"{status}_share"], table["realizations"])
    return round(float(pc.sum(counts, min_count=0).as_py()))
