"""What Octave's `save` writes unless told otherwise."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from jtbf_dist.readers.channels.variable import Array, on_demand
from jtbf_dist.readers.channels.workspace import Node, from_column_major, struct_array

RECORD_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEYWORD = re.compile(r"^[#%] (\w+): *(\d+)\s*?$", re.MULTILINE)
_DIMENSIONS = re.compile(r"[#%] ndims: *\d+ *\n([\d ]+)")
_PUNCTUATION = str.maketrans("(,)", "   ")

_Record = tuple[str, str, str]  # name, type, and all up to the next name


def list_octave_text(text: str) -> dict[str, Node]:
    pieces = RECORD_START.split(text)[1:]
    records = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
    return {name.strip(): _node(kind.strip(), body, records) for name, kind, body in records}


def _node(kind: str, body: str, later: Iterator[_Record]) -> Node:
    """The entries of a container are the records that follow it."""
    keywords = {name: int(count) for name, count in _KEYWORD.findall(body[:500])}
    dimensions = _DIMENSIONS.match(body)
    shape: tuple[int, ...] = (keywords.get("rows", 1), keywords.get("columns", 1))
    shape = tuple(map(int, dimensions[1].split())) if dimensions else shape

    def entries(count: int) -> list[tuple[str, Node]]:
        found = []
        for _ in range(count):
            name, inner_kind, inner_body = next(later, ("", "", ""))
            if not name:
                raise ValueError(f"a {kind} lacks entries")
            found.append((name.strip(), _node(inner_kind.strip(), inner_body, later)))
        return found

    if kind == "cell":
        return from_column_major(shape, [node for _, node in entries(math.prod(shape))])
    if kind in ("struct", "scalar struct", "class", "function handle"):
        fields = dict(entries(keywords.get("length", 0)))
        if kind == "function handle":
            return None
        return fields if kind == "scalar struct" else struct_array(fields)
    if not kind.endswith(("matrix", "scalar", "bool")) or "permutation" in kind:
        return None
    numbers = body[dimensions.end() :] if dimensions else body
    return on_demand(shape, partial(_parse, kind, numbers, shape, "F" if dimensions else "C"))


def _parse(kind: str, body: str, shape: tuple[int, ...], order: Literal["C", "F"]) -> Array:
    if body.count("(") != body.count(")"):
        raise ValueError("a number is not finished")
    text = re.sub(r"(?m)^(?:[#%]|```).*", "", body).replace("NA", "nan").translate(_PUNCTUATION)
    values: Array = np.array(text.split(), dtype=np.float64)
    if kind.startswith("sparse"):
        listed = values.reshape(-1, 4 if "complex" in kind else 3)
        places, values = tuple(listed[:, :2].T.astype(np.int64) - 1), listed[:, 2:].flatten()
    else:
        places = np.diag_indices(min(shape))
    values = values.view(np.complex128) if "complex" in kind else values
    if not kind.startswith("sparse") and "diagonal" not in kind:
        return values.reshape(shape, order=order)
    full = np.zeros(shape, dtype=values.dtype)
    full[places] = values
    return full
