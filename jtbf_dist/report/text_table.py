"""Lays out the terminal's tables, with rich, and wraps its paragraphs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from textwrap import wrap

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

COLUMN_GAP = 2


def table_lines(
    rows: Sequence[Sequence[str]],
    *,
    left_aligned: int = 1,
    headings: Sequence[str] = (),
    widths: Sequence[int] = (),
) -> list[str]:
    """Return a table's lines. Nothing is cut, however narrow the terminal is.

    Args:
        rows: The cells. One may have several lines, and so may hold another table.
        left_aligned: How many of the first columns are aligned left. The others are aligned right.
        headings: A heading for each column, to stand above a rule.
        widths: The width of each column, by default that of its widest cell. Longer text wraps.

    >>> table_lines([["zf", "1.5"], ["wmmse", "12.0"]])
    ['zf      1.5', 'wmmse  12.0']
    """
    widths = widths or [text_width(column) for column in zip(*rows, strict=True)]
    total_width = table_width(widths)
    if headings:  # the box puts one more space between the columns
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    else:
        table = Table(box=None, show_header=False, padding=(0, COLUMN_GAP, 0, 0))
        total_width += COLUMN_GAP  # the last column has its padding too
    for number, width in enumerate(widths):
        table.add_column(
            headings[number] if headings else "",
            justify="left" if number < left_aligned else "right",
            width=width,
            overflow="fold",
        )
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    lines = console.render_lines(table, console.options.update_width(total_width))
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


def wrapped(text: str, width: int, max_lines: int | None = None) -> list[str]:
    """Return a paragraph's lines, of which none ends within "name = value" or a flag."""
    unbroken = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
    text = text.replace(" = ", unbroken)
    lines = wrap(text, width, break_on_hyphens=False, max_lines=max_lines, placeholder=" …")
    return [line.replace(unbroken, " = ") for line in lines]


def text_width(texts: Iterable[str]) -> int:
    """Return how many terminal columns the widest line of these texts takes."""
    return max(cell_len(line) for text in texts for line in text.split("\n"))


def table_width(column_widths: Iterable[int]) -> int:
    """Return the width of a table with these columns and the gaps between them."""
    return sum(width + COLUMN_GAP for width in column_widths) - COLUMN_GAP
