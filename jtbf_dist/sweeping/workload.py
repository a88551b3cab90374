"""A study as the driver sees it: what each point is like, and the draws for a batch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from pathlib import Path

from jtbf_dist.errors import SchemeError
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.overdue import Overdue
from jtbf_dist.sweeping.plan import Batch, Traits
from jtbf_dist.sweeping.progress import Failure
from jtbf_dist.sweeping.scoring import scoring_key
from jtbf_dist.sweeping.task import Draws

# Channels are drawn a task at a time; this many complex numbers are 16 MB.
MAX_TASK_COEFFICIENTS = 1_000_000


class Workload:
    """Close it to end own schemes' processes."""

    def __init__(self, study: Study, max_coefficients: int | None = None) -> None:
        self.study, self.job = study, Job.of(study)
        self._max_coefficients = max_coefficients or MAX_TASK_COEFFICIENTS
        self.traits = cache(self._traits)

    def close(self) -> None:
        self.job.close()

    def draws(self, batch: Batch) -> Draws:
        place = batch.points[0].place
        network = self.study.network_at(place)
        channels = network.batch(self.study.values_at(place)["seed"], batch.realizations)
        return Draws(batch, channels, network.cell_of_ue)

    def try_own_schemes(self, announce: Callable[[str], None]) -> None:
        """Plain mistakes show on realization 0 at the first place, before any work starts."""
        study, job, place = self.study, self.job, next(self.study.grid.places())
        undeclared: dict[str, str] = {}
        for name, choice in study.schemes.items():
            if not choice.code:
                continue
            point = Point(name, place)
            problem = Problems.drawn(study, place, range(1)).at(job.values_at(point))
            with Overdue(announce) as overdue:
                overdue.watch({name: (Batch((point,), range(1)), 0.0)})
                failures = job.design(point, problem, range(1)).solution.failures()
            printed = job.take_printed()
            if failures:
                if printed:
                    announce(printed.rstrip("\n"))
                raise SchemeError(str(Failure(point, 0, failures[0][1].text)))
            declared = {str(file.path) for file in choice.files}
            for path in set(job.sandbox(choice.code).opened_files) - declared:
                undeclared.setdefault(path, choice.code.name)
        for path, function in sorted(undeclared.items()):
            announce(
                f"Warning: {function} reads {path}, and the run will not notice when that changes. "
                f"Declare it: @jtbf_dist.scheme(files=[{Path(path).name!r}])."
            )

    def _traits(self, point: Point) -> Traits:
        values, network = self.job.values_at(point), self.study.network_at(point.place)
        coefficients = network.serves.size * (network.antenna_limit or values["nt"])
        costly = (values[name] for name in ("nt", "combining", "enforce_max_power", "solver"))
        return Traits(
            draws=self.study.draws_at(point.place),
            beams=self.job.beams_key(point),
            scores=scoring_key(self.job, point),
            kind=(point.scheme, *network.serves.shape, *costly),
            ue_count=network.serves.shape[1],
            max_realizations=max(1, self._max_coefficients // coefficients),
        )
