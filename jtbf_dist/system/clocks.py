"""Clocks for timing work, which stand still while this process compiles or loads a kernel.

A kernel is compiled on its first call, which may come in the middle of a timed design.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Clocks:
    wall_paused_s = 0.0
    cpu_paused_s = 0.0
    stopped_at: float | None = None  # what `work_s` gives during a pause


def work_s() -> float:
    """Give `time.perf_counter()` less all pauses. Another thread may read it during a pause."""
    now, stopped_at = time.perf_counter(), _Clocks.stopped_at
    return now - _Clocks.wall_paused_s if stopped_at is None else stopped_at


def work_cpu_s() -> float:
    """Give `time.process_time()` less all pauses that have ended."""
    return time.process_time() - _Clocks.cpu_paused_s


@contextmanager
def paused() -> Iterator[None]:
    """Stop both clocks within the block. Pauses must not overlap."""
    wall_s, cpu_s = work_s(), work_cpu_s()
    _Clocks.stopped_at = wall_s
    try:
        yield
    finally:
        _Clocks.wall_paused_s = time.perf_counter() - wall_s
        _Clocks.cpu_paused_s = time.process_time() - cpu_s
        _Clocks.stopped_at = None
