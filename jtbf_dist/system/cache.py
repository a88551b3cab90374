"""The cache of compiled kernels: its folder, and files that are locked, checked and cleared away.

The kernels are the solvers' inner loops, which numba compiles. A file holds a checksum and then the
machine code. It is read whole, so deleting it never harms a process that uses it.
"""

import os
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from jtbf_dist.errors import RunError
from jtbf_dist.system.compile_reports import reporting
from jtbf_dist.system.file_locks import try_lock
from jtbf_dist.system.scratch import has_room

_CHECKSUM_BYTES = 4
_LOCK_POLL_S = 0.1
_KEEP_UNUSED_S = 30 * 24 * 3600
_OWN_SUFFIXES = (".bin", ".lock", ".partial")  # $JTBF_CACHE_DIR may hold a user's files too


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


def kernel_folder() -> Path:
    """Give the folder of the kernels' files."""
    return cache_folder() / "kernels"


def read_or_compile(name: str, compile_code: Callable[[], bytes]) -> bytes:
    """Give the code kept under `name`. If it is missing or damaged, one process compiles it."""
    file = kernel_folder() / f"{name}.bin"
    try:
        if code := _read_intact(file):
            return code
        file.parent.mkdir(exist_ok=True)
        with reporting(), _locked(file.with_suffix(".lock")):
            if code := _read_intact(file):
                return code
            code = compile_code()
            _write_whole(file, _checksum(code) + code)
    except OSError as error:
        raise _cannot_keep(cache_folder(), error.strerror or str(error)) from None
    _remove_unused(file.parent)
    return code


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
def _locked(lock: Path) -> Iterator[None]:
    """Hold the lock within the block. On a disk without locks each process compiles for itself."""
    with lock.open("a", encoding="ascii") as file:
        while try_lock(file) is False:  # another process has it; None is a disk without locks
            time.sleep(_LOCK_POLL_S)
        yield
    with suppress(OSError):  # whoever comes later finds the code, and needs no lock
        lock.unlink()


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code).to_bytes(_CHECKSUM_BYTES)


def _write_whole(file: Path, content: bytes) -> None:
    partial = file.with_suffix(f".{uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _read_intact(file: Path) -> bytes | None:
    """Give the file's code and mark it as used, or give None if it is missing or damaged."""
    try:
        content = file.read_bytes()
    except OSError:  # on Windows also while another process moves it into place
        return None
    with suppress(OSError):
        os.utime(file)
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(code) else None


def _remove_unused(folder: Path) -> None:
    """Delete the files that nothing has read for a month, such as those of an earlier release."""
    for file in folder.iterdir():
        with suppress(OSError):
            if file.suffix in _OWN_SUFFIXES and time.time() - file.stat().st_mtime > _KEEP_UNUSED_S:
                file.unlink()
