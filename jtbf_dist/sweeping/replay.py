"""One realization of a run, at one grid point, solved again."""

from __future__ import annotations

import io
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.beamforming.inputs import check_fits_solver
from jtbf_dist.beamforming.registry import check_solver
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.inputs.ranges import format_axis
from jtbf_dist.network.source import open_network
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location, Target
from jtbf_dist.store.manifest import Point
from jtbf_dist.study.flags import AXES, FLAGS
from jtbf_dist.study.settings import Study
from jtbf_dist.sweeping.job import Job
from jtbf_dist.sweeping.progress import Progress


@dataclass(frozen=True)
class Replay:
    """A design and its scores. The noise power is 1; NaN stands where there is no design."""

    point: Point
    realization: int
    status: str
    h: Complexes  # (BS, UE, antenna): the estimate; a UE receives h^H w
    true_h: Complexes  # shaped like h: the estimate plus this realization's error
    error_std: Reals  # (BS, UE)
    serves: Bools  # (BS, UE)
    beams: Complexes  # shaped like h, in √mW
    power_mw: float
    power_bound_mw: float
    target_db: Reals  # (UE,), as are those below
    rho: Reals
    design_sinr_db: Reals  # on the estimate
    sinr_db: Reals  # on the true channel
    outage: Reals
    _channel_variables: dict[str, Any] = field(repr=False)
    _input_files: list[Path] = field(repr=False)

    def export(self, file: Target) -> None:
        """Write a .npz or .mat file that `jtbf sweep --channels` reads back."""
        location = export_location(file)
        if location.is_local and Path(location.root).resolve() in self._input_files:
            raise InputError(f"{location} is an input of this run. Export to another name.")
        own = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        variables = {"scheme": own.pop("point").scheme}
        # Arrays lead with a realization axis, as `h` does and as `jtbf_dist.solve` has them.
        variables |= {k: v[None] if isinstance(v, np.ndarray) else v for k, v in own.items()}
        variables |= self._channel_variables
        buffer = io.BytesIO()
        if location.root.lower().endswith(".mat"):
            from scipy.io import savemat

            savemat(buffer, variables)
        else:
            np.savez(buffer, **variables)
        folder, _, name = location.root.rpartition("/")
        replace(location, root=folder).write_file(name, buffer.getvalue())


def export_location(file: Target) -> Location:
    location = Location.parse(file)
    if not location.root.lower().endswith((".npz", ".mat")):
        raise InputError(f"Cannot export to {location}. End the name with .npz or .mat.")
    return location


def replay(
    folder: RunFolder,
    progress: Progress,
    *,
    realization: int,
    scheme: str | None,
    solver: str | None,
    **axes: float | None,
) -> Replay:
    """Whatever is not chosen takes the run's first value."""
    settings = folder.manifest.study
    point = _choose_point(settings, scheme, axes)
    if not isinstance(realization, Integral) or not 0 <= realization < settings["realizations"]:
        raise InputError(
            f"The run has realizations 0 to {settings['realizations'] - 1}, not {realization!r}."
        )
    if solver is not None:
        settings = settings | {"solver": solver}
    check_solver(settings["solver"])
    study = _study_at(point, settings)
    return _solve(study, point, range(realization, realization + 1), progress)


def _choose_point(
    settings: dict[str, Any], scheme: str | None, axes: dict[str, float | None]
) -> Point:
    if scheme is not None and scheme not in settings["schemes"]:
        raise unknown_name("scheme for this run:", scheme, settings["schemes"])
    chosen = {}
    for axis in AXES:
        values, value = settings[axis], axes[axis]
        if value is not None and value not in values:
            raise InputError(
                f"{FLAGS[axis]} {value} is not on the run's grid. "
                f"Choose from {format_axis(values)}."
            )
        chosen[axis] = values[0 if value is None else values.index(value)]
    return Point(scheme or settings["schemes"][0], **chosen)


def _study_at(point: Point, settings: dict[str, Any]) -> Study:
    sources = settings["own_schemes"].get(point.scheme)
    return Study.model_validate(
        settings
        | {axis: [getattr(point, axis)] for axis in AXES}
        | {
            "schemes": [point.scheme],
            "scenario": {name: _found(value) for name, value in settings["scenario"].items()},
            "own_schemes": {point.scheme: [_found(file) for file in sources]} if sources else {},
        }
    )


def _found(setting: Any) -> Any:
    """A run made elsewhere names that machine's paths, so look in the current folder too."""
    if not (isinstance(setting, dict) and "sha256" in setting) or Path(setting["path"]).is_file():
        return setting
    here = Path(PurePosixPath(setting["path"]).name)
    if not here.is_file():
        raise InputError(
            f"The run read {setting['path']}, which is not there. "
            f"Put a copy of {here} in the current folder."
        )
    return setting | {"path": here.absolute()}


def _solve(study: Study, point: Point, realizations: range, progress: Progress) -> Replay:
    job, network = Job.of(study), open_network(study.scenario)

    from jtbf_dist.beamforming.compilation import prepare_kernels
    from jtbf_dist.beamforming.outage import exact_outage
    from jtbf_dist.beamforming.sinr import link_power, sinr
    from jtbf_dist.study.export import channel_variables
    from jtbf_dist.sweeping.rows import decibels
    from jtbf_dist.sweeping.task import true_channel

    prepare_kernels(progress.announce)
    channels = network.batch(study.seed, realizations).draw(point.nt)
    problem = job.problem(channels, point)
    check_fits_solver(problem, point.nt, job.solver)
    solution = job.solve(problem, point.scheme, realizations)
    beams, true_h = solution.beams, true_channel(problem, channels)
    coherent = job.is_coherent(point.scheme)
    return Replay(
        point=point,
        realization=realizations[0],
        status=STATUS_NAMES[solution.status[0]],
        h=problem.h[0],
        true_h=true_h[0],
        error_std=problem.error_std[0],
        serves=job.serves,
        beams=beams[0],
        power_mw=float(link_power(beams).sum()),
        power_bound_mw=float(solution.power_bound[0]),
        target_db=point.gamma_db + job.gamma_offset_db,
        rho=problem.rho[0],
        design_sinr_db=decibels(sinr(problem.h, beams, coherent=coherent))[0],
        sinr_db=decibels(sinr(true_h, beams, coherent=coherent))[0],
        outage=exact_outage(problem, beams, coherent=coherent)[0],
        _channel_variables=channel_variables(
            study, channels, gamma_db=point.gamma_db, rho=point.rho, csi_error=point.csi_error
        ),
        _input_files=[path.resolve() for path in study.input_files()],
    )
