"""Lets only one process at a time write to a run, with a lock that ends when its owner dies.

A writer creates a *claim*: a file with a random name, its *token*, that says which process it is.
Beside it, it rewrites a *heartbeat* file every few seconds. It owns the lock once no other claim
is alive. On a disk it also takes the system's file lock, which gives a quicker answer but is not
enough: on GPFS, Lustre and some NFS mounts each machine sees only its own file locks.
"""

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
from jtbf_dist.store.lock_owner import LockOwner
from jtbf_dist.store.paths import WRITER
from jtbf_dist.store.retries import announcing_retries
from jtbf_dist.system.file_locks import try_lock

HEARTBEAT_S = 3.0
SILENCE_MEANS_DEAD_S = 30.0
_LOCK = f"{WRITER}/lock"
_CLAIMS = f"{WRITER}/claims"
_LOCK_ATTEMPTS = 5  # more than one, since `has_writer` takes the file lock for an instant
_LOCK_PAUSE_S = 0.02


@contextmanager
def writer_lock(
    location: Location, announce: Callable[[str], None]
) -> Iterator[Callable[[], None]]:
    """Hold the run's lock during the block. Raises InputError if a live writer has it.

    Yields a function that raises RunError if another writer has since taken the lock over.
    """
    location.refuse_links(_LOCK, _CLAIMS)
    with ExitStack() as stack:
        stack.enter_context(announcing_retries(announce))
        has_file_lock = False
        if location.is_local:
            stack.enter_context(_removed_if_unused(location))
            has_file_lock = stack.enter_context(_file_lock(location))
        yield stack.enter_context(_claim(location, announce, has_file_lock))


def has_writer(location: Location) -> bool:
    """Return whether a live process holds the run's lock."""
    is_free = _file_lock_is_free(location) if location.is_local else None  # None: unknown
    if is_free is False:
        return True
    return any(
        time.time() - seen < SILENCE_MEANS_DEAD_S
        and not _has_ended(location, token, file_lock_is_free=bool(is_free))
        for token, seen in _last_seen(location).items()
    )


@contextmanager
def _removed_if_unused(location: Location) -> Iterator[None]:
    """Remove the folders made for the lock if the block fails before anything is stored."""
    root = Path(location.root)
    with location.explaining("write to"):
        innermost_first = [root / WRITER, root, *root.parents]
        new_folders = list(takewhile(lambda folder: not folder.exists(), innermost_first))
    try:
        yield
    except BaseException:
        with suppress(OSError, RunError):
            names = [entry.base_name for entry in location.entries()]
            if new_folders and names == [WRITER] and not has_writer(location):
                shutil.rmtree(root / WRITER)
                for folder in new_folders[1:]:
                    folder.rmdir()
        raise


@contextmanager
def _file_lock(location: Location) -> Iterator[bool]:
    """Take the system's file lock, and yield whether this machine's other processes can see it."""
    location.make_folder(WRITER)
    with location.explaining("write to"):
        file = Path(location.path(_LOCK)).open("a", encoding="ascii")  # noqa: SIM115
    with file:
        for _ in range(_LOCK_ATTEMPTS):
            has_file_lock = try_lock(file)  # None on a file system without locks
            if has_file_lock is not False:
                break
            time.sleep(_LOCK_PAUSE_S)
        else:
            raise _in_use_error(location)
        # Some file systems grant every lock, so check that a second attempt is refused.
        yield bool(has_file_lock) and _file_lock_is_free(location) is False


def _file_lock_is_free(location: Location) -> bool | None:
    """Return whether no process holds the file lock, or None if that cannot be found out."""
    with suppress(OSError), Path(location.path(_LOCK)).open(encoding="ascii") as file:
        return try_lock(file, shared=True)
    return None


@contextmanager
def _claim(
    location: Location, announce: Callable[[str], None], has_file_lock: bool
) -> Iterator[Callable[[], None]]:
    """Keep a claim and its heartbeat alive during the block. Yields as `writer_lock` does."""
    token = uuid4().hex
    claim = f"{_CLAIMS}/{token}.claim"
    heartbeat = f"{_CLAIMS}/{token}.beat"
    released = threading.Event()

    def keep_beating() -> None:
        while not released.wait(HEARTBEAT_S):
            with suppress(InputError, RunError):
                location.write_in_place(heartbeat, b"alive", durably=False)

    def confirm() -> None:
        # A claim is written only once, so one that a successor deleted stays deleted.
        if location.modified_at(claim) is None:
            raise RunError(
                f"Another sweep took over {location} while this one was suspended or cut off."
            )

    heartbeat_thread = threading.Thread(target=keep_beating, daemon=True)
    heartbeat_thread.start()
    try:
        owner = LockOwner.this_process(holds_file_lock=has_file_lock)
        location.write_in_place(claim, json.dumps(owner).encode(), durably=False)
        _wait_for_other_claims(location, token, announce, has_file_lock)
        yield confirm
    finally:
        released.set()
        # Before the join: if the storage is down, giving up here also ends the thread's retries.
        with suppress(RunError):
            location.delete_file(claim)
        heartbeat_thread.join()
        with suppress(RunError):
            location.delete_file(heartbeat)


def _wait_for_other_claims(
    location: Location, token: str, announce: Callable[[str], None], has_file_lock: bool
) -> None:
    """Wait until all other claims are dead, and delete them. Raises if one shows a heartbeat."""
    seen_before: dict[str, float] = {}
    while True:
        others = _last_seen(location)
        now = others.pop(token, None)  # by the storage's clock, as the others are
        if now is None:  # another writer has deleted this claim
            raise _in_use_error(location)
        for other, seen in list(others.items()):
            # If this process has the file lock, the other claim's process cannot be holding it.
            if now - seen > SILENCE_MEANS_DEAD_S or _has_ended(location, other, has_file_lock):
                for kind in ("claim", "beat"):
                    location.delete_file(f"{_CLAIMS}/{other}.{kind}")
                del others[other]
            elif seen > seen_before.get(other, seen):  # a heartbeat since the last look
                raise _in_use_error(location)
        if not others:
            return
        if not seen_before:
            announce(
                f"{location} is locked. Waiting up to {SILENCE_MEANS_DEAD_S:.0f} s "
                "to see whether its writer is alive."
            )
        seen_before = others
        time.sleep(HEARTBEAT_S / 3)


def _last_seen(location: Location) -> dict[str, float]:
    """Return, by token, the time of each claim's last heartbeat, or else of its creation."""
    names = [entry.base_name for entry in location.entries(_CLAIMS)]
    seen = {}
    for token in [name.removesuffix(".claim") for name in names if name.endswith(".claim")]:
        path = f"{_CLAIMS}/{token}"
        seen_at = location.modified_at(f"{path}.beat") or location.modified_at(f"{path}.claim")
        if seen_at:
            seen[token] = seen_at
    return seen


def _has_ended(location: Location, token: str, file_lock_is_free: bool) -> bool:
    """Return whether the claim is of a process on this machine that is known to be dead."""
    try:
        owner = LockOwner(*json.loads(location.read_file(f"{_CLAIMS}/{token}.claim")))
        return owner.has_ended(file_lock_is_free=file_lock_is_free)
    except (RunError, ValueError, TypeError):
        return False


def _in_use_error(location: Location) -> InputError:
    return InputError(
        f"Another sweep is writing to {location}. Wait for it to end, or use another --out."
    )
