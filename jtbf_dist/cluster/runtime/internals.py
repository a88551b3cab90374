"""Holds every private name of Ray's that jtbf uses. Read it first when raising Ray's version.

Each function says why Ray's public interface will not do. Another release may lack any of the
names. A user's cluster is then joined with fewer checks. A private Ray is not started at all if it
lacks one that keeps it off the network, and the sweep runs without Ray.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from enum import Enum
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

from jtbf_dist.errors import RunError

TESTED_RAY = "ray[default]>=2.52.1,<2.62"
_NAMESPACE = "jtbf"
_CHANNEL_OPTIONS = [("grpc.enable_http_proxy", 0)]


class MissingNameError(RunError):
    """The installed Ray lacks one of the private names."""

    def __init__(self, name: str) -> None:
        super().__init__(f"Ray {import_module('ray').__version__} does not have {name}.")


class PrivateName(Enum):
    """The private names, each written as `module:attribute`."""

    START_API_SERVER = "ray._private.node:Node.start_api_server"
    USES_UV = "ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV"
    USES_OUTER_ADDRESS = "ray._private.ray_constants:ENABLE_RAY_CLUSTER"
    HAS_WORKING_DIR = "ray.job_config:JobConfig._runtime_env_has_working_dir"

    ENSURE_TOKEN = (
        "ray._private.authentication.authentication_token_setup:ensure_token_if_auth_enabled"
    )
    TOKEN_LOADER = "ray._raylet:AuthenticationTokenLoader.instance"
    RESET_TOKEN = "ray._raylet:AuthenticationTokenLoader.reset_cache"
    READ_CONFIG = "ray._raylet:Config.initialize"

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
        """Import and give the object, or raise a MissingNameError."""
        try:
            return resolve_name(self.value)
        except AttributeError:
            raise MissingNameError(self.dotted) from None
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("ray."):
                raise
            raise MissingNameError(self.dotted) from None

    def exists(self) -> bool:
        with suppress(MissingNameError):
            self.find()
            return True
        return False

    @contextmanager
    def replaced(self, value: object) -> Iterator[None]:
        """Have the name stand for `value` within the block."""
        original = self.find()
        module, attributes = self.value.split(":")
        path, _, attribute = attributes.rpartition(".")
        owner = resolve_name(f"{module}:{path}")
        setattr(owner, attribute, value)
        try:
            yield
        finally:
            setattr(owner, attribute, original)


def _member(owner: object, name: str) -> Any:
    """Get an attribute of one of Ray's private objects, or raise a MissingNameError."""
    if not hasattr(owner, name):
        raise MissingNameError(f"{type(owner).__name__}.{name}")
    return getattr(owner, name)


def require_names_of_private_ray() -> None:
    """Raise a MissingNameError unless Ray has all the names that a private Ray depends on."""
    for name in (
        PrivateName.START_API_SERVER,
        PrivateName.USES_OUTER_ADDRESS,
        PrivateName.HAS_WORKING_DIR,
        PrivateName.TOKEN_LOADER,
        PrivateName.RESET_TOKEN,
        PrivateName.READ_CONFIG,
    ):
        name.find()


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
    # Under `uv run` Ray would upload the current folder and build its environment anew.
    switches = [PrivateName.USES_UV]
    if on_loopback:  # or Ray swaps 127.0.0.1 for this machine's outer address
        switches.append(PrivateName.USES_OUTER_ADDRESS)
    with ExitStack() as stack:
        for switch in switches:
            with suppress(MissingNameError):
                stack.enter_context(switch.replaced(False))
        yield


def job_config_without_current_folder() -> Any:
    """Make a JobConfig that keeps the driver's current folder off the workers' `sys.path`.

    It would go first there, where a file of the user's, or another copy of jtbf, would stand in
    for the driver's module of that name. The public way, a `working_dir`, moves the workers to
    another folder and costs an upload. It is needed all the same without `HAS_WORKING_DIR`.
    """
    config = import_module("ray.job_config").JobConfig()
    config._runtime_env_has_working_dir = lambda: True
    return config


def require_token() -> None:
    """Raise Ray's AuthenticationError if a token is needed and there is none.

    Connecting without one would end the whole process.
    """
    with suppress(MissingNameError):
        PrivateName.ENSURE_TOKEN.find()(create_token_if_missing=False)


def forget_token() -> None:
    """Have Ray read its token and its settings from the environment again.

    It does so once per process, but each private Ray has a token of its own.
    """
    with suppress(MissingNameError):
        PrivateName.READ_CONFIG.find()("")
        PrivateName.RESET_TOKEN.find()(PrivateName.TOKEN_LOADER.find()())


def find_local_cluster() -> str:
    """Give the address of a Ray that runs on this machine, or raise a ConnectionError.

    `ray.init("auto")` would connect to it at once, before it could be checked. Without the
    private name, "auto" is given all the same.
    """
    with suppress(MissingNameError):
        return str(PrivateName.FIND_ADDRESS.find()("auto", None))
    return "auto"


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
    with suppress(MissingNameError):
        value: bytes | None = PrivateName.READ_VALUE.find()(key, namespace=_NAMESPACE)
        return value
    return None


def ray_version_of_server(job_client: object) -> str | None:
    """Give the Ray version of a job client's server, or None. Only a warning depends on it."""
    return getattr(job_client, "_server_ray_version", None)
