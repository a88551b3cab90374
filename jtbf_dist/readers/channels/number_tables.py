"""Reads a table of real or complex numbers, from text or from a sheet, as a variable.

A table is either a matrix, with or without names for its rows and columns, or has a row for each
value. In the second form, "index columns" such as `bs` and `ue` say where each value belongs. In
both forms the real and imaginary parts may have columns of their own.
"""

import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels import labels
from jtbf_dist.readers.channels.axis_names import role_of_column
from jtbf_dist.readers.channels.number_text import has_numbers, is_like_number, parse_columns
from jtbf_dist.readers.channels.variable import Array, Variable, in_memory
from jtbf_dist.readers.tables.table import Row, column_of, is_totals, line_error

_REAL_NAME = re.compile(r"(?<![a-z])(re|real)(?![a-z])", re.IGNORECASE)
_IMAGINARY_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])", re.IGNORECASE)


class _Layout(NamedTuple):
    """Which rows and columns of a table are not values."""

    header_rows: int
    axis_columns: list[int]  # index columns, each of which becomes an axis
    name_columns: list[int]  # which only name the rows, and are left out


def read_matrix(
    rows: list[Row], comment: list[str], source: str
) -> tuple[Variable, list[str]] | None:
    """Return the table's numbers and notes on how they were read, or None if it has no numbers.

    `comment` has the fields of a comment above the rows, which may name the columns.
    """
    start = labels.count_header_rows(rows) if rows else 0
    if start == len(rows):
        return None
    above, body = rows[:start], rows[start:]
    width = _common_width(body, source)
    titles = _titles(above, width, source)
    if not above and len(comment) == width and not any(_part_columns(comment)):
        titles = comment
    layout = _find_layout(start, titles, body)
    variable, notes = _read_values(body, titles or [""] * width, layout, source)

    with suppress(InputError):  # which release 1.1.0 raised too
        former_titles, former_layout = _layout_in_1_1_0(rows, source)
        if former_layout != layout:
            former_body = rows[former_layout.header_rows :]
            former, _ = _read_values(former_body, former_titles, former_layout, source)
            variable = replace(variable, former=former if former.shape != variable.shape else None)
    if above and not layout.axis_columns:
        notes.insert(0, f"Line {above[-1].number} is taken for column names.")
    return variable, notes


def _find_layout(header_rows: int, titles: list[str] | None, body: list[Row]) -> _Layout:
    """Find the index columns, and decide which are axes and which only name the rows."""
    indices = labels.find_index_columns(titles, body)
    if titles is None:
        return _Layout(header_rows, [], indices)
    named = _named_axes(titles)
    indices = sorted({*indices, *named})
    label_counts = {column: len(set(column_of(body, column))) for column in indices}
    has_parts = any(_part_columns(titles))
    is_stacked = len(indices) == len(titles) - 1 and len(body) not in label_counts.values()
    if (has_parts or is_stacked) and math.prod(label_counts.values()) == len(body):
        return _Layout(header_rows, indices, [])
    # Unless its title has a role, a column with another label in each row only names the rows.
    axes = [
        column
        for column in indices
        if role_of_column(titles[column]) or (titles[column] and label_counts[column] < len(body))
    ]
    if len(axes) == 1 and (axes == [0] or len(indices) > 1) and not has_parts:
        axes = []  # a matrix whose rows have names
    return _Layout(header_rows, axes, [column for column in indices if column not in axes])


def _named_axes(titles: list[str]) -> list[int]:
    """Return the columns that titles make axes: all beside `re` and `im`, or those such as `ue`."""
    real, imaginary = _part_columns(titles)
    if real:
        return [column for column in range(len(titles)) if column not in real + imaginary]
    with_role = [column for column, title in enumerate(titles) if role_of_column(title)]
    return with_role if with_role != [0] and len(with_role) < len(titles) else []


def _layout_in_1_1_0(rows: list[Row], source: str) -> tuple[list[str], _Layout]:
    """Return the titles and the layout that release 1.1.0 found, which knew fewer labels."""
    start = next((n for n, row in enumerate(rows) if has_numbers(row.fields)), len(rows) - 1)
    above, first = rows[:start], rows[start].fields
    if labels.is_plain_count(first if first[0] else first[1:], rows[start + 1 :]):
        above, start = [rows[start]], start + 1
    body = rows[start:]
    width = _common_width(body, source)
    titles = _titles(above, width, source) or [""] * width
    if (axes := _named_axes(titles)) or any(_part_columns(titles)):
        return titles, _Layout(start, axes, [])
    names = column_of(body, 0)
    are_names = labels.is_plain_count(names, body) or not any(map(is_like_number, names))
    return titles, _Layout(start, [], [0] if are_names and width > 1 else [])


def _read_values(
    body: list[Row], titles: list[str], layout: _Layout, source: str
) -> tuple[Variable, list[str]]:
    """Return the values in the rows below the header, and notes on the columns that are not."""
    real, imaginary = _part_columns(titles)
    not_values = layout.axis_columns + layout.name_columns
    columns = real or [column for column in range(len(titles)) if column not in not_values]
    values = parse_columns(body, columns, source)
    if real:
        values = values + 1j * parse_columns(body, imaginary, source)
    notes = [
        f"Column {column + 1}{f', {titles[column]!r},' if titles[column] else ''} is taken for "
        "row names."
        for column in layout.name_columns
        if body[0].fields[column]
    ]
    doubts = labels.find_odd_columns([titles[column] for column in columns], values)
    if layout.axis_columns:
        index_columns = {column: titles[column] for column in layout.axis_columns}
        variable = _arrange_by_indices(values, body, index_columns, source)
        notes.append(f"Its first axes are {', '.join(map(repr, variable.titles))}.")
    else:
        variable = in_memory(values)
        doubts += labels.find_doubts(values, is_table=True)
    return replace(variable, doubts=tuple(doubts)), notes


def _common_width(rows: list[Row], source: str) -> int:
    """Return the number of fields in every row. Refuse a row that differs or holds totals."""
    width = len(rows[0].fields)
    for row in rows:
        if len(row.fields) != width or is_totals(row.fields):
            problem = f"this is not a row of {width} numbers like the first. Mend or delete it."
            raise line_error(source, row.number, problem)
    return width


def _titles(above: list[Row], width: int, source: str) -> list[str] | None:
    """Return the `width` column titles, or None if no row of the header `above` has them.

    A row with names such as `re`, `im` or `ue` is preferred, since a row of units may follow it.
    Real and imaginary columns that do not pair up are refused.
    """
    others = []
    for row in reversed(above):
        fields = row.fields
        # R writes no title over its row names, so that "V1 V2 V3" stands above four columns.
        if len(fields) == width - 1 and _are_one_series(fields):
            fields = ["", *fields]
        if len(fields) > width and _are_one_series(fields[width - 1 :]):
            problem = f"the column {fields[width]!r} has no values. Fill it in, or delete it."
            raise line_error(source, row.number, problem)
        real, imaginary = _part_columns(fields)
        titles_each_column = len(fields) == width
        # real == imaginary if one field has both words, as a caption "Real and imaginary" does.
        titles_both_parts = real and imaginary and real != imaginary
        if titles_each_column and len(real) == len(imaginary):
            if real or any(map(role_of_column, fields)):
                return fields
            others.append(fields)
        elif titles_each_column or titles_both_parts:
            raise line_error(
                source,
                row.number,
                f"these names do not pair real with imaginary columns in the rows of {width} "
                "fields below. Name each column, with an im for each re, and fill them all.",
            )
    return others[0] if others else None


def _are_one_series(titles: list[str]) -> bool:
    """Tell whether there are several titles, which differ only as ue1 and ue2 or h_a and h_b do."""
    return len(titles) > 1 and len({re.sub(r"\d+|_[a-z]$", "0", title) for title in titles}) == 1


def _part_columns(titles: list[str]) -> tuple[list[int], list[int]]:
    """Return the numbers of the columns that are titled as real parts, and as imaginary parts."""
    real = [column for column, title in enumerate(titles) if _REAL_NAME.search(title)]
    imaginary = [column for column, title in enumerate(titles) if _IMAGINARY_NAME.search(title)]
    return real, imaginary


def _arrange_by_indices(
    values: Array, rows: list[Row], index_columns: dict[int, str], source: str
) -> Variable:
    """Arrange (row, column) `values` along an axis for each index column.

    `index_columns` has their titles by their numbers. Several columns of values are a last axis.
    """
    indices, shape = [], []
    for column in index_columns:
        texts = column_of(rows, column)
        distinct = list(dict.fromkeys(texts))
        distinct = sorted(distinct, key=int) if all(map(str.isdecimal, distinct)) else distinct
        number = {label: index for index, label in enumerate(distinct)}
        indices.append([number[text] for text in texts])
        shape.append(len(distinct))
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
    return replace(variable, titles=tuple(index_columns.values()))
