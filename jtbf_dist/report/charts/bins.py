"""Chooses the bins of a histogram, which all its curves share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Reals

USUAL_BINS = 30  # roughly the most bins, unless a count is asked for
MOST_DECADES = 8  # the widest span of a log axis, unless the user gives a lower limit
_LEAST_SPREAD = 1e-6  # relative; values that differ by less are equal but for rounding


class Extent(NamedTuple):
    """The range of some finite values."""

    least: float
    least_positive: float
    most: float
    are_whole: bool  # whether all are whole numbers


def bin_edges(
    extent: Extent, count: int | None, limits: tuple[float | None, float | None], *, is_log: bool
) -> Reals:
    """Return the edges of bins that are equally wide on a linear axis or a logarithmic one.

    They cover the values, or else the `limits`. Without a `count` their width is a round number,
    and whole numbers lie inside a bin and never on an edge.

    >>> bin_edges(Extent(1, 1, 3, are_whole=True), None, (None, None), is_log=False)
    array([0.5, 1.5, 2.5, 3.5])
    >>> bin_edges(Extent(0.13, 0.13, 5.2, are_whole=False), None, (None, None), is_log=False)[:3]
    array([0. , 0.2, 0.4])
    """
    least = max(extent.least_positive, extent.most / 10**MOST_DECADES) if is_log else extent.least
    low = least if limits[0] is None else limits[0]
    high = extent.most if limits[1] is None else limits[1]
    if is_log:
        low, high = math.log10(low), math.log10(high)
    is_one_value = high - low <= _LEAST_SPREAD * max(abs(low), abs(high))
    if is_one_value:  # or a limit lies beyond all the values
        centre = high if limits[1] is not None else low
        edges = np.linspace(centre - 0.5, centre + 0.5, (count or 1) + 1)
    elif count:
        edges = np.linspace(low, high, count + 1)
    else:
        edges = _round_edges(low, high, are_whole=extent.are_whole and not is_log)
    if is_log:
        edges = 10**edges
        edges[[0, -1]] *= 1 - 1e-12, 1 + 1e-12  # so that rounding loses no value at either end
    return edges


def _round_edges(low: float, high: float, *, are_whole: bool) -> Reals:
    """Return edges at the multiples of 1, 2 or 5 times a power of ten, less ½ for whole numbers."""
    narrowest = (high - low) / USUAL_BINS
    digits = -math.floor(math.log10(narrowest))
    width = next(w for factor in (1, 2, 5, 10) if (w := factor / 10**digits) >= narrowest)
    if are_whole:
        width = max(1, round(width))
        return np.asarray(width * np.arange(low // width, high // width + 2) - 0.5)
    # One more at each end and then trimmed, since rounding may move an edge past a value.
    edges: Reals = np.round(width * np.arange(low // width - 1, high // width + 3), digits)
    return edges[np.searchsorted(edges, low, side="right") - 1 : np.searchsorted(edges, high) + 1]
