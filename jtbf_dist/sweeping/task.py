"""One task's work: draw the channels, design the beams, score them and pack the rows."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any

import pyarrow as pa

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.beamforming.design import solve
from jtbf_dist.network.channels import ChannelBatch
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.staging import LooseRows, pack
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import Tally
from jtbf_dist.sweeping.scoring import Rows, Scorer


@dataclass(frozen=True, eq=False)
class Draws:
    """A batch, and all that it takes to draw its channels anywhere."""

    batch: Batch
    channels: ChannelBatch
    cell_of_ue: Ints

    def problems(self, job: Job) -> Problems:
        values = job.values_at(self.batch.points[0])
        return Problems(self.channels.draw(values["nt"]), values)

    def scored(self, job: Job, row_format: RowFormat) -> tuple[LooseRows, Scorer]:
        problems = self.problems(job)
        scorer, by_drop = Scorer(job, self.batch, problems), problems.channels.cell_of_ue
        rows = Rows(self.batch, self.cell_of_ue if by_drop is None else by_drop, row_format)
        for stretch in scorer.run():
            rows.put(*stretch)
        return rows.to_arrow(), scorer


@dataclass(frozen=True)
class Task(ABC):
    draws: Draws

    @abstractmethod
    def work(self, job: Job) -> tuple[Any, Scorer]:
        """Its product, and the scorer that made it."""


@dataclass(frozen=True)
class RowsTask(Task):
    row_format: RowFormat
    location: Location | None = None  # of the run, if the worker is to write its own part there
    witness: str | None = None  # see `Writer.witness`

    def work(self, job: Job) -> tuple[Any, Scorer]:
        rows, scorer = self.draws.scored(job, self.row_format)
        return pack(rows, self.row_format, self.location, self.witness), scorer


@dataclass(frozen=True)
class Result:
    product: Any
    tally: Tally
    seconds: Reals  # per point
    printed: str  # by own schemes


def run_task(job: Job, task: Task) -> Result:
    warm_up(job, task.draws.batch)
    started_cpu_s = time.process_time()
    product, scorer = task.work(job)
    scorer.tally.task_cpu_s = time.process_time() - started_cpu_s
    return Result(product, scorer.tally, scorer.seconds, job.take_printed())


def warm_up(job: Job, batch: Batch) -> None:
    """Load what the batch needs, off the clock: loading says nothing about a design's cost."""
    for scheme, solver in {
        (point.scheme, job.values_at(point)["solver"]) for point in batch.points
    }:
        _load(job.built_in[scheme].name if scheme in job.built_in else "mrt", solver)


@cache
def _load(scheme: str, solver: str) -> None:
    solve([[[1.0, 0.0]]], [[True]], scheme, error_std=0.1, solver=solver)
    pa.array([0])  # Arrow's first array imports pandas, if it is installed
