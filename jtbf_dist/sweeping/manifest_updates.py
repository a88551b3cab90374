"""Records a study, the settings of one sweep, in its run's manifest: the content of run.json.

An "axis" is a setting that is a column of the run's rows, and a "place" is one value of each axis.
Each sweep into a run adds a `Grid`: the schemes, places and realizations that it asked for.
The other settings are "fixed" for the whole run. "Own schemes" are functions that the user wrote.
"""

import platform
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from typing import Any

from pydantic_core import to_jsonable_python

from jtbf_dist._version import __version__
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.store.grid import Grid, Place, fewest_grids, union, value_order
from jtbf_dist.store.manifest import Manifest, NetworkRecord
from jtbf_dist.store.reading import reading_mark
from jtbf_dist.study import identity, stored_networks
from jtbf_dist.study.command_line import command_line
from jtbf_dist.study.problems import gamma_offset_db
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.scheme_versions import revised_schemes, with_helpers_hashed

_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "scs", "mosek", "pyarrow", "ray")


def grid_in(manifest: Manifest, study: Study) -> Grid:
    """Return the study's grid with a value for each of the run's axes, and its command line."""
    columns = {name: identity.column_value(getattr(study.settings, name)) for name in manifest.axes}
    return study.grid.with_columns(columns).model_copy(update={"command": command_line(study)})


def extended(manifest: Manifest | None, study: Study) -> Manifest:
    """Return run.json's content with this study added. A study asked for before changes nothing."""
    manifest = manifest or _new_manifest(study)
    grid = grid_in(manifest, study)
    schemes = with_helpers_hashed(manifest.schemes, study)
    schemes |= {name: choice.record for name, choice in study.schemes.items()}
    # If a built-in scheme's results have changed since the release that made the run's rows, keep
    # the old record: it is how later commands know to warn about those rows.
    schemes |= {name: manifest.schemes[name] for name in revised_schemes(manifest, study)}
    networks = (*manifest.networks, *_new_network_records(study, grid, manifest))
    return with_grids(
        manifest.changed(schemes=schemes, networks=networks),
        [*manifest.grids, grid],
        _extended_settings(manifest, study),
    )


def with_grids(manifest: Manifest, grids: list[Grid], settings: dict[str, Any]) -> Manifest:
    """Return the manifest with these grids, and with only the schemes and values that they use.

    `settings` maps each setting's name to its JSON value. An axis has a list, which must hold at
    least the values that the grids use.
    """
    kept = fewest_grids(grids)
    numbers = union(map(manifest.numbers_of, kept))
    names = list(dict.fromkeys(name for grid in kept for name in grid.schemes))
    settings = settings | {
        "schemes": names,
        "realizations": sum(map(len, numbers)),
        "own_schemes": {k: v for k, v in settings["own_schemes"].items() if k in names},
    }
    if "first_realization" in settings:  # an earlier release's run has none, and begins at 0
        settings["first_realization"] = numbers[0].start
    for name in manifest.axes:
        by_column_value = {identity.column_value(value): value for value in settings[name]}
        used = sorted({value for grid in kept for value in grid.axes[name]}, key=value_order)
        settings[name] = [by_column_value[value] for value in used]
    network_at = {tuple(network.at.values()): network for network in manifest.networks}
    places = sorted(network_at, key=lambda place: [value_order(value) for value in place])
    return manifest.changed(
        study=identity.nested(settings),
        grids=kept,
        schemes={name: manifest.scheme(name) for name in names},
        networks=[network_at[place] for place in places],
    )


def version_changes(manifest: Manifest) -> str:
    """Say how the versions of jtbf and numpy, which affect the rows, differ from the run's."""
    then, now = manifest.versions, {"jtbf": __version__, "numpy": metadata.version("numpy")}
    changed = [name for name in now if then.get(name, now[name]) != now[name]]
    return ", ".join(f"{name} {then[name]} (now {now[name]})" for name in changed)


def network_places(places: Iterable[Place]) -> list[Place]:
    """List the distinct combinations of the network's settings among these places."""
    names = Scenario.model_fields
    reduced = (tuple((name, value) for name, value in place if name in names) for place in places)
    return list(dict.fromkeys(reduced))


def reading_at(study: Study, place: Place) -> str | None:
    """Return a text that changes if the input files at this place are read as another network."""
    settings, network = study.settings_at(place), study.network_at(place)
    layout = network.map_data(seed=0) if settings.sites or settings.ue_positions else None
    return reading_mark(dict(settings), layout, is_corrected=bool(network.correction))


def _extended_settings(manifest: Manifest, study: Study) -> dict[str, Any]:
    """Return the run's settings as JSON, with the study's values added to each axis."""
    latest = to_jsonable_python(dict(study.settings))
    axis_values = {
        name: [*identity.stored_values(manifest, name), *study.axes.get(name, [latest[name]])]
        for name in manifest.axes
    }
    stored = identity.flat(manifest)
    is_new_run = not stored
    # The run keeps its fixed values, from which the study can differ only where that has no effect.
    # Input files are the exception: they may have moved, so their paths are the study's.
    fixed = identity.stored_fixed_values(manifest)
    latest |= {name: fixed[name] for name in fixed.keys() - study.scenario.files().keys()}
    # An older run.json lacks the settings of later releases, and implies `formerly(name)` for them.
    # Such a setting is added only if it has another value, to spare the file a needless rewrite.
    settings = {
        name: value
        for name, value in latest.items()
        if is_new_run or name in stored or value != identity.formerly(name)
    }
    files = {name: choice.files for name, choice in study.schemes.items() if choice.code}
    settings["own_schemes"] = stored.get("own_schemes", {}) | to_jsonable_python(files)
    return settings | axis_values | stored_networks.with_study(manifest, study)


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
        networks=tuple(_new_network_records(study, study.grid, known=None)),
        layout=study.network_at(()).map_data(study.settings.seed),  # () is the first place
        versions=_versions(),
    ).with_current_columns()


def _new_network_records(study: Study, grid: Grid, known: Manifest | None) -> list[NetworkRecord]:
    """Describe the grid's networks that the run `known` does not have yet."""
    records = []
    for place in network_places(grid.places()):
        if not (known and known.network_at(place)):
            network, settings = study.network_at(place), study.settings_at(place)
            ue_count = len(network.cell_of_ue)
            record = NetworkRecord(
                at=dict(place),
                ue_count=ue_count,
                realizations_per_drop=network.realizations_per_drop,
                max_bs_power_mw=settings.max_bs_power_mw,
                gamma_offset_db=tuple(gamma_offset_db(settings, ue_count)),
                circuit_power_w=settings.circuit_power_w * len(network.serves),
                amplifier_efficiency=settings.amplifier_efficiency,
                bs_count=len(network.serves),
                all_bss_serve=_all_bss_serve(study, place),
                reading=reading_at(study, place),
            )
            records.append(record)
    return records


def _all_bss_serve(study: Study, place: Place) -> bool:
    """Tell whether every BS is sure to serve every UE, in any drop."""
    network, settings = study.network_at(place), study.settings_at(place)
    bs_count = len(network.serves)
    if bs_count == 1 or not network.serves.all():  # true where a BS serves a UE in some drop
        return bool(network.serves.all())
    if settings.channels or settings.network:  # which may say who serves whom, drop by drop
        serves = network.batch(settings.seed, range(1)).drops(settings.nt).serves
        return bool(serves.ndim == 2 and serves.all())
    return not network.scenario.chooses_clusters or settings.cluster_size == bs_count
