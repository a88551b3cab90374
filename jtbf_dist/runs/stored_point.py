"""One point of a stored run, chosen by its values and made into a study again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, get_args

from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.settings.input_warnings import Doubt, DoubtfulReadingError
from jtbf_dist.settings.relevance import idle
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.settings.values import read_values, spelling
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.study import identity
from jtbf_dist.study.config import assemble
from jtbf_dist.study.lookup import schemes_called, values_called
from jtbf_dist.study.schemes import SchemeChoice, choose_schemes
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.manifest_updates import check_known_settings, check_same_reading


def choose_point(manifest: Manifest, scheme: Any, chosen: Mapping[str, Any]) -> Point:
    """Whatever is not chosen takes the run's first value that goes with the rest."""
    if callable(scheme):
        (scheme,) = choose_schemes([scheme]).values()
        code = (scheme.record.source, scheme.record.parameters)
        same = (n for n, one in manifest.schemes.items() if (one.source, one.parameters) == code)
        scheme = next(same, scheme.name)
    schemes = list(manifest.schemes) if scheme is None else schemes_called(manifest.schemes, scheme)
    values: dict[str, Any] = {}
    for key, given in chosen.items():
        if (name := spelling(key)) not in SETTINGS:
            raise unknown_name("axis of this run:", key, manifest.axes)
        if given is not None:
            value = _on_grid(manifest, name, given)
            values |= {name: value} if name in manifest.axes else {}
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
    manifest, read = folder.manifest, {}
    check_known_settings(manifest, folder.location)
    for name in (*identity.ROW_SETTINGS, "time_limit_s", "accept"):
        stored = identity.stored_values(manifest, name)
        if name in manifest.axes:
            stored = [value for value in stored if identity.column_value(value) == point.at[name]]
        value = overrides.get(name, _found(stored[0]))
        setting = SETTINGS[name]
        read[name] = [None] if value is None else read_values(setting, value, setting.typed_as)[:1]
    for name in idle({name: values[0] for name, values in read.items()}):
        del read[name]  # the run may have it for its other points
    count = manifest.wanted().get(point, manifest.study["realizations"])
    read["realizations"], schemes = [count], {point.scheme: _scheme(manifest, point.scheme)}
    study, warning = assemble(read, schemes), ""
    try:
        study.network_at(())
    except DoubtfulReadingError as doubt:  # which the release that made the run let pass
        study, warning = assemble(read | {"accept": [get_args(Doubt)]}, schemes), doubt.cause
    check_same_reading(study, manifest, folder.location, [point.place])
    if warning:
        announce(f"Warning: this run may rest on a misread file. {warning}")
    record = manifest.scheme(point.scheme)
    if not record.source and record.revision != SCHEMES[record.function].revision:
        announce(
            f"Warning: the run's rows of {point.scheme} are from another release, which found "
            "other beams than this one does."
        )
    return study


def _column_values(manifest: Manifest, name: str) -> list[Any]:
    return [identity.column_value(value) for value in identity.stored_values(manifest, name)]


def _on_grid(manifest: Manifest, name: str, given: Any) -> Any:
    value, *others = values_called(name, given, _column_values(manifest, name))
    if others:
        raise InputError(f"Give {SETTINGS[name].typed_as} one value, not {given}.")
    return value


def _scheme(manifest: Manifest, name: str) -> SchemeChoice:
    record = manifest.scheme(name)
    if not record.source:
        if record.function not in SCHEMES:
            raise InputError(f"{name} is a scheme of a later release. Upgrade jtbf.")
        return SchemeChoice(record)

    from jtbf_dist.own_code.finding import OBJECTS_BY_SOURCE, find_code

    if ":" not in record.function:
        if record.source not in OBJECTS_BY_SOURCE:
            raise InputError(
                f"{name} is a Python object that no file holds. In Python, define it as it was "
                f"and pass it: scheme={record.function}."
            )
        return SchemeChoice(record, code=OBJECTS_BY_SOURCE[record.source])
    path = _found(manifest.study["own_schemes"][name][0])["path"]
    code = find_code(f"{path}:{record.function.rpartition(':')[2]}")
    if code.source != record.source:
        raise InputError(
            f"{path} has changed since the rows of {name} were stored, or a file that it uses "
            "has. Restore it, or sweep again with --redo-changed."
        )
    return SchemeChoice(record, code=code)


def _found(setting: Any) -> Any:
    """A run made elsewhere names that machine's paths, so look in the current folder too."""
    if isinstance(setting, list):
        return list(map(_found, setting))
    if not (isinstance(setting, dict) and "sha256" in setting) or Path(setting["path"]).is_file():
        return setting
    here = Path(PurePosixPath(setting["path"]).name)
    if not here.is_file():
        raise InputError(
            f"The run read {setting['path']}, which is not there. "
            f"Put a copy of {here} in the current folder."
        )
    return setting | {"path": here.absolute()}
