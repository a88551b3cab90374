"""Compares a study's schemes with a stored run's, so that no curve mixes two versions of one.

A user's own scheme has *changed* if the hash of its code and data, its `source`, differs. A
built-in scheme is *revised* if a later release of jtbf gives other beams for it. *Helpers* are the
modules that an own scheme imports from other folders, which releases up to 1.1.0 did not hash.
So a `source` is "sha256:A+helpers:B" today, "sha256:A" in such a run, and None for a built-in.
"""

from __future__ import annotations

import shlex
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING

from jtbf_dist.errors import InputError
from jtbf_dist.own_code.source_hash import is_unchanged, without_helpers
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.store.manifest import Manifest, SchemeRecord
from jtbf_dist.study.study import Study

if TYPE_CHECKING:
    from jtbf_dist.own_code.finding import OwnCode


def schemes_to_redo(
    study: Study,
    folder: RunFolder,
    with_rows: Collection[str],
    redo_changed: bool,
    announce: Callable[[str], None],
) -> list[str]:
    """List the changed schemes among `with_rows`, the names of those that have stored rows.

    Without `redo_changed`, any such scheme raises InputError. An unchanged scheme gets a warning
    if its stored hash leaves out its helpers.
    """
    stored = {name: record for name, record in folder.manifest.schemes.items() if name in with_rows}
    changed = [name for name, record in stored.items() if _has_changed(name, record, study)]
    if changed and not redo_changed:
        raise InputError(
            f"The source of {', '.join(changed)} has changed since its rows were stored in "
            f"{folder.location}: its code, a module that it imports, its data or its parameters. "
            "--redo-changed (in Python, redo_changed=True) computes those rows again and keeps "
            "all others. To keep both versions, give the new one a label: NEW=FILE.py:FUNCTION."
        )
    kept_sources = {record.source for name, record in stored.items() if name not in changed}
    for code in dict.fromkeys(choice.code for choice in study.schemes.values()):
        if code and code.helpers and without_helpers(code.source) in kept_sources:
            announce(unhashed_helpers_warning(code))
    return changed


def _has_changed(name: str, stored: SchemeRecord, study: Study) -> bool:
    """Tell whether a stored scheme's code, data or parameters differ from the study's.

    A stored f(a=1) that the study lacks also counts as changed if the study sweeps f(a=2) with
    edited code, because a plot would join the two in one curve.
    """
    if name in study.schemes:
        return not _has_same_definition(stored, study.schemes[name].record)
    return any(
        is_on_one_curve(stored, now) and not is_unchanged(stored.source, now.source)
        for now in (choice.record for choice in study.schemes.values())
    )


def is_on_one_curve(one: SchemeRecord, other: SchemeRecord) -> bool:
    """Tell whether two schemes differ at most in parameters, so that a plot may join them."""
    return (one.function, one.label) == (other.function, other.label)


def unhashed_helpers_warning(code: OwnCode) -> str:
    """Say that a run's hash of this code leaves out the modules that it imports from elsewhere."""
    paths = ", ".join(str(file.path) for file in code.helpers)
    return (
        f"Warning: the run has no hash of {paths}. Its rows of {code.name} may be from another "
        "version."
    )


def revision_warnings(manifest: Manifest, study: Study, location: Location) -> list[str]:
    """Warn of each built-in scheme that gives other beams now than in the run's stored rows."""
    return [
        f"Warning: {revision_notice(name, location)}" for name in revised_schemes(manifest, study)
    ]


def revision_notice(scheme: str, location: Location) -> str:
    """Say that a scheme's stored rows are of an earlier revision, and what to do about it."""
    remedy = f"first run: jtbf drop {shlex.quote(str(location))} --scheme {shlex.quote(scheme)}"
    if len(RunFolder.open(location).manifest.schemes) == 1:  # a run's last scheme cannot be dropped
        remedy = "sweep again with another --out, and use that run instead."
    return (
        f"The rows of {scheme} in {location} are from an earlier release, which found other beams. "
        f"To have one version in the tables, {remedy}"
    )


def revised_schemes(manifest: Manifest, study: Study) -> list[str]:
    """List the study's built-in schemes whose stored rows are of another revision."""
    return [
        name
        for name, choice in study.schemes.items()
        if (stored := manifest.schemes.get(name))
        and _has_same_definition(stored, choice.record)
        and stored.revision != choice.record.revision
    ]


def has_same_code(one: SchemeRecord, other: SchemeRecord) -> bool:
    """Tell whether two runs' hashes agree, where either one may leave out the helpers."""
    return is_unchanged(one.source, other.source) or is_unchanged(other.source, one.source)


def _has_same_definition(stored: SchemeRecord, now: SchemeRecord) -> bool:
    same_call = (stored.function, stored.parameters) == (now.function, now.parameters)
    return same_call and is_unchanged(stored.source, now.source)


def with_helpers_hashed(
    stored: Mapping[str, SchemeRecord], study: Study
) -> dict[str, SchemeRecord]:
    """Return the records, with the helpers' hashes added to each hash that was stored without them.

    From then on an edited helper module is noticed, also at parameter values that the study lacks.
    """
    present = [choice.code.source for choice in study.schemes.values() if choice.code]
    renewed = {without_helpers(source): source for source in present}
    return {
        name: record.model_copy(update={"source": renewed.get(record.source or "", record.source)})
        for name, record in stored.items()
    }
