"""What each table says about a sample. docs/analysis.md defines every column."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jtbf_dist.analysis import order_statistics
from jtbf_dist.analysis.order_statistics import Thresholds, median, quantile
from jtbf_dist.analysis.samples import Sample
from jtbf_dist.analysis.statistics import (
    Count,
    Grouping,
    Statistic,
    count,
    mean,
    mean_power,
    per_mean_power,
    positive_ratio,
    proportion,
    share,
)
from jtbf_dist.arrays import Reals
from jtbf_dist.status import STATUS_NAMES

Measure = Callable[[Sample], dict[str, Statistic]]

# An SINR on a threshold, or a power on the BS limit, must not miss it by rounding.
SINR_ROUNDING_DB = 1e-9
POWER_ROUNDING = 1e-6
NEAR_MISS_DB = 0.1
EDGE_SHARE = 0.05  # of the UEs, whose rate stands for the cell edge's

CDF_MARKS_DB = (-6.0, -3.0, 0.0, 3.0, 6.0)  # around γ: every CDF has a point at each
CDF_STEP_DB = 0.25
CDF_FINEST_STEP = 2.0**-6  # of powers in dB and of rates
CDF_MAX_STEPS = 256


def leading(sample: Sample) -> dict[str, Statistic]:
    """What every table has after its key."""
    sizes = {"realizations": count(sample.designs), "drops": Count(sample.designs.sizes.count)}
    return sizes | {
        f"{name}_share": proportion(sample.status == code, sample.designs)
        for code, name in enumerate(STATUS_NAMES)
    }


def power(sample: Sample) -> dict[str, Statistic]:
    solved, designs = sample.solved, sample.solved_designs
    solved_mw = sample.total_power_mw[solved]
    above_limit = sample.max_bs_power_mw > sample.limit_mw * (1 + POWER_ROUNDING)
    excess_db = decibels(sample.max_bs_power_mw[above_limit] / sample.limit_mw[above_limit])
    is_paired = solved & ~np.isnan(sample.reference_power_mw)
    gap_db = decibels((sample.total_power_mw / sample.reference_power_mw)[is_paired])
    pairs = sample.designs.where(is_paired)
    return {
        "ok_share": share(solved, sample.designs),
        "median_dbm": median(np.where(solved, sample.total_power_mw, np.inf), sample.designs).then(
            decibels
        ),
        "mean_dbm": mean_power(solved_mw, designs).then(decibels),
        "geometric_mean_dbm": mean(decibels(solved_mw), designs),
        "median_gap_db": median(gap_db, pairs),
        "mean_gap_db": mean(gap_db, pairs),
        "above_limit_when_solved": share(above_limit[solved], designs),
        "paired_realizations": count(pairs),
        "fallback_share": proportion(sample.used_fallback, sample.designs),
        "mean_excess_db": mean(excess_db, sample.designs.where(above_limit)),
    }


def satisfaction(sample: Sample) -> dict[str, Statistic]:
    solved = sample.solved
    met = sample.judged_sinr_db >= sample.target_db
    nearly = ~met & (sample.sinr_db >= sample.target_db - NEAR_MISS_DB)
    sampled = satisfied_shares(sample)
    exact = np.where(solved, 1 - _ue_mean(sample.outage), 0.0)
    return {
        "satisfied": share(sampled, sample.designs),
        "satisfied_when_solved": share(sampled[solved], sample.solved_designs),
        "satisfied_exact": share(exact, sample.designs),
        "satisfied_exact_when_solved": share(exact[solved], sample.solved_designs),
        "near_miss_share": proportion(_ue_mean(nearly), sample.designs),
    }


def efficiency(sample: Sample) -> dict[str, Statistic]:
    solved, designs = sample.solved, sample.solved_designs
    rate, watts = sum_rates(sample), sample.consumed_w
    per_watt = np.divide(rate, watts, out=np.zeros(len(rate)), where=solved & (watts > 0))
    return {
        "median_bps_hz_per_w": median(per_watt, sample.designs).then(_non_negative),
        "median_when_solved_bps_hz_per_w": median(per_watt[solved], designs).then(_non_negative),
        "ratio_of_means_bps_hz_per_w": per_mean_power(rate[solved], watts[solved], designs),
        "mean_rate_bps_hz": positive_ratio(rate[solved], None, designs),
    }


def rate(sample: Sample) -> dict[str, Statistic]:
    rates, designs, seeking = sample.rate_bps_hz, sample.designs, sample.seeks_common_target
    ues = designs.repeated(rates.shape[1])
    target_db = np.where(sample.solved, sample.achieved_gamma_db, -np.inf)
    return {
        "sum_rate_bps_hz": positive_ratio(sum_rates(sample), None, designs),
        "worst_ue_rate_bps_hz": positive_ratio(worst_ue_rates(sample), None, designs),
        "p5_ue_rate_bps_hz": quantile(rates.ravel(), ues, EDGE_SHARE).then(_non_negative),
        "achieved_gamma_db": median(target_db[seeking], designs.where(seeking)),
    }


def cdf(sample: Sample) -> dict[str, Statistic]:
    marks = sample.gamma_db[:, None] + np.array(CDF_MARKS_DB)
    thresholds = Thresholds("sinr_db", CDF_STEP_DB, CDF_MAX_STEPS, marks, SINR_ROUNDING_DB)
    sinr_db = sample.judged_sinr_db[sample.solved]
    ues = sample.solved_designs.repeated(sinr_db.shape[1])
    return {"cdf": order_statistics.cdf(sinr_db.ravel(), ues, thresholds)}


def power_cdf(sample: Sample) -> dict[str, Statistic]:
    power_dbm = decibels(np.where(sample.solved, sample.total_power_mw, np.inf))
    return _fine_cdf(power_dbm, sample.designs)


def ue_rate_cdf(sample: Sample) -> dict[str, Statistic]:
    rates = sample.rate_bps_hz[sample.solved]
    return _fine_cdf(rates.ravel(), sample.solved_designs.repeated(rates.shape[1]))


def sum_rate_cdf(sample: Sample) -> dict[str, Statistic]:
    return _fine_cdf(sum_rates(sample)[sample.solved], sample.solved_designs)


def _fine_cdf(values: Reals, grouping: Grouping) -> dict[str, Statistic]:
    """No table holds these. The mark at 0 gives a row to a point that has no finite value."""
    marks = np.zeros((grouping.point_count, 1))
    thresholds = Thresholds("threshold", CDF_FINEST_STEP, CDF_MAX_STEPS, marks, 0.0)
    return {"cdf": order_statistics.cdf(values, grouping, thresholds)}


def metrics(sample: Sample) -> dict[str, Statistic]:
    """Each metric's mean over the designs that have it."""
    unknown = np.full(len(sample.status), np.nan)
    found = {"seconds": unknown} | dict(sorted(sample.metrics.items()))
    known = {name: ~np.isnan(values) for name, values in found.items()}
    return {
        name: mean(values[known[name]], sample.designs.where(known[name]))
        for name, values in found.items()
        if name == "seconds" or known[name].any()
    }


def satisfied_shares(sample: Sample) -> Reals:
    """Return the share of each design's UEs that meet their target; zero if it is unsolved."""
    return np.where(sample.solved, _ue_mean(sample.judged_sinr_db >= sample.target_db), 0.0)


def sum_rates(sample: Sample) -> Reals:
    """Return each design's sum rate in bit/s/Hz; zero if it is unsolved."""
    return _ue_sum(sample.rate_bps_hz)


def worst_ue_rates(sample: Sample) -> Reals:
    """Return each design's lowest UE rate in bit/s/Hz; zero if it is unsolved."""
    return np.asarray(sample.rate_bps_hz.min(axis=1))


def _ue_sum(values: np.ndarray) -> Reals:
    """In one fixed order; sum picks its order by the array's shape."""
    total = values[:, 0].astype(np.float64)
    for column in values.T[1:]:
        total += column
    return total


def _ue_mean(values: np.ndarray) -> Reals:
    return np.asarray(_ue_sum(values) / values.shape[1])


def _non_negative(values: Reals) -> Reals:
    return np.maximum(values, 0.0)


def decibels(linear: Reals) -> Reals:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(linear, 0.0))
