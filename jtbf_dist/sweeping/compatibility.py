"""Checks that a sweep may add rows to a stored run: their settings and input files must agree.

The `Study` holds the sweep's settings, and the `Manifest` the run's, from its run.json. A `Place`
is one value of each swept setting.
"""

import json
import shlex
from collections.abc import Iterable
from hashlib import sha256

from jtbf_dist.beamforming.registry import COMMON_TARGET, SCHEMES
from jtbf_dist.errors import InputError
from jtbf_dist.settings.catalogue import AXES, SETTINGS
from jtbf_dist.store.columns import LINK_SIGNALS
from jtbf_dist.store.grid import Place
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.study import identity, stored_networks
from jtbf_dist.study.study import Study
from jtbf_dist.sweeping.manifest_updates import grid_in, network_places, reading_at


def check_same_settings(study: Study, manifest: Manifest, location: Location) -> None:
    """Refuse to add the study's rows to a run that was made with other settings."""
    check_known_settings(manifest, location)
    if manifest.pool:
        raise InputError(
            f"{location} pools several seeds, so a sweep cannot add to it. Sweep with another "
            f"--out, and then: jtbf merge {shlex.quote(str(location))} THAT_RUN --pool --out NEW"
        )
    _check_has_columns(study, manifest, location)
    stored_networks.with_study(manifest, study)  # refuses an own network that has been edited
    fixed = identity.fixed_values(study)
    differences = {}
    for name, stored in identity.differences(study, manifest).items():
        here = _shown(fixed[name]) if name in fixed else "swept"
        differences[name] = f"{name} is {_shown(stored)} there and {here} here"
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
    """Refuse a scheme in a run that began without the column for its main result."""
    for name, choice in study.schemes.items():
        built_in = None if choice.code else SCHEMES[choice.record.function]
        needed = None
        if built_in and built_in.maximises == COMMON_TARGET:
            needed = COMMON_TARGET
        elif (built_in or choice.record).per_drop and manifest.has_long_drops:
            needed = LINK_SIGNALS
        if needed and needed not in manifest.columns:
            copy = shlex.quote(f"{location}-new")
            raise InputError(
                f"{location} began without the column {needed}, which {name} needs. Give "
                f"this sweep --out {copy} after: jtbf merge {shlex.quote(str(location))} "
                f"--out {copy}"
            )


def check_same_reading(
    study: Study, manifest: Manifest, location: Location, places: Iterable[Place]
) -> None:
    """Refuse a run if this release reads its input files as another network than was stored.

    That happens when a fault in a file reader has been corrected since.
    """
    if not study.scenario.files():
        return
    for place in network_places(places):
        stored = manifest.network_at(place)
        if stored and stored.reading not in (None, reading_at(study, place)):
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
    """Refuse a run that has a setting which this release does not know."""
    if unknown := {*manifest.identity, *manifest.axes} - SETTINGS.keys():
        raise InputError(
            f"{location} was made with a later release's setting {min(unknown)}. Upgrade jtbf."
        )


def _shown(value: object) -> str:
    """Write a setting's value for a message. Input files are stored as "sha256:HASH+HASH…"."""
    if isinstance(value, str) and value.startswith("sha256:"):
        hashes = value.removeprefix("sha256:").split("+")
        if hashes[1:]:
            return f"{len(hashes)} files with the hash {sha256(value.encode()).hexdigest()[:10]}"
        return f"a file with the hash {hashes[0][:10]}"
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
