"""A study's place in run.json: its default folder, and whether it may join an existing run."""

from __future__ import annotations

import json
import platform
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from jtbf_dist._version import __version__
from jtbf_dist.beamforming.registry import COMMON_TARGET, SCHEMES
from jtbf_dist.errors import InputError, RunError
from jtbf_dist.own_code.source_hash import is_unchanged, without_helpers
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.settings.sweep import AXES, SETTINGS
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import FIRST_AXES, Grid, Place, outermost, value_order
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest, NetworkRecord, SchemeRecord
from jtbf_dist.store.paths import MANIFEST
from jtbf_dist.store.reading import reading_mark
from jtbf_dist.study import identity
from jtbf_dist.study.command_line import command_line
from jtbf_dist.study.problems import gamma_offset_db, max_bs_power_mw
from jtbf_dist.study.study import Study

_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "scs", "mosek", "pyarrow", "ray")


def grid_in(manifest: Manifest, study: Study) -> Grid:
    """The study's grid, with a value in each of the run's columns."""
    columns = {name: identity.column_value(study.values[name]) for name in manifest.axes}
    return study.grid.widened(columns).model_copy(update={"command": command_line(study)})


def describe_grid(grid: Grid) -> dict[str, str]:
    facts = {"schemes": ", ".join(grid.schemes)}
    facts |= {name: format_axis(values) for name, values in grid.axes.items()}
    if grid.together:
        facts["together"] = "; ".join(map(", ".join, grid.together))
    return facts | {"realizations": f"{grid.realizations:,}"}


def describe_networks(study: Study) -> str:
    first, *others = dict.fromkeys(network.description for network in study.networks)
    return f"{len(others) + 1:,} networks. The first has {first}" if others else first


def network_warnings(study: Study) -> list[str]:
    texts = (text for network in study.networks for text in network.warnings)
    return [f"Warning: {text}" for text in dict.fromkeys(texts)]


def default_location(
    study: Study, more: Sequence[object], schemes: Mapping[str, SchemeRecord] | None = None
) -> Location:
    """runs/NAME-HASH. The hash covers what the tables depend on, and no path.

    What release 1.0.0 could not ask for enters it only when it is asked for.
    """
    settings = identity.identity(study)
    for name, choice in study.schemes.items():
        record = (schemes or {}).get(name, choice.record)
        if record.source:  # as releases up to 1.1.0 hashed it, so that commands keep their folders
            settings[f"source of {name}"] = without_helpers(record.source)
        if record.label:
            settings[f"scheme {name}"] = [record.function, record.parameters]
    first_axes = (study.schemes, *(study.axes[name] for name in FIRST_AXES))
    firsts = [sorted(axis, key=value_order) for axis in first_axes]
    asked = [settings, firsts, study.realizations, *more]
    if len(study.axes) > len(FIRST_AXES) or study.grid.together:
        asked.append(sorted(map(str, study.grid.places())))
    digest = sha256(json.dumps(asked, sort_keys=True, default=str).encode()).hexdigest()
    swept = [name.removesuffix("_db") for name, values in study.axes.items() if len(values) > 1]
    return Location.parse(f"runs/{'-'.join(swept)[:100] or 'point'}-{digest[:10]}")


def earlier_location(study: Study, more: Sequence[object]) -> Location:
    """The default folder that the command had before its schemes changed, if there is one."""
    default = default_location(study, more)
    stem = Path(default.root).name.rpartition("-")[0]
    stored = Path(default.root).parent.glob(f"{stem}-*/{MANIFEST}")
    files = [] if default.info(MANIFEST).is_file else stored
    for file in sorted(files, key=lambda file: file.stat().st_mtime_ns, reverse=True):
        with suppress(InputError, RunError):
            folder = RunFolder.open(file.parent)
            is_asked = any(grid.command == command_line(study) for grid in folder.manifest.grids)
            if is_asked or folder.location == default_location(
                study, more, folder.manifest.schemes
            ):
                check_same_settings(study, folder.manifest, folder.location)
                return folder.location
    return default


def check_same_settings(study: Study, manifest: Manifest, location: Location) -> None:
    check_known_settings(manifest, location)
    _check_has_columns(study, manifest, location)
    fixed = identity.fixed_values(study)
    differences = {
        name: f"{name} is {_shown(value)} there and "
        + (_shown(fixed[name]) if name in fixed else "swept")
        + " here"
        for name, value in identity.differences(study, manifest).items()
    }
    if not differences:
        check_same_reading(study, manifest, location, grid_in(manifest, study).places())
        return
    remedy = "Use the run's settings to extend it, or another --out"
    if differences.keys() <= AXES.keys():
        wider = shlex.quote(f"{location}-wider")
        remedy += (
            f". To hold both in one run, give this sweep --out {wider} after: jtbf merge "
            f"{shlex.quote(str(location))} --add-axis {','.join(differences)} --out {wider}"
        )
    else:
        remedy += ": `jtbf merge` can then join the two."
    raise InputError(
        f"{location} holds a run with other settings: {'; '.join(differences.values())}. {remedy}"
    )


def _check_has_columns(study: Study, manifest: Manifest, location: Location) -> None:
    for name, choice in study.schemes.items():
        aim = None if choice.code else SCHEMES[choice.record.function].maximises
        if aim == COMMON_TARGET and COMMON_TARGET not in manifest.columns:
            copy = shlex.quote(f"{location}-new")
            raise InputError(
                f"{location} began without the column {COMMON_TARGET}, which {name} needs. Give "
                f"this sweep --out {copy} after: jtbf merge {shlex.quote(str(location))} "
                f"--out {copy}"
            )


def check_same_reading(
    study: Study, manifest: Manifest, location: Location, places: Iterable[Place]
) -> None:
    """The same files and settings give another network once a misreading has been corrected."""
    for place in _of_networks(places) if study.scenario.files() else ():
        stored = manifest.network_at(place)
        if stored and stored.reading not in (None, _reading_at(study, place)):
            network = study.network_at(place)
            then = (
                f"the channels {network.correction}"
                if network.correction
                else "other positions or cells"
            )
            raise InputError(
                f"{location} was made by jtbf {manifest.versions.get('jtbf')} from the same "
                f"files, but it read {then}. They now give {network.description} The run's rows "
                "are of another network, so check any result taken from them. It still opens, but "
                "cannot be extended, replayed or exported: sweep again with another --out."
            )


def check_known_settings(manifest: Manifest, location: Location) -> None:
    if unknown := {*manifest.identity, *manifest.axes} - SETTINGS.keys():
        raise InputError(
            f"{location} was made with a later release's setting {min(unknown)}. Upgrade jtbf."
        )


def changed_schemes(study: Study, manifest: Manifest, with_rows: Collection[str]) -> list[str]:
    """The run's schemes whose rows are not what the study's code would give now.

    Among them are other parameter values of a changed function, which would share its curve.
    """
    changed = []
    for name in filter(with_rows.__contains__, manifest.schemes):
        stored = manifest.schemes[name]
        if name in study.schemes:
            now = study.schemes[name].record
            is_changed = not _has_same_definition(stored, now)
        else:
            is_changed = any(
                (now.function, now.label) == (stored.function, stored.label)
                and not is_unchanged(stored.source, now.source)
                for now in (choice.record for choice in study.schemes.values())
            )
        if is_changed:
            changed.append(name)
    return changed


def refuse_changed(names: list[str], location: Location) -> InputError:
    return InputError(
        f"The source of {', '.join(names)} has changed since its rows were stored in {location}: "
        "its code, a module that it imports, its data or its parameters. --redo-changed (in "
        "Python, redo_changed=True) computes those rows again and keeps all others. To keep both "
        "versions, give the new one a label: NEW=FILE.py:FUNCTION."
    )


def extended(manifest: Manifest | None, study: Study) -> Manifest:
    """The manifest once this study has been asked for too. A study asked before changes nothing."""
    manifest = manifest or _new_manifest(study)
    grid = grid_in(manifest, study)
    # Files may have moved, so the paths are always the latest.
    latest = to_jsonable_python(study.values)
    values = {
        name: [*identity.stored_values(manifest, name), *study.axes.get(name, [latest[name]])]
        for name in manifest.axes
    }
    stored = identity.flat(manifest)
    # The study may differ from the run in what changes none of its own rows.
    fixed = identity.stored_fixed_values(manifest)
    latest |= {name: fixed[name] for name in fixed.keys() - study.scenario.files().keys()}
    # A run of an earlier release is not rewritten just to mention a later setting.
    settings = {
        name: value
        for name, value in latest.items()
        if name in stored or not stored or value != identity.formerly(name)
    }
    files = {name: choice.files for name, choice in study.schemes.items() if choice.code}
    settings["own_schemes"] = stored.get("own_schemes", {}) | to_jsonable_python(files)
    schemes = _with_helpers_hashed(manifest.schemes, study)
    schemes |= {name: choice.record for name, choice in study.schemes.items()}
    schemes |= {name: manifest.schemes[name] for name in _revised(manifest, study)}
    networks = (*manifest.networks, *_networks(study, grid, manifest))
    return with_grids(
        manifest.changed(schemes=schemes, networks=networks),
        [*manifest.grids, grid],
        settings | values,
    )


def with_grids(manifest: Manifest, grids: list[Grid], settings: dict[str, Any]) -> Manifest:
    """Bring the rest of the manifest in line with these grids.

    `settings` is flat, and has a list of at least the grids' values for each axis.
    """
    kept = outermost(grids)
    names = list(dict.fromkeys(name for grid in kept for name in grid.schemes))
    settings = settings | {
        "schemes": names,
        "realizations": max(grid.realizations for grid in kept),
        "own_schemes": {k: v for k, v in settings["own_schemes"].items() if k in names},
    }
    for name in manifest.axes:
        by_column_value = {identity.column_value(value): value for value in settings[name]}
        used = sorted({value for grid in kept for value in grid.axes[name]}, key=value_order)
        settings[name] = [by_column_value[value] for value in used]
    networks = {tuple(network.at.values()): network for network in manifest.networks}
    return manifest.changed(
        study=identity.nested(settings),
        grids=kept,
        schemes={name: manifest.scheme(name) for name in names},
        networks=[networks[at] for at in sorted(networks, key=lambda at: [*map(value_order, at)])],
    )


def version_changes(manifest: Manifest) -> str:
    """Of the packages that define the schemes and the random draws; empty if there are none."""
    then, now = manifest.versions, _versions()
    changed = [name for name in ("jtbf", "numpy") if then.get(name, now[name]) != now[name]]
    return ", ".join(f"{name} {then[name]} (now {now[name]})" for name in changed)


def revision_warnings(manifest: Manifest, study: Study, location: Location) -> list[str]:
    return [f"Warning: {revision_notice(name, location)}" for name in _revised(manifest, study)]


def revision_notice(scheme: str, location: Location) -> str:
    return (
        f"The rows of {scheme} in {location} are from an earlier release, which found other beams. "
        f"To have one version in the tables, first run: jtbf drop {shlex.quote(str(location))} "
        f"--scheme {shlex.quote(scheme)}"
    )


def _revised(manifest: Manifest, study: Study) -> list[str]:
    return [
        name
        for name, choice in study.schemes.items()
        if (stored := manifest.schemes.get(name))
        and _has_same_definition(stored, choice.record)
        and stored.revision != choice.record.revision
    ]


def is_same_scheme(one: SchemeRecord, other: SchemeRecord) -> bool:
    """Tell whether two runs' records agree, though either may have an earlier release's hash."""
    same_code = is_unchanged(one.source, other.source) or is_unchanged(other.source, one.source)
    return same_code and one.model_copy(update={"source": other.source}) == other


def _has_same_definition(stored: SchemeRecord, now: SchemeRecord) -> bool:
    same_call = (stored.function, stored.parameters) == (now.function, now.parameters)
    return same_call and is_unchanged(stored.source, now.source)


def _with_helpers_hashed(
    stored: Mapping[str, SchemeRecord], study: Study
) -> dict[str, SchemeRecord]:
    """Return the records with this release's hash wherever the study's code has an earlier one.

    From then on an edited helper module is noticed, also at parameter values that the study lacks.
    """
    present = [choice.code.source for choice in study.schemes.values() if choice.code]
    renewed = {without_helpers(source): source for source in present}
    return {
        name: record.model_copy(update={"source": renewed.get(record.source or "", record.source)})
        for name, record in stored.items()
    }


def _versions() -> dict[str, str]:
    versions = {"jtbf": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _new_manifest(study: Study) -> Manifest:
    return Manifest(
        identity=identity.identity(study),
        axes=identity.column_types(study.axes),
        networks=tuple(_networks(study, study.grid, None)),
        layout=study.network_at(()).layout(study.values["seed"]),
        versions=_versions(),
    )


def _networks(study: Study, grid: Grid, known: Manifest | None) -> list[NetworkRecord]:
    """Those of the grid that the run does not have yet."""
    records = []
    for place in _of_networks(grid.places()):
        if not (known and known.network_at(place)):
            network, values = study.network_at(place), study.values_at(place)
            ue_count = len(network.cell_of_ue)
            record = NetworkRecord(
                at=dict(place),
                ue_count=ue_count,
                realizations_per_drop=network.realizations_per_drop,
                max_bs_power_mw=max_bs_power_mw(values),
                gamma_offset_db=tuple(gamma_offset_db(values, ue_count)),
                circuit_power_w=values["circuit_power_w"] * len(network.serves),
                amplifier_efficiency=values["amplifier_efficiency"],
                reading=_reading_at(study, place),
            )
            records.append(record)
    return records


def _of_networks(places: Iterable[Place]) -> list[Place]:
    """The distinct places, with only the axes that are settings of the scenario."""
    names = Scenario.model_fields
    return list(dict.fromkeys(tuple(it for it in place if it[0] in names) for place in places))


def _reading_at(study: Study, place: Place) -> str | None:
    values, network = study.values_at(place), study.network_at(place)
    layout = network.layout(0) if values["sites"] or values["ue_positions"] else None
    return reading_mark(values, layout, is_corrected=bool(network.correction))


def _shown(value: object) -> str:
    if isinstance(value, str) and value.startswith("sha256:"):
        hashes = value.removeprefix("sha256:").split("+")
        if hashes[1:]:
            return f"{len(hashes)} files with the hash {sha256(value.encode()).hexdigest()[:10]}"
        return f"a file with the hash {hashes[0][:10]}"
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
