"""What a run holds, worked out from its rows: there is no index that could disagree with them."""

from __future__ import annotations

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
from jtbf_dist.store.row_ranges import PartContents, Selection, first_ues, realization_stretches

# Hears of a long stage: its name, and how much of how much is done.
Report = Callable[[str, int, int], None]
_DOUBLED = "it repeats rows, which would count twice"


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

    def add_if_new(self, stretches: list[tuple[Point, range]]) -> bool:
        """Record all of them; or none, if any is there already or comes twice."""
        among_them = Coverage()
        for stretch in stretches:
            if self.overlaps(*stretch) or among_them.overlaps(*stretch):
                return False
            among_them.add(*stretch)
        for stretch in stretches:
            self.add(*stretch)
        return True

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
    sound: dict[str, PartContents] = field(default_factory=dict)  # by part
    damaged: dict[str, str] = field(default_factory=dict)  # part -> what is wrong with it


def no_report(stage: str, done: int, total: int) -> None:
    pass


def survey(folder: RunFolder, but: Selection | None = None, report: Report = no_report) -> Survey:
    """Read every part, one at a time. Rows that match `but` are taken as missing."""
    found, parts = Survey(), folder.parts()
    for done, part in enumerate(parts, 1):
        try:
            rows = folder.decode(part, data := folder.location.read_file(part))
        except DamagedPartError as error:
            if not _was_added_later(folder, part):
                found.damaged[part] = error.reason
        except RunError:
            if folder.location.info(part).is_file:  # else a live sweep has just removed it
                raise
        else:
            designs = rows.select([*folder.manifest.row_format.key, "status", "used_fallback"])
            designs = designs.filter(first_ues(designs))
            designs = designs if but is None else designs.filter(~but(designs))
            contents = PartContents(digest_of(data), len(rows), realization_stretches(designs))
            _take_in(found, part, contents, designs)
        report("Checking the stored rows", done, len(parts))
    return found


def sound_parts(folder: RunFolder, report: Report = no_report) -> dict[str, PartContents]:
    """What each part holds. Raises if any cannot be used."""
    found = survey(folder, report=report)
    for part, reason in found.damaged.items():
        raise DamagedPartError(str(folder.location.child(part)), reason)
    return found.sound


def refuse_doubled_rows(folder: RunFolder) -> None:
    """Sync tools copy files. This reads only the parts' keys."""
    coverage, key = Coverage(), list(folder.manifest.row_format.key)
    for file in folder.dataset().get_fragments():
        part = file.path.removeprefix(f"{folder.location.root}/")
        path = str(folder.location.child(part))
        try:
            stretches = realization_stretches(
                file.to_table(columns=key, filter=pc.field("ue") == 0)
            )
        except (OSError, pa.ArrowException):
            if not folder.location.info(part).is_file:  # a live writer has just removed it
                continue
            raise DamagedPartError(path, "it is cut short, corrupt or not this run's") from None
        if not coverage.add_if_new(stretches):
            raise DamagedPartError(path, _DOUBLED)


def _was_added_later(folder: RunFolder, part: str) -> bool:
    """Return whether a part is of a grid point that a live sweep has since added to run.json."""
    current = RunFolder.open(folder.location)
    if current.manifest == folder.manifest:
        return False
    try:
        current.read_part(part)
    except DamagedPartError:
        return False
    return True


def _take_in(found: Survey, part: str, contents: PartContents, designs: pa.Table) -> None:
    if not found.coverage.add_if_new(contents.stretches):
        found.damaged[part] = _DOUBLED
        return
    found.sound[part] = contents
    groups = designs.group_by(["scheme", "status", "used_fallback"], use_threads=False)
    for group in groups.aggregate([([], "count_all")]).to_pylist():
        found.statuses[group["scheme"]][group["status"]] += group["count_all"]
        found.fallbacks[group["scheme"]] += group["count_all"] if group["used_fallback"] else 0
    if pc.any(pc.equal(designs["status"], "failed")).as_py():
        found.with_failures.append(part)
