"""Refuses channels or gains whose level no radio link has, and names the likely cause.

A UE's *level* is 10 log10 of the mean |h|² over the antennas of its strongest BS. Divided by the
noise power in mW, that is the SNR which 1 mW from one antenna gives it.
"""

import numpy as np

from jtbf_dist.arrays import Reals
from jtbf_dist.readers.channels.coefficients import Coefficients
from jtbf_dist.readers.channels.contents import Contents, stored_settings
from jtbf_dist.readers.channels.labels import LEVELS_DB
from jtbf_dist.settings.input_warnings import WarningKind, refuse_unless_accepted

# Of the median UE's SNR at 1 mW. A loss of 40 dB, that of 1 m of free space at 2.4 GHz, over a
# noise of -120 dBm gives the highest. At the lowest, even 100 W give an SNR of -30 dB.
_LOWEST_SNR_DB, _HIGHEST_SNR_DB = -80.0, 80.0
_USABLE_SNR_DB = -60.0  # if any UE has this, the others may just be in the shade
_SAMPLED_REALIZATIONS = 16
_FORMS = {"loss-db": "path losses in dB", "linear": "power ratios"}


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
    """Refuse implausible levels, or return a note if they are accepted.

    `noise_mw` is (UE,), and `gains` is the value of --gains, or None for channels.
    """
    is_known = np.isfinite(levels_db)
    if not is_known.any():
        return []
    snr_db = (levels_db - 10 * np.log10(noise_mw))[is_known]
    typical_db, typical_snr_db = float(np.median(levels_db[is_known])), np.median(snr_db)
    likely_form = _likely_form(gains, typical_db)
    is_too_low = typical_snr_db < _LOWEST_SNR_DB and snr_db.max() < _USABLE_SNR_DB
    if gains and typical_db > _HIGHEST_SNR_DB:  # even for gains that are divided by the noise
        finding = f"a typical UE's best gain is {typical_db:+.0f} dB"
    elif likely_form == "linear" and np.ptp(levels_db[is_known]) > 0:
        finding = f"a typical UE's best gain is {typical_db:+.2g} dB"
    elif is_too_low or typical_snr_db > _HIGHEST_SNR_DB:
        finding = f"1 mW gives a typical UE an SNR of {typical_snr_db:+.0f} dB"
    else:
        return []
    if stored_settings(contents.paths[0]):  # jtbf's own exports hold what was asked for
        return []
    remedy = (
        "Check the noise power: it is 1 if the file is normalised or already divided by the noise, "
        "and otherwise in mW or as in -94dBm."
    )
    if likely_form:
        remedy = f"If the values are {_FORMS[likely_form]}, give --gains {likely_form}. {remedy}"
    cause = f"As {contents.name} is read, {finding}, which no radio link has."
    return [refuse_unless_accepted("implausible-snr", accepted, cause, remedy)]


def _likely_form(gains: str | None, level_db: float) -> str | None:
    """Return another value of --gains if the number behind this level is typical of that one."""
    if gains is None:
        return None
    with np.errstate(over="ignore"):
        stored = {"db": level_db, "loss-db": -level_db, "linear": np.power(10, level_db / 10)}[
            gains
        ]
    least_loss_db, most_loss_db = LEVELS_DB
    if least_loss_db < stored < most_loss_db and gains != "loss-db":
        return "loss-db"
    is_like_ratio = 0 < stored < 0.01 or stored > most_loss_db
    return "linear" if is_like_ratio and gains != "linear" else None
