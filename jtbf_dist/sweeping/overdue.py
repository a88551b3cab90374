"""Naming work that takes far longer than it should, while it still runs."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Self

from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import duration

GRACE_S = 20.0
_SLACK = 3.0  # times the expected length, on top of the grace
_POLL_S = 1.0


class Overdue:
    """It has a thread of its own, since without Ray the driver is inside the task."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self._announce = announce
        self._running: Mapping[Hashable, tuple[Batch, float]] = {}
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._keep_watch, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def watch(self, running: Mapping[Hashable, tuple[Batch, float]]) -> None:
        """All that runs now, each with the seconds that it should take."""
        self._running = running

    def _keep_watch(self) -> None:
        clocks: dict[Hashable, tuple[float, float]] = {}  # when each began, and is next due
        while not self._over.wait(_POLL_S):
            now, running = time.monotonic(), self._running
            clocks = {
                key: clocks.get(key) or (now, now + GRACE_S + _SLACK * expected_s)
                for key, (_, expected_s) in running.items()
            }
            late = [key for key, (_, due) in clocks.items() if now >= due]
            for key in late:
                began = clocks[key][0]
                clocks[key] = began, now + 2 * (now - began)
            if late:
                others = f" So have {len(late) - 1} more tasks." if len(late) > 1 else ""
                self._announce(
                    f"Still running after {duration(now - clocks[late[0]][0])}: "
                    f"{running[late[0]][0]}.{others}"
                )
