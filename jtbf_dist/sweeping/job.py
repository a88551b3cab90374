"""What all of a sweep's tasks share: how a grid point and channels become a solved problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.beamforming.design import design_beams
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.problem import Problem, Solution
from jtbf_dist.beamforming.registry import Scheme
from jtbf_dist.network.channels import Channels
from jtbf_dist.network.source import open_network
from jtbf_dist.store.manifest import Point
from jtbf_dist.study.own_schemes.design import naming_realizations
from jtbf_dist.study.own_schemes.finding import resolve_schemes
from jtbf_dist.study.settings import Study

# Channels are drawn a task at a time; this many complex numbers are 16 MB.
_MAX_TASK_COEFFICIENTS = 1_000_000


@dataclass(frozen=True)
class Job:
    """Sent with each task, so it is small and needs none of the user's files."""

    schemes: dict[str, Scheme]
    solver: str
    combining: str
    capped: bool
    serves: Bools  # (BS, UE)
    cell_of_ue: Ints
    max_bs_power_mw: float
    gamma_offset_db: Reals  # (UE,)
    rho_factor: Reals  # (UE,)
    max_task_realizations: int

    @classmethod
    def of(cls, study: Study) -> Job:
        network = open_network(study.scenario)
        coefficients = network.serves.size * (network.antenna_limit or max(study.nt))
        return cls(
            schemes={scheme.name: scheme for scheme in resolve_schemes(study)},
            solver=study.solver,
            combining=study.combining,
            capped=study.enforce_max_power,
            serves=network.serves,
            cell_of_ue=network.cell_of_ue,
            max_bs_power_mw=network.max_bs_power_mw,
            gamma_offset_db=network.gamma_offset_db,
            rho_factor=network.rho_factor,
            max_task_realizations=max(1, _MAX_TASK_COEFFICIENTS // coefficients),
        )

    def beams_key(self, point: Point) -> tuple[Any, ...]:
        """Equal for points that differ only on axes that their scheme ignores."""
        axes = self.schemes[point.scheme].axes
        return point.nt, point.scheme, *(getattr(point, axis) for axis in axes)

    def problem(self, channels: Channels, point: Point) -> Problem:
        checked = make_problem(
            channels.h,
            self.serves,
            gamma_db=point.gamma_db,
            rho=point.rho,
            error_std=channels.link_std,
            max_bs_power=self.max_bs_power_mw,
            capped=self.capped,
            combining=self.combining,
        )
        return self.moved_to(point, checked, channels)

    def moved_to(self, point: Point, problem: Problem, channels: Channels) -> Problem:
        """The same channels at another grid point, without checking them again."""
        rows = (len(problem), 1)
        return replace(
            problem,
            gamma=np.tile(10 ** ((point.gamma_db + self.gamma_offset_db) / 10), rows),
            rho=np.tile(point.rho * self.rho_factor, rows),
            error_std=np.ascontiguousarray(np.sqrt(point.csi_error) * channels.link_std),
        )

    def solve(self, problem: Problem, scheme: str, realizations: range) -> Solution:
        with naming_realizations(realizations):
            return design_beams(problem, self.schemes[scheme], self.solver)

    def is_coherent(self, scheme: str) -> bool:
        return self.combining == "coherent" or self.schemes[scheme].always_coherent
