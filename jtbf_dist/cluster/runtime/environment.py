"""Environment variables for Ray's processes, and a way to set them in this one for a while."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module

from jtbf_dist.cluster.runtime.internals import forget_token
from jtbf_dist.errors import RunError
from jtbf_dist.system.interrupts import deferred_interrupts

# Within a Ray job, Ray keeps the job's settings in this variable, as JSON.
JOB_CONFIG_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"

# A task has one CPU, so each library gets one thread. RAYON is Clarabel's thread pool.
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
} | {"VECLIB_MAXIMUM_THREADS": "1"}

# Without these Ray listens on every interface and reports usage.
LOOPBACK_ONLY = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
}

# The default of later releases. Earlier ones hide the GPUs from tasks, and warn of the change.
LEAVE_GPUS_VISIBLE = {"RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0"}

# Ray takes each of its internal settings from RAY_<name>, and ignores those that it does not know.
SINGLE_MACHINE_TUNING = {
    # Nothing reads metrics or task events, and collecting them takes CPU from the tasks.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_event_stats": "0",
    # The tables fill the object store, and no Python garbage holds any of it.
    "RAY_plasma_store_usage_trigger_gc_threshold": "1.0",
    # The only node is this machine: when it is slow to answer it is busy, not lost.
    "RAY_health_check_failure_threshold": "1000000",
}


@contextmanager
def ray_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Import Ray, and have it go by these environment variables within the block.

    Afterwards they are restored, and so are those that Ray sets by itself.
    """
    with deferred_interrupts():  # a half-imported Ray cannot be imported again
        try:
            import_module("ray")
        except (ImportError, OSError) as error:
            raise RunError(
                f"Ray cannot be imported: {error}\nInstall it again, or use --no-ray."
            ) from None
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        forget_token()
        yield
    finally:
        rays_own = [name for name in os.environ if name.startswith("RAY_")]
        for name in {*variables, *rays_own, "PYTHONBREAKPOINT"}:
            if name in before:
                os.environ[name] = before[name]
            else:
                os.environ.pop(name, None)
        forget_token()
