"""Defines a `Chart`: all that a figure shows, as numbers and text, before it is drawn or tabled.

A `ResultRow` has one scheme's results at one grid point. `Coordinates` give such a point's values
by name, as in {"nt": 4}. A *caveat* is a footnote on why a comparison may be unfair.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jtbf_dist.analysis.catalogue import Quantity
from jtbf_dist.arrays import Reals
from jtbf_dist.report.caveats import Caveat, caveats_of, grouped, marks_of
from jtbf_dist.report.charts.dimensions import RUN, Coordinates, short_name
from jtbf_dist.report.charts.points import ResultRow
from jtbf_dist.report.charts.scaling import Scaling
from jtbf_dist.report.charts.styles import Style
from jtbf_dist.settings.ranges import format_value

Limits = tuple[float | None, float | None]  # lower and upper; None leaves that end automatic
# A CDF with a wider interval gets bars in place of a band. About 60 drops of one value each give
# this width.
WIDEST_BAND = 0.25


@dataclass(frozen=True)
class Curve:
    """One scheme's values along the x axis, with the bounds of their 95% intervals."""

    family: str  # its scheme, without the parameters that the figure varies
    at: Coordinates  # such as {"nt": 4}, if the family has a curve for each nt
    label: str
    style: Style
    rows: list[ResultRow]
    x: Reals  # for an axis that is not numeric: the positions 0, 1, … of the chart's ticks
    value: Reals
    low: Reals
    high: Reals
    is_level: bool = False  # drawn flat, since its scheme lacks the parameter on the x axis

    @property
    def key(self) -> str:
        """What a user calls the curve in --label, --order or --hide, such as "r-jtbf nt=4"."""
        parts = (
            format_value(value) if name == RUN else f"{short_name(name)}={format_value(value)}"
            for name, value in self.at.items()
        )
        return " ".join([self.family, *parts])


@dataclass(frozen=True)
class Tick:
    """A value of the x axis, and its position along that axis."""

    position: float
    coordinates: Coordinates  # the axis's value, and then those of axes swept --together with it


@dataclass(frozen=True)
class Guide:
    """A grey line that shows what the schemes were asked for. Without `y`, it is vertical."""

    label: str
    x: Reals
    y: Reals | None = None


@dataclass(frozen=True)
class Chart:
    """One figure's curves, axes and notes."""

    name: str
    subject: str  # what is drawn: the caption's first sentence, without its full stop
    x_name: str  # its column's name in the CSV file
    x_label: str
    y_name: str
    y_label: str
    curves: list[Curve]
    held: str = ""  # the values of the axes that have only one here
    title: str = ""  # `auto_held` as text, shown on the figure since the user did not choose it
    ticks: list[Tick] = field(default_factory=list)  # none for a CDF, or for schemes side by side
    quantity: Quantity | None = None  # none for a CDF
    guide: Guide | None = None
    reference: Curve | None = None  # the scheme that --against subtracts; it has no numbers
    over_solved: bool = False  # whether its numbers leave out unsolved realizations
    is_long_term: bool = False  # whether its numbers are rates over whole drops
    auto_held: Coordinates = field(default_factory=dict)  # swept axes that we fixed at one value
    absent: list[str] = field(default_factory=list)  # schemes and runs with no row at those values
    unreported: list[str] = field(default_factory=list)  # schemes that lack the own metric drawn
    is_cdf: bool = False
    bin_edges: Reals | None = None  # of a histogram, whose ticks are the centres of the bins
    is_share: bool = False  # whether y runs from 0 to 1, before any scale
    is_numeric: bool = True  # whether the x axis holds numbers, and not names
    x_scale: str = "linear"
    log_y: bool = False
    shows_intervals: bool = True
    x_limits: Limits = (None, None)
    y_limits: Limits = (None, None)
    y_scaling: Scaling = field(default_factory=Scaling)  # what --scale has done to the y values
    has_typed_y_label: bool = False

    @property
    def caption(self) -> str:
        return f"{self.subject}. {self.held}." if self.held else f"{self.subject}."

    @property
    def is_distribution(self) -> bool:
        """Whether the result drawn is along x, and not along y."""
        return self.is_cdf or self.bin_edges is not None

    @property
    def has_wide_intervals(self) -> bool:
        """Whether the intervals of a CDF or a histogram, drawn in full, would hide its curves."""
        if not (self.is_distribution and self.shows_intervals and self.drawn):
            return False
        widest = max(np.nanmax(curve.high - curve.low) for curve in self.drawn)
        highest = max(np.nanmax(curve.value) for curve in self.drawn)
        return bool(widest > (WIDEST_BAND if self.is_cdf else highest))

    @property
    def file_stem(self) -> str:
        """The chart's name in a form that is safe for a file."""
        return re.sub(r"[^-+.\w]", "_", self.name)[:200]

    def drawable(self, values: Reals) -> Reals:
        """Return the values with NaN for each that the y axis cannot show."""
        return np.where(np.isfinite(values) & ((values > 0) | (not self.log_y)), values, np.nan)

    @property
    def rows(self) -> list[ResultRow]:
        return [row for curve in self.curves for row in curve.rows]

    @property
    def drawn(self) -> list[Curve]:
        """The curves that have at least one value that can be shown."""
        return [one for one in self.curves if not np.isnan(self.drawable(one.value)).all()]

    @cached_property
    def caveats(self) -> list[Caveat]:
        is_mean_power = bool(self.quantity and self.quantity.has_mean_power)
        return caveats_of(
            grouped((curve.label, curve.rows) for curve in self.curves),
            over_solved=self.over_solved,
            has_mean_power=self.shows_intervals and is_mean_power,
            long_term=self.is_long_term,
            reference={self.reference.label: self.reference.rows} if self.reference else None,
        )

    @property
    def footnotes(self) -> list[str]:
        """The caveats' short texts for under the figure, but for those that mark no drawn curve."""
        marks = "".join(self.caveat_marks(one) for one in (*self.drawn, self.reference) if one)
        shown = (caveat for caveat in self.caveats if caveat.short and caveat.mark in marks)
        return list(dict.fromkeys(caveat.footnote for caveat in shown))

    def caveat_marks(self, curve: Curve) -> str:
        """Return the footnote signs, such as "†‡", that follow a curve's label."""
        return marks_of(self.caveats, curve.rows)
