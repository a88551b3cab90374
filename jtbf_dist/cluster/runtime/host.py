"""The process that owns a private Ray: `python -m ...host [WORKERS]`.

It prints Ray's address, or why there is none, and waits until stdin has a byte or closes, as it
does when the driver dies. Then it ends every Ray process and removes $RAY_TMPDIR.
"""

import _thread
import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from jtbf_dist.cluster.runtime import internals
from jtbf_dist.errors import RunError
from jtbf_dist.system.interrupts import STOP_SIGNALS
from jtbf_dist.system.machine import usable_cores
from jtbf_dist.system.scratch import has_room, no_room_in

FAILED = "failed:"
_STUCK_S = 2.0
_KILL_S = 5.0


def start_ray(workers: int | None) -> str:
    """Start one node with `workers` CPUs (None: all there are) and give its address."""
    from ray.cluster_utils import Cluster

    cpus = workers or usable_cores()
    with internals.lean_node(_scratch()) as options:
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


def _scratch() -> Path:
    return Path(os.environ["RAY_TMPDIR"])


def _object_store_bytes(cpus: int) -> int:
    """Room for a wave of the tables. Beyond it Ray spills to disk; macOS allows 2 GiB."""
    return min(max(cpus, 2) * 192, 2048) * 2**20


def kill_descendants() -> None:
    """End Ray's processes at once: they hold nothing worth a graceful shutdown."""
    import psutil  # type: ignore[import-untyped]  # Ray brings it

    # The others are orphaned as soon as their parent dies, so list them all first.
    host = psutil.Process()
    descendants, children = host.children(recursive=True), host.children()
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()
    # Windows deletes no file that is still open.
    psutil.wait_procs(descendants if sys.platform == "win32" else children, _KILL_S)


def _clean_up_and_exit(*_: object) -> None:
    """Not by an exception, which Ray's start-up code might catch."""
    try:
        if "ray" in sys.modules:
            kill_descendants()
    finally:
        shutil.rmtree(_scratch(), ignore_errors=True)
        os._exit(0)


def _fail(error: Exception, to_driver: int) -> None:
    kind = [] if isinstance(error, RunError) else [f"{type(error).__name__}:"]
    cause = kind + str(error).split() if has_room(_scratch()) else [no_room_in(_scratch().parent)]
    try:
        os.write(to_driver, " ".join([FAILED, *cause]).encode(errors="replace") + b"\n")
    finally:
        _clean_up_and_exit()


def _listen(pipe: int, told_to_end: threading.Event) -> None:
    with suppress(OSError):
        os.read(pipe, 1)
    # The main thread does it if it can, since it may be starting further processes.
    _thread.interrupt_main(signal.SIGTERM)
    told_to_end.set()
    time.sleep(_STUCK_S)
    _clean_up_and_exit()


def main(workers: int | None = None) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, _clean_up_and_exit)
    # Ray's processes get neither pipe: the driver must see this process end, whatever they do.
    from_driver, to_driver = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    told_to_end = threading.Event()
    threading.Thread(target=_listen, args=(from_driver, told_to_end), daemon=True).start()
    try:
        with internals.watched_start(_scratch(), partial(_fail, to_driver=to_driver)):
            address = start_ray(workers)
        os.write(to_driver, f"{address}\n".encode())
        told_to_end.wait()
    except Exception as error:
        _fail(error, to_driver)
    finally:
        _clean_up_and_exit()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
