"""The system's lock on an open file. It ends when the file is closed or its process dies."""

import sys
from typing import IO


def try_lock(file: IO[str], *, shared: bool = False) -> bool | None:
    """Whether the lock was had; None if this file system has no locks.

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
