"""Joins runs into a new one, in which the settings that differ between them are columns.

This file makes the new run's run.json, called its manifest. merged_rows.py gives its rows.
An "axis" is a setting that is a column. A "design" is one scheme's result for one realization.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from pathlib import Path

from jtbf_dist.analysis.stored_tables import update_tables
from jtbf_dist.errors import InputError
from jtbf_dist.runs import pooling
from jtbf_dist.runs.merged_rows import MergedRows, first_values
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.settings.values import axis_named
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Grid, format_ranges, union
from jtbf_dist.store.inventory import valid_parts
from jtbf_dist.store.location import Location, Target
from jtbf_dist.store.manifest import Manifest, NetworkRecord, SchemeRecord
from jtbf_dist.store.overview import skipped_realizations
from jtbf_dist.store.snapshot import Snapshot
from jtbf_dist.store.staging import pack
from jtbf_dist.store.writer import open_writer
from jtbf_dist.study import identity, stored_networks
from jtbf_dist.sweeping import compatibility, manifest_updates
from jtbf_dist.sweeping.scheme_versions import has_same_code, is_on_one_curve, revision_notice


def merge(
    runs: Sequence[Target],
    out: Target,
    add_axes: Sequence[str],
    announce: Callable[[str], None],
    *,
    pool: bool = False,
) -> RunFolder:
    """Merge runs into `out`, or finish such a merge that was stopped, and return the new run.

    The inputs are only read, and are all checked before anything is written. The settings in
    `add_axes` become columns even if they do not differ. With `pool`, the seed does not: the
    realizations of all seeds are one sample (see pooling.py).
    """
    if not runs:
        raise InputError("Name the runs to merge, as in: jtbf merge first second --out both.")
    location = Location.parse(out)
    inputs = [Snapshot.take(RunFolder.open(run).location) for run in runs]
    folders = [snapshot.folder for snapshot in inputs]
    for folder in folders:
        compatibility.check_known_settings(folder.manifest, folder.location)
        if _lies_in(location, folder.location):
            raise InputError(f"--out must be a new run, but {location} is or lies in an input.")
        if folder.manifest.pool and not pool:
            raise InputError(f"{folder.location} pools several seeds. Merge it with --pool.")
    new_axes = [axis_named(name) for name in add_axes]
    if pool and "seed" in new_axes:
        raise InputError("--pool leaves no column of seeds. Leave out --pool or --add-axis seed.")
    manifest = _merged_manifest(folders, new_axes, pooling.pool_of(folders) if pool else {})
    begun = _snapshot_if_any(location)  # what an earlier, stopped merge has written
    if begun and begun.folder.manifest != manifest:
        raise InputError(f"{location} holds another run already. Give --out a new folder.")
    merged_rows = MergedRows(inputs, manifest, begun)
    with open_writer(location, announce) as writer:
        if _snapshot_if_any(location) != begun:
            raise InputError(f"Something else has just written to {location}. Try again.")
        writer.write_manifest(manifest)
        for rows in merged_rows.to_store():
            writer.store([pack(rows, manifest.row_format, location=None)])
        writer.flush()
        update_tables(writer.folder, valid_parts(writer.folder))
    announce(_summary(writer.folder, folders, merged_rows))
    for warning in _warnings(manifest, merged_rows.designs):
        announce(f"Warning: {warning}")
    return writer.folder


def _snapshot_if_any(location: Location) -> Snapshot | None:
    return Snapshot.take(location) if RunFolder.find(location) else None


def _summary(merged: RunFolder, inputs: list[RunFolder], rows: MergedRows) -> str:
    text = f"Merged into {merged.location}: {rows.designs:,} designs"
    if rows.duplicate_designs:
        text += f", of which {rows.duplicate_designs:,} were held twice"
    text += f", on realizations {format_ranges(_realizations(merged.manifest))}"
    new_columns = [
        name
        for name in merged.manifest.axes
        if any(name not in folder.manifest.axes for folder in inputs)
    ]
    if new_columns:
        text += f". New columns: {', '.join(new_columns)}"
    if pool := merged.manifest.pool:
        text += f". Seeds {format_axis(list(pool))} are one sample, numbered one after another"
    return f"{text}."


def _realizations(manifest: Manifest) -> list[range]:
    return union(map(manifest.numbers_of, manifest.grids))


def _warnings(merged: Manifest, stored_designs: int) -> Iterator[str]:
    """Yield what the merged run lacks, which its tables alone would not show."""
    asked = merged.asked()
    if missing := sum(merged.wanted().values()) - stored_designs:
        yield f"the inputs are unfinished, and lack {missing:,} designs. `jtbf status` lists them."
    before_first = range(0 if merged.pool else _realizations(merged)[0].start)
    if skipped := [*filter(None, [before_first]), *skipped_realizations(merged)]:
        yield f"the inputs skip realizations {format_ranges(skipped)}. Is a piece left out?"
    # Counts that differ show in the tables, but other seeds or first realizations do not.
    starts = {tuple(ranges) if merged.pool else ranges[0].start for ranges in asked.values()}
    if len(starts) > 1:
        yield (
            "not all schemes and grid points have the same seeds and realizations. Compare "
            "schemes with --common or --against, which pair them."
        )


def _lies_in(inner: Location, outer: Location) -> bool:
    if inner.store != outer.store:
        return False
    if inner.is_local:
        return Path(inner.root).resolve().is_relative_to(Path(outer.root).resolve())
    return Path(inner.root).is_relative_to(outer.root)


def _merged_manifest(folders: list[RunFolder], add_axes: list[str], pool: pooling.Pool) -> Manifest:
    """Return the new run.json. Settings that the runs share stay fixed, and all others are axes.

    `pool` is empty without --pool. A pool of one seed gives an ordinary run of that seed.
    """
    manifests = [folder.manifest for folder in folders]
    columns = {*add_axes, *(name for manifest in manifests for name in manifest.axes)}
    pooled_seed = {"seed": pooling.seed_value(pool)} if pool else {}
    common = identity.common_values(manifests, columns) | pooled_seed
    axes = identity.column_types(set(identity.ROW_SETTINGS) - common.keys())
    merged = Manifest(
        identity=identity.identifying(common),
        axes=axes,
        pool=dict(pool) if len(pool) > 1 else {},
        networks=_merged_networks(manifests, axes),
        schemes=_merged_schemes(folders),
        layout=manifests[0].layout,
        versions=_merged_versions(manifests),
    ).with_current_columns()
    grids = []
    own_schemes = {}
    for manifest in manifests:
        values = first_values(manifest, axes)
        grids += [grid.with_columns(values) for grid in _grids_of(manifest, pool)]
        own_schemes.update(manifest.study["own_schemes"])
    # The first run's settings, but with the shared values, and all runs' values on each axis.
    settings = identity.flat(manifests[0]) | {"own_schemes": own_schemes}
    settings |= stored_networks.of_runs(manifests)
    settings |= pooled_seed
    first = identity.stored_fixed_values(manifests[0]) | pooled_seed
    settings |= {name: value for name, value in common.items() if value != first[name]}
    for name in axes:
        settings[name] = [
            value for manifest in manifests for value in identity.stored_values(manifest, name)
        ]
    return manifest_updates.with_grids(merged, grids, settings)


def _grids_of(manifest: Manifest, pool: pooling.Pool) -> list[Grid]:
    """Return a run's grids. For a pool of several seeds, each is of one seed, which it names."""
    if len(pool) < 2:
        return [grid.model_copy(update={"seed": None}) for grid in manifest.grids]
    by_seed = pooling.grids_by_seed(manifest)
    return [grid.model_copy(update={"seed": seed}) for seed, grid in by_seed]


def _merged_networks(manifests: list[Manifest], axes: dict[str, str]) -> tuple[NetworkRecord, ...]:
    """Return every run's networks, each with its place on the merged run's axes."""
    networks = []
    for manifest in manifests:
        values = first_values(manifest, axes)
        place = {name: value for name, value in values.items() if name in Scenario.model_fields}
        networks += [one.model_copy(update={"at": place | one.at}) for one in manifest.networks]
    # `reading` tells how the input files were read. One place must not have two of them.
    readings = {(tuple(one.at.items()), one.reading) for one in networks if one.reading}
    if len(readings) > len({at for at, _ in readings}):
        raise InputError(
            "The runs have the same files and settings, but different releases of jtbf read those "
            "files as different networks. Sweep the older run again, and merge that."
        )
    return tuple(networks)


def _merged_versions(manifests: list[Manifest]) -> dict[str, str]:
    versions: dict[str, list[str]] = {}
    for manifest in manifests:
        for package, version in manifest.versions.items():
            versions.setdefault(package, []).append(version)
    return {package: ", ".join(dict.fromkeys(used)) for package, used in versions.items()}


def _merged_schemes(folders: list[RunFolder]) -> dict[str, SchemeRecord]:
    """Return every run's schemes. Raises InputError if the runs hold two versions of one."""
    distinct = {repr(folder.manifest.schemes): folder for folder in folders}  # often all equal
    for first, second in combinations(distinct.values(), 2):
        for name in second.manifest.schemes:
            _check_same_version(name, second, first)
    merged: dict[str, SchemeRecord] = {}
    for folder in folders:
        for name, scheme in folder.manifest.schemes.items():
            earlier = merged.setdefault(name, scheme)
            # `source` joins the hashes of a user's files. The longer one covers more of them.
            if len(scheme.source or "") > len(earlier.source or ""):
                merged[name] = scheme
    return merged


def _check_same_version(name: str, folder: RunFolder, first: RunFolder) -> None:
    """Refuse a scheme of which `first` holds another version, at any values of its parameters."""
    scheme, earlier = folder.manifest.schemes[name], first.manifest.schemes.get(name)
    if earlier and earlier.function == scheme.function and earlier.revision != scheme.revision:
        older = first if earlier.revision < scheme.revision else folder
        raise InputError(revision_notice(name, older.location))
    if earlier:
        same_call = is_on_one_curve(earlier, scheme) and earlier.parameters == scheme.parameters
        agrees = same_call and has_same_code(earlier, scheme)
    else:  # f(a=1) and f(a=2) would be plotted as one curve, so their code must agree
        curve = [one for one in first.manifest.schemes.values() if is_on_one_curve(one, scheme)]
        agrees = not curve or any(has_same_code(one, scheme) for one in curve)
    if not agrees:
        or_redo = ", or compute it there again with --redo-changed" if scheme.source else ""
        raise InputError(
            f"{name} has other code, data or parameters in {folder.location} than in "
            f"{first.location}. Take it out of one with `jtbf drop`{or_redo}."
        )
