"""The missing work, and how it is cut into tasks."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jtbf_dist.store.grid import Grid, Point
from jtbf_dist.store.survey import Coverage

_VECTOR_LENGTH = 64  # realizations that the solvers need at once to run at full speed
_MAX_TASK_ROWS = 200_000
_MIN_TASK_S, _USUAL_TASK_S, _MAX_TASK_S = 0.1, 4.0, 20.0
# Of the time run so far. A long run gets longer tasks, and so fewer parts, at its end too.
_LONG_RUN_SHARE = 0.02
# Every kind of design is first taken to cost this much. The guess fades as measurements come in, so
# tasks start small, and n measured designs allow a task of about n² at most.
_GUESSED_DESIGN_S = 2.0


class Traits(NamedTuple):
    """What planning needs to know about a point. The first three say what points share."""

    draws: Hashable
    beams: Hashable  # on the same draws
    scores: tuple[Any, ...]  # of the same beams
    kind: Hashable  # what the cost of a design mostly depends on
    ue_count: int
    max_realizations: int  # in one task


TraitsOf = Callable[[Point], Traits]


@dataclass(frozen=True)
class Batch:
    """Each of some realizations at each of some points, all on the same channels.

    One pair of a realization and a point is a design.
    """

    points: tuple[Point, ...]
    realizations: range

    def __str__(self) -> str:
        schemes = ", ".join(dict.fromkeys(point.scheme for point in self.points))
        return f"{schemes} on realizations {self.realizations[0]} to {self.realizations[-1]}"

    @property
    def designs(self) -> int:
        return len(self.points) * len(self.realizations)


def designs_by_kind(batches: Iterable[Batch], traits: TraitsOf) -> Counter[Hashable]:
    designs: Counter[Hashable] = Counter()
    for batch in batches:
        for kind, points in Counter([traits(point).kind for point in batch.points]).items():
            designs[kind] += points * len(batch.realizations)
    return designs


def missing_work(grid: Grid, coverage: Coverage, traits: TraitsOf) -> list[Batch]:
    """The grid's rows that are not stored.

    Points that share their beams stand side by side. One of each kind leads, to be timed early.
    """
    groups: defaultdict[tuple[range, Hashable], defaultdict[Hashable, list[Point]]]
    groups = defaultdict(lambda: defaultdict(list))
    for point in grid.points():
        for gap in coverage.gaps(point, grid.realizations):
            groups[gap, traits(point).draws][traits(point).beams].append(point)
    batches = []
    for (gap, _), by_beams in groups.items():
        in_order = [sorted(same, key=lambda p: traits(p).scores) for same in by_beams.values()]
        first_of_kind = {traits(same[0]).kind: same[0] for same in reversed(in_order)}
        in_order.sort(key=lambda same: same[0] is not first_of_kind[traits(same[0]).kind])
        batches.append(Batch(tuple(point for same in in_order for point in same), gap))
    return sorted(batches, key=lambda batch: (batch.realizations.start, batch.realizations.stop))


class Planner:
    """Cuts work into tasks of a few seconds, and of less towards the end, so no core waits."""

    def __init__(self, traits: TraitsOf) -> None:
        self._traits = traits
        self._queue: deque[Batch] = deque()
        self._queued: Counter[Hashable] = Counter()
        self._measured_designs: Counter[Hashable] = Counter()
        self._measured_s: defaultdict[Hashable, float] = defaultdict(float)
        self._design_s: defaultdict[Hashable, float] = defaultdict(lambda: _GUESSED_DESIGN_S)

    def __bool__(self) -> bool:
        return bool(self._queue)

    @property
    def queued_s(self) -> float:
        """How long one core would take for all that is not yet in a task."""
        return self._seconds(self._queued)

    def add(self, batches: list[Batch]) -> None:
        self._queue.extend(batches)
        self._queued += designs_by_kind(batches, self._traits)

    def learn(self, batch: Batch, seconds: Iterable[float]) -> None:
        """`seconds` has what each of the batch's points took."""
        for point, spent_s in zip(batch.points, seconds, strict=True):
            self._measured_s[self._traits(point).kind] += spent_s
        for kind, designs in designs_by_kind([batch], self._traits).items():
            count = self._measured_designs[kind] = self._measured_designs[kind] + designs
            guess_s = _GUESSED_DESIGN_S / (1 + count) ** 2
            self._design_s[kind] = self._measured_s[kind] / count + guess_s

    def next_task(self, *, cores: int, elapsed_s: float) -> tuple[Batch, float]:
        """A task's batch, and the seconds that it should take."""
        longest_s = min(max(_USUAL_TASK_S, _LONG_RUN_SHARE * elapsed_s), _MAX_TASK_S)
        shortest_s = min(max(_MIN_TASK_S, _LONG_RUN_SHARE * elapsed_s), _USUAL_TASK_S)
        budget_s = min(max(self.queued_s / (1.5 * cores), shortest_s), longest_s)
        if self.queued_s < 1.5 * shortest_s:  # or a sliver would be left for a task of its own
            budget_s = 1.5 * shortest_s

        whole = self._queue.popleft()
        point_count, length = self._fit(whole, budget_s)
        task = Batch(whole.points[:point_count], whole.realizations[:length])
        # Other points come first, so that a stopped run holds some realizations everywhere.
        if (other_points := Batch(whole.points[point_count:], task.realizations)).designs:
            self._queue.appendleft(other_points)
        if (later_realizations := Batch(whole.points, whole.realizations[length:])).designs:
            self._queue.append(later_realizations)
        designs = designs_by_kind([task], self._traits)
        self._queued.subtract(designs)
        return task, self._seconds(designs)

    def _fit(self, whole: Batch, budget_s: float) -> tuple[int, int]:
        """How many points and realizations fit the budget: all the points, if that is efficient."""
        previous = first = self._traits(whole.points[0])
        max_designs = max(1, _MAX_TASK_ROWS // first.ue_count)
        longest = min(len(whole.realizations), first.max_realizations, max_designs)
        affordable = int(budget_s / self._design_s[first.kind])
        length = max(1, min(affordable, _VECTOR_LENGTH, longest))
        realization_s = 0.0
        for count, traits in enumerate(map(self._traits, whole.points)):
            realization_s += self._design_s[traits.kind]
            is_late = realization_s * length > budget_s and traits.beams != previous.beams
            if count and (is_late or (count + 1) * length > max_designs):
                return count, length
            previous = traits
        affordable = min(int(budget_s / realization_s), max_designs // len(whole.points))
        return len(whole.points), max(length, min(affordable, longest))

    def _seconds(self, designs: Counter[Hashable]) -> float:
        return sum(count * self._design_s[kind] for kind, count in designs.items())
