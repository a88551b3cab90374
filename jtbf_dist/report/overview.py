"""Makes the overview of a run that `jtbf sweep` and `jtbf report` print, to fit a screen.

It has a *panel* for each main quantity, with a number for each scheme at each *place* (a value of
each axis shown), and the farthest that the scheme's 95% intervals reach. panels.py arranges them.
A sign such as * after a scheme is the *mark* of a *caveat*: a footnote on why the comparison may be
unfair. γ is the SINR target.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from rich.cells import cell_len, set_cell_size

from jtbf_dist.analysis.catalogue import LONG_TERM, TABLES, Quantity, applies_to, main_quantities
from jtbf_dist.analysis.long_term import DROP_LENGTH, short_drop_warning
from jtbf_dist.arrays import Reals
from jtbf_dist.report.caveats import Caveat, caveats_of, grouped, marks_of, percent_text
from jtbf_dist.report.charts.dimensions import (
    NETWORK,
    describe,
    is_parameter,
    network_parameters,
    short_name,
    value_text,
)
from jtbf_dist.report.charts.points import Points, ResultRow, values_of
from jtbf_dist.report.charts.run_tables import metric_quantities
from jtbf_dist.report.charts.selection import best_covered, partners
from jtbf_dist.report.labels import axis_heading, number_text, printable, with_enough_decimals
from jtbf_dist.report.panels import Axes, Lines, Panel, schemes_across, schemes_down
from jtbf_dist.report.summary import COMMON_REPORT, near_miss_notes, sample_notes, unused_axes
from jtbf_dist.report.text_table import (
    COLUMN_GAP,
    packed,
    table_lines,
    table_width,
    text_width,
    wrapped,
)
from jtbf_dist.store.grid import value_order


class Screen(NamedTuple):
    """The room for an overview, in characters and lines."""

    width: int
    height: int


ONE_SCREEN = Screen(80, 42)  # which leaves room for a sweep's messages on a screen of 50
MAX_METRICS = 5
_MAIN_PANELS, _FEWEST_PANELS, _FEWEST_PLACES = 4, 2, 3
# The most of the screen's width for the axes, and for a scheme's name when schemes stand across or
# down. A scheme with a longer name gets a number.
_AXES_SHARE, _NAME_SHARE_ACROSS, _NAME_SHARE_DOWN = 0.45, 0.2, 0.35
_LONGEST_VALUE = 24  # of an axis; a longer one, such as a network's name, gets a number too
_MAX_NOTE_CHARACTERS = 640
_SOLVED = replace(TABLES["power"].quantity("ok_share"), short_title="Solved (%)")


class _Size(NamedTuple):
    """The most that an overview shows."""

    places: int
    panels: int
    schemes: int
    has_solved_panel: bool = False  # otherwise a note gives the shares solved


def overview_lines(points: Points, screen: Screen = ONE_SCREEN) -> Lines:
    """Return the overview of one run. What does not fit is left out, and a note says so.

    The first to go is the panel of the shares solved, and then any beyond the main ones. Places
    follow, down to a few, then more panels, and last of all schemes. A window that is lower than
    ONE_SCREEN counts fewer panels as the main ones, and scrolls rather than lose a scheme.
    """
    if not points.rows:
        return sample_notes(points.runs[0].tables["power"])
    content = _Content(points, screen)
    lines_of = cache(lambda size: _Overview(content, size).lines())

    def first_that_fits(sizes: list[_Size]) -> _Size:
        """Return the first size that fits, or else the last. `sizes` go from large to small."""
        found = bisect_left(sizes, True, key=lambda size: _fits(lines_of(size), screen))
        return sizes[min(found, len(sizes) - 1)]

    places, panels, schemes = content.place_count, len(content.quantities), len(points.schemes)
    is_low = screen.height < ONE_SCREEN.height
    main = min(panels, _FEWEST_PANELS if is_low else _MAIN_PANELS)
    if places < screen.height:
        sizes = [_Size(places, count, schemes) for count in range(panels, main - 1, -1)]
        if content.has_unsolved:
            sizes.insert(0, sizes[0]._replace(has_solved_panel=True))
        if _fits(lines := lines_of(first_that_fits(sizes)), screen):
            return lines
    sizes = [_Size(_FEWEST_PLACES, count, schemes) for count in range(main, _FEWEST_PANELS, -1)]
    sizes += [_Size(_FEWEST_PLACES, _FEWEST_PANELS, count) for count in range(schemes, 0, -1)]
    if is_low and not _fits(lines_of(sizes[0]), screen):
        return overview_lines(points, screen._replace(height=ONE_SCREEN.height))
    least = first_that_fits(sizes)
    counts = range(max(min(places, screen.height), _FEWEST_PLACES), _FEWEST_PLACES - 1, -1)
    return lines_of(first_that_fits([least._replace(places=count) for count in counts]))


def _fits(lines: Lines, screen: Screen) -> bool:
    return len(lines) <= screen.height and text_width(lines) <= screen.width


class _Content:
    """All that an overview of a run could show."""

    def __init__(self, points: Points, screen: Screen) -> None:
        self.points, self.screen, self.tables = points, screen, points.runs[0].tables
        rhos = values_of(points.rows, "rho")
        main = main_quantities(points.schemes.values(), self.tables)
        self.quantities = [with_enough_decimals(one, rhos) for one in main if one.short_title]
        self.shows_target = any(one in main for one in TABLES["satisfaction"].quantities)
        self.unused_axes = unused_axes(points, shows_target=self.shows_target)
        # Rows that differ only in unused axes repeat each other. Keep that with most realizations.
        used = [axis for axis in _axes_of(points) if axis not in self.unused_axes]
        by_size = sorted(points.rows, key=lambda row: row.value("realizations"))
        distinct = {(row.point.scheme, *(row.at[axis] for axis in used)): row for row in by_size}
        self.rows = list(distinct.values())
        self._varying = [axis for axis in used if len(values_of(self.rows, axis)) > 1]
        self.place_count = len({key[1:] for key in distinct})
        self.has_unsolved = any(row.value("ok_share") < 1 for row in self.rows)
        self.rows_of = grouped((row.point.scheme, [row]) for row in points.rows)  # by scheme
        self._along_main_axis = cache(self._find_main_axis)

    def axes_and_rows(self, most_places: int) -> tuple[list[str], list[ResultRow], dict[str, Any]]:
        """Return the axes and rows to show, and the values at which other axes are then held."""
        if self.place_count <= most_places and self._axes_fit(self._varying):
            return self._varying, self.rows, {}
        return self._along_main_axis()

    def mean_metric(self, metric: Quantity, scheme: str) -> float | None:
        """Return the mean of a metric over a scheme's grid points, or None if it has none."""
        column = self.points.metric_columns[metric.column]
        values = [row.value(column) for row in self.rows_of[scheme]]
        known = [value for value in values if not np.isnan(value)]
        return sum(known) / len(known) if known else None

    def _find_main_axis(self) -> tuple[list[str], list[ResultRow], dict[str, Any]]:
        """Choose the rows along a large grid's longest axis, and those swept together with it."""
        main = max(self._varying, key=lambda axis: len(values_of(self.rows, axis)))
        along = [main, *partners(self.points, self.rows, main)]
        held, rows = best_covered(self.rows, [axis for axis in self._varying if axis not in along])
        return (along if self._axes_fit(along) else [main]), rows, held

    def _axes_fit(self, axes: Sequence[str]) -> bool:
        widths = []
        for axis in axes:
            names = _numbered(map(value_text, values_of(self.rows, axis)), _LONGEST_VALUE, "({})")
            widths.append(text_width([_heading(axis), *names.values()]))
        return table_width(widths) + COLUMN_GAP <= _AXES_SHARE * self.screen.width


class _Overview:
    """An overview of at most a certain size, which says what it leaves out."""

    def __init__(self, content: _Content, size: _Size) -> None:
        self._content, self._points, self._size = content, content.points, size
        self._screen, self._tables = content.screen, content.tables
        axes, rows, held = content.axes_and_rows(size.places)
        self._rows = {(row.point.scheme, tuple(row.at[a] for a in axes)): row for row in rows}
        places = sorted({at for _, at in self._rows}, key=lambda at: [*map(value_order, at)])
        self._places = [places[index] for index in _evenly_spaced(len(places), size.places)]
        texts = [[*map(value_text, place)] for place in self._places]
        self._value_names = _numbered(chain(*texts), _LONGEST_VALUE, "({})")
        values = [[self._value_names[text] for text in place] for place in texts]
        self._axes = Axes([_heading(axis) for axis in axes], values)
        by_priority = _schemes_by_priority(self._points)[: size.schemes]
        self._schemes = [name for name in self._points.schemes if name in by_priority]
        self._quantities = content.quantities[: size.panels]
        counts = {
            "rows": (len(self._places), len(places)),
            "quantities": (len(self._quantities), len(content.quantities)),
            "schemes": (len(self._schemes), len(self._points.schemes)),
        }
        self._limits = [describe(held)] if held else []  # each completes "Shown above: only …"
        self._limits += [
            f"{n} of {total:,} {what}" for what, (n, total) in counts.items() if n < total
        ]
        if size.has_solved_panel:
            self._quantities.append(_SOLVED)

    def lines(self) -> Lines:
        """Return the overview with the schemes across if that fits, and otherwise down."""
        across = self._lines(is_across=True)
        return across if _fits(across, self._screen) else self._lines(is_across=False)

    def _lines(self, *, is_across: bool) -> Lines:
        width = self._screen.width
        name_width = int(width * (_NAME_SHARE_ACROSS if is_across else _NAME_SHARE_DOWN))
        names = _numbered(self._schemes, name_width, "[{}]")
        rows = {
            scheme: [self._rows[scheme, at] for at in self._places if (scheme, at) in self._rows]
            for scheme in names
        }
        groups = {names[scheme]: own for scheme, own in rows.items() if own}
        long_term = any(quantity.is_long_term for quantity in self._quantities)
        caveats = caveats_of(groups, over_solved=True, long_term=long_term)
        headings = {scheme: names[scheme] + marks_of(caveats, rows[scheme]) for scheme in names}
        panels = [self._panel(quantity, headings) for quantity in self._quantities]
        panels = [panel for panel in panels if panel.cells]
        if is_across:
            lines = schemes_across(self._axes, panels, width)
        else:
            lines = schemes_down(self._axes, list(headings.values()), panels, width)
        if "metrics" in self._tables:
            lines += [*self._metric_lines(headings, is_across=is_across), ""]
        notes, most_lines = self._notes(names, caveats), math.ceil(_MAX_NOTE_CHARACTERS / width)
        return lines + [line for note in notes for line in wrapped(note, width, most_lines)]

    def _panel(self, quantity: Quantity, headings: dict[str, str]) -> Panel:
        cells = {
            heading: self._cells(quantity, scheme)
            for scheme, heading in headings.items()
            if applies_to(quantity.column, self._points.schemes[scheme])
        }
        return Panel(quantity.short_title, cells)

    def _cells(self, quantity: Quantity, scheme: str) -> list[str]:
        rows = [self._rows.get((scheme, place)) for place in self._places]
        estimates = [row.estimate(quantity.column) if row else [np.nan] * 3 for row in rows]
        value, low, high = np.array(estimates).T
        cells = [number_text(quantity, one) for one in value]
        return [*cells, _margin_text(quantity, value, low, high)]

    def _metric_lines(self, headings: dict[str, str], *, is_across: bool) -> Lines:
        """Return a table of the time per design and as many own metrics as fit."""
        metrics = metric_quantities(self._tables["metrics"])
        most = max(MAX_METRICS * self._screen.height // ONE_SCREEN.height, 2)
        rows = [["", *headings.values()]]
        for metric in metrics[:most]:
            means = (number_text(metric, self._content.mean_metric(metric, s)) for s in headings)
            rows.append([_shortened(metric.heading), *means])
        if not is_across:  # each metric then takes a column
            ends = np.cumsum([text_width(row) + COLUMN_GAP for row in rows]) - COLUMN_GAP
            rows = rows[: max(2, (ends <= self._screen.width).sum())]
        table = table_lines(rows if is_across else list(zip(*rows, strict=True)))
        count = f" ({len(rows) - 1} of {len(metrics)})" if len(rows) - 1 < len(metrics) else ""
        title = f"Time per design and own metrics{count}, averaged over the grid"
        return [*wrapped(title, self._screen.width), *table]

    def _notes(self, names: dict[str, str], caveats: Sequence[Caveat]) -> Iterator[str]:
        width, content = self._screen.width, self._content
        numbered = [
            f"{short} {_shortened(printable(text), width - 10)}"
            for text, short in (*names.items(), *self._value_names.items())
            if short != printable(text)
        ]
        yield from packed(numbered, width)
        if self._limits:
            yield f"Shown above: only {'; '.join(self._limits)}."
        yield from (caveat.note for caveat in caveats)
        yield from self._rate_notes()
        sentences = ["± is the farthest that a scheme's 95% intervals reach."]
        sentences += sample_notes(self._tables["power"], content.unused_axes, brackets=False)
        if not (self._size.has_solved_panel or self._points.is_common):
            sentences.append(self._solved_note(names))
        yield " ".join(sentences)
        if content.shows_target and (near_misses := near_miss_notes(self._tables["satisfaction"])):
            first, *others = near_misses
            yield f"{first} So too for {len(others)} more." if others else first
        folder = COMMON_REPORT if self._points.is_common else "tables"
        yield f"--full prints every row and interval. The run's {folder}/ has them as CSV."

    def _rate_notes(self) -> Iterator[str]:
        """Say which of the rates shown are instantaneous, and where the long-term ones are."""
        sentences = []
        shows_long_term = any(quantity.is_long_term for quantity in self._quantities)
        rates = [one for one in self._quantities if one in TABLES["rate"].quantities]
        if any(one.column.endswith("_bps_hz") for one in rates):
            sentences.append(
                f"{'The sum rate is' if shows_long_term else 'Rates are'} instantaneous."
            )
        if LONG_TERM in self._tables and not shows_long_term:
            sentences.append(f"Long-term rates are in the table {LONG_TERM}.")
            sentences += short_drop_warning(self._tables[LONG_TERM][DROP_LENGTH].to_numpy())
        if sentences:
            yield " ".join(sentences)

    def _solved_note(self, names: dict[str, str]) -> str:
        """Return the share of realizations that each scheme solved, over all its grid points."""
        texts = []
        for scheme, name in names.items():
            shares = [row.value("ok_share") for row in self._content.rows_of[scheme]]
            if min(shares) < 1:
                ends = dict.fromkeys(map(percent_text, (min(shares), max(shares))))
                texts.append(f"{name} {' to '.join(ends)}")
        if len(texts) < len(names):
            texts.append("the others 100%" if texts else "100%")
        return f"Share solved: {'; '.join(texts)}."


def _axes_of(points: Points) -> list[str]:
    """Return the axes. Own networks' parameters replace their names, if they tell them apart."""
    parameters = network_parameters(points.dimensions)
    all_have_them = all(name in row.at for row in points.rows for name in parameters)
    if NETWORK not in points.axes or not all_have_them:
        return points.axes
    distinct = {tuple(row.at[name] for name in parameters) for row in points.rows}
    if len(distinct) < len(values_of(points.rows, NETWORK)):
        return points.axes
    return [*(axis for axis in points.axes if axis != NETWORK), *parameters]


def _heading(axis: str) -> str:
    return printable(short_name(axis)) if is_parameter(axis) else axis_heading(axis)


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


def _numbered(texts: Iterable[str], longest: int, form: str) -> dict[str, str]:
    """Map each text to itself, or to a number in this `form`, such as "[{}]", if it is too long."""
    short = {text: printable(text) for text in texts}
    too_long = [text for text in short if cell_len(short[text]) > longest]
    return short | {text: form.format(number) for number, text in enumerate(too_long, 1)}


def _margin_text(quantity: Quantity, value: Reals, low: Reals, high: Reals) -> str:
    """Return how far a column's intervals reach at most: in percent, if it spans decades."""
    finite = np.isfinite(value)
    value = value[finite]
    reach = np.maximum(value - low[finite], high[finite] - value)
    if not quantity.logarithmic:
        return number_text(quantity, reach.max() if len(reach) else None)
    relative = reach[value > 0] / value[value > 0]
    return f"{relative.max():.0%}".replace("inf%", "inf") if len(relative) else "n/a"


def _shortened(name: str, width: int = _LONGEST_VALUE) -> str:
    """Return a name with … for its middle if it is too long. Its end may hold its parameters."""
    if cell_len(name) <= width:
        return name
    end = set_cell_size(name[::-1], width // 2)[::-1]
    return set_cell_size(name, width - cell_len(end) - 1) + "…" + end
