"""A sweep from start to end: find what is missing, have it computed, store it, make the tables."""

from __future__ import annotations

import math
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis.catalogue import TABLES, maximised_by
from jtbf_dist.analysis.precision import Precision
from jtbf_dist.analysis.stored_tables import discard_tables, renew_tables
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.errors import InputError, RunError, SchemeError
from jtbf_dist.store.columns import COLUMNS, MAX_MIN_COLUMNS
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid
from jtbf_dist.store.row_ranges import failed_on
from jtbf_dist.store.survey import Survey
from jtbf_dist.store.writer import Writer, open_writer
from jtbf_dist.sweeping import manifest_updates as record
from jtbf_dist.sweeping import resource_warnings as needs
from jtbf_dist.sweeping.access import Access
from jtbf_dist.sweeping.dispatch import Dispatcher
from jtbf_dist.sweeping.plan import Batch, missing_work
from jtbf_dist.sweeping.progress import Progress, Tally, duration
from jtbf_dist.sweeping.request import Request
from jtbf_dist.sweeping.scheme_removal import drop_rows
from jtbf_dist.sweeping.workload import Workload
from jtbf_dist.system.interrupts import deferred_interrupts

# How many standard deviations over one half a share of failures must lie to count as "most".
_SURELY_MOST = 4.0


@dataclass(frozen=True)
class Outcome:
    folder: RunFolder
    tables: dict[str, pa.Table]  # of the whole run, as stored; with own schemes, `metrics` too
    tally: Tally  # of this sweep only


def run_sweep(request: Request, progress: Progress) -> Outcome:
    """Compute and store what the request asks for and the run lacks."""
    with closing(Workload(request.study)) as workload:
        workload.try_own_schemes(progress.announce)
        with open_writer(request.location, progress.announce) as writer:
            driver = _Driver(request, workload, writer, progress)
            try:
                tables = driver.run()
            except (InputError, RunError, KeyboardInterrupt) as stop:
                driver.explain(stop)
                raise
    grid = record.grid_in(writer.folder.manifest, request.study)
    for remark in [*driver.tally.causes(), *_remarks(tables["power"], grid)]:
        progress.announce(remark)
    return Outcome(writer.folder, tables, driver.tally)


class _Driver:
    def __init__(
        self, request: Request, workload: Workload, writer: Writer, progress: Progress
    ) -> None:
        self._request, self._workload, self._writer = request, workload, writer
        self._announce = progress.announce
        self._report = progress.stage
        self._dispatcher = Dispatcher(workload, request.resources, progress)
        self.tally = self._dispatcher.tally
        self._access = Access(writer, progress.announce)
        self._found = self._take_stock()

    def run(self) -> dict[str, pa.Table]:
        announce, tally, study = self._announce, self.tally, self._request.study
        announce("\n".join([record.describe_networks(study), *record.network_warnings(study)]))
        with self._dispatcher:
            if self._request.precision:
                self._fill_to(self._request.precision)
            else:
                self._fill(study.realizations)
            if tally.designs:
                announce(f"Computed {tally.designs:,} designs in {duration(tally.wall_s)}.")
            else:
                announce(f"Nothing is missing from {self._request.location}.")
            if tally.fallbacks:
                announce(
                    f"Clarabel took over from the native solver on {tally.fallbacks:,} of them."
                )
            with self._dispatcher.table_means(workers_read=self._access.workers_read) as means:
                return renew_tables(self._writer.folder, self._writer.parts, means)

    def explain(self, stop: BaseException) -> None:
        """Say what became of the work, and how to go on."""
        for cause in self.tally.causes():
            (stop.add_note if isinstance(stop, SchemeError) else self._announce)(cause)
        kept = f"Finished work is kept in {self._request.location}."
        if isinstance(stop, KeyboardInterrupt):
            stop.add_note(f"{kept} Run the same command again to go on.")
        elif isinstance(stop, SchemeError):
            stop.add_note(f"{kept} Once the scheme is mended, go on with --redo-changed.")
        elif self.tally.tasks:
            stop.add_note(f"{kept} Run the same command again once that is mended.")

    def _take_stock(self) -> Survey:
        request, writer = self._request, self._writer
        if not writer.manifest:
            return Survey()
        # Again, now that no one else can create the run.
        record.check_same_settings(request.study, writer.manifest, request.location)
        found = writer.take_stock(self._report)
        if changed := record.changed_schemes(request.study, writer.manifest, found.statuses):
            if not request.redo_changed:
                raise record.refuse_changed(changed, request.location)
            self._announce(f"Taking the rows of {', '.join(changed)} out of {request.location}.")
            discard_tables(writer.folder)  # they would show the old code under the new one's name
            drop_rows(writer, changed)
            found = writer.take_stock(self._report)
        if request.retry_failed and found.with_failures:
            failed = failed_on(record.grid_in(writer.manifest, request.study))
            for part in found.with_failures:
                writer.drop(part, failed)
            found = writer.take_stock(self._report)
        return found

    def _fill_to(self, precision: Precision) -> None:
        """Each round is judged on its own realizations alone, so a rerun takes the same steps."""
        study = self._request.study
        held = max(study.network_at(place).realizations_per_drop for place in study.grid.places())
        limits = {"ceiling": study.realizations, "realizations_per_drop": held}
        aims = {name: maximised_by(choice.record) for name, choice in study.schemes.items()}
        names = ["power", "satisfaction", *["rate"] * any(aims.values())]
        judged = {name: TABLES[name].measure for name in names}
        done, count = 0, precision.first_count(**limits)
        while count > done:
            points, writer = self._fill(count).points(), self._writer
            with self._dispatcher.table_means(workers_read=self._access.workers_read) as means:
                tables = build_tables(
                    writer.folder,
                    count,
                    chosen=judged,
                    points=points,
                    parts=writer.parts,
                    means=means,
                )
            for aim in filter(None, aims.values()):
                rates = tables["rate"]
                tables[aim] = rates.filter([aims[s] == aim for s in rates["scheme"].to_pylist()])
            done, count = count, precision.next_count(tables, done=count, **limits)
        self._announce(f"{done:,} realizations. {precision.verdict(tables)}")

    def _fill(self, realizations: int) -> Grid:
        study, writer = self._request.study.with_realizations(realizations), self._writer
        manifest = record.extended(writer.manifest, study)
        grid = record.grid_in(manifest, study)
        missing = missing_work(grid, self._found.coverage, self._workload.traits)
        if missing:
            self._dispatcher.start()  # first, so that a wrong --address changes nothing
        writer.describe(manifest)
        if not missing:
            return grid
        self._announce(
            f"Computing {sum(batch.designs for batch in missing):,} of {grid.designs:,} "
            f"designs into {self._request.location}."
        )
        if not self.tally.tasks:
            each_bytes = needs.worker_bytes(self._workload, missing)
            if warning := needs.memory_warning(each_bytes, self._request.resources):
                self._announce(warning)
            if warning := needs.size_warning(self._workload, missing):
                self._announce(warning)
            self._warn_of_an_earlier_release()
        with deferred_interrupts() as interrupted:
            try:
                self._dispatcher.compute(
                    missing, self._access.task, self._store, interrupted, self._access.has_arrived
                )
            except BaseException:
                with suppress(RunError):  # the first fault is the one to report
                    writer.flush()
                raise
            writer.flush()
        for batch in missing:
            for point in batch.points:
                self._found.coverage.add(point, batch.realizations)
        return grid

    def _warn_of_an_earlier_release(self) -> None:
        manifest, request = self._writer.folder.manifest, self._request
        if changes := record.version_changes(manifest):
            self._announce(f"This run began with other versions: {changes}.")
        for warning in record.revision_warnings(manifest, request.study, request.location):
            self._announce(warning)
        known = {*manifest.columns, *MAX_MIN_COLUMNS}  # a scheme that needs those is refused
        if lacking := [name for name in COLUMNS if name not in known]:
            self._announce(
                f"This run keeps the columns that it began with, so it gets no "
                f"{', '.join(lacking)}. `jtbf merge RUN --out NEW` makes a copy that does."
            )

    def _store(self, finished: list[tuple[Batch, Any]]) -> None:
        self._writer.store([parcel for _, parcel in finished])
        if finished and self.tally.failures:
            self._stop_if_most_fail()

    def _stop_if_most_fail(self) -> None:
        """Stored rows count too, so that retrying a few failed ones is never taken for most."""
        for name, choice in self._request.study.schemes.items():
            if choice.code and (failed := self.tally.by_scheme[name, True]):
                stored = self._found.statuses[name]
                designs = stored.total() + failed + self.tally.by_scheme[name, False]
                failed += stored["failed"]
                if 2 * failed - designs > _SURELY_MOST * math.sqrt(designs):
                    raise SchemeError(
                        f"{name} has failed on {failed:,} of its {designs:,} designs so far, so "
                        "the sweep stops."
                    )


def _remarks(power: pa.Table, grid: Grid) -> list[str]:
    """What a reader of the tables might not expect."""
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
