"""The workload: a study as the process that hands out tasks sees it.

It tells the planner what each point is like, prepares the channels of a batch (some points and
realizations that make one task), and tries the user's own schemes before any work starts. A "point"
is one scheme at one `place`, which is one value of each swept setting.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from jtbf_dist.errors import SchemeError
from jtbf_dist.own_code.scheme_calls import CheckWrapping
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch, PointTraits
from jtbf_dist.sweeping.progress import Failure
from jtbf_dist.sweeping.scoring import scoring_key
from jtbf_dist.sweeping.slow_tasks import UNTIMED_S, SlowTaskWatch
from jtbf_dist.sweeping.task import BatchChannels

# Channels are drawn a task at a time; this many complex numbers are 16 MB.
MAX_TASK_COEFFICIENTS = 1_000_000
_TRIAL_REALIZATIONS = 5  # an own scheme that fails on each of the first so many is refused


class Workload:
    """A study with its `Job`, which designs beams. `max_coefficients` limits a task's channels."""

    def __init__(self, study: Study, max_coefficients: int | None = None) -> None:
        self.study, self.job = study, Job.of(study)
        self._max_coefficients = max_coefficients or MAX_TASK_COEFFICIENTS
        self.traits = cache(self._traits)  # per instance, so that the cache ends with it

    def close(self) -> None:
        """End own schemes' processes."""
        self.job.close()

    def draws(self, batch: Batch) -> BatchChannels:
        """Return what a worker needs to draw the batch's channels."""
        place = batch.points[0].place
        network = self.study.network_at(place)
        channels = network.batch(self.study.settings_at(place).seed, batch.realizations)
        return BatchChannels(batch, channels, network.cell_of_ue)

    def try_own_schemes(self, announce: Callable[[str], None]) -> None:
        """Call each own scheme here, so that plain mistakes show before any work starts.

        Raises `SchemeError` for a scheme that always fails. Warns if a scheme reads a file that its
        hash does not cover, since a resumed run would not notice an edit to that file.
        """
        warnings: list[str] = []
        users_of_unhashed: dict[Path, str] = {}  # the first function that uses each file
        for name, choice in self.study.schemes.items():
            if not (code := choice.code):  # a built-in scheme
                continue
            self._try_until_one_works(Point(name, next(self.study.grid.places())), announce)
            sandbox = self.job.sandbox(code)  # the process that has just run the scheme
            sandbox.run(CheckWrapping(code.name, code.attribute), warnings.append)
            hashed = {file.path.resolve() for file in choice.files}
            for path in map(Path, sandbox.unshipped_files):
                if path.resolve() not in hashed:
                    users_of_unhashed.setdefault(path, code.name)
        warnings += [_unhashed_file_warning(user, path) for path, user in users_of_unhashed.items()]
        for warning in dict.fromkeys(warnings):
            announce(warning)

    def _try_until_one_works(self, point: Point, announce: Callable[[str], None]) -> None:
        """Design on the first realizations, one by one, and refuse a scheme that fails on each."""
        count = min(_TRIAL_REALIZATIONS, self.study.realizations)
        causes, printed = [], []
        for realization in range(count):
            one = range(realization, realization + 1)
            problem = Problems.drawn(self.study, point.place, one).at(self.job.settings_at(point))
            with SlowTaskWatch(announce) as slow_tasks:  # tells the user if the scheme hangs
                slow_tasks.watch({point: (Batch((point,), one), UNTIMED_S)})
                failures = self.job.design(point, problem, one).solution.failures()
            printed.append(self.job.take_printed())
            if not failures:
                return
            causes += [cause.text for _, cause in failures]
        if printed[0]:
            announce(printed[0].rstrip("\n"))
        message = str(Failure(point, realization=0, cause=causes[0]))
        if count > 1:
            message += f"\nIt failed on each of the first {count} realizations."
        raise SchemeError(message)

    def _traits(self, point: Point) -> PointTraits:
        """Return what the planner must know of a point: what it shares, and what sets its cost."""
        settings, network = self.job.settings_at(point), self.study.network_at(point.place)
        # Per realization: BSs × UEs × the antennas drawn, which a channel file fixes.
        coefficients = network.serves.size * (network.antenna_limit or settings.nt)
        cost_settings = (
            settings.nt,
            settings.combining,
            settings.enforce_max_power,
            settings.solver,
        )
        return PointTraits(
            draws=self.study.channels_key(point.place),
            beams=self.job.beams_key(point),
            scores=scoring_key(self.job, point),
            kind=(point.scheme, *network.serves.shape, *cost_settings),
            ue_count=network.serves.shape[1],
            max_realizations=max(1, self._max_coefficients // coefficients),
        )


def _unhashed_file_warning(function: str, path: Path) -> str:
    if path.suffix == ".py":
        remedy = "Import it at the top of the scheme's file."
    else:
        remedy = f"Declare it: @jtbf_dist.scheme(files=[{path.name!r}])."
    return (
        f"Warning: {function} reads {path}, and the run will not notice when that changes. {remedy}"
    )
