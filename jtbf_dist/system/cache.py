"""Chooses the folder for the compiled kernels, and has any that are damaged compiled again.

The kernels are the solvers' inner loops, which numba compiles and saves as index files (.nbi) and
code files (.nbc). numba does not check these, so their checksums are kept beside them.
"""

import json
import os
import pickletools
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jtbf_dist.errors import RunError
from jtbf_dist.system.file_locks import try_lock
from jtbf_dist.system.scratch import has_room

_CHECKSUMS = "checksums.json"  # written last, so it also says that every kernel is there
_LOCK_POLL_S = 0.2
_checked: set[Path] = set()  # the folders that this process has found complete


def cache_folder() -> Path:
    """Give `$JTBF_CACHE_DIR`, else the user's cache folder, else a private temporary folder."""
    if chosen := os.environ.get("JTBF_CACHE_DIR"):
        folder = Path(chosen).absolute()
        if _make_writable(folder):
            return folder
        raise _cannot_keep(folder, "it is not a writable folder")
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    folder = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache") / "jtbf"
    is_writable = folder.is_absolute() and _make_writable(folder)
    if is_writable and has_room(folder):
        return folder
    if temporary := _temporary_cache_folder():
        return temporary
    if is_writable:  # it may hold the kernels already
        return folder
    raise _cannot_keep(folder, "it is not a writable folder")


def ensure_compiled(
    find_folder: Callable[[], Path],
    compile_all: Callable[[], None],
    announce: Callable[[str], None],
) -> None:
    """Compile the kernels unless the folder has them all, intact. Other processes wait for it."""
    try:
        folder = find_folder()
        if folder not in _checked and not _is_intact(folder):
            announce("Compiling the solver's kernels: under a minute, once per machine.")
            with _locked(folder):
                if not _is_intact(folder):
                    _remove_damaged(folder)
                    compile_all()
                    (folder / _CHECKSUMS).write_text(json.dumps(_checksums(folder)), "ascii")
    except OSError as error:
        raise _cannot_keep(cache_folder(), error.strerror or str(error)) from None
    _checked.add(folder)


def _cannot_keep(folder: Path, cause: str) -> RunError:
    return RunError(
        f"Compiled kernels cannot be kept in {folder}: {cause}. "
        "Set JTBF_CACHE_DIR to a writable folder with 20 MB free."
    )


def _make_writable(folder: Path) -> bool:
    """Create the folder if need be, and tell whether it can be written to."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _temporary_cache_folder() -> Path | None:
    """Give a temporary folder that only this user can write to, since the cache holds code."""
    with suppress(OSError):
        if sys.platform == "win32":  # where each user has a temporary folder of their own
            folder = Path(tempfile.gettempdir(), "jtbf-cache")
            is_private = _make_writable(folder)
        else:
            folder = Path(tempfile.gettempdir(), f"jtbf-cache-{os.getuid()}")
            if not _make_writable(folder):
                return None
            status = folder.lstat()
            others_may_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
            is_private = status.st_uid == os.getuid() and not others_may_write
        if is_private and has_room(folder):
            return folder
    return None


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock within the block.

    On a disk without locks each process compiles, which is safe: numba renames whole files.
    """
    with (folder / "lock").open("a", encoding="ascii") as file:
        while try_lock(file) is False:  # another process has it; None is a disk without locks
            time.sleep(_LOCK_POLL_S)
        yield


def _checksums(folder: Path) -> dict[str, int]:
    found = {}
    for file in folder.glob("*.nb[ic]"):
        with suppress(FileNotFoundError):  # another process is mending the folder
            found[file.name] = zlib.crc32(file.read_bytes())
    return found


def _recorded_checksums(folder: Path) -> dict[str, int] | None:
    try:
        return dict(json.loads((folder / _CHECKSUMS).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return None


def _is_intact(folder: Path) -> bool:
    return _recorded_checksums(folder) == _checksums(folder)


def _remove_damaged(folder: Path) -> None:
    """Delete truncated files and those unlike their recorded checksum, to be compiled again."""
    recorded = _recorded_checksums(folder) or {}
    for name, checksum in _checksums(folder).items():
        if recorded.get(name, checksum) != checksum or not _holds_whole_pickles(folder / name):
            (folder / name).unlink(missing_ok=True)


def _holds_whole_pickles(file: Path) -> bool:
    """Tell whether the file is complete: an index has two pickles, and a code file has one."""
    try:
        with file.open("rb") as stream:
            for _ in range(2 if file.suffix == ".nbi" else 1):
                list(pickletools.genops(stream))
    except (ValueError, FileNotFoundError):
        return False
    return True
