"""The rows of a table that are in use."""

import re
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.readers.sites.column_names import named_column, plain, unit_in
from jtbf_dist.readers.tables.table import Table
from jtbf_dist.system.input_file import as_western


@dataclass(frozen=True)
class Selection:
    table: Table
    rows: Ints

    def column(self, column: int) -> list[str]:
        texts = self.table.column(column)
        return texts if len(self.rows) == len(texts) else [texts[row] for row in self.rows.tolist()]

    def keep(self, wanted: Bools | slice) -> "Selection":
        return Selection(self.table, self.rows[wanted])

    def require(self, holds: Bools, column: int, remedy: str) -> None:
        """Refuse the first row for which it does not hold."""
        if not holds.all():
            raise InputError(f"{self.describe(int(holds.argmin()), column)} {remedy}")

    def describe(self, index: int, column: int) -> str:
        row, table = int(self.rows[index]), self.table
        text = as_western(table.column(column)[row])[:100]
        return f"{table.source}, {table.place(row)}: {table.header[column]!r} is {text!r}."

    def matching(self, condition: str) -> "Selection":
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise InputError(
                f"site_filter has {condition!r}. Write each condition as COLUMN=VALUE."
            )
        texts = self.column(named_column(self.table, name))
        present, bare = dict.fromkeys(texts), plain(as_western(wanted))
        matches = {text for text in present if plain(as_western(text)) == bare}
        if not matches:
            raise unknown_name(f"value of {name.strip()}", wanted, list(present)[:20])
        return self.keep(np.array([text in matches for text in texts]))

    def starts_with_units(self, columns: list[int]) -> bool:
        """As under a header: no digit anywhere, and a unit or a dash in each of these columns."""
        below = self.table.first_row
        return (
            len(self.rows) > 1
            and all(unit_in(below[column]) or below[column] in ("-", "[-]") for column in columns)
            and not any(re.search(r"\d", text) for text in below)
        )
