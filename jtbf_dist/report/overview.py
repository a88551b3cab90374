"""Makes the one-screen overview of a run that `jtbf sweep` and `jtbf report` print.

It has a *panel* for each main quantity, with a line for each *place* (a value of each axis shown)
and a column for each scheme. Panels stand side by side where they fit. For example:

            Median power (dBm)
    γ (dB)  r-jtbf  zf*
         6    21.4  25.0
        12    28.0  31.0
         ±     0.3   0.4

The last line is the farthest that a 95% interval in the column reaches. A sign such as * after a
scheme is the *mark* of a *caveat*: a footnote on why the comparison may be unfair.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from textwrap import indent
from typing import Any

import numpy as np
from rich.cells import cell_len, set_cell_size

from jtbf_dist.analysis.catalogue import Quantity, applies_to, main_quantities
from jtbf_dist.arrays import Reals
from jtbf_dist.report.caveats import caveats_of, marks_of
from jtbf_dist.report.charts.dimensions import describe, value_text
from jtbf_dist.report.charts.points import Points, ResultRow, metric_quantities, values_of
from jtbf_dist.report.charts.selection import best_covered, partners, swept_dimensions
from jtbf_dist.report.labels import axis_heading, number_text, printable, with_enough_decimals
from jtbf_dist.report.summary import COMMON_REPORT, near_miss_notes, sample_notes
from jtbf_dist.report.text_table import COLUMN_GAP, table_lines, table_width, text_width, wrapped
from jtbf_dist.store.grid import value_order

WIDTH = 80
MAX_LINES = 42  # which leaves room for a sweep's messages on a screen of 50
MAX_PLACES = 12
MAX_SCHEMES = 8
MAX_METRICS = 5
MAX_NAME_WIDTH = 16  # a scheme with a longer name gets a number
MIN_METRIC_NAME_WIDTH = 14
MAX_AXES_WIDTH = 36
_GAP = " " * COLUMN_GAP

Column = list[str]  # its cells, from the heading down


def overview_lines(points: Points) -> list[str]:
    """Return the overview of one run. Places, and then schemes, are left out until it fits."""
    if not points.rows:
        return sample_notes(points.runs[0].tables["power"])
    sizes = [(places, MAX_SCHEMES) for places in range(MAX_PLACES, 2, -1)]
    sizes += [(2, schemes) for schemes in range(MAX_SCHEMES, 0, -1)]
    for places, schemes in sizes:
        overview = _Overview(points, places, schemes)
        notes = overview.note_lines()
        if overview.grid_height() + len(notes) <= MAX_LINES:
            break
    return [*overview.grid_lines(), *notes]


class _Overview:
    """An overview with at most so many places and schemes, which says what it leaves out."""

    def __init__(self, points: Points, most_places: int, most_schemes: int) -> None:
        self._points, self._tables = points, points.runs[0].tables
        self._limits: list[str] = []  # each completes "Shown above: only ..."
        self._axes, rows = self._choose_axes(most_places)
        self._rhos = values_of(rows, "rho")
        self._rows = {(row.point.scheme, self._place(row)): row for row in rows}
        places = sorted({*map(self._place, rows)}, key=lambda place: [*map(value_order, place)])
        self._places = [places[index] for index in _evenly_spaced(len(places), most_places)]
        if len(self._places) < len(places):
            self._limits.append(f"{len(self._places)} of {len(places):,} rows")
        self._choose_schemes(most_schemes)

    def grid_lines(self) -> Iterator[str]:
        """Yield the panels and any metrics, with an empty line after each table."""
        axes = _titled("", self._axis_columns())
        for side_by_side in self._panel_rows():
            first, *others = (_titled(one.short_title, self._panel(one)) for one in side_by_side)
            cells = [axes, first, *(indent(panel, _GAP) for panel in others)]
            yield from [*table_lines([cells], left_aligned=len(cells)), ""]
        if "metrics" in self._tables:
            yield from [*self._metric_lines(), ""]

    def grid_height(self) -> int:
        """Return how many lines `grid_lines` yields, which is much quicker than making them."""
        # Besides its numbers, a table has a title, headings and an empty line; a panel also has ±.
        height = len(self._panel_rows()) * (len(self._places) + 4)
        if "metrics" in self._tables:
            height += min(len(metric_quantities(self._tables["metrics"])), MAX_METRICS) + 3
        return height

    def note_lines(self) -> list[str]:
        return [line for note in self._notes() for line in wrapped(note, WIDTH, max_lines=8)]

    def _choose_axes(self, most_places: int) -> tuple[list[str], list[ResultRow]]:
        """Return the axes and rows to show: for a large grid, those along its longest axis.

        Axes swept together with that one are shown too. The others are fixed, as `_limits` notes.
        """
        points, rows = self._points, self._points.rows
        varying = [axis for axis in points.axes if len(values_of(rows, axis)) > 1]
        axes = varying or ["gamma_db"]
        place_count = len({tuple(row.at[axis] for axis in axes) for row in rows})
        if place_count <= most_places and _axes_fit(rows, varying):
            return axes, rows
        main = next(name for name in swept_dimensions(points, rows) if name in varying)
        along = [main, *partners(points, rows, main)]
        held, rows = best_covered(rows, [axis for axis in varying if axis not in along])
        if held:
            self._limits.append(describe(held))
        return (along if _axes_fit(rows, along) else [main]), rows

    def _place(self, row: ResultRow) -> tuple[Any, ...]:
        return tuple(row.at[axis] for axis in self._axes)

    def _choose_schemes(self, most: int) -> None:
        """Set the headings of as many schemes as fit across, numbering those with long names."""
        schemes, by_priority = self._points.schemes, _schemes_by_priority(self._points)
        left_width = _width(self._axis_columns())
        if "metrics" in self._tables:
            left_width = max(left_width, MIN_METRIC_NAME_WIDTH)
        room = WIDTH - left_width - COLUMN_GAP
        for count in range(min(most, len(schemes)), 0, -1):
            chosen = [name for name in schemes if name in by_priority[:count]]
            for longest_name in (MAX_NAME_WIDTH, 8, 0):  # at 0, every name becomes a number
                self._set_headings(_headings(chosen, longest_name))  # to measure the panels
                if all(_width(self._panel(one)) <= room for one in self._quantities()):
                    if count < len(schemes):
                        self._limits.append(f"{count} of {len(schemes)} schemes")
                    return

    def _set_headings(self, headings: dict[str, str]) -> None:
        """Show these schemes, each under its heading and the marks of its rows' caveats."""
        rows = {
            scheme: [self._rows[scheme, at] for at in self._places if (scheme, at) in self._rows]
            for scheme in headings
        }
        groups = {headings[scheme]: own for scheme, own in rows.items() if own}
        self._headings, self._caveats = headings, caveats_of(groups, over_solved=True)
        self._marked_headings = {
            scheme: heading + marks_of(self._caveats, rows[scheme])
            for scheme, heading in headings.items()
        }

    def _quantities(self) -> list[Quantity]:
        """Return the quantities that get a panel."""
        return [
            with_enough_decimals(one, self._rhos)
            for one in main_quantities(self._points.schemes.values())
            if one.short_title and self._schemes_with(one)
        ]

    def _schemes_with(self, quantity: Quantity) -> list[str]:
        records = self._points.schemes
        return [name for name in self._headings if applies_to(quantity.column, records[name])]

    def _panel_rows(self) -> list[list[Quantity]]:
        """Return the quantities in groups whose panels fit side by side."""
        groups: list[list[Quantity]] = []
        used = WIDTH  # as if a line were full, so that the first panel starts a group
        for quantity in self._quantities():
            width = max(cell_len(quantity.short_title), _width(self._panel(quantity)))
            used += 2 * COLUMN_GAP + width
            if used > WIDTH:
                groups.append([])
                used = _width(self._axis_columns()) + COLUMN_GAP + width
            groups[-1].append(quantity)
        return groups

    def _axis_columns(self) -> list[Column]:
        columns = [
            [axis_heading(axis), *(_shortened(value_text(one[at])) for one in self._places), ""]
            for at, axis in enumerate(self._axes)
        ]
        columns[-1][-1] = "±"
        return columns

    def _panel(self, quantity: Quantity) -> list[Column]:
        return [self._column(quantity, scheme) for scheme in self._schemes_with(quantity)]

    def _column(self, quantity: Quantity, scheme: str) -> Column:
        rows = [self._rows.get((scheme, place)) for place in self._places]
        estimates = [row.estimate(quantity.column) if row else [np.nan] * 3 for row in rows]
        value, low, high = np.array(estimates).T
        cells = [number_text(quantity, one) for one in value]
        return [self._marked_headings[scheme], *cells, _margin_text(quantity, value, low, high)]

    def _metric_lines(self) -> list[str]:
        quantities = metric_quantities(self._tables["metrics"])
        shown = quantities[:MAX_METRICS]
        columns = [
            [heading, *(number_text(one, self._mean_metric(one, scheme)) for one in shown)]
            for scheme, heading in self._marked_headings.items()
        ]
        room = max(WIDTH - COLUMN_GAP - _width(columns), 4)
        names = ["", *(_shortened(quantity.heading, room) for quantity in shown)]
        count = f" ({len(shown)} of {len(quantities)})" if len(shown) < len(quantities) else ""
        title = f"Time per design and own metrics{count}, averaged over the grid"
        return [title, *table_lines(list(zip(names, *columns, strict=True)))]

    def _mean_metric(self, metric: Quantity, scheme: str) -> float | None:
        renamed = f"metrics.{metric.column}"  # its name if a built-in column has the same
        column = renamed if renamed in self._points.quantities else metric.column
        values = [row.value(column) for row in self._points.rows if row.point.scheme == scheme]
        known = [value for value in values if not np.isnan(value)]
        return sum(known) / len(known) if known else None

    def _notes(self) -> Iterator[str]:
        yield from _joined_into_lines(
            [
                f"{heading} {_shortened(printable(name), 70)}"
                for name, heading in self._headings.items()
                if heading != printable(name)
            ]
        )
        if self._limits:
            yield f"Shown above: only {'; '.join(self._limits)}."
        yield from (caveat.note for caveat in self._caveats)
        margins = "± is the farthest that a 95% interval in the column reaches."
        yield " ".join([margins, *sample_notes(self._tables["power"], brackets=False)])
        if near_misses := near_miss_notes(self._tables["satisfaction"]):
            first, *others = near_misses
            yield f"{first} So too for {len(others)} more." if others else first
        folder = COMMON_REPORT if self._points.is_common else "tables"
        yield f"--full prints every row and interval. The run's {folder}/ has them as CSV."


def _evenly_spaced(count: int, most: int) -> list[int]:
    """Return up to `most` indices from 0 to `count` − 1, with both ends among them.

    Equal steps are preferred if they give over half of `most`: 21 and 12 give 0, 2, …, 20.
    """
    if count <= most:
        return list(range(count))
    equal_steps = (n for n in range(most, most // 2, -1) if (count - 1) % (n - 1) == 0)
    return [round(index) for index in np.linspace(0, count - 1, next(equal_steps, most))]


def _schemes_by_priority(points: Points) -> list[str]:
    """Return the schemes with every function once before any twice, and a user's own first."""
    seen, rank = Counter[str](), {}
    for name, record in points.schemes.items():
        rank[name] = seen[record.function], not record.source  # only a user's own has a source
        seen[record.function] += 1
    return sorted(rank, key=lambda name: rank[name])


def _headings(schemes: Sequence[str], longest_name: int) -> dict[str, str]:
    """Return each scheme's heading: its name, or a number such as [1] if that is too long."""
    long = [name for name in schemes if cell_len(printable(name)) > longest_name]
    numbers = {name: f"[{number}]" for number, name in enumerate(long, 1)}
    return {name: numbers.get(name, printable(name)) for name in schemes}


def _margin_text(quantity: Quantity, value: Reals, low: Reals, high: Reals) -> str:
    """Return how far a column's intervals reach at most: in percent, if it spans decades."""
    finite = np.isfinite(value)
    value = value[finite]
    reach = np.maximum(value - low[finite], high[finite] - value)
    if not quantity.logarithmic:
        return number_text(quantity, reach.max() if len(reach) else None)
    relative = reach[value > 0] / value[value > 0]
    return f"{relative.max():.0%}".replace("inf%", "inf") if len(relative) else "n/a"


def _titled(title: str, columns: Sequence[Column]) -> str:
    """Return a title above columns that are aligned right."""
    # These cells never wrap, and rich would take a tenth of the driver's time in a short sweep.
    widths = [text_width(column) for column in columns]
    lines = [title]
    for row in zip(*columns, strict=True):
        cells = (
            " " * (width - cell_len(cell)) + cell for cell, width in zip(row, widths, strict=True)
        )
        lines.append((" " * COLUMN_GAP).join(cells).rstrip())
    return "\n".join(lines)


def _width(columns: Sequence[Column]) -> int:
    return table_width(map(text_width, columns))


def _axes_fit(rows: Sequence[ResultRow], axes: Sequence[str]) -> bool:
    columns = [[axis_heading(axis), *map(value_text, values_of(rows, axis))] for axis in axes]
    return _width(columns) + COLUMN_GAP <= MAX_AXES_WIDTH


def _joined_into_lines(texts: Sequence[str]) -> list[str]:
    """Return the texts with as many on each line as fit whole."""
    lines: list[str] = []
    for text in texts:
        if lines and cell_len(lines[-1] + _GAP + text) <= WIDTH:
            lines[-1] += _GAP + text
        else:
            lines.append(text)
    return lines


def _shortened(name: str, width: int = 24) -> str:
    return name if cell_len(name) <= width else set_cell_size(name, width - 1) + "…"
