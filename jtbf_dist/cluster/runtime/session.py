"""Connects the driver, the process that runs a sweep, to Ray for the length of that sweep."""

import json
import logging
import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jtbf_dist
from jtbf_dist.cluster.runtime import checks, internals
from jtbf_dist.cluster.runtime.embedded import did_not_start, private_ray
from jtbf_dist.cluster.runtime.environment import (
    JOB_CONFIG_VARIABLE,
    LEAVE_GPUS_VISIBLE,
    ONE_THREAD,
    ray_environment,
)
from jtbf_dist.errors import InputError
from jtbf_dist.system.interrupts import deferred_interrupts

_ADDRESS_REMEDY = (
    "Give a running head's HOST:PORT (usually port 6379), or auto on one of its nodes. "
    "Without --address, jtbf starts a Ray of its own."
)


@contextmanager
def ray_session(
    address: str | None, workers: int | None, announce: Callable[[str], None] = lambda _: None
) -> Iterator[bool]:
    """Be connected to Ray: the cluster at `address`, or a private one with `workers` CPUs.

    It gives True, or False if the installed Ray cannot be kept private and so is not started.
    A caller that is already connected, as a notebook may be, keeps its Ray and the tasks run
    there. Signal handlers stay the caller's, and the environment is restored afterwards.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        _check_same_cluster(address)
        announce("Using the Ray that this process is already connected to.")
        checks.check_cpus(announce)
        yield True
    elif address in (None, "local"):
        with ExitStack() as stack:
            yield _connect_to_private_ray(stack, workers, announce)
    else:
        with _cluster_connection(address):
            checks.check_cpus(announce)
            yield True


def _connect_to_private_ray(
    stack: ExitStack, workers: int | None, announce: Callable[[str], None]
) -> bool:
    """Start a private Ray and join it, until `stack` closes. Tell whether that could be done."""
    try:
        address = stack.enter_context(private_ray(workers))
    except internals.MissingNameError as error:
        announce(
            f"Warning: {error} jtbf needs that to start it, so this sweep runs on one core. "
            f"To use them all, run `pip install '{internals.TESTED_RAY}'`."
        )
        return False
    try:
        stack.enter_context(_connection(address, "127.0.0.1"))
    except Exception as error:
        raise did_not_start(error) from None
    return True


def _check_same_cluster(address: str | None) -> None:
    import ray

    if address not in (None, "auto") and address != ray.get_runtime_context().gcs_address:
        raise InputError(
            f"This process is already connected to a Ray, so it cannot connect to {address}. "
            "Leave the address out to use that Ray, or call ray.shutdown() first."
        )


@contextmanager
def _cluster_connection(address: str) -> Iterator[None]:
    if address == "auto":
        address = _find_cluster()
    through_client = address.startswith("ray://")
    if "://" in address and not through_client:
        raise InputError(
            f"--address {address} is a URL, as a job server has: use it with `jtbf submit "
            f"--address {address} -- sweep ...`. {_ADDRESS_REMEDY}"
        )
    is_known = address != "auto"  # if not, `ray.init` finds the address by itself
    host = checks.check_listening(address, _ADDRESS_REMEDY) if is_known else ""
    with ray_environment(LEAVE_GPUS_VISIBLE):
        checks.check_token()
        if through_client:
            checks.check_client_server(address)
        elif is_known:
            checks.check_head(address)
        with _connection(address, host, _runtime_env(through_client=through_client)):
            yield


def _find_cluster() -> str:
    try:
        return internals.find_local_cluster()
    except ConnectionError:
        raise InputError(
            f"--address auto found no Ray on this machine. {_ADDRESS_REMEDY}"
        ) from None


def _runtime_env(*, through_client: bool) -> dict[str, Any]:
    """Make the settings that give every node this very code, and each task one thread."""
    runtime_env: dict[str, Any] = {
        "py_modules": [str(Path(jtbf_dist.__file__).parent)],
        "excludes": ["__pycache__"],
    }
    if not through_client and not internals.PrivateName.HAS_WORKING_DIR.exists():
        # Any folder without Python modules keeps the driver's current one off the workers' path.
        runtime_env["working_dir"] = str(Path(__file__).parents[1] / "launch" / "templates")
    uses_bash = not through_client and sys.platform != "win32"
    if uses_bash and shlex.quote(sys.executable) != sys.executable:
        runtime_env["py_executable"] = shlex.quote(sys.executable)  # Ray gives it to bash unquoted
    # Inside a Ray job, Ray refuses any setting that the job has too.
    job = json.loads(os.environ.get(JOB_CONFIG_VARIABLE, "{}")).get("runtime_env", {})
    return _without(runtime_env, job) | {"env_vars": _without(ONE_THREAD, job.get("env_vars", {}))}


def _without(settings: dict[str, Any], taken: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in taken}


@contextmanager
def _connection(
    address: str, host: str, runtime_env: dict[str, Any] | None = None
) -> Iterator[None]:
    import ray

    options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
    if not address.startswith("ray://"):
        options["job_config"] = internals.job_config_without_current_folder()
    on_loopback = host in ("127.0.0.1", "localhost", "::1")
    try:
        # Ray may crash if interrupted here. This also puts back the handlers that it replaces.
        with deferred_interrupts(), internals.plain_driver(on_loopback=on_loopback):
            try:
                ray.init(address, runtime_env=runtime_env, **options)
            except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
                raise checks.connection_error(address, error) from None
        yield
    finally:
        with deferred_interrupts():
            ray.shutdown()
