"""Says which settings have an effect under each `ModelChoice`: a layout, propagation and so on.

own_network.py adds those that an own network overrides, which only a call of it can show.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from jtbf_dist.settings.files import ChannelFile, FixedUes, Sites
from jtbf_dist.settings.model_choice import ModelChoice, model_defaults
from jtbf_dist.settings.placement import CellFree, Cells, Hexagons
from jtbf_dist.settings.radio import ErrorShape, Pilots, Propagation, Tr38901

_HEXAGON_SETTINGS = ("cells", "bs_per_cell", "ues_per_cell", *Hexagons.model_fields)
_SLOPE_SETTINGS = ("path_loss_at_1km_db", "path_loss_per_decade_db")
_3GPP_SETTINGS = ("carrier_ghz", "line_of_sight")
CLUSTER_SETTINGS = ("cluster_size", "cluster_rule")
# What turns distances into gains, and what needs the links' directions.
GAIN_SETTINGS = (
    *_SLOPE_SETTINGS,
    *_3GPP_SETTINGS,
    *("shadowing_db", "shadowing_distance_m", "antenna_gain_dbi", "noise_dbm_per_hz"),
    "bandwidth_hz",
)
DIRECTION_SETTINGS = (
    *("rician_k_db", "angular_spread_deg", "elevation_spread_deg"),
    *("bs_height_m", "ue_height_m", "wrap_around"),
)
# Each choice of model that can be swept, with the settings whose effect or default it decides.
DEPENDENT_SETTINGS = {
    "layout": (*_HEXAGON_SETTINGS, *CellFree.model_fields),
    "propagation": (*GAIN_SETTINGS, *DIRECTION_SETTINGS, "cross_gain_db"),
    "pilots": ("pilot_power_dbm", "coherence_samples", "csi_error_shape"),
    "network": (*_HEXAGON_SETTINGS, *CellFree.model_fields, "layout", "min_distance_m"),
    "cluster_rule": ("cluster_size",),
    "angular_spread_deg": ("elevation_spread_deg",),
}


def unused_settings(choice: ModelChoice) -> dict[str, str]:
    """Return the settings that have no effect, each with a reason to follow "has no effect"."""
    unused: dict[str, str] = {}
    if choice.pilots:
        unused |= _replaced_by("--pilots", ErrorShape.model_fields)
    else:
        unused |= _needing("--pilots", ["pilot_power_dbm", "coherence_samples"])
    if choice.cluster_rule == "per-pilot":
        unused |= _replaced_by("cluster_rule = per-pilot", ["cluster_size"])
    if choice.network:
        return unused | _unused_by_propagation(choice) | _unused_with_own_network()
    if choice.channels:
        return unused | _unused_with_channel_file(choice)
    unused |= _needing("--channels", ChannelFile.model_fields) | _unused_by_placement(choice)
    return unused | _unused_by_propagation(choice)


def have_same_effect(name: str, one: Any, other: Any, choices: Sequence[ModelChoice]) -> bool:
    """Say whether two values of a setting give the same network under each of these choices.

    >>> have_same_effect("shadowing_db", None, 8, [ModelChoice(propagation="slope")])
    True
    >>> have_same_effect("shadowing_db", None, 8, [ModelChoice(propagation="uma")])
    False
    """
    if one == other or name in ModelChoice._fields:
        return bool(one == other)

    def are_none_and_its_default(choice: ModelChoice) -> bool:
        defaults = model_defaults([choice])
        return name in defaults and None in (one, other) and defaults[name] in (one, other)

    return all(
        name in unused_settings(choice) or are_none_and_its_default(choice) for choice in choices
    )


def _unused_with_channel_file(choice: ModelChoice) -> dict[str, str]:
    groups = (Cells, Hexagons, CellFree, Propagation, Tr38901, ErrorShape, Sites, FixedUes)
    # Confidence intervals still need the drops.
    still_used = ("realizations_per_drop", *CLUSTER_SETTINGS)
    names = [name for group in groups for name in group.model_fields if name not in still_used]
    unused = _replaced_by("a channel file", names)
    if choice.noise_variable:
        unused |= _replaced_by("--noise-variable", ["noise_power"])
    if choice.gains:
        beside_channels = ["true_channels", "true_variable", "error_cov_variable", "gain_variable"]
        unused |= _replaced_by("--gains, from which the channels are drawn", beside_channels)
        return unused | (_replaced_by("--pilots", ["csi_error_scale"]) if choice.pilots else {})
    unused |= _replaced_by("a channel file", CLUSTER_SETTINGS, "give the clusters with --serves")
    if choice.error_cov_variable:  # pilots then say how the file's estimates were made
        return unused | _replaced_by("error_cov_variable", ["csi_error_scale"])
    remedy = "give a file of gains with --gains"
    return unused | _replaced_by("a file of channels", Pilots.model_fields, remedy)


def _unused_with_own_network() -> dict[str, str]:
    groups = (Hexagons, CellFree, Sites, FixedUes, ChannelFile)
    names = ["layout", "bs_per_cell", "ues_per_cell", "min_distance_m", "cross_gain_db"]
    names += [name for group in groups for name in group.model_fields]
    sizes_of_wrap = ("side_m", "cell_distance_m")
    return _replaced_by("--network", [name for name in names if name not in sizes_of_wrap])


def _unused_by_propagation(choice: ModelChoice) -> dict[str, str]:
    if choice.propagation == "iid":
        positions = (*Hexagons.model_fields, *Sites.model_fields, *FixedUes.model_fields)
        names = [*positions, "min_distance_m", "side_m", *CLUSTER_SETTINGS]
        names += [*GAIN_SETTINGS, *DIRECTION_SETTINGS]
        if choice.layout == "random":
            names.append("cross_gain_db")  # all are in one cell
        return _replaced_by("--propagation iid, which has no positions or path loss", names)
    unused = _needing("--propagation iid", ["cross_gain_db"])
    if choice.angular_spread_deg is None:
        unused |= _needing("angular_spread_deg", ["elevation_spread_deg"])
    if choice.propagation == "slope":
        return unused | _needing("--propagation uma, umi or rma", _3GPP_SETTINGS)
    model = f"--propagation {choice.propagation}, which has its own path loss"
    return unused | _replaced_by(model, _SLOPE_SETTINGS)


def _unused_by_placement(choice: ModelChoice) -> dict[str, str]:
    if choice.sites:
        names = ["layout", *Hexagons.model_fields, *CellFree.model_fields]
        unused = _replaced_by("a site file", names)
        if not choice.centre:
            unused |= _needing("--centre", ["area_radius_m"])
    else:
        unused = _needing("--sites", Sites.model_fields)
        if choice.layout == "random":
            remedy = "use --bss, --ues and side_m"
            unused |= _replaced_by("--layout random", _HEXAGON_SETTINGS, remedy)
        else:
            unused |= _needing("--layout random", CellFree.model_fields)
    if not choice.ue_positions:
        return unused | _needing("ue_positions", ["ue_sheet"])
    for name in ("position_unit", "position_columns", "cell_column", "encoding"):
        unused.pop(name, None)  # the UEs' file uses them too
    return unused | _replaced_by("ue_positions", ["ues_per_cell", "ue_radius_m"])


def _needing(missing: str, names: Iterable[str]) -> dict[str, str]:
    return dict.fromkeys(names, f"without {missing}. Leave it out, or add {missing}.")


def _replaced_by(given: str, names: Iterable[str], remedy: str = "") -> dict[str, str]:
    alternative = f", or {remedy}" if remedy else ""
    return dict.fromkeys(names, f"with {given}. Leave it out{alternative}.")
