"""Paired differences: one scheme's result minus another's, realization by realization.

Both schemes see the same channels, so most of the spread between realizations cancels. The interval
of the mean difference is therefore far narrower than the two schemes' own intervals suggest.
A *design* is one scheme at one place on the grid, on one realization. A `Sample` has arrays of
designs' results, and its `reference` has those of the subtracted scheme, in the same order.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jtbf_dist.analysis import measures
from jtbf_dist.analysis.catalogue import LONG_TERM_RATES, Quantity
from jtbf_dist.analysis.samples import Sample
from jtbf_dist.analysis.statistics import Count, Statistic, count, mean, proportion, share
from jtbf_dist.analysis.variables import mid_sentence
from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.sinr import decibels

PAIRS, DIFFERENCE, ABOVE_SHARE = "paired_realizations", "difference", "above_share"
PAIRED_DROPS = "paired_drops"  # only for the notes beside the columns
COLUMNS = (PAIRS, DIFFERENCE, f"{DIFFERENCE}_low", f"{DIFFERENCE}_high", ABOVE_SHARE)


@dataclass(frozen=True)
class Compared:
    """A result that each design has, and in which two schemes can therefore be compared."""

    values: Callable[[Sample], Reals]  # one per design; NaN where a design has none
    difference: Quantity  # how its mean difference is shown
    pairs_need: str = "have stored"  # for notes; it follows "the realizations that both"

    def measure(self, sample: Sample) -> dict[str, Statistic]:
        """Return the statistics of the pairs in a sample that was built with references."""
        assert sample.reference
        with np.errstate(invalid="ignore"):  # two infinite values have no difference
            differences = self.values(sample) - self.values(sample.reference)
        is_paired = sample.has_reference & ~np.isnan(differences)
        differences, pairs = differences[is_paired], sample.designs.where(is_paired)
        counts: dict[str, Statistic] = {PAIRS: count(pairs), PAIRED_DROPS: Count(pairs.sizes.count)}
        if self.difference.is_long_term:
            # As in the tables, each drop counts once, however few of its realizations are paired.
            firsts = pairs.is_first_of_drop
            differences, pairs = differences[firsts], pairs.where(firsts)
        average: Statistic = mean(differences, pairs)
        if self.difference.is_share:
            # Most differences of shares are zero, and Student's interval would shrink to nothing
            # if all in the sample were. A share's interval keeps its width, so the differences
            # are mapped from [−1, 1] to [0, 1], and the result is mapped back.
            average = share((differences + 1) / 2, pairs).transformed(_from_unit_interval)
        return counts | {DIFFERENCE: average, ABOVE_SHARE: proportion(differences > 0, pairs)}


def own_metric(name: str, label: str) -> Compared:
    """Return how to compare a metric that own schemes report, given its printable name."""
    difference = _difference(label, label, heading="Difference", decimals=None)
    return Compared(partial(Sample.metric, name=name), difference, pairs_need="report it for")


def _from_unit_interval(values: Reals) -> Reals:
    """Undo (difference + 1) / 2, which made a share of a difference of shares."""
    return 2 * values - 1


def _power_dbm(sample: Sample) -> Reals:
    return decibels(np.where(sample.solved, sample.total_power_mw, np.nan))


def _difference(subject: str, label: str, heading: str, **more: Any) -> Quantity:
    """Return how a column of differences is shown. `subject` names the result in captions."""
    meaning = f"Mean paired difference in {subject}"
    return Quantity(DIFFERENCE, heading, f"Difference in {label}", meaning=meaning, **more)


def _rate_difference(values: Callable[[Sample], Reals], name: str) -> Compared:
    subject = f"{name}, which is zero in an unsolved realization"
    heading = "Difference (bit/s/Hz)"
    return Compared(values, _difference(subject, f"{name} (bit/s/Hz)", heading, decimals=2))


def _long_term_difference(column: str) -> Compared:
    name = mid_sentence(LONG_TERM_RATES[column])
    subject = f"the mean {name} of a drop's UEs"
    label, heading = f"{name} (bit/s/Hz)", "Difference (bit/s/Hz)"
    difference = _difference(subject, label, heading, decimals=2, is_long_term=True)
    values = partial(measures.mean_long_term_rates, column)
    return Compared(values, difference, pairs_need="have in complete drops")


COMPARED = {
    "power_dbm": Compared(
        _power_dbm,
        _difference("total transmit power", "power (dB)", "Difference (dB)", decimals=2),
        pairs_need="have solved",
    ),
    "sum_rate_bps_hz": _rate_difference(measures.sum_rates, "sum rate"),
    "worst_ue_rate_bps_hz": _rate_difference(measures.worst_ue_rates, "worst UE's rate"),
    "satisfied": Compared(
        measures.satisfied_shares,
        _difference(
            "the share of UEs satisfied, which is zero in an unsolved realization",
            "share of UEs satisfied",
            "Difference (% points)",
            scale=100,
        ),
    ),
    "seconds": Compared(
        partial(Sample.metric, name="seconds"),
        _difference("time per design", "time (s)", "Difference (ms)", scale=1000, decimals=None),
        pairs_need="have a time for",
    ),
    **{column: _long_term_difference(column) for column in LONG_TERM_RATES},
}
