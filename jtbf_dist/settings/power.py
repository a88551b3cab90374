"""The settings for the BSs' power, the UEs' individual targets and the power consumed."""

from typing import Annotated

from jtbf_dist.settings.declaration import Role, setting
from jtbf_dist.settings.value_types import AsList, Real, SettingGroup


class Transmission(SettingGroup):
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


class Consumption(SettingGroup):
    """The power that efficiency counts"""

    circuit_power_w: Real = setting(
        0.0,
        "What each BS consumes besides its amplifiers, whether or not it transmits.",
        role=Role.TABLES,
        label="Circuit power per BS",
        unit="W",
        exported=True,
        ge=0,
        le=1e6,
    )
    amplifier_efficiency: Real = setting(
        1.0,
        "Transmitted power over what the amplifiers consume, above 0 and up to 1.",
        role=Role.TABLES,
        label="Amplifier efficiency",
        exported=True,
        gt=0,
        le=1,
    )
