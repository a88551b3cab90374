"""Computes the channels and beams of all realizations at one point of a run, say as a training set.

A run stores neither, so they are drawn and designed again. A "point" is one scheme at one value of
each axis. docs/guide/own-schemes.md lists the arrays, each of which leads with the realization.
"""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.runs.array_files import check_fits, disk_arrays, export_location, write_arrays
from jtbf_dist.runs.exported_settings import (
    FOR_FILES_ONLY,
    channel_variables,
    exports_channel_cov,
    settings_variables,
)
from jtbf_dist.runs.stored_point import all_realizations, choose_point, study_at
from jtbf_dist.solvers.compilation import prepare_kernels
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.location import Location, Target
from jtbf_dist.study.study import Study, describe_point
from jtbf_dist.sweeping.dispatch import Dispatcher
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import Progress, Tally
from jtbf_dist.sweeping.request import Resources
from jtbf_dist.sweeping.scoring import Effort
from jtbf_dist.sweeping.task import BatchChannels, Task, run_task
from jtbf_dist.sweeping.workload import Workload

Arrays = dict[str, Any]
_TakeResults = Callable[[list[tuple[Batch, Arrays]]], None]

_TASK_COEFFICIENTS = 250_000  # channel entries per task; h, true_h and beams each have as many
_COMPLEX_BYTES = 16
_TRIAL_S = 0.2  # a task of this length is long enough to be timed
_WORTH_STARTING_RAY_S = 10.0


@dataclass(frozen=True)
class _ArraysTask(Task):
    """A task whose product is the arrays of its realizations, in place of rows."""

    with_channel_cov: bool

    def work(self, job: Job) -> tuple[Arrays, Effort]:
        batch, problems = self.draws.batch, self.draws.problems(job)
        scorer = self.draws.scorer(job, problems)
        ((_, designed, scored),) = scorer.run()  # one point gives one result
        settings = job.settings_at(batch.points[0])
        problem = problems.at(settings)
        arrays = {
            "h": problem.h,
            "true_h": error_model_of(settings).true_channel(problems.channels),
            "error_std": problem.error_std,
            **channel_variables(problem, problems.channels, self.with_channel_cov),
            "serves": problem.serves,
            "beams": scored.beams,
            "status": np.array(STATUS_NAMES)[designed.solution.status],
        }
        return arrays, Effort(scorer.tally, scorer.seconds)


def point_arrays(
    folder: RunFolder,
    scheme: Any,
    chosen: Mapping[str, Any],
    resources: Resources,
    progress: Progress,
) -> Arrays:
    """Return the arrays, by name, at the point with this scheme and the `chosen` values."""
    point = choose_point(folder.manifest, scheme, chosen)
    extent = all_realizations(folder.manifest, point, chosen.get("seed"))
    study = study_at(folder, point, progress.announce, **extent)
    arrays = _compute_arrays(study, point, resources, progress, allocate=np.empty)
    return {name: array for name, array in arrays.items() if name not in FOR_FILES_ONLY}


def export(
    folder: RunFolder,
    file: Target,
    scheme: Any,
    chosen: Mapping[str, Any],
    resources: Resources,
    progress: Progress,
) -> Location:
    """Write the point's arrays and settings to a file in bounded memory, and say where it is."""
    export_location(file)  # refuses a wrong name before any of the user's code is run
    point = choose_point(folder.manifest, scheme, chosen)
    extent = all_realizations(folder.manifest, point, chosen.get("seed"))
    study = study_at(folder, point, progress.announce, **extent)
    location = export_location(file, study.input_files())
    network = study.network_at(())  # the study of one point has only one
    first = study.settings.first_realization
    if first % network.realizations_per_drop:
        raise InputError(
            f"This run begins inside a drop, at realization {first}, so a file of it would be read "
            "with other drops. Merge it with the piece before it, or use run.arrays()."
        )
    coefficients = study.realizations * network.channel_count * study.settings.nt
    coefficients *= _covariance_factor(study)
    check_fits(location, _COMPLEX_BYTES * coefficients)
    progress.announce(f"Exporting {study.realizations:,} realizations of {describe_point(point)}.")
    with disk_arrays(location) as allocate:
        arrays = _compute_arrays(study, point, resources, progress, allocate)
        variables = settings_variables(study, first, has_error_cov="error_cov" in arrays)
        write_arrays(location, arrays | {"scheme": point.scheme} | variables)
    return location


def _covariance_factor(study: Study) -> int:
    """Return the largest array's size over that of `h`: Nt if there are covariances, or else 1."""
    return study.settings.nt if study.network_at(()).holds_covariances else 1


def _compute_arrays(
    study: Study,
    point: Point,
    resources: Resources,
    progress: Progress,
    allocate: Callable[[tuple[int, ...], Any], Any],
) -> Arrays:
    """Compute all realizations into arrays that `allocate(shape, dtype)` makes."""
    arrays: Arrays = {}
    tally = Tally()

    def take(finished: list[tuple[Batch, Arrays]]) -> None:
        for batch, pieces in finished:
            for name, piece in pieces.items():
                if name not in arrays:
                    arrays[name] = allocate((study.realizations, *piece.shape[1:]), piece.dtype)
                first_row = study.grid.numbers.index(batch.realizations.start)
                arrays[name][first_row : first_row + len(piece)] = piece

    with_channel_cov = exports_channel_cov(study, study.realizations)
    if study.settings.antenna_correlation and not with_channel_cov:
        progress.announce("channel_cov is left out, being too large. A replay has it.")
    task_of = partial(_ArraysTask, with_channel_cov=with_channel_cov)
    prepare_kernels(progress.announce)
    with closing(Workload(study, _TASK_COEFFICIENTS // _covariance_factor(study))) as workload:
        rest = study.grid.numbers
        if resources == Resources():  # none were chosen, so time some work to see if Ray pays
            done, design_s = _time_first_designs(workload, point, task_of, take, tally)
            rest = rest[done:]
            resources = replace(resources, no_ray=design_s * len(rest) < _WORTH_STARTING_RAY_S)
        with Dispatcher(workload, resources, progress) as dispatcher:
            if rest:
                dispatcher.compute([Batch((point,), rest)], task_of, take)
    tally.add(dispatcher.tally)
    for cause in tally.causes():
        progress.announce(cause)
    return arrays


def _time_first_designs(
    workload: Workload,
    point: Point,
    task_of: Callable[[BatchChannels], Task],
    take: _TakeResults,
    tally: Tally,
) -> tuple[int, float]:
    """Compute the first realizations here. Return how many, and the seconds that one takes.

    Each task is four times as long as the last. Its arrays go to `take`, and its counts to `tally`.
    """
    limits = workload.traits(point).limits
    limit = min(workload.study.realizations, limits.longest)
    done, last_task_s = 0, 0.0
    # At least two tasks are timed, since the first may include loading.
    while done < limit and (last_task_s < _TRIAL_S or tally.tasks < 2):
        rest = workload.study.grid.numbers[done:limit]
        batch = Batch((point,), rest[: limits.task_length(rest, wanted=3 * done + 1)])
        result = run_task(workload.job, task_of(workload.draws(batch)))
        take([(batch, result.product)])
        done, last_task_s = done + batch.designs, result.seconds[0]
        tally.add(result.tally)
    return done, last_task_s / batch.designs
