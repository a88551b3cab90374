"""Finds the work that a run lacks, and cuts it into tasks of a few seconds each.

A point is one scheme with one value of each axis. A design is one point on one realization of the
channels. Designs of one "kind" (same scheme, network size and solver) cost about the same, so the
planner learns the cost of each kind from the tasks that have finished.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jtbf_dist.store.grid import Grid, Point
from jtbf_dist.store.inventory import Coverage
from jtbf_dist.sweeping.task_limits import TaskLimits

_VECTOR_LENGTH = 64  # realizations that the solvers need at once to run at full speed
_MAX_TASK_ROWS = 250_000
_MIN_TASK_S, _USUAL_TASK_S, _MAX_TASK_S = 0.1, 4.0, 20.0
# The shortest and the longest task grow to these shares of the time run so far, so that a long run
# has fewer tasks and files.
_SHORTEST_SHARE, _LONGEST_SHARE = 0.04, 0.05
# Every kind of design is first taken to cost this much. The guess fades as measurements come in, so
# tasks start small, and n measured designs allow a task of about n² at most.
_GUESSED_DESIGN_S = 2.0


class PointTraits(NamedTuple):
    """What planning needs to know about a point. Points with an equal key share that work."""

    draws: Hashable  # equal for points with the same channels
    beams: Hashable  # among those, equal for points with the same beams
    scores: tuple[Any, ...]  # among those, equal for points whose beams are scored alike
    kind: Hashable  # what the cost of a design mostly depends on
    ue_count: int
    limits: TaskLimits
    extra_rows: int = 0  # a design's `link_signals` take as much memory as this many rows


TraitsOf = Callable[[Point], PointTraits]


@dataclass(frozen=True)
class Batch:
    """The designs of all these points on all these realizations. The points share channels."""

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
    """Give the grid's designs that are not stored yet, in batches, earliest realizations first."""
    # groups[missing realizations, (key of the channels, limits)][key of the beams] lists points.
    groups: defaultdict[tuple[range, Hashable], defaultdict[Hashable, list[Point]]]
    groups = defaultdict(lambda: defaultdict(list))
    for point in grid.points():
        own = traits(point)
        for gap in coverage.gaps(point, grid.numbers):
            groups[gap, (own.draws, own.limits)][own.beams].append(point)
    batches = [
        Batch(_in_working_order(by_beams.values(), traits), gap)
        for (gap, _), by_beams in groups.items()
    ]
    return sorted(batches, key=lambda batch: (batch.realizations.start, batch.realizations.stop))


def _in_working_order(beam_groups: Iterable[list[Point]], traits: TraitsOf) -> tuple[Point, ...]:
    """Concatenate groups of points that share beams: first one of each kind, to time it early."""
    leading: dict[Hashable, list[Point]] = {}
    following = []
    for group in beam_groups:
        in_order = sorted(group, key=lambda point: traits(point).scores)
        kind = traits(in_order[0]).kind
        if kind in leading:
            following.append(in_order)
        else:
            leading[kind] = in_order
    return tuple(point for group in [*leading.values(), *following] for point in group)


class Planner:
    """A queue of work that hands out tasks of a few seconds. It is true while work is left.

    Tasks get shorter towards the end, so that no core waits for another's last task.
    """

    def __init__(self, traits: TraitsOf) -> None:
        self._traits = traits
        self._queue: deque[Batch] = deque()
        # All by kind: the designs queued, those timed, their total time, and the estimate for one.
        self._queued: Counter[Hashable] = Counter()
        self._measured_designs: Counter[Hashable] = Counter()
        self._total_s: defaultdict[Hashable, float] = defaultdict(float)
        self._design_s: defaultdict[Hashable, float] = defaultdict(lambda: _GUESSED_DESIGN_S)

    def __bool__(self) -> bool:
        return bool(self._queue)

    @property
    def queued_s(self) -> float:
        """The seconds that one core would need for the work that is still in the queue."""
        return self._seconds(self._queued)

    def add(self, batches: list[Batch]) -> None:
        self._queue.extend(batches)
        self._queued += designs_by_kind(batches, self._traits)

    def learn(self, batch: Batch, seconds: Iterable[float]) -> None:
        """Update the cost of each kind of design from the seconds that each point has taken."""
        for point, spent_s in zip(batch.points, seconds, strict=True):
            self._total_s[self._traits(point).kind] += spent_s
        for kind, designs in designs_by_kind([batch], self._traits).items():
            self._measured_designs[kind] += designs
            count = self._measured_designs[kind]
            guess_s = _GUESSED_DESIGN_S / (1 + count) ** 2
            self._design_s[kind] = self._total_s[kind] / count + guess_s

    def measured_s(self, batch: Batch) -> float:
        """Estimate a batch's seconds from measurements alone. A kind not yet timed counts as 0."""
        return sum(
            count * self._total_s[kind] / self._measured_designs[kind]
            for kind, count in designs_by_kind([batch], self._traits).items()
            if self._measured_designs[kind]
        )

    def next_task(self, *, cores: int, elapsed_s: float) -> tuple[Batch, float]:
        """Take the next task's batch off the queue, and give it with its expected seconds."""
        longest_s = min(max(_USUAL_TASK_S, _LONGEST_SHARE * elapsed_s), _MAX_TASK_S)
        shortest_s = min(max(_MIN_TASK_S, _SHORTEST_SHARE * elapsed_s), _USUAL_TASK_S)
        # Leave 1.25 times this task's work for each other core, so that all cores end together.
        share_s = self.queued_s / (1 + 1.25 * (cores - 1))
        budget_s = min(max(share_s, shortest_s), longest_s)
        if self.queued_s < 1.5 * shortest_s:  # or a sliver would be left for a task of its own
            budget_s = 1.5 * shortest_s

        whole = self._queue.popleft()
        limits, points_budget_s = self._traits(whole.points[0]).limits, budget_s
        if limits.drop_length > 1:
            # Each task draws its own channels. That is slow for a whole drop, so points share one.
            points_budget_s = max(budget_s, _USUAL_TASK_S, min(share_s, _MAX_TASK_S))
        if limits.cuts_drops:  # such a drop takes seconds, so the usual task would hold just one
            budget_s = max(budget_s, min(share_s, _MAX_TASK_S))
        point_count, length = self._fitting_size(whole, budget_s, points_budget_s)
        task = Batch(whole.points[:point_count], whole.realizations[:length])
        # Other points come first, so that a stopped run holds some realizations everywhere.
        if (other_points := Batch(whole.points[point_count:], task.realizations)).designs:
            self._queue.appendleft(other_points)
        if (later_realizations := Batch(whole.points, whole.realizations[length:])).designs:
            self._queue.append(later_realizations)
        designs = designs_by_kind([task], self._traits)
        self._queued.subtract(designs)
        return task, self._seconds(designs)

    def _fitting_size(
        self, whole: Batch, budget_s: float, points_budget_s: float
    ) -> tuple[int, int]:
        """Give how many of the batch's points, and how many realizations, make the next task.

        It takes enough realizations for the solvers to run at full speed, then as many points as
        fit in `points_budget_s`, and only then further realizations, up to `budget_s`. A budget
        never separates points that share beams.
        """
        previous = first = self._traits(whole.points[0])
        max_designs = max(1, _MAX_TASK_ROWS // (first.ue_count + first.extra_rows))
        limits, affordable = first.limits, int(budget_s / self._design_s[first.kind])
        wanted = min(affordable, _VECTOR_LENGTH, max_designs)
        length = limits.task_length(whole.realizations, wanted)
        realization_s = 0.0  # for one realization of all the points up to this one
        for count, traits in enumerate(map(self._traits, whole.points)):
            realization_s += self._design_s[traits.kind]
            is_over_budget = realization_s * length > points_budget_s
            has_too_many_rows = (count + 1) * length > max_designs
            if count and (has_too_many_rows or (is_over_budget and traits.beams != previous.beams)):
                return count, length
            previous = traits
        affordable = min(int(budget_s / realization_s), max_designs // len(whole.points))
        return len(whole.points), limits.task_length(whole.realizations, max(length, affordable))

    def _seconds(self, designs: Counter[Hashable]) -> float:
        return sum(count * self._design_s[kind] for kind, count in designs.items())
