"""Loads and calls a user's function, and describes its errors by quoting the user's source lines.

A `Caller` lives in the process that runs the user's code. It is handed a `Request`, which says what
to do with the function, so that this module need not know what the function is for.
"""

import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from inspect import signature
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Protocol

from jtbf_dist.errors import InputError
from jtbf_dist.own_code.declaration import Declared, declared_by
from jtbf_dist.own_code.shipment import Shipment, UnpackedShipment

_LOADING_LIMIT_S = 600.0
_SHOWN_FRAMES = 5
_SHOWN_LETTERS = 1000

Frame = tuple[str, int]  # a file's path and a line number
Reply = Callable[[Any], None]  # sends one result to whoever made the request


class Fault(NamedTuple):
    """Why a user's function gave no result."""

    text: str
    kind: str = ""  # groups faults whose texts differ, such as by exception type and source line


class Caller:
    """Holds a user's function.

    Args:
        shipment: The user's source and data, which are unpacked into the folder `scratch`.
        time_limit: `with time_limit(seconds):` ends the process if the block takes longer. The
            default sets no limit.
    """

    def __init__(
        self,
        shipment: Shipment,
        scratch: Path,
        time_limit: Callable[[float], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self.shipment, self.time_limit = shipment, time_limit
        self.unpacked = UnpackedShipment(shipment, scratch)
        self._texts = shipment.texts(scratch)  # the user's source, by path

    def serve(self, request: "Request", reply: Reply) -> None:
        """Carry out the request, with the user's modules importable."""
        with self.unpacked.active():
            request.run(self, reply)

    def load(self, attribute: str | None) -> Declared | Fault:
        """Import the function. Return the arguments of its `@scheme(...)`, or why that failed."""
        try:
            with self.time_limit(_LOADING_LIMIT_S):
                return declared_by(self.unpacked.function(attribute))
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) and not self.user_frames(error):
                return Fault(str(error))
            return self.explain(error, "Loading it")

    def user_frames(self, error: BaseException) -> list[Frame]:
        """Return the frames of the error's traceback that are in the user's files."""
        walked = traceback.walk_tb(error.__traceback__)
        frames = [(frame.f_code.co_filename, line) for frame, line in walked]
        return [(path, line) for path, line in frames if path in self._texts]

    def explain(self, error: BaseException, subject: str, hints: Iterable[str] = ()) -> Fault:
        """Describe an exception as "SUBJECT raised …", with the user's lines and any remedy."""
        if isinstance(error, ImportError):
            hints = ["Install it on every node, or put it beside the function's file."]
        elif isinstance(error, FileNotFoundError):
            hints = ["Declare data files with @jtbf_dist.scheme(files=[...])."]
        name = type(error).__name__
        summary = f"{subject} raised {name}: {str(error)[:_SHOWN_LETTERS]}".removesuffix(": ")
        return fault_with_lines(summary, name, self.user_frames(error), self._texts, hints)

    def explain_call(self, error: BaseException, subject: str, noun: str, argument: type) -> Fault:
        """Like `explain`, for a call with one argument of this class, which is called `noun`."""
        hints = []
        if isinstance(error, TypeError) and not self.user_frames(error):
            hints = [f"The function must take one argument, the {noun}, and its parameters."]
        elif isinstance(error, AttributeError) and isinstance(error.obj, argument):
            hints = [f"The {noun} has: {', '.join(signature(argument).parameters)}."]
        return self.explain(error, subject, hints)


class Request(Protocol):
    """Work to be done with a user's function. It is pickled, as is each of its replies."""

    def run(self, caller: Caller, reply: Reply) -> None:
        """Do the work, and pass each result to `reply` as soon as it is there."""


@dataclass(frozen=True)
class EndOfReplies:
    """What a child process sends when it has finished a request."""

    unshipped_files: list[str]  # the user's files that it has used from disk, not from the shipment


class Compiling:
    """What a child process sends every second while it compiles jtbf's kernels."""


@dataclass(frozen=True)
class Load:
    """The request to import the function. Its one reply is what `Caller.load` returns."""

    attribute: str | None  # the function's name in its file; None for a pickled function

    def run(self, caller: Caller, reply: Reply) -> None:
        reply(caller.load(self.attribute))


def fault_with_lines(
    summary: str,
    kind: str,
    frames: list[Frame],
    texts: Mapping[str, str],
    hints: Iterable[str] = (),
) -> Fault:
    """Return a fault that quotes the lines of `frames` from `texts`, the innermost last."""
    lines = []
    for path, number in frames[-_SHOWN_FRAMES:]:
        name = PurePath(path).name
        # A notebook's kernel keeps each cell under a number.
        if name.removesuffix(".py").isdigit() or name.startswith("<ipy"):
            name = "a cell"
        text = "".join(texts[path].split("\n")[number - 1 : number]).strip()
        lines.append(f"  {name}, line {number}: {text}")
    return Fault("\n".join([summary, *lines, *hints]), " ".join([kind, *lines[-1:]]))
