"""Computes our value of each number that the paper quotes, and judges whether the two agree."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pyarrow as pa

from jtbf_dist.analysis.intervals import Estimate
from jtbf_dist.analysis.tables import rows_at
from jtbf_dist.paper.experiments import Quote

PAPER_ROUNDING = 0.5  # the paper quotes whole percentages and whole dB
# An interval that reaches farther than this from the paper's number cannot confirm it.
CONFIRMING_DISTANCE = {"%": 2.0, "dB": 1.0}

Tables = Mapping[str, pa.Table]


def verdict(quote: Quote, ours: Estimate) -> str:
    """Return whether our interval "differs" from a quote, is "consistent" or "inconclusive"."""
    if ours.low > quote.value + PAPER_ROUNDING or ours.high < quote.value - PAPER_ROUNDING:
        return "differs"
    most = CONFIRMING_DISTANCE[quote.unit]
    is_narrow = all(abs(bound - quote.value) <= most for bound in (ours.low, ours.high))
    return "consistent" if is_narrow else "inconclusive"


def our_estimate(quote: Quote, results: Mapping[str, Tables]) -> Estimate:
    """Return a quoted number under the paper's settings, from each experiment's `results`."""
    experiment = "rho" if quote.kind == "satisfied" else "gamma"  # named after what it sweeps
    return estimate_from(quote, results[experiment], rho=0.1)  # the outage that the paper allows


def estimate_from(quote: Quote, tables: Tables, **place: float) -> Estimate:
    """Return a quoted number from one run's tables, at the axis values in `place`."""

    def estimate(table: str, column: str, scheme: str, scale: float, **more: float) -> Estimate:
        rows = rows_at(tables[table], scheme=scheme, gamma_db=quote.gamma_db, **place, **more)
        (row,) = rows.to_pylist()
        values = (row[column + end] for end in ("", "_low", "_high"))
        return Estimate(*(math.nan if value is None else scale * value for value in values))

    if quote.kind == "below":  # the percentage of UEs whose SINR is below the target
        return estimate("cdf", "cdf", quote.scheme, scale=100, sinr_db=quote.gamma_db)
    if quote.kind == "satisfied":
        return estimate("satisfaction", "satisfied", quote.scheme, scale=100)
    # The remaining kind is the gap in dB between two schemes' median powers.
    more = estimate("power", "median_dbm", quote.scheme, scale=1)
    less = estimate("power", "median_dbm", quote.over, scale=1)
    # Adding the half-widths is safe however the two medians are correlated.
    return Estimate(more.value - less.value, more.low - less.high, more.high - less.low)
