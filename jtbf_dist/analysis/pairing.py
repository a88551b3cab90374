"""Chooses the realizations on which schemes are compared.

At one place of the grid, realization k has the same channels for every scheme. So two schemes'
designs of it form a *pair*. A realization is *common* if every scheme there has stored and solved
it. A *place* is a value of each swept setting, and a *point* is a scheme at a place.

*Parts* are a run's result files. A part's `ranges` list, in the file's order, each point that it
holds with the range of its realizations.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pyarrow.compute as pc

from jtbf_dist.analysis.shuffle import check_unchanged
from jtbf_dist.arrays import Bools
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Place, Point
from jtbf_dist.store.row_ranges import PartContents, first_ue_mask

_Key = TypeVar("_Key", bound=Hashable)
STORED, SOLVED = range(2)  # the columns of a mask of common realizations
_NONE_COMMON = np.zeros((0, 2), dtype=np.bool_)


@dataclass(frozen=True)
class Pairing:
    """Says which designs tables count, and what they are compared with. By default all count."""

    against: str | None = None  # the scheme whose design is set beside each of the others'
    # (realization, 2): whether all schemes have STORED it, and SOLVED it. Only the solved count.
    common: Mapping[Place, Bools] | None = None
    # With `common`: how many realizations each point has before any is left out.
    stored: Mapping[Point, int] = field(default_factory=dict)


NO_PAIRING = Pairing()


def common_realizations(
    folder: RunFolder, parts: Mapping[str, PartContents], points: Collection[Point] | None = None
) -> dict[Place, Bools]:
    """Return, for each place, which realizations all of `points` there have stored and solved.

    A mask is (realization, 2), with the columns STORED and SOLVED. Without `points`, all stored
    points are considered.
    """
    stops: dict[Point, int] = defaultdict(int)
    for contents in parts.values():
        for point, stored in contents.ranges:
            if points is None or point in points:
                stops[point] = max(stops[point], stored.stop)
    masks = {point: np.zeros((stop, 2), dtype=np.bool_) for point, stop in stops.items()}
    for part, contents in parts.items():
        if not any(point in masks for point, _ in contents.ranges):
            continue
        is_solved = _solved_designs(folder, part, contents.digest)
        first = 0  # where the point's designs begin in `is_solved`
        for point, stored in contents.ranges:
            if point in masks:
                mask = masks[point][stored.start : stored.stop]
                mask[:, STORED], mask[:, SOLVED] = True, is_solved[first : first + len(stored)]
            first += len(stored)
    return intersected((point.place, mask) for point, mask in masks.items())


def counted_designs(contents: PartContents, common: Mapping[Place, Bools]) -> Bools:
    """Return whether each of a part's designs, in their order, is on a common realization."""
    counted = []
    for point, stored in contents.ranges:
        solved = common.get(point.place, _NONE_COMMON)[stored.start : stored.stop, SOLVED]
        counted += [solved, np.zeros(len(stored) - len(solved), dtype=np.bool_)]
    return np.concatenate(counted)


def stored_by_all(mask: Bools) -> list[range]:
    """Return the ranges of realizations that all schemes have stored, given a place's mask."""
    edges = np.flatnonzero(np.diff(mask[:, STORED], prepend=False, append=False))
    return list(map(range, edges[::2], edges[1::2]))


def stored_counts(parts: Mapping[str, PartContents]) -> Counter[Point]:
    """Return how many realizations each point has stored."""
    counts: Counter[Point] = Counter()
    for contents in parts.values():
        for point, stored in contents.ranges:
            counts[point] += len(stored)
    return counts


def intersected(masks: Iterable[tuple[_Key, Bools]]) -> dict[_Key, Bools]:
    """Return, for each key, where all its masks are true. A mask is false beyond its end.

    >>> intersected([("a", np.array([True, False, True])), ("a", np.array([True, True]))])
    {'a': array([ True, False])}
    """
    found: dict[_Key, Bools] = {}
    for key, mask in masks:
        earlier = found.get(key, mask)
        found[key] = earlier[: len(mask)] & mask[: len(earlier)]
    return found


def _solved_designs(folder: RunFolder, part: str, digest: str) -> Bools:
    """Return whether each design in one file of results is solved, in the file's order."""
    data = folder.location.read_file(part)
    check_unchanged(folder.location, part, data, digest)
    rows = folder.decode(part, data)
    is_ok = pc.equal(rows["status"], "ok").to_numpy()
    return np.asarray(is_ok[first_ue_mask(rows)])  # a design has a row per UE, all of one status
