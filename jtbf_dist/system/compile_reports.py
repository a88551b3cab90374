"""Lets a sweep's driver know that one of its processes is compiling, and tells the user once.

A process reports every second for as long as it compiles, so one that dies leaves nothing to undo.
An own scheme's process forwards the reports to its parent, and a Ray worker to the driver.
"""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

NOTICE = "Compiling the solver's kernels as they are needed: about a minute, once per machine."
REPORT_EVERY_S = 1.0
_REPORT_HOLDS_S = 5.0  # since a report may be late


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class _Reports:
    announce: Callable[[str], None] | None = _to_stderr  # None once the user has been told
    forward: Callable[[], None] | None = None
    latest_at = -math.inf  # by `time.monotonic`


def announce_compiling_to(announce: Callable[[str], None]) -> None:
    """Have the next report, and no later one, announced there."""
    _Reports.announce = announce


def forward_compiling_to(forward: Callable[[], None]) -> None:
    """Have `forward` called for each report, in a process that the user does not see."""
    _Reports.announce, _Reports.forward = None, forward


def report_compiling() -> None:
    """Take note that this process, or one that works for it, is compiling now."""
    _Reports.latest_at = time.monotonic()
    announce, _Reports.announce = _Reports.announce, None
    if announce:
        announce(NOTICE)
    if _Reports.forward:
        _Reports.forward()


def is_compiling() -> bool:
    """Tell whether there has been a report in the last few seconds."""
    return time.monotonic() - _Reports.latest_at < _REPORT_HOLDS_S


@contextmanager
def reporting() -> Iterator[None]:
    """Report at once, and then every second until the block ends."""

    def repeat() -> None:
        while not ended.wait(REPORT_EVERY_S):
            report_compiling()

    report_compiling()
    ended, thread = threading.Event(), threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
