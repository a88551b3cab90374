"""The missing work, and how it is cut into tasks."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from jtbf_dist.store.manifest import Grid, Point
from jtbf_dist.store.survey import Coverage

_VECTOR_LENGTH = 64  # realizations that the solvers need at once to run at full speed
_MAX_TASK_ROWS = 200_000
_MIN_TASK_S, _USUAL_TASK_S, _MAX_TASK_S = 0.1, 2.0, 20.0
_LONG_RUN_SHARE = 0.02  # a long run gets longer tasks, and so fewer parts
# Every kind of design is first taken to cost this much. One such design stays in the average, so
# tasks start small and grow by a bounded factor as measurements come in.
_GUESSED_DESIGN_S = 1.0

Kind = tuple[str, int]  # scheme and Nt: what the cost of a design mostly depends on


@dataclass(frozen=True)
class Batch:
    """Each of some realizations at each of some points. One pair of the two is a design."""

    points: tuple[Point, ...]
    realizations: range

    @property
    def designs(self) -> int:
        return len(self.points) * len(self.realizations)


def kind_of(point: Point) -> Kind:
    return point.scheme, point.nt


def designs_by_kind(batches: Iterable[Batch]) -> Counter[Kind]:
    designs: Counter[Kind] = Counter()
    for batch in batches:
        for point in batch.points:
            designs[kind_of(point)] += len(batch.realizations)
    return designs


def missing_work(
    grid: Grid, coverage: Coverage, beams_key: Callable[[Point], tuple[Any, ...]]
) -> list[Batch]:
    """The grid's rows that are not stored. Points that share their beams stand side by side."""
    points_by_gap = defaultdict(list)
    for point in sorted(grid.points(), key=lambda p: (beams_key(p), p.csi_error, p.gamma_db)):
        for gap in coverage.gaps(point, grid.realizations):
            points_by_gap[gap].append(point)
    gaps = sorted(points_by_gap, key=lambda gap: (gap.start, gap.stop))
    return [Batch(tuple(points_by_gap[gap]), gap) for gap in gaps]


class Planner:
    """Cuts work into tasks of a few seconds, and of less towards the end, so no core waits."""

    def __init__(
        self,
        beams_key: Callable[[Point], tuple[Any, ...]],
        *,
        ue_count: int,
        max_realizations: int,
    ) -> None:
        self._beams_key = beams_key
        self._max_designs = max(1, _MAX_TASK_ROWS // ue_count)
        self._max_realizations = min(max_realizations, self._max_designs)
        self._queue: deque[Batch] = deque()
        self._queued: Counter[Kind] = Counter()
        self._measured_designs: Counter[Kind] = Counter()
        self._measured_s: defaultdict[Kind, float] = defaultdict(float)

    def __bool__(self) -> bool:
        return bool(self._queue)

    def add(self, batches: list[Batch]) -> None:
        self._queue.extend(batches)
        self._queued += designs_by_kind(batches)

    def learn(self, batch: Batch, seconds: Mapping[Kind, float]) -> None:
        self._measured_designs.update(designs_by_kind([batch]))
        for kind, spent_s in seconds.items():
            self._measured_s[kind] += spent_s

    def next_task(self, *, cores: int, elapsed_s: float) -> Batch:
        queued_s = sum(count * self._design_s(kind) for kind, count in self._queued.items())
        longest_s = min(max(_USUAL_TASK_S, _LONG_RUN_SHARE * elapsed_s), _MAX_TASK_S)
        budget_s = min(max(queued_s / (2 * cores), _MIN_TASK_S), longest_s)

        whole = self._queue.popleft()
        point_count, length = self._fit(whole, budget_s)
        task = Batch(whole.points[:point_count], whole.realizations[:length])
        # Other points come first, so that a stopped run holds the same realizations everywhere.
        later_realizations = Batch(whole.points, whole.realizations[length:])
        other_points = Batch(whole.points[point_count:], task.realizations)
        self._queue.extendleft(rest for rest in (later_realizations, other_points) if rest.designs)
        self._queued.subtract(designs_by_kind([task]))
        return task

    def _fit(self, whole: Batch, budget_s: float) -> tuple[int, int]:
        """How many points and realizations fit the budget: all the points, if that is efficient."""
        points = whole.points
        longest = min(len(whole.realizations), self._max_realizations)
        affordable = int(budget_s / self._design_s(kind_of(points[0])))
        length = max(1, min(affordable, _VECTOR_LENGTH, longest))
        realization_s = 0.0
        for count, point in enumerate(points):
            realization_s += self._design_s(kind_of(point))
            if count and (
                (count + 1) * length > self._max_designs
                or (
                    realization_s * length > budget_s
                    and self._beams_key(point) != self._beams_key(points[count - 1])
                )
            ):
                return count, length
        affordable = min(int(budget_s / realization_s), self._max_designs // len(points))
        return len(points), max(length, min(affordable, longest))

    def _design_s(self, kind: Kind) -> float:
        return (_GUESSED_DESIGN_S + self._measured_s[kind]) / (1 + self._measured_designs[kind])
