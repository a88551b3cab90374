"""One realization's channels, as variables that `--channels` reads back with no other flag."""

import json
from typing import Any

from jtbf_dist.network.channel_file.contents import SETTINGS_VARIABLE
from jtbf_dist.network.channels import Channels
from jtbf_dist.network.source import open_network
from jtbf_dist.study.flags import EXPORTED_SETTINGS
from jtbf_dist.study.settings import Study


def channel_variables(
    study: Study, channels: Channels, *, gamma_db: float, rho: float, csi_error: float
) -> dict[str, Any]:
    """For `numpy.savez` or `scipy.io.savemat`."""
    settings = dict(study) | dict(study.scenario)
    settings |= {"gamma_db": float(gamma_db), "rho": float(rho), "csi_error": float(csi_error)}
    settings |= {
        "variable": "h",
        "axes": "realization,bs,ue,antenna",
        "convention": "hHw",
        "noise_power": 1.0,
        "serves": "serves",
        "csi_error_scale": "link_std",
    }
    return {
        "h": channels.h,
        "serves": open_network(study.scenario).serves,
        "link_std": channels.link_std,
        "noise_power": settings["noise_power"],
        SETTINGS_VARIABLE: json.dumps({name: settings[name] for name in EXPORTED_SETTINGS}),
    }
