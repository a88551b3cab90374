"""`python -m bench.one_sweep SETTINGS_JSON` runs a sweep and prints its figures as JSON.

A process of its own gives each sweep its own peak memory.
"""

import json
import resource
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping import plan
from jtbf_dist.sweeping.driver import run_sweep
from jtbf_dist.sweeping.progress import Progress, Tally
from jtbf_dist.sweeping.request import make_request

_WARM_TASKS = 8  # by then every worker has loaded its kernels


def _all_cpu_s() -> float:
    """Of the driver, the workers and every other process of Ray."""
    import psutil  # type: ignore[import-untyped]  # Ray brings it

    total = 0.0
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:2])
    return total


def _peak_mb() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux that figure starts from the parent process's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


class _Meter(Progress):
    """Reads the clocks when start-up is over, and again when the last task is stored."""

    def __init__(self) -> None:
        self.readings: list[dict[str, float]] = []

    def update(self, tally: Tally, total: int) -> None:
        if tally.designs == total or (tally.tasks >= _WARM_TASKS and not self.readings):
            names = ("tasks", "designs", "solving_cpu_s", "driver_cpu_s")
            reading = {name: getattr(tally, name) for name in names}
            self.readings.append(reading | {"wall_s": time.monotonic(), "cpu_s": _all_cpu_s()})


def main(workers: int, task_rows: int | None = None, **settings: Any) -> None:
    if task_rows:
        plan._MAX_TASK_ROWS = task_rows
    meter = _Meter()
    with TemporaryDirectory() as folder:
        run_sweep(make_request(make_study(None, **settings), folder, workers=workers), meter)
    start, end = meter.readings[0], meter.readings[-1]
    print(json.dumps({name: end[name] - start[name] for name in end} | {"peak_mb": _peak_mb()}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
