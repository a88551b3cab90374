"""Reads a CSV file as people save them: with any separator, and with titles, remarks and gaps.

The separator is the one under which a header is found. The rows below it are split by Arrow if they
are regular, which is much faster, and otherwise by Python's `csv`. Both give the same fields.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any, NamedTuple

from jtbf_dist.readers.tables.table import (
    Header,
    HeaderTest,
    NoHeaderError,
    Row,
    Table,
    checked,
    column_of,
    headers_in,
    line_error,
    notes_on_top,
    padded,
    without_trailing_blanks,
)

SEPARATORS = ("\t", ";", ",", "|", " ")
_TOP_CHARACTERS = 10**6  # in which the header is searched for
_REMARK_MARKS = ("# ", "```")


class _Candidate(NamedTuple):
    """A possible header, and how the text was split to find it."""

    header: Header
    separator: str
    lines_above_data: int

    def preference(self) -> tuple[bool, int, bool, tuple[int, int, int]]:
        """Return a key that sorts the best first. Spaces come last, as any title has them."""
        # Between semicolons a name may have a comma, as "Lat, deg" has, but seldom the reverse.
        is_missplit = self.separator == "," and bool(re.search("[;\t]", "".join(self.header.names)))
        by_header = self.header.preference(self.lines_above_data)
        return self.separator == " ", self.header.rank, is_missplit, by_header


class _Split(NamedTuple):
    """The rows below the header, with functions that return a column's or a row's fields."""

    row_count: int
    column: Callable[[int], list[str]]
    row: Callable[[int], list[str]]


def read_text_table(text: str, source: str, test: HeaderTest) -> Table:
    """Return the table whose header passes `test`. `source` names the file in messages."""
    text = text.replace("\0", "")
    top = text[:_TOP_CHARACTERS]
    found = [
        _Candidate(header, separator, lines_above)
        for separator in SEPARATORS
        for header, lines_above in headers_in(split_rows(top, separator, source=None), test)
    ]
    if not found:
        first_line = top.strip().partition("\n")[0][:200]
        raise NoHeaderError(f"{source} has no header row. It starts with {first_line!r}.")
    header, separator, lines_above = min(found, key=_Candidate.preference)
    names = header.names
    if (separator, names[0]) == (" ", "#"):  # as numpy.savetxt writes it
        names = names[1:]
    # The lines above are emptied, not removed, so that messages give the file's line numbers.
    body = "\n" * lines_above + "".join(text.split("\n", lines_above)[lines_above:])
    rows = partial(split_rows, body, separator, source=source)

    def place(row: int) -> str:
        return f"line {next(islice(rows(), row, None)).number}"

    width = len(names)
    split = _split_at_once(body, separator, width)
    if split is None:
        split = _split_by_row(rows(), source, separator, width)
    first_row = padded(split.row(0) if split.row_count else [], width)
    last_row = padded(split.row(-1) if split.row_count else [], width)
    notes = notes_on_top(split_rows(top, separator, source=None), lines_above, width)
    if remarks := len(re.findall(r'\n *"?# ', body)):
        notes += (f"Lines left out as remarks, for starting with '# ': {remarks:,}.",)
    column = cache(split.column)
    table = Table(source, names, split.row_count, column, first_row, place, separator, notes=notes)
    return checked(table, last_row)


def split_rows(text: str, separator: str, *, source: str | None) -> Iterator[Row]:
    """Yield the rows that are not empty.

    With a `source` to name in messages, remarks are left out, and a quote left open is an error,
    since it would swallow the rows after it. With None, as when a separator is only being tried,
    nothing is refused.
    """
    reader = csv.reader(
        io.StringIO(text.replace("\t", " ") if separator == " " else text),
        delimiter=separator,
        skipinitialspace=True,
    )
    next_line = 1
    try:
        for raw_fields in reader:
            if source and "\n" in "".join(raw_fields) and _swallows_rows(raw_fields, separator):
                raise csv.Error("a quote is not closed")
            fields = without_trailing_blanks(list(map(str.strip, raw_fields)))
            if fields and not (source and _is_remark(fields, separator)):
                yield Row(reader.line_num, fields)
            next_line = reader.line_num + 1
    except csv.Error as error:
        if source:
            raise line_error(source, next_line, f"{error}. Mend the line.") from None


def _swallows_rows(fields: list[str], separator: str) -> bool:
    """Tell whether a quoted field of several lines seems to hold whole rows, and not just text."""
    # A row has several separators, and a remark or an address seldom has.
    return any("\n" in field and field.count(separator) > 1 for field in fields)


def _is_remark(fields: list[str], separator: str) -> bool:
    # Splitting at spaces has made the "#" of "# text" a field of its own.
    start = " ".join(fields[:2]) if separator == " " else fields[0]
    return start.startswith(_REMARK_MARKS)


def _split_by_row(rows: Iterator[Row], source: str, separator: str, width: int) -> _Split:
    """Collect the rows, and refuse one whose fields cannot be matched to the `width` columns."""
    kept = []
    for row in rows:
        # Between spaces, an empty field leaves no trace and shifts those after it.
        if len(row.fields) > width or (separator == " " and len(row.fields) < width):
            raise line_error(
                source,
                row.number,
                f"{len(row.fields)} fields under {width} column names. If a field holds a comma "
                "or a space, separate the fields with semicolons.",
            )
        kept.append(row)
    return _Split(len(kept), partial(column_of, kept), lambda row: kept[row].fields)


def _split_at_once(body: str, separator: str, width: int) -> _Split | None:
    """Split all rows with Arrow. Return None unless each line is one row, and all are as wide."""
    import pyarrow as pa
    from pyarrow import compute
    from pyarrow import csv as arrow_csv

    body = _tidy_for_arrow(body, separator)
    first_row = next(csv.reader([body[1:10_000].partition("\n")[0]], delimiter=separator))
    names = [str(column) for column in range(len(first_row))]
    if len(names) < width or (separator == " " and '"' in body):
        return None
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer((body[1:] + "\n\n").encode("utf-8", "surrogateescape")),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.binary())),
        )
    except pa.ArrowInvalid:
        return None

    def column(number: int) -> list[str]:
        # Joining in Arrow and decoding once is much faster than decoding each field.
        fields = table[number].combine_chunks()
        joined = compute.binary_join(pa.ListArray.from_arrays([0, len(fields)], fields), b"\n")
        return list(map(str.strip, _decoded(joined[0]).split("\n")))

    def row(number: int) -> list[str]:
        return [_decoded(fields[number]).strip() for fields in table.columns]

    # A quote left open shows as fewer rows than lines or, in the last field, as taking in the line
    # feeds added above. Columns beyond `width` come from trailing separators, and must be empty.
    is_line_by_line = table.num_rows == body.count("\n") and "\n" not in _decoded(table[-1][-1])
    if not is_line_by_line or any(any(column(extra)) for extra in range(width, len(names))):
        return None
    return _Split(table.num_rows, column, row)


def _tidy_for_arrow(body: str, separator: str) -> str:
    """Remove empty rows, remarks and spare spaces. Each row of the result follows a line feed."""
    # A blank line has only spaces, separators and "". A remark starts with one of `_REMARK_MARKS`.
    blank = rf'(?:[^\S\n]|{re.escape(separator)}|"")*+(?![^\n])'
    remark = r'[^\S\n]*+"?[^\S\n]*+(?:# |```)[^\n]*'
    body = re.sub(rf"\n(?:{blank}|{remark})", "", "\n" + body)
    if separator == " ":
        body = re.sub(r"  +", " ", body.replace("\t", " ") + "\n")
        body = body.replace("\n ", "\n").replace(" \n", "\n")[:-1]
    elif ' "' in body:  # Arrow takes a quote after a space for a letter
        for before in (separator, "\n"):
            body = re.sub(f'{re.escape(before)} +"', f'{before}"', body)
    return body


def _decoded(field: Any) -> str:
    """Return the text of one of Arrow's binary scalars, keeping bytes that are not UTF-8."""
    return str(field.as_py().decode("utf-8", "surrogateescape"))
