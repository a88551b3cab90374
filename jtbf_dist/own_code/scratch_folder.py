"""The temporary folder in which a user's function is unpacked, and which is always removed.

The process that made it, its owner, removes it when it is done. If the owner is killed, a process
that runs cleanup.py does. If that is killed too, the next `ScratchFolder` on the machine does: a
folder whose lock is free has no owner.
"""

import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from jtbf_dist.errors import RunError
from jtbf_dist.own_code import cleanup
from jtbf_dist.own_code.shipment import Shipment
from jtbf_dist.system.file_locks import try_lock
from jtbf_dist.system.scratch import disk_full_message, has_room, scratch_parent

_PREFIX = "jtbf-scheme-"
_LOCK_FILE = "owner"  # locked by the owner, and holds the name of its machine


class ScratchFolder:
    """A new folder at `path`, with room for the data files of the function called `name`."""

    def __init__(self, name: str, shipment: Shipment) -> None:
        try:
            parent = Path(scratch_parent() or tempfile.gettempdir())
            _remove_abandoned_folders(parent)
            if not has_room(parent, sum(map(len, shipment.data.values()))):
                raise RunError(f"Cannot run {name}. {disk_full_message(parent)}")
            self.path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent)).absolute()
            self._lock = (self.path / _LOCK_FILE).open("w", encoding="utf-8")
            if try_lock(self._lock):
                print(socket.gethostname(), file=self._lock, flush=True)
        except OSError as error:
            raise RunError(
                f"Cannot run {name}: {error.strerror}. Set TMPDIR to a writable folder."
            ) from None
        try:
            self._cleaner = subprocess.Popen(
                [sys.executable, "-I", "-S", cleanup.__file__, self.path],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        except OSError as error:
            self._remove_files()
            raise cannot_start(name, error) from None

    def kill_with_owner(self, leader_pid: int) -> None:
        """Have this process group killed if the owner dies. The number 0 cancels that."""
        assert self._cleaner.stdin
        with suppress(OSError):
            self._cleaner.stdin.write(b"%d\n" % leader_pid)

    def remove(self) -> None:
        """Remove the folder now, and let the cleanup process end."""
        self._remove_files()
        with self._cleaner:  # which closes its stdin
            pass

    def _remove_files(self) -> None:
        self._lock.close()
        shutil.rmtree(self.path, ignore_errors=True)


def cannot_start(name: str, error: OSError) -> RunError:
    """Return the error for a process that the system refuses to start."""
    return RunError(f"Cannot start a process for {name}: {error.strerror}. Free some memory.")


def _remove_abandoned_folders(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError, UnicodeError):  # it is another user's, or has just been removed
            with (folder / _LOCK_FILE).open("r+", encoding="utf-8") as lock:
                # On a shared disk, another machine's lock may not show here.
                is_abandoned = try_lock(lock) and lock.readline().strip() == socket.gethostname()
            if is_abandoned:
                shutil.rmtree(folder)
