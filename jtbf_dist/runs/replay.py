"""Solves one realization of a stored run again, at one point, and keeps all of its arrays.

A "point" is one scheme at one value of each of the run's axes.
"""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming import network_arrays
from jtbf_dist.beamforming.inputs import check_fits_solver
from jtbf_dist.beamforming.network_arrays import NetworkArrays
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.runs.array_files import export_location, write_arrays
from jtbf_dist.runs.exported_settings import (
    channel_variables,
    exports_channel_cov,
    settings_variables,
)
from jtbf_dist.runs.stored_point import Located, choose_point, locate_realization, study_at
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import FIRST_AXES, Point
from jtbf_dist.store.location import Target
from jtbf_dist.study import identity
from jtbf_dist.study.problems import gamma_offset_db
from jtbf_dist.study.study import Study, describe_point
from jtbf_dist.sweeping.progress import Progress

# The fields that `export` skips. It takes the network's arrays from `_channel_variables` instead.
_NOT_EXPORTED = ("point", "at", "cause", "metrics", *network_arrays.NAMES)


class ReplayPoint(NamedTuple):
    """The scheme, and the values of the four axes that every run has."""

    scheme: str
    gamma_db: float
    rho: float
    nt: int
    csi_error: float | None  # None with pilots

    def __str__(self) -> str:
        return describe_point(Point(self.scheme, tuple(zip(FIRST_AXES, self[1:], strict=True))))


@dataclass(frozen=True)
class Replay(NetworkArrays):
    """A design and its scores. The noise power is 1; NaN stands where there are no beams.

    If UEs have several antennas, `h` is (BS, UE, UE antenna, antenna) and `beams` is (BS, UE,
    stream, antenna).
    """

    point: ReplayPoint
    at: dict[str, Any]  # the value of every axis of the run
    realization: int
    status: str
    cause: str | None  # why it failed, if it did
    h: Complexes  # (BS, UE, antenna): the estimate; a UE receives h^H w
    true_h: Complexes  # shaped like h: the estimate plus this realization's error
    error_std: Reals  # (BS, UE)
    serves: Bools  # (BS, UE)
    beams: Complexes  # shaped like h, in √mW
    power_mw: float
    power_bound_mw: float
    achieved_gamma_db: float  # NaN but for the max-min schemes
    target_db: Reals  # (UE,), as are those below
    rho: Reals
    design_sinr_db: Reals  # on the estimate
    sinr_db: Reals  # on the true channel
    outage: Reals
    metrics: dict[str, Any]  # `seconds`, and an own scheme's: numbers, or arrays by iteration
    _channel_variables: dict[str, Any] = field(repr=False)  # what `export` adds, for reading back
    _input_files: list[Path] = field(repr=False)  # which `export` must not overwrite

    def export(self, file: Target) -> None:
        """Write a .npz, .mat or HDF5 file that `jtbf sweep --channels` reads back."""
        variables: dict[str, Any] = {"scheme": self.point.scheme}
        for name, value in vars(self).items():
            if not name.startswith("_") and name not in _NOT_EXPORTED:
                # Arrays lead with a realization axis, as `jtbf_dist.solve` has them.
                variables[name] = value[None] if isinstance(value, np.ndarray) else value
        write_arrays(export_location(file, self._input_files), variables | self._channel_variables)


def replay(
    folder: RunFolder, progress: Progress, realization: int, scheme: Any, chosen: Mapping[str, Any]
) -> Replay:
    """Solve a realization again, with this scheme and the `chosen` values of the run's axes.

    A chosen solver need not be one of the run's: it is then used in place of the stored one.
    """
    manifest, overrides = folder.manifest, {}
    if chosen.get("solver") not in (None, *identity.stored_values(manifest, "solver")):
        overrides["solver"] = chosen["solver"]
    of_the_run = {name: value for name, value in chosen.items() if name not in overrides}
    point = choose_point(manifest, scheme, of_the_run)
    located = locate_realization(manifest, realization, chosen.get("seed"))
    study = study_at(folder, point, progress.announce, **overrides, **located.settings)
    return _solve(study, point, located, progress)


def _solve(study: Study, point: Point, located: Located, progress: Progress) -> Replay:
    from jtbf_dist.solvers.compilation import prepare_kernels
    from jtbf_dist.sweeping.plan import Batch
    from jtbf_dist.sweeping.task import warm_up
    from jtbf_dist.sweeping.workload import Workload

    numbers = range(located.number_in_seed, located.number_in_seed + 1)
    batch, settings = Batch((point,), numbers), study.settings
    with closing(Workload(study)) as workload:
        draws = workload.draws(batch)
        problems = draws.problems(workload.job)
        problem = problems.at(settings)
        check_fits_solver(problem, settings.nt, settings.solver)
        prepare_kernels(progress.announce)
        warm_up(workload.job, batch)
        ((_, designed, scored),) = draws.scorer(workload.job, problems).run()
        if printed := workload.job.take_printed():
            progress.announce(printed.rstrip("\n"))
    solution = designed.solution  # its arrays lead with the realization, of which there is one
    has_error_cov = problem.error_cov is not None
    return Replay(
        point=ReplayPoint(point.scheme, *(point.at[name] for name in FIRST_AXES)),
        at=point.at,
        realization=located.number_in_rows,
        status=STATUS_NAMES[solution.status[0]],
        cause=next((cause.text for _, cause in solution.failures()), None),
        h=problem.h[0],
        true_h=error_model_of(settings).true_channel(problems.channels)[0],
        error_std=problem.error_std[0],
        serves=problem.serves[0],
        beams=scored.beams[0],
        power_mw=float(scored.link_mw.sum()),
        power_bound_mw=float(solution.power_bound[0]),
        achieved_gamma_db=float(scored.achieved_gamma_db[0]),
        target_db=settings.gamma_db + gamma_offset_db(settings, len(draws.cell_of_ue)),
        rho=problem.rho[0],
        design_sinr_db=scored.design_sinr_db[0],
        sinr_db=scored.sinr_db[0],
        outage=scored.outage[0],
        metrics={name: metric.item(0) for name, metric in designed.metrics.items()},
        _channel_variables={
            "serves": problem.serves[0],
            **channel_variables(problem, problems.channels, exports_channel_cov(study, 1)),
            **settings_variables(study, located.number_in_seed, has_error_cov=has_error_cov),
        },
        _input_files=study.input_files(),
        **network_arrays.on_demand_arrays(problem, 0),
    )
