"""The variables that an exported file holds beside its channels `h` and its links `serves`.

With them, `jtbf sweep --channels FILE` reads the file back and needs no other flag.
"""

import json
from typing import Any

from jtbf_dist.analysis.long_term import pre_log
from jtbf_dist.beamforming.network_arrays import NAMES, network_array
from jtbf_dist.beamforming.problem import Problem
from jtbf_dist.network.channels import Network
from jtbf_dist.network.realizations import Channels
from jtbf_dist.readers.channels.contents import SETTINGS_VARIABLE
from jtbf_dist.readers.channels.serving import HOME_BS_VARIABLE
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.study.source_defaults import GIVEN_TRUE_CHANNELS
from jtbf_dist.study.study import Study

# Needed only to read a file back. `link_std` is the CSI error's standard deviation at ε² = 1.
FOR_FILES_ONLY = ("link_std", "mean_h_power", HOME_BS_VARIABLE)
_MAX_OPTIONAL_ENTRIES = 2**24  # 268 MB
# The settings that say how an exported file is to be read.
_HOW_TO_READ = {
    "variable": "h",
    "axes": "realization,bs,ue,antenna",
    "convention": "hHw",
    "noise_power": 1.0,
    "serves": "serves",
}


def exports_channel_cov(study: Study, realizations: int) -> bool:
    """Tell whether the channels' covariances, if they are correlated, go into a point's export.

    Those of `antenna_correlation` are left out if they are large: the file reads back without them.
    """
    network = study.network_at(())
    entries = realizations * network.serves.size * study.settings.nt**2
    return network.holds_covariances or entries <= _MAX_OPTIONAL_ENTRIES


def channel_variables(problem: Problem, channels: Channels, channel_cov: bool) -> dict[str, Any]:
    """Return the network's arrays and those of `FOR_FILES_ONLY`, each led by the realization.

    Covariances that are multiples of the identity are left out, as is `channel_cov` if false.
    """
    is_wanted = {
        "error_cov": problem.error_cov is not None,
        "channel_cov": channel_cov and channels.large_scale.is_correlated,
    }
    variables = {
        name: network_array(problem, name, slice(None))
        for name in (*NAMES, "mean_h_power")
        if is_wanted.get(name, True)
    }
    variables |= {"link_std": channels.link_std, HOME_BS_VARIABLE: channels.home_bs}
    return {name: array for name, array in variables.items() if array is not None}


def settings_variables(
    study: Study, first_realization: int, *, has_error_cov: bool
) -> dict[str, str | float]:
    """Return the noise and pilots, and as JSON the settings that a sweep takes from the file.

    `study` is that of the exported point alone. `has_error_cov` says whether the file holds one.
    """
    settings, network = study.settings, study.network_at(())
    values = dict(settings) | _HOW_TO_READ
    values |= _error_settings(settings.csi_error, network, has_error_cov=has_error_cov)
    values["realizations_per_drop"] = network.realizations_per_drop
    if settings.coherence_samples:  # a sweep of the file has no pilots to compute the pre-log from
        values["pre_log"] = pre_log(values)
    if settings.ue_antennas > 1:
        values["axes"] = "realization,bs,ue,ue_antenna,antenna"
    if first_realization:  # a sweep of the file would draw the errors of realizations 0, 1, ...
        values["true_variable"] = "true_h"
    exported = {name: values[name] for name, setting in SETTINGS.items() if setting.exported}
    if network.gives_true_h:
        exported[GIVEN_TRUE_CHANNELS] = True
    variables = {"noise_power": values["noise_power"], SETTINGS_VARIABLE: json.dumps(exported)}
    return variables | network.pilot_settings


def _error_settings(
    csi_error: float | None, network: Network, *, has_error_cov: bool
) -> dict[str, Any]:
    """Return the settings under which the file has the error that the network has at `csi_error`.

    `csi_error` is None if pilots or the source set the error, or if true channels come without one.
    """
    is_unknown = csi_error is None and network.gives_true_h and not network.gives_error
    factor = 1.0 if csi_error is None else csi_error  # on the square of the file's `link_std`
    # In all other cases, a sweep of the file draws the same true channels again from the seed.
    needs_true_h = has_error_cov or csi_error is None or network.gives_true_h
    return {
        "csi_error": None if has_error_cov or is_unknown else factor,
        "csi_error_scale": "link" if has_error_cov else "link_std",
        "error_cov_variable": "error_cov" if has_error_cov else None,
        "true_variable": "true_h" if needs_true_h else None,
    }
