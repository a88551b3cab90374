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
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow.compute as pc

from jtbf_dist.analysis.shuffle import check_unchanged
from jtbf_dist.arrays import Bools, Ints
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Place, Point
from jtbf_dist.store.row_ranges import PartContents, first_ue_mask

_Key = TypeVar("_Key", bound=Hashable)


class Common(NamedTuple):
    """The realizations that all of some points have stored, and those that they have solved.

    Each set is given by its sorted *edges*: the start and the stop of one range after another. A
    mask would not do, since the numbers may be far larger than their count.
    """

    stored: Ints
    solved: Ints

    @property
    def stored_ranges(self) -> list[range]:
        return list(map(range, self.stored[::2], self.stored[1::2]))


@dataclass(frozen=True)
class Pairing:
    """Says which designs tables count, and what they are compared with. By default all count."""

    against: str | None = None  # the scheme whose design is set beside each of the others'
    common: Mapping[Place, Common] | None = None  # if given, only the solved ones count
    # With `common`: how many realizations each point has before any is left out.
    stored: Mapping[Point, int] = field(default_factory=dict)


NO_PAIRING = Pairing()


def common_realizations(
    folder: RunFolder, parts: Mapping[str, PartContents], points: Collection[Point] | None = None
) -> dict[Place, Common]:
    """Return, for each place, which realizations all of `points` there have stored and solved.

    Without `points`, all stored points are considered.
    """
    stored_edges: defaultdict[Point, list[int]] = defaultdict(list)
    solved_edges: defaultdict[Point, list[Ints]] = defaultdict(list)
    for part, contents in parts.items():
        if points is not None and not any(point in points for point, _ in contents.ranges):
            continue
        is_solved = _solved_designs(folder, part, contents.digest)
        first = 0  # where the point's designs begin in `is_solved`
        for point, stored in contents.ranges:
            if points is None or point in points:
                flips = np.diff(is_solved[first : first + len(stored)], prepend=False, append=False)
                stored_edges[point] += [stored.start, stored.stop]
                solved_edges[point].append(stored.start + np.flatnonzero(flips))
            first += len(stored)
    return intersected(
        (point.place, Common(np.sort(edges), np.sort(np.concatenate(solved_edges[point]))))
        for point, edges in stored_edges.items()
    )


def counted_designs(contents: PartContents, common: Mapping[Place, Common]) -> Bools:
    """Return whether each of a part's designs, in their order, is on a common realization."""
    counted = [
        _lie_within(common[point.place].solved, np.arange(stored.start, stored.stop))
        if point.place in common
        else np.zeros(len(stored), dtype=np.bool_)
        for point, stored in contents.ranges
    ]
    return np.concatenate(counted)


def stored_counts(parts: Mapping[str, PartContents]) -> Counter[Point]:
    """Return how many realizations each point has stored."""
    counts: Counter[Point] = Counter()
    for contents in parts.values():
        for point, stored in contents.ranges:
            counts[point] += len(stored)
    return counts


def intersected(sets: Iterable[tuple[_Key, Common]]) -> dict[_Key, Common]:
    """Return, for each key, the realizations that are in all of its sets."""
    found: dict[_Key, Common] = {}
    for key, one in sets:
        found[key] = Common(*map(_intersection, found.get(key, one), one))
    return found


def _intersection(edges: Ints, other_edges: Ints) -> Ints:
    """Return the edges of the numbers that are in both sets.

    >>> _intersection(np.array([0, 3, 3, 5, 8, 9]), np.array([2, 20]))
    array([2, 5, 8, 9])
    """
    candidates = np.union1d(edges, other_edges)
    in_both = _lie_within(edges, candidates) & _lie_within(other_edges, candidates)
    return np.asarray(candidates[np.diff(in_both, prepend=False)])


def _lie_within(edges: Ints, numbers: Ints) -> Bools:
    """Return whether each number is in a set, which it is after an odd number of the edges."""
    return np.asarray(np.searchsorted(edges, numbers, side="right") % 2 == 1)


def _solved_designs(folder: RunFolder, part: str, digest: str) -> Bools:
    """Return whether each design in one file of results is solved, in the file's order."""
    data = folder.location.read_file(part)
    check_unchanged(folder.location, part, data, digest)
    rows = folder.decode(part, data)
    is_ok = pc.equal(rows["status"], "ok").to_numpy()
    return np.asarray(is_ok[first_ue_mask(rows)])  # a design has a row per UE, all of one status
