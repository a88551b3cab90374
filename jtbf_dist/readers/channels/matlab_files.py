"""Lists the variables of MAT files up to version 7, with scipy, which loads each one whole."""

import re
import warnings
from functools import partial
from typing import Any

import numpy as np

from jtbf_dist.readers.channels.nested_variables import CellArray, Node, Unreadable
from jtbf_dist.readers.channels.variable import Array, Origin, in_memory, on_demand, open_origin

NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
SPARSE = Unreadable("it is sparse, so save full() of it")
AN_OBJECT = Unreadable("it is an object, such as a table or a gpuArray, and not a plain array")


def list_mat(origin: Origin) -> dict[str, Node]:
    """Return the file's variables. Structs and cell arrays are loaded now, and arrays on demand."""
    from scipy.io import whosmat

    try:
        with open_origin(origin) as file:
            listing = whosmat(file)
    except TypeError:  # scipy cannot list a workspace that holds objects, such as strings
        return dict(map(_named_node, _load(origin, names=None).items()))

    variables: dict[str, Node] = {}
    for name, shape, matlab_class in listing:
        if matlab_class in NUMERIC_CLASSES and not name.startswith("__"):
            variables[name] = on_demand(tuple(shape), partial(_load_array, origin, name))
        elif matlab_class == "sparse":
            variables[name] = SPARSE
        elif matlab_class in ("struct", "cell", "object"):
            try:
                variables[name] = _as_node(_load(origin, [name])[name])
            except (TypeError, ValueError):  # one odd struct must not hide the rest
                variables[name] = Unreadable("it holds something that only MATLAB can load")
    return variables


def mat_text(origin: Origin, name: str) -> str | None:
    """Return the text in the variable of this name, or None if there is none."""
    text = _load(origin, [name]).get(name)
    return None if text is None else "".join(text.ravel())


def _load(origin: Origin, names: list[str] | None) -> dict[str, Any]:
    """Load the variables of these names, or all of them for None."""
    from scipy.io import loadmat

    # The warnings are about parts of a workspace that we skip.
    with warnings.catch_warnings(action="ignore"), open_origin(origin) as file:
        loaded = loadmat(file, variable_names=names)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _load_array(origin: Origin, name: str) -> Array:
    value = _load(origin, [name])[name]
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)  # sparse logicals


def _named_node(item: tuple[str, Any]) -> tuple[str, Node]:
    """Convert a (name, value) pair. scipy files an object under "None", with its name inside it."""
    name, value = item
    if name == "None" and type(value).__name__ == "MatlabOpaque":
        name = np.array(value[0][0]).astype(str).item()
    return name, _as_node(value)


def _as_node(value: Any) -> Node:
    """Convert what scipy has loaded. None stands for what cannot hold channels, such as text."""
    if hasattr(value, "toarray"):
        return SPARSE
    kind = type(value).__name__
    if kind == "MatlabOpaque":
        return None if re.search(r"'(string|datetime|duration)'", str(value)) else AN_OBJECT
    if not isinstance(value, np.ndarray) or kind == "MatlabFunction":
        return None
    if fields := value.dtype.names:
        return CellArray(
            value.shape, [{f: _as_node(item[f]) for f in fields} for item in value.flat]
        )
    if value.dtype.kind == "O":
        return CellArray(value.shape, [_as_node(item) for item in value.flat])
    return in_memory(value) if value.dtype.kind in "biufc" else None
