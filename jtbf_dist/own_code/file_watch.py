"""Notes which of the user's files a process reads or runs, through Python's audit hooks.

A hook cannot be removed, so this is only for the child process that runs the user's function. A
file is "local" if it is neither in the standard library, nor installed, nor part of jtbf.
"""

import os
import site
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from jtbf_dist.errors import RunError
from jtbf_dist.own_code.local_modules import is_local, plain_path
from jtbf_dist.system.cache import cache_folder

_MAX_DATA_FILES = 10
_SYSTEM_FOLDERS = (
    *("/proc", "/sys", "/dev", "/etc", "/usr", "/lib"),
    *("/System", "/Library", "/private/etc", "/opt/homebrew"),
    os.environ.get("SYSTEMROOT", "C:\\Windows"),
)
_CACHE_FOLDERS = {".cache", ".config", "__pycache__", "Caches"}


def watch_data_files(scratch: Path) -> set[str]:
    """Return a set that gathers the first few files read from now on that may be a user's data."""
    roots = [sys.prefix, sys.base_prefix, site.getusersitepackages(), *_SYSTEM_FOLDERS]
    roots.append(str(scratch))
    with suppress(RunError):  # without a cache, `solve` says so if the scheme calls it
        roots.append(str(cache_folder()))
    ignored_prefixes = tuple(os.path.normcase(root).rstrip(os.sep) + os.sep for root in roots)
    opened: set[str] = set()
    started_s = time.time()

    def may_be_data(path: Path) -> bool:
        return not (
            os.path.normcase(path).startswith(ignored_prefixes)
            or path.suffix == ".pyc"
            # The user's own .py files do count, since they may be read and passed to `exec`.
            or (path.suffix == ".py" and not _is_users_code(path, started_s))
            or any(part.endswith(("-info", "-packages")) for part in path.parts)
            or _CACHE_FOLDERS.intersection(path.parts)
        )

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or len(opened) >= _MAX_DATA_FILES:
            return
        file, _, flags = arguments
        if isinstance(file, int) or flags & (os.O_WRONLY | os.O_RDWR):
            return
        path = Path(os.fsdecode(file)).absolute()
        if os.path.isfile(path) and may_be_data(path):  # noqa: PTH113 (never raises)
            opened.add(str(path))

    sys.addaudithook(on_event)
    return opened


def watch_code_files(before_running: Callable[[Path], None]) -> None:
    """From now on, call `before_running` with each local Python file that is about to be run.

    It may raise to prevent that.
    """
    started_s = time.time()

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        name = getattr(arguments[0], "co_filename", "") if event == "exec" else ""
        if not (name.endswith(".py") and os.path.isfile(name)):  # noqa: PTH113 (never raises)
            return
        path = plain_path(Path(name))
        if _is_users_code(path, started_s):
            before_running(path)

    sys.addaudithook(on_event)


def _is_users_code(path: Path, started_s: float) -> bool:
    """Tell whether a file is local and not generated: written since `started_s`, or in a cache."""
    is_new = started_s <= path.stat().st_mtime <= time.time()
    return is_local(path) and not is_new and _CACHE_FOLDERS.isdisjoint(path.parts)
