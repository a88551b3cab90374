"""Designs and scores the beams of one task.

A *point* is one scheme at one combination of the swept settings, and a *design* is its beams for
one realization. A task's batch has several points on the same drawn channels. Neighbouring
points that differ only in what their scheme ignores, as MRT ignores the target, share their beams.
"""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.problem import Problem, beam_power
from jtbf_dist.beamforming.sinr import decibels, reception
from jtbf_dist.beamforming.ue_antennas import design_outage
from jtbf_dist.network.error_models import ErrorModel, error_model_of
from jtbf_dist.store.columns import ScoredDesigns
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.sweeping.job import DesignResult, Job
from jtbf_dist.sweeping.plan import Batch
from jtbf_dist.sweeping.progress import Tally
from jtbf_dist.system.clocks import work_cpu_s, work_s


def scoring_key(job: Job, point: Point) -> tuple[Any, ...]:
    """Return a key that is equal for points at which the same beams get the same scores.

    The target comes last, so that sorting by the key brings points with the same SINRs together.
    """
    settings = job.settings_at(point)
    return settings.combining, error_model_of(settings), settings.exact_outage, settings.gamma_db


class Effort(NamedTuple):
    """What the work on a batch has taken."""

    tally: Tally  # the counts and CPU time that the progress display shows
    # (point,): wall time, for sizing later tasks. Of points that share beams, the first has it all.
    seconds: Reals


class Scorer:
    """Designs the beams at each of a batch's points, and measures their SINR, outage and power.

    `design` takes a point, its problem and that problem's realizations, as `Job.design` does.
    """

    def __init__(
        self,
        job: Job,
        batch: Batch,
        problems: Problems,
        design: Callable[[Point, Problem, range], DesignResult],
    ) -> None:
        self._job, self._batch, self._problems = job, batch, problems
        self._design = design
        self._last_true_channel: dict[ErrorModel, Complexes] = {}
        self.tally = Tally()
        self.seconds = np.zeros(len(batch.points))

    def run(self) -> Iterator[tuple[slice, DesignResult, ScoredDesigns]]:
        """Yield each slice of the batch's points that share results, with their beams and scores.

        Iterating also fills in `tally` and `seconds`.
        """
        every_point = slice(0, len(self._batch.points))
        for first, same_beams in self._split(every_point, self._job.beams_key):
            started_s = work_s()
            yield from self._design_and_score(first, same_beams)
            self.seconds[same_beams.start] = work_s() - started_s

    def _design_and_score(
        self, first: Point, points: slice
    ) -> Iterator[tuple[slice, DesignResult, ScoredDesigns]]:
        job, problems, tally = self._job, self._problems, self.tally
        problem = problems.at(job.settings_at(first))
        started_cpu_s = work_cpu_s()
        designed = self._design(first, problem, self._batch.realizations)
        tally.solving_cpu_s += work_cpu_s() - started_cpu_s
        solution, beams = designed.solution, designed.solution.beams
        tally.count(first, self._batch.realizations, solution, copies=points.stop - points.start)
        link_mw = beam_power(beams)  # (realization, BS, UE)
        # Unlike sum, cumsum rounds alike whatever the batch's size.
        ue_mw = link_mw.cumsum(axis=1)[:, -1]  # summed over BSs
        bs_mw = link_mw.cumsum(axis=2)[:, :, -1]  # summed over UEs

        sinr_key = None  # what the SINRs were last computed for; a new target alone reuses them
        for point, same_scores in self._split(points, lambda point: scoring_key(job, point)):
            settings = job.settings_at(point)
            if point is not first:
                problem = problems.at(settings)
            coherent, error_model = job.is_coherent(point.scheme, problem), error_model_of(settings)
            if sinr_key != (coherent, error_model):
                sinr_key = coherent, error_model
                true_h = self._true_channel(error_model)
                estimated = reception(problem.h, beams, coherent=coherent)
                true = reception(true_h, beams, coherent=coherent)
                design_sinr_db, sinr_db = decibels(estimated.sinr), decibels(true.sinr)
            started_cpu_s = work_cpu_s()
            if settings.exact_outage or not job.choices[point.scheme].is_per_drop:
                outage = design_outage(problem, beams, job.built_in.get(point.scheme))
            else:
                outage = np.full(problem.rho.shape, np.nan)
            tally.solving_cpu_s += work_cpu_s() - started_cpu_s
            scored = ScoredDesigns(
                beams=beams,
                h=problem.h,
                true_h=true_h,
                coherent=coherent,
                link_mw=link_mw,
                bs_mw=bs_mw,
                ue_mw=ue_mw,
                sinr_db=sinr_db,
                design_sinr_db=design_sinr_db,
                received_power=true.power,
                design_amplitude=estimated.amplitude,
                amplitude=true.amplitude,
                mean_bs_mw=designed.mean_bs_mw,
                outage=outage,
                power_bound_mw=solution.power_bound,
                used_fallback=solution.used_fallback,
                achieved_gamma_db=decibels(solution.achieved_gamma),
                gamma_bound_db=decibels(solution.gamma_bound),
            )
            yield same_scores, designed, scored

    def _true_channel(self, model: ErrorModel) -> Complexes:
        """Return the true channel under this model. As they are large, only the last is cached."""
        if model not in self._last_true_channel:
            self._last_true_channel = {model: model.true_channel(self._problems.channels)}
        return self._last_true_channel[model]

    def _split(
        self, points: slice, key: Callable[[Point], object]
    ) -> Iterator[tuple[Point, slice]]:
        """Cut a range of points where the key changes. Yield each piece with its first point."""
        start = points.start
        for _, group in groupby(self._batch.points[points], key):
            members = list(group)
            yield members[0], slice(start, start + len(members))
            start += len(members)
