"""Declares the *variables*: the results that each UE or each design has, for figures to draw.

A *design* is one scheme at one place on the grid, on one realization; it is *solved* if its status
is "ok". A `Sample` holds the stored designs as arrays. A variable can be drawn as a CDF, as a
histogram, or as its mean. If each UE has it, it can also be drawn for one UE at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jtbf_dist.analysis import measures, statistics
from jtbf_dist.analysis.catalogue import LONG_TERM_RATES, TABLES, Quantity
from jtbf_dist.analysis.samples import NO_EXTRA_READS, Reads, Sample
from jtbf_dist.analysis.statistics import Estimated, Grouping
from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.sinr import decibels

_UNITS = ("_bps_hz_per_w", "_bps_hz", "_dbm", "_db")
_FINEST_STEP = 2.0**-6  # of the thresholds of a power in dBm, or of a rate


@dataclass(frozen=True)
class Variable:
    """A result of each UE or of each design."""

    column: str  # its name in a figure's CSV
    label: str  # along a figure's axis
    subject: str  # for captions, such as "a UE's transmit power"
    values: Callable[[Sample], Reals]  # (design, UE) or (design,); NaN for what does not count
    is_per_ue: bool = False
    reads: Reads = NO_EXTRA_READS  # what it needs beyond the tables' columns
    if_unsolved: str = ""  # how an unsolved realization counts; "" if it is left out
    is_long_term: bool = False  # whether it has one value for each drop
    logarithmic: bool = False
    step: float | None = None  # a CDF's thresholds are multiples of it, or else fit the values
    is_own_metric: bool = False

    @property
    def name(self) -> str:
        """Its short name, for --cdf and in the names of files.

        >>> [VARIABLES[column].name for column in ("total_power_dbm", "sum_rate_bps_hz")]
        ['power', 'sum_rate']
        """
        if self.is_own_metric:
            return self.column
        unit = next((unit for unit in _UNITS if self.column.endswith(unit)), "")
        return "power" if self.column == "total_power_dbm" else self.column.removesuffix(unit)

    @property
    def over_solved(self) -> bool:
        return not self.if_unsolved

    @property
    def meaning(self) -> str:
        """The subject, followed by which realizations count."""
        if self.if_unsolved:
            return f"{self.subject}; {self.if_unsolved}"
        if self.reads.metrics:
            return f"{self.subject}, over the realizations that have it"
        return f"{self.subject}, over {'the UEs of ' if self.is_per_ue else ''}solved realizations"


@dataclass(frozen=True)
class Mean:
    """The mean of a variable: how it is computed, and how it is shown."""

    variable: Variable
    quantity: Quantity
    statistic: Callable[[Reals, Grouping], Estimated] = statistics.mean


def metric_variable(name: str, label: str) -> Variable:
    """Return the variable of a metric that own schemes report. Of a trace, it is the last value."""
    values = partial(Sample.metric, name=name)
    return Variable(name, label, label, values, reads=Reads(metrics=True), is_own_metric=True)


def _when_solved(values: Callable[[Sample], Reals]) -> Callable[[Sample], Reals]:
    # Transposing puts the design's axis last, where `solved` broadcasts along it.
    return lambda sample: np.where(sample.solved, values(sample).T, np.nan).T


def _stored(column: str, label: str, subject: str, *, is_per_ue: bool = False) -> Variable:
    """Return the variable of a column of the rows, which repeat a design's value for each UE."""

    def values(sample: Sample) -> Reals:
        stored = sample.stored[column].reshape(len(sample.status), -1)
        return stored if is_per_ue else stored[:, 0]

    return Variable(column, label, subject, _when_solved(values), is_per_ue, Reads((column,)))


def _in_dbm(power_mw: Variable) -> Variable:
    return replace(
        power_mw,
        column=power_mw.column.replace("_mw", "_dbm"),
        label=power_mw.label.replace("(mW)", "(dBm)"),
        values=lambda sample: decibels(power_mw.values(sample)),
    )


def _long_term(column: str, name: str) -> Variable:
    def values(sample: Sample) -> Reals:
        once_per_drop = sample.designs.is_first_of_drop[:, None]
        return np.where(once_per_drop, sample.long_term_bps_hz[column], np.nan)

    return Variable(
        column,
        f"{name} (bit/s/Hz)",
        f"a UE's {mid_sentence(name)} over a drop",
        values,
        is_per_ue=True,
        if_unsolved="an unsolved realization counts as zero beams",
        is_long_term=True,
    )


def mid_sentence(label: str) -> str:
    """Return a label without its capital, unless it begins with an abbreviation such as UatF."""
    return label[0].lower() + label[1:] if label.split()[0][1:].islower() else label


SINR = Variable(
    "sinr_db",
    "SINR (dB)",
    "the SINR on the true channel",
    _when_solved(lambda sample: sample.judged_sinr_db),
    is_per_ue=True,
)
UE_RATE = Variable(
    "ue_rate_bps_hz",
    "UE rate (bit/s/Hz)",
    "a UE's instantaneous rate on the true channel",
    _when_solved(lambda sample: sample.rate_bps_hz),
    is_per_ue=True,
    step=_FINEST_STEP,
)
_POWERS_MW = (
    _stored("total_power_mw", "Total power (mW)", "the total transmit power"),
    _stored("ue_power_mw", "UE power (mW)", "the power that is sent to a UE", is_per_ue=True),
    _stored("max_bs_power_mw", "Busiest BS's power (mW)", "the power of the busiest BS"),
    _stored("power_bound_mw", "Bound on the power (mW)", "the lower bound on the total power"),
)
_TOTAL_POWER_MW = replace(
    _POWERS_MW[0],
    values=lambda sample: np.where(sample.solved, sample.total_power_mw, np.inf),
    if_unsolved="an unsolved realization has infinite power",
)
_OTHERS = (
    SINR,
    _stored("design_sinr_db", "Designed SINR (dB)", "the SINR on the estimate", is_per_ue=True),
    Variable(
        "outage",
        "Outage probability",
        "a UE's exact outage probability",
        _when_solved(lambda sample: sample.outage),
        is_per_ue=True,
    ),
    UE_RATE,
    *(_long_term(column, name) for column, name in LONG_TERM_RATES.items()),
    Variable(
        "sum_rate_bps_hz",
        "Sum rate (bit/s/Hz)",
        "the sum rate on the true channel",
        _when_solved(measures.sum_rates),
        step=_FINEST_STEP,
    ),
    Variable(
        "worst_ue_rate_bps_hz",
        "Worst UE's rate (bit/s/Hz)",
        "the lowest UE rate on the true channel",
        _when_solved(measures.worst_ue_rates),
    ),
    Variable(
        "efficiency_bps_hz_per_w",
        "Efficiency (bit/s/Hz/W)",
        "the sum rate per watt",
        _when_solved(measures.efficiencies),
        logarithmic=True,
    ),
    Variable(
        "satisfied",
        "Share of UEs satisfied",
        "the share of UEs that meet their SINR target",
        measures.satisfied_shares,
        if_unsolved="every UE of an unsolved realization is a miss",
    ),
    _stored("serving_bs_count", "Serving BSs", "the number of BSs that serve a UE", is_per_ue=True),
    _stored("achieved_gamma_db", "Common target (dB)", "the common target that is reached"),
    _stored("gamma_bound_db", "Bound on the target (dB)", "the upper bound on the common target"),
)
VARIABLES = {  # by column
    variable.column: variable
    for variable in (
        *_OTHERS,
        replace(_in_dbm(_TOTAL_POWER_MW), step=_FINEST_STEP),
        *map(_in_dbm, _POWERS_MW[1:]),
        *(replace(power, logarithmic=True) for power in (_TOTAL_POWER_MW, *_POWERS_MW[1:])),
        replace(
            metric_variable("seconds", "Time per design (s)"),
            subject="the time per design",
            is_own_metric=False,
            logarithmic=True,
        ),
    )
}


def _mean(variable: Variable, statistic: Callable[[Reals, Grouping], Estimated]) -> Mean:
    quantity = Quantity(
        variable.column,
        label=f"Mean {mid_sentence(variable.label)}",
        decimals=None,
        meaning=f"Mean of {variable.meaning}",
        over_solved=variable.over_solved,
        is_long_term=variable.is_long_term,
    )
    return Mean(variable, quantity, statistic)


def _power_means() -> Iterator[Mean]:
    """Yield each power's mean in mW, and that same mean in dBm, as the power table has it."""

    def mean_dbm(powers_mw: Reals, grouping: Grouping) -> Estimated:
        return statistics.mean_power(powers_mw, grouping).transformed(decibels)

    for power_mw in _POWERS_MW:
        named_dbm = replace(_in_dbm(power_mw), values=power_mw.values)
        for mean in (_mean(power_mw, statistics.mean_power), _mean(named_dbm, mean_dbm)):
            yield replace(mean, quantity=replace(mean.quantity, has_mean_power=True))


def _satisfaction_means() -> Iterator[Mean]:
    """Yield the columns of the satisfaction table, and their complements, as means over UEs."""

    def satisfied(column: str, sample: Sample) -> Reals:
        when_solved = 1 - sample.outage if "_exact" in column else sample.meets_target
        if_unsolved = np.nan if column.endswith("_when_solved") else 0.0
        return np.where(sample.solved[:, None], when_solved, if_unsolved)

    def missed(column: str, sample: Sample) -> Reals:
        return 1 - satisfied(column, sample)

    for share in TABLES["satisfaction"].quantities:
        for quantity, values in ((share, satisfied), (share.complement, missed)):
            if quantity:
                if_unsolved = "" if share.over_solved else VARIABLES["satisfied"].if_unsolved
                variable = replace(
                    SINR, values=partial(values, share.column), if_unsolved=if_unsolved
                )
                yield Mean(variable, quantity, statistics.share)


def _means() -> Iterator[Mean]:
    """Yield every mean. If two share a name, `MEANS` keeps the later, which matches the tables."""
    for variable in _OTHERS:
        is_in_db = variable.column.endswith("_db")
        yield _mean(variable, statistics.mean if is_in_db else statistics.positive_mean)
    # As in the rate table, so that the UEs' means add up to the mean sum rate.
    with_zeros = replace(
        UE_RATE,
        values=lambda sample: sample.rate_bps_hz,
        if_unsolved="an unsolved realization has zero rates",
    )
    yield _mean(with_zeros, statistics.positive_mean)
    yield from _power_means()
    yield from _satisfaction_means()


MEANS = {mean.quantity.column: mean for mean in _means()}
