"""The fast way to split a CSV file agrees with the plain one."""

import numpy as np
import pytest

from jtbf_dist import InputError
from jtbf_dist.readers.tables import text_table
from jtbf_dist.readers.tables.table import Header

ODD = [
    "",
    " ",
    " 7 ",
    '"a,b"',
    ' "c;d" ',
    '"e""f"',
    '"',
    'g"h',
    '"i\nj"',
    "# k",
    "\udcb0",
    "\xa0",
    '""',
]


def read(text):
    try:
        table = text_table.read_text_table(
            text, "t", lambda row, _: Header(row) if row == ["a", "b", "c"] else None
        )
    except InputError as error:
        return str(error)
    return [table.column(column) for column in range(3)], table.place(table.row_count - 1)


@pytest.mark.parametrize("separator", text_table.SEPARATORS)
def test_splitting_at_once_gives_what_splitting_row_by_row_does(separator, monkeypatch):
    rng = np.random.default_rng(0)
    texts = []
    for _ in range(300):
        widths = rng.choice([0, 2, 3, 4], size=3, p=[0.1, 0.05, 0.8, 0.05])
        rows = [
            [rng.choice(ODD) if rng.random() < 0.15 else "1.5" for _ in range(n)] for n in widths
        ]
        texts.append("\n".join(map(separator.join, ["abc", *rows])) + rng.choice(["", "\n"]))

    results, at_once = [], text_table._split_at_once
    monkeypatch.setattr(
        text_table, "_split_at_once", lambda *args: results.append(at_once(*args)) or results[-1]
    )
    quick = list(map(read, texts))
    assert 50 < sum(map(bool, results)) < 250
    monkeypatch.setattr(text_table, "_split_at_once", lambda *args: None)
    for text, found in zip(texts, quick, strict=True):
        assert found == read(text), text
