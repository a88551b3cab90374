"""Compares a study's settings with a stored run's.

A run's *identity* is the values of the settings that are not swept and that all its rows therefore
share, as JSON. Rows are only ever added to a run with the same identity. A `Manifest` is a stored
run's run.json. A "model" is a setting such as `layout`, `propagation` or `pilots`, which decides
whether some other settings, its "dependents", have an effect and what their defaults are. A
`ModelChoice` has one value of each, and a study has several choices if it sweeps a model.
"""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from pydantic_core import to_jsonable_python

from jtbf_dist.settings import relevance
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.declaration import Role
from jtbf_dist.settings.model_choice import ModelChoice, model_choices, model_defaults
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.store.grid import FIRST_AXES, Value
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.store.release_1_0_0 import ALWAYS_IN_IDENTITY
from jtbf_dist.study.study import Study

_ARROW_TYPES = {float: "float64", int: "int64", bool: "bool"}

# The settings that affect the values in rows, unlike the number of realizations, say.
ROW_SETTINGS = [name for name, setting in SETTINGS.items() if setting.role is not Role.EXTENT]


def identity(study: Study) -> dict[str, Any]:
    """Return the identity of a new run of this study."""
    return identifying(fixed_values(study))


def identifying(fixed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fixed settings that belong in an identity.

    One that has the value which older runs imply is left out, unless release 1.0.0 stored it. So a
    setting that a later release adds leaves the identities of existing runs unchanged.
    """
    return {
        name: value
        for name, value in fixed.items()
        if name in ALWAYS_IN_IDENTITY or value != formerly(name)
    }


def fixed_values(study: Study) -> dict[str, Any]:
    """Return the study's settings that affect rows and are not swept, with hashes for files."""
    values = to_jsonable_python(dict(study.settings)) | study.scenario.file_hashes()
    return {name: values[name] for name in ROW_SETTINGS if name not in study.axes}


def stored_fixed_values(manifest: Manifest) -> dict[str, Any]:
    """Return a run's `fixed_values`. A setting that it does not mention gets its implied value."""
    implied = {name: formerly(name) for name in ROW_SETTINGS if name not in manifest.axes}
    return implied | manifest.identity


def _stored_model_choices(manifest: Manifest) -> list[ModelChoice]:
    return model_choices(lambda name: stored_values(manifest, name))


def differences(study: Study, manifest: Manifest) -> dict[str, Any]:
    """Return the run's values of the fixed settings in which the study would give other rows."""
    stored, fixed = stored_fixed_values(manifest), fixed_values(study)
    unset = _defaults_of_changed_models(manifest, stored, fixed)

    def is_same(name: str) -> bool:
        if name not in fixed:  # the study sweeps it
            return False
        if stored[name] == fixed[name]:
            return True
        of_run = None if name in unset else stored[name]
        return relevance.have_same_effect(name, of_run, fixed[name], study.model_choices)

    return {name: value for name, value in stored.items() if not is_same(name)}


def _defaults_of_changed_models(
    manifest: Manifest, stored: Mapping[str, Any], fixed: Mapping[str, Any]
) -> set[str]:
    """Return the dependents that the run has at the default of a model which the study changes.

    `stored` and `fixed` are the run's and the study's fixed values. A "slope" run stores its
    default shadowing_db of 8. That counts as unset, so a "uma" study differs only in propagation.
    """
    defaults = model_defaults(_stored_model_choices(manifest))
    names: set[str] = set()
    for model, dependents in relevance.DEPENDENT_SETTINGS.items():
        study_sweeps_it = model not in fixed
        if model in stored and (study_sweeps_it or stored[model] != fixed[model]):
            names |= {name for name in dependents if stored.get(name) == defaults.get(name)}
    return names


def common_values(manifests: Sequence[Manifest], columns: Collection[str]) -> dict[str, Any]:
    """Return the settings, other than `columns`, that can stay fixed when these runs are merged.

    Those are the settings on which the runs agree, and the dependents for which one value means
    the same in every run. Unset, shadowing_db is 8 for a "slope" run and the model's own for "uma".
    """
    fixed = [stored_fixed_values(manifest) for manifest in manifests]
    common = {
        name: value
        for name, value in fixed[0].items()
        if name not in columns and all(values.get(name) == value for values in fixed)
    }
    choices = [_stored_model_choices(manifest) for manifest in manifests]
    for model, dependents in relevance.DEPENDENT_SETTINGS.items():
        for name in dependents:
            if model not in common and name not in columns:
                common |= _one_value_for_all(name, [values[name] for values in fixed], choices)
    return common


def _one_value_for_all(
    name: str, values: Sequence[Any], choices: Sequence[Sequence[ModelChoice]]
) -> dict[str, Any]:
    """Return {name: value} for a value with the same effect as each run's own, or else {}."""
    runs = list(zip(values, choices, strict=True))
    for candidate in (SETTINGS[name].default, *values):
        if all(relevance.have_same_effect(name, candidate, own, models) for own, models in runs):
            return {name: candidate}
    return {}


def formerly(name: str) -> Any:
    """Return, as JSON, the value that a setting has in runs that do not mention it."""
    return to_jsonable_python(SETTINGS[name].formerly)


def column_types(names: Iterable[str]) -> dict[str, str]:
    """Return the Arrow type of each axis column of a run with these axes, in the columns' order."""
    chosen = set(names)
    return FIRST_AXES | {  # those are columns of every run, swept or not
        name: _ARROW_TYPES.get(setting.kind or str, "string")
        for name, setting in SETTINGS.items()
        if name in chosen and name not in FIRST_AXES
    }


def column_value(value: Any) -> Value:
    """Return a setting's value as its column holds it.

    Files and lists become text. They are columns only in runs that were merged.

    >>> column_value([0, -3.5]), column_value({"path": "/a/h.npy", "sha256": 64 * "f"})
    ('[0, -3.5]', 'h.npy (ffffffffff)')
    """
    value = to_jsonable_python(value)
    if isinstance(value, dict) and "sha256" in value:
        return f"{PurePosixPath(value['path']).name} ({value['sha256'][:10]})"
    if isinstance(value, list):
        return json.dumps(list(map(column_value, value)), ensure_ascii=False)
    plain: Value = value
    return plain


def stored_values(manifest: Manifest, name: str) -> list[Any]:
    """List the values that a setting has in a run, as JSON in which files keep their paths."""
    if name in manifest.axes:
        return list(flat(manifest).get(name, ()))
    return [flat(manifest).get(name, formerly(name))]


def flat(manifest: Manifest) -> dict[str, Any]:
    """Return a run's settings in one dictionary, without the nested "scenario"."""
    settings = dict(manifest.study)
    scenario: dict[str, Any] = settings.pop("scenario", {})
    return settings | scenario


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `flat`: put the network's settings under "scenario", as run.json has them."""
    scenario = {name: value for name, value in settings.items() if name in Scenario.model_fields}
    others = {name: value for name, value in settings.items() if name not in scenario}
    return others | {"scenario": scenario}
