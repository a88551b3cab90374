"""Nested variables, such as MATLAB's structs and cell arrays, and the names that reach into them.

A file is a tree of `Node`s. A struct is a dict, and the tree's "leaves" are its numeric arrays and
whatever cannot be read.
"""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.variable import Variable, stack

# One step of a name such as runs(3).H: a field, or subscripts in brackets.
_STEP = re.compile(r"\.?(\w++)|[{(]([\d:, ]+)[})]")


@dataclass(frozen=True)
class Unreadable:
    """A variable that might hold channels but cannot be read, with the reason for the user."""

    reason: str


@dataclass(frozen=True)
class CellArray:
    """MATLAB's cell array. A struct array is held as a cell array of structs."""

    shape: tuple[int, ...]
    entries: list["Node"]  # in row-major order


# None stands for what cannot hold channels, such as text.
Node: TypeAlias = "Variable | Unreadable | CellArray | dict[str, Node] | None"
Leaves = dict[str, Variable | Unreadable]


def from_column_major(shape: tuple[int, ...], entries: list[Node]) -> CellArray:
    """Return the cell array whose entries are listed in MATLAB's order, first index fastest."""
    order = np.arange(len(entries)).reshape(shape, order="F").ravel()
    return CellArray(shape, [entries[index] for index in order])


def struct_array(fields: dict[str, Node]) -> Node:
    """Return a struct array from the form in which files store it: a cell array for each field."""
    arrays = {name: field for name, field in fields.items() if isinstance(field, CellArray)}
    if not arrays:
        return fields
    rows = zip(*(array.entries for array in arrays.values()), strict=True)
    shape = next(iter(arrays.values())).shape
    return CellArray(shape, [dict(zip(arrays, row, strict=True)) for row in rows])


def leaves(node: Node) -> Leaves:
    """Return the leaves within a node by paths such as ".data.H", where "" is the node itself.

    A cell array's entries are stacked: a 1 × 5 struct array whose field H is 3 × 4 gives the one
    leaf ".H", with the cell array's axes before those of H.
    """
    if isinstance(node, dict):
        return {f".{key}{rest}": leaf for key in node for rest, leaf in leaves(node[key]).items()}
    if not isinstance(node, CellArray):
        is_empty = isinstance(node, Variable) and 0 in node.shape
        return {} if node is None or is_empty else {"": node}
    entries = [leaves(entry) for entry in node.entries]
    return entries[0] if len(entries) == 1 else _stack_leaves(node.shape, entries)


def _stack_leaves(shape: tuple[int, ...], entries: list[Leaves]) -> Leaves:
    """Join the leaves of a cell array's entries by name. The cell array has this shape."""
    found: Leaves = {}
    for name in dict.fromkeys(name for entry in entries for name in entry):
        arrays = [leaf for entry in entries if isinstance(leaf := entry.get(name), Variable)]
        found[name] = (
            stack(shape, arrays)
            if len(arrays) == len(entries)
            else Unreadable(f"only {len(arrays):,} of its {len(entries):,} entries hold numbers")
        )
    return found


def resolve_subscripts(root: dict[str, Node], name: str) -> Variable | Unreadable | None:
    """Return what a MATLAB name with subscripts, such as `H{1,:}` or `runs(3).H`, stands for."""
    if not re.fullmatch(f"(?:{_STEP.pattern})+", name) or not re.search("[{(]", name):
        return None
    node: Node = root
    for field, subscripts in _STEP.findall(name):
        node = _field(node, field) if field else _entries(node, subscripts, name)
    return leaves(node).get("")


def _field(node: Node, name: str) -> Node:
    """Return a field of a struct, or that field of every entry of a struct array."""
    if isinstance(node, CellArray):
        fields = [_field(entry, name) for entry in node.entries]
        return fields[0] if len(fields) == 1 else CellArray(node.shape, fields)
    return node.get(name) if isinstance(node, dict) else None


def _entries(node: Node, subscripts: str, name: str) -> Node:
    """Return the entries that subscripts such as "1,2:3" pick. The full `name` is for messages."""
    if isinstance(node, Variable):
        raise InputError(
            f"{name} indexes a numeric array. Pick its entries in --axes, counting from 0."
        )
    array = node if isinstance(node, CellArray) else CellArray((1, 1), [node])  # s(1) is s
    texts = [text.strip() for text in subscripts.split(",")]
    positions = np.arange(len(array.entries)).reshape(array.shape)  # in `array.entries`
    if len(texts) == 1:  # one subscript counts through all entries, column by column
        positions = positions.ravel(order="F")
    parsed = map(_parse_subscript, texts, positions.shape)
    valid = [index for index in parsed if index is not None]
    subscripts_fit = len(texts) == positions.ndim and len(valid) == len(texts)
    if node is not None and not subscripts_fit:  # an unknown name is for the caller to report
        raise InputError(
            f"{name} asks for entry {subscripts} of a cell or struct array of size {array.shape}. "
            "Entries count from 1, as in MATLAB."
        )
    chosen = np.asarray(positions[tuple(valid)])
    entries = [array.entries[position] for position in chosen.ravel()]
    return CellArray(chosen.shape, entries) if chosen.ndim else entries[0]


def _parse_subscript(text: str, size: int) -> int | slice | None:
    """Turn MATLAB's "2", "2:3" or ":" into Python's index, or None if it does not fit the size."""
    match = re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", f"1:{size}" if text == ":" else text)
    if not match:
        return None
    first, last = int(match[1]), int(match[2] or match[1])
    if not 1 <= first <= last <= size:
        return None
    return slice(first - 1, last) if match[2] else first - 1
