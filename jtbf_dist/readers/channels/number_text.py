"""Splits a text into rows of fields, and parses numbers as common programs write them."""

import re
from typing import NamedTuple

import numpy as np

from jtbf_dist.readers.channels.variable import Array
from jtbf_dist.readers.tables.table import Row, StoredNumber, line_error
from jtbf_dist.readers.tables.text_table import split_rows

_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A complex number as C++, Fortran and Octave write it: (1.5,-2).
_PAIR = re.compile(rf"\(\s*([-+]?{_UNSIGNED}),\s*([-+]?{_UNSIGNED})\s*\)")
_SHEET_ERROR = r"#(N/A|DIV/0!|[A-Z]+[!?])"
# Nearly a number, such as $1.50 or (0.5), or a mark for a missing one, such as NA or #DIV/0!. It
# must be refused, and not be taken for a name.
_FLAWED_NUMBER = re.compile(rf"\W*\d+[.,]\d\d|(\([\d.,]+\)|{_SHEET_ERROR}|(?i:n/?a|null)|-?∞)$")
# The typographic minus, and the wide signs and point of East Asian keyboards.
_LOOKALIKES = str.maketrans("−－＋．", "--+.", "\0")


class SplitTable(NamedTuple):
    """The rows of a text or of a sheet, each split into its fields."""

    rows: list[Row]
    # The fields of the last comment above the rows, where numpy.savetxt writes the column names.
    comment: tuple[str, ...] = ()
    separator: str = ""  # of a text


def split_text(text: str, source: str) -> SplitTable:
    """Split a text into rows, by the separator that its last lines use. Comments are left out."""
    text = _rewrite_pairs(text.translate(_LOOKALIKES))
    text = re.sub(r"(?<=[\d.]) +([-+]) +(?=[\d.]|[ij]\d)", r"\1", text)  # as in 1 + 2i
    top_comments = re.match(r"(?:[#%] *(.*)\n+)+", text)
    # `split_rows` drops the lines that start with "# ".
    text = re.sub(rf"(?m)^(?!{_SHEET_ERROR})(%|#[^ ]).*", "", text)
    last_lines = [line for line in text[-100_000:].split("\n")[-5:] if not line.startswith("# ")]
    sample = "\n".join(last_lines).replace("\t\n", "\n")  # a trailing tab separates nothing
    separator = next((mark for mark in "\t;|," if mark in sample), " ")
    comment = next(
        split_rows(top_comments[1] if top_comments else "", separator, source=None), None
    )
    rows = list(split_rows(text, separator, source=source))
    # pandas writes "" for a missing value that is alone in its row, which is not a blank line.
    if rows and len(rows[-1].fields) == 1 and (missing := re.search(r'\n""$', text, re.MULTILINE)):
        line = text.count("\n", 0, missing.end()) + 1
        raise line_error(source, line, "a value is missing. Fill it in, or delete the line.")
    return SplitTable(rows, tuple(comment.fields) if comment else (), separator)


def parse_number(field: str) -> complex | None:
    """Parse a real or complex number, or return None.

    >>> [parse_number(field) for field in ("1,5", "(1-2J)", "1-j2", "(1,-2)", "j")]
    [(1.5+0j), (1-2j), (1-2j), (1-2j), None]
    """
    text = _rewrite_pairs(field).strip("()").replace(",", ".").replace("+-", "-")
    text = re.sub(r" ?\*?(im|[iIjJ])$", "j", text)  # 2i, 2im and 2*I all become 2j
    text = re.sub(rf"(?<=[-+])[ij]\*?({_UNSIGNED})$", r"\1j", text)  # and so does the j2 of 1+j2
    if field.startswith("(") and not text.endswith("j"):  # (0.5) may be a spreadsheet's -0.5
        return None
    if "_" in text or text == "j":  # names such as 1_2 and i, which `complex` would accept
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def is_like_number(field: str) -> bool:
    """Tell whether a field is a number or a flawed one, rather than a name."""
    return parse_number(field) is not None or bool(_FLAWED_NUMBER.match(field))


def has_numbers(fields: list[str]) -> bool:
    """Tell whether at least half the fields are numbers, unlike in a title with a year."""
    return 2 * sum(map(is_like_number, fields)) >= len(fields)


def parse_columns(rows: list[Row], columns: list[int], source: str) -> Array:
    """Return these columns as a (row, column) array, which is real unless a value is complex.

    A comma marks decimals only if no field has a decimal point.
    """
    typed = [row.fields[c] for row in rows for c in columns]
    has_points = any("." in field for field in typed if not isinstance(field, StoredNumber))
    values = np.empty((len(rows), len(columns)), dtype=np.complex128)
    for index, row in enumerate(rows):
        for place, column in enumerate(columns):
            field = _rewrite_pairs(row.fields[column])
            if (number := parse_number(field)) is None or (has_points and "," in field):
                problem = f"{field[:60]!r} is not a number like 0.5 or 0.5-1.2i. Mend it."
                raise line_error(source, row.number, problem)
            values[index, place] = number
    return values if values.imag.any() else values.real


def _rewrite_pairs(text: str) -> str:
    """Rewrite each (1.5,-2) as 1.5+-2j, so that its comma is not taken for a separator."""
    return _PAIR.sub(r"\1+\2j", text) if "(" in text else text
