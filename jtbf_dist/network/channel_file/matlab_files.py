"""MAT files up to version 7, which can only be read a whole variable at a time."""

import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from jtbf_dist.network.channel_file.variable import (
    Array,
    Box,
    Variable,
    in_memory,
    prefixed,
    stacked,
)

NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def list_mat(path: Path) -> dict[str, Variable]:
    from scipy.io import whosmat

    try:
        listing = whosmat(str(path), appendmat=False)
    except TypeError:  # scipy cannot list a workspace that holds objects, such as strings
        loaded = _load(path, None)
        return {k: v for name in loaded for k, v in prefixed(name, _leaves(loaded[name])).items()}

    variables = {}
    for name, shape, matlab_class in listing:
        if matlab_class in NUMERIC_CLASSES and not name.startswith("__"):
            whole = cache(partial(_load_array, path, name))
            variables[name] = Variable(tuple(shape), partial(_read, whole))
        elif matlab_class in ("struct", "cell", "object"):
            with suppress(TypeError, ValueError):  # one odd struct must not hide the rest
                variables |= prefixed(name, _leaves(_load(path, [name])[name]))
    return variables


def mat_text(path: Path, name: str) -> str | None:
    text = _load(path, [name]).get(name)
    return None if text is None else "".join(text.ravel())


def _load(path: Path, names: list[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):  # about parts of a workspace that we skip
        loaded = loadmat(str(path), appendmat=False, variable_names=names)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _load_array(path: Path, name: str) -> Array:
    value = _load(path, [name])[name]
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)  # sparse logicals


def _read(whole: Any, box: Box) -> Array:
    block: Array = whole()[box]
    return block


def _leaves(value: Any) -> dict[str, Variable]:
    """The numeric arrays within a value, each under its path of `.field` names."""
    if not isinstance(value, np.ndarray) or type(value).__name__ in (
        "MatlabOpaque",
        "MatlabFunction",
    ):
        return {}
    if value.dtype.names:
        fields = [
            stacked(value.shape, [prefixed(f".{name}", _leaves(item)) for item in value[name].flat])
            for name in value.dtype.names
        ]
        return {name: variable for field in fields for name, variable in field.items()}
    if value.dtype.kind == "O":
        return stacked(value.shape, [_leaves(item) for item in value.flat])
    return {"": in_memory(value)} if value.dtype.kind in "biufc" else {}
