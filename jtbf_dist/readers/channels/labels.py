"""Tells the labels of a matrix, which are its header and its index columns, from its data.

Names and values are the evidence. A *line* is a row or a column, and a *title* is a column's name.
Where a line could be either, it stays in the matrix with a `Doubt`, and the user is asked.
"""

import re

import numpy as np

from jtbf_dist.readers.channels.axis_names import role_of_column
from jtbf_dist.readers.channels.number_text import has_numbers, is_like_number, parse_number
from jtbf_dist.readers.channels.variable import Array, Doubt
from jtbf_dist.readers.tables.table import Row, column_of, padded

_ID_TITLE = re.compile(
    r"(\D*[\W_]|ap|bs|ue|site|cell|user|node|u)?(id|idx|index|no|nr|num|number|name|label|#)s?\.?"
    r"|\D+\\\D+|(ap|bs|ue|user|tx|rx) ?/ ?\D+"  # a corner that names both axes, as BS\UE does
    r"|n[°º]|№|pci|eci|key|code|level_\d",
    re.IGNORECASE,
)
# These stand over an index or over data. The last two are what pandas and R make of no title.
_VAGUE_TITLE = re.compile(
    r"(ap|bs|ue|tx|rx|ru|rrh|[eg]nb|site|cell|user|node|row|link|access.point|(base.)?station)s?"
    r"|unnamed: 0(\.\d+)?|\.\.\.\d",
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
    numeric_in_last = list(map(is_like_number, rows[-1].fields))
    for count, row in enumerate(rows):
        # A row of data may be mostly names, as "A,u1,-93" is, if the last row is so too.
        is_like_last = list(map(is_like_number, row.fields)) == numeric_in_last
        may_be_data = has_numbers(row.fields) or (is_like_last and any(numeric_in_last))
        if may_be_data and (row is rows[-1] or not _is_header(row.fields, rows[count + 1 :])):
            return count
    return len(rows)


def _is_header(fields: list[str], below: list[Row]) -> bool:
    """Tell whether a row that has numbers is a header, by those and its first field, the corner."""
    numbers, data = _values(list(filter(is_like_number, fields))), _sample(below)
    if is_plain_count(fields if fields[0] else fields[1:], below) or _is_clear_count(numbers, data):
        return True
    last = below[-1].fields
    if len(fields) == len(last) - 1:  # as where spaces separate, so that an empty corner is lost
        return _is_count(_values(fields))
    first_column = next(column for column, field in enumerate(last) if field)
    corner = padded(fields, len(last))[first_column]
    if is_like_number(corner):
        return False
    # The corner may also be a missing value, or the name of a row of data, such as "BS".
    labels = list(filter(None, column_of(below, first_column)))
    titles_index = _is_index_title(corner) and corner not in labels
    if not any(map(is_like_number, labels)):
        return not corner or (titles_index and _are_whole(numbers))
    lines = (numbers, _values(labels))
    return titles_index or any(_is_count(line) or _stands_apart(line, data) for line in lines)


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
        has_names = not all(map(is_like_number, fields))
        return has_names or _are_whole(values) or _rises(values)
    is_count = is_plain_count(fields, rows) or _is_clear_count(values, _sample(rows))
    return (column == 0 and is_count) or (title == "" and _are_whole(values))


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
    # The rows of a list of links start with each pair of two indices, as 0,0 and 0,1 do.
    pairs, sizes = matrix[:, :2], [len(np.unique(column)) for column in matrix.T[:2]]
    is_each_pair = min(sizes) > 1 and np.prod(sizes) == len(matrix) == len(np.unique(pairs, axis=0))
    is_list = matrix.shape[1] > 2 and _are_whole(pairs) and is_each_pair
    for axis, index in ((-2, 0), (-1, 0), (-1, matrix.shape[1] - 1)):
        line, rest = matrix.take(index, axis), np.delete(matrix, index, axis)
        rises = len(line) > 2 and line[0] in (0, 1) and _are_whole(line) and _rises(line)
        is_likely = (is_table and (_is_count(line) or rises)) or (is_list and axis == -1)
        if rest.size and ((index == 0 and is_likely) or _stands_apart(line, rest)):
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
        if _OTHER_QUANTITY.search(titles[column]) or _are_whole(matrix[:, column])
    ]


def _is_id_title(title: str) -> bool:
    """Tell whether a title is like ap_id, siteId or "UE No.", which no column of data has."""
    return bool(_ID_TITLE.fullmatch(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))


def _is_index_title(title: str) -> bool:
    return _is_id_title(title) or bool(role_of_column(title) or _VAGUE_TITLE.fullmatch(title))


def _values(fields: list[str]) -> Array:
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
    counts = (np.arange(first, first + len(line)) for first in (0, 1))
    return len(line) > 1 and any(np.array_equal(line, count) for count in counts)


def _is_clear_count(line: Array, data: Array) -> bool:
    """Tell whether a line counts, and is so unlike the `data` that it cannot be more of them."""
    return _is_count(line) and _stands_apart(line, data) and (len(line) > 2 or _are_levels(data))


def _stands_apart(line: Array, data: Array) -> bool:
    """Tell whether a line has whole numbers, as labels do, that are unlike the `data` beside it."""
    if not _are_whole(line):
        return False
    distinct = np.unique(line.real).tolist()
    if len(distinct) == 1 < len(line):  # such as the zeros of a blocked UE
        return False
    if _are_levels(data):
        low_db, high_db = LEVELS_DB
        is_like_losses = np.median(data.real) > 0 and low_db < np.median(line.real) < high_db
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
