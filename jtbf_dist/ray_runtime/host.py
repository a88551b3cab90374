"""The process that owns a private Ray: `python -m ...host DRIVER_PID [WORKERS]`.

It prints Ray's address, waits for SIGTERM or the driver's death, then ends every Ray process
and removes $RAY_TMPDIR. Being a process of its own, it can do that after `kill -9` of the driver.
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from jtbf_dist.ray_runtime import internals

_POLL_S = 0.2


def start_ray(workers: int | None) -> str:
    """Start one node with `workers` CPUs (None: all there are) and give its address."""
    from ray.cluster_utils import Cluster

    cpus = workers or _usable_cpus()
    with internals.lean_node(Path(os.environ["RAY_TMPDIR"])) as options:
        node = Cluster().add_node(
            node_ip_address="127.0.0.1",
            num_cpus=cpus,
            num_gpus=0,
            resources={"TPU": 0},  # or Ray asks the cloud's metadata service
            object_store_memory=_object_store_bytes(cpus),
            include_dashboard=False,
            include_log_monitor=False,
            no_monitor=True,
            **options,
        )
    return str(node.gcs_address)


def _usable_cpus() -> int:
    """Ray's count heeds a container's quota, but not the cores that Slurm or taskset allow."""
    cpus = max(1, internals.count_cpus())
    return min(cpus, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else cpus


def _object_store_bytes(cpus: int) -> int:
    """Room for the batches in flight. Beyond it Ray spills to disk; macOS allows 2 GiB."""
    return min(max(cpus, 2) * 128, 2048) * 2**20


def kill_descendants() -> None:
    """End Ray's processes at once: they hold nothing worth a graceful shutdown."""
    import psutil  # type: ignore[import-untyped]  # Ray brings it

    # The others are orphaned as soon as their parent dies, so list them all first.
    descendants = psutil.Process().children(recursive=True)
    for process in descendants:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    with suppress(ChildProcessError):
        while True:
            os.wait()


def _clean_up_and_exit(*_: object) -> None:
    """Not by an exception, which Ray's start-up code might catch."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        kill_descendants()
    finally:
        shutil.rmtree(os.environ["RAY_TMPDIR"], ignore_errors=True)
        os._exit(0)


def main(driver_pid: int, workers: int | None = None) -> None:
    signal.signal(signal.SIGTERM, _clean_up_and_exit)
    try:
        print(start_ray(workers), flush=True)
        while os.getppid() == driver_pid:
            time.sleep(_POLL_S)
    except Exception as error:
        print(f"{type(error).__name__}:", *str(error).split(), file=sys.stderr, flush=True)
    finally:
        _clean_up_and_exit()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
