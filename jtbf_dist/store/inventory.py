"""Finds out what a run holds by reading its parts, the Parquet files of rows.

A run has no index that could disagree with its rows. A *design* is one scheme at one grid point on
one realization, and must be stored only once.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import DamagedPartError, RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.paths import digest_of
from jtbf_dist.store.row_ranges import PartContents, Selection, first_ue_mask, realization_ranges

# Called during a long stage of work with the stage's name, the steps done, and the steps in all.
ProgressCallback = Callable[[str, int, int], None]
_DOUBLED = "it repeats rows, which would count twice"


class Coverage:
    """The set of realizations stored at each point, kept as sorted ranges with gaps between."""

    def __init__(self) -> None:
        self._ranges: defaultdict[Point, list[range]] = defaultdict(list)

    def add(self, point: Point, new: range) -> None:
        """Add realizations that are not in the set yet, and join ranges that then touch."""
        ranges = self._ranges[point]
        at = bisect_left(ranges, new.start, key=lambda stored: stored.start)
        if at < len(ranges) and ranges[at].start == new.stop:
            new = range(new.start, ranges.pop(at).stop)
        if at and ranges[at - 1].stop == new.start:
            at -= 1
            new = range(ranges.pop(at).start, new.stop)
        ranges.insert(at, new)

    def add_if_new(self, ranges: list[tuple[Point, range]]) -> bool:
        """Add all the ranges and return True; or none, if a realization would be there twice."""
        checked = Coverage()
        for point, new in ranges:
            if self.overlaps(point, new) or checked.overlaps(point, new):
                return False
            checked.add(point, new)
        for point, new in ranges:
            self.add(point, new)
        return True

    def forget(self, schemes: Collection[str]) -> None:
        """Remove all realizations of these schemes from the set."""
        for point in [point for point in self._ranges if point.scheme in schemes]:
            del self._ranges[point]

    def overlaps(self, point: Point, new: range) -> bool:
        """Return whether any of these realizations is in the set."""
        ranges = self._ranges.get(point, [])
        # Of the ranges that start before `new` stops, only the last can reach into it.
        before = bisect_left(ranges, new.stop, key=lambda stored: stored.start)
        return before > 0 and ranges[before - 1].stop > new.start

    def gaps(self, point: Point, wanted: range) -> list[range]:
        """Return the ranges of the `wanted` realizations that are missing at a point."""
        ranges = self._ranges.get(point, [])
        # A gap runs from the stop of one stored range to the start of the next.
        starts = [wanted.start, *(max(stored.stop, wanted.start) for stored in ranges)]
        stops = [*(min(stored.start, wanted.stop) for stored in ranges), wanted.stop]
        return [gap for gap in map(range, starts, stops) if gap]


@dataclass
class Inventory:
    """What a run's parts hold, and which of them cannot be used."""

    coverage: Coverage = field(default_factory=Coverage)
    # By scheme: how many designs have each status, and how many needed the fallback solver.
    statuses: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    fallbacks: Counter[str] = field(default_factory=Counter)
    with_failures: list[str] = field(default_factory=list)  # parts that hold failed rows
    valid: dict[str, PartContents] = field(default_factory=dict)  # by part
    damaged: dict[str, str] = field(default_factory=dict)  # by part: what is wrong with it

    def add_part(self, part: str, contents: PartContents, designs: pa.Table) -> None:
        """Count a part, given one row per design. If it repeats a design, list it as damaged."""
        if not self.coverage.add_if_new(contents.ranges):
            self.damaged[part] = _DOUBLED
            return
        self.valid[part] = contents
        groups = designs.group_by(["scheme", "status", "used_fallback"], use_threads=False)
        for group in groups.aggregate([([], "count_all")]).to_pylist():
            self.statuses[group["scheme"]][group["status"]] += group["count_all"]
            if group["used_fallback"]:
                self.fallbacks[group["scheme"]] += group["count_all"]
        if pc.any(pc.equal(designs["status"], "failed")).as_py():
            self.with_failures.append(part)


def ignore_progress(stage: str, done: int, total: int) -> None:
    """Ignore the progress of a stage."""


def take_inventory(
    folder: RunFolder, ignored: Selection | None = None, report: ProgressCallback = ignore_progress
) -> Inventory:
    """Read and check every part, one at a time. Rows that `ignored` selects count as missing."""
    found = Inventory()
    parts = folder.parts()
    for done, part in enumerate(parts, 1):
        try:
            data = folder.location.read_file(part)
            rows = folder.decode(part, data)
        except DamagedPartError as error:
            if not _was_added_later(folder, part):
                found.damaged[part] = error.reason
        except RunError:
            if folder.location.info(part).is_file:  # else a live sweep has just removed it
                raise
        else:
            designs = rows.select([*folder.manifest.row_format.key, "status", "used_fallback"])
            designs = designs.filter(first_ue_mask(designs))
            if ignored:
                designs = designs.filter(~ignored(designs))
            contents = PartContents(digest_of(data), len(rows), realization_ranges(designs))
            found.add_part(part, contents, designs)
        report("Checking the stored rows", done, len(parts))
    return found


def valid_parts(
    folder: RunFolder, report: ProgressCallback = ignore_progress
) -> dict[str, PartContents]:
    """Return what each part holds. Raises DamagedPartError if any cannot be used."""
    found = take_inventory(folder, report=report)
    for part, reason in found.damaged.items():
        raise DamagedPartError(str(folder.location.child(part)), reason)
    return found.valid


def refuse_doubled_rows(folder: RunFolder) -> None:
    """Raise DamagedPartError if a design is stored twice, as when a sync tool has copied a part.

    This reads only the key columns, so it is quicker than checking every part.
    """
    coverage = Coverage()
    key = list(folder.manifest.row_format.key)
    for file in folder.dataset().get_fragments():
        part = file.path.removeprefix(f"{folder.location.root}/")
        path = str(folder.location.child(part))
        try:
            ranges = realization_ranges(file.to_table(columns=key, filter=pc.field("ue") == 0))
        except (OSError, pa.ArrowException):
            if not folder.location.info(part).is_file:  # a live writer has just removed it
                continue
            raise DamagedPartError(path, "it is cut short, corrupt or not this run's") from None
        if not coverage.add_if_new(ranges):
            raise DamagedPartError(path, _DOUBLED)


def _was_added_later(folder: RunFolder, part: str) -> bool:
    """Return whether a part that seemed damaged is valid by the run.json that is there now.

    A running sweep may have added its grid point since `folder` was opened.
    """
    current = RunFolder.open(folder.location)
    if current.manifest == folder.manifest:
        return False
    try:
        current.read_part(part)
    except DamagedPartError:
        return False
    return True
