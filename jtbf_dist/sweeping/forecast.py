"""A dry run: what a sweep would compute, and the time and disk that would take."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import closing

import pyarrow as pa

from jtbf_dist.analysis.aggregation import cost_in_rows
from jtbf_dist.solvers.compilation import prepare_kernels
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.parts import encode
from jtbf_dist.store.row_ranges import failed_on
from jtbf_dist.store.survey import Survey, survey
from jtbf_dist.sweeping import manifest_updates as record
from jtbf_dist.sweeping import resource_warnings as needs
from jtbf_dist.sweeping.plan import Batch, designs_by_kind, missing_work
from jtbf_dist.sweeping.progress import Progress, duration, size
from jtbf_dist.sweeping.request import Request
from jtbf_dist.sweeping.task import warm_up
from jtbf_dist.sweeping.workload import Workload

_SAMPLING_S = 1.5  # for all kinds of design together, roughly
_SAMPLED_POINTS = 3
_TABLE_ROW_S = 5e-7  # as `make bench` measures it
_LONGEST_SAMPLE = 256  # realizations
_NOTABLE_S = 1.0


def forecast(request: Request, progress: Progress) -> dict[str, str]:
    """The facts to show. Solves a small sample to time it, and changes nothing in the run."""
    study, location, resources = request.study, request.location, request.resources
    folder = RunFolder.find(location)
    manifest = record.extended(folder.manifest if folder else None, study)
    grid = record.grid_in(manifest, study)
    found, changed, checking_s, announce = Survey(), [], 0.0, progress.announce
    if folder:
        started_s = time.process_time()
        found = survey(folder, failed_on(grid) if request.retry_failed else None, progress.stage)
        checking_s = time.process_time() - started_s
        changed = record.changed_schemes(study, folder.manifest, found.statuses)
        if changed and not request.redo_changed:
            raise record.refuse_changed(changed, location)
        found.coverage.forget(changed)
        for text in record.revision_warnings(folder.manifest, study, location):
            announce(text)
    for text in record.network_warnings(study):
        announce(text)
    with closing(Workload(study)) as workload:
        workload.try_own_schemes(announce)
        missing = missing_work(grid, found.coverage, workload.traits)
        if warning := needs.size_warning(workload, missing):  # timing one will take as long
            announce(warning)
        cpu_s, size_bytes = _estimate(workload, missing, manifest.row_format, announce)
        each_bytes = needs.worker_bytes(workload, missing)
    designs = sum(batch.designs for batch in missing)
    rows = sum(batch.designs * workload.traits(batch.points[0]).ue_count for batch in missing)
    facts = {
        "run": f"{location} ({'exists' if folder else 'new'})",
        "network": record.describe_networks(study),
        **record.describe_grid(grid),
        "missing": f"{designs:,} of {grid.designs:,} designs, {rows:,} rows",
    }
    if missing:
        cores = needs.local_workers(resources) or resources.workers or 1
        about = "at most about" if request.precision else "about"
        # A point with any new row is measured again as a whole.
        points = {point for batch in missing for point in batch.points}
        ues = sum(workload.traits(point).ue_count for point in points)
        tables_s = cost_in_rows(ues * grid.realizations, len(points)) * _TABLE_ROW_S
        facts["time"] = _on_cores(about, cpu_s, cores)
        if tables_s >= _NOTABLE_S:
            facts["tables"] = _on_cores(about, tables_s, cores)
        facts["disk"] = f"{about} {size(size_bytes)}"
        facts["memory"] = f"about {size(each_bytes)} per worker"
        if warning := needs.memory_warning(each_bytes, resources):
            announce(warning)
    if checking_s >= _NOTABLE_S:
        facts["checking"] = f"about {duration(checking_s)} for the stored rows, on the driver"
    if changed:
        facts["to redo"] = ", ".join(changed)
    if found.damaged:
        facts["damaged"] = ", ".join(found.damaged)
    return facts


def _on_cores(about: str, one_core_s: float, cores: int) -> str:
    if one_core_s < _NOTABLE_S:
        return f"under {duration(_NOTABLE_S)} on one core like this one"
    shared = f", {duration(max(one_core_s / cores, 0.1))} on {cores}" if cores > 1 else ""
    return f"{about} {duration(one_core_s)} on one core like this one{shared}"


def _estimate(
    workload: Workload, missing: list[Batch], row_format: RowFormat, announce: Callable[[str], None]
) -> tuple[float, float]:
    """Seconds on one core and bytes on disk, scaled up from a sample of each kind of design."""
    # Points that share their beams are timed together, as they will be computed.
    sharing: defaultdict[Hashable, dict[Hashable, dict[Point, None]]] = defaultdict(dict)
    for point in (point for batch in missing for point in batch.points):
        traits = workload.traits(point)
        sharing[traits.kind].setdefault((traits.draws, traits.beams), {})[point] = None
    if missing:
        prepare_kernels(announce, workload.job.built_in.values())
    empty_bytes = len(encode(row_format.schema.empty_table(), row_format))
    cpu_s = size_bytes = 0.0
    for kind, designs in designs_by_kind(missing, workload.traits).items():
        groups = list(sharing[kind].values())
        spread = {
            (2 * n + 1) * len(groups) // (2 * _SAMPLED_POINTS) for n in range(_SAMPLED_POINTS)
        }
        budget_s = _SAMPLING_S / len(sharing) / len(spread)
        samples = [_sample(workload, tuple(groups[at]), row_format, budget_s) for at in spread]
        design_s = sum(spent_s / batch.designs for batch, spent_s, _ in samples) / len(samples)
        cpu_s += designs * design_s
        batch, spent_s, _ = max(samples, key=lambda one: one[1] / len(one[0].realizations))
        if (slowest_s := spent_s / len(batch.realizations)) >= needs.SLOW_DESIGN_S:
            announce(needs.slow_design_warning(batch.points[0], slowest_s))
        rows = pa.concat_tables([rows for _, _, rows in samples])
        scale = designs / sum(batch.designs for batch, _, _ in samples)
        size_bytes += scale * (len(encode(rows, row_format)) - empty_bytes)
    return cpu_s, size_bytes


def _sample(
    workload: Workload, points: tuple[Point, ...], row_format: RowFormat, budget_s: float
) -> tuple[Batch, float, pa.Table]:
    """Time ever longer batches, and keep the last, in which overheads weigh least."""
    limit = workload.traits(points[0]).max_realizations
    longest = min(workload.study.realizations, limit, _LONGEST_SAMPLE)
    batch = Batch(points, range(1))
    warm_up(workload.job, batch)
    while True:
        loose, scorer = workload.draws(batch).scored(workload.job, row_format)
        spent_s, count = float(scorer.seconds.sum()), len(batch.realizations)
        if count == longest or 2 * spent_s > budget_s:
            return batch, spent_s, loose.rows
        batch = Batch(points, range(min(4 * count, longest)))
