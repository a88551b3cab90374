"""`python -m bench.book_sweep` prints, as JSON, the serial part of the cell-free book's study.

The study has 200 drops of 1,000 realizations, which is too long to run. So it is started on two
workers and stopped after a few drops, whose CPU times are scaled up. Its tables do not scale so
simply, since a merge step grows with the run. They are built at the full size, from altered copies
of one drop's rows.
"""

import gc
import io
import json
import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, redirect_stdout, suppress
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bench.cell_free import BOOK
from bench.one_sweep import WARM_TASKS, Meter
from jtbf_cli.results import print_run
from jtbf_dist.analysis.stored_tables import update_tables
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.store.staging import RowsWithMetrics
from jtbf_dist.store.writer import Writer, open_writer
from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping import table_tasks
from jtbf_dist.sweeping.dispatch import Dispatcher
from jtbf_dist.sweeping.driver import run_sweep
from jtbf_dist.sweeping.progress import Tally
from jtbf_dist.sweeping.request import Request, make_request
from jtbf_dist.sweeping.workload import Workload

DROPS, DROP_LENGTH = 200, 1000
TIMED_DROPS = 8  # after start-up
_JITTER_DB = 0.5  # of the copies' SINRs and powers, since equal values would be quicker to merge


class _Reading(NamedTuple):
    """The driver's clocks and the tally, at one update of the progress bar."""

    driver_cpu_s: float
    wall_s: float
    designs: int
    task_cpu_s: float


class _StoppingMeter(Meter):
    """Reads the clocks at each update after start-up, and stops the sweep after TIMED_DROPS."""

    def __init__(self) -> None:
        super().__init__()
        self.updates: list[_Reading] = []

    def update(self, tally: Tally, total: int) -> None:
        super().update(tally, total)
        if tally.tasks >= WARM_TASKS:
            now = _Reading(self.driver_cpu_s(), time.monotonic(), tally.designs, tally.task_cpu_s)
            self.updates.append(now)
            if now.designs - self.updates[0].designs >= total * TIMED_DROPS / DROPS:
                self.readings.append(self.clocks())
                raise KeyboardInterrupt


def _scaled_up_tasks(request: Request) -> dict[str, float]:
    """Run the study's first drops, and return the times that all its tasks would take."""
    meter = _StoppingMeter()
    with suppress(KeyboardInterrupt):
        run_sweep(request, meter)
    first, last = meter.updates[0], meter.updates[-1]
    design_cpu_s = (last.task_cpu_s - first.task_cpu_s) / (last.designs - first.designs)
    cpu_s = design_cpu_s * request.study.grid.designs
    # By CPU time and not by drops, since the other worker is in the middle of one at both ends.
    start, end = meter.readings
    scale = cpu_s / (end["cpu_s"] - start["cpu_s"])
    waiting_share = statistics.median(
        (after.driver_cpu_s - before.driver_cpu_s) / (after.wall_s - before.wall_s)
        for before, after in pairwise(meter.updates)
        if after.designs == before.designs
    )
    return {
        "cpu_s": cpu_s,
        "driver_cpu_s": scale * (end["driver_cpu_s"] - start["driver_cpu_s"]),
        "wall_s": scale * (end["wall_s"] - start["wall_s"]),
        "waiting_share": waiting_share,  # of the wall time, for which an idle driver uses a CPU
    }


def _store_copies(source: RunFolder, writer: Writer) -> None:
    """Give a new run all the drops, each a part with the first drop's rows slightly altered."""
    stored = RowsWithMetrics.joined([source.read_with_metrics(part) for part in source.parts()])
    first_drop = stored.filter(stored.rows["realization"].to_numpy() < DROP_LENGTH)
    writer.write_manifest(source.manifest)
    rng, rows = np.random.default_rng(0), first_drop.rows
    for drop in range(DROPS):
        jitter_db = rng.normal(0, _JITTER_DB, len(rows))
        altered = {
            "realization": pc.add(rows["realization"], drop * DROP_LENGTH),
            "sinr_db": pc.add(rows["sinr_db"], jitter_db),
            "total_power_mw": pc.multiply(rows["total_power_mw"], 10 ** (jitter_db / 10)),
        }
        copy = pa.table([altered.get(name, rows[name]) for name in rows.column_names], rows.schema)
        part = RowsWithMetrics(copy, first_drop.metrics).encoded(source.manifest.row_format)
        writer.store([part])


def _timed(run_step: Callable[..., Any], log: Path) -> Callable[..., Any]:
    """Return the same function for a worker, which adds each call's CPU time to the log."""

    def run_timed(*arguments: Any) -> Any:
        pa.array([0])  # imports pandas, as a sweep's first task does
        started_s = time.process_time()
        result = run_step(*arguments)
        with log.open("a", encoding="ascii") as file:
            print(time.process_time() - started_s, file=file)
        return result

    return run_timed


def _tables_on_ray(request: Request, writer: Writer, log: Path) -> dict[str, float]:
    """Build, store and print a run's tables as a sweep does, and return the times that it takes."""
    meter = Meter()
    with ExitStack() as stack:
        for name in ("_run_read_step", "_run_pickled_step"):
            timed = _timed(getattr(table_tasks, name), log)
            stack.enter_context(mock.patch.object(table_tasks, name, timed))
        workload = stack.enter_context(closing(Workload(request.study)))
        dispatcher = stack.enter_context(Dispatcher(workload, request.resources, meter))
        dispatcher.start()
        gc.collect()  # as the sweep's start-up does
        start = meter.clocks()
        with dispatcher.table_execution(workers_read=True) as execution:
            tables = update_tables(writer.folder, writer.parts, execution)
        print_run(writer.folder, tables, full=False, as_json=False)
        end = meter.clocks()
    longest_s = max(map(float, log.read_text("ascii").split()))
    return {name: end[name] - start[name] for name in end} | {"longest_step_s": longest_s}


def main() -> None:
    import_module("jtbf_dist.report.overview")  # as the command does
    study = make_study(BOOK, realizations=DROPS * DROP_LENGTH, realizations_per_drop=DROP_LENGTH)
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        request = make_request(study, f"{folder}/begun", workers=2)
        tasks = _scaled_up_tasks(request)
        with open_writer(Location.parse(f"{folder}/copies"), print) as writer:
            _store_copies(RunFolder.open(request.location), writer)
            tables = _tables_on_ray(request, writer, Path(folder, "steps.txt"))
    print(json.dumps({"tasks": tasks, "tables": tables}))


if __name__ == "__main__":
    main()
