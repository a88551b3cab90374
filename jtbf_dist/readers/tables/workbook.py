"""Reads the sheets of an Excel or OpenDocument workbook as rows of text."""

import io
import re
from collections.abc import Collection
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.readers.tables.table import Row, StoredNumber, without_trailing_blanks

XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# A sheet is loaded as a full rectangle, so one stray value far out could exhaust the memory.
# This finds a non-empty cell in the sheet's XML whose column has three letters, as in r="AAA7".
_FAR_CELL = re.compile(rb""" r=["']([A-Z]{3})(\d+)["'][^>]*(?<!/)>""")


def is_workbook(names: Collection[str]) -> bool:
    """Tell whether a zip archive whose files have these names is a workbook."""
    return "content.xml" in names or any(name.startswith("xl/workbook.") for name in names)


def read_sheets(data: bytes, members: dict[str, bytes], source: str) -> dict[str, list[Row]]:
    """Return the non-empty rows of each non-empty sheet, by the sheet's name.

    `data` is the file, `members` is what it unpacks to, and `source` names it in messages.
    """
    from python_calamine import CalamineWorkbook

    for name, content in members.items():
        if "worksheets/" in name and (far := _FAR_CELL.search(content)):
            raise InputError(
                f"{source} has a value as far out as column {far[1].decode()}, row "
                f"{far[2].decode()}. Delete it, or save the sheet as CSV."
            )
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: _non_empty_rows(book.get_sheet_by_name(name)) for name in book.sheet_names}
    except Exception as error:  # calamine raises a dozen kinds of error
        raise InputError(
            f"Cannot read the workbook {source} ({error}). Save it again with no password, or "
            "as CSV."
        ) from None
    return {name: rows for name, rows in sheets.items() if rows}


def _non_empty_rows(sheet: Any) -> list[Row]:
    first_number = 1 + (sheet.start or (0, 0))[0]
    rows = (without_trailing_blanks(list(map(_as_field, cells))) for cells in sheet.to_python())
    return [Row(number, fields) for number, fields in enumerate(rows, first_number) if fields]


def _as_field(cell: object) -> str:
    """Return a cell as a table's text. A whole number has no ".0", just as the sheet shows it."""
    if isinstance(cell, float):
        return StoredNumber(repr(cell).removesuffix(".0"))
    return str(cell).strip()
