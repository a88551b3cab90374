"""The host: a process that starts a private Ray for the driver (the sweep's own process).

embedded.py runs it as `python -m ...host [WORKERS]`. It prints Ray's address, or why there is
none, and waits until stdin has a byte or closes, as it does when the driver dies. Then it ends
every Ray process and removes Ray's temporary folder, $RAY_TMPDIR.
"""

import _thread
import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from jtbf_dist.cluster.runtime import internals
from jtbf_dist.cluster.runtime.process_tree import kill_process_tree
from jtbf_dist.errors import RunError
from jtbf_dist.system.interrupts import heeded_stop_signals
from jtbf_dist.system.machine import usable_cores

FAILED = "failed:"  # starts the line that is printed in place of an address
_MAIN_THREAD_LIMIT_S = 2.0
_OBJECT_STORE_MIB_PER_CPU = 192  # room for the rows that the tables work on at one time
_MAX_OBJECT_STORE_MIB = 2048  # the most that macOS allows. Beyond it Ray spills to disk.


def start_ray(workers: int | None) -> str:
    """Start one node with `workers` CPUs (None: all there are) and give its address."""
    # Ray then acts as if installed without its extras: its agent starts sooner and serves no HTTP.
    sys.modules["aiohttp"] = None  # type: ignore[assignment]
    from ray.cluster_utils import Cluster

    internals.require_names_of_private_ray()
    cpus = workers or usable_cores()
    store_mib = min(max(cpus, 2) * _OBJECT_STORE_MIB_PER_CPU, _MAX_OBJECT_STORE_MIB)
    with internals.without_api_server():
        node = Cluster().add_node(
            node_ip_address="127.0.0.1",
            num_cpus=cpus,
            num_gpus=0,
            resources={"TPU": 0},  # or Ray asks the cloud's metadata service
            object_store_memory=store_mib * 2**20,
            include_dashboard=False,
            include_log_monitor=False,
            no_monitor=True,
        )
    return str(node.gcs_address)


def _clean_up_and_exit(*_: object) -> None:
    """End Ray and this process. It raises nothing, since Ray's start-up code might catch that."""
    try:
        kill_process_tree(os.getpid())  # Ray's processes hold nothing worth a graceful shutdown
    finally:
        shutil.rmtree(Path(os.environ["RAY_TMPDIR"]), ignore_errors=True)
        os._exit(0)


def _clean_up_on_signals() -> None:
    for number in heeded_stop_signals():
        signal.signal(number, _clean_up_and_exit)


def _end_with_driver(from_driver: int, told_to_end: threading.Event) -> None:
    """Wait for the driver's word or its death, and then clean up. This runs in a thread."""
    with suppress(OSError):
        os.read(from_driver, 1)
    # Let the main thread clean up, or it might start more processes meanwhile. If it is stuck,
    # this thread does so after the wait.
    _thread.interrupt_main(signal.SIGINT)
    told_to_end.set()
    time.sleep(_MAIN_THREAD_LIMIT_S)
    _clean_up_and_exit()


def _describe(error: Exception) -> str:
    """Put the error on one line, with its type unless it is one of jtbf's own messages."""
    text = " ".join(str(error).split())
    return text if isinstance(error, RunError) else f"{type(error).__name__}: {text}"


def main(workers: int | None = None) -> None:
    """Start Ray, tell the driver, and stay until the driver is done."""
    _clean_up_on_signals()
    # Ray's processes get neither pipe: the driver must see this process end, whatever they do.
    # So keep private copies of stdin and stdout, and point those at /dev/null and at stderr.
    from_driver, to_driver = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    told_to_end = threading.Event()
    threading.Thread(target=_end_with_driver, args=(from_driver, told_to_end), daemon=True).start()
    try:
        try:
            answer = start_ray(workers)
            _clean_up_on_signals()  # again, since Ray has put in a SIGTERM handler of its own
        except Exception as error:
            answer = f"{FAILED} {_describe(error)}"
        os.write(to_driver, f"{answer}\n".encode(errors="replace"))
        told_to_end.wait()
    finally:
        _clean_up_and_exit()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
