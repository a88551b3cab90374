"""Every setting of the network, checked together."""

from typing import Annotated, Any, Self

from pydantic import model_validator

from jtbf_dist.beamforming.limits import MAX_BSS, MAX_UES
from jtbf_dist.errors import InputError
from jtbf_dist.settings import relevance
from jtbf_dist.settings.conflicts import refuse_conflicts
from jtbf_dist.settings.declaration import Role, setting
from jtbf_dist.settings.files import ChannelFile, Checks, FixedUes, Sites
from jtbf_dist.settings.placement import CellFree, Cells, Hexagons
from jtbf_dist.settings.radio import Pilots, Propagation, Tr38901
from jtbf_dist.settings.value_types import AsList, Real, Settings
from jtbf_dist.system.input_file import InputFile


def check_network_size(bs_count: int, ue_count: int, remedy: str) -> None:
    for count, limit, name in ((bs_count, MAX_BSS, "BSs"), (ue_count, MAX_UES, "UEs")):
        if count > limit:
            raise InputError(f"The network has {count:,} {name}; the limit is {limit}. {remedy}")


class Transmission(Settings):
    """Power and per-UE targets"""

    max_bs_power_dbm: Real = setting(
        24.0,
        "Each BS's maximum power.",
        role=Role.PROBLEM,
        flag="--max-power",
        label="Maximum power per BS",
        symbol="Pmax",
        unit="dBm",
        exported=True,
        ge=-150,
        le=150,
    )
    gamma_offset_db: Annotated[tuple[Real, ...], AsList] | None = setting(
        None,
        "One value per UE, added to gamma_db to give that UE's target.",
        [0, -3, 3],
        role=Role.PROBLEM,
        exported=True,
    )
    rho_factor: Annotated[tuple[Real, ...], AsList] | None = setting(
        None,
        "One value per UE, multiplying rho to give that UE's outage limit.",
        [1, 0.1, 0.5],
        role=Role.PROBLEM,
        exported=True,
    )


class Consumption(Settings):
    """The power that efficiency counts"""

    circuit_power_w: Real = setting(
        0.0,
        "What each BS consumes besides its amplifiers, whether or not it transmits.",
        role=Role.TABLES,
        label="Circuit power per BS",
        unit="W",
        ge=0,
        le=1e6,
    )
    amplifier_efficiency: Real = setting(
        1.0,
        "Transmitted power over what the amplifiers consume, above 0 and up to 1.",
        role=Role.TABLES,
        label="Amplifier efficiency",
        gt=0,
        le=1,
    )


GROUPS = (
    *(Transmission, Consumption, Cells, Hexagons, CellFree, Propagation, Tr38901, Pilots),
    *(Sites, FixedUes, ChannelFile, Checks),
)


class Scenario(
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
    """The network. Without arguments it is the paper's."""

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        case = {
            name: values.get(name, cls.model_fields[name].default) for name in relevance.CHOICES
        }
        return relevance.with_implied(values, [case])

    @model_validator(mode="after")
    def _refuse_idle_settings(self) -> Self:
        """A setting that would change nothing is a mistake that the results would not show."""
        values = dict(self)
        implied = relevance.implied([values])
        for name, reason in relevance.idle(values).items():
            if values[name] != implied.get(name, Scenario.model_fields[name].default):
                raise InputError(f"The setting {name} has no effect {reason}")
        refuse_conflicts(values)
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        cells = self.cells or 1
        counts = (cells * (self.bs_per_cell or 1), cells * self.ues_per_cell)
        check_network_size(*counts, "Use fewer cells, or smaller ones.")
        return self

    def files(self) -> dict[str, tuple[InputFile, ...]]:
        """Of each setting that names any."""
        listed = {name: value if isinstance(value, tuple) else (value,) for name, value in self}
        return {name: it for name, it in listed.items() if it and isinstance(it[0], InputFile)}

    def identity(self) -> dict[str, Any]:
        """Every setting as JSON, with each file's hash in place of its path."""
        hashes = {
            name: "sha256:" + "+".join(file.sha256 for file in files)
            for name, files in self.files().items()
        }
        return self.model_dump(mode="json") | hashes
