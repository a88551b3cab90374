"""Picks one point of a stored run and makes a study of it again, for replay and export.

A "point" is one scheme at one value of each of the run's axes, which are its swept settings. A
`Study` is the checked settings of a sweep, and the `Manifest` is the content of run.json.
"""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, NamedTuple, get_args

from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.own_code.source_hash import is_unchanged
from jtbf_dist.runs.stored_files import located, stored_code
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.input_warnings import SuspiciousInputError, WarningKind
from jtbf_dist.settings.model_choice import ModelChoice
from jtbf_dist.settings.ranges import format_axis
from jtbf_dist.settings.relevance import unused_settings
from jtbf_dist.settings.values import canonical_name, read_values
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, format_ranges, union, value_order
from jtbf_dist.store.manifest import Manifest, SchemeRecord
from jtbf_dist.study import identity
from jtbf_dist.study.config import assemble
from jtbf_dist.study.lookup import schemes_called, values_called
from jtbf_dist.study.schemes import SchemeChoice, choose_schemes
from jtbf_dist.study.stored_networks import stored_networks, stored_records
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.compatibility import check_known_settings, check_same_reading


class Located(NamedTuple):
    """The numbers of one realization of a run, and the settings that draw it again."""

    number_in_rows: int
    number_in_seed: int  # differs only in a pooled run, which numbers its seeds one after another
    settings: dict[str, int]  # the overrides with which `study_at` draws it


def choose_point(manifest: Manifest, scheme: Any, chosen: Mapping[str, Any]) -> Point:
    """Return the point that has this scheme and the `chosen` values of settings.

    `scheme` is a name, a function, or None for any. Of the run's points that match, this is the
    one with the first scheme and the lowest values. If no sweep asked for that combination, the
    axes that are not chosen take their first values.
    """
    if callable(scheme):
        scheme = _stored_name_of(manifest.schemes, scheme)
    schemes = list(manifest.schemes) if scheme is None else schemes_called(manifest.schemes, scheme)
    values = _chosen_axis_values(manifest, chosen)
    points = [
        point
        for point in manifest.wanted()
        if point.scheme in schemes and values.items() <= point.at.items()
    ]
    if points:
        return min(
            points, key=lambda p: (schemes.index(p.scheme), [value_order(v) for _, v in p.place])
        )
    firsts = {name: _column_values(manifest, name)[0] for name in manifest.axes}
    return Point(schemes[0], tuple((firsts | values).items()))


def locate_realization(manifest: Manifest, realization: Any, seed: Any) -> Located:
    """Check that the run has a realization, and return how to draw it.

    If the run pools seeds, `realization` is its number in `seed`, or without one in the rows.
    """
    seed = _pooled_seed(manifest, seed)
    if seed is None:
        held, owner = union(map(manifest.numbers_of, manifest.grids)), "The run"
    else:
        held, owner = union(g.numbers for g in manifest.grids if g.seed == seed), f"Seed {seed}"
    if not isinstance(realization, Integral) or not any(int(realization) in some for some in held):
        raise InputError(f"{owner} has realizations {format_ranges(held)}, not {realization!r}.")
    number = int(realization)
    if manifest.pool and seed is None:
        seed, number = manifest.origin(number)
    of_seed = union(grid.numbers for grid in manifest.grids if grid.seed == seed)
    its_range = next(some for some in of_seed if number in some)
    offset = 0 if seed is None else manifest.pool[seed]
    return Located(offset + number, number, _settings_for(its_range, seed))


def all_realizations(manifest: Manifest, point: Point, seed: Any) -> dict[str, int]:
    """Return the settings that draw a point's realizations, or refuse gaps or several seeds."""
    seed = _pooled_seed(manifest, seed)
    if manifest.pool and seed is None:
        raise InputError(
            f"This run pools the seeds {format_axis(list(manifest.pool))}, and an export holds "
            "one. Choose it with --seed, or in Python with seed=."
        )
    grids = [grid for grid in manifest.grids if grid.seed == seed]
    at_point = [grid for grid in grids if point in grid.points()]
    numbers, *more = held = union(grid.numbers for grid in at_point or grids)
    if more:
        raise InputError(
            f"The run has realizations {format_ranges(held)}, and an export has no gaps. Sweep "
            "the realizations between them, or export each piece's own run."
        )
    return _settings_for(numbers, seed)


def _settings_for(numbers: range, seed: int | None) -> dict[str, int]:
    settings = {"first_realization": numbers.start, "realizations": len(numbers)}
    return settings if seed is None else settings | {"seed": seed}


def draws_from_file(manifest: Manifest) -> bool:
    """Tell whether a file decides the run's drops, which are then the same for every seed.

    A single matrix of gains does not, since all that varies is the fading, which is drawn.
    """
    for grid in manifest.grids:
        point = next(grid.points())
        fixed = identity.stored_fixed_values(manifest) | point.at
        if not fixed["channels"]:
            continue
        if not fixed["gains"]:
            return True
        settings = _settings_at(manifest, point, {"seed": 0, "accept": get_args(WarningKind)})
        if assemble(settings, {}).network_at(()).realization_limit:
            return True
    return False


def study_at(
    folder: RunFolder, point: Point, announce: Callable[[str], None], **overrides: Any
) -> Study:
    """Return the study of this point alone, with any `overrides` of its settings.

    These must include the settings from `locate_realization` or `all_realizations`. For an own
    scheme this imports its code, after checking that against the run's hash.
    """
    manifest = folder.manifest
    check_known_settings(manifest, folder.location)
    settings = _settings_at(manifest, point, overrides)
    schemes = {point.scheme: _scheme(manifest, point.scheme, announce)}
    networks = _own_network(manifest, settings["network"][0], announce)
    study, warning = assemble(settings, schemes, networks), ""
    try:
        study.network_at(())  # reads and checks the input files
    except SuspiciousInputError as refusal:  # the run's release lacked this check, so only warn
        every_kind = [get_args(WarningKind)]
        study = assemble(settings | {"accept": every_kind}, schemes, networks)
        warning = refusal.cause
    check_same_reading(study, manifest, folder.location, [point.place])
    if warning:
        announce(f"Warning: this run may rest on a misread file. {warning}")
    record = manifest.scheme(point.scheme)
    is_built_in = not record.source  # an own scheme has the hash of its code there
    if is_built_in and record.revision != SCHEMES[record.function].revision:
        announce(
            f"Warning: the run's rows of {point.scheme} are from another release, which found "
            "other beams than this one does."
        )
    return study


def _stored_name_of(records: Mapping[str, SchemeRecord], function: Callable[..., Any]) -> str:
    """Return the name of the record with this code and parameters, else the function's."""
    (choice,) = choose_schemes([function]).values()
    for name, stored in records.items():
        same_code = is_unchanged(stored.source, choice.record.source)
        if same_code and stored.parameters == choice.record.parameters:
            return name
    return choice.name


def _chosen_axis_values(manifest: Manifest, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Check that the run has each chosen value, and return those that belong to its axes."""
    values = {}
    for typed_name, given in chosen.items():
        name = canonical_name(typed_name)
        if name not in SETTINGS:
            raise unknown_name("axis of this run:", typed_name, manifest.axes)
        if given is not None and not (name == "seed" and manifest.pool):  # pooled seeds are no axis
            values[name] = _stored_value(manifest, name, given)
    return {name: value for name, value in values.items() if name in manifest.axes}


def _settings_at(
    manifest: Manifest, point: Point, overrides: Mapping[str, Any]
) -> dict[str, list[Any]]:
    """Return the point's settings in the form that `assemble` takes: each a list of one value."""
    settings: dict[str, list[Any]] = {}
    for name in (*identity.ROW_SETTINGS, "time_limit_s", "accept"):
        stored = identity.stored_values(manifest, name)
        if name in manifest.axes:
            stored = [value for value in stored if identity.column_value(value) == point.at[name]]
        value = overrides.get(name, located(stored[0]))  # which finds an input file that has moved
        setting = SETTINGS[name]
        settings[name] = (
            [None] if value is None else read_values(setting, value, setting.typed_as)[:1]
        )
    choice = ModelChoice.among({name: values[0] for name, values in settings.items()})
    for name in unused_settings(choice):
        del settings[name]  # it has no effect here, though it may at the run's other points
    extent = overrides.keys() & {"first_realization", "realizations"}
    return settings | {name: [overrides[name]] for name in extent}


def _pooled_seed(manifest: Manifest, given: Any) -> int | None:
    """Return the seed of a pooled run that the user has chosen, if any."""
    if not manifest.pool or given is None:
        return None
    return int(_one_value("seed", given, list(dict.fromkeys(g.seed for g in manifest.grids))))


def _column_values(manifest: Manifest, name: str) -> list[Any]:
    """Return the run's values of a setting, as a column of its rows would hold them."""
    return [identity.column_value(value) for value in identity.stored_values(manifest, name)]


def _stored_value(manifest: Manifest, name: str, given: Any) -> Any:
    """Return the one value of the run's setting that the user means by `given`."""
    if name == "network" and (networks := stored_networks(manifest)) and given != "none":
        given = _stored_name_of(networks, given) if callable(given) else given
        return schemes_called(networks, given, kind="network")[0]
    return _one_value(name, given, _column_values(manifest, name))


def _one_value(name: str, given: Any, stored: list[Any]) -> Any:
    value, *others = values_called(name, given, stored)
    if others:
        raise InputError(f"Give {SETTINGS[name].typed_as} one value, not {given}.")
    return value


def _scheme(manifest: Manifest, name: str, announce: Callable[[str], None]) -> SchemeChoice:
    record = manifest.scheme(name)
    if record.source:
        files = manifest.study["own_schemes"].get(name, [])
        code = stored_code(name, record.function, record.source, files, announce)
        return SchemeChoice(record, code=code)
    if record.function not in SCHEMES:
        raise InputError(f"{name} is a scheme of a later release. Upgrade jtbf.")
    return SchemeChoice(record)


def _own_network(
    manifest: Manifest, name: str | None, announce: Callable[[str], None]
) -> dict[str, SchemeChoice]:
    """Return the run's own network of this name, under that name, or {} if `name` is None."""
    if name is None:
        return {}
    record, files = stored_networks(manifest)[name], stored_records(manifest)[name]["files"]
    code = stored_code(name, record.function, str(record.source), files, announce, kind="network")
    return {name: SchemeChoice(record, code=code)}
