"""Lays out the terminal's tables, and wraps its paragraphs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from textwrap import wrap

from rich.cells import cell_len, set_cell_size

COLUMN_GAP = 2
GAP = " " * COLUMN_GAP


def table_lines(rows: Sequence[Sequence[str]], *, left_aligned: int = 1) -> list[str]:
    """Return a table's lines, with its first columns aligned left and the others right.

    >>> table_lines([["zf", "1.5"], ["wmmse", "12.0"]])
    ['zf      1.5', 'wmmse  12.0']
    """
    padded = []
    for number, cells in enumerate(zip(*rows, strict=True)):
        width = text_width(cells)
        if number < left_aligned:
            padded.append([set_cell_size(cell, width) for cell in cells])
        else:
            padded.append([" " * (width - cell_len(cell)) + cell for cell in cells])
    return [GAP.join(row).rstrip() for row in zip(*padded, strict=True)]


def wrapped(text: str, width: int, max_lines: int | None = None) -> list[str]:
    """Return a paragraph's lines, of which none ends within "name = value" or a flag."""
    unbroken = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
    text = text.replace(" = ", unbroken)
    lines = wrap(text, width, break_on_hyphens=False, max_lines=max_lines, placeholder=" …")
    return [line.replace(unbroken, " = ") for line in lines]


def packed(texts: Iterable[str], width: int, gap: str = GAP) -> list[str]:
    """Return lines that each hold as many of the texts as fit whole."""
    lines: list[str] = []
    for text in texts:
        if lines and cell_len(lines[-1] + gap + text) <= width:
            lines[-1] += gap + text
        else:
            lines.append(text)
    return lines


def text_width(texts: Iterable[str]) -> int:
    """Return how many terminal columns the widest line of these texts takes."""
    return max(map(cell_len, "\n".join(texts).split("\n")))


def table_width(column_widths: Iterable[int]) -> int:
    """Return the width of a table with these columns and the gaps between them."""
    return sum(width + COLUMN_GAP for width in column_widths) - COLUMN_GAP
