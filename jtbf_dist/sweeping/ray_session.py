"""The driver's connection to Ray, for the length of one sweep."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jtbf_dist.sweeping.ray_private import private_ray
from jtbf_dist.sweeping.ray_settings import ray_constants, ray_environment


@contextmanager
def ray_session(
    address: str | None, workers: int | None, announce: Callable[[str], None] = lambda _: None
) -> Iterator[None]:
    """Connect to Ray."""
    with ExitStack() as stack:
        if address is None:
            address = stack.enter_context(private_ray(workers))
        stack.enter_context(ray_environment({"RAY_ADDRESS": address}))
        stack.enter_context(
            ray_constants(ENABLE_RAY_CLUSTER=False, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False)
        )
        stack.enter_context(_connection(address))
        yield


@contextmanager
def _connection(address: str, **options: Any) -> Iterator[None]:
    import ray

    try:
        with _own_signal_handlers():
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
        yield
    finally:
        with _own_signal_handlers():
            ray.shutdown()


@contextmanager
def _own_signal_handlers() -> Iterator[None]:
    """Undo what Ray does to the signal handlers, both in Python and beneath it."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)
