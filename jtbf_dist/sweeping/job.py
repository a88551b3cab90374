"""The job: what all tasks of a sweep share, namely the settings and the schemes that design beams.

A "point" is one scheme at one combination of the swept settings' values. An "own scheme" is a
function that the user wrote. Its `SchemeChoice` has `code`, and it runs in a child process. A
"per-drop" scheme needs all the realizations of a drop: those that share positions and gains.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.design import design_beams
from jtbf_dist.beamforming.parameters import with_arguments
from jtbf_dist.beamforming.problem import Cause, Problem, Solution, beam_power
from jtbf_dist.beamforming.registry import SCHEMES, Scheme
from jtbf_dist.network.channels import ChannelBatch
from jtbf_dist.own_code.sandboxes import Sandboxes
from jtbf_dist.own_code.scheme_calls import SchemeCall, answers_to
from jtbf_dist.own_code.scheme_results import Answer
from jtbf_dist.settings.catalogue import SETTINGS, Settings
from jtbf_dist.settings.declaration import Role
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.grid import Point
from jtbf_dist.study.own_network import OwnSource
from jtbf_dist.study.schemes import SchemeChoice
from jtbf_dist.study.study import Study
from jtbf_dist.system.clocks import work_s

if TYPE_CHECKING:
    from jtbf_dist.solvers.cell_free.precoders import Precoder

_PROBLEM_SETTINGS = [name for name, setting in SETTINGS.items() if setting.role is Role.PROBLEM]
# Columns of the metrics table, whose names an own scheme's metric must not have.
_TAKEN_NAMES = frozenset(
    {
        *SETTINGS,
        "scheme",
        "realization",
        "drops",
        "seconds",
        "point",
        *(f"{name}_share" for name in STATUS_NAMES),
    }
)


@dataclass(frozen=True)
class DesignResult:
    """A scheme's beams and verdicts for some realizations, with its metrics for each."""

    solution: Solution
    # `seconds` and an own scheme's: (realization,), NaN if missing. A metric with a value per
    # iteration is an array of objects, each a number or a 1-D array.
    metrics: dict[str, Reals]
    # (realization,), for an own per-drop scheme: the highest BS power, averaged over the drop.
    mean_bs_mw: Reals | None = None

    def take(self, rows: slice) -> DesignResult:
        """Return the result of just these realizations."""
        metrics = {name: values[rows] for name, values in self.metrics.items()}
        mean_bs_mw = None if self.mean_bs_mw is None else self.mean_bs_mw[rows]
        return DesignResult(self.solution.take(rows), metrics, mean_bs_mw)


@dataclass
class Job:
    """Designs beams at any point of a study. It is sent to each worker once, with all own code."""

    choices: dict[str, SchemeChoice]  # all schemes, by their names in the rows
    built_in: dict[str, Scheme]  # the built-in ones among them, with their parameters bound
    settings: Settings  # a swept setting has its first value here
    swept: frozenset[str]  # the names of the settings that are axes
    own_networks: dict[str, SchemeChoice]  # by their names in the rows
    sandboxes: Sandboxes
    _means_of_last_drop: dict[range, dict[Point, Reals]] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> Job:
        """Return the job for a study, to be used in this process."""
        built_in = {
            name: with_arguments(SCHEMES[choice.record.function], choice.record.arguments)
            for name, choice in study.schemes.items()
            if not choice.code
        }
        return cls(
            study.schemes,
            built_in,
            study.settings,
            frozenset(study.axes),
            study.own_networks,
            study.sandboxes,
        )

    def for_workers(self) -> Job:
        """Return the copy to pickle for workers, which has no cached means."""
        return replace(self, _means_of_last_drop={})

    def settings_at(self, point: Point) -> Settings:
        return self.settings.updated(
            {name: value for name, value in point.place if name in self.swept}
        )

    def beams_key(self, point: Point) -> tuple[Any, ...]:
        """Return a key that is equal for points which get the same beams on the same channels.

        Such points differ only in settings that their scheme ignores.
        """
        settings = self.settings_at(point)
        if code := self.choices[point.scheme].code:
            ignored = {"solver", *code.declared.ignores}
        else:
            scheme = self.built_in[point.scheme]
            ignored = set(scheme.ignores)
            if not scheme.reads_max_power:
                ignored.add("max_bs_power_dbm")
        if settings.enforce_max_power:  # an enforced cap changes any scheme's result
            ignored.discard("max_bs_power_dbm")
        relevant = [
            (name, getattr(settings, name)) for name in _PROBLEM_SETTINGS if name not in ignored
        ]
        return point.scheme, *relevant

    def is_coherent(self, scheme: str, problem: Problem) -> bool:
        """Tell whether the scheme's beams are scored with coherent combining across BSs."""
        return problem.coherent or (
            scheme in self.built_in and self.built_in[scheme].uses_all_bss_coherently
        )

    def design(
        self,
        point: Point,
        problem: Problem,
        realizations: range,
        drop_length: int = 1,
        means: Reals | None = None,
    ) -> DesignResult:
        """Run the point's scheme on the problem, whose rows have the numbers `realizations`.

        For a per-drop scheme the rows are whole drops of `drop_length`. A built-in one also takes
        a part of one drop, given `means`: the averages over the whole drop that set its powers.
        """
        settings, choice = self.settings_at(point), self.choices[point.scheme]
        if choice.code:
            call = SchemeCall(
                attribute=choice.code.attribute,
                arguments=choice.record.arguments,
                declared=choice.code.declared,
                problem=problem,
                realizations=realizations,
                seed=settings.seed,
                time_limit_s=settings.time_limit_s,
                taken_names=_TAKEN_NAMES,
                drop_length=drop_length,
            )
            designed = _gathered(answers_to(call, self.sandboxes.of(choice.code)), problem)
            if not call.declared.per_drop:
                return designed
            return replace(designed, mean_bs_mw=_mean_bs_mw(designed.solution, drop_length))
        started_s = work_s()
        if self.built_in[point.scheme].per_drop:
            solution = self.precoder(point.scheme).design(problem, drop_length, means)
        else:
            solution = design_beams(problem, self.built_in[point.scheme], settings.solver)
        seconds = (work_s() - started_s) / len(problem)
        return DesignResult(solution, {"seconds": np.full(len(problem), seconds)})

    def precoder(self, scheme: str) -> Precoder:
        """Return a built-in per-drop scheme, in the form that can take a drop in pieces."""
        from jtbf_dist.solvers.cell_free.precoders import Precoder  # numba is slow to import

        record = self.choices[scheme].record
        return Precoder(record.function, **record.arguments)

    def means_cache(self, drop: range) -> dict[Point, Reals]:
        """Return the dict in which to cache this drop's means, and forget any other drop's."""
        if drop not in self._means_of_last_drop:
            self._means_of_last_drop = {drop: {}}
        return self._means_of_last_drop[drop]

    def connected(self, channels: ChannelBatch) -> ChannelBatch:
        """Return a task's channels, ready to be drawn here.

        An own network's function runs in a child process, which cannot be sent with a task. So the
        channels are given this job's.
        """
        if not (name := channels.scenario.network):
            return channels
        source, code = channels.source, self.own_networks[name].code
        assert isinstance(source, OwnSource) and code
        return replace(channels, source=replace(source, sandbox=partial(self.sandboxes.of, code)))

    def take_printed(self) -> str:
        """Return what own schemes and networks have printed since the last call."""
        return self.sandboxes.take_printed()

    def close(self) -> None:
        """End the processes of own code. They start again when they are needed."""
        self.sandboxes.close()


def _mean_bs_mw(solution: Solution, drop_length: int) -> Reals:
    """Return the highest mean BS power in each realization's drop. Missing beams count as 0."""
    bs_mw = np.nan_to_num(beam_power(solution.beams)).cumsum(axis=2)[:, :, -1]
    # Unlike sum, cumsum rounds alike whatever the number of drops.
    sums = bs_mw.reshape(-1, drop_length, bs_mw.shape[1]).cumsum(axis=1)[:, -1]
    return np.repeat(sums.max(axis=1) / drop_length, drop_length)


def _gathered(answers: list[Answer], problem: Problem) -> DesignResult:
    """Gather an own scheme's answers, one for each of the problem's rows, into arrays."""
    solution, count = Solution.blank(problem), len(problem)
    metrics: dict[str, Reals] = {}
    for row, answer in enumerate(answers):
        solution.status[row] = answer.status
        if answer.fault:
            solution.fail(row, Cause(answer.fault.text, answer.fault.kind))
        if answer.beams is not None:
            solution.beams[row] = answer.beams
        for name, value in {"seconds": answer.seconds, **answer.metrics}.items():
            if name not in metrics:
                metrics[name] = np.full(count, np.nan)
            if isinstance(value, np.ndarray):
                metrics[name] = metrics[name].astype(object, copy=False)
            metrics[name][row] = value
    return DesignResult(solution, metrics)
