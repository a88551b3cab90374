"""HDF5 files, MATLAB's and Octave's among them. Only the box that is asked for is read.

Both programs store an array's axes in reverse. They are turned back to the order of `size`.
"""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jtbf_dist.readers.channels.matlab_files import AN_OBJECT, NUMERIC_CLASSES, SPARSE
from jtbf_dist.readers.channels.variable import (
    Array,
    Box,
    Origin,
    Variable,
    as_numbers,
    is_numeric,
)
from jtbf_dist.readers.channels.workspace import (
    CellArray,
    Node,
    Unreadable,
    from_column_major,
    struct_array,
)

_MAX_DEPTH = 12  # groups and references can form cycles
_WITHOUT_CHANNELS = {"char", "string", "function_handle", "datetime", "duration", "canonical empty"}


def list_hdf5(origin: Origin) -> dict[str, Node]:
    """Every dataset as it is stored, under its path."""
    import h5py

    def within(group: Any, prefix: str) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for name, node in _members(group).items():
            if isinstance(node, h5py.Group):
                found |= within(node, f"{prefix}{name}/") if prefix.count("/") < _MAX_DEPTH else {}
            elif isinstance(node, Unreadable):
                found[prefix + name] = node
            elif h5py.check_vlen_dtype(node.dtype) not in (None, str, bytes):
                found[prefix + name] = Unreadable("its rows differ in length")
            else:
                found[prefix + name] = _array(origin, node, is_reversed=False)
        return found

    with _open(origin) as file:
        return within(file, "")


def list_mat73(origin: Origin) -> dict[str, Node]:
    import h5py

    def convert(node: Any, depth: int) -> Node:
        matlab_class = _text(node.attrs.get("MATLAB_class", ""))
        if matlab_class in _WITHOUT_CHANNELS or node.attrs.get("MATLAB_empty", 0):
            return None
        if "MATLAB_sparse" in node.attrs:
            return SPARSE
        if isinstance(node, h5py.Group):
            fields = _converted(node, convert, depth)
            members = [m for m in _members(node).values() if isinstance(m, h5py.Dataset)]
            is_array = any(
                h5py.check_ref_dtype(m.dtype) and "MATLAB_class" not in m.attrs for m in members
            )
            return struct_array(fields) if is_array else fields
        if h5py.check_ref_dtype(node.dtype) and depth < _MAX_DEPTH:
            references = node[()].T
            entries = [convert(node.file[reference], depth + 1) for reference in references.flat]
            return CellArray(references.shape, entries)
        is_number = not matlab_class or matlab_class in NUMERIC_CLASSES
        return _array(origin, node, is_reversed=True) if is_number else AN_OBJECT

    with _open(origin) as file:
        return _converted(file, convert, 0)


def is_from_octave(origin: Origin) -> bool:
    with _open(origin) as file:
        return any(
            "OCTAVE_NEW_FORMAT" in getattr(node, "attrs", ()) for node in _members(file).values()
        )


def list_octave_hdf5(origin: Origin) -> dict[str, Node]:
    """Each variable is a group with a `type` and a `value`."""

    def convert(node: Any, depth: int) -> Node:
        if not hasattr(node, "keys") or "value" not in node:
            return None
        kind, value = _text(node["type"][()]), node["value"]
        if "OCTAVE_EMPTY_MATRIX" in node.attrs:
            return None
        if kind == "cell":
            entries = _converted(value, convert, depth)
            numbered = sorted(entries.keys() - {"dims"}, key=lambda name: int(name[1:]))
            shape = tuple(value["dims"][()][::-1].tolist())
            return from_column_major(shape, [entries[name] for name in numbered])
        if kind in ("struct", "scalar struct"):
            fields = _converted(value, convert, depth)
            return struct_array(fields) if kind == "struct" else fields
        if kind.startswith("sparse"):
            return SPARSE
        is_number = kind.endswith(("matrix", "scalar", "bool"))
        return _array(origin, value, is_reversed=True) if is_number else None

    with _open(origin) as file:
        return _converted(file, convert, 0)


def hdf5_text(origin: Origin, name: str) -> str | None:
    with _open(origin) as file:
        return str(file[name].asstr("utf-8")[()]) if name in file else None


def _members(group: Any) -> dict[str, Any]:
    import h5py

    outside = Unreadable("it is a link to another file, which the run's hash would not cover")
    members = {
        name: outside
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink)
        else group.get(name)
        for name in group
        if not name.startswith("#")
    }
    return {
        n: m for n, m in members.items() if isinstance(m, h5py.Group | h5py.Dataset | Unreadable)
    }


def _converted(group: Any, convert: Callable[[Any, int], Node], depth: int) -> dict[str, Node]:
    return {
        name: member if isinstance(member, Unreadable) else convert(member, depth + 1)
        for name, member in (_members(group) if depth < _MAX_DEPTH else {}).items()
    }


def _text(attribute: Any) -> str:
    return str(np.array(attribute).astype(str).item())


def _array(origin: Origin, dataset: Any, *, is_reversed: bool) -> Variable | None:
    if dataset.shape is None or not is_numeric(dataset.dtype):
        return None
    shape = dataset.shape[::-1] if is_reversed else dataset.shape
    # An address finds a dataset at once; h5py searches the file for the name of a reference.
    return Variable(shape, partial(_read, origin, dataset.ref, is_reversed))


def _open(origin: Origin) -> Any:
    import h5py

    if not isinstance(origin, Path):
        return h5py.File(io.BytesIO(origin), "r")
    try:
        return h5py.File(origin, "r", locking=False)  # shared disks often cannot lock
    except OSError:  # this process has it open already, with locking
        return h5py.File(origin, "r")


def _read(origin: Origin, reference: Any, is_reversed: bool, box: Box) -> Array:
    with _open(origin) as file:
        block = np.asarray(file[reference][box[::-1] if is_reversed else box])
    return as_numbers(block.T if is_reversed else block)
