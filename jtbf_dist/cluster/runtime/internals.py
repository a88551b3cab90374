"""Every private name of Ray's that jtbf uses. Read this file first when raising Ray's version.

Each is looked up before it is called or replaced. A replacement of a name that Ray has dropped
would do nothing, and some of them are what keeps Ray off the network.
"""

import json
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from enum import Enum
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from jtbf_dist.errors import RunError

SUPPORTED_RAY = "ray[default]>=2.61,<2.62"

_SYSTEM_CONFIG = {
    # Nothing reads metrics or task events, and collecting them takes CPU from the tasks.
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
    "event_stats": False,
    # The tables fill the object store, and no Python garbage holds any of it.
    "plasma_store_usage_trigger_gc_threshold": 1.0,
    # The only node is this machine: when it is slow to answer it is busy, not lost.
    "health_check_failure_threshold": 1_000_000,
}


class PrivateName(Enum):
    """Each as `module:attribute`."""

    START_API_SERVER = "ray._private.node:Node.start_api_server"
    SHUTDOWN_HOOKS = "ray._private.node:Node._register_shutdown_hooks"
    START_PROCESS = "ray._private.services:start_ray_process"
    WAIT_FOR_PORT = "ray._private.node:wait_for_persisted_port"
    DASHBOARD_ERROR = "ray._private.utils:get_dashboard_dependency_error"
    NODE_PARAMETERS = "ray._private.parameter:RayParams"

    ENSURE_TOKEN = (
        "ray._private.authentication.authentication_token_setup:ensure_token_if_auth_enabled"
    )
    TOKEN_LOADER = "ray._raylet:AuthenticationTokenLoader"
    CONFIG = "ray._raylet:Config"

    FIND_ADDRESS = "ray._private.services:get_ray_address_from_environment"
    FIND_NODE_IDS = "ray._private.services:find_node_ids"
    OPEN_CHANNEL = "ray._private.grpc_utils:init_grpc_channel"
    HEAD_STUB = "ray.core.generated.gcs_service_pb2_grpc:NodeInfoGcsServiceStub"
    HEAD_REQUEST = "ray.core.generated.gcs_service_pb2:GetClusterIdRequest"
    CLIENT_STUB = "ray.core.generated.ray_client_pb2_grpc:RayletDriverStub"
    CLIENT_REQUEST = "ray.core.generated.ray_client_pb2:ClusterInfoRequest"
    HEAD_CLIENT = "ray._raylet:GcsClient"
    METADATA_KEY = "ray._common.usage.usage_constants:CLUSTER_METADATA_KEY"
    METADATA_NAMESPACE = "ray._private.ray_constants:KV_NAMESPACE_CLUSTER"

    USES_UV = "ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV"
    USES_OUTER_ADDRESS = "ray._private.ray_constants:ENABLE_RAY_CLUSTER"
    HAS_WORKING_DIR = "ray.job_config:JobConfig._runtime_env_has_working_dir"
    JOB_VARIABLE = "ray._private.runtime_env.constants:RAY_JOB_CONFIG_JSON_ENV_VAR"
    JOB_REQUEST = "ray.dashboard.modules.dashboard_sdk:SubmissionClient._do_request"

    @property
    def dotted(self) -> str:
        return self.value.replace(":", ".")

    def find(self) -> Any:
        module, attributes = self.value.split(":")
        try:
            return reduce(getattr, attributes.split("."), import_module(module))
        except AttributeError:
            raise _missing(self.dotted) from None
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("ray."):
                raise
            raise _missing(self.dotted) from None

    def replaced(self, value: object) -> AbstractContextManager[object]:
        from unittest import mock

        self.find()
        return mock.patch(self.dotted, value)


def _member(owner: object, name: str) -> Any:
    """For what only an instance has, or a compiled class."""
    if not hasattr(owner, name):
        kind = owner if isinstance(owner, type) else type(owner)
        raise _missing(f"{kind.__name__}.{name}")
    return getattr(owner, name)


def _missing(name: str) -> RunError:
    return RunError(
        f"jtbf needs {name}, which Ray {import_module('ray').__version__} does not have. "
        f"Run `pip install '{SUPPORTED_RAY}'`, or sweep on this machine with --no-ray."
    )


@contextmanager
def lean_node(scratch: Path) -> Iterator[dict[str, Any]]:
    """While a private node starts: leave out what it does not need, and give its options."""
    from inspect import signature

    if "_system_config" not in signature(PrivateName.NODE_PARAMETERS.find()).parameters:
        raise _missing("RayParams._system_config")
    with (
        # It probes cloud metadata addresses even with the dashboard and usage statistics off,
        # and no setting leaves it out.
        PrivateName.START_API_SERVER.replaced(lambda *_, **__: None),
        # Told that its extras are missing, the node's agent starts sooner and serves no HTTP.
        PrivateName.DASHBOARD_ERROR.replaced(ImportError),
        # Ray's SIGTERM hook would displace ours.
        PrivateName.SHUTDOWN_HOOKS.replaced(lambda *_, **__: None),
    ):
        try:
            yield {"_system_config": _SYSTEM_CONFIG}
        except RuntimeError:
            _check_config_keys(scratch)
            raise


@contextmanager
def watched_start(scratch: Path, on_death: Callable[[RunError], None]) -> Iterator[None]:
    """While a private node starts: report, from another thread, the death of a vital process.

    Ray itself throws away what they print at first, and waits half a minute for the dead.
    """
    start, is_starting = PrivateName.START_PROCESS.find(), True
    wait_for_port = PrivateName.WAIT_FOR_PORT.find()

    def watch(name: str, process: Any, early_log: Path) -> None:
        code = process.wait()
        if not is_starting:
            return
        try:
            _check_config_keys(scratch)
        except RunError as error:
            on_death(error)
        else:
            logs = [early_log.read_text("utf-8", "replace"), *_logs(scratch, f"{name}.err")]
            cause = "".join(logs).strip().partition("\n")[0]  # a stack follows
            on_death(RunError(f"{name} has died: {cause or f'exit code {code}'}"))

    def start_watched(command: list[str], name: str, **options: Any) -> Any:
        if name not in ("gcs_server", "raylet"):
            return start(command, name, **options)
        with (early_log := scratch / f"{name}.log").open("wb") as file:
            started = start(command, name, **options | {"stderr_file": file})
        threading.Thread(target=watch, args=(name, started.process, early_log), daemon=True).start()
        return started

    def wait_without_the_gil(*port: str, timeout_ms: int) -> Any:
        deadline = time.monotonic() + timeout_ms / 1000
        while time.monotonic() < deadline:
            with suppress(RuntimeError):
                return wait_for_port(*port, timeout_ms=0)
            time.sleep(0.02)
        return wait_for_port(*port, timeout_ms=0)

    try:
        with (
            PrivateName.START_PROCESS.replaced(start_watched),
            PrivateName.WAIT_FOR_PORT.replaced(wait_without_the_gil),
        ):
            yield
    finally:
        is_starting = False


def _check_config_keys(scratch: Path) -> None:
    """A head that meets an unknown key dies, and names it only in its log."""
    for text in _logs(scratch, "gcs_server.*"):
        if key := re.search(r"unexpected config parameter (\w+)", text):
            raise _missing(f"the _system_config key {key[1]}") from None


def _logs(scratch: Path, pattern: str) -> list[str]:
    files = scratch.glob(f"ray/session_*/logs/{pattern}")
    return [file.read_text("utf-8", "replace") for file in files]


def require_token() -> None:
    """Raise Ray's AuthenticationError if a token is needed and there is none."""
    PrivateName.ENSURE_TOKEN.find()(create_token_if_missing=False)


def forget_token() -> None:
    """Have Ray read its token, and whether to use one, from the environment again."""
    _member(PrivateName.CONFIG.find(), "initialize")("")
    _member(_member(PrivateName.TOKEN_LOADER.find(), "instance")(), "reset_cache")()


def find_local_cluster() -> str:
    """The address of a Ray that runs on this machine, or a ConnectionError."""
    return str(PrivateName.FIND_ADDRESS.find()("auto", None))


def ping(address: str, timeout_s: float) -> None:
    """Send one request with our token to a head, or to `ray://`. gRPC's errors pass through."""
    if address.startswith("ray://"):
        stub, method = PrivateName.CLIENT_STUB.find(), "ClusterInfo"
        request = PrivateName.CLIENT_REQUEST.find()(type="PING")
    else:
        stub, method = PrivateName.HEAD_STUB.find(), "GetClusterId"
        request = PrivateName.HEAD_REQUEST.find()()
    options = [("grpc.enable_http_proxy", 0)]
    with PrivateName.OPEN_CHANNEL.find()(address.removeprefix("ray://"), options) as channel:
        _member(stub(channel), method)(request, timeout=timeout_s)


class Head:
    """What a cluster's head says of itself, before a driver connects."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self._client = PrivateName.HEAD_CLIENT.find()(address=address)
        self._timeout_s = timeout_s

    def versions(self) -> tuple[str, str] | None:
        """Of Ray and Python, once the head has recorded them."""
        key = PrivateName.METADATA_KEY.find(), PrivateName.METADATA_NAMESPACE.find()
        stored = _member(self._client, "internal_kv_get")(*key, timeout=self._timeout_s)
        if not stored:
            return None
        metadata = json.loads(stored)
        return metadata["ray_version"], metadata["python_version"]

    def has_node_here(self) -> bool:
        nodes = _member(self._client, "get_all_node_info")(timeout=self._timeout_s)
        return bool({node_id.hex() for node_id in nodes} & PrivateName.FIND_NODE_IDS.find()())


@contextmanager
def plain_driver(*, on_loopback: bool) -> Iterator[None]:
    """Around `ray.init`: override what Ray read from the environment when it was imported."""
    with ExitStack() as stack:
        # Under `uv run` Ray would upload the current folder and build its environment anew.
        stack.enter_context(PrivateName.USES_UV.replaced(False))
        if on_loopback:  # or Ray swaps it for this machine's outer address
            stack.enter_context(PrivateName.USES_OUTER_ADDRESS.replaced(False))
        yield


def job_config_without_current_folder() -> Any:
    """A JobConfig that keeps the driver's current folder off the workers' path.

    It would go first there, where a file of the user's, or another copy of jtbf, would stand in
    for the driver's module of that name.
    """
    PrivateName.HAS_WORKING_DIR.find()
    config = import_module("ray.job_config").JobConfig()
    config._runtime_env_has_working_dir = lambda: True
    return config


def runtime_env_of_job() -> dict[str, Any]:
    """That of the Ray job that this process runs in; empty outside one."""
    job = json.loads(os.environ.get(PrivateName.JOB_VARIABLE.find(), "{}"))
    return dict(job.get("runtime_env", {}))


def job_client_class(timeout_s: Callable[[str], float]) -> Any:
    """Ray's JobSubmissionClient, which would wait for ever, with a time limit for each endpoint."""
    from ray.job_submission import JobSubmissionClient

    send = PrivateName.JOB_REQUEST.find()

    class TimedClient(JobSubmissionClient):
        def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
            return send(self, method, endpoint, **options | {"timeout": timeout_s(endpoint)})

    return TimedClient


def ray_version_of_server(job_client: object) -> str:
    return str(_member(job_client, "_server_ray_version"))
