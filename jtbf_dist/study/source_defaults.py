"""Finds the defaults that a network's *source*, a channel file or an own network, brings with it.

Settings are passed as `config.assemble` takes them: by name, each a list of its checked values.
`given` holds those that the user typed, and `labels` what messages call them. An *export* is a
channel file that jtbf wrote, which also holds some settings of its run.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.errors import InputError
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.values import read_values
from jtbf_dist.study.schemes import SchemeChoice
from jtbf_dist.study.study import Study

if TYPE_CHECKING:
    from jtbf_dist.network.channels import Network

Values = dict[str, list[Any]]

# With any of these, the user asks for other true channels than those that jtbf drew for an export.
_REDRAW_TRUE_CHANNELS = {"csi_error", "csi_error_scale", "seed"}
# An export's settings have this key if its true channels are a user's, which no model can redraw.
GIVEN_TRUE_CHANNELS = "given_true_channels"


def of_export(study: Study, given: Values) -> Values:
    """Return the settings that the study's channel file holds, if jtbf exported it.

    Those to which the user gives another value are left out.
    """
    from jtbf_dist.readers.channels.contents import stored_settings

    stored = stored_settings(study.scenario.files()["channels"][0].path)
    redraws = _REDRAW_TRUE_CHANNELS & given.keys() and not stored.get(GIVEN_TRUE_CHANNELS)
    reads_other_estimates = "variable" in given and given["variable"] != [stored.get("variable")]
    if redraws or reads_other_estimates:
        stored.pop("true_variable", None)
    if "ue_antennas" in given and max(given["ue_antennas"]) < (stored.get("streams") or 1):
        del stored["streams"]  # so that each UE gets all that it can take
    overridden = {name for name, values in given.items() if values != [stored.get(name)]}
    return {
        name: read_values(setting, stored[name], f"The channel file's {name}")
        for name, setting in SETTINGS.items()
        if setting.exported and stored.get(name) is not None and name not in overridden
    }


def typical_network(study: Study) -> Network:
    """Return the first network, after checking that all supply their CSI error in the same way."""
    by_name = {
        name: study.network_at((("network", name),)) for name in study.axes.get("network", ())
    }
    kinds = {(net.gives_error, net.gives_true_h): name for name, net in by_name.items()}
    if len(kinds) > 1:
        one, other = (name or "the built-in one" for name in list(kinds.values())[:2])
        raise InputError(
            f"Of the networks {one} and {other}, only one returns its error or true channels, so "
            "csi_error cannot apply alike. Sweep them apart, and `jtbf merge` the runs."
        )
    return study.network_at(())


def of_network(network: Network, given: Values, labels: Mapping[str, str]) -> Values:
    """Default the sizes to all that the source has, and unset an unused `csi_error`."""
    defaults: Values = {}
    for name, count in network.size_limits.items():
        if name not in given:
            label = f"The channel file's {SETTINGS[name].flag}"
            defaults[name] = read_values(SETTINGS[name], count, label)
    if network.gives_error and "csi_error" in given:
        raise InputError(
            f"{labels.get('csi_error', 'csi_error')} has no effect, since the channels come with "
            "their error. Leave it out."
        )
    if (network.gives_error or network.gives_true_h) and "csi_error" not in given:
        defaults["csi_error"] = [None]
    return defaults


def refuse_error_scale(given: Values, stored: Values, labels: Mapping[str, str]) -> None:
    """Refuse a `csi_error_scale` for true channels that have no `csi_error` for it to scale.

    The value in `stored`, an export's settings, is accepted, since a run's stored command has it.
    """
    name = "csi_error_scale"
    if name in given and given[name] not in ([SETTINGS[name].default], stored.get(name)):
        raise InputError(
            f"{labels[name]} has no effect, since the true channels are given and no error is "
            "drawn. Leave it out, or add --csi-error to give the error a model."
        )


def without_error_model(
    schemes: dict[str, SchemeChoice], *, are_default: bool
) -> dict[str, SchemeChoice]:
    """Return the schemes for true channels whose error has no known distribution.

    Built-in schemes that need one are refused, or left out if the user named no schemes. An own
    scheme gets NaN as `error_std`.
    """
    needing = [
        name
        for name, choice in schemes.items()
        if not choice.code and "csi_error" not in SCHEMES[choice.record.function].ignores
    ]
    if needing and not are_default:
        raise InputError(
            f"{needing[0]} needs a model of the error, and the true channels come without one. "
            "Give --csi-error or the error's covariance, or choose schemes that ignore the error."
        )
    return {name: choice for name, choice in schemes.items() if name not in needing}
