"""Runs a sweep: finds what the run lacks, has it computed, stores it, and builds the tables.

This is the *driver*, the one process that holds the run's lock and hands tasks to the workers.
Work is counted in *designs*: one scheme at one grid point on one realization. An *own scheme*
is a function that the user wrote.
"""

import math
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis.aggregation import Execution
from jtbf_dist.analysis.catalogue import LONG_TERM, TABLES, maximised_by
from jtbf_dist.analysis.long_term import ERGODIC_RATE, UATF_RATE
from jtbf_dist.analysis.precision import Precision
from jtbf_dist.analysis.stored_tables import discard_tables, update_tables
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.errors import InputError, RunError, SchemeError
from jtbf_dist.solvers.compilation import prepare_kernels
from jtbf_dist.store.columns import COLUMNS, MAX_MIN_COLUMNS
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid
from jtbf_dist.store.inventory import Inventory
from jtbf_dist.store.row_ranges import failed_on
from jtbf_dist.store.writer import Writer, open_writer
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping import (
    compatibility,
    manifest_updates,
    opening_lines,
    resource_warnings,
    scheme_versions,
)
from jtbf_dist.sweeping.access import WorkerAccess
from jtbf_dist.sweeping.dispatch import Dispatcher
from jtbf_dist.sweeping.plan import Batch, missing_work
from jtbf_dist.sweeping.progress import Progress, Tally, format_duration
from jtbf_dist.sweeping.request import Request
from jtbf_dist.sweeping.workload import Workload
from jtbf_dist.system.interrupts import deferred_interrupts

# A sweep stops if an own scheme's failure rate is this many standard deviations above one half.
_STOP_AT_SIGMAS = 4.0


@dataclass(frozen=True)
class SweepOutcome:
    """What a finished sweep gives back."""

    folder: RunFolder
    tables: dict[str, pa.Table]  # of the whole run, as stored; with own schemes, `metrics` too
    tally: Tally  # of this sweep only


def run_sweep(request: Request, progress: Progress) -> SweepOutcome:
    """Compute and store what the request asks for and the run lacks."""
    with closing(Workload(request.study)) as workload:
        prepare_kernels(progress.announce)
        workload.try_own_schemes(progress.announce)
        with open_writer(request.location, progress.announce) as writer:
            driver = _Driver(request, workload, writer, progress)
            driver.check_run_and_delete_rows_to_redo()
            try:
                tables = driver.run()
            except (InputError, RunError, KeyboardInterrupt) as stop:
                driver.explain_stop(stop)
                raise
    grid = manifest_updates.grid_in(writer.folder.manifest, request.study)
    for remark in [*driver.tally.causes(), *_remarks(tables["power"], grid)]:
        progress.announce(remark)
    return SweepOutcome(writer.folder, tables, driver.tally)


def _objectives(study: Study) -> dict[str, tuple[str, str]]:
    """Return each scheme's objective, such as the sum rate, as the names of a table and a column.

    A per-drop scheme's is a long-term rate. Schemes without such an objective are left out.
    """
    has_long_drops = any(network.realizations_per_drop > 1 for network in study.networks)
    ue_antennas = study.axes.get("ue_antennas", [study.settings.ue_antennas])
    long_term_rate = UATF_RATE if max(ue_antennas) == 1 else ERGODIC_RATE  # UatF needs one antenna
    objectives = {}
    for name, choice in study.schemes.items():
        if choice.is_per_drop and has_long_drops:
            objectives[name] = LONG_TERM, long_term_rate
        elif column := maximised_by(choice.record):
            objectives[name] = "rate", column
    return objectives


class _Driver:
    """The steps of one sweep, while it holds the run's lock."""

    def __init__(
        self, request: Request, workload: Workload, writer: Writer, progress: Progress
    ) -> None:
        self._request = request
        self._workload = workload
        self._writer = writer
        self._announce = progress.announce
        self._report = progress.stage
        self._dispatcher = Dispatcher(workload, request.resources, progress)
        self.tally = self._dispatcher.tally
        self._access = WorkerAccess(writer, progress.announce)
        self._stored = Inventory()  # what the run holds, once that has been checked

    def run(self) -> dict[str, pa.Table]:
        """Compute and store what is missing, and return the whole run's tables."""
        study = self._request.study
        lines = [opening_lines.describe_networks(study), *opening_lines.warnings(study)]
        self._announce("\n".join(lines))
        with self._dispatcher:
            if self._request.precision:
                self._compute_to_precision(self._request.precision)
            else:
                self._compute_missing(study.realizations)
            self._announce_work_done()
            with self._table_execution() as execution:
                return update_tables(self._writer.folder, self._writer.parts, execution)

    def explain_stop(self, stop: BaseException) -> None:
        """Tell the user what became of the work when the sweep was stopped, and how to go on."""
        for cause in self.tally.causes():
            if isinstance(stop, SchemeError):
                stop.add_note(cause)
            else:
                self._announce(cause)
        has_finished_work = self.tally.tasks > 0
        kept = f"Finished work is kept in {self._request.location}."
        if isinstance(stop, KeyboardInterrupt):
            stop.add_note(f"{kept} Run the same command again to go on.")
        elif isinstance(stop, SchemeError):
            stop.add_note(f"{kept} Once the scheme is mended, go on with --redo-changed.")
        elif has_finished_work:
            stop.add_note(f"{kept} Run the same command again once that is mended.")

    def _table_execution(self) -> AbstractContextManager[Execution]:
        return self._dispatcher.table_execution(workers_read=self._access.workers_read)

    def _announce_work_done(self) -> None:
        tally = self.tally
        if tally.designs:
            self._announce(
                f"Computed {tally.designs:,} designs in {format_duration(tally.wall_s)}."
            )
        else:
            self._announce(f"Nothing is missing from {self._request.location}.")
        if tally.fallbacks:
            self._announce(
                f"Clarabel took over from the native solver on {tally.fallbacks:,} of them."
            )

    def check_run_and_delete_rows_to_redo(self) -> None:
        """Check the stored rows, and apply --redo-changed and --retry-failed. Call before `run`."""
        request, writer = self._request, self._writer
        if not writer.manifest:  # a new run
            return
        # This was checked before, but another sweep may have created the run since.
        compatibility.check_same_settings(request.study, writer.manifest, request.location)
        stored = writer.check_parts(self._report)
        if changed := scheme_versions.schemes_to_redo(
            request.study, writer.folder, stored.statuses, request.redo_changed, self._announce
        ):
            self._announce(f"Taking the rows of {', '.join(changed)} out of {request.location}.")
            discard_tables(writer.folder)  # they would show the old code under the new one's name
            writer.drop_schemes(changed)
            stored = writer.check_parts(self._report)
        if request.retry_failed and stored.with_failures:
            failed = failed_on(manifest_updates.grid_in(writer.manifest, request.study))
            for part in stored.with_failures:
                writer.drop(part, failed)
            stored = writer.check_parts(self._report)
        self._stored = stored

    def _compute_to_precision(self, precision: Precision) -> None:
        """Add realizations in rounds until the confidence intervals are narrow enough.

        The study's `realizations` is the upper limit.
        """
        study = self._request.study
        lengths = [network.realizations_per_drop for network in study.networks]
        needs_whole_drops = any(choice.is_per_drop for choice in study.schemes.values())
        per_drop = math.lcm(*lengths) if needs_whole_drops else max(lengths)
        limits = {"ceiling": study.realizations, "realizations_per_drop": per_drop}
        done = 0
        count = precision.first_count(**limits)
        while count > done:
            tables = self._tables_for_precision(self._compute_missing(count))
            done = count
            count = precision.next_count(tables, done=done, **limits)
        self._announce(f"{done:,} realizations. {precision.verdict(tables)}")

    def _tables_for_precision(self, grid: Grid) -> dict[str, pa.Table]:
        """Build the tables that a round is judged by.

        They cover only its grid, whatever else the run holds, so a rerun takes the same rounds.
        The result also has an entry under the column name of each objective, such as the sum rate.
        That holds only the rows of the schemes that have this objective.
        """
        objectives = _objectives(self._request.study)
        names = ["power", "satisfaction", *(table for table, _ in objectives.values())]
        with self._table_execution() as execution:
            tables = build_tables(
                self._writer.folder,
                grid.numbers,
                chosen={name: TABLES[name].measure for name in names},
                points=grid.points(),
                parts=self._writer.parts,
                execution=execution,
            )
        for table, column in set(objectives.values()):
            # A point has no long-term rate if its drops have one realization.
            with_value = tables[table].filter(tables[table][column].is_valid())
            schemes = with_value["scheme"].to_pylist()
            is_made_for_it = [objectives.get(scheme) == (table, column) for scheme in schemes]
            tables[column] = with_value.filter(pa.array(is_made_for_it, pa.bool_()))
        return tables

    def _compute_missing(self, realizations: int) -> Grid:
        """Complete the study's grid up to this many realizations, and return that grid."""
        study = self._request.study.with_realizations(realizations)
        writer = self._writer
        manifest = manifest_updates.extended(writer.manifest, study)
        grid = manifest_updates.grid_in(manifest, study)
        missing = missing_work(grid, self._stored.coverage, self._workload.traits)
        if missing:
            self._dispatcher.start()  # first, so that a wrong --address changes nothing
        writer.write_manifest(manifest)
        if not missing:
            return grid
        self._announce(
            f"Computing {sum(batch.designs for batch in missing):,} of {grid.designs:,} "
            f"designs into {self._request.location}."
        )
        is_first_work = self.tally.tasks == 0  # later rounds of --precision must not warn again
        if is_first_work:
            self._warn_about_resources(missing)
            self._warn_of_an_earlier_release()
        with deferred_interrupts() as interrupted:
            try:
                self._dispatcher.compute(
                    missing,
                    make_task=self._access.task,
                    take=self._store,
                    interrupted=interrupted,
                    check_arrival=self._access.check_arrival,
                )
            except BaseException:
                with suppress(RunError):  # the first fault is the one to report
                    writer.flush()
                raise
            writer.flush()
        for batch in missing:
            for point in batch.points:
                self._stored.coverage.add(point, batch.realizations)
        return grid

    def _warn_about_resources(self, missing: list[Batch]) -> None:
        each_bytes = resource_warnings.worker_bytes(self._workload, missing)
        if warning := resource_warnings.memory_warning(each_bytes, self._request.resources):
            self._announce(warning)

    def _warn_of_an_earlier_release(self) -> None:
        manifest, request = self._writer.folder.manifest, self._request
        if changes := manifest_updates.version_changes(manifest):
            self._announce(f"This run began with other versions: {changes}.")
        for warning in scheme_versions.revision_warnings(manifest, request.study, request.location):
            self._announce(warning)
        # The max-min columns go unmentioned: a scheme that needs them has been refused already.
        known = {*manifest.columns, *MAX_MIN_COLUMNS}
        if lacking := [name for name in COLUMNS if name not in known]:
            self._announce(
                f"This run keeps the columns that it began with, so it gets no "
                f"{', '.join(lacking)}. `jtbf merge RUN --out NEW` makes a copy that does."
            )

    def _store(self, finished: list[tuple[Batch, Any]]) -> None:
        self._writer.store([rows for _, rows in finished])
        if finished and self.tally.failures:
            self._stop_if_most_fail()

    def _stop_if_most_fail(self) -> None:
        """Raise SchemeError if an own scheme clearly fails on more than half of its designs.

        Stored designs count too. Otherwise a retry of the few that failed could stop the sweep.
        """
        study = self._request.study
        for name, choice in study.schemes.items():
            is_built_in = choice.code is None
            newly_failed = self.tally.failed_by_scheme[name]
            if is_built_in or not newly_failed:
                continue
            stored = self._stored.statuses[name]
            designs = stored.total() + self.tally.designs_by_scheme[name]
            failed = stored["failed"] + newly_failed
            per_call = 1  # the designs that fail together
            if choice.is_per_drop:
                per_call = max(network.realizations_per_drop for network in study.networks)
            # At a failure rate of one half, the square root is the left side's standard deviation.
            if 2 * failed - designs > _STOP_AT_SIGMAS * math.sqrt(designs * per_call):
                raise SchemeError(
                    f"{name} has failed on {failed:,} of its {designs:,} designs so far, so "
                    "the sweep stops."
                )


def _remarks(power: pa.Table, grid: Grid) -> list[str]:
    """Return notes on what a reader of the tables might not expect: extra rows, and failures."""
    remarks = []
    rows = power.select(["realizations", "failed_share"]).to_pylist()
    if sum(row["realizations"] for row in rows) > grid.designs:
        remarks.append("The tables cover the whole run, which holds more than was asked for here.")
    if failed := sum(round(row["failed_share"] * row["realizations"]) for row in rows):
        remarks.append(
            f"There is no verdict on {failed:,} designs. --retry-failed redoes them, as "
            "--redo-changed does once an own scheme is mended. `jtbf replay` shows a cause."
        )
    return remarks
