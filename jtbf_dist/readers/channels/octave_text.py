"""Lists the variables of Octave's text format, which its `save` writes by default.

The file is a sequence of records. The entries of a cell array or a struct are the records that
follow its own. A matrix looks like this:

    # name: H
    # type: complex matrix
    # rows: 1
    # columns: 2
     (0.5,-1) (2,0.25)
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from jtbf_dist.readers.channels.nested_variables import Node, from_column_major, struct_array
from jtbf_dist.readers.channels.variable import Array, on_demand

RECORD_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] (\w+): *(\d+)\s*?$", re.MULTILINE)
_DIMENSIONS = re.compile(r"[#%] ndims: *\d+ *\n([\d ]+)")
_PUNCTUATION = str.maketrans("(,)", "   ")

_Record = tuple[str, str, str]  # the name, the type, and the text up to the next record


def list_octave_text(text: str) -> dict[str, Node]:
    """Return the variables in a file's text. An array's numbers are parsed when first needed."""
    pieces = RECORD_START.split(text)[1:]  # name, type, body, name, type, body, ...
    records = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
    return {name.strip(): _as_node(kind.strip(), body, records) for name, kind, body in records}


def _as_node(kind: str, body: str, later: Iterator[_Record]) -> Node:
    """Convert one record. A cell array or struct consumes its entries from the iterator `later`."""
    header = body[:500]  # lines such as "# rows: 2" come before the numbers
    keywords = {name: int(count) for name, count in _KEYWORD.findall(header)}
    shape: tuple[int, ...] = (keywords.get("rows", 1), keywords.get("columns", 1))
    order: Literal["C", "F"] = "C"
    if dimensions := _DIMENSIONS.match(body):  # then the numbers are in column-major order
        shape, order = tuple(map(int, dimensions[1].split())), "F"
        body = body[dimensions.end() :]

    if kind == "cell":
        entries = _take_entries(kind, math.prod(shape), later)
        return from_column_major(shape, [node for _, node in entries])
    if kind in ("struct", "scalar struct", "class", "function handle"):
        fields = dict(_take_entries(kind, keywords.get("length", 0), later))
        if kind == "function handle":  # its entries are only the variables that it captured
            return None
        return fields if kind == "scalar struct" else struct_array(fields)
    if not kind.endswith(("matrix", "scalar", "bool")) or "permutation" in kind:
        return None  # it cannot hold channels
    return on_demand(shape, partial(_parse_array, kind, body, shape, order))


def _take_entries(kind: str, count: int, later: Iterator[_Record]) -> list[tuple[str, Node]]:
    entries = []
    for _ in range(count):
        name, inner_kind, body = next(later, ("", "", ""))
        if not name:
            raise ValueError(f"a {kind} lacks entries")
        entries.append((name.strip(), _as_node(inner_kind.strip(), body, later)))
    return entries


def _parse_array(kind: str, body: str, shape: tuple[int, ...], order: Literal["C", "F"]) -> Array:
    """Return the full array of a record, which may be complex, sparse or diagonal."""
    if body.count("(") != body.count(")"):
        raise ValueError("a number is not finished")
    # Drop comments and Markdown fences. A complex "(re,im)" becomes two numbers.
    text = re.sub(r"(?m)^(?:[#%]|```).*", "", body).replace("NA", "nan").translate(_PUNCTUATION)
    values: Array = np.array(text.split(), dtype=np.float64)
    dtype = np.complex128 if "complex" in kind else np.float64
    if kind.startswith("sparse"):  # each line has a row and a column, counted from 1, and a value
        lines = values.reshape(-1, 4 if "complex" in kind else 3)
        places, values = tuple(lines[:, :2].T.astype(np.int64) - 1), lines[:, 2:].flatten()
    elif "diagonal" in kind:  # only the diagonal is listed
        places = np.diag_indices(min(shape))
    else:
        return values.view(dtype).reshape(shape, order=order)
    full: Array = np.zeros(shape, dtype=dtype)
    full[places] = values.view(dtype)
    return full
