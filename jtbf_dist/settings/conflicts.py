"""Settings that each have an effect, but cannot go together."""

from collections.abc import Mapping
from typing import Any

from jtbf_dist.errors import InputError


def refuse_conflicts(values: Mapping[str, Any]) -> None:
    if values["wrap_around"] and values["sites"]:
        raise InputError(
            "Real sites do not tile the plane, so they cannot wrap around. Leave out "
            "--wrap-around, or leave out --sites for hexagons or a random layout."
        )
    if values["ue_positions"] and values["layout"] == "random":
        raise InputError(
            "--layout random draws the UEs anew with each drop. Leave out ue_positions, or give "
            "fixed BSs too with --sites."
        )
    if values["rician_k_db"] is not None and values["line_of_sight"] == "never":
        raise InputError(
            "rician_k_db applies to links with line of sight, and line_of_sight is never. Leave "
            "out one of the two."
        )
    if values["pilots"]:
        _refuse_coloured_errors(values)


def _refuse_coloured_errors(values: Mapping[str, Any]) -> None:
    causes = [
        (values["antenna_correlation"], "antenna_correlation", "Leave that out"),
        (values["rician_k_db"] is not None, "rician_k_db", "Leave that out"),
        (
            values["line_of_sight"] in ("random", "always"),
            f"the line of sight of --propagation {values['propagation']}",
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
