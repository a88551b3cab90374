"""The workload: a study as the process that hands out tasks sees it.

It tells the planner what each point is like, prepares the channels of a batch (some points and
realizations that make one task), and tries the user's own schemes before any work starts. A "point"
is one scheme at one `place`, which is one value of each swept setting.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from jtbf_dist.errors import SchemeError
from jtbf_dist.network.channels import Network
from jtbf_dist.own_code.scheme_calls import CheckWrapping
from jtbf_dist.store.grid import Place, Point
from jtbf_dist.study.problems import Problems
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.plan import Batch, PointTraits
from jtbf_dist.sweeping.progress import Failure
from jtbf_dist.sweeping.scoring import scoring_key
from jtbf_dist.sweeping.slow_tasks import UNTIMED_S, SlowTaskWatch
from jtbf_dist.sweeping.task import BatchChannels
from jtbf_dist.sweeping.task_limits import TaskLimits, sends_channels, task_limits
from jtbf_dist.sweeping.whole_drops import EnclosingDrop

_LINKS_PER_ROW = 8  # the stored signals of so many links are as large as the rest of a row
_TRIAL_CALLS = 5  # an own scheme that fails on each of the first so many is refused
_SHAPES_WITH_UE_ANTENNAS = (
    "gets h as (BS, UE, UE antenna, antenna), and must return beams as (BS, UE, stream, antenna). "
    "Code that was written for UEs with one antenna is wrong there, even if it runs."
)


class Workload:
    """A study with its `Job`, which designs beams.

    Give `max_coefficients` if tasks return their channels. It limits how many complex numbers one
    task returns.
    """

    def __init__(self, study: Study, max_coefficients: int | None = None) -> None:
        self.study, self.job = study, Job.of(study)
        self._max_coefficients = max_coefficients
        self.traits = cache(self._traits)  # per instance, so that the cache ends with it

    def close(self) -> None:
        """End own schemes' processes."""
        self.job.close()

    def draws(self, batch: Batch, limits: TaskLimits | None = None) -> BatchChannels:
        """Return what a worker needs to draw the batch's channels.

        `limits` replaces those of the batch's points.
        """
        first = batch.points[0]
        network, limits = self.study.network_at(first.place), limits or self.traits(first).limits
        channels_of = partial(network.batch, self.study.settings_at(first.place).seed)
        drops = limits.enclosing_drops(batch.realizations)
        if limits.cuts_drops and sends_channels(network):
            # The drop is too large to send, so its means are found here.
            means = EnclosingDrop(self.job, batch.points, drops, limits, channels_of).means()
            channels = channels_of(batch.realizations)
            return BatchChannels(batch, channels, network.cell_of_ue, limits, means)
        return BatchChannels(batch, channels_of(drops), network.cell_of_ue, limits)

    def try_own_schemes(self, announce: Callable[[str], None]) -> None:
        """Call each own scheme here, so that plain mistakes show before any work starts.

        Raises `SchemeError` for a scheme that always fails. Warns if a scheme reads a file that its
        hash does not cover, since a resumed run would not notice an edit to that file.
        """
        warnings: list[str] = []
        unhashed: dict[Path, str] = {}  # the warning for the first function that uses each file
        for name, choice in self.study.schemes.items():
            if not (code := choice.code):  # a built-in scheme
                continue
            for place in self._trial_places():
                self._try_until_one_works(Point(name, place), announce)
                if self.study.settings_at(place).ue_antennas > 1:
                    warnings.append(f"With --nr above 1, {name} {_SHAPES_WITH_UE_ANTENNAS}")
            sandbox = self.job.sandboxes.of(code)  # the process that has just run the scheme
            sandbox.run(CheckWrapping(code.name, code.attribute), warnings.append)
            for path, warning in code.unhashed_file_warnings(sandbox).items():
                unhashed.setdefault(path, f"Warning: {warning}")
        warnings += unhashed.values()
        for warning in dict.fromkeys(warnings):
            announce(warning)

    def _trial_places(self) -> list[Place]:
        """Return the first place at which UEs have one antenna, and the first with several."""
        first: dict[bool, Place] = {}  # unless `ue_antennas` is swept, all places have one key
        for place in self.study.grid.places():
            first.setdefault(dict(place).get("ue_antennas") == 1, place)
        return list(first.values())

    def _try_until_one_works(self, point: Point, announce: Callable[[str], None]) -> None:
        """Design on the first realizations or drops in turn. Refuse a scheme that fails on each."""
        drop_length = self.traits(point).limits.drop_length  # the realizations of one call
        numbers = self.study.grid.numbers
        count = min(_TRIAL_CALLS, len(numbers) // drop_length)
        causes, printed = [], []
        for call in range(count):
            trial = numbers[call * drop_length : (call + 1) * drop_length]
            problem = Problems.drawn(self.study, point.place, trial).at(self.job.settings_at(point))
            with SlowTaskWatch(announce) as slow_tasks:  # tells the user if the scheme hangs
                slow_tasks.watch({point: (Batch((point,), trial), UNTIMED_S)})
                failures = self.job.design(point, problem, trial, drop_length).solution.failures()
            printed.append(self.job.take_printed())
            if not failures:
                return
            causes += [cause.text for _, cause in failures]
        if printed[0]:
            announce(printed[0].rstrip("\n"))
        message = str(Failure(point, realization=numbers[0], cause=causes[0]))
        if problem.ue_antennas > 1:
            message += f"\nIt {_SHAPES_WITH_UE_ANTENNAS}"
        if count > 1:
            tried = "drops" if drop_length > 1 else "realizations"
            message += f"\nIt failed on each of the first {count} {tried}."
        raise SchemeError(message)

    def _traits(self, point: Point) -> PointTraits:
        """Return what the planner must know of a point: what it shares, and what sets its cost."""
        settings, network = self.job.settings_at(point), self.study.network_at(point.place)
        scheme = self.study.schemes[point.scheme]
        ue_count, extra_rows = network.serves.shape[1], self._extra_rows(network)
        design_rows = ue_count + extra_rows
        cost_settings = (
            settings.nt,
            settings.ue_antennas,
            settings.combining,
            settings.enforce_max_power,
            settings.solver,
        )
        return PointTraits(
            draws=self.study.channels_key(point.place),
            beams=self.job.beams_key(point),
            scores=scoring_key(self.job, point),
            kind=(point.scheme, *network.serves.shape, *cost_settings),
            ue_count=ue_count,
            limits=task_limits(scheme, network, settings.nt, design_rows, self._max_coefficients),
            extra_rows=extra_rows,
        )

    def _extra_rows(self, network: Network) -> int:
        """Return the memory, in rows, of the signals that a design stores for each of its links."""
        combinings = self.study.axes.get("combining", [self.study.settings.combining])
        stores_each_link = "noncoherent" in combinings and network.realizations_per_drop > 1
        return int(network.serves.sum()) // _LINKS_PER_ROW if stores_each_link else 0
