"""A table of real or complex numbers, as text or in a workbook."""

import math
import re
from dataclasses import replace

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.axis_names import role_of_column
from jtbf_dist.readers.channels.variable import Array, Variable, in_memory
from jtbf_dist.readers.tables.table import Row, StoredNumber, column_of, is_totals
from jtbf_dist.readers.tables.text_table import split_rows

_REAL_NAME = re.compile(r"(?<![a-z])(re|real)(?![a-z])", re.IGNORECASE)
_IMAGINARY_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])", re.IGNORECASE)
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"\(\s*([-+]?{_UNSIGNED}),\s*([-+]?{_UNSIGNED})\s*\)")  # C++, Fortran, Octave
# A row or column of these is to be refused, and not taken for names.
_FLAWED_NUMBER = re.compile(r"\W*\d+[.,]\d\d|\([\d.,]+\)$")


def text_rows(text: str, source: str) -> list[Row]:
    text = _without_pairs(text.replace("−", "-").replace("\0", ""))
    text = re.sub(r"(?<=[\d.]) +([-+]) +(?=[\d.])", r"\1", text)  # as in 1 + 2i
    text = re.sub(r"(?m)^(%|#[^ ]).*", "", text)
    lines = "\n".join(line for line in text[-100_000:].split("\n")[-5:] if line[:2] != "# ")
    separator = next((mark for mark in "\t;|," if mark in lines.replace("\t\n", "\n")), " ")
    return list(split_rows(text, separator, source=source))


def read_matrix(rows: list[Row], source: str) -> tuple[Variable, list[str]] | None:
    """The numbers and notes on what else the table has, or None if it has no numbers."""
    rows = [Row(row.number, list(map(_without_pairs, row.fields))) for row in rows]
    start = next((n for n, row in enumerate(rows) if _has_numbers(row.fields)), None)
    if start is None:
        return None
    above, rows = rows[:start], rows[start:]
    if len(rows) > 1 and _counts(rows[0].fields[not rows[0].fields[0] :], rows[1:]):
        above, rows = rows[:1], rows[1:]
    width = len(rows[0].fields)
    for row in rows:
        if len(row.fields) != width or is_totals(row.fields):
            raise InputError(
                f"{source}, line {row.number}: this is not a row of {width} numbers like the "
                "first. Mend or delete it."
            )
    titles = _titles(above, width, source)
    real, imaginary = _part_columns(titles)
    if real:
        values = _numbers(rows, real, source) + 1j * _numbers(rows, imaginary, source)
        keys = {c: title for c, title in enumerate(titles) if c not in (*real, *imaginary)}
        return _by_keys(values, rows, keys, source)
    keys = {column: title for column, title in enumerate(titles) if role_of_column(title)}
    if max(keys, default=0) > 0 and len(keys) < width:  # the first alone would name the rows
        columns = [column for column in range(width) if column not in keys]
        return _by_keys(_numbers(rows, columns, source), rows, keys, source)

    notes = [f"Line {above[-1].number} is taken for column names."] if above else []
    firsts = column_of(rows, 0)
    has_labels = width > 1 and (_counts(firsts, rows) or not any(map(_is_like_number, firsts)))
    notes += ["The first column is taken for row names."] * has_labels
    return in_memory(_numbers(rows, list(range(has_labels, width)), source)), notes


def _without_pairs(text: str) -> str:
    return _PAIR.sub(r"\1+\2j", text) if "(" in text else text


def _titles(above: list[Row], width: int, source: str) -> list[str]:
    """The column names that say what their columns hold, even if a row of units follows them."""
    for row in reversed(above):
        real, imaginary = _part_columns(row.fields)
        fits = len(row.fields) == width
        if fits and len(real) == len(imaginary):
            if real or any(map(role_of_column, row.fields)):
                return row.fields
        elif fits or (real and imaginary and real != imaginary):
            raise InputError(
                f"{source}, line {row.number}: these names do not pair real with imaginary "
                f"columns in the rows of {width} fields below. Name each column, with an im for "
                "each re, and fill them all."
            )
    return [""] * width


def _part_columns(titles: list[str]) -> tuple[list[int], list[int]]:
    real, imaginary = (
        [column for column, title in enumerate(titles) if name.search(title)]
        for name in (_REAL_NAME, _IMAGINARY_NAME)
    )
    return real, imaginary


def _has_numbers(fields: list[str]) -> bool:
    """A title with a year in it has one too, but is mostly words."""
    return 2 * sum(map(_is_like_number, fields)) >= len(fields)


def _is_like_number(field: str) -> bool:
    return _number(field) is not None or bool(_FLAWED_NUMBER.match(field))


def _counts(fields: list[str], others: list[Row]) -> bool:
    """Whether these are 0, 1, 2... or 1, 2, 3..., as pandas numbers rows and columns."""
    counting = ([str(n) for n in range(first, first + len(fields))] for first in (0, 1))
    has_fractions = any(re.search(r"\d[.,]\d|\d[ij]", f) for row in others for f in row.fields)
    return len(fields) > 1 and fields in counting and has_fractions


def _number(field: str) -> complex | None:
    text = field.strip("()").replace(",", ".").replace("+-", "-")
    text = re.sub(r"\*?(im|[iIj])$", "j", text)
    if field.startswith("(") and not text.endswith("j"):  # a spreadsheet's way to write a minus
        return None
    try:
        return None if "_" in text or text == "j" else complex(text)
    except ValueError:
        return None


def _numbers(rows: list[Row], columns: list[int], source: str) -> Array:
    typed = [row.fields[c] for row in rows for c in columns]
    has_points = any("." in field for field in typed if not isinstance(field, StoredNumber))
    values = np.empty((len(rows), len(columns)), dtype=np.complex128)
    for index, row in enumerate(rows):
        for place, column in enumerate(columns):
            field = row.fields[column]
            if (number := _number(field)) is None or (has_points and "," in field):
                raise InputError(
                    f"{source}, line {row.number}: {field[:60]!r} is not a number like 0.5 or "
                    "0.5-1.2i. Mend it."
                )
            values[index, place] = number
    return values if values.imag.any() else values.real


def _by_keys(
    values: Array, rows: list[Row], keys: dict[int, str], source: str
) -> tuple[Variable, list[str]]:
    """With a row for each coefficient, every other column is an axis."""
    if not keys:
        return in_memory(values), []
    indices, shape = [], []
    for column in keys:
        texts = column_of(rows, column)
        labels = list(dict.fromkeys(texts))
        labels = sorted(labels, key=int) if all(map(str.isdecimal, labels)) else labels
        number = {label: index for index, label in enumerate(labels)}
        indices.append([number[text] for text in texts])
        shape.append(len(labels))
    names = ", ".join(map(repr, keys.values()))
    if not math.prod(shape) == len(rows) == len(set(zip(*indices, strict=True))):
        raise InputError(
            f"{source} needs one row for each combination of {names}, which is "
            f"{math.prod(shape):,} different rows. Add those that are missing, and delete columns "
            "that are not indices."
        )
    array = np.empty((*shape, values.shape[1]), dtype=values.dtype)
    array[tuple(indices)] = values
    variable = in_memory(array[..., 0] if values.shape[1] == 1 else array)
    return replace(variable, titles=tuple(keys.values())), [f"Its first axes are {names}."]
