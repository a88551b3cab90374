"""A table of text, a column at a time, whatever kind of file it came from."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile, zip_longest
from typing import NamedTuple

from jtbf_dist.errors import InputError

_ROWS_ABOVE_HEADER = 100
_LIKE_A_NUMBER = re.compile(r"[-+−]?\d[\d.,]*")
_TOTALS = re.compile(r"(grand )?(totals?|sum|average|mean):?", re.IGNORECASE)


class NoTableError(InputError):
    """This file, or this part of one, is not the table that is looked for."""


class StoredNumber(str):
    """A field that the file holds as a number, so that its point is surely a decimal point."""

    __slots__ = ()


class Row(NamedTuple):
    number: int  # in the file, from 1
    fields: list[str]


class Header(NamedTuple):
    names: list[str]
    height: int = 1  # 0 if the row is data in a known layout, 2 if the next row is part of it
    rank: int = 0  # the lowest wins

    def preference(self, rows_above: int) -> tuple[int, int, int]:
        """A sort key. A title may mention the columns, so the widest row wins, then the first."""
        return self.rank, -len(self.names), rows_above


# Given a row and the next one, the header that starts there, if one does.
HeaderTest = Callable[[list[str], list[str]], Header | None]


@dataclass(frozen=True)
class Table:
    source: str  # the file, and its sheet or member
    header: list[str]
    row_count: int
    column: Callable[[int], list[str]]  # with no spaces around a field
    first_row: list[str]  # to look at without the cost of whole columns
    place: Callable[[int], str]  # where a row is in the file, such as "line 3"
    separator: str = ""
    has_geometry: bool = False  # a map's points are the first column, as "POINT (lon lat)"
    notes: tuple[str, ...] = ()  # on what the file has and the table lacks

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.source}, {self.place(row)}: {problem}")


def headers_in(rows: Iterable[Row], test: HeaderTest) -> Iterator[tuple[Header, int]]:
    """Each header near the top, with the number of the last row that is not data."""
    top = list(islice(rows, _ROWS_ABOVE_HEADER))
    for row, below in zip_longest(top, top[1:], fillvalue=Row(0, [])):
        if header := test(row.fields, below.fields):
            yield header, (row.number - 1, row.number, below.number)[header.height]


def is_like_data(fields: list[str], width: int) -> bool:
    """Whether a row fills so many columns, mostly with numbers."""
    numbers = sum(bool(_LIKE_A_NUMBER.fullmatch(field)) for field in fields)
    return len(fields) >= width and 2 * numbers > len(fields)


def notes_on_top(rows: Iterable[Row], last_number: int, width: int) -> tuple[str, ...]:
    """Titles above a header need no mention, but rows of data do."""
    above = takewhile(lambda row: row.number <= last_number, rows)
    count = sum(is_like_data(row.fields, width) for row in above)
    return (f"Rows of numbers above the header are left out: {count}.",) if count else ()


def column_of(rows: Sequence[Row], column: int) -> list[str]:
    return [row.fields[column] if column < len(row.fields) else "" for row in rows]


def padded(fields: list[str], width: int) -> list[str]:
    return (fields + [""] * width)[:width]


def without_trailing_blanks(fields: list[str]) -> list[str]:
    while fields and not fields[-1]:
        fields.pop()
    return fields


def is_totals(fields: list[str]) -> bool:
    return any(map(_TOTALS.fullmatch, fields[:2]))


def checked(table: Table, last_fields: list[str]) -> Table:
    """Refuse a table with no rows, or one that ends in totals."""
    if not table.row_count:
        raise NoTableError(f"{table.source} has a header but no rows below it.")
    if is_totals(last_fields):
        raise table.error(table.row_count - 1, "this looks like a row of totals. Delete it.")
    return table
