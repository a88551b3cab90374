"""Writes a figure's caption and notes, for the terminal and the page."""

from __future__ import annotations

import numpy as np

from jtbf_dist.report.charts.cdf_range import cdf_range, quantile_of
from jtbf_dist.report.charts.chart import Chart
from jtbf_dist.report.charts.formulas import as_typed


def full_caption(chart: Chart) -> str:
    """Return the caption, followed by all the notes."""
    return " ".join([chart.caption, *all_notes(chart)])


def all_notes(chart: Chart) -> list[str]:
    """Return sentences on what the figure leaves out, and on why a comparison may be unfair."""
    notes = []
    if chart.is_cdf:
        notes += _beyond_the_edge(chart)
    elif chart.bin_edges is not None:
        notes += _outside_the_bins(chart)
    elif any(np.isnan(chart.drawable(curve.value)).any() for curve in chart.drawn):
        notes.append(f"Values that are {'zero or ' if chart.log_y else ''}not finite are left out.")
    if chart.has_wide_intervals and chart.is_cdf:
        notes.append("With so few drops, bars show the 95% intervals in place of bands.")
    elif chart.has_wide_intervals:
        notes.append("With so few drops, the 95% intervals are too wide to draw. The CSV has them.")
    notes += [*_missing_curves(chart), *(caveat.note for caveat in chart.caveats)]
    return [as_typed(note) for note in notes]


def _missing_curves(chart: Chart) -> list[str]:
    """Name the curves which are missing from the figure, and say why."""
    drawn = {id(curve) for curve in chart.drawn}
    reasons = {"No rows here": chart.absent, "Not reported by": chart.unreported}
    for curve in chart.curves:
        if id(curve) not in drawn:
            reason = "Nothing above zero" if np.isfinite(curve.value).any() else "No finite value"
            reasons.setdefault(reason, []).append(curve.label)
    return [f"{reason}: {'; '.join(names)}." for reason, names in reasons.items() if names]


def _beyond_the_edge(chart: Chart) -> list[str]:
    """Name the CDFs whose median lies outside an x range that we chose."""
    if chart.x_limits != (None, None):
        return []
    left, right = cdf_range(chart)
    texts = [
        f"{curve.label} (median {median:.3g})".replace(" -", " −")
        for curve in chart.drawn
        if not left <= (median := quantile_of(curve, 0.5)) <= right
    ]
    return [f"Mostly beyond the edge: {'; '.join(texts)}."] if texts else []


def _outside_the_bins(chart: Chart) -> list[str]:
    """Give the share of each curve's values that are infinite, or beyond the x axis."""
    shares = [(curve.label, 1 - curve.value.sum()) for curve in chart.drawn]
    texts = [f"{100 * share:.3g}% for {label}" for label, share in shares if share > 1e-9]
    return [f"In no bin: {'; '.join(texts)}."] if texts else []
