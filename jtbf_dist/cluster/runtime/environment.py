"""Settings for Ray's processes, and a way to apply them to this one for a while."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module

from jtbf_dist.cluster.runtime.internals import forget_token
from jtbf_dist.errors import RunError
from jtbf_dist.system.interrupts import deferred_interrupts

# A task has one CPU. RAYON is Clarabel's thread pool.
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
} | {"VECLIB_MAXIMUM_THREADS": "1"}

# Without these Ray listens on every interface and reports usage.
LOOPBACK_ONLY = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
}


@contextmanager
def ray_environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and have Ray read its token anew on the way in and out.

    On the way out the variables that Ray sets by itself are as they were, too.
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
