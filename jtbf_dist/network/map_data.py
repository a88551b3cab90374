"""Records the positions of a network's first drop as JSON, from which a report draws its map."""

from typing import Any

import numpy as np

from jtbf_dist.arrays import Complexes, Ints
from jtbf_dist.network.association import strongest_bss
from jtbf_dist.network.drops import Drops
from jtbf_dist.network.propagation import vectors_m
from jtbf_dist.network.sources import as_xy

_MAX_MAPPED_BSS = 8  # a map links a UE with a larger cluster to its strongest BS only


def map_data(
    drop: Drops, cell_of_bs: Ints, cell_of_ue: Ints, outlines_m: Complexes
) -> dict[str, Any] | None:
    """Return the `layout` of run.json for a single drop, or None if that has no positions.

    `outlines_m` is the cells' corners, as (cell, corner).
    """
    bs_m, ue_m, torus = drop.supplied.bs_m, drop.supplied.ue_m, drop.supplied.torus
    if bs_m is None or ue_m is None:
        return None
    record = {
        "bs_xy_m": _as_pairs(bs_m[0]),
        "cell_of_bs": cell_of_bs.tolist(),
        "ue_xy_m": _as_pairs(ue_m[0]),
        "cell_of_ue": cell_of_ue.tolist(),
        "cell_outlines_m": _as_pairs(outlines_m),
    }
    if torus:
        record["copies_xy_m"] = _as_pairs(torus.neighbours_m())
    if drop.home_bs is not None and drop.supplied.fixed_cells is None:  # links do not follow cells
        strength = drop.supplied.error_scale if drop.gain is None else drop.gain
        assert strength is not None
        sizes = drop.serves.sum(axis=-2)
        size = int(sizes.max())
        shows_all = size <= _MAX_MAPPED_BSS and (sizes == size).all()
        mapped = strongest_bss(np.where(drop.serves, strength, -1), size if shows_all else 1)
        # With wrap-around this is the copy of the BS that the UE sees.
        serving_m = ue_m - np.take_along_axis(vectors_m(bs_m, ue_m, torus), mapped, axis=1)[0]
        record["cluster_size"] = size if (sizes == size).all() else None
        record["serving_xy_m"] = _as_pairs(serving_m.T)
    return record


def _as_pairs(positions_m: Complexes) -> Any:
    """Return complex positions as nested lists of [x, y], rounded to millimetres."""
    return as_xy(positions_m).round(3).tolist()
