"""Tells the user which task is slow or hangs, while it still runs.

A task solves a `Batch`: some grid points on some realizations. Only elapsed time is watched, so
this works for every scheme and solver. A sweep's first tasks try each scheme, so a slow one is
reported early. Time in which any of the sweep's processes compiles kernels does not count.
"""

import threading
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Self

from jtbf_dist.study.study import describe_values
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import format_duration
from jtbf_dist.system.compile_reports import is_compiling

# A task is late after _SLACK times what such work has been measured to take, and is announced as
# overdue GRACE_S after that.
GRACE_S = 20.0
_SLACK = 3.0
UNTIMED_S = 0.0  # the expected time of work that has never been measured
_POLL_S = 1.0
_REMEDY = "If the designs are this slow, try fewer --realizations first, or a cluster."


@dataclass
class _RunningTask:
    batch: Batch
    started_at: float  # all three by `SlowTaskWatch._now`
    late_at: float
    overdue_at: float


class SlowTaskWatch:
    """A context that announces each overdue task, and again whenever its running time has doubled.

    It has a thread of its own, since without Ray the driver is busy with the task itself.
    """

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self._running: dict[Hashable, _RunningTask] = {}
        self._has_given_remedy = False
        self._compiling_s = 0.0
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._poll, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()

    def watch(self, running: Mapping[Hashable, tuple[Batch, float]]) -> None:
        """Take note of all the tasks that run now. The clock starts for each new key.

        Each comes with the seconds that it should take, or UNTIMED_S.
        """
        now, tasks = self._now(), {}
        for key, (batch, expected_s) in running.items():
            late_at = now + _SLACK * expected_s
            tasks[key] = self._running.get(key) or _RunningTask(
                batch, now, late_at, overdue_at=late_at + GRACE_S
            )
        self._running = tasks

    def has_late_task(self) -> bool:
        """Tell whether a task has run for much longer than was measured, or is not yet timed."""
        now = self._now()
        return any(now >= task.late_at for task in self._running.values())

    def _now(self) -> float:
        return time.monotonic() - self._compiling_s

    def _poll(self) -> None:
        now = self._now()
        while not self._closed.wait(_POLL_S):
            if is_compiling():
                self._compiling_s += self._now() - now
                continue
            now = self._now()
            overdue = [task for task in self._running.values() if now >= task.overdue_at]
            for task in overdue:
                task.overdue_at = now + (now - task.started_at)
            if overdue:
                self._announce(self._message(overdue, now))

    def _message(self, overdue: list[_RunningTask], now: float) -> str:
        oldest, *others = overdue
        first_place, *other_places = dict.fromkeys(
            describe_values(point.at) for point in oldest.batch.points
        )
        message = (
            f"Still running after {format_duration(now - oldest.started_at)}: "
            f"{oldest.batch} at {first_place}"
        )
        if other_places:
            message += f", and at {len(other_places)} more points"
        message += "."
        if others:
            message += f" Other tasks that are late: {len(others)}."
        if not self._has_given_remedy:
            message += f" {_REMEDY}"
            self._has_given_remedy = True
        return message
