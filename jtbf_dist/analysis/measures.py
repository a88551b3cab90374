"""What each table says about one sample. docs/analysis.md defines every column."""

from __future__ import annotations

import numpy as np

from jtbf_dist.analysis.intervals import Distribution, Estimate, mean, positive_ratio, share
from jtbf_dist.analysis.samples import Sample
from jtbf_dist.arrays import Bools, Ints, Reals
from jtbf_dist.status import STATUS_NAMES

# A design that sits on a threshold, or on the BS limit, must not miss it by rounding.
SINR_ROUNDING_DB = 1e-9
POWER_ROUNDING = 1e-6
NEAR_MISS_DB = 0.1

CDF_MARKS_DB = (-6.0, -3.0, 0.0, 3.0, 6.0)  # around γ: every CDF has a point at each
CDF_STEP_DB = 0.25
CDF_MAX_STEPS = 256


def status_shares(sample: Sample) -> dict[str, float]:
    counts = np.bincount(sample.status, minlength=len(STATUS_NAMES))
    return {
        f"{name}_share": count / len(sample.status)
        for name, count in zip(STATUS_NAMES, counts, strict=True)
    }


def power(sample: Sample, reference: Sample | None) -> dict[str, float]:
    solved = sample.solved
    solved_mw, solved_drop = sample.total_power_mw[solved], sample.drop[solved]
    median_mw = Distribution(np.where(solved, sample.total_power_mw, np.inf), sample.drop).median()
    mean_mw = positive_ratio(solved_mw, np.ones(len(solved_mw)), solved_drop)
    above_limit = sample.max_bs_power_mw[solved] > sample.network.max_bs_power_mw * (
        1 + POWER_ROUNDING
    )
    gap_db, gap_drop = _paired_gap_db(sample, reference)
    return with_intervals(
        ok_share=share(solved, sample.drop),
        median_dbm=Estimate(*_decibels(np.array(median_mw))),
        mean_dbm=Estimate(*_decibels(np.array(mean_mw))),
        geometric_mean_dbm=mean(_decibels(solved_mw), solved_drop),
        median_gap_db=Distribution(gap_db, gap_drop).median(),
        mean_gap_db=mean(gap_db, gap_drop),
        above_limit_when_solved=share(above_limit, solved_drop),
    ) | {"paired_realizations": len(gap_db), "fallback_share": float(sample.used_fallback.mean())}


def satisfaction(sample: Sample, reference: Sample | None) -> dict[str, float]:
    solved = sample.solved
    met = sample.sinr_db >= sample.target_db
    nearly = ~met & (sample.sinr_db >= sample.target_db - NEAR_MISS_DB)
    sampled = np.where(solved, met.mean(axis=1), 0.0)
    exact = np.where(solved, 1 - sample.outage.mean(axis=1), 0.0)
    return with_intervals(
        satisfied=share(sampled, sample.drop),
        satisfied_when_solved=share(sampled[solved], sample.drop[solved]),
        satisfied_exact=share(exact, sample.drop),
        satisfied_exact_when_solved=share(exact[solved], sample.drop[solved]),
    ) | {"near_miss_share": float(nearly.mean())}


def efficiency(sample: Sample, reference: Sample | None) -> dict[str, float]:
    solved = sample.solved
    rate = np.log2(1 + 10 ** (sample.sinr_db / 10)).sum(axis=1)
    watts = sample.total_power_mw / 1000
    per_watt = np.divide(rate, watts, out=np.zeros(len(rate)), where=solved & (watts > 0))
    drop = sample.drop[solved]
    return with_intervals(
        median_bps_hz_per_w=_non_negative_median(per_watt, sample.drop),
        median_when_solved_bps_hz_per_w=_non_negative_median(per_watt[solved], drop),
        ratio_of_means_bps_hz_per_w=positive_ratio(rate[solved], watts[solved], drop),
        mean_rate_bps_hz=positive_ratio(rate[solved], np.ones(len(drop)), drop),
    )


def cdf(sample: Sample, reference: Sample | None) -> dict[str, Reals]:
    solved = sample.solved
    sinr_db = sample.sinr_db[solved].ravel()
    drop = np.repeat(sample.drop[solved], sample.sinr_db.shape[1])
    thresholds = np.union1d(
        _steps_over(sinr_db), sample.point.at["gamma_db"] + np.array(CDF_MARKS_DB)
    )
    below, low, high = Distribution(sinr_db, drop).share_below(thresholds - SINR_ROUNDING_DB)
    return {"sinr_db": thresholds, "cdf": below, "cdf_low": low, "cdf_high": high}


def _steps_over(sinr_db: Reals) -> Reals:
    """Round thresholds, from one with no finite value below it to one with all of them below."""
    finite = sinr_db[np.isfinite(sinr_db)]
    if not len(finite):
        return finite
    least, most = finite.min(), finite.max() + 2 * SINR_ROUNDING_DB
    step = CDF_STEP_DB
    while most - least > CDF_MAX_STEPS * step:
        step *= 2
    return step * np.arange(np.floor(least / step), np.floor(most / step) + 2)


def _paired_gap_db(sample: Sample, reference: Sample | None) -> tuple[Reals, Ints]:
    """Power over the reference's, and the drop, in each realization that both have solved."""
    if reference is None:
        return np.empty(0), np.empty(0, dtype=np.int64)
    _, mine, theirs = np.intersect1d(
        sample.realization, reference.realization, assume_unique=True, return_indices=True
    )
    both: Bools = sample.solved[mine] & reference.solved[theirs]
    mine, theirs = mine[both], theirs[both]
    ratio = sample.total_power_mw[mine] / reference.total_power_mw[theirs]
    return _decibels(ratio), sample.drop[mine]


def _non_negative_median(values: Reals, drop: Ints) -> Estimate:
    return Estimate(*np.maximum(Distribution(values, drop).median(), 0.0))


def _decibels(linear: Reals) -> Reals:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(linear, 0.0))


def with_intervals(**estimates: Estimate) -> dict[str, float]:
    return {
        name + suffix: float(number)
        for name, estimate in estimates.items()
        for suffix, number in zip(("", "_low", "_high"), estimate, strict=True)
    }
