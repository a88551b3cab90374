"""Tells whether a scheme is scored under other rules than its study's.

A study says which BSs may serve each UE, and whether their signals add coherently or in power.
Zero forcing needs every BS and coherent combining, so it gets them whatever the study says.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import pyarrow.compute as pc

from jtbf_dist.analysis.catalogue import built_in_scheme
from jtbf_dist.report.charts.points import ResultRow, RunTables
from jtbf_dist.store.manifest import Manifest

# If one of these is an axis, the one layout that run.json describes is not every point's.
_CHOOSING_SITES = frozenset(
    {"sites", "centre", "area_radius_m", "site_filter", "cell_column", "cells", "bs_per_cell"}
)
_ROWS_LOOKED_AT = 1000


def has_other_rules(row: ResultRow) -> bool:
    """Return whether a row's scheme may get more BSs, or better combining, than its study allows.

    If the run does not record enough to tell, the answer is True.
    """
    scheme = built_in_scheme(row.record)
    if not (scheme and scheme.uses_all_bss_coherently):
        return False
    settings = row.settings
    is_coherent = settings["combining"] == "coherent"
    if settings["channels"]:  # channels from a file, whose BSs the settings do not count
        if is_coherent and str(settings["serves"]).lower() == "all":
            return False
        return "channels" in row.point.at or not _uses_one_bs(row.run, row.point.scheme)
    cells, bss = _cell_and_bs_counts(settings, row.run.folder.manifest)
    cluster_size = settings["cluster_size"]
    all_bss_serve = cluster_size == bss if cluster_size else cells == 1
    return not (all_bss_serve and (is_coherent or bss == 1))


def _cell_and_bs_counts(
    settings: Mapping[str, Any], manifest: Manifest
) -> tuple[int | None, int | None]:
    """Return None for a count that the run does not tell. Scattered BSs form one cell."""
    if settings["sites"]:
        if not manifest.layout or _CHOOSING_SITES.intersection(manifest.axes):
            return None, None
        cell_of_bs = manifest.layout["cell_of_bs"]
        return len(set(cell_of_bs)), len(cell_of_bs)
    if settings["layout"] == "random":
        return 1, settings["bss"]
    cells, bs_per_cell = settings["cells"], settings["bs_per_cell"]
    return cells, cells * bs_per_cell if cells and bs_per_cell else None


@lru_cache(maxsize=1)
def _uses_one_bs(run: RunTables, scheme: str) -> bool:
    """Return whether a channel file has a single BS, which only the stored rows tell.

    All its UEs are then in one cell, and a scheme that may use every BS uses one.
    """
    solved = (pc.field("scheme") == scheme) & (pc.field("status") == "ok")
    rows = run.folder.dataset().head(_ROWS_LOOKED_AT, ["cell", "serving_bs_count"], filter=solved)
    last_cell, most_serving_bss = (pc.max(column).as_py() for column in rows.columns)
    return (last_cell, most_serving_bss) == (0, 1)
