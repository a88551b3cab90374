"""Takes the system's lock on an open file, which lasts until it is closed or the process dies."""

import sys
from typing import IO


def try_lock(file: IO[str], *, shared: bool = False) -> bool | None:
    """Try to lock the file at once. Give False if it is taken, and None if the disk has no locks.

    NFS gives an exclusive lock only on a file that is open for writing.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True
