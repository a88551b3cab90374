"""Compares a study's schemes with a stored run's, so that no curve mixes two versions of one.

An own scheme has *changed* if the hash of its code and data differs. A built-in scheme is *revised*
if a later release of jtbf gives other beams for it.
"""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping

from jtbf_dist.errors import InputError
from jtbf_dist.own_code.source_hash import is_unchanged, without_helpers
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest, SchemeRecord
from jtbf_dist.study.study import Study


def changed_schemes(study: Study, manifest: Manifest, with_rows: Collection[str]) -> list[str]:
    """List those of the schemes `with_rows` whose code, data or parameters have changed.

    Other parameter values of a changed function count too, since they would share its curve.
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
    """Return the error for a sweep that finds `changed_schemes` in its run."""
    return InputError(
        f"The source of {', '.join(names)} has changed since its rows were stored in {location}: "
        "its code, a module that it imports, its data or its parameters. --redo-changed (in "
        "Python, redo_changed=True) computes those rows again and keeps all others. To keep both "
        "versions, give the new one a label: NEW=FILE.py:FUNCTION."
    )


def revision_warnings(manifest: Manifest, study: Study, location: Location) -> list[str]:
    """Warn of each built-in scheme that gives other beams now than in the run's stored rows."""
    return [
        f"Warning: {revision_notice(name, location)}" for name in revised_schemes(manifest, study)
    ]


def revision_notice(scheme: str, location: Location) -> str:
    """Say that a scheme's stored rows are of an earlier revision, and what to do about it."""
    return (
        f"The rows of {scheme} in {location} are from an earlier release, which found other beams. "
        f"To have one version in the tables, first run: jtbf drop {shlex.quote(str(location))} "
        f"--scheme {shlex.quote(scheme)}"
    )


def revised_schemes(manifest: Manifest, study: Study) -> list[str]:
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


def with_helpers_hashed(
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
