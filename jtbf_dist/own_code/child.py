"""The process in which a user's function runs, so that a crash or a hang harms nothing else.

`python -m jtbf_dist.own_code.child SCRATCH` reads a pickled `Shipment` from stdin, and then one
`Request` after another. For each it writes the replies to stdout, and then an `EndOfReplies`.
`sandbox` is the other end.
"""

import faulthandler
import io
import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any, BinaryIO

from jtbf_dist.own_code.caller import Caller, EndOfReplies
from jtbf_dist.own_code.file_watch import watch_code_files, watch_data_files
from jtbf_dist.own_code.local_modules import plain_path

# Files in the scratch folder, which the parent reads.
PRINTED_FILE = "printed"  # what the user's code writes to stdout and stderr
STACK_FILE = "stack"  # where it was when it crashed or ran out of time
MAX_PRINTED_LETTERS = 100_000  # per request


class _BoundedOutput(io.TextIOWrapper):
    """A text stream that drops whatever exceeds `letters_left`."""

    letters_left = 0

    def write(self, text: str) -> int:
        super().write(text[: self.letters_left])
        self.letters_left = max(0, self.letters_left - len(text))
        self.flush()  # what is printed just before a crash matters most
        return len(text)


def main(scratch: Path) -> None:
    """Serve the parent's requests until it closes the pipe."""
    requests, replies = _take_over_pipes(scratch / PRINTED_FILE)
    output = _BoundedOutput(open(2, "wb", closefd=False), "utf-8", "replace")  # noqa: SIM115
    sys.stdout = sys.stderr = output
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    stack_file = (scratch / STACK_FILE).open("w", encoding="utf-8")
    faulthandler.enable(stack_file)

    @contextmanager
    def time_limit(seconds: float) -> Iterator[None]:
        # This watchdog needs no GIL, so it also ends a loop in compiled code.
        faulthandler.dump_traceback_later(seconds, file=stack_file, exit=True)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()

    def reply(value: object) -> None:
        pickle.dump(value, replies)
        replies.flush()

    caller = Caller(pickle.load(requests), scratch, time_limit)
    if caller.shipment.pickled:
        _let_pools_take_notebook_functions()
    shipped = {plain_path(Path(path)) for path in caller.shipment.texts(scratch)}
    data_files, code_files = watch_data_files(scratch), set[Path]()
    watch_code_files(code_files.add)
    while requests.peek(1):
        output.letters_left = MAX_PRINTED_LETTERS
        caller.serve(pickle.load(requests), reply)
        unshipped = [str(file) for file in code_files - shipped if scratch not in file.parents]
        reply(EndOfReplies(sorted([*data_files, *unshipped])))


def _take_over_pipes(printed_file: Path) -> tuple[io.BufferedReader, BinaryIO]:
    """Return the pipes from and to the parent, after moving them out of the user's code's way."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    # The parent empties this file. On Windows, an inherited handle would not go on appending.
    os.dup2(os.open(printed_file, os.O_WRONLY | os.O_APPEND), 2)
    os.dup2(2, 1)

    def let_go_after_fork() -> None:
        """Keep a pool's worker from holding the pipes open, or reporting its crash as ours."""
        faulthandler.disable()
        for pipe in (requests, replies):
            os.dup2(null, pipe.fileno(), inheritable=False)

    if sys.platform != "win32":
        os.register_at_fork(after_in_child=let_go_after_fork)
    return requests, replies


def _let_pools_take_notebook_functions() -> None:
    """Have `multiprocessing` send a notebook's functions by value, since no module holds them."""
    from multiprocessing.reduction import ForkingPickler

    import cloudpickle

    def by_value(_: object, value: Any) -> Any:
        if isinstance(value, FunctionType | type) and value.__module__ == "__main__":
            return pickle.loads, (cloudpickle.dumps(value),)
        return NotImplemented

    setattr(ForkingPickler, "reducer_override", by_value)  # noqa: B010 (mypy refuses to assign it)


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):  # the parent is gone
        main(Path(sys.argv[1]))
