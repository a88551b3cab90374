"""Refuses settings of a network that each have an effect, but cannot go together."""

from jtbf_dist.errors import InputError
from jtbf_dist.settings.radio import DEFAULT_BS_HEIGHT_M
from jtbf_dist.settings.scenario_fields import ScenarioFields

LEAST_DISTANCE_M = 0.01  # between antennas, since the gain grows without limit as they meet


def refuse_conflicts(scenario: ScenarioFields) -> None:
    """Raise an `InputError` that names the first conflict among the scenario's settings."""
    _check_placement(scenario)
    _check_fading(scenario)
    _check_clusters_and_pilots(scenario)


def _check_placement(scenario: ScenarioFields) -> None:
    if scenario.network and scenario.propagation == "iid":
        raise InputError(
            "--propagation iid and --network each give the whole network. Leave out the first, "
            'and return {"gain": ones} for such links.'
        )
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
    if max(scenario.min_distance_m, scenario.height_difference_m) < LEAST_DISTANCE_M:
        raise InputError(
            f"With min_distance_m = {scenario.min_distance_m:g}, a UE could touch a BS and have an "
            f"infinite gain. Give at least {LEAST_DISTANCE_M:g}, or raise bs_height_m."
        )
    is_3gpp = scenario.propagation in DEFAULT_BS_HEIGHT_M
    if is_3gpp and not ((scenario.bs_height_m or 0) > 1 and (scenario.ue_height_m or 0) >= 1):
        raise InputError(
            f"--propagation {scenario.propagation} counts heights from 1 m up. Give a bs_height_m "
            "above 1, and a ue_height_m of 1 or more."
        )


def _check_fading(scenario: ScenarioFields) -> None:
    if scenario.rician_k_db is not None and scenario.line_of_sight == "never":
        raise InputError(
            "rician_k_db applies to links with line of sight, and line_of_sight is never. Leave "
            "out one of the two."
        )
    has_local_scattering = scenario.angular_spread_deg is not None
    if has_local_scattering and scenario.antenna_correlation:
        raise InputError(
            "angular_spread_deg and antenna_correlation are two models of the same correlation. "
            "Leave out one of them."
        )


def _check_clusters_and_pilots(scenario: ScenarioFields) -> None:
    if scenario.cluster_rule == "per-pilot" and not scenario.pilots:
        raise InputError("cluster_rule = per-pilot needs pilots. Add --pilots, or leave it out.")
    if scenario.chooses_clusters and scenario.serves:
        raise InputError(
            "--serves says who serves whom, which the gains decide with --cluster-size or "
            "cluster_rule. Leave out one of them."
        )
    if (scenario.pilots or 0) % scenario.ue_antennas:
        raise InputError(
            f"Each of a UE's {scenario.ue_antennas} antennas takes a pilot of its own, and "
            f"--pilots is {scenario.pilots}. Give a multiple of {scenario.ue_antennas}."
        )
    if scenario.coherence_samples and (scenario.pilots or 0) >= scenario.coherence_samples:
        raise InputError(
            f"{scenario.pilots} pilots leave none of the {scenario.coherence_samples} "
            "coherence_samples for data. Use fewer pilots, or more samples."
        )
