"""Nested variables, such as MATLAB's structs and cell arrays, and the names that reach them."""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.variable import Variable, stack

_STEP = re.compile(r"\.?(\w++)|[{(]([\d:, ]+)[})]")


@dataclass(frozen=True)
class Unreadable:
    """Something that may hold channels."""

    reason: str


@dataclass(frozen=True)
class CellArray:
    """A struct array is one too, of structs."""

    shape: tuple[int, ...]
    entries: list["Node"]  # in row-major order


# None stands for what cannot hold channels, such as text.
Node: TypeAlias = "Variable | Unreadable | CellArray | dict[str, Node] | None"
Leaves = dict[str, Variable | Unreadable]


def from_column_major(shape: tuple[int, ...], entries: list[Node]) -> CellArray:
    order = np.arange(len(entries)).reshape(shape, order="F").ravel()
    return CellArray(shape, [entries[index] for index in order])


def struct_array(fields: dict[str, Node]) -> Node:
    """From the form in which files store one: a cell array for each field."""
    arrays = {name: field for name, field in fields.items() if isinstance(field, CellArray)}
    if not arrays:
        return fields
    rows = zip(*(array.entries for array in arrays.values()), strict=True)
    shape = next(iter(arrays.values())).shape
    return CellArray(shape, [dict(zip(arrays, row, strict=True)) for row in rows])


def leaves(node: Node) -> Leaves:
    """The arrays within, each under its path of `.field` names.

    What every entry of a cell array has becomes one array, with the cell array's axes first.
    """
    if isinstance(node, dict):
        return {f".{key}{rest}": leaf for key in node for rest, leaf in leaves(node[key]).items()}
    if not isinstance(node, CellArray):
        is_empty = isinstance(node, Variable) and 0 in node.shape
        return {} if node is None or is_empty else {"": node}
    entries = [leaves(entry) for entry in node.entries]
    if len(entries) == 1:
        return entries[0]
    found: Leaves = {}
    for name in dict.fromkeys(name for entry in entries for name in entry):
        arrays = [leaf for entry in entries if isinstance(leaf := entry.get(name), Variable)]
        found[name] = (
            stack(node.shape, arrays)
            if len(arrays) == len(entries)
            else Unreadable(f"only {len(arrays):,} of its {len(entries):,} entries hold numbers")
        )
    return found


def follow(root: dict[str, Node], name: str) -> Variable | Unreadable | None:
    """What MATLAB's `H{2}`, `H{1,:}` or `runs(3).H` means."""
    if not re.fullmatch(f"(?:{_STEP.pattern})+", name) or not re.search("[{(]", name):
        return None
    node: Node = root
    for field, subscripts in _STEP.findall(name):
        node = _field(node, field) if field else _entries(node, subscripts, name)
    return leaves(node).get("")


def _field(node: Node, name: str) -> Node:
    if isinstance(node, CellArray):
        fields = [_field(entry, name) for entry in node.entries]
        return fields[0] if len(fields) == 1 else CellArray(node.shape, fields)
    return node.get(name) if isinstance(node, dict) else None


def _entries(node: Node, subscripts: str, name: str) -> Node:
    if isinstance(node, Variable):
        raise InputError(
            f"{name} indexes a numeric array. Pick its entries in --axes, counting from 0."
        )
    array = node if isinstance(node, CellArray) else CellArray((1, 1), [node])
    texts = [text.strip() for text in subscripts.split(",")]
    numbers = np.arange(len(array.entries)).reshape(array.shape)
    if len(texts) == 1:
        numbers = numbers.ravel(order="F")
    box: list[int | slice] = []
    for text, size in zip(texts, numbers.shape, strict=False):
        span = re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", f"1:{size}" if text == ":" else text)
        if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= size:
            box.append(slice(int(span[1]) - 1, int(span[2])) if span[2] else int(span[1]) - 1)
    if node is not None and not len(box) == len(texts) == numbers.ndim:
        raise InputError(
            f"{name} asks for entry {subscripts} of a cell or struct array of size {array.shape}. "
            "Entries count from 1, as in MATLAB."
        )
    chosen = np.asarray(numbers[tuple(box)])
    entries = [array.entries[number] for number in chosen.ravel()]
    return CellArray(chosen.shape, entries) if chosen.ndim else entries[0]
