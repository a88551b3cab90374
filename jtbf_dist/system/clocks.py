"""Clocks for timing work, which stand still while this process compiles or loads code.

A kernel is compiled on its first call, which may come in the middle of a timed design.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SHORTEST_COUNTDOWN_S = 1e-6  # a timer must be given some time
_pausing = threading.RLock()


class _Clocks:
    is_paused = False
    paused_wall_s = 0.0
    paused_cpu_s = 0.0
    timer: tuple[Callable[[], None], Callable[[], None]] | None = None  # how to start and stop it


def work_s() -> float:
    """Give `time.perf_counter()` less the pauses."""
    return time.perf_counter() - _Clocks.paused_wall_s


def work_cpu_s() -> float:
    """Give `time.process_time()` less the pauses."""
    return time.process_time() - _Clocks.paused_cpu_s


@contextmanager
def paused() -> Iterator[None]:
    """Leave the block out of both clocks, and out of any `countdown`. Blocks may be nested."""
    with _pausing:
        if _Clocks.is_paused:
            yield
            return
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        _Clocks.is_paused = True
        if _Clocks.timer:
            _, stop = _Clocks.timer
            stop()
        try:
            yield
        finally:
            _Clocks.paused_wall_s += time.perf_counter() - wall_s
            _Clocks.paused_cpu_s += time.process_time() - cpu_s
            _Clocks.is_paused = False
            if _Clocks.timer:
                start, _ = _Clocks.timer
                start()


@contextmanager
def countdown(
    seconds: float, start: Callable[[float], None], stop: Callable[[], None]
) -> Iterator[None]:
    """Run a timer within the block. After each pause, `start` gets the seconds that are left."""
    ends_at = work_s() + seconds
    _Clocks.timer = lambda: start(max(ends_at - work_s(), _SHORTEST_COUNTDOWN_S)), stop
    start(seconds)
    try:
        yield
    finally:
        _Clocks.timer = None
        stop()
