"""Calls that may never return, made in a thread so that the caller can give up on them."""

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
    """Unlike an executor's thread, this one does not keep Python from ending."""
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
    """Around a whole command. Arrow's and Ray's exit hooks would wait for an abandoned call."""
    try:
        yield
    except SystemExit as end:
        if any(thread.name == _THREAD_NAME for thread in threading.enumerate()):
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError):
                    stream.flush()
            os._exit(end.code if isinstance(end.code, int) else int(end.code is not None))
        raise
