"""Finds the rows and columns of a matrix whose values may not be data, to ask the user about them.

A *line* is a row or a column, and its `data` are the values beside it. Labels are whole numbers
that are unlike the data, or that are ordered as ids are. *Levels* are path gains or losses in dB.
"""

import re
from collections.abc import Collection

import numpy as np

from jtbf_dist.readers.channels.variable import Array, SuspectLine, Variable
from jtbf_dist.readers.tables.table import Row
from jtbf_dist.system.input_file import as_windows_1252

_OTHER_QUANTITY = re.compile(
    r"(?<![a-z])([xyz]|lat|lon|latitude|longitude|height|dist|distance|noise|power"
    r"|total|sum|mean|average|min|max)(?![a-z])",
    re.IGNORECASE,
)
_IN_SERIES = re.compile(r"\d|[ _][a-w]$", re.IGNORECASE)  # as ue1 and ue_a are, but not pos_x
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
# Matches what no pair of integers is written as: -0,5 and 13,01 and 3,7e-9.
_NOT_TWO_INTEGERS = re.compile(r"^-0,|,0\d|e", re.IGNORECASE)
LEVELS_DB = (40, 300)  # the range of the magnitude of a path gain or loss
_ABOVE_ANY_SNR_DB = 100


def find_suspect_lines(matrix: Array, unlabelled_axes: Collection[int] = ()) -> list[SuspectLine]:
    """Return the outer lines of a matrix whose values could be labels.

    Programs label tables unasked, so less evidence is needed in the first lines of a table's
    `unlabelled_axes`: -2 if no header was found, and -1 if no index column was.
    """
    suspects = []
    for axis, lines in ((-2, matrix), (-1, matrix.T)):
        test = may_be_labels if axis in unlabelled_axes else stands_apart
        last, middle = len(lines) - 1, len(lines) // 2
        # Several lines of labels may lead, so each is compared with the later half.
        indices = []
        for index in range(last):
            if not test(lines[index], lines[max(index + 1, middle) :]):
                break
            indices.append(index)
        if not indices and axis == -1 and _is_list_of_links(matrix):
            indices = [0, 1]
        if last and stands_apart(lines[last], lines[:last]):
            indices.append(last)
        suspects += [SuspectLine(axis, index, _quoted(lines[index])) for index in indices]
    return suspects


def _quoted(line: Array) -> str:
    shown = ", ".join(f"{value:g}" for value in line[:4].real)
    return f"holds {shown}{', ...' if len(line) > 4 else ''}"


def find_odd_columns(titles: list[str], matrix: Array) -> list[SuspectLine]:
    """Return the columns beside a series such as ue1, ue2 that may hold an id or a total."""
    odd = [column for column, title in enumerate(titles) if not _IN_SERIES.search(title)]
    has_series = len(titles) - len(odd) > 1
    return [
        SuspectLine(-1, column, f"is titled {as_windows_1252(titles[column])!r}")
        for column in odd
        if has_series and (_OTHER_QUANTITY.search(titles[column]) or are_whole(matrix[:, column]))
    ]


def find_decimals(above: list[Row], body: list[Row], variable: Variable) -> tuple[SuspectLine, ...]:
    """Return the second of two columns if it seems to be the decimals of the first.

    `variable` was read from the rows of the `body`, and those `above` do not title both columns.
    """
    lines = [",".join(row.fields) for row in body]
    if not all(map(_WITH_DECIMAL_COMMA.fullmatch, lines)):
        return ()
    matrix = variable.read_whole()
    first_are_levels, second_are_levels = (_is_level(column).all() for column in matrix.T)
    has_one_title = bool(above) and len(above[-1].fields) == 1
    is_likely = (
        any(map(_NOT_TWO_INTEGERS.search, lines))
        or any((suspect.axis, suspect.position) == (-1, 1) for suspect in variable.suspects)
        or (not second_are_levels and (has_one_title or (first_are_levels and len(body) > 2)))
    )
    return (SuspectLine(-1, 1, _quoted(matrix[:, 1]), may_be_decimals=True),) if is_likely else ()


def _is_list_of_links(matrix: Array) -> bool:
    """Tell whether the rows start with each pair of two indices once: 0,0, then 0,1 and so on."""
    pairs, sizes = matrix[:, :2], [len(np.unique(column)) for column in matrix.T[:2]]
    is_each_pair = min(sizes) > 1 and np.prod(sizes) == len(matrix) == len(np.unique(pairs, axis=0))
    return bool(matrix.shape[1] > 2 and are_whole(pairs) and is_each_pair)


def may_be_labels(line: Array, data: Array) -> bool:
    """Tell whether a line has whole numbers that are unlike the `data`, or ordered as ids are."""
    if not are_whole(line):
        return False
    if stands_apart(line, data) or (line[0] in (0, 1) and rises(line)):
        return True
    is_consecutive = bool((np.diff(np.sort(line.real)) == 1).all())
    # Path losses rise too if UEs are listed by distance, so there labels must pass both tests.
    needed = all if are_levels(data) else any
    return len(line) > 2 and needed([is_consecutive, rises(line)])


def stands_apart(line: Array, data: Array) -> bool:
    """Tell whether a line has whole numbers, as labels do, that are unlike the `data` beside it."""
    distinct = np.unique(line.real).tolist()
    if not are_whole(line) or len(distinct) == 1 < len(line):  # such as a blocked UE's zeros
        return False
    if are_levels(data):  # labels are unlike any gains, but losses are positive too
        typical_db = np.nanmedian(data.real)
        is_like_losses = 0 < typical_db / 3 < np.median(line.real) < LEVELS_DB[1]
        return is_count(line) or not is_like_losses
    if distinct[0] > max(_ABOVE_ANY_SNR_DB, 2 * np.abs(data).max()):  # as 1003, 1007 do
        return True
    # If data have d decimals, n of them are all whole with the chance 10^(-d n). Require ≤ 1%.
    decimals = sum(np.mean(data != np.round(data, d)) >= 0.75 for d in range(3))
    is_like_unit_vector = distinct[-1] == 1 and not is_count(line)
    return bool(decimals * len(distinct) >= 2 and not is_like_unit_vector)


def are_whole(values: Array) -> bool:
    """Tell whether there are values, and each is one of 0, 1, 2..."""
    is_whole = np.isfinite(values) & (values == np.abs(np.round(values.real)))
    return bool(values.size and is_whole.all())


def rises(line: Array) -> bool:
    """Tell whether a line starts at 0 or above, and each value is larger than the one before."""
    return bool(line[0].real >= 0 and (line.real[1:] > line.real[:-1]).all())


def is_count(line: Array) -> bool:
    """Tell whether a line counts in steps of 1, from 0 or 1."""
    return len(line) > 1 and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def are_levels(data: Array) -> bool:
    """Tell whether at least half the values have the size of path gains or losses in dB."""
    return bool(data.size and np.mean(_is_level(data)) >= 0.5)


def _is_level(data: Array) -> Array:
    low_db, high_db = LEVELS_DB
    return np.asarray((data.imag == 0) & (np.abs(data) > low_db) & (np.abs(data) < high_db))
