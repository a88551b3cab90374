"""Runs a user's function in a child process, or in this one if the function needs that.

The child (child.py) is sent a `Shipment`, which is the user's source and data, and then `Request`s,
each of which says what to do with the function. It leads a process group of its own, so that
whatever it starts can be killed with it.
"""

from __future__ import annotations

import io
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from jtbf_dist.errors import SchemeError
from jtbf_dist.own_code import child
from jtbf_dist.own_code.caller import (
    Caller,
    Compiling,
    EndOfReplies,
    Fault,
    Load,
    Reply,
    Request,
    fault_with_lines,
)
from jtbf_dist.own_code.cleanup import kill_process_group
from jtbf_dist.own_code.declaration import Declared
from jtbf_dist.own_code.scratch_folder import ScratchFolder, cannot_start
from jtbf_dist.own_code.shipment import Shipment
from jtbf_dist.system.compile_reports import report_compiling
from jtbf_dist.system.interrupts import STOP_SIGNALS, is_stopping

TIME_LIMIT_KIND = "time limit"  # the `Fault.kind` of a call that took too long
_POLL_S = 0.1
# A process killed by signal N has the exit code -N. On Windows, a crash has a code from this up.
_FIRST_WINDOWS_CRASH = 0xC0000000
_WINDOWS_CTRL_C = 0xC000013A
_STOPPED_CODES = {_WINDOWS_CTRL_C, *(-number for number in STOP_SIGNALS)}


class ChildDiedError(Exception):
    """The child process ended in the middle of a request."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault)
        self.fault = fault


class Sandbox:
    """A child process with a user's function in it, started anew whenever it has died."""

    def __init__(self, name: str, shipment: Shipment, cwd: str | None = None) -> None:
        self.name = name
        self.unshipped_files: list[str] = []  # files it has used that the shipment lacks
        self._shipment, self._cwd = shipment, cwd
        self._child: _ChildProcess | None = None
        self._printed = ""

    def load(self, attribute: str | None) -> Declared:
        """Import the function of this name, and return the arguments of its `@scheme(...)`."""
        replies: list[Declared | Fault] = []
        try:
            self.run(Load(attribute), replies.append)
        except ChildDiedError as died:
            raise SchemeError(f"Cannot run {self.name}. While loading, {died.fault.text}") from None
        (loaded,) = replies
        if isinstance(loaded, Fault):
            raise SchemeError(f"Cannot run {self.name}. {loaded.text}")
        return loaded

    def run(self, request: Request, take_reply: Reply) -> None:
        """Have the request carried out, and pass on each reply. Raises `ChildDiedError`."""
        try:
            if self._child is None or self._child.has_ended():
                self.close()
                self._child = _ChildProcess(self.name, self._shipment, self._cwd)
                self._child.send(self._shipment)
            self._child.send(request)
            while not isinstance(reply := self._child.receive(), EndOfReplies):
                if isinstance(reply, Compiling):
                    report_compiling()
                else:
                    take_reply(reply)
        except BaseException:
            self.close()  # or its next reply would be taken for another request's
            raise
        self.unshipped_files = reply.unshipped_files

    def take_printed(self) -> str:
        """Return what the user's code has printed since the last call."""
        printed = self._printed + (self._child.take_printed() if self._child else "")
        self._printed = ""
        return printed

    def close(self) -> None:
        """End the child process and all that it has started, and remove its files."""
        if self._child:
            ending, self._child = self._child, None
            self._printed += ending.close()


class _InProcess(Sandbox):
    """Calls the function in this very process, where no crash or hang is survived."""

    def __init__(self, name: str, shipment: Shipment, *, is_on_worker: bool) -> None:
        super().__init__(name, shipment)
        self._is_on_worker = is_on_worker
        self._scratch: ScratchFolder | None = None

    def run(self, request: Request, take_reply: Reply) -> None:
        if self._scratch is None:  # not yet started, or closed since
            self._scratch = ScratchFolder(self.name, self._shipment)
            self._caller = Caller(self._shipment, self._scratch.path)
        captured = io.StringIO()
        with redirect_stdout(captured if self._is_on_worker else sys.stderr):
            self._caller.serve(request, take_reply)
        self._printed += captured.getvalue()[: child.MAX_PRINTED_LETTERS]

    def close(self) -> None:
        if self._scratch:
            self._scratch.remove()
        self._scratch = None


def sandbox_for(name: str, shipment: Shipment, *, is_on_worker: bool) -> Sandbox:
    """Return a child process, unless the function needs this process's Ray or its debugger."""
    is_debugged = not is_on_worker and (shipment.calls_debugger or _has_debugger())
    if is_debugged or shipment.calls_ray:
        return _InProcess(name, shipment, is_on_worker=is_on_worker)
    return Sandbox(name, shipment)


def _has_debugger() -> bool:
    tracer = sys.gettrace()
    # coverage.py traces too, but nobody steps through the code there.
    return tracer is not None and not type(tracer).__module__.startswith("coverage")


class _ChildProcess:
    """One life of the `child` process, with its pipes and its scratch folder."""

    def __init__(self, name: str, shipment: Shipment, cwd: str | None) -> None:
        self._scratch = ScratchFolder(name, shipment)
        self._texts = shipment.texts(self._scratch.path)
        self._printed_file = self._scratch.path / child.PRINTED_FILE
        # The child imports exactly what this process does, however its path came about.
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        try:
            with self._printed_file.open("ab") as printed:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", child.__name__, self._scratch.path],
                    env=os.environ | {"PYTHONPATH": path},
                    cwd=cwd,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=printed,
                    start_new_session=True,
                )
        except OSError as error:
            self._scratch.remove()
            raise cannot_start(name, error) from None
        self._scratch.kill_with_owner(self._process.pid)
        self._is_closing = threading.Event()
        self._supervisor = threading.Thread(target=self._kill_group_when_due, daemon=True)
        self._supervisor.start()

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def send(self, message: object) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the pipe is closed, and `receive` then finds out why
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def receive(self) -> Any:
        assert self._process.stdout
        with suppress(EOFError, pickle.UnpicklingError):
            return pickle.load(self._process.stdout)
        exit_code = self._process.wait()
        if exit_code in _STOPPED_CODES or is_stopping():  # the sweep is stopped: nothing failed
            raise KeyboardInterrupt
        raise ChildDiedError(self._cause_of_death(exit_code))

    def take_printed(self) -> str:
        if not (self._printed_file.exists() and self._printed_file.stat().st_size):
            return ""
        with self._printed_file.open("r+b") as stream:
            printed = stream.read(child.MAX_PRINTED_LETTERS)
            stream.truncate(0)
        return printed.decode(errors="replace")

    def close(self) -> str:
        """Kill the process group, remove the scratch folder, and return the last output."""
        self._is_closing.set()
        self._supervisor.join()
        with suppress(OSError), self._process:  # which closes the pipes, and waits
            pass
        printed = self.take_printed()
        self._scratch.remove()
        return printed

    def _kill_group_when_due(self) -> None:
        """Kill the group once the child is closed or dead, or the user stops the sweep.

        A terminal's Ctrl-C does not reach the group, and its other members may hold the pipes open.
        """
        while not (self._is_closing.wait(_POLL_S) or self.has_ended() or is_stopping()):
            pass
        kill_process_group(self._process.pid)
        self._scratch.kill_with_owner(0)  # cancels it, since the number may be reused

    def _cause_of_death(self, exit_code: int) -> Fault:
        """Explain the child's end from its exit code and the stack that faulthandler wrote."""
        file = self._scratch.path / child.STACK_FILE
        stack = file.read_text("utf-8", "replace") if file.exists() else ""
        # faulthandler spells what is not ASCII with escapes.
        paths = {path.encode("ascii", "backslashreplace").decode(): path for path in self._texts}
        found = re.findall(r'File "(.*)", line (\d+)', stack)
        frames = [(paths[path], int(line)) for path, line in reversed(found) if path in paths]
        if stack.startswith("Timeout"):
            summary = "it ran past the time limit, which --time-limit sets"
            fault = fault_with_lines(summary, kind="", frames=frames, texts=self._texts)
            return Fault(fault.text, TIME_LIMIT_KIND)
        if 0 <= exit_code < _FIRST_WINDOWS_CRASH:
            return Fault(f"it ended its process, with exit code {exit_code}")
        summary = f"it crashed: {_name_of_crash(exit_code)}"
        hints = [] if stack else ["The system kills a process when memory runs out."]
        return fault_with_lines(
            summary, kind=summary, frames=frames, texts=self._texts, hints=hints
        )


def _name_of_crash(exit_code: int) -> str:
    if exit_code > 0:
        return f"Windows status 0x{exit_code:X}"
    try:
        return f"{signal.strsignal(-exit_code)} ({signal.Signals(-exit_code).name})"
    except ValueError:  # most real-time signals have no name
        return f"signal {-exit_code}"
