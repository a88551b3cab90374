"""A sweep from start to end: find what is missing, have it computed, store it, make the tables."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import pyarrow as pa

from jtbf_dist.analysis.precision import Precision
from jtbf_dist.analysis.tables import build_tables, store_tables
from jtbf_dist.beamforming.compilation import prepare_kernels
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.interrupts import deferred_interrupts
from jtbf_dist.network.source import open_network
from jtbf_dist.ray_runtime.session import ray_session
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.manifest import Grid
from jtbf_dist.store.parcel import EncodedPart
from jtbf_dist.store.schema import on_grid
from jtbf_dist.store.survey import Survey
from jtbf_dist.store.writer import Writer, open_writer
from jtbf_dist.sweeping import record
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch, Planner, missing_work
from jtbf_dist.sweeping.pools import InlinePool, Pool, RayPool
from jtbf_dist.sweeping.progress import Progress, Tally, duration
from jtbf_dist.sweeping.request import Request
from jtbf_dist.sweeping.task import Task


@dataclass(frozen=True)
class Outcome:
    folder: RunFolder
    tables: dict[str, pa.Table]  # of the whole run, as stored
    tally: Tally  # of this sweep only


def run_sweep(request: Request, progress: Progress) -> Outcome:
    """Compute and store what the request asks for and the run lacks."""
    job = Job.of(request.study)
    with open_writer(request.location, progress.announce) as writer:
        driver = _Driver(request, job, writer, progress)
        found = driver.take_stock()
        try:
            driver.run(found)
            tables = build_tables(writer.folder)
            store_tables(writer.folder, tables)
        except (InputError, RunError, KeyboardInterrupt) as stop:
            if driver.tally.tasks or isinstance(stop, KeyboardInterrupt):
                stop.add_note(
                    f"Finished work is kept in {request.location}. "
                    "Run the same command again to go on."
                )
            raise
    for remark in _remarks(tables["power"], record.grid_of(request.study)):
        progress.announce(remark)
    return Outcome(writer.folder, tables, driver.tally)


class _Driver:
    def __init__(self, request: Request, job: Job, writer: Writer, progress: Progress) -> None:
        self.tally = Tally()
        self._request, self._job, self._writer, self._progress = request, job, writer, progress
        self._network = open_network(request.study.scenario)
        self._planner = Planner(
            job.beams_key, ue_count=len(job.cell_of_ue), max_realizations=job.max_task_realizations
        )
        self._cleanup = ExitStack()
        self._pool: Pool | None = None
        self._workers_write = not request.location.is_local

    def take_stock(self) -> Survey:
        study, location, writer = self._request.study, self._request.location, self._writer
        if writer.manifest:  # again, now that no one else can create the run
            record.check_same_settings(study, writer.manifest, location)
        found = writer.take_stock()
        if writer.manifest:
            record.check_same_sources(study, writer.manifest, location, found.statuses)
        if self._request.retry_failed and found.with_failures:
            for part in found.with_failures:
                writer.drop_failed(part, record.grid_of(study))
            return writer.take_stock()
        return found

    def run(self, found: Survey) -> None:
        announce, tally = self._progress.announce, self.tally
        announce(self._network.description)
        with self._cleanup:
            if self._request.precision:
                self._fill_to(self._request.precision, found)
            else:
                self._fill(self._request.study.realizations, found)
        if not tally.designs:
            announce(f"Nothing is missing from {self._request.location}.")
            return
        announce(f"Computed {tally.designs:,} designs in {duration(tally.wall_s)}.")
        if tally.fallbacks:
            announce(f"Clarabel took over from the native solver on {tally.fallbacks:,} of them.")

    def _fill_to(self, precision: Precision, found: Survey) -> None:
        """Each round is judged on its own realizations alone, so a rerun takes the same steps."""
        study = self._request.study
        limits = {
            "ceiling": study.realizations,
            "realizations_per_drop": self._network.realizations_per_drop,
        }
        own_points = on_grid(record.grid_of(study))
        done, count = 0, precision.first_count(**limits)
        while count > done:
            self._fill(count, found)
            tables = build_tables(self._writer.folder, count)
            tables = {name: table.filter(own_points) for name, table in tables.items()}
            done, count = count, precision.next_count(tables, done=count, **limits)
        self._progress.announce(f"{done:,} realizations. {precision.verdict(tables)}")

    def _fill(self, realizations: int, found: Survey) -> None:
        study = self._request.study.model_copy(update={"realizations": realizations})
        grid = record.grid_of(study)
        self._writer.describe(record.extended(self._writer.manifest, study))
        missing = missing_work(grid, found.coverage, self._job.beams_key)
        if not missing:
            return
        self._progress.announce(
            f"Computing {sum(batch.designs for batch in missing):,} of {grid.designs:,} "
            f"designs into {self._request.location}."
        )
        self._pool = self._pool or self._start_pool()
        self._compute(self._pool, missing)
        for batch in missing:
            for point in batch.points:
                found.coverage.add(point, batch.realizations)

    def _start_pool(self) -> Pool:
        request, job, announce = self._request, self._job, self._progress.announce
        if changes := record.version_changes(self._writer.folder.manifest):
            announce(f"This run began with other versions: {changes}.")
        if not request.no_ray:
            self._cleanup.enter_context(ray_session(request.address, request.workers, announce))
        prepare_kernels(announce)
        return InlinePool(job) if request.no_ray else RayPool(job, request.workers, announce)

    def _compute(self, pool: Pool, missing: list[Batch]) -> None:
        self._planner.add(missing)
        with deferred_interrupts() as interrupted:
            try:
                self._keep_busy(pool, sum(batch.designs for batch in missing), interrupted)
            except BaseException:
                with suppress(RunError):  # the first fault is the one to report
                    self._writer.flush()
                raise
            else:
                self._writer.flush()
            finally:
                self._progress.pause()

    def _keep_busy(self, pool: Pool, designs: int, interrupted: Callable[[], bool]) -> None:
        tally, planner = self.tally, self._planner
        total = tally.designs + designs
        started_s = time.monotonic() - tally.wall_s
        started_cpu_s = time.process_time() - tally.driver_cpu_s
        self._progress.update(tally, total)
        while (planner or pool.in_flight) and not interrupted():
            self._top_up(pool)
            finished = pool.collect()
            for task, result in finished:
                planner.learn(task.batch, result.seconds)
                tally.add(result.tally)
                if isinstance(result.parcel, EncodedPart) and result.parcel.staging_fault:
                    self._write_for_the_workers(result.parcel.staging_fault)
            self._writer.store([result.parcel for _, result in finished])
            tally.wall_s = time.monotonic() - started_s
            tally.driver_cpu_s = time.process_time() - started_cpu_s
            self._progress.update(tally, total)

    def _top_up(self, pool: Pool) -> None:
        location = self._request.location if self._workers_write else None
        fingerprint = self._writer.folder.manifest.fingerprint
        while self._planner and pool.has_room():
            batch = self._planner.next_task(cores=pool.cores, elapsed_s=self.tally.wall_s)
            channels = self._network.batch(self._request.study.seed, batch.realizations)
            pool.submit(Task(batch, channels, fingerprint, location))

    def _write_for_the_workers(self, fault: str) -> None:
        if self._workers_write:
            self._workers_write = False
            self._progress.announce(f"The driver writes from here on. A worker said: {fault}")


def _remarks(power: pa.Table, grid: Grid) -> list[str]:
    """What a reader of the tables might not expect."""
    remarks = []
    rows = power.select(["realizations", "failed_share"]).to_pylist()
    if sum(row["realizations"] for row in rows) > grid.designs:
        remarks.append("The tables cover the whole run, which holds more than was asked for here.")
    if failed := sum(round(row["failed_share"] * row["realizations"]) for row in rows):
        remarks.append(
            f"No solver gave a verdict on {failed:,} designs. --retry-failed redoes them."
        )
    return remarks
