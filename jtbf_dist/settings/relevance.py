"""A few choices decide which other settings have an effect, and what their defaults are.

A *case* has a value for each of those choices. A grid that sweeps one of them has several cases.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

from jtbf_dist.settings import placement, radio
from jtbf_dist.settings.files import ChannelFile, FixedUes, Sites
from jtbf_dist.settings.placement import CellFree, Cells, Hexagons
from jtbf_dist.settings.radio import Pilots, Propagation, Tr38901

Case = Mapping[str, Any]

_OF_HEXAGONS = ("cells", "bs_per_cell", "ues_per_cell", *Hexagons.model_fields)
_OF_SLOPE = ("path_loss_at_1km_db", "path_loss_per_decade_db")
# The choices that can be swept, each with the settings that hang on it.
MODELS = {
    "layout": (*_OF_HEXAGONS, *CellFree.model_fields),
    "propagation": (*_OF_SLOPE, "shadowing_db", *Tr38901.model_fields),
    "pilots": ("pilot_power_dbm",),
}
CHOICES = (*MODELS, "sites", "centre", "ue_positions", "channels", "noise_variable")


def cases_of(values_of: Callable[[str], Iterable[Any]]) -> list[Case]:
    return [dict(zip(CHOICES, one, strict=True)) for one in product(*map(values_of, CHOICES))]


def idle(case: Case) -> dict[str, str]:
    """The settings that have no effect, each with the end of a message that says why."""
    found: dict[str, str] = {}

    def mark(reason: str, *names: Iterable[str], remedy: str = "") -> None:
        if not remedy and reason.startswith("without "):
            remedy = f"add {reason.removeprefix('without ')}"
        text = f"{reason}. Leave it out{f', or {remedy}' if remedy else ''}."
        found.update({name: text for some in names for name in some})

    if case["channels"]:
        groups = (Cells, Hexagons, CellFree, Propagation, Tr38901, Pilots, Sites, FixedUes)
        mark("with a channel file", *(group.model_fields for group in groups))
        mark("with a channel file", ["cluster_size"], remedy="give the clusters with --serves")
        del found["realizations_per_drop"]  # it still tells the intervals what is independent
        if case["noise_variable"]:
            mark("with --noise-variable", ["noise_power"])
        return found

    mark("without --channels", ChannelFile.model_fields)
    if case["sites"]:
        mark("with a site file", ["layout"], Hexagons.model_fields, CellFree.model_fields)
        if not case["centre"]:
            mark("without --centre", ["area_radius_m"])
    else:
        mark("without --sites", Sites.model_fields)
        if case["layout"] == "random":
            mark("with --layout random", _OF_HEXAGONS, remedy="use --bss, --ues and side_m")
        else:
            mark("without --layout random", CellFree.model_fields)
    if case["ue_positions"]:
        mark("with ue_positions", ["ues_per_cell", "ue_radius_m"])
        for name in ("position_unit", "position_columns", "cell_column"):  # it is read with them
            found.pop(name, None)
    else:
        mark("without ue_positions", ["ue_sheet"])
    if case["propagation"] == "slope":
        mark("without --propagation uma, umi or rma", Tr38901.model_fields)
    else:
        mark(f"with --propagation {case['propagation']}, which has its own path loss", _OF_SLOPE)
    if not case["pilots"]:
        mark("without --pilots", ["pilot_power_dbm"])
    return found


def implied(cases: Sequence[Case]) -> dict[str, Any]:
    """The defaults that depend on the choices, as far as these cases agree on them."""
    first, *others = map(_implied, cases)
    return {name: v for name, v in first.items() if all(one.get(name) == v for one in others)}


def with_implied(values: Mapping[str, Any], cases: Sequence[Case]) -> dict[str, Any]:
    return {**values, **{name: v for name, v in implied(cases).items() if values.get(name) is None}}


def act_alike(name: str, one: Any, other: Any, cases: Sequence[Case]) -> bool:
    """Whether two values of a setting give the same network in every case.

    >>> slope = dict.fromkeys(CHOICES) | {"propagation": "slope"}
    >>> uma = slope | {"propagation": "uma"}
    >>> act_alike("shadowing_db", None, 8, [slope]), act_alike("shadowing_db", None, 8, [uma])
    (True, False)
    """
    if one == other or name in CHOICES:
        return bool(one == other)
    return all(
        name in idle(case)
        or (None in (one, other) and _implied(case).get(name, ...) in (one, other))
        for case in cases
    )


def _implied(case: Case) -> dict[str, Any]:
    values: dict[str, Any] = {}
    if not (case["sites"] or case["channels"]):  # a file has its own counts
        if case["layout"] == "random":
            values["bss"], values["ues"] = placement.DEFAULT_BSS, placement.DEFAULT_UES
            values["side_m"] = placement.DEFAULT_SIDE_M
        else:
            values["cells"] = placement.DEFAULT_CELLS
            values["bs_per_cell"] = placement.DEFAULT_BS_PER_CELL
    if case["propagation"] in radio.DEFAULT_BS_HEIGHT_M:
        values["carrier_ghz"], values["line_of_sight"] = radio.DEFAULT_CARRIER_GHZ, "random"
        values["bs_height_m"] = radio.DEFAULT_BS_HEIGHT_M[case["propagation"]]
        values["ue_height_m"] = radio.DEFAULT_UE_HEIGHT_M
    else:
        values["shadowing_db"] = radio.SLOPE_SHADOWING_DB
    if case["pilots"]:
        values["pilot_power_dbm"] = radio.DEFAULT_PILOT_POWER_DBM
    return values
