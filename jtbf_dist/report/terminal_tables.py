"""Prints whole tables, as --full asks. One that is too wide goes on in a second block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from shutil import get_terminal_size

from rich import box
from rich.console import Console
from rich.table import Table

from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.summary import Summary, near_miss_notes, sample_notes, summarise
from jtbf_dist.report.text_table import table_width, text_width, wrapped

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
        print("", *_block_lines(summary, {column: widths[column] for column in columns}), sep="\n")
    print()


def _block_lines(summary: Summary, widths: dict[int, int]) -> list[str]:
    """Return the lines of some columns, given by number with their widths. Longer text wraps."""
    # The box puts one more space between the columns.
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, width in widths.items():
        heading = summary.headings[column]
        table.add_column(
            heading, justify="right" if column else "left", width=width, overflow="fold"
        )
    for row in summary.rows:
        table.add_row(*(row[column] for column in widths))
    console = Console(markup=False, highlight=False, emoji=False)
    lines = console.render_lines(table, console.options.update_width(table_width(widths.values())))
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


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
