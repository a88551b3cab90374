"""The terminal's short answer: each table's headline, with the axis down and the schemes across."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from textwrap import wrap
from typing import Any

import numpy as np
from rich.cells import cell_len, set_cell_size

from jtbf_dist.analysis.catalogue import Quantity, applies_to, main_quantities
from jtbf_dist.report.caveats import caveats_of, marks_of
from jtbf_dist.report.charts.dimensions import describe, value_text
from jtbf_dist.report.charts.points import Measured, Points, metric_quantities, values_of
from jtbf_dist.report.charts.slicing import fullest, partners, swept
from jtbf_dist.report.labels import axis_heading, number_text, printable, with_enough_decimals
from jtbf_dist.report.summary import COMMON_REPORT, context, near_miss_notes
from jtbf_dist.store.grid import value_order

WIDTH = 80
MAX_LINES = 42  # which leaves room for a sweep's messages on a screen of 50
MAX_PLACES = 12
MAX_SCHEMES = 8
MAX_METRICS = 5
MAX_NAME = 16  # a scheme with a longer name gets a number
METRIC_NAME = 14  # the least room for a metric's name
MAX_KEY_WIDTH = 36
_GAP, _PANEL_GAP = "  ", "    "
_MARGIN = "±"
_UNBROKEN_EQUALS = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"

Column = list[str]  # from the heading down


def brief_lines(points: Points) -> list[str]:
    """Of one run. Rows, and then schemes, are left out until it fits."""
    power = points.runs[0].tables["power"]
    if not points.rows:
        return context(power)
    sizes = [(places, MAX_SCHEMES) for places in range(MAX_PLACES, 2, -1)]
    sizes += [(2, schemes) for schemes in range(MAX_SCHEMES, 0, -1)]
    for places, schemes in sizes:
        lines = list(_Brief(points, places, schemes).lines())
        if len(lines) <= MAX_LINES:
            break
    return lines


class _Brief:
    def __init__(self, points: Points, most_places: int, most_schemes: int) -> None:
        self._points, self._tables = points, points.runs[0].tables
        self._omitted: list[str] = []
        rows = self._choose_axes(most_places)
        self._rhos = values_of(rows, "rho")
        self._rows = {(row.point.scheme, self._place(row)): row for row in rows}
        places = sorted({*map(self._place, rows)}, key=lambda place: [*map(value_order, place)])
        picks = np.linspace(0, len(places) - 1, _evenly(len(places), most_places)).round()
        self._places = [places[int(pick)] for pick in picks]
        if len(picks) < len(places):
            self._omitted.append(f"{len(picks)} of {len(places):,} rows")
        self._choose_schemes(most_schemes)

    def lines(self) -> Iterator[str]:
        key = self._key_columns()
        block: list[str] = []
        for quantity in self._headlines():
            panel = [quantity.brief, *self._panel(quantity)]
            if block and max(map(cell_len, _beside(block, panel, _PANEL_GAP))) <= WIDTH:
                block = _beside(block, panel, _PANEL_GAP)
            else:
                yield from [*block, ""] if block else ()
                block = _beside(["", *key], panel, _GAP)
        yield from [*block, ""]
        if "metrics" in self._tables:
            yield from [*self._metrics(), ""]
        for paragraph in self._notes():
            unbroken = paragraph.replace(" = ", _UNBROKEN_EQUALS)
            for line in wrap(
                unbroken, WIDTH, break_on_hyphens=False, max_lines=8, placeholder=" …"
            ):
                yield line.replace(_UNBROKEN_EQUALS, " = ")

    def _choose_axes(self, most_places: int) -> list[Measured]:
        """A small grid is shown whole, and a larger one along its longest axis."""
        points, rows = self._points, self._points.rows
        varying = [axis for axis in points.axes if len(values_of(rows, axis)) > 1]
        self._axes = varying or ["gamma_db"]
        if (
            len({*map(self._place, rows)}) > most_places
            or _key_width(rows, varying) > MAX_KEY_WIDTH
        ):
            main = next(name for name in swept(points, rows) if name in varying)
            along = [main, *partners(points, rows, main)]
            held, rows = fullest(rows, [axis for axis in varying if axis not in along])
            self._axes = along if _key_width(rows, along) <= MAX_KEY_WIDTH else [main]
            self._omitted += [describe(held)] * bool(held)
        return rows

    def _place(self, row: Measured) -> tuple[Any, ...]:
        return tuple(row.at[axis] for axis in self._axes)

    def _choose_schemes(self, most: int) -> None:
        """Every function gets a column before any gets a second, for another parameter value."""
        schemes, seen, turn = self._points.schemes, Counter[str](), {}
        for name, record in schemes.items():
            turn[name] = seen[record.function], not record.source
            seen[record.function] += 1
        room = WIDTH - max(
            *map(cell_len, self._key_columns()), METRIC_NAME * ("metrics" in self._tables)
        )
        for count in range(min(most, len(schemes)), 0, -1):
            chosen = set(sorted(schemes, key=turn.__getitem__)[:count])
            for longest in (MAX_NAME, 8, 0):
                self._headings = _headings([name for name in schemes if name in chosen], longest)
                self._mark_schemes()
                if all(cell_len(_GAP + self._panel(q)[0]) <= room for q in self._headlines()):
                    self._omitted += [f"{count} of {len(schemes)} schemes"] * (count < len(schemes))
                    return

    def _mark_schemes(self) -> None:
        """Find the caveats of the rows that are shown, and each scheme's marks."""
        rows = {
            scheme: [self._rows[scheme, at] for at in self._places if (scheme, at) in self._rows]
            for scheme in self._headings
        }
        groups = {self._headings[scheme]: own for scheme, own in rows.items() if own}
        self._caveats = caveats_of(groups, over_solved=True)
        self._marked = {
            scheme: heading + marks_of(self._caveats, rows[scheme])
            for scheme, heading in self._headings.items()
        }

    def _headlines(self) -> list[Quantity]:
        return [
            with_enough_decimals(one, self._rhos)
            for one in main_quantities(self._points.schemes.values())
            if one.brief and self._schemes_with(one)
        ]

    def _schemes_with(self, quantity: Quantity) -> list[str]:
        records = self._points.schemes
        return [name for name in self._headings if applies_to(quantity.column, records[name])]

    def _key_columns(self) -> list[str]:
        columns = [
            [axis_heading(axis), *(_cut(value_text(place[at])) for place in self._places)]
            for at, axis in enumerate(self._axes)
        ]
        return _set([[*column, ""] for column in columns[:-1]] + [[*columns[-1], _MARGIN]])

    def _panel(self, quantity: Quantity) -> list[str]:
        return _set([self._column(quantity, scheme) for scheme in self._schemes_with(quantity)])

    def _column(self, quantity: Quantity, scheme: str) -> Column:
        rows = [self._rows.get((scheme, place)) for place in self._places]
        estimates = np.array(
            [row.estimate(quantity.column) if row else [np.nan] * 3 for row in rows]
        )
        cells = [_number(quantity, value) for value in estimates[:, 0]]
        return [self._marked[scheme], *cells, _margin(quantity, estimates)]

    def _metrics(self) -> list[str]:
        quantities = metric_quantities(self._tables["metrics"])
        shown = quantities[:MAX_METRICS]
        columns = [[heading] for heading in self._marked.values()]
        for scheme, column in zip(self._headings, columns, strict=True):
            rows = [row for row in self._points.rows if row.point.scheme == scheme]
            for quantity in shown:
                renamed = f"metrics.{quantity.column}"
                name = renamed if renamed in self._points.quantities else quantity.column
                means = [v for row in rows if not np.isnan(v := row.estimate(name)[0])]
                column.append(_number(quantity, sum(means) / len(means) if means else np.nan))
        table = _set(columns)
        room = max(WIDTH - cell_len(_GAP + table[0]), 4)
        names = ["", *(_cut(quantity.heading, room) for quantity in shown)]
        more = f" ({len(shown)} of {len(quantities)})" * (len(shown) < len(quantities))
        title = f"Time per design and own metrics{more}, averaged over the grid"
        return [title, *_beside(names, table, _GAP)]

    def _notes(self) -> Iterator[str]:
        numbered = [
            f"{heading} {_cut(printable(name), 70)}"
            for name, heading in self._headings.items()
            if heading != printable(name)
        ]
        yield from _packed(numbered)
        only = [f"Shown above: only {'; '.join(self._omitted)}."] * bool(self._omitted)
        yield from only
        yield from (caveat.note for caveat in self._caveats)
        margins = f"{_MARGIN} is the farthest that a 95% interval in the column reaches."
        yield " ".join([margins, *context(self._tables["power"], brackets=False)])
        if near_misses := near_miss_notes(self._tables["satisfaction"]):
            others = len(near_misses) - 1
            yield near_misses[0] + f" So too for {others} more." * bool(others)
        is_common = self._points.runs[0].pairing.common is not None
        folder = COMMON_REPORT if is_common else "tables"
        yield f"--full prints every row and interval. The run's {folder}/ has them as CSV."


def _evenly(count: int, most: int) -> int:
    """How many of `count` rows to show: at equal steps, if that does not cost half of them."""
    steady = (n for n in range(min(count, most), most // 2, -1) if (count - 1) % (n - 1) == 0)
    return count if count <= most else next(steady, most)


def _headings(schemes: Sequence[str], longest: int) -> dict[str, str]:
    long = [name for name in schemes if cell_len(printable(name)) > longest]
    return {n: f"[{long.index(n) + 1}]" if n in long else printable(n) for n in schemes}


def _packed(texts: Sequence[str]) -> list[str]:
    lines: list[str] = []
    for text in texts:
        if lines and cell_len(lines[-1] + _GAP + text) <= WIDTH:
            lines[-1] += _GAP + text
        else:
            lines.append(text)
    return lines


def _key_width(rows: Sequence[Measured], axes: Sequence[str]) -> int:
    texts = ([axis_heading(axis), *map(value_text, values_of(rows, axis))] for axis in axes)
    return sum(max(map(cell_len, column)) + len(_GAP) for column in texts)


def _number(quantity: Quantity, value: float) -> str:
    return number_text(quantity, None if np.isnan(value) else value)


def _margin(quantity: Quantity, estimates: Any) -> str:
    """In percent of the value, for a quantity that spans decades."""
    value, low, high = estimates[np.isfinite(estimates[:, 0])].T
    reach = np.maximum(value - low, high - value)
    if not quantity.logarithmic:
        return _number(quantity, reach.max() if len(reach) else np.nan)
    relative = reach[value > 0] / value[value > 0]
    return f"{relative.max():.0%}".replace("inf%", "inf") if len(relative) else "n/a"


def _cut(text: str, width: int = 24) -> str:
    return text if cell_len(text) <= width else set_cell_size(text, width - 1) + "…"


def _set(columns: Sequence[Column]) -> list[str]:
    """Each column to the right."""
    widths = [max(map(cell_len, column)) for column in columns]
    return [
        _GAP.join(" " * (w - cell_len(cell)) + cell for cell, w in zip(row, widths, strict=True))
        for row in zip(*columns, strict=True)
    ]


def _beside(left: Sequence[str], right: Sequence[str], gap: str) -> list[str]:
    width = max(map(cell_len, left))
    pairs = zip_longest(left, right, fillvalue="")
    return [set_cell_size(one, width) + gap + other for one, other in pairs]
