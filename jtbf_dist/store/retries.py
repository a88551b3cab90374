"""Repeats requests to object storage while it is unavailable, and tells the user about the wait.

Each attempt runs in a background thread, so that Ctrl-C can end the wait even if a request hangs.
"""

import math
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from typing import TypeVar

from jtbf_dist.system.background import in_background
from jtbf_dist.system.interrupts import is_stopping

Answer = TypeVar("Answer")

# How long a request is repeated before it is given up.
TIMEOUT_S = 900.0
FIRST_CONTACT_TIMEOUT_S = 12.0  # if the bucket has never answered, the address is likely wrong
STOPPING_TIMEOUT_S = 3.0  # after Ctrl-C, if the storage is known to be failing
_CLEANUP_TIMEOUT_S = 1.0  # just after another request was given up

NOTICE_AFTER_S = 10.0
FIRST_ATTEMPT_S = 60.0  # a connection can hang for ever; each further attempt gets twice as long
_SLOWEST_BYTES_PER_S = 100_000  # an upload gets extra time: what it would take at this speed
_PAUSE_S = 1.0
_POLL_S = 0.1
# Arrow passes on the errors of Amazon's and Google's libraries only as text.
_TRANSIENT_FAULT = re.compile(
    r"AWS Error (NETWORK_CONNECTION|SLOW_DOWN|THROTTLING|SERVICE_UNAVAILABLE|INTERNAL_FAILURE"
    r"|REQUEST_TIMEOUT|\w+ \(HTTP status (5\d\d|408|429)\))"
    r"|Status\((UNAVAILABLE|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED|INTERNAL)|Retry policy exhausted"
)

# A stack of the functions that show a notice. Only the last is used.
_announcers: list[Callable[[str], None]] = [lambda text: print(text, file=sys.stderr)]


class StorageTimeoutError(OSError):
    """The storage has not answered for as long as it is worth waiting."""


def is_transient(error: BaseException) -> bool:
    """Return whether the same request may succeed later, unlike one that was refused."""
    return isinstance(error, OSError) and bool(_TRANSIENT_FAULT.search(str(error)))


def short_message(error: BaseException) -> str:
    """Return an error's text without the diagnostics that Google's library adds."""
    return str(error).partition(" error_info=")[0].replace("google::cloud::Status(", "")


@contextmanager
def announcing_retries(announce: Callable[[str], None]) -> Iterator[None]:
    """Send the notices about waiting to `announce` during the block, and not to stderr."""
    _announcers.append(announce)
    try:
        yield
    finally:
        _announcers.remove(announce)


class Retrier:
    """Makes the requests to one bucket, and remembers how it has answered. Threads may share it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._has_answered = False
        self._gave_up_at = -math.inf
        self._is_down = False  # as last announced to the user
        self._announcing = threading.Lock()

    def call(self, request: Callable[[], Answer], size_bytes: int = 0) -> Answer:
        """Repeat a request until it is answered or refused. Making it twice must do no harm.

        Raises StorageTimeoutError if that takes too long. `size_bytes` is what it uploads.
        """
        began = time.monotonic()
        transfer_s = size_bytes / _SLOWEST_BYTES_PER_S
        attempt_s = FIRST_ATTEMPT_S + transfer_s
        retry_at = began + attempt_s  # when to start anew, even if this attempt still hangs
        last_fault = ""
        attempt = in_background(request)
        while True:
            if wait([attempt], _POLL_S).done:
                error = attempt.exception()
                if error is None:
                    self._note_answer()
                if error is None or not is_transient(error):
                    return attempt.result()
                last_fault = short_message(error)
                retry_at = min(retry_at, time.monotonic() + _PAUSE_S)
                time.sleep(_POLL_S)
            # Only an attempt that is still uploading is allowed the extra time.
            self._check_wait(began, last_fault, transfer_s=0.0 if attempt.done() else transfer_s)
            if time.monotonic() >= retry_at:
                if not attempt.done():
                    attempt_s *= 2
                attempt = in_background(request)
                retry_at = time.monotonic() + attempt_s

    def _check_wait(self, began: float, last_fault: str, transfer_s: float) -> None:
        """Raise if the wait has been too long, and tell the user once it is noticeable."""
        waited_s = time.monotonic() - began
        if waited_s > self._timeout_s(began, last_fault, transfer_s):
            self._gave_up_at = time.monotonic()
            cause = f" ({last_fault})" if last_fault else ""
            raise StorageTimeoutError(f"no answer in {waited_s:.0f} s{cause}")
        if waited_s > NOTICE_AFTER_S + transfer_s and self._has_answered:
            self._announce_change(
                f"{self._name} is not answering. Trying again for up to {TIMEOUT_S / 60:.0f} "
                "minutes; what is stored is safe.",
                is_down=True,
            )

    def _timeout_s(self, began: float, last_fault: str, transfer_s: float) -> float:
        """Return how long to keep trying a request that was first made at the time `began`."""
        if began < self._gave_up_at + _CLEANUP_TIMEOUT_S:
            return _CLEANUP_TIMEOUT_S
        if is_stopping():
            return STOPPING_TIMEOUT_S if last_fault or self._is_down else NOTICE_AFTER_S
        return transfer_s + (TIMEOUT_S if self._has_answered else FIRST_CONTACT_TIMEOUT_S)

    def _note_answer(self) -> None:
        self._has_answered = True
        self._gave_up_at = -math.inf
        self._announce_change(f"{self._name} answers again.", is_down=False)

    def _announce_change(self, message: str, *, is_down: bool) -> None:
        with self._announcing:
            if is_down != self._is_down:
                self._is_down = is_down
                _announcers[-1](message)
