"""What a run holds, worked out from its rows: there is no index that could disagree with them."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import DamagedPartError, RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.stretches import Selection, first_ues, realization_stretches


class Coverage:
    """The realizations stored at each point, as sorted ranges that do not touch."""

    def __init__(self) -> None:
        self._ranges: defaultdict[Point, list[range]] = defaultdict(list)

    def add(self, point: Point, new: range) -> None:
        """Record realizations, none of which is there yet."""
        ranges = self._ranges[point]
        at = bisect_left(ranges, new.start, key=lambda stored: stored.start)
        if at < len(ranges) and ranges[at].start == new.stop:
            new = range(new.start, ranges.pop(at).stop)
        if at and ranges[at - 1].stop == new.start:
            at -= 1
            new = range(ranges.pop(at).start, new.stop)
        ranges.insert(at, new)

    def forget(self, schemes: Collection[str]) -> None:
        for point in [point for point in self._ranges if point.scheme in schemes]:
            del self._ranges[point]

    def overlaps(self, point: Point, new: range) -> bool:
        ranges = self._ranges.get(point, [])
        before = bisect_left(ranges, new.stop, key=lambda stored: stored.start)
        return before > 0 and ranges[before - 1].stop > new.start

    def gaps(self, point: Point, count: int) -> list[range]:
        """Which of the first `count` realizations are missing."""
        ranges = self._ranges.get(point, [])
        starts = [0, *(stored.stop for stored in ranges)]
        stops = [*(min(stored.start, count) for stored in ranges), count]
        return [gap for gap in map(range, starts, stops) if gap]


@dataclass
class Survey:
    """Counts are of designs: one scheme at one grid point on one realization."""

    coverage: Coverage = field(default_factory=Coverage)
    statuses: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    fallbacks: Counter[str] = field(default_factory=Counter)  # by scheme, as statuses is
    with_failures: list[str] = field(default_factory=list)  # parts that hold failed rows
    schemes: dict[str, set[str]] = field(default_factory=dict)  # part -> those that it holds
    damaged: dict[str, str] = field(default_factory=dict)  # part -> what is wrong with it


def survey(folder: RunFolder, but: Selection | None = None) -> Survey:
    """Read every part, one at a time. Rows that match `but` are taken as missing."""
    found = Survey()
    for part in folder.parts():
        try:
            rows = folder.read_part(part)
        except DamagedPartError as error:
            found.damaged[part] = error.reason
        except RunError:
            if folder.location.info(part).is_file:  # else a live sweep has just removed it
                raise
        else:
            designs = rows.select([*folder.manifest.row_format.key, "status", "used_fallback"])
            designs = designs.filter(first_ues(designs))
            _take_in(found, part, designs if but is None else designs.filter(~but(designs)))
    return found


def _take_in(found: Survey, part: str, designs: pa.Table) -> None:
    held = realization_stretches(designs)
    if any(found.coverage.overlaps(*stretch) for stretch in held):
        found.damaged[part] = "it repeats rows of another part"
        return
    for stretch in held:
        found.coverage.add(*stretch)
    found.schemes[part] = {point.scheme for point, _ in held}
    groups = designs.group_by(["scheme", "status", "used_fallback"], use_threads=False)
    for group in groups.aggregate([([], "count_all")]).to_pylist():
        found.statuses[group["scheme"]][group["status"]] += group["count_all"]
        found.fallbacks[group["scheme"]] += group["count_all"] if group["used_fallback"] else 0
    if pc.any(pc.equal(designs["status"], "failed")).as_py():
        found.with_failures.append(part)
