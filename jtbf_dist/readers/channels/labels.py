"""Finds the rows and columns that surely label a table of numbers: its header and index columns.

A *line* is a row or a column. It holds labels if it has names, if its title is that of an index, or
if it counts 0, 1, 2... beside data that look quite different. So does a row of numbers whose first
field, the *corner*, is empty or such a title. Doubtful lines are left to `suspect_lines.py`.
"""

import re
from collections.abc import Iterable

import numpy as np

from jtbf_dist.readers.channels.axis_names import role_of_column
from jtbf_dist.readers.channels.number_text import has_numbers, is_like_number, parse_number
from jtbf_dist.readers.channels.suspect_lines import (
    LEVELS_DB,
    are_levels,
    are_whole,
    is_count,
    may_be_labels,
    rises,
    stands_apart,
)
from jtbf_dist.readers.channels.variable import Array
from jtbf_dist.readers.tables.table import Row, column_of, padded

_ID_TITLE = re.compile(
    r"(\D*[\W_]|ap|bs|ue|site|cell|user|node|u)?(id|idx|index|no|nr|num|number|name|label|#)s?\.?"
    r"|\D+\\\D+|(ap|bs|ue|user|tx|rx) ?/ ?\D+"  # a corner that names both axes, as BS\UE does
    r"|n[°º]|№|n[uú]m[eé]ro|numm?er|номер|[编序][号號]|番号|번호|pci|eci|key|code|level_\d",
    re.IGNORECASE,
)
# These may head an index or data. The last two are what pandas and R call an untitled column.
_VAGUE_TITLE = re.compile(
    r"(ap|bs|ue|tx|rx|ru|rrh|[eg]n(ode)?b|site|cell|user|node|row|link)s?"
    r"|(access.point|(base.)?station)s?|unnamed: 0(\.\d+)?|\.\.\.\d",
    re.IGNORECASE,
)


def count_header_rows(rows: list[Row]) -> int:
    """Return how many rows stand above the data: titles, and column names or numbers."""
    numeric_in_last = list(map(is_like_number, rows[-1].fields))
    for count, row in enumerate(rows):
        # A row of data may be mostly names, as "A,u1,-93" is, if the last row is so too.
        is_like_last = list(map(is_like_number, row.fields)) == numeric_in_last
        may_be_data = has_numbers(row.fields) or (is_like_last and any(numeric_in_last))
        if not may_be_data:
            continue
        above, below = rows[:count], rows[count + 1 :]
        if not below or _lacks_its_name(row, above, below) or not _is_header(row.fields, below):
            return count
    return len(rows)


def _lacks_its_name(row: Row, above: list[Row], below: list[Row]) -> bool:
    """Tell whether a row that starts with an empty field is data, and not a second header."""
    has_header = bool(above) and len(above[-1].fields) == len(row.fields)
    if row.fields[0] or not has_header:
        return False
    numbers = _values(filter(is_like_number, row.fields))
    return not are_whole(numbers) or _are_losses(numbers, _sample(below))


def _is_header(fields: list[str], below: list[Row]) -> bool:
    """Tell whether a row that has numbers is a header."""
    if _is_sure_count(fields if fields[0] else fields[1:], below):
        return True
    last = below[-1].fields
    if len(fields) == len(last) - 1:  # as where spaces separate, so that an empty corner is lost
        return is_count(_values(fields))
    first_column = next(column for column, field in enumerate(last) if field)
    corner = padded(fields, len(last))[first_column]
    if is_like_number(corner):
        return False
    # The corner may also be a missing value, or the name of a row of data, such as "BS".
    numbers = _values(filter(is_like_number, fields))
    labels = list(filter(None, column_of(below, first_column)))
    titles_index = _is_index_title(corner) and corner not in labels
    if not any(map(is_like_number, labels)):
        return not corner or (titles_index and are_whole(numbers))
    lines = (numbers, _values(labels))
    return titles_index or any(may_be_labels(line, _sample(below)) for line in lines)


def find_index_columns(titles: list[str] | None, rows: list[Row]) -> list[int]:
    """Return the columns that surely label the rows. `titles` is the header, if there is one."""
    width, found = len(rows[0].fields), list[int]()
    for column in range(width):
        title = titles[column] if titles else None
        is_leading = column == len(found)
        if (is_leading or _is_index_title(title or "")) and _is_index(title, rows, column):
            found.append(column)
    return found if len(found) < width else found[:-1]


def _is_index(title: str | None, rows: list[Row], column: int) -> bool:
    """Tell whether a column's title, which is None without a header, and its fields show labels."""
    fields = column_of(rows, column)
    values = _values(fields)
    if _is_id_title(title or "") or not any(map(is_like_number, fields)):
        return True
    is_whole = are_whole(values)
    if title and _is_index_title(title):  # times are an index too, but gains titled "BS" are not
        if _are_losses(values, _sample(rows)):
            return False
        return not all(map(is_like_number, fields)) or is_whole or rises(values)
    return (title == "" and is_whole) or (column == 0 and _is_sure_count(fields, rows))


def _are_losses(values: Array, data: Array) -> bool:
    """Tell whether a line looks like one more of the path losses in dB that `data` holds."""
    low_db, high_db = LEVELS_DB
    all_are_losses = all(((low_db < x.real) & (x.real < high_db)).all() for x in (values, data))
    return all_are_losses and not may_be_labels(values, data)


def is_plain_count(fields: list[str], others: list[Row]) -> bool:
    """Tell whether the fields read 0, 1, 2... or 1, 2, 3..., while the `others` have fractions."""
    counting = ([str(n) for n in range(first, first + len(fields))] for first in (0, 1))
    fractions = (re.search(r"\d[.,]\d|\d[ij]", field) for row in others for field in row.fields)
    return len(fields) > 1 and fields in counting and any(fractions)


def _is_sure_count(fields: list[str], others: list[Row]) -> bool:
    """Tell whether the fields count, in any notation, beside data that they cannot belong to."""
    line, data = _values(filter(is_like_number, fields)), _sample(others)
    is_long_enough = len(line) > (1 if are_levels(data) else 2)
    is_clear = is_long_enough and is_count(line) and stands_apart(line, data)
    return is_clear or is_plain_count(fields, others)


def _is_id_title(title: str) -> bool:
    """Tell whether a title is like ap_id, siteId or "UE No.", which no column of data has."""
    return bool(_ID_TITLE.fullmatch(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))


def _is_index_title(title: str) -> bool:
    return _is_id_title(title) or bool(role_of_column(title) or _VAGUE_TITLE.fullmatch(title))


def _values(fields: Iterable[str]) -> Array:
    """Return the fields as complex numbers, with NaN for any that is none."""
    return np.array([np.nan if n is None else n for n in map(parse_number, fields)], complex)


def _sample(rows: list[Row]) -> Array:
    """Return some of a table's data: the later half, past any index, of each of its last rows."""
    return _values([field for row in rows[-20:] for field in row.fields[len(row.fields) // 2 :]])
