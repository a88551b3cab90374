"""Lets a command go on when its output fails, as after `| head` or on a full disk."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from jtbf_dist.errors import RunError


class _ForgivingStream:
    """A text stream that remembers its first fault, and drops all that comes after it."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream or io.StringIO()  # None, if the shell closed it
        self.fault: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):  # a pipe's encoding may lack γ
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._recording_fault():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._recording_fault():
            self._stream.flush()

    @contextmanager
    def _recording_fault(self) -> Iterator[None]:
        try:
            yield
        except OSError as fault:
            self.fault = self.fault or fault
            # Point the file descriptor at the null device. Otherwise Python's last flush at exit,
            # and child processes that inherit the stream, would fail in the same way.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Ignore failures to write to stdout and stderr within the block.

    If results on stdout were lost, that is an error at the end, unless their reader had merely
    closed the pipe.
    """
    out: Any = _ForgivingStream(sys.stdout)
    errors: Any = _ForgivingStream(sys.stderr)
    try:
        with redirect_stdout(out), redirect_stderr(errors):
            try:
                yield
            finally:
                out.flush()
    except SystemExit as stop:  # Typer raises this after every command, with 0 for success
        if not stop.code and out.fault and not isinstance(out.fault, BrokenPipeError):
            raise RunError(
                f"Cannot write to stdout: {out.fault.strerror}. The work is done and stored. Run "
                "the same command again to see its output."
            ) from None
        raise
