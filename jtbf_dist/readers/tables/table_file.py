"""Finds the wanted table in a file of any format, which is told by content and not by name.

A "part" is a sheet, a file of an archive or a list in JSON. A plain file is one part, named "".
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.readers.archive import ZIP_SIGNATURE, is_compressed, unpack
from jtbf_dist.readers.tables.json_tables import json_tables
from jtbf_dist.readers.tables.map_features import kml_table
from jtbf_dist.readers.tables.table import (
    HeaderTest,
    NoHeaderError,
    NoTableError,
    Row,
    Table,
    any_header,
    checked,
    find_start,
    table_of_rows,
)
from jtbf_dist.readers.tables.text_table import read_text_table
from jtbf_dist.readers.tables.workbook import XLS_SIGNATURE, is_workbook, read_sheets
from jtbf_dist.system.input_file import UNDECODED, decode, read_bytes

_OTHER_FORMATS = {
    b"\x00\x00\x27\x0a": "a shapefile",
    b"SQLite format 3": "a GeoPackage or a database",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"MATLAB ": "a MAT file",
    b"\x93NUMPY": "a NumPy file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
}
_JSON_START = re.compile(r'[\s\x1e]*(/[/*].*\s*)?((\[\s*)?\{\s*"|\[\s*\[)')
_XML_START = re.compile(r"\s*<(\?xml|!|(\w+:)?kml\b)")

_Parts = dict[str, Table | InputError]  # by name, each part's table or why it has none


class TableSearch(NamedTuple):
    """What the caller knows of the table that it wants."""

    test: HeaderTest
    # Takes the bytes of a text that is not Unicode. Returns their code page, or None if unclear.
    find_code_page: Callable[[bytes], str | None]


def read_table(
    path: Path, search: TableSearch, *, wanted: str, part: str | None, part_setting: str
) -> Table:
    """Return the table in the part named `part`, or else in the only part that has one.

    Args:
        wanted: What to tell a user whose file has no header that fits.
        part_setting: The name of the setting that gives `part`, for messages.
    """
    data = read_bytes(path)
    parts = _file_parts(data, str(path), search)
    if part is not None:
        if list(parts) == [""]:
            raise InputError(f"{path} has no sheets or files in it. Leave {part_setting} out.")
        if part not in parts:
            raise unknown_name(part_setting, part, parts)
        parts = {part: parts[part]}

    # A flawed table stays as its error, which matters only if that table is the one wanted.
    tables = {name: it for name, it in parts.items() if not isinstance(it, NoTableError)}
    if not tables:
        raise _no_table_error(data, str(path), parts, search, wanted)
    if len(tables) > 1:
        raise InputError(
            f"{path} has several tables that fit: {', '.join(map(repr, tables))}. Choose one "
            f"with --set {part_setting}=NAME."
        )
    [(name, table)] = tables.items()
    if isinstance(table, InputError):
        raise table
    if others := [repr(other) for other in parts if other != name]:
        note = f"Of {path.name}, {name!r} was read, and not {', '.join(others[:5])}"
        note += f" or {len(others) - 5} more." if len(others) > 5 else "."
        table = replace(table, notes=(*table.notes, note))
    return table


def _no_table_error(
    data: bytes, source: str, parts: _Parts, search: TableSearch, wanted: str
) -> InputError:
    """Explain why no part fits. If only the names in a header are unknown, list them."""
    causes = list(parts.values())[:5]
    sentences = [str(cause) for cause in causes] or [f"{source} is empty. Save or export it again."]
    if not any(isinstance(cause, NoHeaderError) for cause in causes):
        return InputError(" ".join(sentences))
    any_parts = _file_parts(data, source, search._replace(test=any_header)).values()
    tables = [table for table in any_parts if isinstance(table, Table)][:5]
    listed = [
        f"{it.source} has the columns {it.quoted_names(range(len(it.header)))}." for it in tables
    ]
    sentences = [*(listed or sentences), wanted]
    if any(UNDECODED.search(name) for table in tables for name in table.header):
        sentences.append(
            "The file is not Unicode. If those names are garbled, give its code page, as in "
            "--encoding cp1251, or save it as UTF-8."
        )
    return InputError(" ".join(sentences))


def _file_parts(
    data: bytes, source: str, search: TableSearch, *, is_member: bool = False
) -> _Parts:
    """List a file's parts, with names such as "Sheet1", "sites.csv" or "book.xlsx/Sheet1".

    A member of an archive is unpacked only in case it is a workbook, as .xlsx and .ods are zips.
    """
    is_archive = data.startswith(ZIP_SIGNATURE) or (is_compressed(data) and not is_member)
    members = unpack(data, source) if is_archive else {}  # a .gz, .bz2 or .xz has one, named ""
    if is_workbook(members) or data.startswith(XLS_SIGNATURE):
        sheets = read_sheets(data, members, source).items()
        return {
            name: _sheet(rows, f"{source}, sheet {name!r}", search.test) for name, rows in sheets
        }
    if is_archive and not is_member:
        parts = {}
        for member, content in members.items():
            where = f"{source}, file {member!r}" if member else source
            for name, part in _file_parts(content, where, search, is_member=True).items():
                parts["/".join(filter(None, (member, name)))] = part
        return parts
    try:
        return {**_plain_tables(_as_text(data, source, search), source, search.test)}
    except InputError as error:
        return {"": error}


def _sheet(rows: list[Row], source: str, test: HeaderTest) -> Table | InputError:
    """Return the table in a sheet's rows, or why it has none."""
    if not (start := find_start({"": rows}, test)):
        return NoHeaderError(f"{source} has no header row. It starts with {rows[0].fields[:20]}.")
    body = [row for row in rows if row.number > start.last_line]
    try:
        return checked(table_of_rows(source, start.header.names, body, "row"), start)
    except InputError as error:
        return error


def _as_text(data: bytes, source: str, search: TableSearch) -> str:
    """Decode a file that is no workbook and no archive, or refuse one that is no text."""
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise NoTableError(f"{source} is {kind}. Export the table as CSV or GeoJSON.")
    if data[257:262] == b"ustar":
        raise NoTableError(f"{source} is a tar archive. Unpack it, and give the table's file.")
    try:
        text = decode(data, source)
    except InputError as error:
        raise NoTableError(str(error)) from None
    is_unicode = text.isascii() or not UNDECODED.search(text)
    if is_unicode or not (code_page := search.find_code_page(data)):
        return text
    try:
        return decode(data.decode(code_page).encode(), source)
    except UnicodeError as error:
        raise InputError(
            f"{source} is not all in {code_page} ({error}). Check --encoding, or save it as UTF-8."
        ) from None


def _plain_tables(text: str, source: str, test: HeaderTest) -> dict[str, Table]:
    """Read KML, JSON or delimited text. Only JSON can have several tables."""
    # Text that was copied from a web page or a chat may still be in a Markdown code fence.
    unfenced = re.sub(r"\A\s*```.*\n|```\s*\Z", "", text) if "```" in text[:100] else text
    if _XML_START.match(unfenced):
        return {"": kml_table(unfenced, source)}
    if _JSON_START.match(unfenced):
        return json_tables(unfenced, source, test)
    return {"": read_text_table(text, source, test)}
