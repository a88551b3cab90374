"""Checks of someone's cluster, made before Ray would hang on a fault or crash over it."""

import os
import platform
import socket
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from jtbf_dist.cluster.runtime import internals
from jtbf_dist.errors import InputError

ANSWER_TIMEOUT_S = 5.0
# Nodes that start together with the sweep get this long to show their first CPU.
_CPU_WAIT_S = 5.0

_TOKEN_REMEDY = (
    "Run `ray get-auth-token` on the head node, and put the token in ~/.ray/auth_token or in "
    "RAY_AUTH_TOKEN here. If the cluster runs without tokens, set RAY_AUTH_MODE=disabled."
)


def check_listening(address: str, remedy: str, default_port: int | None = None) -> str:
    """Give the host of `[SCHEME://]HOST:PORT`, once something there has taken a connection."""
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
    """Ray ends the whole process when it needs a token and finds none."""
    from ray.exceptions import AuthenticationError

    try:
        internals.require_token()
    except AuthenticationError:
        path = os.environ.get("RAY_AUTH_TOKEN_PATH")
        where = f"in RAY_AUTH_TOKEN_PATH ({path})" if path else "on this machine"
        raise InputError(f"There is no Ray token {where}. {_TOKEN_REMEDY}") from None


def refused_token(address: str) -> InputError:
    return InputError(f"The cluster at {address} refused this machine's token. {_TOKEN_REMEDY}")


def check_answers(address: str) -> None:
    """Check that it is Ray that listens, and that it takes our token. Ray itself would retry."""
    import grpc  # type: ignore[import-untyped]

    try:
        internals.ping(address, ANSWER_TIMEOUT_S)
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.UNAUTHENTICATED:
            raise refused_token(address) from None
        raise InputError(
            f"What listens at {address} does not answer as Ray does. A head is usually at "
            "HOST:6379 or ray://HOST:10001; port 8265 is for `jtbf submit`."
        ) from None


def check_head(address: str) -> None:
    """Check that the head at `address` has our versions, and a node on this machine."""
    head = internals.Head(address, ANSWER_TIMEOUT_S)
    if versions := head.versions():
        _check_versions(address, *versions)
    if not head.has_node_here():
        raise InputError(
            f"This machine is not a node of the cluster at {address}, and Ray needs that of a "
            "driver. Run the command on the head node, or send it there with `jtbf submit`."
        )


def _check_versions(address: str, ray_version: str, python_version: str) -> None:
    import ray

    # Ray's own rule: Python must match to the patch, unless this variable says otherwise.
    digits = 2 if os.environ.get("RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL") == "minor" else 3
    python_here = platform.python_version()
    same_python = python_version.split(".")[:digits] == python_here.split(".")[:digits]
    if ray_version != ray.__version__ or not same_python:
        raise InputError(
            f"The cluster at {address} runs Ray {ray_version} on Python {python_version}, but "
            f"this is Ray {ray.__version__} on Python {python_here}. They must match: "
            "install the cluster's versions here, or use `jtbf submit`."
        )


def check_cpus(announce: Callable[[str], None]) -> None:
    """Refuse the connected cluster if it has no CPU and no autoscaler to bring one."""
    import ray

    deadline = time.monotonic() + _CPU_WAIT_S
    autoscales = None
    while ray.cluster_resources().get("CPU", 0) < 1:
        if autoscales is None:
            autoscales = ray.get(ray.remote(num_cpus=0)(_node_is_autoscaled).remote())
        if autoscales:
            announce("The cluster has no workers yet. Its autoscaler needs a few minutes.")
            return
        if time.monotonic() > deadline:
            raise InputError(
                "The cluster has no CPUs, and no autoscaler to add any. Join a worker with "
                "`ray start --address HEAD:PORT`, or start the head with --num-cpus above 0."
            )
        time.sleep(0.2)


def _node_is_autoscaled() -> bool:
    """KubeRay and Ray's launcher set this variable; the launcher's older mode leaves the file."""
    launcher_file = Path("~/ray_bootstrap_config.yaml").expanduser()
    return "RAY_NODE_TYPE_NAME" in os.environ or (
        launcher_file.is_file() and "provider" in launcher_file.read_text("utf-8", "replace")
    )
