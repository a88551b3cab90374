"""Tells whether a scheme is scored under other rules than its study's.

A study says which BSs may serve each UE, and whether their signals add coherently or in power.
`zf` and `bd` need every BS and coherent combining, so they get them whatever the study says.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import pyarrow.compute as pc

from jtbf_dist.analysis.catalogue import built_in_scheme
from jtbf_dist.report.charts.points import ResultRow
from jtbf_dist.report.charts.run_tables import RunTables
from jtbf_dist.store.manifest import Manifest

# run.json lists the BSs of the sweep's first network only. Sweeping these settings changes them.
_CHOOSING_SITES = frozenset(
    {"sites", "centre", "area_radius_m", "site_filter", "cell_column", "cells", "bs_per_cell"}
)
_ROWS_LOOKED_AT = 1000  # a sample will do, since all realizations of a file have the same BSs


def has_other_rules(row: ResultRow) -> bool:
    """Return whether a row's scheme may get more BSs, or better combining, than its study allows.

    If the run does not record enough to tell, the answer is True.
    """
    scheme = built_in_scheme(row.record)
    if not (scheme and scheme.uses_all_bss_coherently):
        return False
    is_coherent = row.settings["combining"] == "coherent"
    network = row.run.folder.manifest.network_at(row.point.place)
    if network and network.bs_count:
        return not (network.all_bss_serve and (is_coherent or network.bs_count == 1))
    return _had_other_rules(row)


def _had_other_rules(row: ResultRow) -> bool:
    """Work out `has_other_rules` for runs of jtbf up to 1.1.0, which do not record who serves."""
    settings = row.settings
    is_coherent = settings["combining"] == "coherent"
    if settings["channels"]:  # a file, whose BSs no setting counts
        all_bss_serve = str(settings["serves"]).lower() == "all" and not settings["cluster_size"]
        if all_bss_serve and is_coherent:
            return False
        is_file_swept = "channels" in row.point.at  # so the run's rows may be another file's
        return is_file_swept or not _file_has_one_bs(row.run, row.point.scheme)
    cells, bss = _cell_and_bs_counts(settings, row.run.folder.manifest)
    if not is_coherent and bss != 1:
        return True
    if cluster_size := settings["cluster_size"]:  # the study serves each UE from that many BSs
        return bool(cluster_size != bss)
    return cells != 1  # the study serves each UE from its own cell's BSs


def _cell_and_bs_counts(
    settings: Mapping[str, Any], manifest: Manifest
) -> tuple[int | None, int | None]:
    """Return the network's numbers of cells and of BSs, each None if the run does not tell."""
    if settings["sites"]:
        if not manifest.layout or _CHOOSING_SITES.intersection(manifest.axes):
            return None, None
        cell_of_bs = manifest.layout["cell_of_bs"]
        return len(set(cell_of_bs)), len(cell_of_bs)
    if settings["layout"] == "random":  # scattered BSs, which form one cell
        return 1, settings["bss"]
    cells, bs_per_cell = settings["cells"], settings["bs_per_cell"]
    bss = cells * bs_per_cell if cells and bs_per_cell else None
    return cells, bss


@lru_cache(maxsize=1)
def _file_has_one_bs(run: RunTables, scheme: str) -> bool:
    """Infer from the result rows, one per UE and realization, whether a channel file has one BS.

    run.json does not say. But `scheme` sends from every BS that reaches a UE, so a second BS shows
    as a `serving_bs_count` above 1 or as a second cell. Without solved rows the answer is False.
    """
    solved = (pc.field("scheme") == scheme) & (pc.field("status") == "ok")
    rows = run.folder.dataset().head(_ROWS_LOOKED_AT, ["cell", "serving_bs_count"], filter=solved)
    is_one_cell = pc.max(rows["cell"]).as_py() == 0  # cells are numbered from 0
    return bool(is_one_cell and pc.max(rows["serving_bs_count"]).as_py() == 1)
