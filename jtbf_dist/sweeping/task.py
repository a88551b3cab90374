"""A task is what a worker does in one go: draw channels, design beams, score them, pack the rows.

It covers one `Batch` of grid points and realizations. What all tasks share is in the `Job`.
A *per-drop* scheme's beams depend on a whole *drop*: the realizations that share their positions.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from jtbf_dist.arrays import Ints, Reals
from jtbf_dist.network.channels import ChannelBatch
from jtbf_dist.store.grid import Point
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import RowFormat
from jtbf_dist.store.staging import RowsWithMetrics, pack
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import Tally
from jtbf_dist.sweeping.rows import Rows
from jtbf_dist.sweeping.scoring import Effort, Scorer
from jtbf_dist.sweeping.task_limits import TaskLimits
from jtbf_dist.sweeping.whole_drops import EnclosingDrop
from jtbf_dist.system.clocks import work_cpu_s


@dataclass(frozen=True, eq=False)
class BatchChannels:
    """A batch, with all that any worker needs to draw its channels."""

    batch: Batch
    # The batch's channels. For per-drop schemes they cover whole drops, unless `means` is given.
    channels: ChannelBatch
    cell_of_ue: Ints  # (UE,), for networks in which it is the same in every drop
    limits: TaskLimits
    # The drop's `EnclosingDrop.means`, if it comes from a channel file and is too long to send.
    means: dict[Point, Reals] = field(default_factory=dict)

    def problems(self, job: Job) -> Problems:
        """Draw the channels, from which each of the batch's points gets its problem."""
        settings = job.settings_at(self.batch.points[0])
        channels = job.connected(self.channels).take(self.batch.realizations)
        return Problems(channels.draw(settings.nt))

    def scorer(self, job: Job, problems: Problems) -> Scorer:
        """Return the scorer for the batch's `problems`, which are whole drops or a part of one."""
        batch, drop_length = self.batch, self.limits.drop_length
        drops = self.limits.enclosing_drops(batch.realizations)
        if drops == batch.realizations:
            return Scorer(job, batch, problems, partial(job.design, drop_length=drop_length))
        if len(drops) > drop_length:
            raise ValueError(f"{batch} is neither whole drops nor a part of one")
        channels_of = job.connected(self.channels).take
        drop = EnclosingDrop(job, batch.points, drops, self.limits, channels_of, self.means)
        return Scorer(job, batch, problems, drop.design)

    def scored(self, job: Job, row_format: RowFormat) -> tuple[RowsWithMetrics, Effort]:
        """Design and score the batch, in pieces whose channels fit in memory, and give its rows."""
        points, rows = self.batch.points, []
        tally, seconds = Tally(), np.zeros(len(points))
        for realizations in self.limits.pieces(self.batch.realizations):
            piece = replace(self, batch=Batch(points, realizations))
            piece_rows, effort = piece._scored_at_once(job, row_format)
            rows.append(piece_rows)
            tally.add(effort.tally)
            seconds += effort.seconds
        return RowsWithMetrics.joined(rows) if len(rows) > 1 else rows[0], Effort(tally, seconds)

    def _scored_at_once(self, job: Job, row_format: RowFormat) -> tuple[RowsWithMetrics, Effort]:
        problems = self.problems(job)
        scorer = self.scorer(job, problems)
        drawn_cells = problems.channels.cell_of_ue
        rows = Rows(self.batch, self.cell_of_ue if drawn_cells is None else drawn_cells, row_format)
        for points, designed, scored in scorer.run():
            rows.put(points, designed, scored)
        return rows.to_arrow(), Effort(scorer.tally, scorer.seconds)


@dataclass(frozen=True)
class Task(ABC):
    """Work on one batch that can be sent to a worker."""

    draws: BatchChannels  # the batch, and how to draw its channels

    @abstractmethod
    def work(self, job: Job) -> tuple[Any, Effort]:
        """Do the work. Give its product, and its counts and times."""


@dataclass(frozen=True)
class RowsTask(Task):
    """A sweep's task, whose product is the batch's rows, ready to be stored."""

    row_format: RowFormat
    location: Location | None = None  # the run's, if the worker is to write the rows there itself
    marker_file: str | None = None  # a file that shows that the worker sees the driver's folder

    def work(self, job: Job) -> tuple[Any, Effort]:
        rows, effort = self.draws.scored(job, self.row_format)
        return pack(rows, self.row_format, self.location, self.marker_file), effort


@dataclass(frozen=True)
class Result:
    """What a finished task sends back to the driver."""

    product: Any  # from `Task.work`
    tally: Tally
    seconds: Reals  # (point,): the time that each of the batch's points took
    printed: str  # by own schemes


def run_task(job: Job, task: Task) -> Result:
    """Do a task in this process, and time it."""
    warm_up(job, task.draws.batch)
    started_cpu_s = work_cpu_s()
    product, effort = task.work(job)
    effort.tally.tasks = 1
    effort.tally.task_cpu_s = work_cpu_s() - started_cpu_s
    return Result(product, effort.tally, effort.seconds, job.take_printed())


def warm_up(job: Job, batch: Batch) -> None:
    """Import the batch's libraries before timing starts, so that they do not count as its cost."""
    import_module("jtbf_dist.solvers.numerics.jit")  # numba, which scores every scheme's beams
    if any(job.settings_at(point).solver != "auto" for point in batch.points):
        import_module("jtbf_dist.solvers.conic.cvxpy_model")
    pa.array([0])  # Arrow's first array imports pandas, if it is installed
