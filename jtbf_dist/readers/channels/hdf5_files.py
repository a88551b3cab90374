"""Lists the variables of HDF5 files, MATLAB's v7.3 and Octave's among them, to be read in slices.

Both programs store an array's axes in reverse. They are turned back to the order that MATLAB shows.
"""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jtbf_dist.readers.channels.matlab_files import AN_OBJECT, NUMERIC_CLASSES, SPARSE
from jtbf_dist.readers.channels.nested_variables import (
    CellArray,
    Node,
    Unreadable,
    from_column_major,
    struct_array,
)
from jtbf_dist.readers.channels.variable import Array, Box, Origin, Variable, as_numbers, is_numeric

_MAX_DEPTH = 12  # groups and references can form cycles
_EXTERNAL_LINK = Unreadable("it is a link to another file, which the run's hash would not cover")
_TEXT_CLASSES = {"char", "string", "datetime", "duration"}
_IGNORED_MATLAB_CLASSES = {*_TEXT_CLASSES, "function_handle", "canonical empty"}


def list_hdf5(origin: Origin) -> dict[str, Node]:
    """Return every dataset by its path, such as `group/H`, with its axes as stored."""
    import h5py

    def list_group(group: Any, prefix: str) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for name, node in _members(group).items():
            if isinstance(node, h5py.Group):
                if prefix.count("/") < _MAX_DEPTH:
                    found |= list_group(node, f"{prefix}{name}/")
            elif isinstance(node, Unreadable):
                found[prefix + name] = node
            elif h5py.check_vlen_dtype(node.dtype) not in (None, str, bytes):
                found[prefix + name] = Unreadable("its rows differ in length")
            else:
                found[prefix + name] = _as_variable(origin, node, is_reversed=False)
        return found

    with _open(origin) as file:
        return list_group(file, "")


def list_mat73(origin: Origin) -> dict[str, Node]:
    """Return the variables of a MAT file of version 7.3, with its structs and cell arrays."""
    import h5py

    def convert(node: Any, depth: int) -> Node:
        matlab_class = _text(node.attrs.get("MATLAB_class", ""))
        if matlab_class in _IGNORED_MATLAB_CLASSES or node.attrs.get("MATLAB_empty", 0):
            return None
        if "MATLAB_sparse" in node.attrs:
            return SPARSE
        if isinstance(node, h5py.Group):
            fields = _convert_members(node, convert, depth)
            # Each field of a struct array is a dataset of references that has no class of its own.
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
        return _as_variable(origin, node, is_reversed=True) if is_number else AN_OBJECT

    with _open(origin) as file:
        return _convert_members(file, convert, 0)


def is_from_octave(origin: Origin) -> bool:
    """Tell whether Octave's `save -hdf5` wrote this file."""
    with _open(origin) as file:
        return any(
            "OCTAVE_NEW_FORMAT" in getattr(node, "attrs", ()) for node in _members(file).values()
        )


def list_octave_hdf5(origin: Origin) -> dict[str, Node]:
    """Return the variables of Octave's HDF5, where each is a group with a `type` and a `value`."""

    def convert(node: Any, depth: int) -> Node:
        if not hasattr(node, "keys") or "value" not in node:
            return None
        kind, value = _text(node["type"][()]), node["value"]
        if "OCTAVE_EMPTY_MATRIX" in node.attrs:
            return None
        if kind == "cell":
            entries = _convert_members(value, convert, depth)
            # The entries are named _0, _1 and so on.
            numbered = sorted(entries.keys() - {"dims"}, key=lambda name: int(name[1:]))
            shape = tuple(value["dims"][()][::-1].tolist())
            return from_column_major(shape, [entries[name] for name in numbered])
        if kind in ("struct", "scalar struct"):
            fields = _convert_members(value, convert, depth)
            return struct_array(fields) if kind == "struct" else fields
        if kind.startswith("sparse"):
            return SPARSE
        is_number = kind.endswith(("matrix", "scalar", "bool"))
        return _as_variable(origin, value, is_reversed=True) if is_number else None

    with _open(origin) as file:
        return _convert_members(file, convert, 0)


def hdf5_text(origin: Origin, name: str) -> str | None:
    """Return the text in the dataset of this name, or None if there is none."""
    with _open(origin) as file:
        return str(file[name].asstr("utf-8")[()]) if name in file else None


def _members(group: Any) -> dict[str, Any]:
    """Return a group's datasets and groups by name, without following links to other files."""
    import h5py

    members = {}
    for name in group:
        if name.startswith("#"):  # MATLAB's own, such as #refs#
            continue
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            members[name] = _EXTERNAL_LINK
        elif isinstance(member := group.get(name), h5py.Group | h5py.Dataset):
            members[name] = member
    return members


def _convert_members(
    group: Any, convert: Callable[[Any, int], Node], depth: int
) -> dict[str, Node]:
    """Apply `convert` to each member of a group, unless the group is nested too deeply."""
    if depth >= _MAX_DEPTH:
        return {}
    return {
        name: member if isinstance(member, Unreadable) else convert(member, depth + 1)
        for name, member in _members(group).items()
    }


def _text(attribute: Any) -> str:
    """Return an attribute as a string, whether it is stored as bytes, text or an array of one."""
    return str(np.array(attribute).astype(str).item())


def _as_variable(origin: Origin, dataset: Any, *, is_reversed: bool) -> Variable | None:
    """Return a variable that reads the dataset when asked to, or None if it holds no numbers."""
    if dataset.shape is None or not is_numeric(dataset.dtype):
        return None
    shape = dataset.shape[::-1] if is_reversed else dataset.shape
    # It is found again by reference: to name one of a cell array's entries, h5py searches the file.
    return Variable(shape, partial(_read_box, origin, dataset.ref, is_reversed))


def _open(origin: Origin) -> Any:
    import h5py

    if not isinstance(origin, Path):
        return h5py.File(io.BytesIO(origin), "r")
    try:
        return h5py.File(origin, "r", locking=False)  # shared disks often cannot lock
    except OSError:  # this process has it open already, with locking
        return h5py.File(origin, "r")


def _read_box(origin: Origin, reference: Any, is_reversed: bool, box: Box) -> Array:
    with _open(origin) as file:
        block = np.asarray(file[reference][box[::-1] if is_reversed else box])
    return as_numbers(block.T if is_reversed else block)
