"""Turns Ctrl-C, SIGTERM and SIGHUP into a KeyboardInterrupt, at a moment when that is safe.

A command runs in a `with immediate_interrupts()` block, which raises almost at once. Code that
must not be cut short, such as storing finished work, runs in a `deferred_interrupts` block.
Blocks nest, and the innermost one handles the signal.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from jtbf_dist.errors import RunError

if sys.platform == "win32":
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# A closing terminal and a batch system each signal twice: directly, and through a shell. Within
# this time the second is taken for the same request.
_DUPLICATE_S = 5.0
_LONGEST_IMPORT_S = 5.0  # after this an import is interrupted all the same
_RESEND_S = 0.02  # how soon a signal that came during an import is sent again


class _StopRequest:
    """Remembers whether, and since when, a signal has asked one block of code to stop."""

    def __init__(self) -> None:
        self.asked_at: float | None = None

    def is_asked(self) -> bool:
        return self.asked_at is not None

    def age_s(self) -> float:
        return 0.0 if self.asked_at is None else time.monotonic() - self.asked_at

    def record(self) -> None:
        """Note the time of the first signal, and mute the terminal if it has closed."""
        if self.asked_at is None:
            self.asked_at = time.monotonic()
        _mute_closed_terminal()

    def is_duplicate(self, number: int) -> bool:
        """Tell whether this signal only repeats the recorded one. Each Ctrl-C is a new request."""
        return self.is_asked() and number != signal.SIGINT and self.age_s() < _DUPLICATE_S


_stops: list[_StopRequest] = []  # one for each block that is running, the outermost first


def heeded_stop_signals() -> list[signal.Signals]:
    """Give the signals to handle. A SIGHUP that is ignored, as under nohup, stays ignored."""
    return [
        number
        for number in STOP_SIGNALS
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    ]


def is_stopping() -> bool:
    """Tell whether the user has asked to stop. Long waits, in any thread, poll this."""
    return any(stop.is_asked() for stop in _stops) or isinstance(sys.exception(), KeyboardInterrupt)


@contextmanager
def deferred_interrupts() -> Iterator[Callable[[], bool]]:
    """Put off the KeyboardInterrupt until the block ends. A second Ctrl-C raises it at once.

    It yields a function that tells whether a signal has come, so that the block can end early.
    """
    stop = _StopRequest()

    def on_signal(number: int, _: FrameType | None) -> None:
        is_second_request = stop.is_asked() and not stop.is_duplicate(number)
        stop.record()
        if is_second_request:
            raise KeyboardInterrupt

    try:
        with _handling(stop, on_signal):
            yield stop.is_asked
    except RunError as error:
        if not stop.is_asked():
            raise
        # The signal may have ended Ray too, or cut short a wait for storage.
        interrupt = KeyboardInterrupt()
        interrupt.add_note(str(error))
        raise interrupt from None
    if stop.is_asked():
        raise KeyboardInterrupt


@contextmanager
def immediate_interrupts() -> Iterator[None]:
    """Have each signal that stops a sweep raise KeyboardInterrupt, as soon as no import is running.

    A library that is interrupted while it loads may raise something else, go on, or crash. So
    during an import the signal is postponed: a timer sends it again until the import is over.
    """
    stop = _StopRequest()
    resend_timer: threading.Timer | None = None
    is_postponed = False

    def on_signal(number: int, frame: FrameType | None) -> None:
        nonlocal resend_timer, is_postponed
        # The timer's signal looks like a duplicate, but its KeyboardInterrupt is still to come.
        has_raised_already = not is_postponed and stop.is_duplicate(number)
        stop.record()
        if has_raised_already:
            return
        if resend_timer:
            resend_timer.cancel()
        is_postponed = False
        if stop.age_s() > _LONGEST_IMPORT_S or not _is_importing(frame):
            raise KeyboardInterrupt
        resend_timer = threading.Timer(_RESEND_S, _signal_main_thread, args=[number])
        is_postponed = True
        resend_timer.start()

    with _handling(stop, on_signal):
        try:
            yield
        finally:
            if resend_timer:
                resend_timer.cancel()


@contextmanager
def _handling(
    stop: _StopRequest, handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    """Install the handler within the block, and pass a request to stop on to the outer blocks."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = heeded_stop_signals() if is_main else []  # other threads cannot set handlers
    previous = {number: signal.signal(number, handler) for number in numbers}
    _stops.append(stop)
    try:
        yield
    finally:
        _stops.remove(stop)
        for number, former in previous.items():  # None is a handler that Python did not install
            signal.signal(number, signal.SIG_DFL if former is None else former)
        if stop.is_asked():
            for outer in _stops:
                outer.record()


def _is_importing(frame: FrameType | None) -> bool:
    while frame and frame.f_code.co_filename != "<frozen importlib._bootstrap>":
        frame = frame.f_back
    return frame is not None


def _signal_main_thread(number: int) -> None:
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:  # which also wakes it from a wait
        signal.pthread_kill(threading.main_thread().ident or 0, number)


def _mute_closed_terminal() -> None:
    """Discard output to a terminal that has hung up. Writing would raise during the clean-up."""
    for descriptor in (1, 2):  # stdout and stderr
        try:
            os.write(descriptor, b"")
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
