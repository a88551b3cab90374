"""The comparison and its possible causes, as tables for programs and for people."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis.catalogue import Quantity
from jtbf_dist.analysis.distributions import ENDS
from jtbf_dist.analysis.intervals import Estimate
from jtbf_dist.paper.comparison import TELLING, Tables, faithful, verdict
from jtbf_dist.paper.experiments import PER_DROP, QUOTES, Quote
from jtbf_dist.paper.readings import ONE_DROP, Reading
from jtbf_dist.report.caveats import by_scheme, caveats_of, marks_of
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.labels import cell_text, number_text
from jtbf_dist.report.summary import Summary


def findings(results: Mapping[str, Tables], readings: Sequence[Reading]) -> dict[str, pa.Table]:
    """`comparison` has a row per quoted number, and `readings` one per other way to get it."""
    comparison, others = [], []
    for quote in QUOTES:
        ours = faithful(quote, results)
        own = [
            _row(quote, reading=one.name, gives=one.gives, match=one.match(ours.value))
            | {"drops": one.drops or None}
            for one in readings
            if one.quote == quote
        ]
        found = verdict(quote, ours)
        cause = _cause(own) if found == "differs" else ""
        comparison.append(_row(quote, ours=ours, verdict=found, cause=cause))
        others += own
    return {
        "comparison": pa.Table.from_pylist(comparison),
        "readings": pa.Table.from_pylist(others),
    }


def summarise_findings(tables: Mapping[str, pa.Table], points: Points) -> list[Summary]:
    """Return the tables as text. `points` is an experiment that has every quoted scheme."""
    schemes = by_scheme(points.rows)
    caveats = caveats_of(schemes)
    marks = {quote.name: marks_of(caveats, schemes[quote.scheme]) for quote in QUOTES}
    comparison = Summary(
        name="comparison",
        title="The paper's numbers and ours",
        legend="Brackets hold 95% intervals. A number differs if no value in ours rounds to the "
        f"paper's. If one does, it is consistent when all lie within {TELLING['%']:g} percentage "
        f"points or {TELLING['dB']:g} dB of it, and otherwise inconclusive. Shares below a target "
        "are over solved realizations; in satisfied shares, every UE of an unsolved one is a miss. "
        "Gaps in dB compare median powers.",
        headings=["Number", "Paper", "Ours", "Verdict"],
        rows=[
            [
                _name(row) + marks[row["figure"]],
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
    is_first = [not at or row["figure"] != rows[at - 1]["figure"] for at, row in enumerate(rows)]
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
            [_quoted(row) * first, row["reading"], _cell(row, "gives"), row["match"]]
            for row, first in zip(rows, is_first, strict=True)
        ],
        key_columns=2,
    )
    return [comparison, readings] if rows else [comparison]


def _row(quote: Quote, **columns: Any) -> dict[str, Any]:
    # The first column keeps the name that release 1.0.0 gave it.
    row: dict[str, Any] = {"figure": quote.name, "unit": quote.unit, "paper": quote.value}
    for name, value in columns.items():
        if isinstance(value, Estimate):
            numbers = {name + end: float(one) for end, one in zip(ENDS, value, strict=True)}
            row |= {key: None if math.isnan(one) else one for key, one in numbers.items()}
        else:
            row[name] = value
    return row


def _cause(readings: Sequence[Mapping[str, Any]]) -> str:
    possible = [row["reading"] for row in readings if row["match"] in ("fits", "near")]
    return f"Possibly: {'; '.join(possible)}" if possible else "Unknown"


def _name(row: Mapping[str, Any]) -> str:
    return f"{row['figure']} ({row['unit']})"


def _quoted(row: Mapping[str, Any]) -> str:
    return f"{row['figure']}: {row['paper']}{row['unit'].replace('dB', ' dB')}"


def _cell(row: Mapping[str, Any], column: str) -> str:
    quantity = Quantity(column)
    if row.get("reading") == ONE_DROP and row[column] is not None:
        return " to ".join(number_text(quantity, row[column + end]) for end in ("_low", "_high"))
    return cell_text(quantity, row, interval=True)
