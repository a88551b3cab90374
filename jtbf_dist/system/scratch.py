"""Says where temporary folders go, and checks whether a disk has room for them."""

import os
import shutil
import tempfile
from pathlib import Path

# Names a folder that whoever started Ray removes afterwards, even if its workers were killed.
SCRATCH_VARIABLE = "JTBF_SCRATCH"
_LEAST_ROOM_BYTES = 16 * 2**20  # the kernels take 4 MB, and a private Ray's logs less


def scratch_parent() -> str | None:
    """Give the folder for a task's temporary folders, or None for the system's usual place."""
    folder = os.environ.get(SCRATCH_VARIABLE)
    return folder if folder and Path(folder).is_dir() else None


def likely_shortage() -> str:
    """Give advice for a process that died silently: a full disk if there is one, else memory."""
    for folder in filter(None, [scratch_parent(), os.environ.get("TMPDIR")]):
        if Path(folder).is_dir() and not has_room(folder):
            return disk_full_message(folder)
    return "If memory ran out, use fewer --workers."


def disk_full_message(folder: str | Path) -> str:
    return (
        f"The disk of the temporary folder {folder} is full. Free some space, or set TMPDIR to "
        "a folder on another disk."
    )


def has_room(folder: str | Path, extra_bytes: int = 0) -> bool:
    """Tell whether the folder's disk has a few megabytes free, and `extra_bytes` on top."""
    try:
        # A used-up quota does not show in the free space, so this also tries a write.
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(4096))
        usage = shutil.disk_usage(folder)
    except OSError:
        return False
    # Some file systems give no size.
    return usage.free >= _LEAST_ROOM_BYTES + extra_bytes or not usage.total
