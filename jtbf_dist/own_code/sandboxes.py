"""Keeps the child processes in which a study's own schemes and networks run."""

from __future__ import annotations

import weakref
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jtbf_dist.own_code.finding import OwnCode
    from jtbf_dist.own_code.sandbox import Sandbox


class Sandboxes:
    """The processes of one study, started when needed. A pickled copy is a worker's, with none."""

    def __init__(self, is_on_worker: bool = False) -> None:
        self._is_on_worker = is_on_worker
        self._running: dict[Hashable, Sandbox] = {}
        weakref.finalize(self, _close_all, self._running)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sandboxes, (True,)

    def of(self, code: OwnCode) -> Sandbox:
        """Return the process for a function. Functions of one file and its data share one."""
        from jtbf_dist.own_code.sandbox import sandbox_for

        # The code's hash and its main file: copies in two folders may find other files beside them.
        key = code.source, code.files[:1]
        if key not in self._running:
            sandbox = sandbox_for(code.name, code.shipment, is_on_worker=self._is_on_worker)
            self._running[key] = sandbox
        return self._running[key]

    def take_printed(self) -> str:
        """Return what the functions have printed since the last call."""
        return "".join(sandbox.take_printed() for sandbox in self._running.values())

    def close(self) -> None:
        """End the processes. They start again when they are needed."""
        _close_all(self._running)


def _close_all(running: dict[Hashable, Sandbox]) -> None:
    while running:
        running.popitem()[1].close()
