"""Writes tables as LaTeX that needs the booktabs package and nothing else."""

from __future__ import annotations

import re

from jtbf_dist.report.charts.formulas import DELIMITER
from jtbf_dist.report.summary import Summary

ROWS_PER_TABLE = 48  # what fits on a page
_NUMBER = r"-?(?:inf|\d[\d.]*(?:e[-+]?\d+)?)"
_NUMBERS = re.compile(rf"{_NUMBER}(?: \[{_NUMBER}, {_NUMBER}\]| to {_NUMBER})?")
_ESCAPES = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "γ": r"$\gamma$",
        "ρ": r"$\rho$",
        "τ": r"$\tau$",
        "√": r"$\surd$",
        "ε": r"$\varepsilon$",
        "²": r"$^2$",
        "×": r"$\times$",
        "−": "$-$",
        "†": r"\dag{}",
        "‡": r"\ddag{}",
        "§": r"\S{}",
        "¶": r"\P{}",
    }
)


def latex_table(summary: Summary, notes: list[str]) -> str:
    """Return a page-wide `table*`, or several for a long table, with `notes` in the caption."""
    starts = range(0, len(summary.rows), ROWS_PER_TABLE)
    return "\n".join(_table_environment(summary, notes, start) for start in starts)


def _table_environment(summary: Summary, notes: list[str], start: int) -> str:
    """Return the `table*` that holds the rows from number `start` on."""
    caption = " ".join([f"{summary.title}.", summary.legend, *notes, *summary.notes])
    label = f"tab:{summary.name}"
    if start:
        caption = " ".join([f"{summary.title}, continued.", *summary.notes])
        label += f"-{start // ROWS_PER_TABLE + 1}"
    headings = [_heading(heading) for heading in summary.headings]
    rows = [
        [_escape(name), *(_cell(cell) for cell in cells)]
        for name, *cells in summary.rows[start : start + ROWS_PER_TABLE]
    ]
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{_escape(caption)}}}",
        rf"\label{{{label}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}",
        r"\toprule",
        _row(headings),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _heading(text: str) -> str:
    """Return a heading with its unit on a line of its own, to keep the table narrow."""
    lines = _escape(text) if DELIMITER in text else _escape(text).replace(" (", r"\\(")
    return r"\shortstack{" + lines + "}"


def _row(cells: list[str]) -> str:
    # The braces keep a leading [ or * from being read as an argument of the line above.
    guard = "{}" if cells[0].startswith(("[", "*", "(")) else ""
    return guard + " & ".join(cells) + r" \\"


def _cell(text: str) -> str:
    """Return a cell with minus signs and ∞ if it holds numbers. In a label they stay text."""
    if not _NUMBERS.fullmatch(text):
        return _escape(text)
    return text.replace("-", "$-$").replace("inf", r"$\infty$")


def _escape(text: str) -> str:
    """Return text for LaTeX. The formulas of --math, which are every second piece, stay."""
    pieces = text.split(DELIMITER)
    pieces[::2] = [piece.translate(_ESCAPES).replace("--", "-{}-") for piece in pieces[::2]]
    return "$".join(pieces)
