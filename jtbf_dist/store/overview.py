"""Compares what a run holds with what was asked of it, for `jtbf status` and `run.status()`.

Counts are of designs: one scheme at one grid point on one realization.
"""

from dataclasses import dataclass

import pyarrow as pa

from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.inventory import take_inventory

_COUNTS = ("wanted", "stored", "missing", *STATUS_NAMES, "used_fallback")
_SCHEMA = pa.schema([("scheme", pa.string()), *((name, pa.int64()) for name in _COUNTS)])


@dataclass(frozen=True)
class Overview:
    """How complete a run is."""

    designs: pa.Table  # one row of counts per scheme
    gaps: dict[Point, list[range]]  # the realizations missing at each unfinished point
    damaged: dict[str, str]  # what is wrong with each result file that cannot be used


def overview(folder: RunFolder) -> Overview:
    """Read all of a run's rows, and count the designs by scheme and status."""
    stored = take_inventory(folder)
    rows: dict[str, dict[str, int]] = {}
    gaps = {}
    for point, count in folder.manifest.wanted().items():
        row = rows.setdefault(point.scheme, dict.fromkeys(_COUNTS, 0))
        row["wanted"] += count
        if missing := stored.coverage.gaps(point, count):
            gaps[point] = missing
            row["missing"] += sum(map(len, missing))
    for scheme, row in rows.items():
        statuses = stored.statuses[scheme]
        row.update(statuses, stored=statuses.total(), used_fallback=stored.fallbacks[scheme])
    designs = pa.Table.from_pylist([{"scheme": name} | rows[name] for name in rows], _SCHEMA)
    return Overview(designs, gaps, stored.damaged)
