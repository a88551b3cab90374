"""Holds every private name of Ray's that jtbf uses. Read it first when raising Ray's version.

Each function says why Ray's public interface will not do. A name is looked up before it is used
or replaced, and a missing one stops jtbf with a message. Replacing a name that Ray has dropped
would silently do nothing, and some of the replacements are what keeps Ray off the network.
Only the key-value store may be missing, since it carries nothing but news.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from enum import Enum
from functools import reduce
from importlib import import_module
from typing import Any

from jtbf_dist.errors import RunError

SUPPORTED_RAY = "ray[default]>=2.61,<2.62"
_NAMESPACE = "jtbf"
_CHANNEL_OPTIONS = [("grpc.enable_http_proxy", 0)]


class PrivateName(Enum):
    """The private names, each written as `module:attribute`."""

    START_API_SERVER = "ray._private.node:Node.start_api_server"
    USES_UV = "ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV"
    USES_OUTER_ADDRESS = "ray._private.ray_constants:ENABLE_RAY_CLUSTER"
    HAS_WORKING_DIR = "ray.job_config:JobConfig._runtime_env_has_working_dir"

    ENSURE_TOKEN = (
        "ray._private.authentication.authentication_token_setup:ensure_token_if_auth_enabled"
    )
    TOKEN_LOADER = "ray._raylet:AuthenticationTokenLoader"
    CONFIG = "ray._raylet:Config"

    FIND_ADDRESS = "ray._private.services:get_ray_address_from_environment"
    OPEN_CHANNEL = "ray._private.grpc_utils:init_grpc_channel"
    HEAD_STUB = "ray.core.generated.gcs_service_pb2_grpc:NodeInfoGcsServiceStub"
    HEAD_REQUEST = "ray.core.generated.gcs_service_pb2:GetAllNodeInfoRequest"
    CLIENT_STUB = "ray.core.generated.ray_client_pb2_grpc:RayletDriverStub"
    CLIENT_REQUEST = "ray.core.generated.ray_client_pb2:ClusterInfoRequest"

    READ_VALUE = "ray.experimental.internal_kv:_internal_kv_get"
    WRITE_VALUE = "ray.experimental.internal_kv:_internal_kv_put"

    @property
    def dotted(self) -> str:
        """The name as Python code would write it."""
        return self.value.replace(":", ".")

    def find(self) -> Any:
        """Import and give the object, or raise a RunError that names the supported versions."""
        module, attributes = self.value.split(":")
        try:
            return reduce(getattr, attributes.split("."), import_module(module))
        except AttributeError:
            raise _missing(self.dotted) from None
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("ray."):
                raise
            raise _missing(self.dotted) from None

    @contextmanager
    def replaced(self, value: object) -> Iterator[None]:
        """Have the name stand for `value` within the block."""
        original = self.find()
        module, attributes = self.value.split(":")
        *path, attribute = attributes.split(".")
        owner = reduce(getattr, path, import_module(module))
        setattr(owner, attribute, value)
        try:
            yield
        finally:
            setattr(owner, attribute, original)


def _member(owner: object, name: str) -> Any:
    """Get an attribute of one of Ray's private objects, with the same message if it is missing."""
    if not hasattr(owner, name):
        kind = owner if isinstance(owner, type) else type(owner)
        raise _missing(f"{kind.__name__}.{name}")
    return getattr(owner, name)


def _missing(name: str) -> RunError:
    return RunError(
        f"jtbf needs {name}, which Ray {import_module('ray').__version__} does not have. "
        f"Run `pip install '{SUPPORTED_RAY}'`, or sweep on this machine with --no-ray."
    )


def without_api_server() -> AbstractContextManager[None]:
    """Keep a node that starts within the block from starting its dashboard's process.

    That process probes cloud metadata addresses even with the dashboard and usage statistics off,
    and no setting leaves it out.
    """
    return PrivateName.START_API_SERVER.replaced(lambda *_, **__: None)


@contextmanager
def plain_driver(*, on_loopback: bool) -> Iterator[None]:
    """Switch off two habits of `ray.init` within the block.

    Ray has an environment variable for each, but reads it only on import, which a user's program
    may have done already.
    """
    with ExitStack() as stack:
        # Under `uv run` Ray would upload the current folder and build its environment anew.
        stack.enter_context(PrivateName.USES_UV.replaced(False))
        if on_loopback:  # or Ray swaps 127.0.0.1 for this machine's outer address
            stack.enter_context(PrivateName.USES_OUTER_ADDRESS.replaced(False))
        yield


def job_config_without_current_folder() -> Any:
    """Make a JobConfig that keeps the driver's current folder off the workers' `sys.path`.

    It would go first there, where a file of the user's, or another copy of jtbf, would stand in
    for the driver's module of that name. The public way, a `working_dir`, moves the workers to
    another folder and costs an upload.
    """
    PrivateName.HAS_WORKING_DIR.find()
    config = import_module("ray.job_config").JobConfig()
    config._runtime_env_has_working_dir = lambda: True
    return config


def require_token() -> None:
    """Raise Ray's AuthenticationError if a token is needed and there is none.

    Connecting without one would end the whole process.
    """
    PrivateName.ENSURE_TOKEN.find()(create_token_if_missing=False)


def forget_token() -> None:
    """Have Ray read its token and its settings from the environment again.

    It does so once per process, but each private Ray has a token of its own.
    """
    _member(PrivateName.CONFIG.find(), "initialize")("")
    token_loader = _member(PrivateName.TOKEN_LOADER.find(), "instance")()
    _member(token_loader, "reset_cache")()


def find_local_cluster() -> str:
    """Give the address of a Ray that runs on this machine, or raise a ConnectionError.

    `ray.init("auto")` would connect to it at once, before it could be checked.
    """
    return str(PrivateName.FIND_ADDRESS.find()("auto", None))


def node_sockets(head_address: str, timeout_s: float) -> list[str]:
    """Ask a cluster's head for the local socket at which each of its nodes takes drivers.

    This asks once, with our token, and lets gRPC's errors through. `ray.init` would keep trying.
    """
    request = PrivateName.HEAD_REQUEST.find()()
    with PrivateName.OPEN_CHANNEL.find()(head_address, _CHANNEL_OPTIONS) as channel:
        ask = _member(PrivateName.HEAD_STUB.find()(channel), "GetAllNodeInfo")
        reply = ask(request, timeout=timeout_s)
    return [_member(node, "raylet_socket_name") for node in _member(reply, "node_info_list")]


def ping_client_server(address: str, timeout_s: float) -> None:
    """Send one request to the HOST:PORT of a `ray://` address, in the way of `node_sockets`."""
    request = PrivateName.CLIENT_REQUEST.find()(type="PING")
    with PrivateName.OPEN_CHANNEL.find()(address, _CHANNEL_OPTIONS) as channel:
        ask = _member(PrivateName.CLIENT_STUB.find()(channel), "ClusterInfo")
        ask(request, timeout=timeout_s)


def write_shared_value(key: str, value: bytes) -> None:
    """Put a value in the head's key-value store. The public way, an actor, costs a process."""
    PrivateName.WRITE_VALUE.find()(key, value, overwrite=True, namespace=_NAMESPACE)


def read_shared_value(key: str) -> bytes | None:
    """Give what `write_shared_value` has put, or None, which a Ray without that store gives too."""
    try:
        read = PrivateName.READ_VALUE.find()
    except RunError:
        return None
    value: bytes | None = read(key, namespace=_NAMESPACE)
    return value


def ray_version_of_server(job_client: object) -> str | None:
    """Give the Ray version of a job client's server, or None. Only a warning depends on it."""
    return getattr(job_client, "_server_ray_version", None)
