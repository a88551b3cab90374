"""One task's work: draw the channels, design the beams, score them and pack the rows."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Complexes
from jtbf_dist.beamforming.design import solve
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.beamforming.sinr import sinr
from jtbf_dist.network.channels import ChannelBatch, Channels
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Point
from jtbf_dist.store.parcel import Parcel, pack
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch, Kind, kind_of
from jtbf_dist.sweeping.progress import Tally
from jtbf_dist.sweeping.rows import Rows, decibels


@dataclass(frozen=True)
class Task:
    batch: Batch
    channels: ChannelBatch
    fingerprint: str
    location: Location | None  # of the run, if the worker is to write its own part there


@dataclass(frozen=True)
class Result:
    parcel: Parcel
    tally: Tally
    seconds: dict[Kind, float]  # on the clock, for sizing later tasks


def run_task(job: Job, task: Task) -> Result:
    for scheme in {point.scheme for point in task.batch.points}:
        warm_up(scheme, job.solver)
    started_cpu_s = time.process_time()
    scorer = Scorer(job, task.batch, task.channels)
    rows = scorer.run()
    parcel = pack(rows.to_arrow(), task.fingerprint, task.location)
    counts = np.bincount(rows.status.ravel()).tolist()
    tally = Tally(
        tasks=1,
        statuses=+Counter(dict(zip(STATUS_NAMES, counts, strict=False))),
        fallbacks=int(rows.used_fallback.sum()),
        solving_cpu_s=scorer.solving_cpu_s,
        task_cpu_s=time.process_time() - started_cpu_s,
    )
    return Result(parcel, tally, scorer.seconds)


@cache
def warm_up(scheme: str, solver: str) -> None:
    """Load what tasks need, off the clock: loading says nothing about a design's cost."""
    built_in = scheme if scheme in SCHEMES else "mrt"
    solve([[[1.0, 0.0]]], [[True]], built_in, error_std=0.1, solver=solver)
    pa.array([0])  # Arrow's first array imports pandas, if it is installed


def true_channel(problem: Problem, channels: Channels) -> Complexes:
    return problem.h + problem.error_std[..., None] * channels.unit_error


class Scorer:
    """Works through a batch, computing each thing once for all the points that share it."""

    def __init__(self, job: Job, batch: Batch, channels: ChannelBatch) -> None:
        self._job, self._batch, self._channels = job, batch, channels
        self._rows = Rows(batch, job.cell_of_ue)
        # The last true channel, by Nt and CSI error: every scheme and target sees the same one.
        self._true: dict[tuple[int, float], Complexes] = {}
        self.solving_cpu_s = 0.0  # in the designs and their exact outage
        self.seconds: dict[Kind, float] = {}

    def run(self) -> Rows:
        every_point = slice(0, len(self._batch.points))
        for point, same_nt in self._split(every_point, lambda point: point.nt):
            channels = self._channels.draw(point.nt)
            problem = self._job.problem(channels, point)
            for first, same_beams in self._split(same_nt, self._job.beams_key):
                started_s = time.perf_counter()
                self._design(first, same_beams, problem, channels)
                spent_s = time.perf_counter() - started_s
                self.seconds[kind_of(first)] = self.seconds.get(kind_of(first), 0.0) + spent_s
        return self._rows

    def _design(self, first: Point, points: slice, problem: Problem, channels: Channels) -> None:
        job, rows = self._job, self._rows
        coherent = job.is_coherent(first.scheme)
        problem = job.moved_to(first, problem, channels)
        started_cpu_s = time.process_time()
        solution = job.solve(problem, first.scheme, self._batch.realizations)
        self.solving_cpu_s += time.process_time() - started_cpu_s
        beams = solution.beams
        rows.put_solution(points, solution)
        rows.put(points, design_sinr_db=decibels(sinr(problem.h, beams, coherent=coherent)))

        csi_error = None
        for point, same_outage in self._split(points, lambda p: (p.csi_error, p.gamma_db)):
            moved = problem if point is first else job.moved_to(point, problem, channels)
            if point.csi_error != csi_error:
                csi_error = point.csi_error
                if (point.nt, csi_error) not in self._true:
                    self._true = {(point.nt, csi_error): true_channel(moved, channels)}
                sinr_db = decibels(sinr(self._true[point.nt, csi_error], beams, coherent=coherent))
            started_cpu_s = time.process_time()
            outage = exact_outage(moved, beams, coherent=coherent)
            self.solving_cpu_s += time.process_time() - started_cpu_s
            rows.put(same_outage, sinr_db=sinr_db, outage=outage)

    def _split(
        self, points: slice, key: Callable[[Point], object]
    ) -> Iterator[tuple[Point, slice]]:
        """Each stretch of points with one key, and its first point."""
        start = points.start
        for _, group in groupby(self._batch.points[points], key):
            members = list(group)
            yield members[0], slice(start, start + len(members))
            start += len(members)
