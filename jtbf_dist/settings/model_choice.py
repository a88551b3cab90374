"""The settings that choose a network's model, and the other settings' defaults that follow.

A few settings choose the model: the layout, the propagation, pilots, and input files. Together they
are a `ModelChoice`. A study that sweeps one of them has several such choices.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, Self

from jtbf_dist.settings import placement, radio


class ModelChoice(NamedTuple):
    """The settings that decide which others have an effect.

    For those typed as `object`, all that matters is whether they are set.
    """

    layout: str = "hexagons"
    propagation: str = "slope"
    pilots: int | None = None
    cluster_rule: str = "strongest"
    angular_spread_deg: object = None
    sites: object = None
    centre: object = None
    ue_positions: object = None
    channels: object = None
    noise_variable: object = None
    gains: object = None
    error_cov_variable: object = None
    network: object = None

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Pick the choice out of the values of all settings."""
        return cls(*(values[name] for name in cls._fields))


def model_choices(values_of: Callable[[str], Iterable[Any]]) -> list[ModelChoice]:
    """List every choice on a grid, given a function from a setting's name to its values there."""
    return [ModelChoice(*values) for values in product(*map(values_of, ModelChoice._fields))]


def model_defaults(choices: Sequence[ModelChoice]) -> dict[str, Any]:
    """Return the defaults that depend on the model, as far as all these choices agree on them."""
    first, *others = map(_defaults, choices)
    return {
        name: value
        for name, value in first.items()
        if all(defaults.get(name) == value for defaults in others)
    }


def with_model_defaults(
    values: Mapping[str, Any], choices: Sequence[ModelChoice]
) -> dict[str, Any]:
    """Return the values with `model_defaults` filled in for the settings that are unset."""
    defaults = model_defaults(choices)
    return {**values, **{name: defaults[name] for name in defaults if values.get(name) is None}}


def _defaults(choice: ModelChoice) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if not (choice.sites or choice.channels or choice.network):  # these have their own counts
        if choice.layout == "random":
            values["bss"] = placement.DEFAULT_BSS
            values["ues"] = placement.DEFAULT_UES
            values["side_m"] = placement.DEFAULT_SIDE_M
        else:
            values["cells"] = placement.DEFAULT_CELLS
            values["bs_per_cell"] = placement.DEFAULT_BS_PER_CELL
    if choice.propagation in radio.DEFAULT_BS_HEIGHT_M:
        values["carrier_ghz"] = radio.DEFAULT_CARRIER_GHZ
        values["line_of_sight"] = "random"
        values["bs_height_m"] = radio.DEFAULT_BS_HEIGHT_M[choice.propagation]
        values["ue_height_m"] = radio.DEFAULT_UE_HEIGHT_M
    else:
        values["shadowing_db"] = radio.SLOPE_SHADOWING_DB
    if choice.pilots:
        values["pilot_power_dbm"] = radio.DEFAULT_PILOT_POWER_DBM
    return values
