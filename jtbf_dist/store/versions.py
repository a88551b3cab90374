"""Converts the run.json of earlier releases to the current format, one version at a time.

Only run.json is ever migrated, in memory, and a sweep that adds to a run writes the new form in
one step. The Parquet files stay as they are, so all of them have one schema at every moment.
"""

from collections.abc import Callable
from typing import Any

from jtbf_dist.store.reading import reading_mark

FORMAT_VERSION = 3

Content = dict[str, Any]


def migrated(content: Content) -> Content:
    """Return the parsed run.json of any earlier format as this release would have written it."""
    while (version := content["format_version"]) < FORMAT_VERSION:
        content = _MIGRATIONS[version](dict(content)) | {"format_version": version + 1}
    return content


def _from_1(content: Content) -> Content:
    """Convert format 1, which had four axes, one network, fixed columns and no scheme labels."""
    axes = {"gamma_db": "float64", "rho": "float64", "nt": "int32", "csi_error": "float64"}
    columns = (
        *("sinr_db", "design_sinr_db", "outage", "ue_power_mw", "serving_bs_count"),
        *("total_power_mw", "max_bs_power_mw", "power_bound_mw", "used_fallback"),
    )
    network_fields = ("ue_count", "realizations_per_drop", "max_bs_power_mw", "gamma_offset_db")
    reading = reading_mark(content["identity"], content["layout"])
    sources = content["scheme_sources"]
    names = [name for grid in content["grids"] for name in grid["schemes"]]
    return content | {
        "axes": axes,
        "columns": columns,
        "schemes": {name: {"function": name, "source": sources.get(name)} for name in names},
        "grids": [
            grid | {"axes": {name: grid[name] for name in axes}} for grid in content["grids"]
        ],
        "networks": [{name: content[name] for name in network_fields} | {"reading": reading}],
    }


def _from_2(content: Content) -> Content:
    """Convert format 2, whose realizations were of one seed at each point, and began at 0."""
    grids = [grid | {"first_realization": 0, "seed": None} for grid in content.get("grids", ())]
    return content | {"grids": grids, "pool": {}}


_MIGRATIONS: dict[int, Callable[[Content], Content]] = {1: _from_1, 2: _from_2}
