"""What a sweep has done so far, and how it says so."""

from __future__ import annotations

import sys
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.grid import Point
from jtbf_dist.study.study import describe_values

if TYPE_CHECKING:
    from jtbf_dist.beamforming.problem import Solution

_WARM_UP_S = 2.0  # the first tasks are tiny, and their rate says nothing
_RUNNING_S = 4.0  # the work that each core may have done on a task that has not finished
_FIRST_LINE_S, _LONGEST_GAP_S = 5.0, 60.0
_QUIET_STAGE_S = 2.0
_SHOWN_CAUSES = 10


@dataclass(frozen=True)
class Failure:
    """The first design that failed for one kind of cause, and how many did."""

    point: Point
    realization: int
    cause: str
    designs: int = 1

    def __str__(self) -> str:
        scheme, place = self.point.scheme, describe_values(self.point.at)
        others = f", the first of {self.designs:,} such designs" if self.designs > 1 else ""
        return f"{scheme} failed on realization {self.realization} at {place}{others}: {self.cause}"


@dataclass
class Tally:
    """Work done in this sweep. A design is one scheme at one grid point on one realization."""

    tasks: int = 0
    statuses: Counter[str] = field(default_factory=Counter)  # designs
    by_scheme: Counter[tuple[str, bool]] = field(default_factory=Counter)  # and whether failed
    failures: dict[str, Failure] = field(default_factory=dict)  # by the kind of their cause
    fallbacks: int = 0  # designs on which Clarabel took over from the native solver
    solving_cpu_s: float = 0.0  # in the workers: the designs and their exact outage
    task_cpu_s: float = 0.0  # in the workers: all of a task, solving included
    driver_cpu_s: float = 0.0  # while tasks ran; without Ray it includes them
    wall_s: float = 0.0  # while tasks ran
    start_up_s: float = 0.0  # of that, until the first task had finished
    busy_s: float = 0.0  # of the average core, in the tasks that have finished

    @property
    def designs(self) -> int:
        return self.statuses.total()

    def count(self, point: Point, realizations: range, solution: Solution, copies: int) -> None:
        """Take in a solution that serves `copies` points, of which this is the first."""
        for code, name in enumerate(STATUS_NAMES):
            if designs := copies * int((solution.status == code).sum()):
                self.statuses[name] += designs
                self.by_scheme[point.scheme, name == "failed"] += designs
        self.fallbacks += copies * int(solution.used_fallback.sum())
        for row, cause in solution.failures():
            # One function fails in the same way whatever its parameters.
            kind = f"{point.scheme.partition('(')[0]} {cause.kind or cause.text}"
            self._note(kind, Failure(point, realizations[row], cause.text, copies))

    def _note(self, kind: str, failure: Failure) -> None:
        if known := self.failures.get(kind):
            first = min(known, failure, key=lambda one: one.realization)
            failure = replace(first, designs=known.designs + failure.designs)
        self.failures[kind] = failure

    def add(self, task: Tally) -> None:
        for kind, failure in task.failures.items():
            self._note(kind, failure)
        self.by_scheme.update(task.by_scheme)
        self.tasks += task.tasks
        self.statuses.update(task.statuses)
        self.fallbacks += task.fallbacks
        self.solving_cpu_s += task.solving_cpu_s
        self.task_cpu_s += task.task_cpu_s

    def causes(self) -> list[str]:
        """Each kind of failure once, the commonest first."""
        failures = sorted(self.failures.values(), key=lambda one: (-one.designs, one.realization))
        more = [f"{len(failures) - _SHOWN_CAUSES} rarer causes are not shown."]
        return [*map(str, failures[:_SHOWN_CAUSES]), *more * (len(failures) > _SHOWN_CAUSES)]

    def status_counts(self) -> str:
        counts = self.statuses
        return ", ".join(f"{counts[name]:,} {name}" for name in STATUS_NAMES if counts[name])

    def pace(self, total: int) -> str:
        """The rate, and the time that the rest of `total` designs takes at that rate."""
        # The clock also counts start-up and running tasks; `busy_s` misses cores that wait.
        spent_s = max(self.busy_s, self.wall_s - self.start_up_s - _RUNNING_S)
        if not (self.designs and spent_s) or (spent_s < _WARM_UP_S and self.designs < total):
            return "starting"
        rate = self.designs / spent_s
        shown = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
        return f"{shown} designs/s, {duration((total - self.designs) / rate)} left"


class Progress:
    """Told what a sweep is doing. This one keeps it to itself."""

    _stage = ("", 0, 0.0, 0.0)  # its name, how much is done, its start, and when a line is due

    def announce(self, message: str) -> None:
        pass

    def update(self, tally: Tally, total: int) -> None:
        """Called several times a second while tasks run. `total` counts designs."""

    def pause(self) -> None:
        """No tasks are running any more."""

    def stage(self, name: str, done: int, total: int) -> None:
        """Other work goes on. It gets a line now and then, once it turns out to be long."""
        now, (last_name, last_done, began, due) = time.monotonic(), self._stage
        if name != last_name or done < last_done:
            began, due = now, now + _QUIET_STAGE_S
        if now >= due and done < total:
            due = now + min(max((now - began) / 2, _QUIET_STAGE_S), _LONGEST_GAP_S)
            self.announce(f"{name}: {100 * done // total}%")
        self._stage = name, done, began, due


class PlainProgress(Progress):
    """Whole lines on stderr, for logs and notebooks; fewer of them as the sweep goes on."""

    def __init__(self) -> None:
        self._next_line_at = 0.0

    def announce(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def update(self, tally: Tally, total: int) -> None:
        now = time.monotonic()
        if tally.designs == total or (now >= self._next_line_at and tally.wall_s > _FIRST_LINE_S):
            self._next_line_at = now + min(max(tally.wall_s / 10, _FIRST_LINE_S), _LONGEST_GAP_S)
            counts = tally.status_counts() or "nothing finished yet"
            self.announce(f"{100 * tally.designs // total:3}%  {tally.pace(total)}; {counts}")


def duration(seconds: float) -> str:
    """In the largest unit that leaves two digits or so.

    >>> duration(0.42), duration(75), duration(600), duration(9000)
    ('0.4 s', '75 s', '10 min', '2.5 h')
    """
    for unit, length_s, below in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 72)):
        if (count := seconds / length_s) < below:
            return f"{round(count, 1 if count < 10 else None):g} {unit}"
    return f"{seconds / 86400:,.0f} days"


def size(size_bytes: float) -> str:
    """
    >>> size(812), size(3_141_000), size(420_000_000), size(999_900_000)
    ('812 bytes', '3.1 MB', '420 MB', '1 GB')
    """
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if round(size_bytes) < 1000 or unit == "TB":
            break
        size_bytes /= 1000
    return f"{round(size_bytes, 1 if size_bytes < 10 else None):g} {unit}"
