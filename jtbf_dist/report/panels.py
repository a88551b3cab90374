"""Arranges the overview's panels on the screen, as many side by side as fit.

A *panel* shows one quantity for some schemes and *places* (values of the axes). The schemes stand
across, as on the left, or down, which leaves room for many. ± heads the intervals' margins.

            Median power (dBm)              Median power (dBm)
    γ (dB)  r-jtbf  zf*             γ (dB)     6    12    ±
         6    21.4  25.0            r-jtbf  21.4  28.0  0.3
        12    28.0  31.0            zf*     25.0  31.0  0.4
         ±     0.3   0.4
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rich.cells import set_cell_size

from jtbf_dist.report.text_table import COLUMN_GAP, GAP, table_lines, text_width, wrapped

_MIN_TITLE_WIDTH = 15  # to which a title is wrapped above schemes that stand down

Lines = list[str]


class Panel(NamedTuple):
    """One quantity's numbers as text."""

    title: str
    cells: Mapping[str, list[str]]  # by the scheme's heading: one for each place, then the margin


class Axes(NamedTuple):
    """The places as text. Without any axis there is one place, which needs no name."""

    headings: list[str]  # (axis,)
    values: list[list[str]]  # (place, axis)


def schemes_across(axes: Axes, panels: Sequence[Panel], width: int) -> Lines:
    """Return the panels with a column for each scheme, and an empty line after each row of them."""
    key = [row or [""] for row in (axes.headings, *axes.values)]  # ± needs a column, axis or not
    key.append([*[""] * (len(key[0]) - 1), "±"])
    blocks = []
    for title, cells in panels:
        rows = [list(cells), *zip(*cells.values(), strict=True)]
        blocks.append([title, *table_lines(rows, left_aligned=0)])
    return _side_by_side(table_lines(key, left_aligned=0), blocks, width)


def schemes_down(axes: Axes, schemes: Sequence[str], panels: Sequence[Panel], width: int) -> Lines:
    """Return the panels with a line for each scheme, and an empty line after each row of them."""
    headings = [*(",".join(place) for place in axes.values), "±"]
    blank = [""] * len(headings)
    blocks = []
    for title, cells in panels:
        rows = [headings, *(cells.get(scheme, blank) for scheme in schemes)]
        table = table_lines(rows, left_aligned=0)
        blocks.append([*wrapped(title, max(text_width(table), _MIN_TITLE_WIDTH)), *table])
    return _side_by_side([",".join(axes.headings), *schemes], blocks, width)


def _side_by_side(key: Lines, blocks: Sequence[Lines], width: int) -> Lines:
    """Return the blocks in rows, aligned at the bottom. Each row begins with the labels `key`."""
    rows: list[list[Lines]] = []
    used = width  # as if a row were full, so that the first block starts one
    for block in blocks:
        used += 2 * COLUMN_GAP + text_width(block)
        if used > width:
            rows.append([])
            used = text_width(key) + COLUMN_GAP + text_width(block)
        rows[-1].append(block)
    lines = []
    for row in rows:
        height = max(map(len, row))
        for label, *texts in zip(*(_padded(block, height) for block in (key, *row)), strict=True):
            lines.append((label + GAP + (2 * GAP).join(texts)).rstrip())
        lines.append("")
    return lines


def _padded(block: Lines, height: int) -> Lines:
    """Return a block with empty lines on top to reach a height, and all lines equally wide."""
    width = text_width(block)
    return [set_cell_size(line, width) for line in [""] * (height - len(block)) + block]
