"""What all of a sweep's tasks share: the settings, and how each scheme designs its beams."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.design import design_beams
from jtbf_dist.beamforming.parameters import with_arguments
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.registry import SCHEMES, Scheme
from jtbf_dist.own_code.caller import Call
from jtbf_dist.own_code.sandbox import Sandbox, sandbox_for
from jtbf_dist.settings.declaration import Role
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.status import STATUS_NAMES, Status
from jtbf_dist.store.grid import Point
from jtbf_dist.study.problems import Values
from jtbf_dist.study.schemes import SchemeChoice
from jtbf_dist.study.study import Study

if TYPE_CHECKING:
    from jtbf_dist.own_code.finding import OwnCode

_ASKED = [name for name, setting in SETTINGS.items() if setting.role is Role.PROBLEM]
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
class Designed:
    """A scheme's solution, and what else it tells about each realization."""

    solution: Solution
    metrics: dict[str, Reals]  # `seconds`, and an own scheme's; NaN where there is none


@dataclass
class Job:
    """Goes to each worker once, and needs none of the user's files there."""

    choices: dict[str, SchemeChoice]
    built_in: dict[str, Scheme]  # those of the choices, with their parameters bound
    fixed: dict[str, Any]  # the settings that solving needs
    swept: frozenset[str]
    is_on_worker: bool = False
    _sandboxes: dict[str, Sandbox] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study) -> Job:
        built_in = {
            name: with_arguments(SCHEMES[choice.record.function], choice.record.arguments)
            for name, choice in study.schemes.items()
            if not choice.code
        }
        fixed = {name: study.values[name] for name in (*_ASKED, "seed", "nt", "time_limit_s")}
        return cls(study.schemes, built_in, fixed, frozenset(study.axes))

    def for_workers(self) -> Job:
        return replace(self, is_on_worker=True, _sandboxes={})

    def values_at(self, point: Point) -> Values:
        return self.fixed | {name: value for name, value in point.place if name in self.swept}

    def beams_key(self, point: Point) -> tuple[Any, ...]:
        """On the same channels, equal for points that differ only in what their scheme ignores."""
        values = self.values_at(point)
        if code := self.choices[point.scheme].code:
            ignored = {"solver", *code.declared.ignores}
        else:
            scheme = self.built_in[point.scheme]
            ignored = {*scheme.ignores, *([] if scheme.reads_max_power else ["max_bs_power_dbm"])}
        if values["enforce_max_power"]:
            ignored.discard("max_bs_power_dbm")
        return point.scheme, *((name, values[name]) for name in _ASKED if name not in ignored)

    def is_coherent(self, scheme: str, problem: Problem) -> bool:
        """How its beams are scored."""
        return problem.coherent or (
            scheme in self.built_in and self.built_in[scheme].always_coherent
        )

    def design(self, point: Point, problem: Problem, realizations: range) -> Designed:
        values, choice = self.values_at(point), self.choices[point.scheme]
        if choice.code:
            call = Call(
                attribute=choice.code.attribute,
                arguments=choice.record.arguments,
                declared=choice.code.declared,
                problem=problem,
                realizations=realizations,
                seed=values["seed"],
                time_limit_s=values["time_limit_s"],
                taken_names=_TAKEN_NAMES,
            )
            return _own_design(self.sandbox(choice.code), call)
        started_s = time.perf_counter()
        solution = design_beams(problem, self.built_in[point.scheme], values["solver"])
        seconds = (time.perf_counter() - started_s) / len(problem)
        return Designed(solution, {"seconds": np.full(len(problem), seconds)})

    def sandbox(self, code: OwnCode) -> Sandbox:
        """Schemes with one source, as with a list of parameters, share a process."""
        if code.source not in self._sandboxes:
            sandbox = sandbox_for(code.name, code.shipment, is_on_worker=self.is_on_worker)
            self._sandboxes[code.source] = sandbox
        return self._sandboxes[code.source]

    def take_printed(self) -> str:
        """What own schemes have printed since the last call."""
        return "".join(sandbox.take_printed() for sandbox in self._sandboxes.values())

    def close(self) -> None:
        """End own schemes' processes. They start again when they are needed."""
        while self._sandboxes:
            self._sandboxes.popitem()[1].close()


def _own_design(sandbox: Sandbox, call: Call) -> Designed:
    solution, count = Solution.blank(call.problem), len(call.problem)
    metrics: dict[str, Reals] = {}
    for row, answer in enumerate(sandbox.answers(call)):
        if answer.cause:
            solution.fail(row, answer.cause)
        elif answer.beams is None:
            solution.status[row] = Status.NOT_FOUND
        else:
            solution.status[row], solution.beams[row] = Status.OK, answer.beams
        for name, value in {"seconds": answer.seconds, **answer.metrics}.items():
            if name not in metrics:
                metrics[name] = np.full(count, np.nan)
            metrics[name][row] = value
    return Designed(solution, metrics)
