"""Who has claimed a run, and what this machine can tell about whether that process lives."""

from __future__ import annotations

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_PROCESSES = Path("/proc")


class Claimant(NamedTuple):
    machine: str  # a running kernel, which containers share
    pid: int
    pid_space: str = ""  # containers do not share process ids
    started: str = ""  # tells it from a later process with its id
    holds_file_lock: bool = False

    @classmethod
    def this_process(cls, *, holds_file_lock: bool) -> Claimant:
        return cls(_machine(), os.getpid(), _pid_space(), _started(os.getpid()), holds_file_lock)

    def has_ended(self, *, file_lock_is_free: bool) -> bool:
        """True only if that is certain. A file lock says nothing about another machine."""
        if self.machine != _machine():
            return False
        if sys.platform != "win32" and self.pid_space == _pid_space():
            try:
                os.kill(self.pid, 0)
            except ProcessLookupError:
                return True
            except PermissionError:
                pass  # another user's, which may be hidden from this one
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
    """In clock ticks since the boot. Empty if the process is dead, or the system is not Linux."""
    with suppress(OSError, IndexError):
        state, *fields = (_PROCESSES / f"{pid}/stat").read_bytes().rpartition(b")")[2].split()
        if state != b"Z":
            return fields[18].decode()
    return ""
