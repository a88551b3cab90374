"""The variables that an exported file holds beside its channels `h` and its links `serves`.

With them, `jtbf sweep --channels FILE` reads the file back and needs no other flag.
"""

import json
from typing import Any

from jtbf_dist.network.channels import Channels
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.readers.channels.contents import SETTINGS_VARIABLE
from jtbf_dist.readers.channels.serving import HOME_BS_VARIABLE
from jtbf_dist.settings.catalogue import SETTINGS, Settings

# The settings that say how an exported file is to be read.
_HOW_TO_READ = {
    "variable": "h",
    "axes": "realization,bs,ue,antenna",
    "convention": "hHw",
    "noise_power": 1.0,
    "serves": "serves",
}


def channel_variables(channels: Channels) -> dict[str, Any]:
    """Return `link_std` and, where it varies, each UE's home BS, which is (realization, UE).

    `link_std` is (realization, BS, UE): the standard deviation of the CSI error at ε² = 1.
    """
    variables: dict[str, Any] = {"link_std": channels.link_std}
    if channels.home_bs is not None:
        variables[HOME_BS_VARIABLE] = channels.home_bs
    return variables


def settings_variables(settings: Settings) -> dict[str, str | float]:
    """Return the noise power, and as JSON the settings that a sweep takes from the file."""
    values = dict(settings) | _HOW_TO_READ | error_model_of(settings).exported_settings()
    exported = {name: values[name] for name, setting in SETTINGS.items() if setting.exported}
    return {"noise_power": values["noise_power"], SETTINGS_VARIABLE: json.dumps(exported)}
