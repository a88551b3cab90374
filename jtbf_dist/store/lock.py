"""One writer per run, with a lock that clears itself when its holder dies.

A writer puts down a claim and keeps a heartbeat going beside it. On a disk it also takes the
system's file lock, which gives a quicker answer but cannot stand alone: on GPFS, Lustre and some
NFS mounts each machine sees only its own locks.
"""

from __future__ import annotations

import json
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from uuid import uuid4

from jtbf_dist.errors import InputError, RunError
from jtbf_dist.store.location import Location
from jtbf_dist.store.lock_owner import Claimant
from jtbf_dist.store.paths import WRITER
from jtbf_dist.store.retries import outages_told_to
from jtbf_dist.system.file_locks import try_lock

HEARTBEAT_S = 3.0
SILENCE_MEANS_DEAD_S = 30.0
_LOCK = f"{WRITER}/lock"
_CLAIMS = f"{WRITER}/claims"
_LOCK_ATTEMPTS, _LOCK_PAUSE_S = 5, 0.02  # `has_writer` takes the lock for an instant


@contextmanager
def writer_lock(
    location: Location, announce: Callable[[str], None]
) -> Iterator[Callable[[], None]]:
    """Hold the run. Yields a function that raises if another writer has since taken over."""
    location.refuse_links(_LOCK, _CLAIMS)
    with ExitStack() as stack:
        stack.enter_context(outages_told_to(announce))
        is_locked = False
        if location.is_local:
            stack.enter_context(_removed_if_unused(location))
            is_locked = stack.enter_context(_file_lock(location))
        yield stack.enter_context(_claim(location, announce, is_locked))


def has_writer(location: Location) -> bool:
    is_free = _file_lock_is_free(location) if location.is_local else None
    return is_free is False or any(
        time.time() - seen < SILENCE_MEANS_DEAD_S and not _has_ended(location, token, bool(is_free))
        for token, seen in _last_seen(location).items()
    )


@contextmanager
def _removed_if_unused(location: Location) -> Iterator[None]:
    """A sweep that fails before it has begun, as on a wrong --address, leaves no folder."""
    root = Path(location.root)
    with location.explaining("write to"):
        made = list(
            takewhile(lambda folder: not folder.exists(), [root / WRITER, root, *root.parents])
        )
    try:
        yield
    except BaseException:
        with suppress(OSError, RunError):
            names = [entry.base_name for entry in location.entries()]
            if made and names == [WRITER] and not has_writer(location):
                shutil.rmtree(made[0])
                for folder in made[1:]:
                    folder.rmdir()
        raise


@contextmanager
def _file_lock(location: Location) -> Iterator[bool]:
    """Yields whether it is held, in a way that at least this machine's other processes see."""
    location.make_folder(WRITER)
    with location.explaining("write to"):
        file = Path(location.path(_LOCK)).open("a", encoding="ascii")  # noqa: SIM115
    with file:
        for _ in range(_LOCK_ATTEMPTS):
            if (is_locked := try_lock(file)) is not False:
                break
            time.sleep(_LOCK_PAUSE_S)
        else:
            raise _busy(location)
        yield bool(is_locked) and _file_lock_is_free(location) is False


def _file_lock_is_free(location: Location) -> bool | None:
    """None where that cannot be told."""
    with suppress(OSError), Path(location.path(_LOCK)).open(encoding="ascii") as file:
        return try_lock(file, shared=True)
    return None


@contextmanager
def _claim(
    location: Location, announce: Callable[[str], None], is_locked: bool
) -> Iterator[Callable[[], None]]:
    token = uuid4().hex
    claim = f"{_CLAIMS}/{token}.claim"
    released = threading.Event()

    def keep_beating() -> None:
        while not released.wait(HEARTBEAT_S):
            with suppress(InputError, RunError):
                _beat(location, token)

    def confirm() -> None:
        # A claim is written only once, so one that a successor deleted stays deleted.
        if location.modified_at(claim) is None:
            raise RunError(
                f"Another sweep took over {location} while this one was suspended or cut off."
            )

    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        claimant = Claimant.this_process(holds_file_lock=is_locked)
        location.write_in_place(claim, json.dumps(claimant).encode(), durably=False)
        _outlast_rivals(location, token, announce, is_locked)
        yield confirm
    finally:
        released.set()
        with suppress(RunError):
            location.delete_file(claim)  # first: if storage is out, this ends the heart's wait too
        heart.join()
        with suppress(RunError):
            location.delete_file(f"{_CLAIMS}/{token}.beat")


def _outlast_rivals(
    location: Location, token: str, announce: Callable[[str], None], is_locked: bool
) -> None:
    """Return once no other claim stands; refuse as soon as one shows a heartbeat."""
    first_seen: dict[str, float] = {}
    while True:
        rivals = _last_seen(location)
        now = rivals.pop(token, None)  # by the storage's clock, as the others are
        if now is None:
            raise _busy(location)
        for rival, seen in list(rivals.items()):
            if now - seen > SILENCE_MEANS_DEAD_S or _has_ended(location, rival, is_locked):
                for kind in ("claim", "beat"):
                    location.delete_file(f"{_CLAIMS}/{rival}.{kind}")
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
    names = [entry.base_name for entry in location.entries(_CLAIMS)]
    seen = {}
    for token in [name.removesuffix(".claim") for name in names if name.endswith(".claim")]:
        path = f"{_CLAIMS}/{token}"
        if at := location.modified_at(f"{path}.beat") or location.modified_at(f"{path}.claim"):
            seen[token] = at
    return seen


def _has_ended(location: Location, token: str, file_lock_is_free: bool) -> bool:
    """Whether the claim is from a process on this machine that is gone, which spares the wait."""
    try:
        claimant = Claimant(*json.loads(location.read_file(f"{_CLAIMS}/{token}.claim")))
        return claimant.has_ended(file_lock_is_free=file_lock_is_free)
    except (RunError, ValueError, TypeError):
        return False


def _beat(location: Location, token: str) -> None:
    location.write_in_place(f"{_CLAIMS}/{token}.beat", b"alive", durably=False)


def _busy(location: Location) -> InputError:
    return InputError(
        f"Another sweep is writing to {location}. Wait for it to end, or use another --out."
    )
