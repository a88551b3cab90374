"""What a run holds, set against what was asked of it."""

from dataclasses import dataclass

import pyarrow as pa

from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.survey import survey

_COUNTS = ("wanted", "stored", "missing", *STATUS_NAMES, "used_fallback")
_SCHEMA = pa.schema([("scheme", pa.string()), *((name, pa.int64()) for name in _COUNTS)])


@dataclass(frozen=True)
class Overview:
    designs: pa.Table  # one row of counts per scheme
    gaps: dict[Point, list[range]]  # the realizations missing at each unfinished point
    damaged: dict[str, str]  # part -> what is wrong with it


def overview(folder: RunFolder) -> Overview:
    found = survey(folder)
    rows: dict[str, dict[str, int]] = {}
    gaps = {}
    for point, count in folder.manifest.wanted().items():
        row = rows.setdefault(point.scheme, dict.fromkeys(_COUNTS, 0))
        row["wanted"] += count
        if missing := found.coverage.gaps(point, count):
            gaps[point] = missing
            row["missing"] += sum(map(len, missing))
    for scheme, row in rows.items():
        statuses = found.statuses[scheme]
        row.update(statuses, stored=statuses.total(), used_fallback=found.fallbacks[scheme])
    designs = pa.Table.from_pylist([{"scheme": name} | rows[name] for name in rows], _SCHEMA)
    return Overview(designs, gaps, found.damaged)
