"""Checks that the cells taken from a site file could be groups of cooperating BSs.

A column called "cell" often holds something else: the ids of a mobile network's radio cells.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jtbf_dist.arrays import Complexes, Ints
from jtbf_dist.readers.sites.cell_labels import CellLabels
from jtbf_dist.settings.input_warnings import refuse_unless_accepted
from jtbf_dist.settings.scenario import Scenario

_WIDEST_CELL_M = 20_000.0
# A file may give each antenna on a mast or a roof its own position. A mast's width is taken as a
# fifth of the way to the next site of the same cell, within these bounds.
_MAST_WIDTHS_M = (5.0, 50.0)
_FORM_CELLS = "form cells by distance with --set cell_column=none"


def check_sectors(
    scenario: Scenario, path: Path, named: CellLabels, site_m: Complexes, label_of_site: Ints
) -> Iterator[str]:
    """Refuse cells that lie on each other's masts, as sectors 1, 2 and 3 do, unless accepted.

    Cells that cooperate may share a mast at their edge, but not most of their masts. `site_m`, the
    positions x + jy, and `label_of_site` are (site,). An accepted finding is yielded as a note.
    """
    if not _was_found_by_title(scenario, named):
        return
    is_in_cell = np.unique(label_of_site)[:, None] == label_of_site  # (cell, site)
    distance_m = np.abs(site_m[:, None] - site_m)
    is_cell_mate = (label_of_site[:, None] == label_of_site) & (distance_m > 0)
    next_site_m = distance_m.min(axis=0, where=is_cell_mate, initial=np.inf)
    width_m = np.clip(np.nan_to_num(next_site_m / 5, posinf=0), *_MAST_WIDTHS_M)
    is_same_mast = distance_m < width_m
    stands_on_mast = is_in_cell.astype(np.float64) @ is_same_mast > 0  # (cell, site)
    # shared[a, b] is the share of the sites of cell a on whose masts cell b stands too.
    shared = is_in_cell / is_in_cell.sum(axis=1, keepdims=True) @ stands_on_mast.T
    np.fill_diagonal(shared, 0)
    if np.mean(shared.max(axis=1) > 0.7) >= 0.5:
        cause = (
            f"The cells that {named.title!r} names in {path.name} stand on the same masts, as "
            "sectors or radio cells do."
        )
        remedy = f"To take each mast as one BS, {_FORM_CELLS}."
        yield refuse_unless_accepted("radio-cells", scenario.accept, cause, remedy)


def _was_found_by_title(scenario: Scenario, named: CellLabels) -> bool:
    """Tell whether only the word "cell", which operators use for a sector, marks this column."""
    return not scenario.cell_column and "cell" in named.title.lower()


def check_cells(
    scenario: Scenario,
    path: Path,
    bs_m: Complexes,
    cell_of_bs: Ints,
    named: CellLabels | None,
    labels: list[str] | None,
) -> Iterator[str]:
    """Refuse implausible cells unless the user accepts them, and yield notes for the opening line.

    `bs_m`, the positions x + jy, and `cell_of_bs` are (BS,). `named` is the file's cell column, and
    `labels` has the name of each cell in use. Both are None if the cells were formed by distance.
    """
    is_same_cell = cell_of_bs[:, None] == cell_of_bs
    spans_m = np.where(is_same_cell, np.abs(bs_m[:, None] - bs_m), 0.0)
    if spans_m.max() > _WIDEST_CELL_M:
        cell = cell_of_bs[spans_m.max(axis=1).argmax()]
        cause = (
            f"Cell {labels[cell] if labels else cell} of {path.name} spans "
            f"{spans_m.max() / 1000:,.0f} km, too far for its BSs to serve one UE."
        )
        remedy = (
            f"If {named.title!r} holds ids that recur in other places, {_FORM_CELLS}."
            if named
            else "Check the positions and their unit, or pick a denser area with --centre."
        )
        yield refuse_unless_accepted("wide-cells", scenario.accept, cause, remedy)

    if named and labels and len(labels) == len(bs_m) > 1:
        cause = f"No two sites share a value of {named.title!r}, so no BSs transmit jointly."
        # Radio cells are numbered across a country, and several stand on each mast.
        has_long_ids = all(sum(map(str.isdecimal, label)) >= 3 for label in labels)
        is_radio_like = has_long_ids or len(np.unique(bs_m)) < len(bs_m)
        if is_radio_like and _was_found_by_title(scenario, named):
            remedy = f"If it holds the ids of radio cells or sectors, {_FORM_CELLS}."
            yield refuse_unless_accepted("radio-cells", scenario.accept, cause, remedy)
        else:
            yield cause
