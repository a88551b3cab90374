"""Finds the noise power of a channel file's UEs, from a setting or from one of its variables."""

import re

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.contents import Contents
from jtbf_dist.settings.files import ChannelFile
from jtbf_dist.settings.value_types import POWER_UNITS, to_milliwatts


def read_noise(settings: ChannelFile, contents: Contents, ue_count: int) -> tuple[Reals, list[str]]:
    """Return each UE's noise power in mW, as (UE,), and a note if a variable gave it."""
    if settings.noise_variable is None:
        return np.full(ue_count, settings.noise_power or 1.0), []
    name, unit = split_noise_variable(settings.noise_variable)
    values = contents.read_shared(name)
    if not unit and re.search(r"db|watt|_w$", name, re.IGNORECASE):
        raise InputError(
            f"The name {name} suggests that it is not in mW. Give its unit, one of dBm, dBW, W "
            f"and mW, as in --noise-variable {name}:UNIT."
        )
    # One value, or a vector of them in any orientation, such as (UE, 1).
    has_right_size = values.size == 1 or values.size == max(values.shape) == ue_count
    if np.iscomplexobj(values) or not has_right_size:
        raise InputError(
            f"--noise-variable {name} has the shape {values.shape}. It must be one real noise "
            f"power, or one for each of the {ue_count} UEs."
        )
    noise_mw = np.array([to_milliwatts(float(value), unit) for value in values.flat])
    if np.isnan(noise_mw).any():
        raise InputError(
            f"{name} is {values.flat[np.isnan(noise_mw).argmax()]:g}, which is no power in "
            f"{unit or 'mW'}. If it is a level, give its unit: {name}:dBm or {name}:dBW."
        )
    levels = dict.fromkeys(f"{10 * np.log10(mw):.1f}" for mw in (noise_mw.min(), noise_mw.max()))
    note = f"The noise is {' to '.join(levels)} dBm, from {name}{'' if unit else ' taken as mW'}."
    return np.broadcast_to(noise_mw, ue_count), [note]


def split_noise_variable(text: str) -> tuple[str, str]:
    """Split the text of --noise-variable into a name and a unit, which may be empty.

    >>> split_noise_variable("sigma2:W"), split_noise_variable("noise_w")
    (('sigma2', 'w'), ('noise_w', ''))
    """
    match = re.fullmatch(rf"(.+?)[\s:]+({'|'.join(POWER_UNITS)})", text, re.IGNORECASE)
    return (match[1], match[2].lower()) if match else (text, "")
