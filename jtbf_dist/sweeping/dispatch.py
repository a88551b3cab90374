"""Keeps a pool of workers busy with a sweep's tasks, and tells the user how they are doing.

The planner (plan.py) cuts the work into tasks, and the pool (pools.py) runs them. A task covers a
`Batch`: some grid points on some realizations. A "design" is one point on one realization. A task's
"product" is what it was run for: rows to store, or arrays to export.
"""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from jtbf_dist.analysis.aggregation import Execution
from jtbf_dist.analysis.shuffle import Runner
from jtbf_dist.cluster.runtime.session import ray_session
from jtbf_dist.sweeping.plan import Batch, Planner
from jtbf_dist.sweeping.pools import InlinePool, Pool, RayPool
from jtbf_dist.sweeping.progress import Progress, Tally
from jtbf_dist.sweeping.request import Resources
from jtbf_dist.sweeping.slow_tasks import SlowTaskWatch
from jtbf_dist.sweeping.table_tasks import RayRunner
from jtbf_dist.sweeping.task import BatchChannels, Task
from jtbf_dist.sweeping.workload import Workload
from jtbf_dist.system.compile_reports import is_compiling
from jtbf_dist.system.interrupts import deferred_interrupts

MAX_PRINTED_LINES = 40  # of all workers together
_MAX_LINE_CHARS = 500
# After this many tasks per core, tasks are always queued, since an autoscaler needs to see a queue.
_FIRST_TASKS_PER_CORE = 8
MIN_ROWS_FOR_RAY = 100_000  # the driver builds the tables of fewer rows in under 0.1 s


class _Submitted(NamedTuple):
    batch: Batch
    planned_s: float  # what the planner expects, which at first is a generous guess
    measured_s: float  # what such designs have taken so far; 0 for kinds that are not yet timed


class Dispatcher(ExitStack):
    """Runs a workload's tasks. It starts its pool at the first work, and ends it on exit."""

    def __init__(self, workload: Workload, resources: Resources, progress: Progress) -> None:
        super().__init__()
        self.tally = Tally()
        self._workload, self._resources, self._progress = workload, resources, progress
        self._planner = Planner(workload.traits)
        self._pool: Pool | None = None
        self._printed_lines = 0
        self._submitted: dict[BatchChannels, _Submitted] = {}  # the unfinished tasks, oldest first
        self._is_plan_too_cautious = False

    def start(self) -> Pool:
        """Return the pool. The first call starts Ray, if need be."""
        if self._pool is None:
            job, resources, announce = self._workload.job, self._resources, self._progress.announce
            has_ray = False
            if not resources.no_ray:
                job.close()  # own schemes will run on the workers, so end their processes here
                session = ray_session(resources.address, resources.workers, announce)
                has_ray = self.enter_context(session)
            pa.array([0])  # imports pandas, if it is installed, while the workers start
            self._pool = RayPool(job, resources.workers, announce) if has_ray else InlinePool(job)
        return self._pool

    def compute(
        self,
        batches: list[Batch],
        make_task: Callable[[BatchChannels], Task],
        take: Callable[[list[tuple[Batch, Any]]], None],
        interrupted: Callable[[], bool] = lambda: False,
        check_arrival: Callable[[Any], bool] = lambda _: True,
    ) -> None:
        """Compute the batches, and hand the products of finished tasks to `take`.

        `take` is called at least once a second, with an empty list if nothing has finished.
        A task is done again if `check_arrival(product)` is false.
        """
        pool, tally = self.start(), self.tally
        self._planner.add(batches)
        total = tally.designs + sum(batch.designs for batch in batches)
        # Backdated, so that the tally's time goes on from that of an earlier call.
        started_s = time.monotonic() - tally.wall_s
        self._progress.update(tally, total)
        if isinstance(pool, RayPool) and not tally.tasks:
            self._submit_tasks(pool, make_task)
            # The imports have made a full garbage collection due, which takes 0.1 s. While the
            # workers load their own libraries, it holds up nothing.
            gc.collect()
        with ExitStack() as stack:
            stack.callback(self._progress.pause)
            overdue = stack.enter_context(SlowTaskWatch(self._progress.announce))
            while (self._planner or self._submitted) and not interrupted():
                self._submit_tasks(pool, make_task)
                running = islice(self._submitted.items(), pool.running)  # the rest are queued
                overdue.watch({draws: (task.batch, task.measured_s) for draws, task in running})
                if overdue.has_late_task():  # asking is slow, so only a late task prompts it
                    pool.check_for_compiling()
                products = self._collect_products(pool, check_arrival)
                take(products)
                earlier_wall_s, tally.wall_s = tally.wall_s, time.monotonic() - started_s
                if tally.start_up_s and is_compiling():
                    tally.start_up_s += tally.wall_s - earlier_wall_s
                if products and not tally.start_up_s:
                    tally.start_up_s = tally.wall_s
                self._progress.update(tally, total)

    def _submit_tasks(self, pool: Pool, make_task: Callable[[BatchChannels], Task]) -> None:
        planner = self._planner
        # While the planner overrates the cost, it cuts tasks far too small. Then only free cores
        # get one, and the rest of the work is cut later, from better measurements.
        while planner and pool.has_room(may_queue=not self._is_plan_too_cautious):
            batch, planned_s = planner.next_task(cores=pool.cores, elapsed_s=self.tally.wall_s)
            task = make_task(self._workload.draws(batch))
            pool.submit(task)
            self._submitted[task.draws] = _Submitted(batch, planned_s, planner.measured_s(batch))

    def _collect_products(
        self, pool: Pool, check_arrival: Callable[[Any], bool]
    ) -> list[tuple[Batch, Any]]:
        """Wait briefly for tasks to finish, learn from their times, and give their products."""
        products = []
        self._is_plan_too_cautious = False
        for task, result in pool.collect():
            batch, planned_s, _ = self._submitted.pop(task.draws)
            self._planner.learn(batch, result.seconds.tolist())
            spent_s = float(result.seconds.sum())
            is_early = self.tally.tasks < _FIRST_TASKS_PER_CORE * pool.cores
            self._is_plan_too_cautious = is_early and spent_s < planned_s / 4
            if check_arrival(result.product):
                self.tally.add(result.tally)
                self.tally.busy_s += max(spent_s, result.tally.task_cpu_s) / pool.cores
                self._show_printed(result.printed)
                products.append((batch, result.product))
            else:
                self._planner.add([batch])
        return products

    @contextmanager
    def table_execution(self, *, workers_read: bool) -> Iterator[Execution]:
        """Yield where tables are to be built: large ones go to Ray, if that has been started."""

        def report(stage: str, done: int, total: int) -> None:
            if interrupted():
                raise KeyboardInterrupt
            self._progress.stage(stage, done, total)

        def runners_for(cost_rows: int) -> Iterator[Runner]:
            """Yield the runners to try in turn, or none for work that the driver does itself."""
            if isinstance(self._pool, RayPool) and cost_rows >= MIN_ROWS_FOR_RAY:
                yield RayRunner(self._pool, interrupted, workers_read=workers_read)
                # Reached only if that failed. Ray may have lost its parts, so the driver sends all.
                self._pool.held_parts.clear()
                yield RayRunner(self._pool, interrupted, workers_read=False)

        with deferred_interrupts() as interrupted:
            yield Execution(runners_for, report)

    def _show_printed(self, printed: str) -> None:
        """Show what own schemes have printed: all of it without Ray, and the start of it on Ray."""
        lines = printed.splitlines()
        if not self._resources.no_ray:
            room = MAX_PRINTED_LINES - self._printed_lines
            self._printed_lines += len(lines)
            is_first_to_overflow = 0 <= room < len(lines)
            lines = [line[:_MAX_LINE_CHARS] for line in lines[: max(room, 0)]]
            if is_first_to_overflow:
                lines.append("Further output of the schemes is left out. --no-ray shows it.")
        if lines:
            self._progress.announce("\n".join(lines))
