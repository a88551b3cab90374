"""Checks a user's Ray cluster before joining it, for faults on which Ray would hang or crash.

The head is the cluster's first node, whose address the user gives. The driver is this process.
"""

import os
import re
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from urllib.parse import urlsplit

from jtbf_dist.cluster.runtime import internals
from jtbf_dist.errors import InputError, RunError

ANSWER_TIMEOUT_S = 5.0
# Nodes that start together with the sweep get this long to show their first CPU.
_CPU_WAIT_S = 5.0
_POD_WAIT_S = 300.0  # Kubernetes may have to start a machine for a pod, and pull its image
_HEAD_NODE = {"node:__internal_head__": 0.001}  # the resource that places a task on the head

_TOKEN_REMEDY = (
    "Run `ray get-auth-token` on the head node, and put the token in ~/.ray/auth_token or in "
    "RAY_AUTH_TOKEN here, with RAY_AUTH_MODE=token. If the cluster runs without tokens, set "
    "RAY_AUTH_MODE=disabled."
)


def check_listening(address: str, remedy: str, default_port: int | None = None) -> str:
    """Check that something takes connections at `[SCHEME://]HOST:PORT`, and give the host."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port or default_port
        if not host or not port:
            raise ValueError(address)
        socket.create_connection((host, port), timeout=ANSWER_TIMEOUT_S).close()
    except ValueError:
        raise InputError(f"--address {address!r} needs a host and a port. {remedy}") from None
    except OSError as error:
        cause = error.strerror or f"no answer in {ANSWER_TIMEOUT_S:g} s"
        raise InputError(f"Cannot reach a Ray cluster at {address}: {cause}. {remedy}") from None
    return host


def check_token() -> None:
    """Check that this machine has a token, if Ray is set to need one."""
    from ray.exceptions import AuthenticationError

    try:
        internals.require_token()
    except AuthenticationError:
        path = os.environ.get("RAY_AUTH_TOKEN_PATH")
        where = f"in RAY_AUTH_TOKEN_PATH ({path})" if path else "on this machine"
        raise InputError(f"There is no Ray token {where}. {_TOKEN_REMEDY}") from None


def refused_token(address: str) -> InputError:
    """Make the error for a cluster that does not accept this machine's token."""
    return InputError(f"The cluster at {address} refused this machine's token. {_TOKEN_REMEDY}")


def check_client_server(address: str) -> None:
    """Check that Ray answers at a `ray://` address, and that it accepts our token."""
    with _asking_over_grpc(address):
        internals.ping_client_server(address.removeprefix("ray://"), ANSWER_TIMEOUT_S)


def check_head(address: str) -> None:
    """Check that a head answers there, accepts our token, and has a node on this machine."""
    with _asking_over_grpc(address):
        sockets = internals.node_sockets(address, ANSWER_TIMEOUT_S)
        if not any(map(_is_on_this_machine, sockets)):
            raise InputError(
                f"This machine is not a node of the cluster at {address}, and Ray needs that of a "
                "driver. Run the command on the head node, or send it there with `jtbf submit`."
            )


@contextmanager
def _asking_over_grpc(address: str) -> Iterator[None]:
    """Explain the block's gRPC errors. Skip its check if Ray lacks a private name for it."""
    import grpc  # type: ignore[import-untyped]

    try:
        yield
    except internals.MissingNameError:
        pass
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.UNAUTHENTICATED:
            raise refused_token(address) from None
        raise InputError(
            f"What listens at {address} does not answer as Ray does. A head is usually at "
            "HOST:6379 or ray://HOST:10001; port 8265 is for `jtbf submit`."
        ) from None


def _is_on_this_machine(node_socket: str) -> bool:
    """Try the node's socket. That its file exists proves nothing, since the disk may be shared."""
    try:
        if sys.platform == "win32":  # where it is a port on loopback, as tcp://127.0.0.1:PORT
            port = urlsplit(node_socket).port or 0
            socket.create_connection(("127.0.0.1", port), ANSWER_TIMEOUT_S).close()
        else:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(ANSWER_TIMEOUT_S)
                connection.connect(node_socket)
    except OSError:
        return False
    return True


def connection_error(address: str, error: Exception) -> InputError | RunError:
    """Explain why `ray.init` has failed. Ray itself compares the versions, by its own rules."""
    versions = re.findall(r"Ray: (\S+)\s+Python: (\S+)", str(error))
    if len(versions) != 2:
        return RunError(f"Could not connect to Ray at {address}: {error}")
    (ray_there, python_there), (ray_here, python_here) = versions
    return InputError(
        f"The cluster at {address} runs Ray {ray_there} on Python {python_there}, but "
        f"this is Ray {ray_here} on Python {python_here}. They must match: "
        "install the cluster's versions here, or use `jtbf submit`."
    )


class _WorkerSource(Enum):
    """What starts a cluster's workers."""

    USER = auto()
    FIXED_KUBERAY = auto()  # a given number of pods, which may be none
    AUTOSCALER = auto()


def check_cpus(announce: Callable[[str], None]) -> None:
    """Refuse the connected cluster if it has no CPU and no autoscaler to bring one."""
    import ray

    if _has_cpus_within(0.0):
        return
    source = ray.get(ray.remote(num_cpus=0, resources=_HEAD_NODE)(_worker_source).remote())
    if source is _WorkerSource.AUTOSCALER:
        announce("The cluster has no workers yet. Its autoscaler needs a few minutes.")
        return
    wait_s = _CPU_WAIT_S
    remedy = (
        "Join a worker with `ray start --address HEAD:PORT`, or start the head with --num-cpus "
        "above 0."
    )
    if source is _WorkerSource.FIXED_KUBERAY:
        wait_s = _POD_WAIT_S
        remedy = (
            "Raise a worker group's `replicas`, or set `enableInTreeAutoscaling`. If pods are "
            "pending, `kubectl describe pods` says why."
        )
        announce(
            "The cluster has no workers, and no autoscaler. Waiting up to "
            f"{wait_s / 60:.0f} minutes for pods that are starting. {remedy}"
        )
    if not _has_cpus_within(wait_s):
        raise InputError(f"The cluster has no CPUs, and no autoscaler to add any. {remedy}")


def _has_cpus_within(wait_s: float) -> bool:
    import ray

    deadline = time.monotonic() + wait_s
    while ray.cluster_resources().get("CPU", 0) < 1:
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.2)
    return True


def _worker_source() -> _WorkerSource:
    """Tell what starts the workers, from the environment of the head, on which this must run."""
    if start_command := os.environ.get("KUBERAY_GEN_RAY_START_CMD"):
        # KubeRay's autoscaler takes the place of Ray's monitor process.
        autoscales = "--no-monitor" in start_command
        return _WorkerSource.AUTOSCALER if autoscales else _WorkerSource.FIXED_KUBERAY
    # Ray's launcher sets the variable, and its older mode leaves the file.
    launcher_file = Path("~/ray_bootstrap_config.yaml").expanduser()
    autoscales = "RAY_NODE_TYPE_NAME" in os.environ or (
        launcher_file.is_file() and "provider" in launcher_file.read_text("utf-8", "replace")
    )
    return _WorkerSource.AUTOSCALER if autoscales else _WorkerSource.USER
