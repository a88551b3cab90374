"""Chooses the folder of a sweep that was given no `--out`."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from jtbf_dist.errors import InputError, RunError
from jtbf_dist.own_code.source_hash import without_helpers
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import FIRST_AXES, value_order
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import SchemeRecord
from jtbf_dist.store.paths import MANIFEST
from jtbf_dist.study import identity
from jtbf_dist.study.command_line import command_line
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.compatibility import check_same_settings


def default_location(
    study: Study, more: Sequence[object], schemes: Mapping[str, SchemeRecord] | None = None
) -> Location:
    """Return runs/AXES-HASH, where the hash covers all that the tables depend on, and no path.

    Commands must keep their folders from release to release. So whatever is added to the hash may
    enter it only for studies that use the new feature.

    Args:
        more: Further values to hash, such as the widths that `--precision` asks for.
        schemes: Records to hash in place of those of the study's schemes.
    """
    settings = identity.identity(study)
    for name, choice in study.schemes.items():
        record = (schemes or {}).get(name, choice.record)
        if record.source:  # hashed as up to release 1.1.0, so that the folder stays the same
            settings[f"source of {name}"] = without_helpers(record.source)
        if record.label:
            settings[f"scheme {name}"] = [record.function, record.parameters]
    for name, choice in study.own_networks.items():
        settings[f"network {name}"] = [choice.record.source, choice.record.parameters]
    schemes_and_axes = (study.schemes, *(study.axes[name] for name in FIRST_AXES))
    sorted_values = [sorted(values, key=value_order) for values in schemes_and_axes]
    asked = [settings, sorted_values, study.realizations, *more]
    # FIRST_AXES are the four that every run has. Any other grid is hashed point by point.
    if len(study.axes) > len(FIRST_AXES) or study.grid.together:
        asked.append(sorted(map(str, study.grid.places())))
    if study.settings.first_realization:
        asked.append({"first_realization": study.settings.first_realization})
    digest = sha256(json.dumps(asked, sort_keys=True, default=str).encode()).hexdigest()
    swept = [name.removesuffix("_db") for name, values in study.axes.items() if len(values) > 1]
    return Location.parse(f"runs/{'-'.join(swept)[:100] or 'point'}-{digest[:10]}")


def earlier_location(study: Study, more: Sequence[object]) -> Location:
    """Return the default folder that this command used before its own schemes were edited.

    If there is no such run, or the present default folder exists, return the present one.
    """
    default = default_location(study, more)
    if default.info(MANIFEST).is_file:
        return default
    stem = Path(default.root).name.rpartition("-")[0]  # AXES, without the hash
    files = Path(default.root).parent.glob(f"{stem}-*/{MANIFEST}")
    for file in sorted(files, key=lambda file: file.stat().st_mtime_ns, reverse=True):
        with suppress(InputError, RunError):  # skips a run that is damaged or has other settings
            folder = RunFolder.open(file.parent)
            commands = [grid.command for grid in folder.manifest.grids]
            default_with_stored_code = default_location(study, more, folder.manifest.schemes)
            if command_line(study) in commands or folder.location == default_with_stored_code:
                check_same_settings(study, folder.manifest, folder.location)
                return folder.location
    return default
