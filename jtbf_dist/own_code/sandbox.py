"""Where an own scheme is called: in a child process, or in this one if it must be."""

from __future__ import annotations

import io
import os
import pickle
import re
import signal
import subprocess
import sys
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

from jtbf_dist.beamforming.problem import Cause
from jtbf_dist.errors import RunError, SchemeError
from jtbf_dist.own_code import child
from jtbf_dist.own_code.caller import Call, Caller, with_lines
from jtbf_dist.own_code.declaration import Declared
from jtbf_dist.own_code.problem import Answer
from jtbf_dist.own_code.shipment import Shipment
from jtbf_dist.system.interrupts import STOP_SIGNALS
from jtbf_dist.system.scratch import has_room, no_room_in, scratch_parent

_MAX_DEATHS_IN_A_ROW = 20  # each costs a start, and perhaps the whole time limit
_TIME_LIMIT = "time limit"
# Windows has no deaths by signal. A crash's exit code is its status, which starts at this.
_FIRST_WINDOWS_CRASH = 0xC0000000
_STOPPED_CODES = {0xC000013A, *(-number for number in STOP_SIGNALS)}  # the first is Windows' Ctrl-C


class _DiedError(Exception):
    """The child has ended. Holds the cause."""


class Sandbox:
    """A child process with a scheme's code in it, started anew whenever it has died."""

    def __init__(self, name: str, shipment: Shipment, cwd: str | None = None) -> None:
        self._name, self._shipment, self._cwd = name, shipment, cwd
        self._process: subprocess.Popen[bytes] | None = None
        self._printed = ""
        self.opened_files: list[str] = []  # data that the scheme has read and not declared

    def load(self, attribute: str | None) -> Declared:
        """Import the code if that is still to do, and give what the function declares."""
        try:
            if self._process is None or self._process.poll() is not None:
                self._start()
            self._send(attribute)
            loaded = self._receive()
        except _DiedError as died:
            loaded = replace(died.args[0], text=f"While loading, {died.args[0].text}")
        if isinstance(loaded, Cause):
            raise SchemeError(f"Cannot run {self._name}. {loaded.text}")
        declared: Declared = loaded
        return declared

    def answers(self, call: Call) -> list[Answer]:
        """One per realization. That on which the child dies fails, and the rest go on."""
        answers: list[Answer] = []
        count, deaths, died_on = len(call.problem), 0, None
        while (done := len(answers)) < count:
            self.load(call.attribute)
            problem, realizations = call.problem.take(slice(done, count)), call.realizations[done:]
            try:
                self._send(replace(call, problem=problem, realizations=realizations))
                while len(answers) < count:
                    answers += self._receive()
                self.opened_files = self._receive()
            except _DiedError as died:
                cause, row = died.args[0], len(answers)
                if call.declared.batch and not call.singly and count > 1:
                    call = replace(call, singly=True)
                elif cause.kind != _TIME_LIMIT and died_on != row:
                    died_on = row  # it may have been killed from outside, so it gets another try
                elif row < count:
                    deaths = deaths + 1 if row and answers[-1].cause == cause else 1
                    answers.append(Answer(cause=cause))
                if deaths >= _MAX_DEATHS_IN_A_ROW:
                    raise SchemeError(
                        f"{self._name} failed on {deaths} realizations in a row. On realization "
                        f"{call.realizations[row]}, {cause.text}"
                    ) from None
        return answers

    def take_printed(self) -> str:
        self._collect_printed()
        printed, self._printed = self._printed, ""
        return printed

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._collect_printed()
            with suppress(OSError), self._process:  # which closes the pipes, and waits
                pass
            self._process = None
            self._scratch.cleanup()

    def _start(self) -> None:
        self.close()
        # The child imports exactly what this process does, however its path came about.
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._scratch = _new_scratch(self._name, self._shipment)
        try:
            with self._file(child.PRINTED).open("ab") as printed:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", child.__name__, self._scratch.name],
                    env=os.environ | {"PYTHONPATH": path},
                    cwd=self._cwd,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=printed,
                )
        except OSError as error:
            raise RunError(
                f"Cannot start a process for {self._name}: {error.strerror}. Free some memory."
            ) from None
        self._send(self._shipment)

    def _file(self, name: str) -> Path:
        return Path(self._scratch.name, name)

    def _send(self, request: object) -> None:
        assert self._process and self._process.stdin
        with suppress(OSError):  # the pipe is closed, and receiving then finds out why
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def _receive(self) -> Any:
        assert self._process and self._process.stdout
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            code = self._process.wait()
        except BaseException:
            self.close()  # its next reply would be taken for another request's
            raise
        cause = self._cause_of_death(code)
        self.close()
        if code in _STOPPED_CODES:  # meant for the sweep, so no design fails
            raise KeyboardInterrupt
        raise _DiedError(cause)

    def _cause_of_death(self, code: int) -> Cause:
        file = self._file(child.STACK)
        report = file.read_text("utf-8", "replace") if file.exists() else ""
        texts = self._shipment.texts(self._file(child.FOLDER))
        # The report spells what is not ASCII with escapes.
        paths = {path.encode("ascii", "backslashreplace").decode(): path for path in texts}
        found = re.findall(r'File "(.*)", line (\d+)', report)
        frames = [(paths[path], int(line)) for path, line in reversed(found) if path in paths]
        if report.startswith("Timeout"):
            what = "it ran past the time limit, which --time-limit sets"
            return replace(with_lines(what, "", frames, texts), kind=_TIME_LIMIT)
        if 0 <= code < _FIRST_WINDOWS_CRASH:
            return Cause(f"it ended its process, with exit code {code}")
        what = f"it crashed: {_name_of_crash(code)}"
        hints = [] if report else ["The system kills a process when memory runs out."]
        return with_lines(what, what, frames, texts, hints)

    def _collect_printed(self) -> None:
        if self._process and (file := self._file(child.PRINTED)).exists() and file.stat().st_size:
            with file.open("r+b") as stream:
                self._printed += stream.read(child.MAX_PRINTED_LETTERS).decode(errors="replace")
                stream.truncate(0)


def _new_scratch(name: str, shipment: Shipment) -> TemporaryDirectory[str]:
    try:
        parent = scratch_parent() or gettempdir()
        if not has_room(parent, sum(map(len, shipment.data.values()))):
            raise RunError(f"Cannot run {name}. {no_room_in(parent)}")
        return TemporaryDirectory(prefix="jtbf-scheme-", dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise RunError(
            f"Cannot run {name}: {error.strerror}. Set TMPDIR to a writable folder."
        ) from None


def _name_of_crash(code: int) -> str:
    if code > 0:
        return f"Windows status {code:#X}".replace("0X", "0x")
    try:
        return f"{signal.strsignal(-code)} ({signal.Signals(-code).name})"
    except ValueError:  # most real-time signals have no name
        return f"signal {-code}"


class _InProcess(Sandbox):
    """No crash or hang is survived here."""

    def __init__(self, name: str, shipment: Shipment, *, is_on_worker: bool) -> None:
        super().__init__(name, shipment)
        self._is_on_worker = is_on_worker
        self._scratch = _new_scratch(name, shipment)
        self._caller = Caller(shipment, self._file(child.FOLDER))

    def answers(self, call: Call) -> list[Answer]:
        with redirect_stdout(printed := io.StringIO() if self._is_on_worker else sys.stderr):
            if isinstance(loaded := self._caller.load(call.attribute), Cause):
                raise SchemeError(f"Cannot run {self._name}. {loaded.text}")
            answers = [answer for answers in self._caller.answers(call) for answer in answers]
        if isinstance(printed, io.StringIO) and self._is_on_worker:
            self._printed += printed.getvalue()[: child.MAX_PRINTED_LETTERS]
        return answers

    def close(self) -> None:
        self._scratch.cleanup()


def sandbox_for(name: str, shipment: Shipment, *, is_on_worker: bool) -> Sandbox:
    """A child process, unless the scheme needs this one's Ray or its debugger."""

    def has(pattern: str) -> bool:
        texts = shipment.texts(Path()).values()
        return any(re.search(rf"(?m)^[^#\n]*({pattern})", text) for text in texts)

    is_debugged = not is_on_worker and (sys.gettrace() or has(r"\b(breakpoint|set_trace)\("))
    if is_debugged or has(r"\bray\.\w+\("):
        return _InProcess(name, shipment, is_on_worker=is_on_worker)
    return Sandbox(name, shipment)
