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
from jtbf_dist.readers.channels.number_text import (
    SplitTable,
    has_numbers,
    is_like_number,
    parse_columns,
)
from jtbf_dist.readers.channels.suspect_lines import (
    find_decimals,
    find_odd_columns,
    find_suspect_lines,
)
from jtbf_dist.readers.channels.variable import Array, Variable, in_memory
from jtbf_dist.readers.tables.table import Row, column_of, is_totals, line_error

_REAL_NAME = re.compile(r"(?<![a-z])(re|real)(?![a-z])", re.IGNORECASE)
_IMAGINARY_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary)(?![a-z])", re.IGNORECASE)


class _Layout(NamedTuple):
    """Which rows and columns of a table are not values."""

    header_rows: int
    titles: list[str]  # of all columns, and "" without a header
    axis_columns: list[int]  # index columns, each of which becomes an axis
    name_columns: list[int]  # which only name the rows, and are left out


def read_matrix(table: SplitTable, source: str) -> tuple[Variable, list[str]] | None:
    """Return the table's numbers and notes on how they were read, or None if it has no numbers."""
    rows, comment = table.rows, list(table.comment)
    start = labels.count_header_rows(rows) if rows else 0
    if start == len(rows):
        return None
    above, body = rows[:start], rows[start:]
    width = _common_width(body, source)
    titles = _titles(above, width, source)
    if not above and len(comment) == width and not any(_part_columns(comment)):
        titles = comment
    indices = sorted({*labels.find_index_columns(titles, body), *_named_axes(titles or [])})
    axes = _choose_axes(titles, indices, body) if titles else []
    layout = _Layout(start, titles or [""] * width, axes, [c for c in indices if c not in axes])
    variable, notes = _read_values(rows, layout, source)
    if table.separator == "," and not titles and variable.shape[-1] == width == 2:
        variable = replace(
            variable, suspects=find_decimals(above, body, variable) or variable.suspects
        )
    with suppress(InputError):  # then release 1.1.0 refused the table, so it has no former reading
        former_layout = _layout_in_1_1_0(rows, source)
        if former_layout != layout:
            former, _ = _read_values(rows, former_layout, source)
            variable = replace(variable, former=former if former.shape != variable.shape else None)
    return variable, notes


def _choose_axes(titles: list[str], indices: list[int], body: list[Row]) -> list[int]:
    """Return the index columns that are axes. The other `indices` only name the rows."""
    label_counts = {column: len(set(column_of(body, column))) for column in indices}
    repeating = [column for column in indices if label_counts[column] < len(body)]
    has_parts = any(_part_columns(titles))
    is_stacked = len(repeating) == len(titles) - 1  # beside one column of values
    if (has_parts or is_stacked) and math.prod(label_counts.values()) == len(body):
        return indices
    axes = [c for c in indices if role_of_column(titles[c]) or (titles[c] and c in repeating)]
    only_names_rows = len(axes) == 1 and (axes == [0] or len(indices) > 1) and not has_parts
    return [] if only_names_rows else axes


def _named_axes(titles: list[str]) -> list[int]:
    """Return the columns that are axes by title: all but `re` and `im`, or those such as `ue`."""
    real, imaginary = _part_columns(titles)
    if real:
        return [column for column in range(len(titles)) if column not in real + imaginary]
    with_role = [column for column, title in enumerate(titles) if role_of_column(title)]
    return with_role if with_role != [0] and len(with_role) < len(titles) else []


def _layout_in_1_1_0(rows: list[Row], source: str) -> _Layout:
    """Return the layout that release 1.1.0 found, which knew fewer labels."""
    start = next((n for n, row in enumerate(rows) if has_numbers(row.fields)), len(rows) - 1)
    above, first = rows[:start], rows[start].fields
    if labels.is_plain_count(first if first[0] else first[1:], rows[start + 1 :]):
        above, start = [rows[start]], start + 1
    body = rows[start:]
    width = _common_width(body, source)
    titles = _titles(above, width, source) or [""] * width
    if (axes := _named_axes(titles)) or any(_part_columns(titles)):
        return _Layout(start, titles, axes, [])
    names = column_of(body, 0)
    are_names = labels.is_plain_count(names, body) or not any(map(is_like_number, names))
    return _Layout(start, titles, [], [0] if are_names and width > 1 else [])


def _read_values(rows: list[Row], layout: _Layout, source: str) -> tuple[Variable, list[str]]:
    """Return the table's values, and notes on the rows and columns that were taken for labels."""
    start, titles, axis_columns, name_columns = layout
    body, (real, imaginary) = rows[start:], _part_columns(titles)
    columns = real or [c for c in range(len(titles)) if c not in axis_columns + name_columns]
    values = parse_columns(body, columns, source)
    if real:
        values = values + 1j * parse_columns(body, imaginary, source)
    notes = [
        f"Column {c + 1}{f', {titles[c]!r},' if titles[c] else ''} is taken for row names."
        for c in name_columns
        if body[0].fields[c]
    ]
    suspects = find_odd_columns([titles[column] for column in columns], values)
    if axis_columns:
        variable = _arrange_by_indices(values, body, {c: titles[c] for c in axis_columns}, source)
        notes.append(f"Its first axes are {', '.join(map(repr, variable.titles))}.")
        return replace(variable, suspects=tuple(suspects)), notes
    is_labelled = {-2: any(titles), -1: any(body[0].fields[c] for c in name_columns)}
    suspects += find_suspect_lines(values, [axis for axis in is_labelled if not is_labelled[axis]])
    if start:
        notes.insert(0, f"Line {rows[start - 1].number} is taken for column names.")
    return replace(in_memory(values), suspects=tuple(suspects)), notes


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
    combinations = set(zip(*indices, strict=True))
    if not len(rows) == len(combinations) == math.prod(shape):
        raise InputError(
            f"{source} needs one row for each combination of {names}, which is "
            f"{math.prod(shape):,} different rows. Add those that are missing, and delete columns "
            "that are not indices."
        )
    array = np.empty((*shape, values.shape[1]), dtype=values.dtype)
    array[tuple(indices)] = values
    variable = in_memory(array[..., 0] if values.shape[1] == 1 else array)
    return replace(variable, titles=tuple(index_columns.values()))
