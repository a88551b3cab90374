"""Keeps track of which rows of a position file are in use, after filters and omissions.

An `index` counts the rows in use. Messages still give each row's place in the file.
"""

import re
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.readers.sites.column_names import named_column, plain, unit_in
from jtbf_dist.readers.tables.table import Table
from jtbf_dist.system.input_file import as_windows_1252


@dataclass(frozen=True)
class RowSelection:
    """Some of a table's rows."""

    table: Table
    rows: Ints  # their numbers in the table, ascending

    def column(self, column: int) -> list[str]:
        """Return a column's fields in the selected rows."""
        texts = self.table.column(column)
        return texts if len(self.rows) == len(texts) else [texts[row] for row in self.rows.tolist()]

    def keep(self, wanted: Bools | slice) -> "RowSelection":
        """Return a narrower selection. `wanted` indexes the rows of this one."""
        return RowSelection(self.table, self.rows[wanted])

    def place(self, index: int) -> str:
        """Say where a row is in the file, such as "line 3"."""
        return self.table.place(int(self.rows[index]))

    def error(self, index: int, problem: str) -> InputError:
        """Return an error that names the file and the row's place in it."""
        return self.table.error(int(self.rows[index]), problem)

    def require(self, holds: Bools, column: int, remedy: str) -> None:
        """Refuse the first row for which `holds` is false, quoting its field in this column."""
        if not holds.all():
            raise InputError(f"{self.describe(int(holds.argmin()), column)} {remedy}")

    def describe(self, index: int, column: int) -> str:
        """Return a sentence that says where a field is and what it holds."""
        row, table = int(self.rows[index]), self.table
        text = as_windows_1252(table.column(column)[row])[:100]
        return f"{table.source}, {table.place(row)}: {table.header[column]!r} is {text!r}."

    def matching(self, condition: str) -> "RowSelection":
        """Return the rows that meet one condition of `site_filter`, written COLUMN=VALUE."""
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise InputError(
                f"site_filter has {condition!r}. Write each condition as COLUMN=VALUE."
            )
        texts = self.column(named_column(self.table, name))
        present, bare = dict.fromkeys(texts), plain(as_windows_1252(wanted))
        matches = {text for text in present if plain(as_windows_1252(text)) == bare}
        if not matches:
            raise unknown_name(f"value of {name.strip()}", wanted, list(present)[:20])
        return self.keep(np.array([text in matches for text in texts]))

    def starts_with_units(self, columns: list[int]) -> bool:
        """Tell whether the first row holds units: no digit, and a unit or dash in each column."""
        below = self.table.first_row
        return (
            len(self.rows) > 1
            and all(unit_in(below[column]) or below[column] in ("-", "[-]") for column in columns)
            and not any(re.search(r"\d", text) for text in below)
        )
