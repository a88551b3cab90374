"""Checks that a sample of a file's values looks like what the settings say: channels, or gains.

A sample is the first few realizations, as (part, realization, BS, UE, antenna, path). There are two
parts if the real and the imaginary one are stored apart. `gains` is the value of --gains, or None
for channels. `accepted` is the kinds of suspicious input that --accept lets through.
"""

import re

import numpy as np

from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.contents import Contents
from jtbf_dist.readers.channels.variable import Array, Variable
from jtbf_dist.readers.channels.variable_choice import ChosenVariables, are_parts
from jtbf_dist.settings.input_warnings import WarningKind, refuse_unless_accepted

_ANTENNA_AXIS = 4  # of a sample
_LIKE_GAINS = re.compile(r"(?<![a-z])(db|pl|beta|rsrp)(?![a-z])|(?-i:dB)|gain|loss", re.IGNORECASE)
_READ_AS_GAINS = (
    "If they are large-scale gains, say so, and the fading is drawn: --gains db, --gains loss-db "
    "for path losses, or --gains linear for power ratios. Gains have no antenna axis."
)


def check_sample(
    contents: Contents,
    chosen: ChosenVariables,
    sample: Array,
    gains: str | None,
    accepted: tuple[WarningKind, ...] | None,
) -> tuple[bool, list[str]]:
    """Refuse implausible values. Return whether they are complex, and notes for the user."""
    if len(sample) > (1 if np.iscomplexobj(sample) else 2):
        raise InputError(
            f"{chosen.requested} is complex already, or its parts are named twice. Give two real "
            "variables, or a complex axis of one real variable, or neither."
        )
    is_complex = np.iscomplexobj(sample) or len(sample) == 2
    if gains:
        _check_gains(chosen.label, sample, gains, is_complex=is_complex)
    if gains or is_complex:
        return is_complex, []

    _refuse_half_of_a_channel(contents, chosen)
    source = f"{chosen.label} in {contents.name}"
    if evidence := _evidence_of_gains(source, sample):
        cause = f"The values of {source} are {evidence}, not channels."
        return False, [refuse_unless_accepted("real-channels", accepted, cause, _READ_AS_GAINS)]
    return False, ["If these real values are large-scale gains, add --gains."]


def _check_gains(label: str, sample: Array, gains: str, *, is_complex: bool) -> None:
    """Refuse values that cannot be power gains in the form that --gains names."""
    if is_complex:
        raise InputError(f"{label} is complex, so it holds channels. Leave --gains out.")
    if sample.shape[_ANTENNA_AXIS] > 1:
        raise InputError(
            "Gains have no antenna axis: --nt and --nr set the antennas. Name the axes bs and "
            "ue, and realization if the file has several drops."
        )
    if gains == "linear" and (sample < 0).any():
        raise InputError(f"{label} has negative values. If they are in dB, use --gains db.")
    if gains == "loss-db" and (sample < 0).all():
        raise InputError(f"{label} is all negative, as no path loss is. Use --gains db.")


def _refuse_half_of_a_channel(contents: Contents, chosen: ChosenVariables) -> None:
    """Refuse a real variable such as H_re if the file also has an H_im of the same shape."""
    name, shape = chosen.requested, chosen.parts[0].shape
    for other, leaf in contents.listing.items():
        is_alike = other != name and isinstance(leaf, Variable) and leaf.shape == shape
        if is_alike and are_parts(name, other):
            raise contents.error_with_listing(
                f"{name} is real, and {other} looks like its other part. Give both, the "
                "real part first: --variable REAL,IMAGINARY."
            )


def _evidence_of_gains(source: str, sample: Array) -> str:
    """Say why real values look like gains, or return "". Fading changes sign, and gains do not."""
    values = np.unique(sample[(sample != 0) & ~np.isnan(sample)])  # sorted
    if len(values) > 1 and values[-1] < 0:
        return "real and all negative, like gains in dB"
    if len(values) >= 20 and np.mean(values < 0) > 0.9:
        return "real and nearly all negative, like gains in dB"
    if len(values) > 4 and values[0] > 0:
        are_like_losses_db = values[0] > 20
        are_like_power_ratios = values[-1] < 1e-3 or values[-1] > 1e3 * np.median(values)
        if are_like_losses_db or are_like_power_ratios or sample.shape[_ANTENNA_AXIS] == 1:
            return "real and all positive, like gains or losses"
    if _LIKE_GAINS.search(source):
        return "real, and the name is that of gains or losses"
    return ""
