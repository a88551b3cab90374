"""The part of the x axis that a CDF's figure shows."""

from __future__ import annotations

import numpy as np

from jtbf_dist.report.charts.chart import Chart, Curve

TAIL = 0.02  # the share of each CDF that may lie outside the figure, at either end
AIMING_DB = 10.0  # a scheme with its middle half this near to the target is taken to aim at it
LEAST_ROOM_DB = 3.0


def cdf_window(chart: Chart) -> tuple[float, float]:
    """Schemes far from the SINR target may add only a little to the room that the others need."""
    curves, tail = chart.drawn, 0.0 if chart.log_y else TAIL
    targets = list(chart.guide.x) if chart.guide else []
    ends = [*targets, *(end for curve in curves for end in _rise(curve, tail))] or [0.0, 1.0]
    left, right = min(ends), max(ends)
    aiming = [c for c in curves if any(_aims_at(c, target) for target in targets)]
    if aiming:
        needed = [*targets, *(end for curve in aiming for end in _rise(curve, tail))]
        room = max(np.ptp(needed) / 4, LEAST_ROOM_DB)
        left, right = max(left, min(needed) - room), min(right, max(needed) + room)
    margin = 0.04 * (right - left) or 1.0
    left, right = left - margin, right + margin
    if chart.x_scale == "log":
        left = min((c.x[c.x > 0].min(initial=right / 10) for c in curves), default=right / 10)
    low, high = chart.x_limits
    width = right - left
    if low is not None:
        left, right = low, right if right > low else low + width
    if high is not None:
        left, right = left if left < high else high - width, high
    return left, right


def quantile_of(curve: Curve, share: float) -> float:
    """To within a step of the thresholds."""
    return float(curve.x[min(int(np.searchsorted(curve.value, share)), len(curve.x) - 1)])


def _aims_at(curve: Curve, target_db: float) -> bool:
    return all(abs(quantile_of(curve, share) - target_db) <= AIMING_DB for share in (0.25, 0.75))


def _rise(curve: Curve, tail: float) -> tuple[float, float]:
    """A CDF starts above 0 if some values are −inf, and ends below 1 if some are inf."""
    share = curve.value
    first = int(np.searchsorted(share, share[0] + tail, side="right")) - 1
    last = int(np.searchsorted(share, share[-1] - tail))
    return float(curve.x[min(first, last)]), float(curve.x[max(first, last)])
