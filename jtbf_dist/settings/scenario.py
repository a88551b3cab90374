"""A scenario: all the settings that describe a network, and the checks of how they combine."""

from typing import Any, Self

from pydantic import model_validator

from jtbf_dist.errors import InputError
from jtbf_dist.settings import relevance
from jtbf_dist.settings.files import ChannelFile, Checks, FixedUes, Sites
from jtbf_dist.settings.limits import check_network_size
from jtbf_dist.settings.placement import CellFree, Cells, Hexagons
from jtbf_dist.settings.power import Consumption, Transmission
from jtbf_dist.settings.radio import Pilots, Propagation, Tr38901
from jtbf_dist.settings.relevance import ModelChoice
from jtbf_dist.settings.value_types import SettingGroup
from jtbf_dist.system.input_file import InputFile


class ScenarioFields(
    # Pydantic takes the fields of the last base first, so this is the reverse of their order.
    Checks,
    ChannelFile,
    FixedUes,
    Sites,
    Pilots,
    Tr38901,
    Propagation,
    CellFree,
    Hexagons,
    Cells,
    Consumption,
    Transmission,
):
    """All the settings that describe a network, without any check of how they combine."""

    def files(self) -> dict[str, tuple[InputFile, ...]]:
        """Return the input files, under the names of the settings that give them."""
        files = {}
        for name, value in self:
            items = value if isinstance(value, tuple) else (value,)
            if items and isinstance(items[0], InputFile):
                files[name] = items
        return files

    def file_hashes(self) -> dict[str, str]:
        """Return the text that stands for each setting's files in a run's identity."""
        return {
            name: "sha256:" + "+".join(file.sha256 for file in files)
            for name, files in self.files().items()
        }


SCENARIO_GROUPS: tuple[type[SettingGroup], ...] = ScenarioFields.__bases__[::-1]


class Scenario(ScenarioFields):
    """The settings of one network, checked together. Without arguments it is the paper's."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        defaults = {name: field.default for name, field in cls.model_fields.items()}
        return relevance.with_model_defaults(values, [ModelChoice.among(defaults | values)])

    @model_validator(mode="after")
    def _refuse_unused_settings(self) -> Self:
        """Refuse a setting that would change nothing, since the results would not show it."""
        values = dict(self)
        choice = ModelChoice.among(values)
        defaults = relevance.model_defaults([choice])
        for name, reason in relevance.unused_settings(choice).items():
            if values[name] != defaults.get(name, Scenario.model_fields[name].default):
                raise InputError(f"The setting {name} has no effect {reason}")
        _refuse_conflicts(self)
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        cells = self.cells or 1
        bs_count, ue_count = cells * (self.bs_per_cell or 1), cells * self.ues_per_cell
        check_network_size(bs_count, ue_count, "Use fewer cells, or smaller ones.")
        return self


def _refuse_conflicts(scenario: ScenarioFields) -> None:
    """Refuse settings that each have an effect, but cannot go together."""
    if scenario.wrap_around and scenario.sites:
        raise InputError(
            "Real sites do not tile the plane, so they cannot wrap around. Leave out "
            "--wrap-around, or leave out --sites for hexagons or a random layout."
        )
    if scenario.ue_positions and scenario.layout == "random":
        raise InputError(
            "--layout random draws the UEs anew with each drop. Leave out ue_positions, or give "
            "fixed BSs too with --sites."
        )
    if scenario.rician_k_db is not None and scenario.line_of_sight == "never":
        raise InputError(
            "rician_k_db applies to links with line of sight, and line_of_sight is never. Leave "
            "out one of the two."
        )
    if scenario.coherence_samples and (scenario.pilots or 0) >= scenario.coherence_samples:
        raise InputError(
            f"{scenario.pilots} pilots leave none of the {scenario.coherence_samples} "
            "coherence_samples for data. Use fewer pilots, or more samples."
        )
    if scenario.pilots:
        _refuse_correlated_errors(scenario)


def _refuse_correlated_errors(scenario: ScenarioFields) -> None:
    causes = [
        (scenario.antenna_correlation, "antenna_correlation", "Leave that out"),
        (scenario.rician_k_db is not None, "rician_k_db", "Leave that out"),
        (
            scenario.line_of_sight in ("random", "always"),
            f"the line of sight of --propagation {scenario.propagation}",
            "Add --set line_of_sight=never",
        ),
    ]
    for applies, cause, remedy in causes:
        if applies:
            raise InputError(
                f"--pilots needs uncorrelated Rayleigh fading. With {cause} the estimate's error "
                "is not white, which the schemes and the exact outage assume, so the outage would "
                f"be reported wrongly. {remedy}, or use --csi-error in place of --pilots."
            )
