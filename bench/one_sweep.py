"""`python -m bench.one_sweep SETTINGS_JSON` runs a sweep and prints its figures as JSON.

A process of its own gives each sweep its own peak memory.
"""

import gc
import io
import json
import re
import resource
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import psutil  # Ray brings it
from rich.console import Console

from jtbf_cli.progress_bar import BarProgress
from jtbf_cli.results import print_run
from jtbf_dist.analysis.aggregation import Execution
from jtbf_dist.analysis.shuffle import InlineRunner
from jtbf_dist.analysis.stored_tables import table_measures
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.cluster.runtime.session import ray_session
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.writer import Writer
from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping import plan
from jtbf_dist.sweeping.driver import run_sweep
from jtbf_dist.sweeping.progress import Tally
from jtbf_dist.sweeping.request import make_request

WARM_TASKS = 8  # by then every worker has loaded its kernels


def _processes() -> list[Any]:
    """Return the driver, the workers and every other process of Ray."""
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def _all_cpu_s() -> float:
    total = 0.0
    for process in _processes():
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:2])
    return total


def _peak_mb() -> float:
    """Return the peak memory of the largest process; on macOS, that of the driver."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    peaks_kib = []
    for process in _processes():
        with suppress(OSError):
            peaks_kib += re.findall(
                r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()
            )
    return max(map(int, peaks_kib)) * 1024 / 1e6


class Meter(BarProgress):
    """Reads the clocks when start-up is over, and again when the last task is stored."""

    def __init__(self) -> None:
        super().__init__(Console(file=io.StringIO(), force_terminal=True, highlight=False))
        self.readings: list[dict[str, float]] = []
        self._reading_s = 0.0  # asking about every process is no work of the sweep's

    def driver_cpu_s(self) -> float:
        return time.process_time() - self._reading_s

    def clocks(self) -> dict[str, float]:
        driver_cpu_s, started_s = self.driver_cpu_s(), time.thread_time()
        cpu_s = _all_cpu_s() - self._reading_s
        self._reading_s += time.thread_time() - started_s
        return {"driver_cpu_s": driver_cpu_s, "cpu_s": cpu_s, "wall_s": time.monotonic()}

    def update(self, tally: Tally, total: int) -> None:
        super().update(tally, total)
        if tally.designs == total or (tally.tasks >= WARM_TASKS and not self.readings):
            counts = {name: getattr(tally, name) for name in ("tasks", "designs", "solving_cpu_s")}
            self.readings.append(counts | self.clocks())


class _TimedRunner(InlineRunner):
    """Runs the steps of the tables in this process, and notes the CPU time of the longest."""

    longest_s = 0.0

    def start(self, step: Callable[..., Any], inputs: Sequence[Any]) -> Any:
        started_s = time.process_time()
        result = step(*inputs)
        self.longest_s = max(self.longest_s, time.process_time() - started_s)
        return result


def _longest_table_step_s(folder: RunFolder) -> float:
    runner, measures = _TimedRunner(), table_measures(folder.manifest, with_metrics=False)
    build_tables(folder, 1, chosen=measures)  # loads what the steps need
    gc.collect()  # or collecting the whole sweep's garbage is charged to one step
    build_tables(folder, chosen=measures, execution=Execution(lambda _: [runner]))
    return runner.longest_s


def main(
    workers: int,
    task_rows: int | None = None,
    out: str | None = None,
    shared_disk: bool = True,
    **settings: Any,
) -> None:
    """Run a sweep and print its figures. Those named `whole_` include the tables and the answer."""
    if task_rows:
        plan._MAX_TASK_ROWS = task_rows
    import_module("jtbf_dist.report.overview")  # as the command does
    meter = Meter()
    with TemporaryDirectory() as folder, ray_session(None, workers), ExitStack() as stack:
        stack.enter_context(redirect_stdout(io.StringIO()))
        if not shared_disk:  # the workers then find what nodes with disks of their own would
            stack.enter_context(mock.patch.object(Writer, "marker_file", "absent"))
        outcome = run_sweep(make_request(make_study(None, **settings), out or folder), meter)
        print_run(outcome.folder, outcome.tables, full=False, as_json=False)
        printed = meter.clocks()
        start, end = meter.readings[0], meter.readings[-1]
        figures = {name: end[name] - start[name] for name in end} | {
            "whole_driver_cpu_s": printed["driver_cpu_s"] - start["driver_cpu_s"],
            "whole_cpu_s": printed["cpu_s"] - start["cpu_s"],
            "peak_mb": _peak_mb(),
            "longest_step_s": _longest_table_step_s(outcome.folder),
        }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
