"""The figures that the paper quotes, beside ours."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis.catalogue import Quantity
from jtbf_dist.analysis.intervals import Estimate
from jtbf_dist.analysis.tables import rows_at
from jtbf_dist.paper.experiments import QUOTES, Quote
from jtbf_dist.report.labels import cell_text
from jtbf_dist.report.summary import Summary

PAPER_ROUNDING = 0.5
Results = Mapping[str, Mapping[str, pa.Table]]  # experiment -> its tables


def compare(results: Results) -> pa.Table:
    """One row per quoted figure."""
    rows = []
    for quote in QUOTES:
        figure, unit, ours = _ours(quote, results)
        verdict = _verdict(quote, ours)
        rows.append(
            {
                "figure": figure,
                "unit": unit,
                "paper": quote.value,
                "ours": None if math.isnan(ours.value) else ours.value,
                "ours_low": None if math.isnan(ours.low) else ours.low,
                "ours_high": None if math.isnan(ours.high) else ours.high,
                "verdict": verdict,
                "cause": quote.cause if verdict == "differs" else "",
            }
        )
    return pa.Table.from_pylist(rows)


def summarise_comparison(comparison: pa.Table) -> tuple[Summary, list[str]]:
    """The comparison as text, and the numbered causes that its verdicts point to."""
    rows = comparison.to_pylist()
    causes = list(dict.fromkeys(row["cause"] for row in rows if row["cause"]))
    summary = Summary(
        name="comparison",
        title="The paper's figures and ours",
        legend="Brackets hold 95% intervals. A figure differs if no value that rounds to the "
        "paper's lies in ours. Shares below a target are over solved realizations; satisfied "
        "shares count no design as a miss. Figures in dB compare median powers.",
        headings=["Figure", "Paper", "Ours", "Verdict"],
        rows=[
            [
                f"{row['figure']} ({row['unit']})",
                str(row["paper"]),
                cell_text(Quantity("ours", "Ours"), row, interval=True),
                row["verdict"] + (f" ({causes.index(row['cause']) + 1})" if row["cause"] else ""),
            ]
            for row in rows
        ],
        key_columns=1,
    )
    return summary, [f"({number}) {cause}" for number, cause in enumerate(causes, 1)]


def _verdict(quote: Quote, ours: Estimate) -> str:
    if ours.low > quote.value + PAPER_ROUNDING or ours.high < quote.value - PAPER_ROUNDING:
        return "differs"
    return "consistent" if math.isfinite(ours.high - ours.low) else "undecided"


def _ours(quote: Quote, results: Results) -> tuple[str, str, Estimate]:
    at: dict[str, Any] = {"scheme": quote.scheme, "gamma_db": quote.gamma_db, "rho": 0.1}
    target = f"{quote.gamma_db:g} dB"
    if quote.kind == "below":
        rows = rows_at(results["gamma"]["cdf"], **at, sinr_db=quote.gamma_db)
        return f"{quote.scheme} below {target}", "%", _estimate(rows, "cdf", 100)
    if quote.kind == "satisfied":
        rows = rows_at(results["rho"]["satisfaction"], **at)
        return f"{quote.scheme} satisfied at {target}", "%", _estimate(rows, "satisfied", 100)
    more, less = (
        _estimate(rows_at(results["gamma"]["power"], **at | {"scheme": scheme}), "median_dbm", 1)
        for scheme in (quote.scheme, quote.over)
    )
    # Adding the half-widths is safe however the two medians are correlated.
    gap = Estimate(more.value - less.value, more.low - less.high, more.high - less.low)
    return f"{quote.scheme} over {quote.over} at {target}", "dB", gap


def _estimate(rows: pa.Table, column: str, scale: float) -> Estimate:
    (row,) = rows.to_pylist()
    values = (row[column + end] for end in ("", "_low", "_high"))
    return Estimate(*(math.nan if value is None else scale * value for value in values))
