"""A scenario: all the settings that describe a network, and the checks of how they combine."""

from typing import Any, Self

from pydantic import model_validator

from jtbf_dist.errors import InputError
from jtbf_dist.settings import relevance
from jtbf_dist.settings.conflicts import refuse_conflicts
from jtbf_dist.settings.limits import check_network_size
from jtbf_dist.settings.model_choice import ModelChoice, model_defaults, with_model_defaults
from jtbf_dist.settings.scenario_fields import ScenarioFields


class Scenario(ScenarioFields):
    """The settings of one network, checked together. Without arguments it is the paper's."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        defaults = {name: field.default for name, field in cls.model_fields.items()}
        return with_model_defaults(values, [ModelChoice.among(defaults | values)])

    @model_validator(mode="after")
    def _refuse_unused_settings(self) -> Self:
        """Refuse a setting that would change nothing, since the results would not show it."""
        values = dict(self)
        choice = ModelChoice.among(values)
        defaults = model_defaults([choice])
        for name, reason in relevance.unused_settings(choice).items():
            if values[name] != defaults.get(name, Scenario.model_fields[name].default):
                raise InputError(f"The setting {name} has no effect {reason}")
        refuse_conflicts(self)
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        cells = self.cells or 1
        bs_count, ue_count = cells * (self.bs_per_cell or 1), cells * self.ues_per_cell
        check_network_size(bs_count, ue_count, "Use fewer cells, or smaller ones.")
        return self
