"""Makes calls that may never return in a thread, so that the caller can give up on them."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import TypeVar

Value = TypeVar("Value")
_THREAD_NAME = "jtbf-background"


def in_background(call: Callable[[], Value]) -> Future[Value]:
    """Start the call in a thread that, unlike an executor's, does not keep Python from ending."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
    return future


@contextmanager
def exit_without_waiting() -> Iterator[None]:
    """Wrap a whole command, so that it exits at once if a background call is still running.

    Arrow's and Ray's exit hooks would wait for that call.
    """
    try:
        yield
    except SystemExit as end:
        if any(thread.name == _THREAD_NAME for thread in threading.enumerate()):
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError):
                    stream.flush()
            if isinstance(end.code, int):
                os._exit(end.code)
            os._exit(0 if end.code is None else 1)  # as Python does for None and for a message
        raise
