"""Where compiled kernels are kept."""

import os
import stat
import tempfile
from pathlib import Path

from jtbf_dist.errors import RunError


def cache_folder() -> Path:
    """`$JTBF_CACHE_DIR`, else the user's cache folder, else a private temporary folder."""
    chosen = os.environ.get("JTBF_CACHE_DIR")
    users = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jtbf"
    folder = Path(chosen).absolute() if chosen else users
    if _make_writable(folder):
        return folder
    spare = Path(tempfile.gettempdir()) / f"jtbf-cache-{os.getuid()}"
    if not chosen and _make_writable(spare) and _is_private(spare):
        return spare
    raise RunError(
        f"Compiled kernels cannot be kept in {folder}. Set JTBF_CACHE_DIR to a writable folder."
    )


def _make_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _is_private(folder: Path) -> bool:
    """The cache holds code, so nobody else may be able to write to it."""
    found = folder.lstat()
    return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
