"""A dry run: what a sweep would compute, and the time and disk that would take."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable

import pyarrow as pa
from rich.filesize import decimal

from jtbf_dist.beamforming.compilation import prepare_kernels
from jtbf_dist.network.source import open_network
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.manifest import Point
from jtbf_dist.store.parts import encode
from jtbf_dist.store.schema import SCHEMA, failed_rows
from jtbf_dist.store.survey import Survey, survey
from jtbf_dist.study.settings import Study
from jtbf_dist.sweeping import record
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch, Kind, designs_by_kind, kind_of, missing_work
from jtbf_dist.sweeping.progress import duration
from jtbf_dist.sweeping.request import Request
from jtbf_dist.sweeping.task import Scorer, warm_up

_SAMPLING_S = 1.5  # for all kinds of design together, roughly
_SAMPLED_POINTS = 3
_LONGEST_SAMPLE = 256  # realizations


def forecast(request: Request, announce: Callable[[str], None]) -> dict[str, str]:
    """The facts to show. Solves a small sample to time it, and changes nothing in the run."""
    study, location = request.study, request.location
    job, grid = Job.of(study), record.grid_of(study)
    folder = RunFolder.find(location)
    found = Survey()
    if folder:
        found = survey(folder, but=failed_rows(grid) if request.retry_failed else None)
        record.check_same_sources(study, folder.manifest, location, found.statuses)
    missing = missing_work(grid, found.coverage, job.beams_key)
    designs = sum(batch.designs for batch in missing)
    facts = {
        "run": f"{location} ({'exists' if folder else 'new'})",
        "network": open_network(study.scenario).description,
        **record.describe_grid(grid),
        "missing": f"{designs:,} of {grid.designs:,} designs, "
        f"{designs * len(job.cell_of_ue):,} rows",
    }
    if missing:
        cpu_s, size_bytes = _estimate(study, job, missing, announce)
        cores = 1 if request.no_ray else request.workers or os.cpu_count() or 1
        about = "at most about" if request.precision else "about"
        facts["time"] = f"{about} {duration(cpu_s)} on one core like this one"
        if cores > 1 and (request.workers or not request.address):
            facts["time"] += f", {duration(cpu_s / cores)} on {cores}"
        facts["disk"] = f"{about} {decimal(round(size_bytes))}"
    if found.damaged:
        facts["damaged"] = ", ".join(found.damaged)
    return facts


def _estimate(
    study: Study, job: Job, missing: list[Batch], announce: Callable[[str], None]
) -> tuple[float, float]:
    """Seconds on one core and bytes on disk, scaled up from a sample of each kind of design."""
    prepare_kernels(announce)
    points_by_kind: defaultdict[Kind, dict[Point, None]] = defaultdict(dict)
    for batch in missing:
        for point in batch.points:
            points_by_kind[kind_of(point)][point] = None
    empty_bytes = len(encode(SCHEMA.empty_table(), ""))
    cpu_s = size_bytes = 0.0
    for kind, designs in designs_by_kind(missing).items():
        points = list(points_by_kind[kind])
        spread = {
            (2 * n + 1) * len(points) // (2 * _SAMPLED_POINTS) for n in range(_SAMPLED_POINTS)
        }
        sampled = tuple(points[index] for index in sorted(spread))
        spent_s, rows = _sample(study, job, sampled, _SAMPLING_S / len(points_by_kind))
        scale = designs * len(job.cell_of_ue) / len(rows)
        cpu_s += scale * spent_s
        size_bytes += scale * (len(encode(rows, "")) - empty_bytes)
    return cpu_s, size_bytes


def _sample(
    study: Study, job: Job, points: tuple[Point, ...], budget_s: float
) -> tuple[float, pa.Table]:
    """Time ever longer batches, and keep the last, in which overheads weigh least."""
    warm_up(points[0].scheme, job.solver)
    longest = min(study.realizations, job.max_task_realizations, _LONGEST_SAMPLE)
    count = 1
    while True:
        channels = open_network(study.scenario).batch(study.seed, range(count))
        scorer = Scorer(job, Batch(points, range(count)), channels)
        rows = pa.Table.from_batches([scorer.run().to_arrow()])
        spent_s = sum(scorer.seconds.values())
        if count == longest or 2 * spent_s > budget_s:
            return spent_s, rows
        count = min(4 * count, longest)
