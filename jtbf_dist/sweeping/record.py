"""A study's place in run.json: its default folder, and whether it may join an existing run."""

from __future__ import annotations

import json
import platform
from collections.abc import Collection
from contextlib import suppress
from hashlib import sha256
from importlib import metadata
from typing import Any

from jtbf_dist._version import __version__
from jtbf_dist.errors import InputError
from jtbf_dist.inputs.ranges import format_axis
from jtbf_dist.network.source import open_network
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Grid, Manifest
from jtbf_dist.study.flags import AXES
from jtbf_dist.study.settings import Study

_SOURCE_OF = "source of "
_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "scs", "mosek", "pyarrow", "ray")


def grid_of(study: Study) -> Grid:
    axes = {name: getattr(study, name) for name in ("schemes", *AXES)}
    return Grid(**axes, realizations=study.realizations, command=study.command())


def describe_grid(grid: Grid) -> dict[str, str]:
    axes = {axis: format_axis(getattr(grid, axis)) for axis in AXES}
    return {"schemes": ", ".join(grid.schemes), **axes, "realizations": f"{grid.realizations:,}"}


def default_location(study: Study, *more: object) -> Location:
    """runs/NAME-HASH. The hash covers what the tables depend on, and no path."""
    grid = grid_of(study)
    asked = [study.identity(), [sorted(axis) for axis in grid.axes], grid.realizations, *more]
    digest = sha256(json.dumps(asked, sort_keys=True, default=str).encode()).hexdigest()
    swept = [axis.removesuffix("_db") for axis in AXES if len(getattr(study, axis)) > 1]
    return Location.parse(f"runs/{'-'.join(swept) or 'point'}-{digest[:10]}")


def check_same_settings(study: Study, manifest: Manifest, location: Location) -> None:
    """A setting that only one side knows comes from another version of jtbf, and is let pass."""
    stored = manifest.identity
    differences = [
        f"{name} is {_shown(stored[name])} there and {_shown(value)} here"
        for name, value in _identity(study)[0].items()
        if stored.get(name, value) != value
    ]
    if differences:
        raise InputError(
            f"{location} holds a run with other settings: {'; '.join(differences)}. "
            "Use the run's settings to extend it, or another --out."
        )


def check_same_sources(
    study: Study, manifest: Manifest, location: Location, schemes_with_rows: Collection[str]
) -> None:
    for scheme, source in _identity(study)[1].items():
        if scheme in schemes_with_rows and manifest.scheme_sources.get(scheme) != source:
            raise InputError(
                f"The source of {scheme} has changed since its rows were stored in {location}. "
                "Restore the source, give the function a new name, or use another --out."
            )


def extended(manifest: Manifest | None, study: Study) -> Manifest:
    """The manifest once this study has been asked for too. A study asked before changes nothing."""
    manifest = manifest or _new_manifest(study)
    grid = grid_of(study)
    grids = manifest.grids
    if not any(earlier.covers(grid) for earlier in grids):
        grids = (*(earlier for earlier in grids if not grid.covers(earlier)), grid)
    # Files may have moved, so the paths are always the latest.
    settings = study.model_dump(mode="json")
    settings["own_schemes"] = manifest.study.get("own_schemes", {}) | settings["own_schemes"]
    settings["schemes"] = list(dict.fromkeys(name for grid in grids for name in grid.schemes))
    settings["realizations"] = max(grid.realizations for grid in grids)
    for axis in AXES:
        settings[axis] = sorted({value for grid in grids for value in getattr(grid, axis)})
    sources = manifest.scheme_sources | _identity(study)[1]
    return manifest.model_copy(
        update={"study": settings, "grids": grids, "scheme_sources": sources}
    )


def version_changes(manifest: Manifest) -> str:
    """Of the packages that define the schemes and the random draws; empty if there are none."""
    then, now = manifest.versions, _versions()
    changed = [name for name in ("jtbf", "numpy") if then.get(name, now[name]) != now[name]]
    return ", ".join(f"{name} {then[name]} (now {now[name]})" for name in changed)


def _versions() -> dict[str, str]:
    versions = {"jtbf": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _new_manifest(study: Study) -> Manifest:
    network = open_network(study.scenario)
    return Manifest(
        identity=_identity(study)[0],
        ue_count=len(network.cell_of_ue),
        realizations_per_drop=network.realizations_per_drop,
        max_bs_power_mw=network.max_bs_power_mw,
        gamma_offset_db=tuple(network.gamma_offset_db),
        rho_factor=tuple(network.rho_factor),
        layout=network.layout(study.seed),
        versions=_versions(),
    )


def _identity(study: Study) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that all rows share, and each own scheme's source."""
    settings = study.identity()
    sources = {name: settings.pop(_SOURCE_OF + name) for name in study.own_schemes}
    return settings, sources


def _shown(value: object) -> str:
    if isinstance(value, str) and value.startswith("sha256:"):
        return f"a file with the hash {value.removeprefix('sha256:')[:10]}"
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
