"""One writer per run, with a lock that clears itself when its holder dies.

A local folder uses the system's file lock. Where there is none, as in object storage, a writer
puts down a claim and keeps a heartbeat going beside it.
"""

from __future__ import annotations

import json
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO
from uuid import uuid4

from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store.location import Location
from jtbf_dist.store.paths import WRITER

HEARTBEAT_S = 3.0
SILENCE_MEANS_DEAD_S = 30.0
_LOCK = f"{WRITER}/lock"
_CLAIMS = f"{WRITER}/claims"


@contextmanager
def writer_lock(
    location: Location, announce: Callable[[str], None]
) -> Iterator[Callable[[], None]]:
    """Hold the run. Yields a function that raises if another writer has since taken over."""
    with ExitStack() as stack:
        if location.is_local:
            location.make_folder(WRITER)
            with location.explaining("write to"):
                file = stack.enter_context(Path(location.path(_LOCK)).open("a"))
            # `has_writer` takes the lock for an instant, so one refusal proves nothing.
            locked = _try_lock(file, attempts=5)
            if locked is False:
                raise _busy(location)
            if locked:
                yield lambda: None
                return
        yield stack.enter_context(_claim(location, announce))


def has_writer(location: Location) -> bool:
    if location.is_local:
        with suppress(OSError), Path(location.path(_LOCK)).open() as file:
            if _try_lock(file, attempts=1) is False:
                return True
    return any(
        time.time() - seen < SILENCE_MEANS_DEAD_S and not _has_ended(location, token)
        for token, seen in _last_seen(location).items()
    )


def _try_lock(file: IO[str], attempts: int) -> bool | None:
    """Whether the lock was had; None if this file system has no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    for _ in range(attempts):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.02)
        except OSError:
            return None
        else:
            return True
    return False


@contextmanager
def _claim(location: Location, announce: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    token = uuid4().hex
    claim = f"{_CLAIMS}/{token}.claim"
    released = threading.Event()

    def keep_beating() -> None:
        while not released.wait(HEARTBEAT_S):
            with suppress(RunError):
                _beat(location, token)

    def confirm() -> None:
        # A claim is written only once, so one that a successor deleted stays deleted.
        if not location.info(claim).is_file:
            raise RunError(f"Another sweep took over {location} while this one was suspended.")

    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        location.write_in_place(claim, json.dumps([_machine(), os.getpid()]).encode())
        _outlast_rivals(location, token, announce)
        yield confirm
    finally:
        released.set()
        heart.join()
        with suppress(RunError):
            _withdraw(location, token)


def _outlast_rivals(location: Location, token: str, announce: Callable[[str], None]) -> None:
    """Return once no other claim stands; refuse as soon as one shows a heartbeat."""
    first_seen: dict[str, float] = {}
    while True:
        rivals = _last_seen(location)
        now = rivals.pop(token, None)  # by the storage's clock, as the others are
        if now is None:
            raise _busy(location)
        for rival, seen in list(rivals.items()):
            if now - seen > SILENCE_MEANS_DEAD_S or _has_ended(location, rival):
                _withdraw(location, rival)
                del rivals[rival]
            elif seen > first_seen.get(rival, seen):
                raise _busy(location)
        if not rivals:
            return
        if not first_seen:
            announce(
                f"{location} is locked. Waiting up to {SILENCE_MEANS_DEAD_S:.0f} s "
                "to see whether its writer is alive."
            )
        first_seen = rivals
        time.sleep(HEARTBEAT_S / 3)


def _last_seen(location: Location) -> dict[str, float]:
    """The time of each claimant's last sign of life."""
    times = {entry.base_name: entry.mtime_ns for entry in location.entries(_CLAIMS)}
    tokens = [name.removesuffix(".claim") for name in times if name.endswith(".claim")]
    return {token: times.get(f"{token}.beat", times[f"{token}.claim"]) / 1e9 for token in tokens}


def _has_ended(location: Location, token: str) -> bool:
    """Whether the claim is from a process on this machine that is gone, which spares the wait."""
    try:
        machine, pid = json.loads(location.read_file(f"{_CLAIMS}/{token}.claim"))
        if machine == _machine() and os.name == "posix":
            os.kill(pid, 0)
    except ProcessLookupError:
        return True
    except (RunError, ValueError, PermissionError):
        pass
    return False


def _machine() -> str:
    """Containers can share a host name without sharing process ids."""
    return f"{socket.gethostname()} {Path('/proc/self/ns/pid').resolve().name}"


def _beat(location: Location, token: str) -> None:
    location.write_in_place(f"{_CLAIMS}/{token}.beat", b"alive")


def _withdraw(location: Location, token: str) -> None:
    location.delete_file(f"{_CLAIMS}/{token}.claim")
    location.delete_file(f"{_CLAIMS}/{token}.beat")


def _busy(location: Location) -> InputError:
    return InputError(
        f"Another sweep is writing to {location}. Wait for it to end, or use another --out."
    )
