"""Makes the tables of the paper's numbers beside ours, and of possible causes of the differences.

A *quote* is a number in the paper's text. A *reading* is another way to understand the paper, which
may explain a quote that ours differs from. A *drop* is one random placement of the UEs. *Marks* are
footnote signs, such as †, that point to *caveats* on why a comparison may be unfair.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis.catalogue import Quantity
from jtbf_dist.analysis.intervals import Estimate
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.paper.comparison import CONFIRMING_DISTANCE, Tables, our_estimate, verdict
from jtbf_dist.paper.experiments import PER_DROP, QUOTES, Quote
from jtbf_dist.paper.readings import ONE_DROP, Reading
from jtbf_dist.report.caveats import by_scheme, caveats_of, marks_of
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.labels import cell_text, number_text
from jtbf_dist.report.summary import INTERVALS_NOTE, Summary

QUOTE_COLUMN = "figure"  # names a quote in the tables; programs read it under this name


def findings(results: Mapping[str, Tables], readings: Sequence[Reading]) -> dict[str, pa.Table]:
    """Return the tables "comparison", with a row for each quote, and "readings"."""
    quote_rows, reading_rows = [], []
    for quote in QUOTES:
        ours = our_estimate(quote, results)
        its_readings = [
            _row(quote, reading=one.name, gives=one.gives, match=one.match(ours.value))
            | {"drops": one.drops or None}
            for one in readings
            if one.quote == quote
        ]
        found = verdict(quote, ours)
        cause = _cause(its_readings) if found == "differs" else ""
        quote_rows.append(_row(quote, ours=ours, verdict=found, cause=cause))
        reading_rows += its_readings
    return {
        "comparison": pa.Table.from_pylist(quote_rows),
        "readings": pa.Table.from_pylist(reading_rows),
    }


def summarise_findings(tables: Mapping[str, pa.Table], points: Points) -> list[Summary]:
    """Return the tables as text. `points` is an experiment that has every quoted scheme."""
    schemes = by_scheme(points.rows)
    caveats = caveats_of(schemes)
    marks = {quote.name: marks_of(caveats, schemes[quote.scheme]) for quote in QUOTES}
    comparison = Summary(
        name="comparison",
        title="The paper's numbers and ours",
        legend=f"{INTERVALS_NOTE} A number differs if no value in ours rounds to the paper's. If "
        f"one does, it is consistent when all lie within {CONFIRMING_DISTANCE['%']:g} percentage "
        f"points or {CONFIRMING_DISTANCE['dB']:g} dB of it, and otherwise inconclusive. Shares "
        "below a target are over solved realizations; in satisfied shares, every UE of an unsolved "
        "one is a miss. Gaps in dB compare median powers.",
        headings=["Number", "Paper", "Ours", "Verdict"],
        rows=[
            [
                _name(row) + marks[row[QUOTE_COLUMN]],
                str(row["paper"]),
                _cell(row, "ours"),
                row["verdict"],
            ]
            for row in tables["comparison"].to_pylist()
        ],
        key_columns=1,
        notes=[caveat.note for caveat in caveats],
    )
    rows = tables["readings"].to_pylist()
    drops = max((row["drops"] or 0 for row in rows), default=0)
    quoted = [_quoted(row) for row in rows]
    # A quote is named only beside the first of its readings.
    names = ["" if name == above else name for above, name in pairwise(["", *quoted])]
    readings = Summary(
        name="readings",
        title="Possible causes",
        legend="Other readings of the paper. They were tried after the differences were seen, so "
        "none is established. One drop: the paper may report a single set of UE positions; shown "
        f"is the middle 95% of {drops:,} drops of {PER_DROP} realizations. τ halved: the margin "
        "for an outage of √ρ. ε² halved: an error variance of 0.05. h/|h|²: the formula printed "
        "for ZF, with a UE's BSs adding coherently or in power. Near: within a quarter of our own "
        "difference.",
        headings=["Number: the paper's", "Reading", "Gives", "Match"],
        rows=[
            [name, row["reading"], _cell(row, "gives"), row["match"]]
            for name, row in zip(names, rows, strict=True)
        ],
        key_columns=2,
    )
    return [comparison, readings] if rows else [comparison]


def _row(quote: Quote, **columns: Any) -> dict[str, Any]:
    """Return a quote's row of a table. An `Estimate` given as x fills x, x_low and x_high."""
    row: dict[str, Any] = {QUOTE_COLUMN: quote.name, "unit": quote.unit, "paper": quote.value}
    for name, value in columns.items():
        if isinstance(value, Estimate):
            numbers = {
                name + suffix: float(one)
                for suffix, one in zip(ESTIMATE_SUFFIXES, value, strict=True)
            }
            row |= {key: None if math.isnan(one) else one for key, one in numbers.items()}
        else:
            row[name] = value
    return row


def _cause(readings: Sequence[Mapping[str, Any]]) -> str:
    """Return the readings that give a quote, or come near it, as a phrase."""
    possible = [row["reading"] for row in readings if row["match"] in ("fits", "near")]
    return f"Possibly: {'; '.join(possible)}" if possible else "Unknown"


def _name(row: Mapping[str, Any]) -> str:
    return f"{row[QUOTE_COLUMN]} ({row['unit']})"


def _quoted(row: Mapping[str, Any]) -> str:
    return f"{row[QUOTE_COLUMN]}: {row['paper']}{row['unit'].replace('dB', ' dB')}"


def _cell(row: Mapping[str, Any], column: str) -> str:
    """Return a value with its interval as text, or for single drops only the range of values."""
    quantity = Quantity(column)
    if row.get("reading") == ONE_DROP and row[column] is not None:
        return " to ".join(number_text(quantity, row[column + end]) for end in ("_low", "_high"))
    return cell_text(quantity, row, interval=True)
