"""Writes tables as CSV that spreadsheets, pandas and polars all read right."""

import re

import pyarrow as pa
import pyarrow.compute as pc

_CHUNK_ROWS = 20_000


def csv_bytes(table: pa.Table) -> bytes:
    """Return the table as CSV in UTF-8, with an empty cell for null.

    Arrow's own writer prints 0.0 as 0, and polars then fails on a column that starts with zeros.
    """
    chunks = [(",".join(map(_text_cell, table.column_names)) + "\r\n").encode()]
    for batch in table.combine_chunks().to_batches(_CHUNK_ROWS):
        if not len(batch):
            continue
        lines = pc.binary_join_element_wise(*_columns_as_text(batch), ",")
        # Arrow joins the items of a list, so all the lines are first made into one list.
        whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\r\n")
        chunks += [whole[0].as_buffer().to_pybytes(), b"\r\n"]
    return b"".join(chunks)


def _columns_as_text(batch: pa.RecordBatch) -> list[pa.Array]:
    """Return each column's cells. Those of one type are converted in one call, which is quicker."""
    columns, rows = batch.columns, len(batch)
    types = [column.type for column in columns]
    for kind in set(types):
        places = [place for place, other in enumerate(types) if other == kind]
        cells = _cells(pa.concat_arrays([columns[place] for place in places]))
        for number, place in enumerate(places):
            columns[place] = cells.slice(number * rows, rows)
    return list(columns)


def _cells(column: pa.Array) -> pa.Array:
    """Return a column as text. Each distinct value is converted once, since many repeat."""
    encoded = column.dictionary_encode()
    values = encoded.dictionary
    if pa.types.is_floating(values.type):
        texts = values.cast(pa.string())
        is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
        texts = pc.if_else(is_whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
    elif pa.types.is_integer(values.type):
        texts = values.cast(pa.string())
    else:
        texts = pa.array([_text_cell(str(value)) for value in values.to_pylist()], pa.string())
    return texts.take(encoded.indices).fill_null("")


def _text_cell(text: str) -> str:
    """Quote text if need be, and put an apostrophe before what a spreadsheet would evaluate."""
    text = re.sub(r"^(\s*[=+\-@])", r"'\1", text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text
