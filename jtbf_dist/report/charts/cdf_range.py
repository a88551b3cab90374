"""Chooses the part of the x axis that a figure of CDFs shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jtbf_dist.analysis.order_statistics import NEAR_ZERO
from jtbf_dist.analysis.variables import SINR
from jtbf_dist.report.charts.bins import MOST_DECADES
from jtbf_dist.report.charts.chart import Chart, Curve, Limits

TAIL = 0.02  # the share of each CDF that may lie outside the figure, at either end
AIMING_DB = 10.0  # a scheme with its middle half this near to the target is taken to aim at it
LEAST_ROOM_DB = 3.0  # zooming in on such schemes leaves at least this much on either side


def cdf_range(chart: Chart) -> tuple[float, float]:
    """Return the x limits. If some CDFs rise near an SINR target, zoom in on those."""
    curves = chart.drawn
    # A log axis is there to show the tails, and a count has few values, all of which matter.
    tail = 0.0 if chart.log_y or is_of_a_count(chart) else TAIL
    targets = list(chart.guide.x) if chart.guide else []  # the SINR targets, or ρ
    left, right = _extent(curves, targets, tail)
    aiming = [one for one in curves if any(_aims_at(one, target) for target in targets)]
    if aiming and chart.x_name == SINR.column:
        low, high = _extent(aiming, targets, tail)
        room = max((high - low) / 4, LEAST_ROOM_DB)
        left, right = max(left, low - room), min(right, high + room)
    is_one_value = right - left <= 1e-3 * max(abs(left), abs(right)) + NEAR_ZERO
    margin = (0.1 * abs(left) or 1.0) if is_one_value else 0.04 * (right - left)
    if chart.x_scale == "log":
        return _with_limits(*_log_range(curves, left, right), chart.x_limits, is_log=True)
    return _with_limits(left - margin, right + margin, chart.x_limits, is_log=False)


def _log_range(curves: Sequence[Curve], left: float, right: float) -> tuple[float, float]:
    """Return a range with margins for a log axis, which shows nothing at or near zero."""
    right = right if right > NEAR_ZERO else 1.0
    if left <= NEAR_ZERO:
        left = min((one.x[one.x > NEAR_ZERO].min(initial=right) for one in curves), default=right)
    left = max(left, right / 10**MOST_DECADES)
    factor = max((right / left) ** 0.04, 1.2)
    return left / factor, right * factor


def is_of_a_count(chart: Chart) -> bool:
    """Return whether the CDFs rise only at small whole numbers."""
    x = np.concatenate([np.empty(0), *(curve.x for curve in chart.drawn)])
    return bool((abs(x) < 100).all() and np.allclose(x, np.rint(x), rtol=2e-4))


def quantile_of(curve: Curve, share: float) -> float:
    """Return the first threshold at which a CDF reaches `share`, or else its last."""
    return float(curve.x[min(int(np.searchsorted(curve.value, share)), len(curve.x) - 1)])


def _extent(curves: Sequence[Curve], targets: list[float], tail: float) -> tuple[float, float]:
    """Return the narrowest range that holds the targets and each CDF's rise."""
    ends = [*targets, *(end for curve in curves for end in _rise(curve, tail))]
    return min(ends, default=0.0), max(ends, default=1.0)


def _with_limits(left: float, right: float, limits: Limits, *, is_log: bool) -> tuple[float, float]:
    """Apply a user's limits. If one lies beyond the other end, the range keeps its width."""
    low, high = limits
    if low is not None:
        if right <= low:
            right = right * low / left if is_log else right + low - left
        left = low
    if high is not None:
        if left >= high:
            left = left * high / right if is_log else left + high - right
        right = high
    return left, right


def _aims_at(curve: Curve, target_db: float) -> bool:
    return all(abs(quantile_of(curve, share) - target_db) <= AIMING_DB for share in (0.25, 0.75))


def _rise(curve: Curve, tail: float) -> tuple[float, float]:
    """Return the range in which a CDF rises, without a share `tail` at either end."""
    share = curve.value  # it starts above 0 if some values are −inf, and ends below 1 for inf
    first = int(np.searchsorted(share, share[0] + tail, side="right")) - 1
    last = int(np.searchsorted(share, share[-1] - tail))
    return float(curve.x[min(first, last)]), float(curve.x[max(first, last)])
