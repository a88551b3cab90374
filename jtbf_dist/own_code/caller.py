"""Calling a user's function, and turning whatever goes wrong into a cause."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from jtbf_dist.beamforming.problem import Cause, Problem
from jtbf_dist.errors import InputError
from jtbf_dist.own_code.declaration import Declared, declared_by
from jtbf_dist.own_code.problem import (
    Answer,
    SchemeProblem,
    WrongReturnError,
    checked,
    pose,
    unbatched,
)
from jtbf_dist.own_code.shipment import Shipment, Unpacked

_SHOWN_FRAMES = 5
_SHOWN_LETTERS = 1000


@dataclass(frozen=True)
class Call:
    """Designs to be made."""

    attribute: str | None  # the function's name in the scheme's file
    arguments: dict[str, Any]
    declared: Declared
    problem: Problem
    realizations: range
    seed: int
    time_limit_s: float
    taken_names: frozenset[str]  # which no metric may have
    singly: bool = False  # a batch scheme is to get batches of one


class Caller:
    """`timed` guards a block that may take so many seconds."""

    def __init__(
        self,
        shipment: Shipment,
        scratch: Path,
        timed: Callable[[float], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self._unpacked, self._texts = Unpacked(shipment, scratch), shipment.texts(scratch)
        self._timed = timed

    def load(self, attribute: str | None) -> Declared | Cause:
        try:
            with self._unpacked.active():
                return declared_by(self._unpacked.function(attribute))
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) and not self._frames(error):
                return Cause(str(error))
            return self._explain(error, "Loading it")

    def answers(self, call: Call) -> Iterator[list[Answer]]:
        """One per realization, in their order, each as soon as it is there."""
        with self._unpacked.active():
            function = partial(self._unpacked.function(call.attribute), **call.arguments)
            count = len(call.problem)
            if call.declared.batch and count > 1 and not call.singly:
                answers = self._attempt(function, call, slice(0, count))
                if len(answers) == count:
                    yield answers
                    return
            # After a batch has failed as a whole, this finds the realizations that are at fault.
            for row in range(count):
                yield self._attempt(function, call, slice(row, row + 1))

    def _attempt(self, function: Callable[..., Any], call: Call, rows: slice) -> list[Answer]:
        """An answer for each row, or a single one that says why there are none."""
        is_batch, count = call.declared.batch, rows.stop - rows.start
        which = rows if is_batch else rows.start
        posed = pose(call.problem, which, call.realizations, call.seed, call.declared.ignores)
        try:
            with self._timed(call.time_limit_s):
                started_s = time.perf_counter()
                returned = function(posed)
                seconds = (time.perf_counter() - started_s) / count
            each = unbatched(returned, count) if is_batch else [returned]
        except WrongReturnError as wrong:
            return [Answer(cause=Cause(*wrong.args))]
        except (Exception, SystemExit) as error:
            return [Answer(cause=self._explain(error, "it"))]
        answers = []
        for row, one in enumerate(each, rows.start):
            try:
                answer = checked(one, call.problem, row, call.taken_names, call.declared.ignores)
            except WrongReturnError as wrong:
                answer = Answer(cause=Cause(*wrong.args))
            answers.append(answer._replace(seconds=seconds))
        return answers

    def _frames(self, error: BaseException) -> list[tuple[str, int]]:
        walked = traceback.walk_tb(error.__traceback__)
        frames = [(frame.f_code.co_filename, line) for frame, line in walked]
        return [frame for frame in frames if frame[0] in self._texts]

    def _explain(self, error: BaseException, subject: str) -> Cause:
        frames, name, hints = self._frames(error), type(error).__name__, []
        if isinstance(error, ImportError):
            hints.append("Install it on every node, or put it beside the scheme's file.")
        elif isinstance(error, FileNotFoundError):
            hints.append("Declare data files with @jtbf_dist.scheme(files=[...]).")
        elif isinstance(error, TypeError) and not frames:
            hints.append("The function must take one argument, the problem, and its parameters.")
        elif isinstance(error, AttributeError) and isinstance(error.obj, SchemeProblem):
            hints.append(f"The problem has: {', '.join(vars(error.obj))}.")
        what = f"{subject} raised {name}: {str(error)[:_SHOWN_LETTERS]}".removesuffix(": ")
        return with_lines(what, name, frames, self._texts, hints)


def with_lines(
    what: str,
    kind: str,
    frames: list[tuple[str, int]],
    texts: Mapping[str, str],
    hints: Iterable[str] = (),
) -> Cause:
    """What happened, and the lines of the user's own files that led to it, the innermost last."""
    lines = []
    for path, number in frames[-_SHOWN_FRAMES:]:
        name = PurePath(path).name
        # A notebook's kernel keeps each cell under a number.
        name = "a cell" if name.removesuffix(".py").isdigit() or name.startswith("<ipy") else name
        text = "".join(texts[path].split("\n")[number - 1 : number]).strip()
        lines.append(f"  {name}, line {number}: {text}")
    return Cause("\n".join([what, *lines, *hints]), " ".join([kind, *lines[-1:]]))
