"""Requests to object storage that ride out an outage, say so, and can be interrupted."""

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

FIRST_CONTACT_S = 12.0  # silence from the start is more likely a wrong address than an outage
PATIENCE_S = 900.0
NOTICE_AFTER_S = 10.0
STOPPING_PATIENCE_S = 3.0
FIRST_ATTEMPT_S = 60.0  # a connection can hang for ever; each further attempt gets twice as long
_AFTERMATH_S = 1.0  # after giving up, what each step of cleaning up may take
_SLOWEST_BYTES_PER_S = 100_000  # an upload is not taken for silence
_PAUSE_S = 1.0
_POLL_S = 0.1
# Arrow gives the two libraries' faults as text alone.
_PASSING_FAULT = re.compile(
    r"AWS Error (NETWORK_CONNECTION|SLOW_DOWN|THROTTLING|SERVICE_UNAVAILABLE|INTERNAL_FAILURE"
    r"|REQUEST_TIMEOUT|\w+ \(HTTP status (5\d\d|408|429)\))"
    r"|Status\((UNAVAILABLE|DEADLINE_EXCEEDED|RESOURCE_EXHAUSTED|INTERNAL)|Retry policy exhausted"
)

_announcers: list[Callable[[str], None]] = [lambda news: print(news, file=sys.stderr)]


class OutageError(OSError):
    """The storage has not answered for as long as it is worth waiting."""


def is_passing(error: BaseException) -> bool:
    """Whether the same request may well succeed later, as one that was refused will not."""
    return isinstance(error, OSError) and bool(_PASSING_FAULT.search(str(error)))


def in_short(error: BaseException) -> str:
    """Without the lines of bookkeeping that Google's library adds."""
    return str(error).partition(" error_info=")[0].replace("google::cloud::Status(", "")


@contextmanager
def outages_told_to(announce: Callable[[str], None]) -> Iterator[None]:
    _announcers.append(announce)
    try:
        yield
    finally:
        _announcers.remove(announce)


class Contact:
    """How one bucket has been answering this process. Its threads share it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._has_answered = False
        self._gave_up_at = -math.inf
        self._is_out = False  # and the user has been told
        self._telling = threading.Lock()

    def ask(self, request: Callable[[], Answer], size_bytes: int = 0) -> Answer:
        """Repeat a request until it is answered, so making it twice must do no harm."""
        began, transfer_s = time.monotonic(), size_bytes / _SLOWEST_BYTES_PER_S
        attempt, attempt_s, fault = in_background(request), FIRST_ATTEMPT_S + transfer_s, ""
        retry_at = began + attempt_s
        while True:
            if wait([attempt], _POLL_S).done:
                error = attempt.exception()
                if error is None:
                    self._note_answer()
                if error is None or not is_passing(error):
                    return attempt.result()
                fault = in_short(error)
                retry_at = min(retry_at, time.monotonic() + _PAUSE_S)
                time.sleep(_POLL_S)
            self._go_on_waiting(began, fault, 0.0 if attempt.done() else transfer_s)
            if time.monotonic() >= retry_at:
                attempt_s *= 1 if attempt.done() else 2
                attempt, retry_at = in_background(request), time.monotonic() + attempt_s

    def _go_on_waiting(self, began: float, fault: str, transfer_s: float) -> None:
        waited_s = time.monotonic() - began
        if began < self._gave_up_at + _AFTERMATH_S:
            patience_s = _AFTERMATH_S
        elif is_stopping():
            patience_s = STOPPING_PATIENCE_S if fault or self._is_out else NOTICE_AFTER_S
        else:
            patience_s = transfer_s + (PATIENCE_S if self._has_answered else FIRST_CONTACT_S)
        if waited_s > patience_s:
            self._gave_up_at = time.monotonic()
            raise OutageError(f"no answer in {waited_s:.0f} s" + f" ({fault})" * bool(fault))
        if waited_s > NOTICE_AFTER_S + transfer_s and self._has_answered:
            self._tell(
                f"{self._name} is not answering. Trying again for up to {PATIENCE_S / 60:.0f} "
                "minutes; what is stored is safe.",
                is_out=True,
            )

    def _note_answer(self) -> None:
        self._has_answered, self._gave_up_at = True, -math.inf
        self._tell(f"{self._name} answers again.", is_out=False)

    def _tell(self, news: str, *, is_out: bool) -> None:
        with self._telling:
            if is_out != self._is_out:
                self._is_out = is_out
                _announcers[-1](news)
