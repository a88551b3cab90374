"""Noticing that Ray has died. Left alone it waits for ever, or a minute and then ends Python."""

import socket
from collections.abc import Callable
from concurrent.futures import wait
from typing import TypeVar

from jtbf_dist.errors import RunError
from jtbf_dist.system.background import in_background
from jtbf_dist.system.scratch import likely_shortage

Answer = TypeVar("Answer")
_POLL_S = 0.2


class LivenessCheck:
    """The two processes that a connected driver cannot do without."""

    def __init__(self) -> None:
        import ray

        self._listeners: dict[str, tuple[str, int]] = {}
        if ray.util.client.ray.is_connected():  # type: ignore[no-untyped-call]
            return  # the driver proper runs on the cluster
        context = ray.get_runtime_context()
        host, _, port = context.gcs_address.rpartition(":")
        self._listeners["Ray's head process has died."] = host.strip("[]"), int(port)
        own = next(n for n in self.ask(ray.nodes) if n["NodeID"] == context.get_node_id())
        address = own["NodeManagerAddress"], own["NodeManagerPort"]
        self._listeners["Ray has died on this machine."] = address

    def ask(self, question: Callable[[], Answer]) -> Answer:
        """Put a question to the head, unless Ray is dead or dies before it answers."""
        self.check()
        answer = in_background(question)
        while not wait([answer], _POLL_S).done:
            self.check()
        return answer.result()

    def check(self) -> None:
        for news, address in self._listeners.items():
            if is_refused(address):
                raise RunError(f"{news} {likely_shortage()}")


def is_refused(address: tuple[str, int]) -> bool:
    try:
        socket.create_connection(address, timeout=_POLL_S).close()
    except ConnectionRefusedError:
        return True
    except OSError:
        pass  # busy or out of reach, which is no proof of death
    return False
