"""Ends a process tree, such as a private Ray's, and waits until all of it is gone.

Listing a process's descendants and killing them is not enough. Ray may start a worker between the
two steps, a worker whose parent has died is nobody's descendant any more, and on a busy machine a
killed process runs on until it next gets a core.
"""

import os
import sys
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

_LIMIT_S = 10.0  # for a process that is stuck in the kernel, as on a disk that does not answer
_POLL_S = 0.005


def kill_process_tree(root_pid: int) -> None:
    """Kill that process, its descendants, and the sessions that they lead, but not this one."""
    if "ray" not in sys.modules:  # then there is no Ray to end
        return
    import psutil  # type: ignore[import-untyped]

    deadline = time.monotonic() + _LIMIT_S
    killed: set[Any] = set()
    while time.monotonic() < deadline:
        # Check the killed first. If they are all dead, they can start nothing after `_members`.
        running = set(filter(_is_running, killed))
        running.update(filter(_is_running, _members(root_pid)))
        if not running:
            break
        for process in running - killed:
            with suppress(psutil.Error):
                process.kill()
        killed |= running
        time.sleep(_POLL_S)
    psutil.wait_procs(killed, timeout=0)  # or this process's children would stay as zombies


def _members(root_pid: int) -> set[Any]:
    """Find the tree's processes. An orphan is known by its session, which Windows does not have."""
    import psutil

    pids_in_session = defaultdict(list)
    for pid in psutil.pids():
        pids_in_session[_session_of(pid)].append(pid)
    members: set[Any] = set()
    pending = [root_pid, *pids_in_session.pop(root_pid, [])]
    while pending:
        with suppress(psutil.Error):
            process = psutil.Process(pending.pop())
            if process in members:
                continue
            for member in [process, *process.children(recursive=True)]:
                members.add(member)
                pending += pids_in_session.pop(member.pid, [])
    return members - {psutil.Process()}


def _session_of(pid: int) -> int | None:
    if sys.platform != "win32":
        with suppress(OSError):
            return os.getsid(pid)
    return None


def _is_running(process: Any) -> bool:
    import psutil

    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def dead_children(pid: int) -> list[str]:
    """Name the children of that process which have died without its noticing: its zombies."""
    import psutil

    with suppress(psutil.Error):
        children = psutil.Process(pid).children()
        return [child.name() for child in children if child.status() == psutil.STATUS_ZOMBIE]
    return []
