"""The numbers that the paper quotes, beside ours."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pyarrow as pa

from jtbf_dist.analysis.intervals import Estimate
from jtbf_dist.analysis.tables import rows_at
from jtbf_dist.paper.experiments import Quote

PAPER_ROUNDING = 0.5
# An interval that reaches farther than this from the paper's number cannot confirm it.
TELLING = {"%": 2.0, "dB": 1.0}

Tables = Mapping[str, pa.Table]


def verdict(quote: Quote, ours: Estimate) -> str:
    if ours.low > quote.value + PAPER_ROUNDING or ours.high < quote.value - PAPER_ROUNDING:
        return "differs"
    is_telling = all(abs(end - quote.value) <= TELLING[quote.unit] for end in ours[1:])
    return "consistent" if is_telling else "inconclusive"


def faithful(quote: Quote, results: Mapping[str, Tables]) -> Estimate:
    """With the paper's own settings. `results` has each experiment's tables."""
    return measured(quote, results["rho" if quote.kind == "satisfied" else "gamma"], rho=0.1)


def measured(quote: Quote, tables: Tables, **place: float) -> Estimate:
    def estimate(table: str, column: str, scheme: str, scale: float, **more: float) -> Estimate:
        rows = rows_at(tables[table], scheme=scheme, gamma_db=quote.gamma_db, **place, **more)
        (row,) = rows.to_pylist()
        values = (row[column + end] for end in ("", "_low", "_high"))
        return Estimate(*(math.nan if value is None else scale * value for value in values))

    if quote.kind == "below":
        return estimate("cdf", "cdf", quote.scheme, 100, sinr_db=quote.gamma_db)
    if quote.kind == "satisfied":
        return estimate("satisfaction", "satisfied", quote.scheme, 100)
    more, less = (estimate("power", "median_dbm", one, 1) for one in (quote.scheme, quote.over))
    # Adding the half-widths is safe however the two medians are correlated.
    return Estimate(more.value - less.value, more.low - less.high, more.high - less.low)
