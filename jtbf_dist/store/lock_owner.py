"""Identifies the process that holds a run's lock, and tells whether it is known to be dead.

A new writer can then take the lock over at once, without waiting for a heartbeat to stop.
"""

from __future__ import annotations

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_PROCESSES = Path("/proc")
# Positions in /proc/PID/stat, counted from the field after the process's name.
_STATE_FIELD = 0
_START_TIME_FIELD = 19
_ZOMBIE = b"Z"  # the state of a dead process that its parent has not yet waited for


class LockOwner(NamedTuple):
    """A process, as the lock's files store it: a JSON list in this order."""

    machine: str  # the boot id of its kernel, which containers share; or the host's name
    pid: int
    pid_space: str = ""  # its PID namespace: each container numbers its processes anew
    started: str = ""  # its start time, which tells it from a later process with the same id
    holds_file_lock: bool = False

    @classmethod
    def this_process(cls, *, holds_file_lock: bool) -> LockOwner:
        return cls(_machine(), os.getpid(), _pid_space(), _started(os.getpid()), holds_file_lock)

    def has_ended(self, *, file_lock_is_free: bool) -> bool:
        """Return True only if the process is certainly dead, which only its machine can tell."""
        if self.machine != _machine():
            return False
        if sys.platform != "win32" and self.pid_space == _pid_space():
            try:
                os.kill(self.pid, 0)  # sends no signal, and only checks that the process exists
            except ProcessLookupError:
                return True
            except PermissionError:
                pass  # it is another user's process, whose start time may be hidden
            else:
                if self.started:
                    return _started(self.pid) != self.started
        return self.holds_file_lock and file_lock_is_free


def _machine() -> str:
    try:
        return (_PROCESSES / "sys/kernel/random/boot_id").read_text("ascii").strip()
    except OSError:
        return socket.gethostname()


def _pid_space() -> str:
    return (_PROCESSES / "self/ns/pid").resolve().name


def _started(pid: int) -> str:
    """Return a process's start time in clock ticks; empty if it is dead or this is not Linux."""
    with suppress(OSError, IndexError):
        stat = (_PROCESSES / f"{pid}/stat").read_bytes()
        fields = stat.rpartition(b")")[2].split()  # after the name, which may contain spaces
        if fields[_STATE_FIELD] != _ZOMBIE:
            return fields[_START_TIME_FIELD].decode()
    return ""
