"""Tables on the terminal. One that is too wide goes on in a second block, and is never cut."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from shutil import get_terminal_size
from textwrap import fill
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jtbf_dist.report.charts.points import Points
    from jtbf_dist.report.summary import Summary

COLUMN_GAP = 2
NAME_WIDTH = 24  # longer names are folded, if the table needs the room


def print_tables(points: Points) -> None:
    from jtbf_dist.report.summary import context, near_miss_notes, summarise

    tables = points.runs[0].tables
    print_summaries(summarise(points, all_intervals=False) if points.rows else [])
    print_paragraph(" ".join(context(tables["power"]) + near_miss_notes(tables["satisfaction"])))


def print_summaries(summaries: Sequence[Summary]) -> None:
    """Print the tables, and then each of their notes once."""
    for summary in summaries:
        _print_summary(summary)
    for note in dict.fromkeys(note for summary in summaries for note in summary.notes):
        print_paragraph(note)


def print_paragraph(text: str) -> None:
    print(fill(text, get_terminal_size().columns, break_on_hyphens=False))


def _print_summary(summary: Summary) -> None:
    from rich.cells import cell_len

    print(summary.title)
    print_paragraph(summary.legend)
    available = get_terminal_size().columns
    widths = [
        max(map(cell_len, [*heading.split(), *cells]))
        for heading, *cells in zip(summary.headings, *summary.rows, strict=True)
    ]
    left_for_names = available - _width(widths, range(len(widths))) + widths[0]
    widths[0] = min(widths[0], max(left_for_names, NAME_WIDTH))
    for columns in _blocks(widths, summary.key_columns, available):
        print()
        _print_block(summary, widths, columns)
    print()


def _print_block(summary: Summary, widths: list[int], columns: list[int]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column in columns:
        table.add_column(
            summary.headings[column],
            justify="right" if column else "left",
            width=widths[column],
            overflow="fold",
        )
    for row in summary.rows:
        table.add_row(*(row[column] for column in columns))
    console = Console(markup=False, highlight=False, emoji=False)
    # Where not even one value fits, the terminal wraps the lines and no digit is lost.
    for line in console.render_lines(table, console.options.update_width(_width(widths, columns))):
        print("".join(segment.text for segment in line).rstrip())


def _blocks(widths: list[int], key_columns: int, available: int) -> Iterator[list[int]]:
    """The columns of each block. Every block repeats the key."""
    key = list(range(key_columns))
    values: list[int] = []
    for column in range(key_columns, len(widths)):
        if values and _width(widths, [*key, *values, column]) > available:
            yield key + values
            values = []
        values.append(column)
    yield key + values


def _width(widths: list[int], columns: Iterable[int]) -> int:
    return sum(widths[column] + COLUMN_GAP for column in columns) - COLUMN_GAP
