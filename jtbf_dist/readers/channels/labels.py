"""Tells the labels of a matrix, which are its header and its index columns, from its data.

A *line* is a row or a column, and a *title* is a column's name. There are three outcomes:

- A line is left out if it has names, if its title is that of an index, or if it surely counts
  0, 1, 2... So is a row of numbers whose first field, the *corner*, is empty or such a title.
- A line whose values only may be labels stays in the matrix with a `Doubt`, and the user is asked.
- Any other line is data.
"""

import re
from collections.abc import Iterable

import numpy as np

from jtbf_dist.readers.channels.axis_names import role_of_column
from jtbf_dist.readers.channels.number_text import has_numbers, is_like_number, parse_number
from jtbf_dist.readers.channels.variable import Array, Doubt
from jtbf_dist.readers.tables.table import Row, column_of, padded

_ID_TITLE = re.compile(
    r"(\D*[\W_]|ap|bs|ue|site|cell|user|node|u)?(id|idx|index|no|nr|num|number|name|label|#)s?\.?"
    r"|\D+\\\D+|(ap|bs|ue|user|tx|rx) ?/ ?\D+"  # a corner that names both axes, as BS\UE does
    r"|n[°º]|№|n[uú]m(ero|mer|éro|er)|номер|[编序][号號]|番号|번호|pci|eci|key|code|level_\d",
    re.IGNORECASE,
)
# These stand over an index or over data. The last two are what pandas and R make of no title.
_VAGUE_TITLE = re.compile(
    r"(ap|bs|ue|tx|rx|ru|rrh|[eg]n(ode)?b|site|cell|user|node|row|link|access.point|(base.)?station)s?"
    r"|unnamed: 0(\.\d+)?|\.\.\.\d",
    re.IGNORECASE,
)
_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])([xyz]|lat|lon|latitude|longitude|height|dist|distance|noise|power"
    r"|total|sum|mean|average|min|max)(?![a-z])",
    re.IGNORECASE,
)
_IN_SERIES = re.compile(r"\d|[ _][a-w]$", re.IGNORECASE)  # as ue1 and ue_a are, but not pos_x
LEVELS_DB = (40, 300)  # between which the size of a path gain or loss lies
_HIGHEST_SNR_DB = 100


def count_header_rows(rows: list[Row]) -> int:
    """Return how many rows stand above the data: titles, and column names or numbers."""
    numeric_in_last = list(map(is_like_number, rows[-1].fields))
    for count, row in enumerate(rows):
        # A row of data may be mostly names, as "A,u1,-93" is, if the last row is so too.
        is_like_last = list(map(is_like_number, row.fields)) == numeric_in_last
        may_be_data = has_numbers(row.fields) or (is_like_last and any(numeric_in_last))
        if may_be_data and (row is rows[-1] or not _is_header(row.fields, rows[count + 1 :])):
            return count
    return len(rows)


def _is_header(fields: list[str], below: list[Row]) -> bool:
    """Tell whether a row that has numbers is a header."""
    if _is_sure_count(fields if fields[0] else fields[1:], below):
        return True
    last = below[-1].fields
    if len(fields) == len(last) - 1:  # as where spaces separate, so that an empty corner is lost
        return _is_count(_values(fields))
    first_column = next(column for column, field in enumerate(last) if field)
    corner = padded(fields, len(last))[first_column]
    if is_like_number(corner):
        return False
    # The corner may also be a missing value, or the name of a row of data, such as "BS".
    numbers = _values(filter(is_like_number, fields))
    labels = list(filter(None, column_of(below, first_column)))
    titles_index = _is_index_title(corner) and corner not in labels
    if not any(map(is_like_number, labels)):
        return not corner or (titles_index and _are_whole(numbers))
    lines = (numbers, _values(labels))
    return titles_index or any(_may_be_labels(line, _sample(below)) for line in lines)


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
    if title and _is_index_title(title):  # times are an index too, but gains titled "BS" are not
        return not all(map(is_like_number, fields)) or _are_whole(values) or _rises(values)
    return (title == "" and _are_whole(values)) or (column == 0 and _is_sure_count(fields, rows))


def is_plain_count(fields: list[str], others: list[Row]) -> bool:
    """Tell whether the fields read 0, 1, 2... or 1, 2, 3..., while the `others` have fractions."""
    counting = ([str(n) for n in range(first, first + len(fields))] for first in (0, 1))
    fractions = (re.search(r"\d[.,]\d|\d[ij]", field) for row in others for field in row.fields)
    return len(fields) > 1 and fields in counting and any(fractions)


def _is_sure_count(fields: list[str], others: list[Row]) -> bool:
    """Tell whether the fields count, in any notation, beside data that they cannot belong to."""
    line, data = _values(filter(is_like_number, fields)), _sample(others)
    is_long_enough = len(line) > (1 if _are_levels(data) else 2)
    is_clear = is_long_enough and _is_count(line) and _stands_apart(line, data)
    return is_clear or is_plain_count(fields, others)


def find_doubts(matrix: Array, *, is_table: bool) -> list[Doubt]:
    """Return the outer lines of a matrix whose values could be labels.

    Less evidence is needed in the first row and column of a table, which programs label unasked.
    """
    doubts = []
    for axis, index in ((-2, 0), (-1, 0), (-1, matrix.shape[1] - 1)):
        line, rest = matrix.take(index, axis), np.delete(matrix, index, axis)
        test = _may_be_labels if is_table and index == 0 else _stands_apart
        starts_list = (axis, index) == (-1, 0) and _is_list_of_links(matrix)
        if rest.size and (starts_list or test(line, rest)):
            shown = ", ".join(f"{value:g}" for value in line[:4].real)
            doubts.append(Doubt(axis, index, f"holds {shown}{', ...' if len(line) > 4 else ''}"))
    return doubts


def find_odd_columns(titles: list[str], matrix: Array) -> list[Doubt]:
    """Return the columns beside a series such as ue1, ue2 that may hold an id or a total."""
    odd = [column for column, title in enumerate(titles) if not _IN_SERIES.search(title)]
    has_series = len(titles) - len(odd) > 1
    return [
        Doubt(-1, column, f"is titled {titles[column]!r}")
        for column in odd
        if has_series and (_OTHER_QUANTITY.search(titles[column]) or _are_whole(matrix[:, column]))
    ]


def _is_list_of_links(matrix: Array) -> bool:
    """Tell whether the rows start with each pair of two indices once: 0,0, then 0,1 and so on."""
    pairs, sizes = matrix[:, :2], [len(np.unique(column)) for column in matrix.T[:2]]
    is_each_pair = min(sizes) > 1 and np.prod(sizes) == len(matrix) == len(np.unique(pairs, axis=0))
    return bool(matrix.shape[1] > 2 and _are_whole(pairs) and is_each_pair)


def _may_be_labels(line: Array, data: Array) -> bool:
    """Tell whether a line has whole numbers that are unlike the `data`, or ordered as ids are."""
    if not _are_whole(line):
        return False
    if _stands_apart(line, data) or _is_count(line) or (line[0] == 0 and _rises(line)):
        return True
    is_consecutive = bool((np.diff(np.sort(line.real)) == 1).all())
    # Path losses rise too, along UEs that are listed by their distance, so they must do both.
    needed = all if _are_levels(data) else any
    return len(line) > 2 and needed([is_consecutive, _rises(line)])


def _stands_apart(line: Array, data: Array) -> bool:
    """Tell whether a line has whole numbers, as labels do, that are unlike the `data` beside it."""
    distinct = np.unique(line.real).tolist()
    if not _are_whole(line) or len(distinct) == 1 < len(line):  # such as a blocked UE's zeros
        return False
    if _are_levels(data):
        return not (np.median(data.real) > 0 and _are_levels(line))
    if distinct[0] > max(_HIGHEST_SNR_DB, 2 * np.abs(data).max()):
        return True
    # Among data with d decimals, n values are whole with the chance 10^(-d n). Ask below 1%.
    decimals = sum(np.mean(data != np.round(data, d)) >= 0.75 for d in range(3))
    is_like_unit_vector = distinct[-1] == 1 and not _is_count(line)
    return bool(decimals * len(distinct) >= 2 and not is_like_unit_vector)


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


def _are_whole(values: Array) -> bool:
    """Tell whether there are values, and each is one of 0, 1, 2..."""
    is_whole = np.isfinite(values) & (values == np.abs(np.round(values.real)))
    return bool(values.size and is_whole.all())


def _rises(line: Array) -> bool:
    """Tell whether a line starts at 0 or above, and each value is larger than the one before."""
    return bool(line[0].real >= 0 and (line.real[1:] > line.real[:-1]).all())


def _is_count(line: Array) -> bool:
    """Tell whether a line counts in steps of 1, from 0 or 1."""
    return len(line) > 1 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def _are_levels(data: Array) -> bool:
    """Tell whether at least half the values have the size of path gains or losses in dB."""
    low_db, high_db = LEVELS_DB
    is_level = (data.imag == 0) & (np.abs(data) > low_db) & (np.abs(data) < high_db)
    return bool(data.size and np.mean(is_level) >= 0.5)
