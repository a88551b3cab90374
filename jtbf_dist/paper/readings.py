"""Computes what other *readings* of the paper would give for the numbers that it quotes.

A reading is another way to understand what the paper did. None is established, and none is a
default. τ = −ln ρ, for an allowed outage ρ, sets the robust scheme's margin, and ε² is the channel
error's variance. A *quote* is a number in the paper's text, and a *drop* one set of UE positions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from jtbf_dist.analysis.intervals import Estimate
from jtbf_dist.analysis.statistics import Grouping, share
from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.sinr import decibels, link_power, sinr
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.paper.comparison import PAPER_ROUNDING, Tables, estimate_from, verdict
from jtbf_dist.paper.experiments import (
    HALF_ERROR,
    HALF_TAU,
    PER_DROP,
    QUOTES,
    SIDE_EXPERIMENTS,
    Quote,
)
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import FIRST_AXES
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems

ONE_DROP = "one drop"
ENOUGH_DROPS = 40  # with fewer, the middle 95% would rest on less than one drop at each end
NEAR = 0.25  # the share of our own difference that a reading may leave, and still be near
_BATCH = 2_000


@dataclass(frozen=True)
class Reading:
    """What one reading of the paper gives for one of its quoted numbers."""

    quote: Quote
    name: str
    gives: Estimate  # for ONE_DROP: the median over drops, and the ends of their middle 95%
    drops: int = 0  # for ONE_DROP: how many drops have a value

    def match(self, ours: float) -> str:
        """Return "fits", "near" (much nearer to the quote than `ours`), "no" or "unclear"."""
        paper, (value, low, high) = self.quote.value, self.gives
        if self.name == ONE_DROP:
            if low - PAPER_ROUNDING <= paper <= high + PAPER_ROUNDING:
                return "fits"
            return "no" if self.drops >= ENOUGH_DROPS else "unclear"
        found = verdict(self.quote, self.gives)
        if found == "consistent" and abs(value - paper) <= PAPER_ROUNDING:
            return "fits"
        if found == "inconclusive":
            return "unclear"
        return "near" if abs(value - paper) <= NEAR * abs(ours - paper) else "no"


def single_drops(folder: RunFolder, realizations: int) -> Iterator[Reading]:
    """Yield each quote's spread over single drops, in case the paper shows only one.

    Shares come from exact outages, so that the spread is that of the positions and not of few
    draws.
    """
    for quote in QUOTES:
        with np.errstate(invalid="ignore"):  # a drop may have no solved realization
            values = _per_drop(folder, realizations, quote, quote.scheme)
            if quote.over:  # a gap in power: the scheme `over` is subtracted
                values = values - _per_drop(folder, realizations, quote, quote.over)
        values = values[~np.isnan(values)]
        spread = Estimate(math.nan, math.nan, math.nan)
        if len(values):
            spread = Estimate(*np.quantile(values, [0.5, 0.025, 0.975], method="inverted_cdf"))
        yield Reading(quote, ONE_DROP, spread, len(values))


def other_margins(tables: Tables) -> Iterator[Reading]:
    """Yield R-JTBF's quotes with τ halved, and with ε² halved."""
    for quote in QUOTES:
        if "r-jtbf" in (quote.scheme, quote.over):
            yield Reading(quote, "τ halved", estimate_from(quote, tables, **HALF_TAU))
            yield Reading(quote, "ε² halved", estimate_from(quote, tables, **HALF_ERROR))


def printed_zf(seed: int, realizations: int) -> Iterator[Reading]:
    """Yield ZF's quote under the paper's printed formula, for both ways of combining.

    That is h/‖h‖² on each link, with all beams scaled together until a BS is at its maximum power.
    """
    (quote,) = (one for one in QUOTES if one.scheme == "zf")
    study = make_study(gamma_db=quote.gamma_db, schemes="zf", seed=seed)
    # By whether BSs combine coherently: each realization's share of UEs that meet their target.
    met: dict[bool, list[Reals]] = {True: [], False: []}
    for start in range(0, realizations, _BATCH):
        problems = Problems.drawn(study, (), range(realizations)[start : start + _BATCH])
        problem = problems.at(study.settings)
        # h and the beams are (realization, BS, UE, antenna); `load` is the busiest BS's P / P_max.
        beams = problem.h * (problem.serves / link_power(problem.h))[..., None]
        load = (link_power(beams).sum(axis=2) / problem.max_bs_power).max(axis=1)
        beams /= np.sqrt(load)[:, None, None, None]
        for coherent, shares in met.items():
            reached = sinr(
                error_model_of(study.settings).true_channel(problems.channels),
                beams,
                coherent=coherent,
            )
            shares.append((reached >= problem.gamma).mean(axis=1))
    for coherent, shares in met.items():
        one_point = Grouping(
            drop=np.arange(realizations),  # each realization is a drop of its own
            point_of_drop=np.zeros(realizations, dtype=np.int64),
            point_count=1,
        )
        satisfied = share(np.concatenate(shares), one_point).estimate()
        name = "h/|h|², coherent" if coherent else "h/|h|², in power"
        yield Reading(quote, name, Estimate(*(100 * float(end[0]) for end in satisfied)))


def _per_drop(folder: RunFolder, realizations: int, quote: Quote, scheme: str) -> Reals:
    """Return a scheme's quoted number in each drop. For a gap, that is its median power in dBm."""
    place = {name: SIDE_EXPERIMENTS["drops"][name][0] for name in FIRST_AXES}
    wanted = pc.field("realization") < realizations
    for name, value in (place | {"scheme": scheme, "gamma_db": quote.gamma_db}).items():
        wanted &= pc.field(name) == value
    columns = ["realization", "outage", "total_power_mw"]
    rows = folder.dataset().to_table(columns, filter=wanted).sort_by("realization")
    # Both are (drop, its realizations · UEs), and NaN where a realization is unsolved.
    outage = rows["outage"].to_numpy().reshape(realizations // PER_DROP, -1)
    power_mw = rows["total_power_mw"].to_numpy().reshape(outage.shape)
    if quote.over:
        return decibels(np.median(np.where(np.isnan(power_mw), np.inf, power_mw), axis=1))
    if quote.kind == "satisfied":  # an unsolved realization satisfies no UE
        return np.asarray(100 * np.nan_to_num(1 - outage).mean(axis=1))
    # The share of UEs below their target, among the solved realizations only.
    return np.asarray(100 * np.nansum(outage, axis=1) / (~np.isnan(outage)).sum(axis=1))
