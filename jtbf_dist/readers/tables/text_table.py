"""Reads a CSV file as people save them: with any separator, and with titles, remarks and gaps.

The separator is the one under which a header is found. The rows below it are split by Arrow if they
are regular, which is much faster, and otherwise by Python's `csv`. Both give the same fields.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any

from jtbf_dist.readers.tables.table import (
    HeaderTest,
    NoHeaderError,
    Row,
    Table,
    checked,
    find_start,
    line_error,
    table_of_rows,
    without_trailing_blanks,
)

SEPARATORS = ("\t", ";", ",", "|", " ")
_TOP_CHARACTERS = 10**6  # how much of the text is searched for the header
_REMARK_MARKS = ("# ", "```")


def read_text_table(text: str, source: str, test: HeaderTest) -> Table:
    """Return the table whose header passes `test`. `source` names the file in messages."""
    text = text.replace("\0", "")
    top = text[:_TOP_CHARACTERS]
    start = find_start({mark: split_rows(top, mark, source=None) for mark in SEPARATORS}, test)
    if not start:
        first_line = top.strip().partition("\n")[0][:200]
        raise NoHeaderError(f"{source} has no header row. It starts with {first_line!r}.")
    names, separator, last_line = start.header.names, start.separator, start.last_line
    if (separator, names[0]) == (" ", "#"):  # as numpy.savetxt writes it
        names = names[1:]
    # The lines above are emptied, not removed, so that messages give the file's line numbers.
    body = "\n" * last_line + "".join(text.split("\n", last_line)[last_line:])
    table = _split_at_once(body, separator, names, source)
    table = table or _split_by_row(body, separator, names, source)
    if remarks := len(re.findall(r'\n *"?# ', body)):
        note = f"Lines left out as remarks, for starting with '# ': {remarks:,}."
        table = replace(table, notes=(note,))
    return checked(table, start)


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


def _split_by_row(body: str, separator: str, names: list[str], source: str) -> Table:
    """Split the rows with `csv`, and refuse one whose fields cannot be matched to the `names`."""
    rows, width = list(split_rows(body, separator, source=source)), len(names)
    for row in rows:
        # Between spaces, an empty field leaves no trace and shifts those after it.
        if len(row.fields) > width or (separator == " " and len(row.fields) < width):
            raise line_error(
                source,
                row.number,
                f"{len(row.fields)} fields under {width} column names. If a field holds a comma "
                "or a space, separate the fields with semicolons.",
            )
    return table_of_rows(source, names, rows, "line")


def _split_at_once(body: str, separator: str, names: list[str], source: str) -> Table | None:
    """Split all rows with Arrow. Return None unless each line is one row, and all are as wide."""
    import pyarrow as pa
    from pyarrow import compute
    from pyarrow import csv as arrow_csv

    tidy = _tidy_for_arrow(body, separator)
    first_row = next(csv.reader([tidy[1:10_000].partition("\n")[0]], delimiter=separator))
    keys = [str(column) for column in range(len(first_row))]
    if len(keys) < len(names) or (separator == " " and '"' in tidy):
        return None
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer((tidy[1:] + "\n\n").encode("utf-8", "surrogateescape")),
            arrow_csv.ReadOptions(column_names=keys, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.binary())),
        )
    except pa.ArrowInvalid:
        return None

    @cache
    def column(number: int) -> list[str]:
        # Joining in Arrow and decoding once is much faster than decoding each field.
        fields = table[number].combine_chunks()
        joined = compute.binary_join(pa.ListArray.from_arrays([0, len(fields)], fields), b"\n")
        return list(map(str.strip, _decoded(joined[0]).split("\n")))

    def row(number: int) -> list[str]:
        return [_decoded(fields[number]).strip() for fields in table.columns]

    def place(number: int) -> str:
        rows = split_rows(body, separator, source=source)
        return f"line {next(islice(rows, number, None)).number}"

    # A quote left open shows as fewer rows than lines or, in the last field, as taking in the line
    # feeds added above. Columns beyond the names come from trailing separators, and must be empty.
    is_line_by_line = table.num_rows == tidy.count("\n") and "\n" not in _decoded(table[-1][-1])
    if not is_line_by_line or any(any(column(extra)) for extra in range(len(names), len(keys))):
        return None
    return Table(source, names, table.num_rows, column, row, place)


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
