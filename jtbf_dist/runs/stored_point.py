"""Picks one point of a stored run and makes a study of it again, for replay and export.

A "point" is one scheme at one value of each of the run's axes, which are its swept settings. A
`Study` is the checked settings of a sweep, and the `Manifest` is the content of run.json.
"""

from collections.abc import Callable, Mapping
from typing import Any, get_args

from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.own_code.source_hash import is_unchanged
from jtbf_dist.runs.stored_files import located, stored_code
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.input_warnings import SuspiciousInputError, WarningKind
from jtbf_dist.settings.relevance import ModelChoice, unused_settings
from jtbf_dist.settings.values import canonical_name, read_values
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.manifest import Manifest, SchemeRecord
from jtbf_dist.study import identity
from jtbf_dist.study.config import assemble
from jtbf_dist.study.lookup import schemes_called, values_called
from jtbf_dist.study.schemes import SchemeChoice, choose_schemes
from jtbf_dist.study.stored_networks import stored_networks, stored_records
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.compatibility import check_known_settings, check_same_reading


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


def study_at(
    folder: RunFolder, point: Point, announce: Callable[[str], None], **overrides: Any
) -> Study:
    """Return the study of this point alone, with any `overrides` of its settings.

    For an own scheme this imports its code, after checking that against the run's hash.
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
        study = assemble(settings | {"accept": [get_args(WarningKind)]}, schemes)  # every kind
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
        if given is not None:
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
    settings["realizations"] = [manifest.wanted().get(point, manifest.study["realizations"])]
    return settings


def _column_values(manifest: Manifest, name: str) -> list[Any]:
    """Return the run's values of a setting, as a column of its rows would hold them."""
    return [identity.column_value(value) for value in identity.stored_values(manifest, name)]


def _stored_value(manifest: Manifest, name: str, given: Any) -> Any:
    """Return the one value of the run's setting that the user means by `given`."""
    if name == "network" and (networks := stored_networks(manifest)) and given != "none":
        given = _stored_name_of(networks, given) if callable(given) else given
        return schemes_called(networks, given, kind="network")[0]
    value, *others = values_called(name, given, _column_values(manifest, name))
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
