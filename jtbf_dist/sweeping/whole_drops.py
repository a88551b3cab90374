"""Gives per-drop schemes their whole drop, when only a part of it is at hand.

A *drop* is the consecutive realizations that share positions and gains, and a *per-drop* scheme's
beams depend on all of them. Usually a task holds whole drops in memory, and needs nothing from
here. But `jtbf replay` wants one realization, and a long drop is drawn in pieces. Then a built-in
scheme makes a first pass through the drop to find its *means*: the averages over the drop from
which `Precoder` sets the powers. An own scheme is given all of the drop at once.

A *point* is one scheme at one combination of the swept settings. Neighbouring points that differ
only in what their scheme ignores share their beams, and only the first of them is designed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.network.channels import ChannelBatch
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import DesignResult, Job
from jtbf_dist.sweeping.task_limits import TaskLimits


@dataclass(frozen=True)
class EnclosingDrop:
    """A whole drop, of which only some realizations are to be designed at these points."""

    job: Job
    points: Sequence[Point]
    realizations: range  # all of the drop's
    limits: TaskLimits
    channels_of: Callable[[range], ChannelBatch]
    given_means: Mapping[Point, Reals] = field(default_factory=dict)  # if the driver found them

    def design(self, point: Point, problem: Problem, realizations: range) -> DesignResult:
        """Return what the point's scheme gives these realizations when it has the whole drop."""
        job, drop = self.job, self.realizations
        if point.scheme in job.built_in:
            means = self.given_means or self.means()
            return job.design(point, problem, realizations, len(drop), means[point])
        whole = self._problems(drop).at(job.settings_at(point))
        rows = slice(realizations.start - drop.start, realizations.stop - drop.start)
        return job.design(point, whole, drop, len(drop)).take(rows)

    def means(self) -> dict[Point, Reals]:
        """Return the drop's means at the built-in schemes' points, once for those that share beams.

        The job caches them, so that the drop's later pieces and tasks need no first pass.
        """
        job = self.job
        designed = [next(same_beams) for _, same_beams in groupby(self.points, job.beams_key)]
        wanted = [point for point in designed if point.scheme in job.built_in]
        cache = job.means_cache(self.realizations)
        if missing := [point for point in wanted if point not in cache]:
            cache.update(self._first_pass(missing))
        return {point: cache[point] for point in wanted}

    def _first_pass(self, points: list[Point]) -> dict[Point, Reals]:
        """Go through the drop piece by piece, and return its means at these points."""
        job = self.job
        sums: dict[Point, Reals] = {}
        for piece in self.limits.pieces(self.realizations):
            problems = self._problems(piece)
            for point in points:
                problem = problems.at(job.settings_at(point))
                sums[point] = job.precoder(point.scheme).moment_sums(problem, sums.get(point))
        return {point: total / len(self.realizations) for point, total in sums.items()}

    def _problems(self, realizations: range) -> Problems:
        settings = self.job.settings_at(self.points[0])
        return Problems(self.channels_of(realizations).draw(settings.nt))
