"""All settings together: their declarations by name, and the typed object for their values."""

from collections.abc import Mapping
from typing import Any, Self

from jtbf_dist.settings.declaration import Role, settings_of
from jtbf_dist.settings.scenario_fields import SCENARIO_GROUPS, ScenarioFields
from jtbf_dist.settings.sweep import Sweep
from jtbf_dist.settings.value_types import SettingGroup

_GROUPS: tuple[type[SettingGroup], ...] = (Sweep, *SCENARIO_GROUPS)
SETTINGS = {setting.name: setting for group in _GROUPS for setting in settings_of(group)}
# The settings that can be swept.
AXES = {
    name: setting
    for name, setting in SETTINGS.items()
    if setting.kind and setting.role is not Role.EXTENT
}


class Settings(ScenarioFields, Sweep):
    """One value for every setting, as at one combination of the swept values.

    It is made with `model_construct`, from values that have each been checked already.
    """

    csi_error: float | None  # type: ignore[assignment]  # None where pilots decide the error

    @property
    def max_bs_power_mw(self) -> float:
        return float(10 ** (self.max_bs_power_dbm / 10))

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy in which some settings have other values."""
        return self.model_copy(update=changes)
