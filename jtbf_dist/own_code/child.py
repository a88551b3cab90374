"""The process in which an own scheme runs, so that a crash or a hang takes nothing else with it.

`python -m ...child SCRATCH` reads a pickled shipment from stdin, and then requests, which it
answers on stdout. It ends when stdin closes.
"""

import faulthandler
import io
import os
import pickle
import signal
import site
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from queue import SimpleQueue
from shutil import rmtree
from typing import Any, BinaryIO

from jtbf_dist.own_code.caller import Call, Caller

# Files in the scratch folder, which the parent reads.
PRINTED, STACK, FOLDER = "printed", "stack", "folder"
MAX_PRINTED_LETTERS = 100_000  # per request
_LOADING_LIMIT_S = 600.0
_SYSTEM_FOLDERS = (
    *("/proc", "/sys", "/dev", "/etc", "/usr", "/lib"),
    *("/System", "/Library", "/private/etc", "/opt/homebrew"),
    os.environ.get("SYSTEMROOT", "C:\\Windows"),
)
_CACHE_FOLDERS = (".cache", ".config", "__pycache__", "Caches")


class _BoundedOutput(io.TextIOWrapper):
    room = 0

    def write(self, text: str) -> int:
        super().write(text[: self.room])
        self.room = max(0, self.room - len(text))
        self.flush()  # what is printed just before a crash matters most
        return len(text)


def main(scratch: Path) -> None:
    replies = os.fdopen(os.dup(1), "wb")
    requests: SimpleQueue[Any] = SimpleQueue()
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # The parent empties this file. On Windows, an inherited handle would not go on appending.
    os.dup2(os.open(scratch / PRINTED, os.O_WRONLY | os.O_APPEND), 2)
    os.dup2(2, 1)
    # Only now: on Windows a waiting read holds up whatever else touches the same pipe.
    threading.Thread(target=_listen, args=(pipe, requests, scratch), daemon=True).start()
    output = _BoundedOutput(open(2, "wb", closefd=False), "utf-8", "replace")  # noqa: SIM115
    sys.stdout = sys.stderr = output
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    stack = (scratch / STACK).open("w", encoding="utf-8")
    faulthandler.enable(stack)

    @contextmanager
    def timed(seconds: float) -> Iterator[None]:
        # This watchdog needs no GIL, so it also ends a loop in compiled code.
        faulthandler.dump_traceback_later(seconds, file=stack, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()

    def reply(value: object) -> None:
        pickle.dump(value, replies)
        replies.flush()

    caller = Caller(requests.get(), scratch / FOLDER, timed)
    opened = _watch_opened_files(scratch)
    while True:
        request = requests.get()
        output.room = MAX_PRINTED_LETTERS
        if isinstance(request, Call):
            for answers in caller.answers(request):
                reply(answers)
            reply(sorted(opened))
        else:
            with timed(_LOADING_LIMIT_S):
                reply(caller.load(request))


def _listen(pipe: BinaryIO, requests: SimpleQueue[Any], scratch: Path) -> None:
    """A closed pipe says that the parent is gone, even while the scheme is still at work."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        rmtree(scratch, ignore_errors=True)
        os._exit(0)


def _watch_opened_files(scratch: Path) -> set[str]:
    """Gathers the files that Python reads from here on and that may be the user's data."""
    roots = [sys.prefix, sys.base_prefix, site.getusersitepackages(), *_SYSTEM_FOLDERS]
    roots += [str(scratch), os.environ.get("JTBF_CACHE_DIR", str(scratch))]
    others = tuple(os.path.normcase(root).rstrip(os.sep) + os.sep for root in roots)
    opened: set[str] = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if (
            event != "open"
            or isinstance(arguments[0], int)
            or arguments[2] & (os.O_WRONLY | os.O_RDWR)
        ):
            return
        path = Path(os.fsdecode(arguments[0])).absolute()
        is_ours = os.path.normcase(path).startswith(others) or path.suffix in (".py", ".pyc")
        is_ours |= any(part.endswith(("-info", "-packages")) for part in path.parts)
        is_ours |= any(part in _CACHE_FOLDERS for part in path.parts)
        if not is_ours and len(opened) < 10 and os.path.isfile(path):  # noqa: PTH113 (never raises)
            opened.add(str(path))

    sys.addaudithook(note)
    return opened


if __name__ == "__main__":
    main(Path(sys.argv[1]))
