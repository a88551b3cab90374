"""The process in which a user's function runs, so that a crash or a hang harms nothing else.

`python -m jtbf_dist.own_code.child SCRATCH` reads from stdin a pickled `Shipment` (the user's code
and data), and then one `Request` after another. For each it writes the replies to stdout, and then
an `EndOfReplies`. SCRATCH is a temporary folder. sandbox.py is the parent's end of the pipes.
"""

import faulthandler
import io
import os
import pickle
import signal
import sys
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, BinaryIO

from jtbf_dist.own_code.caller import Caller, Compiling, EndOfReplies
from jtbf_dist.own_code.file_watch import watch_code_files, watch_data_files
from jtbf_dist.own_code.local_modules import plain_path
from jtbf_dist.system.clocks import countdown
from jtbf_dist.system.compile_reports import forward_compiling_to

# Files in the scratch folder, which the parent reads.
PRINTED_FILE = "printed"  # what the user's code writes to stdout and stderr
STACK_FILE = "stack"  # where it was when it crashed or ran out of time
MAX_PRINTED_LETTERS = 100_000  # per request
_STDIN, _STDOUT, _STDERR = 0, 1, 2  # file descriptors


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
    output = _BoundedOutput(open(_STDERR, "wb", closefd=False), "utf-8", "replace")  # noqa: SIM115
    sys.stdout = sys.stderr = output
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    stack_file = (scratch / STACK_FILE).open("w", encoding="utf-8")
    faulthandler.enable(stack_file)

    def time_limit(seconds: float) -> AbstractContextManager[None]:
        # This watchdog needs no GIL, so it also ends a loop in compiled code.
        start = partial(faulthandler.dump_traceback_later, file=stack_file, exit=True)
        return countdown(seconds, start, faulthandler.cancel_dump_traceback_later)

    def reply(value: object) -> None:
        replies.write(pickle.dumps(value))  # in one piece, since another thread reports compiling
        replies.flush()

    forward_compiling_to(lambda: reply(Compiling()))
    caller = Caller(pickle.load(requests), scratch, time_limit)
    if caller.shipment.pickled:
        _let_pools_take_notebook_functions()
    shipped = {plain_path(Path(path)) for path in caller.shipment.texts(scratch)}
    # Both sets keep growing as the user's code opens and runs files.
    data_files, code_files = watch_data_files(scratch), set[Path]()
    watch_code_files(code_files.add)
    while requests.peek(1):
        output.letters_left = MAX_PRINTED_LETTERS
        caller.serve(pickle.load(requests), reply)
        unshipped = [str(file) for file in code_files - shipped if scratch not in file.parents]
        reply(EndOfReplies(sorted([*data_files, *unshipped])))


def _take_over_pipes(printed_file: Path) -> tuple[io.BufferedReader, BinaryIO]:
    """Return copies of stdin and stdout, which are the pipes from and to the parent.

    The user's code then finds stdin empty, and its stdout and stderr go to `printed_file`.
    """
    requests, replies = os.fdopen(os.dup(_STDIN), "rb"), os.fdopen(os.dup(_STDOUT), "wb")
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, _STDIN)
    # The parent empties this file. On Windows, an inherited handle would not go on appending.
    os.dup2(os.open(printed_file, os.O_WRONLY | os.O_APPEND), _STDERR)
    os.dup2(_STDERR, _STDOUT)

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
