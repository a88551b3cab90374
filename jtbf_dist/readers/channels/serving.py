"""Works out which BSs serve which UEs of a channel file, from --serves or from the file itself.

`contents` gives the file's variables by name, and `axes` says what each axis of its channels
counts. A *factor* is one name in --axes: with `cell,ue`, two factors together count the UEs.
"""

import re

import numpy as np

from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.errors import InputError, counted
from jtbf_dist.readers.channels.axis_map import AxisMap
from jtbf_dist.readers.channels.contents import Contents, stored_settings

HOME_BS_VARIABLE = "home_bs"  # in jtbf's own exports: each UE's strongest BS


def read_serves(text: str | None, contents: Contents, axes: AxisMap) -> Bools:
    """Return whether each BS serves each UE, as (BS, UE), or (realization, BS, UE) if that varies.

    `text` is that of --serves: "all", a list such as "0+1,0+1,2", or the name of a variable.
    Without it, the axes must have cells, or only one BS.
    """
    bs_count, ue_count = axes.size("bs"), axes.size("ue")
    if (text or "").lower() == "all" or (text is None and bs_count == 1):
        return np.ones((bs_count, ue_count), dtype=np.bool_)
    if text is None:
        serves = _from_cells(axes)
    elif re.match(r"[^\W\d]|/", text):  # it starts as a name or an HDF5 path does
        serves = _from_variable(text, contents, (axes.size("realization"), bs_count, ue_count))
    else:
        serves = _from_list(text, bs_count, ue_count)
    is_unserved = ~serves.any(axis=-2)
    if is_unserved.any():
        *realization, ue = np.argwhere(is_unserved)[0]
        where = f" in realization {realization[0]}" if realization else ""
        raise InputError(f"--serves gives UE {ue} no BS{where}. Give it one.")
    return serves


def read_home_bss(text: str | None, contents: Contents, serves: Bools, count: int) -> Ints | None:
    """Return each UE's strongest BS in the file's `count` realizations, as (realization, UE).

    jtbf exports these if each UE was served by its strongest BSs. The result is None for any
    other file, and if the `text` of --serves differs from the one that the export stored.
    """
    if not contents.has(HOME_BS_VARIABLE):
        return None
    stored = stored_settings(contents.paths[0])
    if "serves" not in stored or text != stored["serves"]:
        return None
    homes = contents.find(HOME_BS_VARIABLE).read_whole()
    bs_count, ue_count = serves.shape[-2:]
    if homes.size == count * ue_count:
        is_home = np.arange(bs_count)[:, None] == homes.reshape(count, 1, -1)
        if (is_home & serves).any(axis=1).all():
            return np.asarray(is_home.argmax(axis=1))
    raise InputError(
        f"{HOME_BS_VARIABLE} in {contents.name} must name one of each UE's own BSs, as "
        f"(realization, UE) = {(count, ue_count)}. Export the file again, or delete that variable."
    )


def cell_of_each_ue(serves: Bools) -> Ints:
    """Return each UE's cell, as (UE,), from `serves` as (BS, UE).

    UEs with the same serving BSs share a cell. Cells are numbered in the order of their first UEs.
    """
    columns = [tuple(column) for column in serves.T.tolist()]
    distinct = list(dict.fromkeys(columns))
    return np.array([distinct.index(column) for column in columns])


def _from_cells(axes: AxisMap) -> Bools:
    """Serve the UEs of cell k from the BSs of `bs_cell` k or, without that axis, from BS k."""
    bs_factors, ue_factors = axes.factors("bs"), axes.factors("ue")
    bs_cell_factor = next((i for i, factor in enumerate(bs_factors) if factor.is_cell), 0)
    ue_cell_factor = next((i for i, factor in enumerate(ue_factors) if factor.is_cell), None)
    if ue_cell_factor is None or ue_factors[ue_cell_factor].size != bs_factors[bs_cell_factor].size:
        raise InputError(
            f"Say which of the {axes.size('bs')} BSs serve each of the "
            f"{counted(axes.size('ue'), 'UE')}: --serves all, a list counted from 0 such as "
            "--serves 0+1,0+1,2, or the name of a (BS, UE) variable."
        )
    cell_of_bs = axes.factor_indices("bs", np.arange(axes.size("bs")))[bs_cell_factor]
    cell_of_ue = axes.factor_indices("ue", np.arange(axes.size("ue")))[ue_cell_factor]
    serves: Bools = cell_of_bs[:, None] == cell_of_ue
    return serves


def _from_variable(name: str, contents: Contents, shape: tuple[int, int, int]) -> Bools:
    """Read a variable of 0 and 1 whose shape is `shape`, (realization, BS, UE), or its last two."""
    variable = contents.find(name)
    shared_shape = shape[1:]
    fits_all_axes = shape in (variable.shape, (*variable.shape, 1))  # MATLAB drops a last axis of 1
    is_ragged = bool(variable.padded_axes)  # its entries differ in shape, and zeros fill them up
    if fits_all_axes and variable.shape != shared_shape and not is_ragged:
        values = variable.read_whole().reshape(shape)
        if (values == values[0]).all():  # the same in every realization
            values = values[0]
    else:
        values = contents.read_shared(name)
    if values.shape not in (shape, shared_shape) or not np.isin(values, (0, 1)).all():
        raise InputError(
            f"--serves {name} has shape {values.shape}. It must hold 0 and 1, as (BS, UE) = "
            f"{shared_shape} or (realization, BS, UE) = {shape}. Or list each UE's BSs, as in "
            "--serves 0,0,1,1."
        )
    return values.astype(np.bool_)


def _from_list(text: str, bs_count: int, ue_count: int) -> Bools:
    """Parse a list with an entry for each UE, which is its BSs joined by +."""
    entries = [entry.split("+") for entry in re.sub(r"[\s\[\]]", "", text).split(",")]
    numbers = [number for entry in entries for number in entry if number]
    if len(entries) != ue_count or not all(n.isdecimal() and len(n) < 12 for n in numbers):
        raise InputError(
            f"--serves is {text!r}, but needs one entry for each of the {counted(ue_count, 'UE')}: "
            "its BS, or several joined by +, as in 0+1,0+1,2."
        )
    named_bss = set(map(int, numbers))
    # A list that never names BS 0 was most likely counted from 1, as in MATLAB.
    if named_bss and (max(named_bss) >= bs_count or 0 not in named_bss):
        raise InputError(
            f"--serves is {text!r}, but BSs count from 0 to {bs_count - 1} here. Lower each "
            "number by 1 if you counted from 1."
        )
    serves = np.zeros((bs_count, ue_count), dtype=np.bool_)
    for ue, entry in enumerate(entries):
        serves[[int(number) for number in entry if number], ue] = True
    return serves
