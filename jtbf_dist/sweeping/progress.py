"""Counts what a sweep has done so far, and reports it to the user as it goes.

A design is the beams of one scheme, at one point of the grid, on one realization of the channels.
"""

from __future__ import annotations

import sys
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.grid import Point
from jtbf_dist.study.study import describe_values

if TYPE_CHECKING:
    from jtbf_dist.beamforming.problem import Solution

_WARM_UP_S = 2.0  # the first tasks are tiny, and their rate says nothing
_UNFINISHED_WORK_S = 4.0  # what each core may have spent on a task that is still running
_SHORTEST_GAP_S, _LONGEST_GAP_S = 5.0, 60.0  # between lines of progress
_QUIET_STAGE_S = 2.0  # a shorter stage is not mentioned
_SHOWN_CAUSES = 10


@dataclass(frozen=True)
class Failure:
    """The first design that failed for some cause, and the number of designs that failed so."""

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
    """The counts and times of one task, or of all that a sweep has finished."""

    tasks: int = 0
    statuses: Counter[str] = field(default_factory=Counter)  # designs, by their status
    designs_by_scheme: Counter[str] = field(default_factory=Counter)
    failed_by_scheme: Counter[str] = field(default_factory=Counter)  # the failed ones of those
    failures: dict[str, Failure] = field(default_factory=dict)  # by the kind of their cause
    fallbacks: int = 0  # designs on which Clarabel took over from the native solver
    solving_cpu_s: float = 0.0  # in the workers: the designs and their exact outage
    task_cpu_s: float = 0.0  # in the workers: all of a task, solving included
    wall_s: float = 0.0  # while tasks ran
    start_up_s: float = 0.0  # the part of `wall_s` before the first result, or spent compiling
    busy_s: float = 0.0  # the time spent in finished tasks, divided by the number of cores

    @property
    def designs(self) -> int:
        return self.statuses.total()

    def count(self, point: Point, realizations: range, solution: Solution, copies: int) -> None:
        """Count each realization of a solution `copies` times, once per point that shares it.

        Failures are reported at `point`, the first of those points.
        """
        for code, name in enumerate(STATUS_NAMES):
            if designs := copies * int((solution.status == code).sum()):
                self.statuses[name] += designs
                self.designs_by_scheme[point.scheme] += designs
                if name == "failed":
                    self.failed_by_scheme[point.scheme] += designs
        self.fallbacks += copies * int(solution.used_fallback.sum())
        for row, cause in solution.failures():
            # "f(a=1)" and "f(a=2)" are counted together as "f".
            kind = f"{point.scheme.partition('(')[0]} {cause.kind or cause.text}"
            self._add_failure(kind, Failure(point, realizations[row], cause.text, copies))

    def _add_failure(self, kind: str, failure: Failure) -> None:
        if known := self.failures.get(kind):
            first = min(known, failure, key=lambda one: one.realization)
            failure = replace(first, designs=known.designs + failure.designs)
        self.failures[kind] = failure

    def add(self, task: Tally) -> None:
        """Add the counts and CPU times of a finished task."""
        for kind, failure in task.failures.items():
            self._add_failure(kind, failure)
        self.designs_by_scheme.update(task.designs_by_scheme)
        self.failed_by_scheme.update(task.failed_by_scheme)
        self.tasks += task.tasks
        self.statuses.update(task.statuses)
        self.fallbacks += task.fallbacks
        self.solving_cpu_s += task.solving_cpu_s
        self.task_cpu_s += task.task_cpu_s

    def causes(self) -> list[str]:
        """Describe each kind of failure once, the commonest first."""
        failures = sorted(self.failures.values(), key=lambda one: (-one.designs, one.realization))
        lines = [str(failure) for failure in failures[:_SHOWN_CAUSES]]
        if len(failures) > _SHOWN_CAUSES:
            lines.append(f"{len(failures) - _SHOWN_CAUSES} rarer causes are not shown.")
        return lines

    def status_counts(self) -> str:
        """Describe the designs by their status, as in "980 ok, 20 infeasible"."""
        counts = self.statuses
        return ", ".join(f"{counts[name]:,} {name}" for name in STATUS_NAMES if counts[name])

    def pace(self, total: int) -> str:
        """Describe the designs per second, and the time that is left until `total` are done."""
        # The larger of two low estimates of the time behind the finished designs: `busy_s`, which
        # misses idle cores, and the wall clock less start-up and unfinished tasks.
        spent_s = max(self.busy_s, self.wall_s - self.start_up_s - _UNFINISHED_WORK_S)
        is_warming_up = spent_s < _WARM_UP_S and self.designs < total
        if is_warming_up or not self.designs or not spent_s:
            return "starting"
        rate = self.designs / spent_s
        shown = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
        return f"{shown} designs/s, {format_duration((total - self.designs) / rate)} left"


class _Stage(NamedTuple):
    name: str = ""
    done: int = 0
    started_at: float = 0.0
    next_line_at: float = 0.0


class Progress:
    """Receives a sweep's messages and progress. It shows nothing itself, but its subclasses do."""

    _stage = _Stage()

    def announce(self, message: str) -> None:
        """Show a message, such as a warning."""

    def update(self, tally: Tally, total: int) -> None:
        """Show how many of `total` designs are done. It is called about once a second."""

    def pause(self) -> None:
        """Finish the display, since no tasks are running any more."""

    def stage(self, name: str, done: int, total: int) -> None:
        """Report on work other than tasks, such as the tables, once it turns out to be long."""
        now, stage = time.monotonic(), self._stage
        is_new_stage = name != stage.name or done < stage.done
        if is_new_stage:
            stage = _Stage(name, started_at=now, next_line_at=now + _QUIET_STAGE_S)
        if now >= stage.next_line_at and done < total:
            gap_s = min(max((now - stage.started_at) / 2, _QUIET_STAGE_S), _LONGEST_GAP_S)
            stage = stage._replace(next_line_at=now + gap_s)
            self.announce(f"{name}: {100 * done // total}%")
        self._stage = stage._replace(done=done)


class PlainProgress(Progress):
    """Prints whole lines on stderr, as suits a log, and fewer of them as the sweep goes on."""

    def __init__(self) -> None:
        self._next_line_at = 0.0

    def announce(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def update(self, tally: Tally, total: int) -> None:
        now = time.monotonic()
        is_line_due = now >= self._next_line_at and tally.wall_s > _SHORTEST_GAP_S
        if is_line_due or tally.designs == total:
            self._next_line_at = now + min(max(tally.wall_s / 10, _SHORTEST_GAP_S), _LONGEST_GAP_S)
            counts = tally.status_counts() or "nothing finished yet"
            self.announce(f"{100 * tally.designs // total:3}%  {tally.pace(total)}; {counts}")


def format_duration(seconds: float) -> str:
    """Write a time for people to read, in a unit that leaves two digits or so.

    >>> format_duration(0.42), format_duration(75), format_duration(600), format_duration(9000)
    ('0.4 s', '75 s', '10 min', '2.5 h')
    """
    for unit, length_s, below in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 72)):
        if seconds / length_s < below:
            return f"{_rounded(seconds / length_s)} {unit}"
    return f"{seconds / 86400:,.0f} days"


def format_bytes(size_bytes: float) -> str:
    """Write a number of bytes for people to read.

    >>> tuple(map(format_bytes, [812, 3_141_000, 420_000_000, 999_900_000]))
    ('812 bytes', '3.1 MB', '420 MB', '1 GB')
    """
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if round(size_bytes) < 1000 or unit == "TB":
            break
        size_bytes /= 1000
    return f"{_rounded(size_bytes)} {unit}"


def _rounded(number: float) -> str:
    decimals = 1 if number < 10 else 0
    return f"{round(number, decimals):g}"
