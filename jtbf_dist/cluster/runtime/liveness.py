"""Notices that Ray has died. Without this, Ray waits for ever, or ends Python after a minute."""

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
    """Checks the ports of the two processes that a driver needs: the head, and its own node's."""

    def __init__(self) -> None:
        import ray

        self._addresses: dict[str, tuple[str, int]] = {}  # by the message for its death
        if ray.util.client.ray.is_connected():  # type: ignore[no-untyped-call]
            return  # through ray:// these processes are not ours to reach
        context = ray.get_runtime_context()
        host, _, port = context.gcs_address.rpartition(":")
        self._addresses["Ray's head process has died."] = host.strip("[]"), int(port)
        nodes = {node["NodeID"]: node for node in self.ask(ray.nodes)}
        own_node = nodes[context.get_node_id()]
        address = own_node["NodeManagerAddress"], own_node["NodeManagerPort"]
        self._addresses["Ray has died on this machine."] = address

    def ask(self, question: Callable[[], Answer]) -> Answer:
        """Make a call that asks Ray's head, and raise a RunError if Ray dies before it answers."""
        self._raise_if_dead()
        answer = in_background(question)
        while not wait([answer], _POLL_S).done:
            self._raise_if_dead()
        return answer.result()

    def _raise_if_dead(self) -> None:
        for message, address in self._addresses.items():
            if _is_refused(address):
                raise RunError(f"{message} {likely_shortage()}")


def _is_refused(address: tuple[str, int]) -> bool:
    try:
        socket.create_connection(address, timeout=_POLL_S).close()
    except ConnectionRefusedError:
        return True
    except OSError:
        pass  # busy or out of reach, which is no proof of death
    return False
