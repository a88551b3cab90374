"""Gives per-drop schemes their whole drop, when only a part of it is at hand.

A *drop* is the consecutive realizations that share positions and gains, and a *per-drop* scheme's
beams depend on all of them. Usually a task holds whole drops in memory, and needs nothing from
here. A replay wants one realization, though, and a long drop is drawn in *pieces*. Then a built-in
scheme first goes through the drop for its means, and an own scheme is given all of it at once.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.network.channels import ChannelBatch
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import DesignResult, Job
from jtbf_dist.sweeping.plan import TaskLimits


def enclosing_drops(realizations: range, drop_length: int) -> range:
    """Return the realizations of all the drops that these lie in.

    >>> enclosing_drops(range(130, 131), 100)
    range(100, 200)
    """
    start, stop = realizations.start, realizations.stop
    return range(start - start % drop_length, stop + -stop % drop_length)


def pieces(realizations: range, limits: TaskLimits) -> Iterator[range]:
    """Cut realizations into ranges that fit in memory, each of whole drops or within one."""
    while realizations:
        length = limits.aligned_length(realizations, wanted=limits.drawn, most=limits.drawn)
        yield realizations[:length]
        realizations = realizations[length:]


@dataclass(frozen=True)
class EnclosingDrop:
    """One drop, for some points with the same channels that want designs on a part of it."""

    job: Job
    points: Sequence[Point]
    realizations: range  # all of the drop's
    limits: TaskLimits
    channels_of: Callable[[range], ChannelBatch]

    def design(self, point: Point, problem: Problem, realizations: range) -> DesignResult:
        """Return what the point's scheme gives these realizations when it has the whole drop."""
        job, drop = self.job, self.realizations
        if point.scheme in job.built_in:
            return job.design(point, problem, realizations, len(drop), self.means()[point])
        whole = self._problems(drop).at(job.settings_at(point))
        rows = slice(realizations.start - drop.start, realizations.stop - drop.start)
        return job.design(point, whole, drop, len(drop)).take(rows)

    def means(self) -> dict[Point, Reals]:
        """Return the drop's means at the points of built-in schemes, as `Precoder` takes them.

        Of neighbouring points that share their beams, only the first has an entry.
        """
        job, known = self.job, self.job.means_known_in(self.realizations)
        firsts = [next(same_beams) for _, same_beams in groupby(self.points, job.beams_key)]
        missing = [point for point in firsts if point.scheme in job.built_in and point not in known]
        sums: dict[Point, Reals] = {}
        for piece in pieces(self.realizations, self.limits) if missing else ():
            problems = self._problems(piece)
            for point in missing:
                problem = problems.at(job.settings_at(point))
                sums[point] = job.precoder(point.scheme).moment_sums(problem, sums.get(point))
        known |= {point: total / len(self.realizations) for point, total in sums.items()}
        return {point: known[point] for point in firsts if point in known}

    def _problems(self, realizations: range) -> Problems:
        settings = self.job.settings_at(self.points[0])
        return Problems(self.channels_of(realizations).draw(settings.nt), settings)
