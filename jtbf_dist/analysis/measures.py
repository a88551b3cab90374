"""Defines the columns of each table, as statistics of a sample of stored designs.

A *measure* is a function from a `Sample` to a table's statistics, by column. A *design* is one
scheme at one place on the grid, on one realization; it is *solved* if its status is "ok".
A statistic takes values and their `Grouping`, such as `sample.designs`, which says to which point
(scheme and place) and *drop* (independent placement of the UEs) each value belongs. `share` and
`proportion` are both means of values in [0, 1], but only `share` has a confidence interval.
γ is the SINR target. docs/reference/analysis.md explains every column.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jtbf_dist.analysis import order_statistics
from jtbf_dist.analysis.long_term import (
    DROP_LENGTH,
    ERGODIC_DROPS,
    ERGODIC_RATE,
    UATF_DROPS,
    UATF_RATE,
)
from jtbf_dist.analysis.order_statistics import Thresholds, median, quantile
from jtbf_dist.analysis.samples import Sample
from jtbf_dist.analysis.statistics import (
    POINT,
    Count,
    Listing,
    Proportion,
    Statistic,
    count,
    mean,
    mean_power,
    per_mean_power,
    positive_mean,
    proportion,
    share,
)
from jtbf_dist.arrays import Bools, Reals
from jtbf_dist.beamforming.sinr import decibels
from jtbf_dist.status import STATUS_NAMES

Measure = Callable[[Sample], dict[str, Statistic]]

# An SINR on a threshold, or a power on the BS limit, must not miss it by rounding.
SINR_ROUNDING_DB = 1e-9
POWER_ROUNDING = 1e-6
NEAR_MISS_DB = 0.1
EDGE_SHARE = 0.05  # of the UEs, whose rate stands for the cell edge's

CDF_MARKS_DB = (-6.0, -3.0, 0.0, 3.0, 6.0)  # offsets from γ that are always thresholds of the CDF
CDF_STEP_DB = 0.25
CDF_MAX_STEPS = 256


def shared_columns(sample: Sample) -> dict[str, Statistic]:
    """Return what every table has after its key: the sample's size, and each status's share."""
    sizes = {"realizations": count(sample.designs), "drops": Count(sample.designs.sizes.count)}
    return sizes | {
        f"{name}_share": proportion(sample.status == code, sample.designs)
        for code, name in enumerate(STATUS_NAMES)
    }


def power(sample: Sample) -> dict[str, Statistic]:
    """Return the statistics of total power, and of its gap in dB to nr-jtbf's, per realization."""
    solved, designs = sample.solved, sample.solved_designs
    solved_mw = sample.total_power_mw[solved]
    infinite_if_unsolved_mw = np.where(solved, sample.total_power_mw, np.inf)
    above_limit = sample.judged_bs_power_mw > sample.limit_mw * (1 + POWER_ROUNDING)
    excess_db = decibels(sample.judged_bs_power_mw[above_limit] / sample.limit_mw[above_limit])
    is_paired = solved & ~np.isnan(sample.reference_power_mw)
    gap_db = decibels((sample.total_power_mw / sample.reference_power_mw)[is_paired])
    pairs = sample.designs.where(is_paired)
    return {
        "ok_share": share(solved, sample.designs),
        "median_dbm": median(infinite_if_unsolved_mw, sample.designs).transformed(decibels),
        "mean_dbm": mean_power(solved_mw, designs).transformed(decibels),
        "geometric_mean_dbm": mean(decibels(solved_mw), designs),
        "median_gap_db": median(gap_db, pairs),
        "mean_gap_db": mean(gap_db, pairs),
        "above_limit_when_solved": share(above_limit[solved], designs),
        "paired_realizations": count(pairs),
        "fallback_share": proportion(sample.used_fallback, sample.designs),
        "mean_excess_db": mean(excess_db, sample.designs.where(above_limit)),
    }


def satisfaction(sample: Sample) -> dict[str, Statistic]:
    """Return the shares of UEs that meet their target: as drawn, and exactly, as 1 − outage."""
    solved = sample.solved
    nearly = ~sample.meets_target & (sample.sinr_db >= sample.target_db - NEAR_MISS_DB)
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
    """Return the statistics of sum rate over consumed power, in bit/s/Hz per W."""
    solved, designs = sample.solved, sample.solved_designs
    rate, watts, per_watt = sum_rates(sample), sample.consumed_w, efficiencies(sample)
    median_when_solved = median(per_watt[solved], designs)
    return {
        "median_bps_hz_per_w": median(per_watt, sample.designs).transformed(_non_negative),
        "median_when_solved_bps_hz_per_w": median_when_solved.transformed(_non_negative),
        "ratio_of_means_bps_hz_per_w": per_mean_power(rate[solved], watts[solved], designs),
        "mean_rate_bps_hz": positive_mean(rate[solved], designs),
    }


def rate(sample: Sample) -> dict[str, Statistic]:
    """Return the statistics of the instantaneous rates, and of max-min's common target."""
    rates, designs, seeking = sample.rate_bps_hz, sample.designs, sample.seeks_common_target
    ues = designs.repeated(rates.shape[1])
    target_db = np.where(sample.solved, sample.achieved_gamma_db, -np.inf)
    return {
        "sum_rate_bps_hz": positive_mean(sum_rates(sample), designs),
        "worst_ue_rate_bps_hz": positive_mean(worst_ue_rates(sample), designs),
        "p5_ue_rate_bps_hz": quantile(rates.ravel(), ues, EDGE_SHARE).transformed(_non_negative),
        "achieved_gamma_db": median(target_db[seeking], designs.where(seeking)),
    }


def long_term_rate(sample: Sample) -> dict[str, Statistic]:
    """Return the statistics of the UEs' long-term rates, over the drops that have them."""
    columns: dict[str, Statistic] = {}
    for name, drop_count in ((UATF_RATE, UATF_DROPS), (ERGODIC_RATE, ERGODIC_DROPS)):
        firsts = _first_of_each_drop(sample, name)
        rates, drops = sample.long_term_bps_hz[name][firsts], sample.designs.where(firsts)
        of_ues = rates.ravel(), drops.repeated(rates.shape[1])
        columns |= {
            name: positive_mean(_ue_mean(rates), drops),
            f"p5_{name}": quantile(*of_ues, EDGE_SHARE).transformed(_non_negative),
            f"median_{name}": median(*of_ues).transformed(_non_negative),
            f"worst_ue_{name}": positive_mean(rates.min(axis=1), drops),
            drop_count: count(drops),
        }
    sizes = sample.designs.where(_has_long_term_rate(sample, ERGODIC_RATE)).sizes
    return columns | {DROP_LENGTH: Proportion(sizes.total, sizes.count)}


def ue_rates(sample: Sample) -> dict[str, Statistic]:
    """List the long-term rates of each UE in each drop that has any."""
    firsts = _first_of_each_drop(sample, ERGODIC_RATE)
    ue_count = sample.sinr_db.shape[1]
    rows = {
        POINT: np.repeat(sample.designs.point[firsts], ue_count),
        "drop": np.repeat(sample.drop_number[firsts], ue_count),
        "ue": np.tile(np.arange(ue_count, dtype=np.int32), firsts.sum()),
    }
    rates = {name: values[firsts].ravel() for name, values in sample.long_term_bps_hz.items()}
    return {"ue_rates": Listing(rows | rates)}


def mean_long_term_rates(name: str, sample: Sample) -> Reals:
    """Return, for each design, the mean of a long-term rate over its drop's UEs, or else NaN."""
    return _ue_mean(sample.long_term_bps_hz[name])


def _first_of_each_drop(sample: Sample, name: str) -> Bools:
    """Return a mask of one design from each drop that has the long-term rate `name`."""
    return np.asarray(sample.designs.is_first_of_drop & _has_long_term_rate(sample, name))


def _has_long_term_rate(sample: Sample, name: str) -> Bools:
    return ~np.isnan(sample.long_term_bps_hz[name][:, 0])


def cdf(sample: Sample) -> dict[str, Statistic]:
    """Return the CDF of the SINR in dB, over the UEs of solved designs."""
    marks = sample.gamma_db[:, None] + np.array(CDF_MARKS_DB)
    thresholds = Thresholds("sinr_db", CDF_STEP_DB, CDF_MAX_STEPS, marks, SINR_ROUNDING_DB)
    sinr_db = sample.judged_sinr_db[sample.solved]
    ues = sample.solved_designs.repeated(sinr_db.shape[1])
    return {"cdf": order_statistics.cdf(sinr_db.ravel(), ues, thresholds)}


def metrics(sample: Sample) -> dict[str, Statistic]:
    """Return the means of the time and of each own metric, over the designs that have it."""
    # "seconds" is always the first column, even if no design was timed.
    times = {"seconds": sample.metric("seconds")}
    columns: dict[str, Statistic] = {}
    for name, values in (times | dict(sorted(sample.metrics.items()))).items():
        known = ~np.isnan(values)
        if name == "seconds" or known.any():
            columns[name] = mean(values[known], sample.designs.where(known))
    return columns


def satisfied_shares(sample: Sample) -> Reals:
    """Return the share of each design's UEs that meet their target; zero if it is unsolved."""
    return np.where(sample.solved, _ue_mean(sample.meets_target), 0.0)


def sum_rates(sample: Sample) -> Reals:
    """Return each design's sum rate in bit/s/Hz; zero if it is unsolved."""
    return _ue_sum(sample.rate_bps_hz)


def worst_ue_rates(sample: Sample) -> Reals:
    """Return each design's lowest UE rate in bit/s/Hz; zero if it is unsolved."""
    return np.asarray(sample.rate_bps_hz.min(axis=1))


def efficiencies(sample: Sample) -> Reals:
    """Return each design's sum rate per consumed watt; zero if it is unsolved or consumes none."""
    rate, watts = sum_rates(sample), sample.consumed_w
    consumes = sample.solved & (watts > 0)
    return np.asarray(np.divide(rate, watts, out=np.zeros(len(rate)), where=consumes))


def _ue_sum(values: np.ndarray) -> Reals:
    """Sum (design, UE) over the UEs in one fixed order. NumPy's order depends on the shape."""
    total = values[:, 0].astype(np.float64)
    for column in values.T[1:]:
        total += column
    return total


def _ue_mean(values: np.ndarray) -> Reals:
    return np.asarray(_ue_sum(values) / values.shape[1])


def _non_negative(values: Reals) -> Reals:
    return np.maximum(values, 0.0)
