"""Tells the labels of a matrix, which are its header and its index columns, from its data.

Names and values are the evidence. A *line* is a row or a column. Where a line could be either, it
stays in the matrix with a `Doubt`, and the user is asked before it is read.
"""

import re

import numpy as np

from jtbf_dist.readers.channels.axis_names import role_of_column
from jtbf_dist.readers.channels.number_text import has_numbers, is_like_number, parse_number
from jtbf_dist.readers.channels.variable import Array, Doubt
from jtbf_dist.readers.tables.table import Row, column_of

_INDEX_TITLE = re.compile(
    r"(\D*[\W_])?(id|idx|index|no|nr|num|number|name|label|#)s?\.?"  # ap_id, UE No., Row Labels
    r"|(ap|bs|ue|tx|rx|ru|rrh|[eg]nb|site|cell|user|node|row|link|access.point|(base.)?station)s?"
    r"(id|idx|index|no|name)?"
    r"|\D+\\\D+|(ap|bs|ue|user|tx|rx) ?/ ?\D+"  # a corner that names both axes, as BS\UE does
    r"|n[°º]|№|unnamed: 0(\.\d+)?|level_\d|\.\.\.\d",  # the last three are from pandas and R
    re.IGNORECASE,
)
_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])([xyz]|lat|lon|latitude|longitude|height|dist|distance|noise|power"
    r"|total|sum|mean|average|min|max)(?![a-z])",
    re.IGNORECASE,
)
LEVELS_DB = (40, 300)  # between which the size of a path gain or loss lies


def count_header_rows(rows: list[Row]) -> int:
    """Return how many rows stand above the data: titles, and column names or numbers."""
    last = rows[-1].fields
    numeric_in_last = list(map(is_like_number, last))
    for count, row in enumerate(rows):
        # A row of data may be mostly names, as "A,u1,-93" is, if the last row is so too.
        is_like_last = (
            any(numeric_in_last) and [*map(is_like_number, row.fields)] == numeric_in_last
        )
        if (has_numbers(row.fields) or is_like_last) and not _numbers_columns(rows[count:]):
            return count
    return len(rows)


def _numbers_columns(rows: list[Row]) -> bool:
    """Tell whether the first of these rows, which has numbers, is a header."""
    first, last = rows[0].fields, rows[-1].fields
    if len(rows) == 1:
        return False
    names = [field for field in first if is_like_number(field)]
    data = _sample(rows[1:])
    if is_plain_count(first if first[0] else first[1:], rows[1:]):
        return True
    if _is_clear_count(_values(names), data):
        return True
    if len(first) == len(last) - 1:  # as where spaces separate, so that an empty corner is lost
        return _is_count(_values(first))
    corner = next((column for column, field in enumerate(last) if field), 0)
    title = first[corner] if corner < len(first) else ""
    if is_like_number(title):
        return False
    # The corner may also be a missing value, or the name of a row of data, such as "BS".
    below = [field for field in column_of(rows[1:], corner) if field]
    is_index_title = _is_index_title(title) and title not in below
    if not any(map(is_like_number, below)):
        return not title or (is_index_title and bool(_is_whole(_values(names)).all()))
    if is_index_title:
        return True
    return any(
        _is_count(line) or _stands_apart(line, data) for line in map(_values, (names, below))
    )


def find_index_columns(titles: list[str] | None, rows: list[Row]) -> list[int]:
    """Return the columns that surely label the rows. `titles` is the header, if there is one."""
    width, data = len(rows[0].fields), _sample(rows)
    found: list[int] = []
    for column in range(width):
        is_leading = column == len(found)
        is_titled = titles is not None and _is_index_title(titles[column])
        if not (is_leading or is_titled):
            continue
        fields = column_of(rows, column)
        values = _values(fields)
        is_untitled = titles is not None and not titles[column]
        # Times are an index too, but the gains under a title such as "BS" are not.
        is_rising = bool(values[0].real >= 0 and (np.diff(values.real) > 0).all())
        if (
            not any(map(is_like_number, fields))
            or (is_titled and (not all(map(is_like_number, fields)) or is_rising))
            or ((is_titled or is_untitled) and _is_whole(values).all())
            or (column == 0 and is_plain_count(fields, rows))
            or (column == 0 and _is_clear_count(values, data))
        ):
            found.append(column)
    return found if len(found) < width else found[:-1]


def is_plain_count(fields: list[str], others: list[Row]) -> bool:
    """Tell whether the fields read 0, 1, 2... or 1, 2, 3..., while the `others` have fractions."""
    counting = ([str(n) for n in range(first, first + len(fields))] for first in (0, 1))
    fractions = (re.search(r"\d[.,]\d|\d[ij]", field) for row in others for field in row.fields)
    return len(fields) > 1 and fields in counting and any(fractions)


def find_doubts(matrix: Array, *, is_table: bool) -> list[Doubt]:
    """Return the outer lines of a matrix whose values could be labels.

    In a table, to which programs add labels unasked, it is enough that a line rises from 0 or 1.
    """
    doubts = []
    for axis, index in ((-2, 0), (-1, 0), (-1, matrix.shape[1] - 1)):
        line, rest = matrix.take(index, axis), np.delete(matrix, index, axis)
        rises = len(line) > 2 and _is_whole(line).all() and (np.diff(line.real) > 0).all()
        counts = is_table and index == 0 and (_is_count(line) or (rises and line[0] in (0, 1)))
        if rest.size and (counts or _stands_apart(line, rest)):
            shown = ", ".join(f"{value:g}" for value in line[:4].real)
            doubts.append(Doubt(axis, index, f"holds {shown}{', ...' if len(line) > 4 else ''}"))
    return doubts


def find_odd_columns(titles: list[str], matrix: Array) -> list[Doubt]:
    """Return the columns that may hold something else, such as an id or a total, by their titles.

    Those are the few that lack a number where the others have one, as in "Kennung,ue1,ue2".
    """
    unnumbered = [column for column, title in enumerate(titles) if not re.search(r"\d", title)]
    if len(titles) - len(unnumbered) < 2:
        return []
    return [
        Doubt(-1, column, f"is titled {titles[column]!r}")
        for column in unnumbered
        if _OTHER_QUANTITY.search(titles[column]) or _is_whole(matrix[:, column]).all()
    ]


def _is_index_title(title: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)  # as in siteId
    return bool(role_of_column(title) or any(map(_INDEX_TITLE.fullmatch, (title, spaced))))


def _values(fields: list[str]) -> Array:
    """Return the fields as complex numbers, with NaN for any that is none."""
    return np.array([np.nan if n is None else n for n in map(parse_number, fields)], complex)


def _sample(rows: list[Row]) -> Array:
    """Return some of a table's data: the later half, past any index, of each of its last rows."""
    return _values([field for row in rows[-20:] for field in row.fields[len(row.fields) // 2 :]])


def _is_whole(values: Array) -> Array:
    """Return whether each value is one of 0, 1, 2..."""
    return np.asarray(np.isfinite(values) & (values == np.abs(np.round(values.real))))


def _is_count(line: Array) -> bool:
    """Tell whether a line counts in steps of 1, from 0 or 1."""
    return (
        len(line) > 1 and line[0] in (0, 1) and bool((line == line[0] + np.arange(len(line))).all())
    )


def _is_clear_count(line: Array, data: Array) -> bool:
    """Tell whether a line counts, and is so unlike the `data` that it cannot be more of them."""
    return _is_count(line) and _stands_apart(line, data) and (len(line) > 2 or _are_levels(data))


def _stands_apart(line: Array, data: Array) -> bool:
    """Tell whether a line has whole numbers, as labels do, that are unlike the `data` beside it."""
    if not (len(line) and _is_whole(line).all()):
        return False
    distinct = np.unique(line.real).tolist()
    if len(distinct) == 1 < len(line):  # such as the zeros of a blocked UE
        return False
    if _are_levels(data):
        is_like_losses = np.median(data.real) > 0 and 30 < np.median(line.real) < LEVELS_DB[1]
        return not is_like_losses
    # Among data with d decimals, n values are whole with the chance 10^(-d n).
    decimals = sum(np.mean(data != np.round(data.real, d)) >= 0.75 for d in range(3))
    is_like_unit_vector = distinct[-1] == 1 and not _is_count(line)
    return bool(decimals * len(distinct) >= 3 and not is_like_unit_vector)


def _are_levels(data: Array) -> bool:
    """Tell whether at least half the values have the size of path gains or losses in dB."""
    low_db, high_db = LEVELS_DB
    is_level = (data.imag == 0) & (np.abs(data) > low_db) & (np.abs(data) < high_db)
    return bool(data.size and np.mean(is_level) >= 0.5)
