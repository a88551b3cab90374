"""The settings that go with exported channels, so that `--channels` needs no other flag."""

import json
from typing import Any

from jtbf_dist.network.channels import Channels
from jtbf_dist.readers.channels.contents import SETTINGS_VARIABLE
from jtbf_dist.readers.channels.serving import HOME_VARIABLE
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.study.problems import Values, error_scale

_HOW_TO_READ = {
    "variable": "h",
    "axes": "realization,bs,ue,antenna",
    "convention": "hHw",
    "noise_power": 1.0,
    "serves": "serves",
    "csi_error_scale": "link_std",
}


def channel_variables(channels: Channels) -> dict[str, Any]:
    """What `--channels` needs of each realization beside `h` and `serves`."""
    homes = {} if channels.home_bs is None else {HOME_VARIABLE: channels.home_bs}
    return {"link_std": channels.link_std, **homes}


def settings_variables(values: Values) -> dict[str, str | float]:
    """For a file that holds `h`, `serves` and `link_std`."""
    values = {**values, **_HOW_TO_READ, "csi_error": error_scale(values)}
    exported = {name: values[name] for name, setting in SETTINGS.items() if setting.exported}
    return {"noise_power": values["noise_power"], SETTINGS_VARIABLE: json.dumps(exported)}
