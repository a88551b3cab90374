"""Finds and reads a position file's cell column, which says which sites cooperate."""

import re
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Ints
from jtbf_dist.errors import InputError
from jtbf_dist.readers.sites import column_names as names
from jtbf_dist.readers.tables.table import Table
from jtbf_dist.system.input_file import UNDECODED

_CELL_NAME = re.compile(r"(bs|ue|site|serving)?(cell|cluster)(id|name|no|number|index|label)?")
# With these a mobile network identifies its radio cells, each of which is one sector on one band.
_RADIO_IDS = {
    *("mcc", "mnc", "plmn", "lac", "tac", "cgi", "ecgi", "eci", "nci", "pci", "psc", "bsic"),
    *("enb", "enbid", "enodeb", "gnb", "gnodeb", "rnc", "arfcn", "earfcn", "uarfcn"),
}


@dataclass(frozen=True)
class CellLabels:
    """The content of a cell column."""

    title: str  # the column's name
    labels: list[str]  # the cells' names, each once, in the order of the file
    of_row: Ints  # (row,): an index into `labels`


def find_cell_column(
    table: Table, name: str | None, *, required: bool
) -> tuple[int | None, list[str]]:
    """Return the number of the cell column, if any, and a note if a likely one is passed over.

    `name` is the setting `cell_column`. Unless it is `required`, the table may lack that column.
    """
    if name and name.lower() == "none":
        return None, []
    if name and (required or names.named_columns(table.header, name)):
        return names.named_column(table, name), []
    # Look for a name such as `cell_id` or `cluster`, unless it stands for a radio cell.
    titles = ["".join(names.words(title)) for title in table.header]
    columns = [column for column, title in enumerate(titles) if _CELL_NAME.fullmatch(title)]
    radio_ids = [t for t in table.header if _RADIO_IDS & {*names.words(t), t.lower()}]
    radio_cells = [column for column in columns if radio_ids and "cell" in titles[column]]
    columns = sorted(set(columns) - set(radio_cells))
    if len(columns) > 1:
        raise InputError(
            f"{table.source} has several columns that may name the cell: "
            f"{table.quoted_names(columns)}. Choose one with --set cell_column=NAME, or none "
            "with --set cell_column=none."
        )
    if columns:
        return columns[0], []
    if not radio_cells:
        return None, []
    return None, [
        f"Beside {radio_ids[0]!r}, {table.header[radio_cells[0]]!r} is a radio cell's id, and "
        "does not say which sites cooperate."
    ]


def read_labels(table: Table, column: int) -> CellLabels:
    """Return each row's cell. Labels that differ only in case or spacing are the same cell."""
    texts = table.column(column)
    label_of = {
        text: text if text.isdecimal() and text.isascii() else names.plain(text)
        for text in dict.fromkeys(texts)
    }
    accented = [text for text in label_of if not text.isascii()]
    undecoded = [text for text in accented if UNDECODED.search(text)]
    title = table.header[column]
    for text, label in label_of.items():
        if label in ("", "nan", "n/a", "#n/a", "null"):
            remedy = "Fill it in, or ignore the column with --set cell_column=none."
            raise table.error(texts.index(text), f"{title!r} names no cell. {remedy}")
    if 0 < len(undecoded) < len(accented):  # one label could pass for two
        problem = "the cell's name mixes encodings. Save the file as UTF-8."
        raise table.error(texts.index(undecoded[0]), problem)
    number = {label: index for index, label in enumerate(dict.fromkeys(label_of.values()))}
    number_of = {text: number[label] for text, label in label_of.items()}
    return CellLabels(title, list(number), np.fromiter(map(number_of.get, texts), np.int64))
