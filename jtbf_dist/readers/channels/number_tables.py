"""Reads a table of real or complex numbers, from text or from a sheet, as a variable.

A table is either a matrix, with or without names for its rows and columns, or has a row for each
value. In the second form, "index columns" such as `bs` and `ue` say where each value belongs. In
both forms the real and imaginary parts may have columns of their own.
"""

import math
import re
from dataclasses import replace

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.axis_names import role_of_column
from jtbf_dist.readers.channels.variable import Array, Variable, in_memory
from jtbf_dist.readers.tables.table import Row, StoredNumber, column_of, is_totals, line_error
from jtbf_dist.readers.tables.text_table import split_rows

_REAL_NAME = re.compile(r"(?<![a-z])(re|real)(?![a-z])", re.IGNORECASE)
_IMAGINARY_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])", re.IGNORECASE)
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A complex number as C++, Fortran and Octave write it: (1.5,-2).
_PAIR = re.compile(rf"\(\s*([-+]?{_UNSIGNED}),\s*([-+]?{_UNSIGNED})\s*\)")
# Nearly a number, such as $1.50 or (0.5). It must be refused, and not be taken for a name.
_FLAWED_NUMBER = re.compile(r"\W*\d+[.,]\d\d|\([\d.,]+\)$")


def text_rows(text: str, source: str) -> list[Row]:
    """Split a text into rows without its comments, by the separator that its last lines use."""
    text = _rewrite_pairs(text.replace("−", "-").replace("\0", ""))
    text = re.sub(r"(?<=[\d.]) +([-+]) +(?=[\d.])", r"\1", text)  # as in 1 + 2i
    text = re.sub(r"(?m)^(%|#[^ ]).*", "", text)  # `split_rows` drops lines that start with "# "
    last_lines = [line for line in text[-100_000:].split("\n")[-5:] if not line.startswith("# ")]
    sample = "\n".join(last_lines).replace("\t\n", "\n")  # a trailing tab separates nothing
    separator = next((mark for mark in "\t;|," if mark in sample), " ")
    return list(split_rows(text, separator, source=source))


def read_matrix(rows: list[Row], source: str) -> tuple[Variable, list[str]] | None:
    """Return the table's numbers and notes on how they were read, or None if it has no numbers."""
    rows = [Row(row.number, list(map(_rewrite_pairs, row.fields))) for row in rows]
    above, rows = _split_off_header(rows)
    if not rows:
        return None
    width = _common_width(rows, source)
    titles = _titles(above, width, source)
    real, imaginary = _part_columns(titles)
    if real:
        values = _parse_columns(rows, real, source) + 1j * _parse_columns(rows, imaginary, source)
        index_columns = {c: title for c, title in enumerate(titles) if c not in (*real, *imaginary)}
        return _arrange_by_indices(values, rows, index_columns, source)
    index_columns = {column: title for column, title in enumerate(titles) if role_of_column(title)}
    value_columns = [column for column in range(width) if column not in index_columns]
    # If column 0 is the only index column, this is a matrix with names for its rows.
    has_row_per_value = any(column > 0 for column in index_columns)
    if value_columns and has_row_per_value:
        values = _parse_columns(rows, value_columns, source)
        return _arrange_by_indices(values, rows, index_columns, source)
    return _plain_matrix(above, rows, source)


def _split_off_header(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the header's rows, and the rows of numbers. A first row of 0, 1, 2... is a header."""
    start = next((n for n, row in enumerate(rows) if _has_numbers(row.fields)), len(rows))
    above, rows = rows[:start], rows[start:]
    if len(rows) > 1:
        first = rows[0].fields
        names = first if first[0] else first[1:]  # pandas leaves the corner empty
        if _is_numbering(names, rows[1:]):
            return rows[:1], rows[1:]
    return above, rows


def _common_width(rows: list[Row], source: str) -> int:
    """Return the number of fields in every row. Refuse a row that differs or holds totals."""
    width = len(rows[0].fields)
    for row in rows:
        if len(row.fields) != width or is_totals(row.fields):
            problem = f"this is not a row of {width} numbers like the first. Mend or delete it."
            raise line_error(source, row.number, problem)
    return width


def _plain_matrix(above: list[Row], rows: list[Row], source: str) -> tuple[Variable, list[str]]:
    """Return the rows as a matrix, without a first column that only names them, and notes."""
    notes = [f"Line {above[-1].number} is taken for column names."] if above else []
    columns, first_fields = list(range(len(rows[0].fields))), column_of(rows, 0)
    are_row_names = _is_numbering(first_fields, rows) or not any(map(_is_like_number, first_fields))
    if len(columns) > 1 and are_row_names:
        notes.append("The first column is taken for row names.")
        columns = columns[1:]
    return in_memory(_parse_columns(rows, columns, source)), notes


def _rewrite_pairs(text: str) -> str:
    """Rewrite each (1.5,-2) as 1.5+-2j, so that its comma is not taken for a separator."""
    return _PAIR.sub(r"\1+\2j", text) if "(" in text else text


def _titles(above: list[Row], width: int, source: str) -> list[str]:
    """Return the `width` column titles, from the header row with names such as `re`, `im` or `ue`.

    The header `above` is searched upwards, since a row of units may follow the names. Without such
    a row the titles are empty. Real and imaginary columns that do not pair up are refused.
    """
    for row in reversed(above):
        real, imaginary = _part_columns(row.fields)
        titles_each_column = len(row.fields) == width
        # real == imaginary if one field has both words, as a caption "Real and imaginary" does.
        titles_both_parts = real and imaginary and real != imaginary
        if titles_each_column and len(real) == len(imaginary):
            if real or any(map(role_of_column, row.fields)):
                return row.fields
        elif titles_each_column or titles_both_parts:
            raise line_error(
                source,
                row.number,
                f"these names do not pair real with imaginary columns in the rows of {width} "
                "fields below. Name each column, with an im for each re, and fill them all.",
            )
    return [""] * width


def _part_columns(titles: list[str]) -> tuple[list[int], list[int]]:
    """Return the numbers of the columns that are titled as real parts, and as imaginary parts."""
    real = [column for column, title in enumerate(titles) if _REAL_NAME.search(title)]
    imaginary = [column for column, title in enumerate(titles) if _IMAGINARY_NAME.search(title)]
    return real, imaginary


def _has_numbers(fields: list[str]) -> bool:
    """Tell whether at least half the fields are numbers, unlike in a title with a year."""
    return 2 * sum(map(_is_like_number, fields)) >= len(fields)


def _is_like_number(field: str) -> bool:
    return _parse_number(field) is not None or bool(_FLAWED_NUMBER.match(field))


def _is_numbering(fields: list[str], others: list[Row]) -> bool:
    """Tell whether the fields are 0, 1, 2... or 1, 2, 3..., as pandas numbers rows and columns.

    If the rows `others` hold only whole numbers, such fields could be data, and it returns False.
    """
    counting = ([str(n) for n in range(first, first + len(fields))] for first in (0, 1))
    has_fractions = any(re.search(r"\d[.,]\d|\d[ij]", f) for row in others for f in row.fields)
    return len(fields) > 1 and fields in counting and has_fractions


def _parse_number(field: str) -> complex | None:
    """Parse a real or complex number as common programs write it, or return None."""
    text = field.strip("()").replace(",", ".").replace("+-", "-")
    text = re.sub(r"\*?(im|[iIj])$", "j", text)  # 2i, 2im and 2*I all become 2j
    if field.startswith("(") and not text.endswith("j"):  # (0.5) may be a spreadsheet's -0.5
        return None
    if "_" in text or text == "j":  # names such as 1_2 and i, which `complex` would accept
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def _parse_columns(rows: list[Row], columns: list[int], source: str) -> Array:
    """Return these columns as a (row, column) array, which is real unless a value is complex.

    A comma marks decimals only if no field has a decimal point.
    """
    typed = [row.fields[c] for row in rows for c in columns]
    has_points = any("." in field for field in typed if not isinstance(field, StoredNumber))
    values = np.empty((len(rows), len(columns)), dtype=np.complex128)
    for index, row in enumerate(rows):
        for place, column in enumerate(columns):
            field = row.fields[column]
            if (number := _parse_number(field)) is None or (has_points and "," in field):
                problem = f"{field[:60]!r} is not a number like 0.5 or 0.5-1.2i. Mend it."
                raise line_error(source, row.number, problem)
            values[index, place] = number
    return values if values.imag.any() else values.real


def _arrange_by_indices(
    values: Array, rows: list[Row], index_columns: dict[int, str], source: str
) -> tuple[Variable, list[str]]:
    """Arrange (row, column) `values` along an axis for each index column, and return a note too.

    `index_columns` has their titles by their numbers. Several columns of values are a last axis.
    """
    if not index_columns:
        return in_memory(values), []
    indices, shape = [], []
    for column in index_columns:
        texts = column_of(rows, column)
        labels = list(dict.fromkeys(texts))
        labels = sorted(labels, key=int) if all(map(str.isdecimal, labels)) else labels
        number = {label: index for index, label in enumerate(labels)}
        indices.append([number[text] for text in texts])
        shape.append(len(labels))
    names = ", ".join(map(repr, index_columns.values()))
    distinct_combinations = set(zip(*indices, strict=True))
    has_each_combination_once = len(rows) == len(distinct_combinations) == math.prod(shape)
    if not has_each_combination_once:
        raise InputError(
            f"{source} needs one row for each combination of {names}, which is "
            f"{math.prod(shape):,} different rows. Add those that are missing, and delete columns "
            "that are not indices."
        )
    array = np.empty((*shape, values.shape[1]), dtype=values.dtype)
    array[tuple(indices)] = values
    variable = in_memory(array[..., 0] if values.shape[1] == 1 else array)
    return replace(variable, titles=tuple(index_columns.values())), [f"Its first axes are {names}."]
