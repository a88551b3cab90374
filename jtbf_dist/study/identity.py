"""A study's settings as a run stores them, and a run's as a study reads them."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from pydantic_core import to_jsonable_python

from jtbf_dist.settings import relevance
from jtbf_dist.settings.declaration import Role
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.store.grid import FIRST_AXES, Value
from jtbf_dist.store.manifest import Manifest
from jtbf_dist.study.study import Study

# Never add to these. Release 1.0.0 put them in every identity; a later setting enters one only
# if it departs from what that release did, so that its commands keep their default folders.
_ALWAYS_IN_IDENTITY = """seed solver combining enforce_max_power max_bs_power_dbm gamma_offset_db
    rho_factor cells bs_per_cell ues_per_cell min_distance_m realizations_per_drop cell_distance_m
    bs_ring_m first_bs_angle_deg path_loss_at_1km_db path_loss_per_decade_db shadowing_db
    antenna_gain_dbi noise_dbm_per_hz bandwidth_hz rician_k_db antenna_correlation sites centre
    area_radius_m site_filter position_columns cell_column ue_radius_m ue_positions channels
    variable axes convention noise_power serves csi_error_scale""".split()  # noqa: SIM905
_ARROW_TYPES = {float: "float64", int: "int64", bool: "bool"}

ROW_SETTINGS = [name for name, setting in SETTINGS.items() if setting.role is not Role.EXTENT]


def identity(study: Study) -> dict[str, Any]:
    """What all rows share: every setting that is no axis, with a file's hash for its path."""
    return identifying(fixed_values(study))


def identifying(fixed: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the fixed settings that enter an identity."""
    return {
        name: value
        for name, value in fixed.items()
        if name in _ALWAYS_IN_IDENTITY or value != formerly(name)
    }


def fixed_values(study: Study) -> dict[str, Any]:
    values = to_jsonable_python({name: study.values[name] for name in ROW_SETTINGS})
    scenario = study.scenario
    values |= {name: v for name, v in scenario.identity().items() if name in scenario.files()}
    return {name: values[name] for name in ROW_SETTINGS if name not in study.axes}


def stored_fixed_values(manifest: Manifest) -> dict[str, Any]:
    """A setting that the run does not mention has the value that its release implied."""
    implied = {name: formerly(name) for name in ROW_SETTINGS if name not in manifest.axes}
    return implied | manifest.identity


def stored_cases(manifest: Manifest) -> list[relevance.Case]:
    return relevance.cases_of(lambda name: stored_values(manifest, name))


def differences(study: Study, manifest: Manifest) -> dict[str, Any]:
    """The run's fixed settings that would give other rows than the study's, with their values."""
    stored, fixed = stored_fixed_values(manifest), fixed_values(study)
    meant, implied = dict(stored), relevance.implied(stored_cases(manifest))
    for model, dependents in relevance.MODELS.items():
        if model in stored and stored[model] != fixed.get(model, ...):
            # The model differs, so the defaults that came with it are no further difference.
            meant |= {name: None for name in dependents if stored.get(name) == implied.get(name)}
    return {
        name: value
        for name, value in stored.items()
        if name not in fixed
        or not (
            value == fixed[name] or relevance.act_alike(name, meant[name], fixed[name], study.cases)
        )
    }


def common_values(manifests: Sequence[Manifest], columns: Collection[str]) -> dict[str, Any]:
    """Each setting, these columns aside, for which one value stands for all the runs'.

    Runs of different models need no column for a default that comes with the model, or for a
    setting that only one of the models reads.
    """
    fixed = [stored_fixed_values(manifest) for manifest in manifests]
    common = {
        name: value
        for name, value in fixed[0].items()
        if name not in columns and all(values.get(name) == value for values in fixed)
    }
    cases = [stored_cases(manifest) for manifest in manifests]
    varying = [dependents for model, dependents in relevance.MODELS.items() if model not in common]
    for name in (name for dependents in varying for name in dependents if name not in columns):
        held = [values[name] for values in fixed]
        for value in (SETTINGS[name].default, *held):
            if all(relevance.act_alike(name, value, *one) for one in zip(held, cases, strict=True)):
                common[name] = value
                break
    return common


def formerly(name: str) -> Any:
    return to_jsonable_python(SETTINGS[name].formerly)


def column_types(names: Iterable[str]) -> dict[str, str]:
    """The columns of a run with these axes, in their order."""
    chosen = set(names)
    return FIRST_AXES | {
        name: _ARROW_TYPES.get(setting.kind or str, "string")
        for name, setting in SETTINGS.items()
        if name in chosen and name not in FIRST_AXES
    }


def column_value(value: Any) -> Value:
    """A setting's value in a column. Files and lists, which merging can bring there, are text.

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
    """Each value that the setting has in the run, as JSON with the paths of files."""
    if name in manifest.axes:
        return list(flat(manifest).get(name, ()))
    return [flat(manifest).get(name, formerly(name))]


def flat(manifest: Manifest) -> dict[str, Any]:
    """The run's settings, with the network's beside the others."""
    settings = dict(manifest.study)
    scenario: dict[str, Any] = settings.pop("scenario", {})
    return settings | scenario


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The form of `Run.settings`, which has the network's settings under "scenario"."""
    scenario = {name: value for name, value in settings.items() if name in Scenario.model_fields}
    others = {name: value for name, value in settings.items() if name not in scenario}
    return others | {"scenario": scenario}
