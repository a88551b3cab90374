"""HDF5 files, MAT version 7.3 among them. Only the box that is asked for is read."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jtbf_dist.network.channel_file.matlab_files import NUMERIC_CLASSES
from jtbf_dist.network.channel_file.variable import (
    Array,
    Box,
    Variable,
    as_numbers,
    is_numeric,
    stacked,
)

_MAX_DEPTH = 12  # groups and references can form cycles


def list_hdf5(path: Path, *, from_matlab: bool) -> dict[str, Variable]:
    """MATLAB stores its axes in reverse. They are turned back to the order that `size` shows."""
    import h5py

    separator = "." if from_matlab else "/"

    def leaves(node: Any, depth: int) -> dict[str, Variable]:
        if depth > _MAX_DEPTH or not isinstance(node, h5py.Group | h5py.Dataset):
            return {}
        if isinstance(node, h5py.Group):
            # A link to another file would escape the hash.
            names = [
                n for n in node if not isinstance(node.get(n, getlink=True), h5py.ExternalLink)
            ]
            return {
                separator + name + suffix: variable
                for name in names
                if not name.startswith("#")
                for suffix, variable in leaves(node.get(name), depth + 1).items()
            }
        if from_matlab and h5py.check_ref_dtype(node.dtype):
            references = node[()].T
            elements = [leaves(node.file[ref], depth + 1) for ref in references.flat]
            return stacked(references.shape, elements)
        if node.shape is None or not is_numeric(node.dtype) or not _is_matlab_number(node):
            return {}
        shape = node.shape[::-1] if from_matlab else node.shape
        # An address finds a dataset at once; h5py searches the file for the name of a reference.
        return {"": Variable(shape, partial(_read, path, node.ref, from_matlab))}

    with _open(path) as file:
        return {name[1:]: variable for name, variable in leaves(file, 0).items()}


def hdf5_text(path: Path, name: str) -> str | None:
    with _open(path) as file:
        return str(file[name].asstr("utf-8")[()]) if name in file else None


def _is_matlab_number(dataset: Any) -> bool:
    """Text, objects and empty arrays are stored as integers too."""
    matlab_class = np.array(dataset.attrs.get("MATLAB_class", "double")).astype(str).item()
    return matlab_class in NUMERIC_CLASSES and not dataset.attrs.get("MATLAB_empty", 0)


def _open(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r", locking=False)  # shared disks often cannot lock
    except OSError:  # this process has it open already, with locking
        return h5py.File(path, "r")


def _read(path: Path, reference: Any, is_reversed: bool, box: Box) -> Array:
    with _open(path) as file:
        block = np.asarray(file[reference][box[::-1] if is_reversed else box])
    return as_numbers(block.T if is_reversed else block)
