"""Says which settings an own network overrides, given the keys that its function returns."""

from collections.abc import Iterator, Sequence, Set

from jtbf_dist.errors import InputError
from jtbf_dist.settings.relevance import CLUSTER_SETTINGS, DIRECTION_SETTINGS, GAIN_SETTINGS
from jtbf_dist.settings.scenario import Scenario


def overridden_settings(scenario: Scenario, keys: Set[str]) -> dict[str, str]:
    """Return the changed settings that have no effect, each with the message that refuses it.

    They may still apply to another of the study's networks.
    """
    plain, messages = Scenario(network=scenario.network), dict[str, str]()
    for reason, names in (*_unused_by_level(scenario, keys), *_unused_for_clusters(keys)):
        for name in names:
            if getattr(scenario, name) != getattr(plain, name):
                messages.setdefault(name, _no_effect(scenario, name, reason))
    return messages


def refuse_conflicts_with_keys(scenario: Scenario, keys: Set[str]) -> None:
    """Refuse settings that the function's result lacks something for, or that misstate its error.

    An error model never applies to only some of a study's networks, as that would be unfair.
    """
    has_h, states_error = "h" in keys, bool(keys & {"error_std", "error_cov"})
    if scenario.csi_error_shape == "channel":
        if states_error or "true_h" in keys:
            reason = "returns its error or true channels"
            raise InputError(_no_effect(scenario, "csi_error_shape", reason))
        if has_h and "channel_cov" not in keys:
            raise InputError(_no_effect(scenario, "csi_error_shape", "returns no channel_cov"))
    # Beside estimates with their error or truth, pilots say how the function made them.
    describes_estimates = has_h and (states_error or "true_h" in keys)
    if scenario.pilots and (has_h or states_error) and not describes_estimates:
        raise InputError(_no_effect(scenario, "pilots", "returns the estimates or their error"))
    if "pilot" in keys and not (has_h or states_error or scenario.pilots):
        raise InputError(f"{scenario.network} returns pilot. Say how many there are: --pilots T.")
    if scenario.cluster_rule == "per-pilot" and has_h and "pilot" not in keys:
        raise InputError(
            f"cluster_rule = per-pilot needs each UE's pilot, and {scenario.network} returns its "
            "estimates without them. Return pilot too, or leave out cluster_rule."
        )
    if scenario.wrap_around and bool(scenario.side_m) == bool(scenario.cells):
        raise InputError(
            "--wrap-around needs the size of an own network. Give one of side_m, for a square, "
            "and --cells, for hexagons that are cell_distance_m apart."
        )


def _no_effect(scenario: Scenario, name: str, reason: str) -> str:
    return f"The setting {name} has no effect, since {scenario.network} {reason}. Leave it out."


def _unused_by_level(scenario: Scenario, keys: Set[str]) -> Iterator[tuple[str, Sequence[str]]]:
    """Yield reasons, with the settings of the steps towards channels that the function takes."""
    if not scenario.wrap_around:
        yield "is not wrapped around", ["side_m", "cells", "cell_distance_m"]
    elif not scenario.cells:
        yield "is not wrapped as hexagons, by --cells", ["cell_distance_m"]
    if not (level := next((key for key in ("h", "channel_cov", "gain") if key in keys), None)):
        return
    yield f"returns {level}", ["propagation", *GAIN_SETTINGS]
    if level != "gain":
        yield f"returns {level}", [*DIRECTION_SETTINGS, "antenna_correlation"]
    elif "bs_xy_m" not in keys:
        yield "returns no positions", DIRECTION_SETTINGS
    elif not scenario.has_correlated_fading and scenario.rician_k_db is None:
        yield "returns gain, and the fading has no directions", DIRECTION_SETTINGS


def _unused_for_clusters(keys: Set[str]) -> Iterator[tuple[str, Sequence[str]]]:
    if "serves" in keys:
        yield "returns serves", CLUSTER_SETTINGS
    elif "h" in keys and not keys & {"gain", "channel_cov"}:
        yield "returns no gain to choose BSs by", CLUSTER_SETTINGS
