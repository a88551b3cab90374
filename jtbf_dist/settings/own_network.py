"""Refuses the settings that an own network overrides, given the keys that its function returns."""

from collections.abc import Iterable, Set

from jtbf_dist.errors import InputError
from jtbf_dist.settings.relevance import DIRECTION_SETTINGS, GAIN_SETTINGS
from jtbf_dist.settings.scenario import Scenario

_CLUSTER_SETTINGS = ("cluster_size", "cluster_rule")
# Phrases such as "returns gain", each with the settings that this leaves without effect.
_Reasons = Iterable[tuple[str, Iterable[str]]]


def refuse_overridden_settings(scenario: Scenario, keys: Set[str]) -> None:
    """Raise an `InputError` for the first changed setting that would have no effect."""
    plain = Scenario(network=scenario.network)
    for reason, names in (*_unused_by_level(scenario, keys), *_unused_by_additions(keys)):
        for name in names:
            if getattr(scenario, name) != getattr(plain, name):
                raise InputError(
                    f"The setting {name} has no effect, since {scenario.network} {reason}. Leave "
                    "it out."
                )
    if "pilot" in keys and "h" not in keys and not scenario.pilots:
        raise InputError(f"{scenario.network} returns pilot. Say how many there are: --pilots T.")
    if scenario.wrap_around and bool(scenario.side_m) == bool(scenario.cells):
        raise InputError(
            "--wrap-around needs the size of an own network. Give one of side_m, for a square, "
            "and --cells, for hexagons that are cell_distance_m apart."
        )


def _unused_by_level(scenario: Scenario, keys: Set[str]) -> _Reasons:
    """Yield the settings of the steps from positions to channels that the function has taken."""
    if not scenario.wrap_around:
        yield "places the BSs itself", ["side_m", "cells"]
    if not scenario.cells:
        yield "places the BSs itself", ["cell_distance_m"]
    if not (level := next((key for key in ("h", "channel_cov", "gain") if key in keys), None)):
        return
    yield f"returns {level}", ["propagation", *GAIN_SETTINGS]
    if level != "gain":
        yield f"returns {level}", [*DIRECTION_SETTINGS, "antenna_correlation"]
    elif "bs_xy_m" not in keys:
        yield "returns no positions", DIRECTION_SETTINGS
    elif not scenario.has_correlated_fading and scenario.rician_k_db is None:
        yield "returns gain, and the fading has no directions", DIRECTION_SETTINGS


def _unused_by_additions(keys: Set[str]) -> _Reasons:
    """Yield the settings for clusters and errors that the function leaves unused."""
    has_h, states_error = "h" in keys, bool(keys & {"error_std", "error_cov"})
    if "serves" in keys:
        yield "returns serves", _CLUSTER_SETTINGS
    if has_h and not keys & {"gain", "channel_cov"}:
        yield "returns no gain to choose BSs by", _CLUSTER_SETTINGS
    if states_error or "true_h" in keys or (has_h and "channel_cov" not in keys):
        yield "leaves no error to shape", ["csi_error_shape"]
    # Beside estimates with their error or truth, pilots say how the function made them.
    describes_estimates = has_h and (states_error or "true_h" in keys)
    if (has_h or states_error) and not describes_estimates:
        yield "returns the estimates or their error", ["pilots"]
