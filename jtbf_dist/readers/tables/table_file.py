"""Finds the wanted table in a file of any format, which is told by content and not by name.

A "part" is a sheet of a workbook or a file of an archive. A plain file is one part, named "".
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.readers.archive import ZIP_SIGNATURE, is_compressed, unpack
from jtbf_dist.readers.tables.map_features import json_table, kml_table
from jtbf_dist.readers.tables.table import HeaderTest, NoHeaderError, NoTableError, Table
from jtbf_dist.readers.tables.text_table import read_text_table
from jtbf_dist.readers.tables.workbook import XLS_SIGNATURE, is_workbook, read_sheets, sheet_table
from jtbf_dist.system.input_file import decode, read_bytes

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
_JSON_START = re.compile(r'\s*(/[/*].*\s*)?(\[\s*)?\{\s*"')
_XML_START = re.compile(r"\s*<(\?xml|!|(\w+:)?kml\b)")

_Parts = dict[str, Callable[[HeaderTest], Table]]  # for each part's name, a function that reads it


def read_table(
    path: Path, test: HeaderTest, *, wanted: str, part: str | None, part_setting: str
) -> Table:
    """Return the table in the part named `part`, or else in the only part that has one.

    Args:
        test: Recognises the header of the table that is wanted.
        wanted: What to tell a user whose file has no such header.
        part_setting: The name of the setting that gives `part`, for messages.
    """
    parts = _file_parts(read_bytes(path), str(path))
    if part is not None:
        if list(parts) == [""]:
            raise InputError(f"{path} has no sheets or files in it. Leave {part_setting} out.")
        if part not in parts:
            raise unknown_name(part_setting, part, parts)
        parts = {part: parts[part]}

    tables = _read_parts(path, parts, test, wanted)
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


def _read_parts(
    path: Path, parts: _Parts, test: HeaderTest, wanted: str
) -> dict[str, Table | InputError]:
    """Return the parts that have a fitting header, or refuse a file in which none has.

    A flawed table is returned as its error, which matters only if that table is the one wanted.
    """
    tables: dict[str, Table | InputError] = {}
    causes: list[NoTableError] = []
    for name, read in parts.items():
        try:
            tables[name] = read(test)
        except NoTableError as cause:
            causes.append(cause)
        except InputError as flaw:
            tables[name] = flaw
    if tables:
        return tables
    sentences = [str(cause) for cause in causes[:5]] or [
        f"{path} is empty. Save or export it again."
    ]
    if any(isinstance(cause, NoHeaderError) for cause in causes[:5]):
        sentences.append(wanted)
    raise InputError(" ".join(sentences))


def _file_parts(data: bytes, source: str) -> _Parts:
    """List a file's parts, with names such as "Sheet1", "sites.csv" or "book.xlsx/Sheet1"."""
    if not (data.startswith(ZIP_SIGNATURE) or is_compressed(data)):
        return _document_parts(data, {}, source)
    members = unpack(data, source)  # a .gz, .bz2 or .xz file has one, named ""
    if is_workbook(members):  # .xlsx and .ods files are zip archives
        return _document_parts(data, members, source)
    parts = {}
    for member, content in members.items():
        where = f"{source}, file {member!r}" if member else source
        # A zip within the archive is unpacked only in case it is a workbook.
        inner_members = unpack(content, where) if content.startswith(ZIP_SIGNATURE) else {}
        for sheet, read in _document_parts(content, inner_members, where).items():
            parts["/".join(filter(None, (member, sheet)))] = read
    return parts


def _document_parts(data: bytes, members: dict[str, bytes], source: str) -> _Parts:
    """List a workbook's sheets, or another file as one part. `members` is what it unzips to."""
    if is_workbook(members) or data.startswith(XLS_SIGNATURE):
        return {
            name: partial(sheet_table, rows, f"{source}, sheet {name!r}")
            for name, rows in read_sheets(data, members, source).items()
        }
    return {"": partial(_plain_table, data, source)}


def _plain_table(data: bytes, source: str, test: HeaderTest) -> Table:
    """Read a file that is no workbook and no archive: KML, JSON or delimited text."""
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise NoTableError(f"{source} is {kind}. Export the table as CSV or GeoJSON.")
    if data[257:262] == b"ustar":
        raise NoTableError(f"{source} is a tar archive. Unpack it, and give the table's file.")
    try:
        text = decode(data, source)
    except InputError as error:
        raise NoTableError(str(error)) from None
    # Text that was copied from a web page or a chat may still be in a Markdown code fence.
    unfenced = re.sub(r"\A\s*```.*\n|```\s*\Z", "", text) if "```" in text[:100] else text
    if _XML_START.match(unfenced):
        return kml_table(unfenced, source)
    if not _JSON_START.match(unfenced):
        return read_text_table(text, source, test)
    table = json_table(unfenced, source)
    if not (table.has_geometry or test(table.header, table.first_row)):
        raise NoHeaderError(f"{source} has no header row. Its records have {table.header[:20]}.")
    return table
