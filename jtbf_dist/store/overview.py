"""Compares what a run holds with what was asked of it, for `jtbf status` and `run.status()`.

Counts are of designs: one scheme at one grid point on one realization.
"""

from dataclasses import dataclass
from itertools import pairwise

import pyarrow as pa

from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, union
from jtbf_dist.store.inventory import take_inventory
from jtbf_dist.store.manifest import Manifest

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
    for point, asked in folder.manifest.asked().items():
        row = rows.setdefault(point.scheme, dict.fromkeys(_COUNTS, 0))
        row["wanted"] += sum(map(len, asked))
        if missing := [gap for some in asked for gap in stored.coverage.gaps(point, some)]:
            gaps[point] = missing
            row["missing"] += sum(map(len, missing))
    for scheme, row in rows.items():
        statuses = stored.statuses[scheme]
        row.update(statuses, stored=statuses.total(), used_fallback=stored.fallbacks[scheme])
    designs = pa.Table.from_pylist([{"scheme": name} | rows[name] for name in rows], _SCHEMA)
    return Overview(designs, gaps, stored.damaged)


def skipped_realizations(manifest: Manifest) -> list[range]:
    """Return the gaps between the realizations that were asked for at any point.

    A job array leaves such a gap if one of its jobs' runs is not merged. In a pooled run, the gap
    between two seeds' realizations does not count.
    """
    gaps = (
        range(before.stop, after.start)
        for ranges in manifest.asked().values()
        for before, after in pairwise(ranges)
    )
    offsets = manifest.pool.values()
    return union(gap for gap in set(gaps) if not any(gap.start <= at <= gap.stop for at in offsets))
