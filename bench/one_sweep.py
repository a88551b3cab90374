"""`python -m bench.one_sweep SETTINGS_JSON` runs a sweep and prints its figures as JSON.

A process of its own gives each sweep its own peak memory.
"""

import io
import json
import re
import resource
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil  # Ray brings it

from jtbf_dist.analysis.aggregation import Means
from jtbf_dist.analysis.catalogue import TABLES
from jtbf_dist.analysis.shuffle import InlineRunner, Split, Unit
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.ray_runtime.session import ray_session
from jtbf_dist.report.terminal_tables import print_tables
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping import plan
from jtbf_dist.sweeping.driver import run_sweep
from jtbf_dist.sweeping.progress import Progress, Tally
from jtbf_dist.sweeping.request import make_request

_WARM_TASKS = 8  # by then every worker has loaded its kernels


def _processes() -> list[Any]:
    """The driver, the workers and every other process of Ray."""
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def _all_cpu_s() -> float:
    total = 0.0
    for process in _processes():
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:2])
    return total


def _peak_mb() -> float:
    """Of the largest process; on macOS, of the driver."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    peaks_kib = []
    for process in _processes():
        with suppress(OSError):
            peaks_kib += re.findall(
                r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()
            )
    return max(map(int, peaks_kib)) * 1024 / 1e6


class _Meter(Progress):
    """Reads the clocks when start-up is over, and again when the last task is stored."""

    def __init__(self) -> None:
        self.readings: list[dict[str, float]] = []

    def update(self, tally: Tally, total: int) -> None:
        if tally.designs == total or (tally.tasks >= _WARM_TASKS and not self.readings):
            counts = {name: getattr(tally, name) for name in ("tasks", "designs", "solving_cpu_s")}
            clocks = {"driver_cpu_s": time.process_time(), "cpu_s": _all_cpu_s()}
            self.readings.append(counts | clocks | {"wall_s": time.monotonic()})


class _TimedRunner(InlineRunner):
    longest_s = 0.0

    def run(self, splits: Sequence[Split], units: Mapping[int, Unit]) -> Iterator[object]:
        pieces: dict[int, list[Any]] = {number: [] for number in units}
        for split in splits:
            for number, piece in zip(split.units, self._timed(split.pieces), strict=True):
                pieces[number].append(piece)
        for number, unit in units.items():
            yield self._timed(unit.measured, *pieces[number])

    def _timed(self, step: Any, *arguments: Any) -> Any:
        started_s = time.process_time()
        result = step(*arguments)
        self.longest_s = max(self.longest_s, time.process_time() - started_s)
        return result


def _longest_table_step_s(folder: RunFolder) -> float:
    runner, measures = _TimedRunner(), {name: kind.measure for name, kind in TABLES.items()}
    build_tables(folder, 1, chosen=measures)  # loads what the steps need
    build_tables(folder, chosen=measures, means=Means(lambda _: runner))
    return runner.longest_s


def main(
    workers: int, task_rows: int | None = None, out: str | None = None, **settings: Any
) -> None:
    if task_rows:
        plan._MAX_TASK_ROWS = task_rows
    meter = _Meter()
    with TemporaryDirectory() as folder, ray_session(None, workers), redirect_stdout(io.StringIO()):
        outcome = run_sweep(make_request(make_study(None, **settings), out or folder), meter)
        print_tables(outcome.tables)
        driver_cpu_s, start, end = time.process_time(), meter.readings[0], meter.readings[-1]
        figures = {name: end[name] - start[name] for name in end} | {
            "whole_driver_cpu_s": driver_cpu_s - start["driver_cpu_s"],
            "whole_cpu_s": _all_cpu_s() - start["cpu_s"],
            "peak_mb": _peak_mb(),
            "longest_step_s": _longest_table_step_s(outcome.folder),
        }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
