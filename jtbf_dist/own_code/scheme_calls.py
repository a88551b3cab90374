"""Calls a user's scheme on many realizations, so that a fault fails only its own realization.

The scheme runs in a child process, the "sandbox". There `SchemeCall.run` catches its exceptions.
`answers_to` runs in the parent, and goes on after a crash. Each row of a `Problem` is one
realization. A "batch scheme" is declared with `@scheme(batch=True)`, and takes many rows at once.
A "per-drop scheme" takes the rows of one drop at once, and they all fail together.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.errors import SchemeError
from jtbf_dist.own_code.caller import Caller, Reply
from jtbf_dist.own_code.declaration import Declared, declared_by, name_of, wrapped_batch_scheme
from jtbf_dist.own_code.problem import SchemeProblem, scheme_problem
from jtbf_dist.own_code.sandbox import TIME_LIMIT_KIND, ChildDiedError, Sandbox
from jtbf_dist.own_code.scheme_results import (
    Answer,
    WrongReturnError,
    checked_answer,
    checked_drop,
    failed,
    split_batch,
)
from jtbf_dist.system.clocks import work_s

_MAX_DEATHS_IN_A_ROW = 20  # each costs a start, and perhaps the whole time limit


@dataclass(frozen=True)
class SchemeCall:
    """The request to design beams for each row of a problem. Each reply is a list of answers."""

    attribute: str | None  # the function's name in the scheme's file; None if it was pickled
    arguments: dict[str, Any]  # the scheme's parameters
    declared: Declared  # the arguments of its `@scheme(...)`
    problem: Problem
    realizations: range  # the number of each of the problem's rows
    seed: int
    time_limit_s: float
    taken_names: frozenset[str]  # jtbf's own columns, whose names no metric may have
    drop_length: int = 1  # for a per-drop scheme, the rows of each call; otherwise 1
    one_by_one: bool = False  # whether a batch scheme is to get batches of one

    @property
    def is_one_batch(self) -> bool:
        """Tell whether the function gets several realizations in a call that may be split up."""
        is_batch = self.declared.batch and not self.declared.per_drop
        return is_batch and not self.one_by_one and len(self.problem) > 1

    def from_row(self, row: int) -> SchemeCall:
        """Return the same request without the rows before this one."""
        problem = self.problem.take(slice(row, len(self.problem)))
        return replace(self, problem=problem, realizations=self.realizations[row:])

    def run(self, caller: Caller, reply: Reply) -> None:
        function = partial(caller.unpacked.function(self.attribute), **self.arguments)
        count = len(self.problem)
        if self.is_one_batch:
            answers = self._call_once(caller, function, slice(0, count))
            if len(answers) == count:  # a batch that fails as a whole gives a single answer
                reply(answers)
                return
        # After a batch has failed as a whole, this finds the realizations that are at fault.
        for row in range(0, count, self.drop_length):
            answers = self._call_once(caller, function, slice(row, row + self.drop_length))
            reply(answers if len(answers) == self.drop_length else answers * self.drop_length)

    def _call_once(self, caller: Caller, function: Callable[..., Any], rows: slice) -> list[Answer]:
        """Return an answer for each of the rows, or a single one that says why there are none."""
        is_batch, ignores = self.declared.has_realization_axis, self.declared.ignores
        count = rows.stop - rows.start
        index = rows if is_batch else rows.start
        argument = scheme_problem(self.problem, index, self.realizations, self.seed, ignores)
        try:
            with caller.time_limit(self.time_limit_s):
                started_s = work_s()
                returned = function(argument)
                seconds = (work_s() - started_s) / count
            returned_by_row = split_batch(returned, count) if is_batch else [returned]
            if self.declared.per_drop:
                drop = checked_drop(
                    returned_by_row, self.problem, rows.start, self.taken_names, ignores
                )
                return [answer._replace(seconds=seconds) for answer in drop]
        except WrongReturnError as wrong:
            return [failed(wrong.fault)]
        except (Exception, SystemExit) as error:
            return [failed(caller.explain_call(error, "it", "problem", SchemeProblem))]
        answers = []
        for row, one in enumerate(returned_by_row, rows.start):
            try:
                answer = checked_answer(one, self.problem, row, self.taken_names, ignores)
            except WrongReturnError as wrong:
                answer = failed(wrong.fault)
            answers.append(answer._replace(seconds=seconds))
        return answers


@dataclass(frozen=True)
class CheckWrapping:
    """The request to warn if the function wraps a batch scheme but has no `@scheme` itself."""

    code_name: str
    attribute: str | None

    def run(self, caller: Caller, reply: Reply) -> None:
        with suppress(Exception):  # the user's objects may resist being looked into
            inner = wrapped_batch_scheme(caller.unpacked.function(self.attribute))
            if inner is not None:
                keyword = "per_drop" if declared_by(inner).per_drop else "batch"
                reply(
                    f"Warning: {self.code_name} uses {name_of(inner)}, which declares "
                    f"{keyword}=True, but is itself called without a realization axis. Declare it "
                    f"too: @jtbf_dist.scheme({keyword}=True), or {keyword}=False if it adds that "
                    "axis."
                )


def answers_to(call: SchemeCall, sandbox: Sandbox) -> list[Answer]:
    """Return an answer for each realization, restarting the sandbox whenever it dies.

    After a death, a batch is repeated row by row. A single row or drop gets one more try, unless
    it ran out of time, and is then FAILED.
    """
    answers: list[Answer] = []
    count, deaths_in_a_row, retried_row = len(call.problem), 0, None
    while len(answers) < count:
        _check_declaration(call, sandbox)
        try:
            sandbox.run(call.from_row(len(answers)), answers.extend)
        except ChildDiedError as died:
            row = len(answers)  # the first without an answer; `count` if it died after the last
            timed_out = died.fault.kind == TIME_LIMIT_KIND
            if call.is_one_batch:
                call = replace(call, one_by_one=True)
            elif not timed_out and retried_row != row:
                retried_row = row  # it may have been killed from outside, so it gets another try
            elif row < count:
                previous_died_alike = row > 0 and answers[-1].fault == died.fault
                deaths_in_a_row = deaths_in_a_row + 1 if previous_died_alike else 1
                answers += [failed(died.fault)] * call.drop_length
            if deaths_in_a_row >= _MAX_DEATHS_IN_A_ROW:
                tried = "drops" if call.drop_length > 1 else "realizations"
                raise SchemeError(
                    f"{sandbox.name} failed on {deaths_in_a_row} {tried} in a row. On "
                    f"realization {call.realizations[row]}, {died.fault.text}"
                ) from None
    return answers


def _check_declaration(call: SchemeCall, sandbox: Sandbox) -> None:
    """Load the function, and refuse it if its `@scheme(...)` differs from the sweep's record."""
    loaded, expected = sandbox.load(call.attribute), call.declared
    needs_unsent_files = loaded.files and not expected.files
    is_called_alike = (loaded.batch, loaded.per_drop) == (expected.batch, expected.per_drop)
    if not is_called_alike or needs_unsent_files:
        raise SchemeError(
            f"{sandbox.name} declares something else with @scheme than when its file was first "
            "imported, or that import failed. Make the file import alike in every process."
        )
