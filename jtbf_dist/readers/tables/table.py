"""The table of text that every format is read into, and what the formats' readers share.

People put titles and remarks above a table, so its header must be searched for. The caller, who
knows which columns it needs, says what a header looks like by a `HeaderTest`. A "field" is the
text of one cell.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice, zip_longest
from typing import NamedTuple

from jtbf_dist.arrays import Bools
from jtbf_dist.errors import InputError
from jtbf_dist.system.input_file import as_windows_1252

_MAX_ROWS_ABOVE_HEADER = 100
_LIKE_A_NUMBER = re.compile(r"[-+−]?\d[\d.,]*")
_TOTALS = re.compile(r"(grand )?(totals?|sum|average|mean):?", re.IGNORECASE)


class NoTableError(InputError):
    """This file, or this part of one, is not the table that is looked for."""


class NoHeaderError(NoTableError):
    """No row has the column names that are looked for."""


class StoredNumber(str):
    """A field that a workbook or JSON holds as a number. Its "." never groups thousands."""

    __slots__ = ()


class Row(NamedTuple):
    """A line of a text file or a row of a sheet, without the empty fields at its end."""

    number: int  # in the file, from 1
    fields: list[str]


class Header(NamedTuple):
    """Column names that a `HeaderTest` has found. A file may have several such candidates."""

    names: list[str]
    # The rows that the names take up in the file. It is 2 if "Latitude" stands above "Deg" and
    # "Min", and 0 if the file has only data, in a standard layout whose names the test supplies.
    height: int = 1
    # How weak the test's evidence is: 0 for columns named lat and lon, say, and more for a guess.
    rank: int = 0


# Takes the fields of a row and of the next one. Returns the header that starts there, or None.
HeaderTest = Callable[[list[str], list[str]], Header | None]


@dataclass(frozen=True)
class Table:
    """The rows below a header, as text. Columns are split on demand, since few are needed."""

    source: str  # for messages: the file, and its sheet or archive member
    header: list[str]
    row_count: int
    column: Callable[[int], list[str]]  # column(i) returns the fields of column i, stripped
    row: Callable[[int], list[str]]  # likewise, to look at without the cost of whole columns
    place: Callable[[int], str]  # place(i) says where row i, from 0, is in the file: "line 3"
    separator: str = ""  # between the fields of a text file
    has_geometry: bool = False  # whether the column "geometry" has a map's points
    crs: str = ""  # the name of the coordinate system, if the file states one
    notes: tuple[str, ...] = ()  # sentences for the user on skipped rows, sheets and the like

    def keep(self, is_wanted: Bools) -> "Table":
        """Return the table of only some rows. Messages still give each row's place in the file."""
        kept = is_wanted.nonzero()[0].tolist()
        return replace(
            self,
            row_count=len(kept),
            column=cache(lambda column: list(map(self.column(column).__getitem__, kept))),
            row=lambda row: self.row(kept[row]),
            place=lambda row: self.place(kept[row]),
        )

    def quoted_names(self, columns: Iterable[int], joiner: str = ", ") -> str:
        """List the names of these columns for a message."""
        return joiner.join(repr(as_windows_1252(self.header[column])) for column in columns)

    def describe(self, row: int, column: int) -> str:
        """Return a sentence that says where a field is and what it holds."""
        text = as_windows_1252(self.column(column)[row])[:100]
        return f"{self.source}, {self.place(row)}: {self.header[column]!r} is {text!r}."

    def require(self, holds: Bools, column: int, remedy: str) -> None:
        """Refuse the first row for which `holds` is false, quoting its field in this column."""
        if not holds.all():
            raise InputError(f"{self.describe(int(holds.argmin()), column)} {remedy}")

    def error(self, row: int, problem: str) -> InputError:
        """Return an error that names the file and the row's place in it."""
        return InputError(f"{self.source}, {self.place(row)}: {problem}")


class TableStart(NamedTuple):
    """Where a header was found, and how the text was split to find it."""

    header: Header
    separator: str  # "" in a sheet
    last_line: int  # the `Row.number` after which the data start
    rows_of_numbers_above: int

    def preference(self) -> tuple[bool, int, bool, int, int]:
        """Return a key that sorts the likeliest first.

        Splitting at spaces ranks last, since any title has spaces. A title such as "Sites by lat,
        lon" may pass for a header too, but has fewer columns.
        """
        names, _, rank = self.header
        # Between semicolons a name may have a comma, as "Lat, deg" has, but seldom the reverse.
        is_missplit = self.separator == "," and bool(re.search("[;\t]", "".join(names)))
        return self.separator == " ", rank, is_missplit, -len(names), self.last_line


def find_start(splits: Mapping[str, Iterable[Row]], test: HeaderTest) -> TableStart | None:
    """Return the likeliest header near the top. `splits` has the rows that each separator gives."""
    found = []
    for separator, rows in splits.items():
        top = list(islice(rows, _MAX_ROWS_ABOVE_HEADER))
        for row, below in zip_longest(top, top[1:], fillvalue=Row(0, [])):
            if header := test(row.fields, below.fields):
                last_line = {0: row.number - 1, 1: row.number, 2: below.number}[header.height]
                above = [it.fields for it in top if it.number <= last_line]
                skipped = sum(is_like_data(fields, len(header.names)) for fields in above)
                found.append(TableStart(header, separator, last_line, skipped))
    return min(found, key=TableStart.preference, default=None)


def table_of_rows(source: str, names: list[str], rows: list[Row], noun: str) -> Table:
    """Return the table of rows that are split already. `noun` is the format's word for one."""
    return Table(
        source,
        names,
        len(rows),
        column=cache(partial(column_of, rows)),
        row=lambda row: padded(rows[row].fields, len(names)),
        place=lambda row: f"{noun} {rows[row].number}",
    )


def checked(table: Table, start: TableStart) -> Table:
    """Refuse a table with no rows or with totals, and note any numbers above its header."""
    if not table.row_count:
        raise NoTableError(f"{table.source} has a header but no rows below it.")
    if is_totals(table.row(table.row_count - 1)):
        raise table.error(table.row_count - 1, "this looks like a row of totals. Delete it.")
    skipped = start.rows_of_numbers_above
    notes = [f"Rows of numbers above the header are left out: {skipped}."] if skipped else []
    return replace(table, separator=start.separator, notes=(*notes, *table.notes))


def line_error(source: str, line: int, problem: str) -> InputError:
    """Return an error that names a file and one of its lines, counted from 1."""
    return InputError(f"{source}, line {line}: {problem}")


def any_header(fields: list[str], below: list[str]) -> Header | None:
    """Take any row of several names above a row with digits for a header. It is a `HeaderTest`."""
    are_names = len(fields) > 1 and not any(map(_LIKE_A_NUMBER.fullmatch, fields))
    return Header(fields) if are_names and re.search(r"\d", "".join(below)) else None


def is_like_data(fields: list[str], width: int) -> bool:
    """Tell whether a row has at least `width` fields, most of which are numbers."""
    numbers = sum(bool(_LIKE_A_NUMBER.fullmatch(field)) for field in fields)
    return len(fields) >= width and 2 * numbers > len(fields)


def is_totals(fields: list[str]) -> bool:
    """Tell whether one of a row's first two fields is a word such as "Total" or "Mean"."""
    return any(map(_TOTALS.fullmatch, fields[:2]))


def column_of(rows: Sequence[Row], column: int) -> list[str]:
    """Return one column's fields, with "" where a row is too short."""
    return [row.fields[column] if column < len(row.fields) else "" for row in rows]


def padded(fields: list[str], width: int) -> list[str]:
    """Return exactly `width` fields, cutting some off or adding empty ones."""
    return (fields + [""] * width)[:width]


def without_trailing_blanks(fields: list[str]) -> list[str]:
    """Remove the empty fields from the end of the list, in place, and return it."""
    while fields and not fields[-1]:
        fields.pop()
    return fields
