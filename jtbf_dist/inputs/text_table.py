"""A CSV file as people save them: any separator, with titles and empty rows around the table."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from jtbf_dist.errors import InputError
from jtbf_dist.inputs.input_file import read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_ROWS_ABOVE_HEADER = 100
_TOTALS = re.compile(r"(grand )?(totals?|sum|average|mean):?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    fields: list[str]

    def __getitem__(self, column: int) -> str:
        return self.fields[column] if column < len(self.fields) else ""


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header: list[str]
    rows: list[Row]

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {problem}")


def read_table(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """The rows below the header. `wanted` tells a user what the header must hold."""
    text = read_text(path).replace("\0", "")
    headers: dict[int, tuple[str, list[str]]] = {}
    for separator in _SEPARATORS:
        for row in islice(_rows(path, text, separator, strict=False), _ROWS_ABOVE_HEADER):
            if is_header(row.fields):  # numpy.savetxt puts "# " before it
                fields = row.fields[1:] if (separator, row[0]) == (" ", "#") else row.fields
                headers.setdefault(row.line, (separator, fields))
    if not headers:
        first_line = text.strip().partition("\n")[0][:200]
        raise InputError(f"{path} has no header row with {wanted} It starts with {first_line!r}.")
    # A title may mention the columns, so the widest row wins, and the first of equals.
    header_line = min(headers, key=lambda n: (headers[n][0] == " ", -len(headers[n][1]), n))
    separator, header = headers[header_line]
    body = text.split("\n", header_line)[header_line:]
    rows = list(_rows(path, "\n" * header_line + "".join(body), separator, strict=True))
    table = Table(path, separator, header, rows)
    if not rows:
        raise InputError(f"{path} has a header but no rows below it.")
    for row in rows:
        # Between spaces, an empty field leaves no trace and shifts those after it.
        if len(row.fields) > len(header) or (separator == " " and len(row.fields) < len(header)):
            raise table.error(
                row,
                f"{len(row.fields)} fields under {len(header)} column names. If a field holds a "
                "comma or a space, separate the fields with semicolons.",
            )
    if any(map(_TOTALS.fullmatch, rows[-1].fields[:2])):
        raise table.error(rows[-1], "this looks like a row of totals. Delete it.")
    return table


def _rows(path: Path, text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """With `strict`, a quote left open is an error, since it would swallow the rows after it."""
    reader = csv.reader(
        io.StringIO(text.replace("\t", " ") if separator == " " else text),
        delimiter=separator,
        skipinitialspace=True,
    )
    next_line = 1
    try:
        for raw_fields in reader:
            fields = [field.strip() for field in raw_fields]
            if strict and any("\n" in field and field.count(separator) > 1 for field in raw_fields):
                raise csv.Error("a quote is not closed")
            while fields and not fields[-1]:
                fields.pop()
            is_remark = fields and fields[0].startswith(("# ", "```"))
            if fields and not (strict and is_remark):
                yield Row(reader.line_num, fields)
            next_line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {next_line}: {error}. Mend the line.") from None
