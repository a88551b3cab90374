"""Tables on the terminal. One that is too wide goes on in a second block, and is never cut."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from jtbf_cli.terminal import plain_console

if TYPE_CHECKING:
    import pyarrow as pa

    from jtbf_dist.analysis.summary import Summary

COLUMN_GAP = 2
MAX_NAME_WIDTH = 24


def print_tables(tables: Mapping[str, pa.Table]) -> None:
    from jtbf_dist.analysis.summary import context, summarise

    if len(tables["power"]):
        for summary in summarise(tables, all_intervals=False):
            print_summary(summary)
    print_paragraph(" ".join(context(tables["power"])))


def print_paragraph(text: str) -> None:
    plain_console().print(text)


def print_summary(summary: Summary) -> None:
    from rich import box
    from rich.cells import cell_len
    from rich.table import Table

    console = plain_console()
    console.print(summary.title, style="bold")
    console.print(summary.legend)
    widths = [
        max(map(cell_len, [*heading.split(), *cells]))
        for heading, *cells in zip(summary.headings, *summary.rows, strict=True)
    ]
    widths[0] = min(widths[0], MAX_NAME_WIDTH)
    for columns in _blocks(widths, summary.key_columns, console.width):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for column in columns:
            justify = "right" if column else "left"
            heading = summary.headings[column]
            table.add_column(heading, justify=justify, width=widths[column], overflow="fold")  # type: ignore[arg-type]
        for row in summary.rows:
            table.add_row(*(row[column] for column in columns))
        console.print()
        # In a terminal too narrow for even one value, let the lines wrap rather than lose digits.
        table.width = _width(widths, columns)
        console.print(table, width=None, crop=False)
    console.print()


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


def _width(widths: list[int], columns: list[int]) -> int:
    return sum(widths[column] + COLUMN_GAP for column in columns) - COLUMN_GAP
