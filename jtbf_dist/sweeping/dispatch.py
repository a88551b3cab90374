"""Keeping a pool busy with a workload's tasks, and telling the user how they fare."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis.aggregation import Means
from jtbf_dist.analysis.shuffle import Runner
from jtbf_dist.arrays import Reals
from jtbf_dist.cluster.runtime.session import ray_session
from jtbf_dist.solvers.compilation import prepare_kernels
from jtbf_dist.sweeping import resource_warnings as needs
from jtbf_dist.sweeping.overdue import Overdue
from jtbf_dist.sweeping.plan import Batch, Planner
from jtbf_dist.sweeping.pools import InlinePool, Pool, RayPool
from jtbf_dist.sweeping.progress import Progress, Tally
from jtbf_dist.sweeping.request import Resources
from jtbf_dist.sweeping.table_tasks import RayRunner
from jtbf_dist.sweeping.task import Draws, Task
from jtbf_dist.sweeping.workload import Workload
from jtbf_dist.system.interrupts import deferred_interrupts

MAX_PRINTED_LINES = 40  # of all workers together
_MAX_LINE_LETTERS = 500
_FIRST_TASKS_PER_CORE = 8  # after these, spare tasks always wait: an autoscaler goes by them
MIN_ROWS_FOR_RAY = 100_000  # the tables of fewer take the driver under a tenth of a second


class Dispatcher(ExitStack):
    """Starts its pool when there is first work for it, and ends it on the way out."""

    def __init__(self, workload: Workload, resources: Resources, progress: Progress) -> None:
        super().__init__()
        self.tally = Tally()
        self._workload, self._resources, self._progress = workload, resources, progress
        self._planner = Planner(workload.traits)
        self._pool: Pool | None = None
        self._printed_lines = 0
        self._slow_schemes: set[str] = set()

    def start(self) -> Pool:
        if self._pool is None:
            job, resources, announce = self._workload.job, self._resources, self._progress.announce
            if not resources.no_ray:
                job.close()
                self.enter_context(ray_session(resources.address, resources.workers, announce))
            prepare_kernels(announce, job.built_in.values())
            pa.array([0])  # imports pandas, if it is installed, while the workers start
            self._pool = (
                InlinePool(job) if resources.no_ray else RayPool(job, resources.workers, announce)
            )
        return self._pool

    def compute(
        self,
        batches: list[Batch],
        make_task: Callable[[Draws], Task],
        take: Callable[[list[tuple[Batch, Any]]], None],
        interrupted: Callable[[], bool] = lambda: False,
        has_arrived: Callable[[Any], bool] = lambda _: True,
    ) -> None:
        """`take` gets the products of finished tasks, and is called often even without any.

        A task is done again if its product has not arrived.
        """
        pool, tally, planner = self.start(), self.tally, self._planner
        planner.add(batches)
        total = tally.designs + sum(batch.designs for batch in batches)
        started_s = time.monotonic() - tally.wall_s
        started_cpu_s = time.process_time() - tally.driver_cpu_s
        in_flight: dict[Hashable, tuple[Batch, float]] = {}  # the oldest first
        is_learning = False
        self._progress.update(tally, total)
        with ExitStack() as stack:
            stack.callback(self._progress.pause)
            overdue = stack.enter_context(Overdue(self._progress.announce))
            while (planner or in_flight) and not interrupted():
                while planner and pool.has_room(spares=not is_learning):
                    batch, expected_s = planner.next_task(cores=pool.cores, elapsed_s=tally.wall_s)
                    pool.submit(task := make_task(self._workload.draws(batch)))
                    in_flight[task.draws] = batch, expected_s
                overdue.watch(dict(islice(in_flight.items(), pool.running)))  # the rest wait
                products, is_learning = [], False
                for task, result in pool.collect():
                    batch, expected_s = in_flight.pop(task.draws)
                    planner.learn(batch, result.seconds.tolist())
                    # A task cut now would be far too small too, so none is cut before it can run.
                    is_learning = tally.tasks < _FIRST_TASKS_PER_CORE * pool.cores and bool(
                        result.seconds.sum() < expected_s / 4
                    )
                    if not has_arrived(result.product):
                        planner.add([batch])
                        continue
                    tally.add(result.tally)
                    task_s = max(float(result.seconds.sum()), result.tally.task_cpu_s)
                    tally.busy_s += task_s / pool.cores
                    self._warn_if_slow(batch, result.seconds / len(batch.realizations))
                    self._relay(result.printed)
                    products.append((batch, result.product))
                take(products)
                tally.wall_s = time.monotonic() - started_s
                if products and not tally.start_up_s:
                    tally.start_up_s = tally.wall_s
                tally.driver_cpu_s = time.process_time() - started_cpu_s
                self._progress.update(tally, total)

    @contextmanager
    def table_means(self, *, workers_read: bool) -> Iterator[Means]:
        """Large tables are worked out on Ray, if that has been started."""

        def report(stage: str, done: int, total: int) -> None:
            if interrupted():
                raise KeyboardInterrupt
            self._progress.stage(stage, done, total)

        def runners_for(cost_rows: int) -> Iterator[Runner]:
            if isinstance(self._pool, RayPool) and cost_rows >= MIN_ROWS_FOR_RAY:
                yield RayRunner(self._pool, interrupted, workers_read=workers_read)
                self._pool.held_parts.clear()  # some may have gone with their node
                yield RayRunner(self._pool, interrupted, workers_read=False)

        with deferred_interrupts() as interrupted:
            yield Means(runners_for, report)

    def _warn_if_slow(self, batch: Batch, design_s: Reals) -> None:
        """The first tasks hold a design or two of each kind, so this comes early."""
        point = batch.points[design_s.argmax()]
        if design_s.max() >= needs.SLOW_DESIGN_S and point.scheme not in self._slow_schemes:
            self._slow_schemes.add(point.scheme)
            self._progress.announce(needs.slow_design_warning(point, float(design_s.max())))

    def _relay(self, printed: str) -> None:
        lines = printed.splitlines()
        if not self._resources.no_ray:
            room = MAX_PRINTED_LINES - self._printed_lines
            self._printed_lines += len(lines)
            more = ["Further output of the schemes is left out. --no-ray shows it."]
            shown = [line[:_MAX_LINE_LETTERS] for line in lines[: max(room, 0)]]
            lines = shown + more * (0 <= room < len(lines))
        if lines:
            self._progress.announce("\n".join(lines))
