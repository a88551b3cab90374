"""Checks that a file's values are what the settings say, channels or gains, at a possible level.

A *sample* is the first few realizations, as (part, realization, BS, UE, antenna, path), with two
parts if the real and the imaginary one are stored apart. A UE's *level* is 10 log10 of the mean
|h|² over the antennas of its strongest BS. `gains` is the value of --gains, or None for channels.
`accepted` is the kinds of suspicious input that --accept lets through.
"""

import re

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import Contents, stored_settings
from jtbf_dist.readers.channels.suspect_lines import LEVELS_DB
from jtbf_dist.readers.channels.variable import Array, Variable
from jtbf_dist.readers.channels.variable_choice import ChosenVariables, are_parts
from jtbf_dist.settings.input_warnings import WarningKind, refuse_unless_accepted

_ANTENNA_AXIS = 4  # of a sample
_LIKE_GAINS = re.compile(r"(?<![a-z])(db|pl|beta|rsrp)(?![a-z])|(?-i:dB)|gain|loss", re.IGNORECASE)
_READ_AS_GAINS = (
    "If they are large-scale gains, say so, and the fading is drawn: --gains db, --gains loss-db "
    "for path losses, or --gains linear for power ratios. Gains have no antenna axis."
)
_CHECK_THE_NOISE = (
    "Check the noise power: it is 1 if the file is normalised or already divided by the noise, and "
    "otherwise in mW or as in -94dBm."
)
_FORMS = {"loss-db": "path losses in dB", "linear": "power ratios"}
_SAMPLED_REALIZATIONS = 16
# Bounds on the SNR that 1 mW gives the median UE. The highest is that of 1 m of free space at
# 2.4 GHz (a loss of 40 dB) over a noise of -120 dBm. At the lowest, even 100 W give only -30 dB.
_LOWEST_SNR_DB, _HIGHEST_SNR_DB = -80.0, 80.0
_USABLE_SNR_DB = -60.0  # if any UE has this, the others may merely be shadowed
_IMPOSSIBLE_SNR_DB = 90.0  # for any one UE. A gain of 0 dB over a noise of -94 dBm is beyond it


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


def sample_levels_db(coefficients: Coefficients) -> Reals:
    """Return the levels, as (realization, UE), in a few realizations from all over the file."""
    rows = np.unique(
        np.linspace(0, coefficients.realizations - 1, _SAMPLED_REALIZATIONS, dtype=int)
    )
    with np.errstate(all="ignore"):  # zeros and invalid values are left to other checks
        amplitudes = (np.abs(coefficients.amplitudes(row)[0]) for row in rows[:, None])
        return 10 * np.log10([np.mean(it**2, axis=-1).max(axis=0) for it in amplitudes])


def check_levels(
    contents: Contents,
    levels_db: Reals,
    noise_mw: Reals,
    gains: str | None,
    accepted: tuple[WarningKind, ...] | None,
) -> list[str]:
    """Refuse levels that no radio link has, or return a note if accepted. `noise_mw` is (UE,)."""
    is_known = np.isfinite(levels_db)
    if not is_known.any():
        return []
    snr_db = (levels_db - 10 * np.log10(noise_mw))[is_known]
    typical_db, typical_snr_db = float(np.median(levels_db[is_known])), np.median(snr_db)
    is_too_low = typical_snr_db < _LOWEST_SNR_DB and snr_db.max() < _USABLE_SNR_DB
    form = _likely_form(gains, typical_db) if gains else None
    hint = f"If the values are {_FORMS[form]}, give --gains {form}. " if form else ""
    are_ratios = form == "linear" and np.ptp(levels_db[is_known]) > 0
    if are_ratios or (gains and typical_db > _HIGHEST_SNR_DB):  # even if divided by the noise
        finding = f"a typical UE's best gain is {typical_db:+.3g} dB"
    elif is_too_low or typical_snr_db > _HIGHEST_SNR_DB:
        finding = f"1 mW gives a typical UE an SNR of {typical_snr_db:+.0f} dB"
    elif snr_db.max() > _IMPOSSIBLE_SNR_DB:
        finding = f"1 mW gives one UE an SNR of {snr_db.max():+.0f} dB"
        hint = "A link with no path has an infinite loss in dB, and not 0. " if gains else ""
    else:
        return []
    if stored_settings(contents.paths[0]):  # jtbf's own exports hold what was asked for
        return []
    cause = f"As {contents.name} is read, {finding}, which no radio link has."
    return [refuse_unless_accepted("implausible-snr", accepted, cause, hint + _CHECK_THE_NOISE)]


def _likely_form(gains: str, level_db: float) -> str | None:
    """Return another value of --gains, if the stored number that gave this level suggests one."""
    ratio = 10 ** min(level_db / 10, 100)  # bounded, so that it cannot overflow
    stored = {"db": level_db, "loss-db": -level_db, "linear": ratio}[gains]
    least_loss_db, most_loss_db = LEVELS_DB
    if least_loss_db < stored < most_loss_db and gains != "loss-db":
        return "loss-db"
    is_like_ratio = 0 < stored < 0.01 or stored > most_loss_db
    return "linear" if is_like_ratio and gains != "linear" else None
