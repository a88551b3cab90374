"""Prints whole tables, as --full asks. One that is too wide goes on in a second block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from shutil import get_terminal_size

from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.summary import Summary, near_miss_notes, sample_notes, summarise
from jtbf_dist.report.text_table import table_lines, table_width, text_width, wrapped

NAME_WIDTH = 24  # longer names are wrapped, if the table needs the room


def print_tables(points: Points) -> None:
    """Print all of one run's tables, and what they rest on."""
    tables = points.runs[0].tables
    print_summaries(summarise(points, all_intervals=False) if points.rows else [])
    notes = sample_notes(tables["power"]) + near_miss_notes(tables["satisfaction"])
    print_paragraph(" ".join(notes))


def print_summaries(summaries: Sequence[Summary]) -> None:
    """Print the tables, and then each of their notes once."""
    for summary in summaries:
        _print_summary(summary)
    for note in dict.fromkeys(note for summary in summaries for note in summary.notes):
        print_paragraph(note)


def print_paragraph(text: str) -> None:
    """Print text wrapped to the terminal's width."""
    print(*wrapped(text, get_terminal_size().columns), sep="\n")


def _print_summary(summary: Summary) -> None:
    print(summary.title)
    print_paragraph(summary.legend)
    available = get_terminal_size().columns
    widths = [
        text_width([*heading.split(), *cells])  # a heading may wrap between its words
        for heading, *cells in zip(summary.headings, *summary.rows, strict=True)
    ]
    left_for_names = available - table_width(widths) + widths[0]
    widths[0] = min(widths[0], max(left_for_names, NAME_WIDTH))
    for columns in _blocks(widths, summary.key_columns, available):
        lines = table_lines(
            [[row[column] for column in columns] for row in summary.rows],
            headings=[summary.headings[column] for column in columns],
            widths=[widths[column] for column in columns],
        )
        print("", *lines, sep="\n")
    print()


def _blocks(widths: list[int], key_columns: int, available: int) -> Iterator[list[int]]:
    """Yield the column numbers of each block that fits. Every block repeats the key's columns."""
    key = list(range(key_columns))
    block = key
    for column in range(key_columns, len(widths)):
        if block != key and table_width(widths[one] for one in [*block, column]) > available:
            yield block
            block = key
        block = [*block, column]
    yield block
