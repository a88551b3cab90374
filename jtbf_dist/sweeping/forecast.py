"""The dry run: says what a sweep would compute, and the time, disk and memory that would take.

A "design" is one scheme at one grid point on one realization. Designs of one "kind" (same scheme,
network size and solver) cost about the same, so time and disk are scaled up from a small sample of
each kind, solved in this process.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import closing
from statistics import fmean
from typing import NamedTuple

import pyarrow as pa

from jtbf_dist.analysis.aggregation import cost_in_rows
from jtbf_dist.solvers.compilation import prepare_kernels
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid, Point
from jtbf_dist.store.inventory import Coverage, take_inventory
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.parts import encode
from jtbf_dist.store.row_ranges import failed_on
from jtbf_dist.sweeping import manifest_updates, opening_lines, scheme_versions
from jtbf_dist.sweeping.plan import Batch, designs_by_kind, missing_work
from jtbf_dist.sweeping.progress import Progress, format_bytes, format_duration
from jtbf_dist.sweeping.request import Request
from jtbf_dist.sweeping.resource_warnings import local_workers, memory_warning, worker_bytes
from jtbf_dist.sweeping.slow_tasks import UNTIMED_S, SlowTaskWatch
from jtbf_dist.sweeping.task import warm_up
from jtbf_dist.sweeping.task_limits import TaskLimits
from jtbf_dist.sweeping.workload import Workload
from jtbf_dist.system.clocks import work_s

_SAMPLING_S = 1.5  # for all kinds of design together, roughly
_SAMPLED_POINTS = 3  # of each kind
_TABLE_ROW_S = 5e-7  # the time to build the tables, per stored row, as `make bench` measures it
_LONGEST_SAMPLE = 256  # realizations
_SLOW_TO_TIME_LINKS = 10_000  # BSs × UEs; with this many, one design may take seconds
_NOTABLE_S = 1.0  # shorter times get no line of their own


class _Sample(NamedTuple):
    designs: int
    design_s: float  # for one design
    drawing_s: float  # for one realization's channels, which all the points of a batch share
    rows: pa.Table


def forecast(request: Request, progress: Progress) -> dict[str, str]:
    """Give the lines of a dry run's answer, by their labels. Nothing in the run changes."""
    study, announce = request.study, progress.announce
    folder = RunFolder.find(request.location)
    manifest = manifest_updates.extended(folder.manifest if folder else None, study)
    grid = manifest_updates.grid_in(manifest, study)
    stored, notes = _stored_work(request, folder, grid, progress) if folder else (Coverage(), {})
    for warning in opening_lines.warnings(study):
        announce(warning)
    facts = {
        "run": f"{request.location} ({'exists' if folder else 'new'})",
        "network": opening_lines.describe_networks(study),
        **opening_lines.describe_grid(grid),
    }
    with closing(Workload(study)) as workload:
        prepare_kernels(announce)
        workload.try_own_schemes(announce)
        missing = missing_work(grid, stored, workload.traits)
        designs = sum(batch.designs for batch in missing)
        rows = sum(batch.designs * workload.traits(batch.points[0]).ue_count for batch in missing)
        facts["missing"] = f"{designs:,} of {grid.designs:,} designs, {rows:,} rows"
        if missing:
            facts |= _costs(request, workload, missing, grid, manifest.row_format, announce)
    return facts | notes


def _stored_work(
    request: Request, folder: RunFolder, grid: Grid, progress: Progress
) -> tuple[Coverage, dict[str, str]]:
    """Return the stored designs that a sweep would keep, and lines for the answer, by label."""
    study, location = request.study, request.location
    started_s = time.process_time()
    contents = take_inventory(
        folder, ignored=failed_on(grid) if request.retry_failed else None, report=progress.stage
    )
    checking_s = time.process_time() - started_s
    changed = scheme_versions.schemes_to_redo(
        study, folder, contents.statuses, request.redo_changed, progress.announce
    )
    contents.coverage.forget(changed)
    for warning in scheme_versions.revision_warnings(folder.manifest, study, location):
        progress.announce(warning)
    notes = {}
    if checking_s >= _NOTABLE_S:
        notes["checking"] = (
            f"about {format_duration(checking_s)} for the stored rows, on the driver"
        )
    if changed:
        notes["to redo"] = ", ".join(changed)
    if contents.damaged:
        notes["damaged"] = ", ".join(contents.damaged)
    return contents.coverage, notes


def _costs(
    request: Request,
    workload: Workload,
    missing: list[Batch],
    grid: Grid,
    row_format: RowFormat,
    announce: Callable[[str], None],
) -> dict[str, str]:
    """Give the lines on the time, disk and memory that the missing work needs."""
    resources = request.resources
    cores = local_workers(resources) or resources.workers or 1
    about = "at most about" if request.precision else "about"
    bs_count, ue_count = max((net.serves.shape for net in request.study.networks), key=math.prod)
    if bs_count * ue_count >= _SLOW_TO_TIME_LINKS:
        announce(f"Timing a design of each scheme on {bs_count:,} BSs and {ue_count:,} UEs.")
    with SlowTaskWatch(announce) as overdue:
        designs_s, disk_bytes = _seconds_and_bytes(workload, missing, row_format, overdue)
    # A point with any new row has its statistics computed again from all of its rows.
    points = {point for batch in missing for point in batch.points}
    ues = sum(workload.traits(point).ue_count for point in points)
    tables_s = cost_in_rows(ues * grid.realizations, len(points)) * _TABLE_ROW_S
    bytes_per_worker = worker_bytes(workload, missing)
    if warning := memory_warning(bytes_per_worker, resources):
        announce(warning)

    costs = {"time": _describe_time(about, designs_s, cores)}
    if tables_s >= _NOTABLE_S:
        costs["tables"] = _describe_time(about, tables_s, cores)
    costs["disk"] = f"{about} {format_bytes(disk_bytes)}"
    costs["memory"] = f"about {format_bytes(bytes_per_worker)} per worker"
    return costs


def _describe_time(about: str, one_core_s: float, cores: int) -> str:
    if one_core_s < _NOTABLE_S:
        return f"under {format_duration(_NOTABLE_S)} on one core like this one"
    shared = f", {format_duration(max(one_core_s / cores, 0.1))} on {cores}" if cores > 1 else ""
    return f"{about} {format_duration(one_core_s)} on one core like this one{shared}"


def _seconds_and_bytes(
    workload: Workload, missing: list[Batch], row_format: RowFormat, overdue: SlowTaskWatch
) -> tuple[float, float]:
    """Estimate the missing work's seconds on one core, and its bytes on disk."""
    designs_of_kind = designs_by_kind(missing, workload.traits)
    empty_file_bytes = len(encode(row_format.schema.empty_table(), row_format))
    seconds = disk_bytes = 0.0
    drawing_s = {}  # by kind
    for kind, groups in _points_to_sample(workload, missing).items():
        budget_s = _SAMPLING_S / len(designs_of_kind) / len(groups)
        samples = [_sample(workload, points, row_format, budget_s, overdue) for points in groups]
        designs = designs_of_kind[kind]
        seconds += designs * fmean(sample.design_s for sample in samples)
        drawing_s[kind] = fmean(sample.drawing_s for sample in samples)
        rows = pa.concat_tables([sample.rows for sample in samples])
        sample_bytes = len(encode(rows, row_format)) - empty_file_bytes
        disk_bytes += designs * sample_bytes / sum(sample.designs for sample in samples)
    for batch in missing:  # the quickest kind counts, since the first pays for warming up
        kinds = designs_by_kind([batch], workload.traits)
        seconds += len(batch.realizations) * min(drawing_s[kind] for kind in kinds)
    return seconds, disk_bytes


def _points_to_sample(
    workload: Workload, missing: list[Batch]
) -> dict[Hashable, list[tuple[Point, ...]]]:
    """Choose a few groups of points of each kind, spread evenly over the grid.

    A group is the points that share their beams. They are timed together, as a sweep does them.
    """
    groups: defaultdict[Hashable, dict[Hashable, list[Point]]] = defaultdict(dict)
    for point in dict.fromkeys(point for batch in missing for point in batch.points):
        traits = workload.traits(point)
        groups[traits.kind].setdefault((traits.draws, traits.beams), []).append(point)
    chosen = {}
    for kind, by_beams in groups.items():
        candidates = list(by_beams.values())
        step = len(candidates) / _SAMPLED_POINTS
        middles = {int((n + 0.5) * step) for n in range(_SAMPLED_POINTS)}  # of equal slices
        chosen[kind] = [tuple(candidates[index]) for index in sorted(middles)]
    return chosen


def _sample(
    workload: Workload,
    points: tuple[Point, ...],
    row_format: RowFormat,
    budget_s: float,
    overdue: SlowTaskWatch,
) -> _Sample:
    """Time ever longer batches, and keep the last, in which overheads weigh least."""
    limits, passes = workload.traits(points[0]).limits, 1
    # A drop too long for memory is gone through twice, in pieces. One piece is timed in its place.
    if limits.cuts_drops:
        piece = limits.longest_piece
        limits, passes = TaskLimits(longest=piece, longest_piece=piece, drop_length=piece), 2
    everything = range(workload.study.realizations)
    longest = everything[: limits.task_length(everything, _LONGEST_SAMPLE)]
    batch = Batch(points, range(limits.drop_length))
    warm_up(workload.job, batch)
    while True:
        overdue.watch({batch: (batch, UNTIMED_S)})
        started_s = work_s()
        scored, effort = workload.draws(batch, limits).scored(workload.job, row_format)
        spent_s, designing_s = work_s() - started_s, float(effort.seconds.sum())
        if batch.realizations == longest or 2 * spent_s > budget_s:
            design_s = passes * designing_s / batch.designs
            drawing_s = passes * (spent_s - designing_s) / len(batch.realizations)
            return _Sample(batch.designs, design_s, drawing_s, scored.rows)
        batch = Batch(points, longest[: 4 * len(batch.realizations)])
