"""Declares every summary table: the measure that computes it, and how its columns are shown.

A *measure* is a function in measures.py that computes a table's columns from the stored rows.
A realization is *solved* if its status is "ok". γ is the SINR target, and ρ the allowed outage.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from jtbf_dist.analysis import measures
from jtbf_dist.analysis.long_term import ERGODIC_RATE, UATF_RATE
from jtbf_dist.beamforming.registry import COMMON_TARGET, SCHEMES, SUM_RATE, Scheme
from jtbf_dist.store.manifest import SchemeRecord

LONG_TERM = "long_term_rate"  # the table that only runs with several realizations in a drop have
LONG_TERM_RATES = {UATF_RATE: "UatF rate", ERGODIC_RATE: "Ergodic rate"}  # names, by column


@dataclass(frozen=True)
class Quantity:
    """Says how a table's column is printed and plotted."""

    column: str
    heading: str = ""  # in printed tables, which leave out a column that has none
    label: str = ""  # along a figure's axis, where the scale is not applied
    scale: float = 1.0  # printed values are multiplied by it
    decimals: int | None = 1  # None: three significant digits
    is_headline: bool = False  # shown with its interval even where room is short
    short_title: str = ""  # its title in the terminal's one-screen overview, if it is there
    figure: str = ""  # the name of its figures in the report, if it has any
    meaning: str = ""  # for captions, if the label does not say enough
    logarithmic: bool = False
    asked_for: Callable[[float], float] | None = None  # maps ρ to the aim: ρ or 1 − ρ
    complement: Quantity | None = None  # one minus this share, which a log axis can resolve
    over_solved: bool = False  # whether unsolved realizations are left out
    has_mean_power: bool = False  # whether it uses a mean power, whose interval can be too narrow
    is_long_term: bool = False  # whether it rests on means over each drop's realizations

    @property
    def is_share(self) -> bool:
        return self.scale == 100


def percent(column: str, heading: str = "", label: str = "", **more: Any) -> Quantity:
    """Return the quantity of a share, which is printed in percent."""
    return Quantity(column, f"{heading} (%)" if heading else "", label, scale=100, **more)


def _satisfied(suffix: str, heading: str, qualifier: str, **more: Any) -> Quantity:
    """Return the quantity of the column `satisfied{suffix}`, with the outage as its complement."""
    over_solved = suffix.endswith("_when_solved")
    outage = percent(
        f"outage{suffix}",
        label=f"Outage{qualifier}",
        logarithmic=True,
        asked_for=lambda rho: rho,
        over_solved=over_solved,
    )
    return percent(
        f"satisfied{suffix}",
        heading,
        f"Share of UEs satisfied{qualifier}",
        asked_for=lambda rho: 1 - rho,
        complement=outage,
        over_solved=over_solved,
        **more,
    )


def _cdf_mark(mark_db: float) -> Quantity:
    """Return the quantity of the share of UEs whose SINR is below γ + `mark_db`."""
    threshold = f"γ{mark_db:+g}" if mark_db else "γ"
    unit = " dB" if mark_db else ""
    return percent(
        f"cdf{mark_db:+g}",
        f"Below {threshold}",
        f"Share of UEs below {threshold}{unit}, when solved",
        is_headline=not mark_db,
        short_title="" if mark_db else "UEs below γ when solved (%)",
        over_solved=True,
    )


def _per_watt(column: str, heading: str, label: str, **more: Any) -> Quantity:
    column, label = f"{column}_bps_hz_per_w", f"{label} (bit/s/Hz/W)"
    return Quantity(column, heading, label, decimals=None, logarithmic=True, **more)


def _rate(column: str, heading: str, name: str, meaning: str, **more: Any) -> Quantity:
    label, figure = f"{name} (bit/s/Hz)", column.removesuffix("_bps_hz")
    meaning += ", instantaneous and on the true channel; an unsolved realization has zero rates"
    return Quantity(
        column,
        heading,
        label,
        decimals=2,
        short_title=label,
        figure=figure,
        meaning=meaning,
        **more,
    )


def _long_term_rates(column: str, long_name: str) -> list[Quantity]:
    """Return the quantities of one long-term rate: its mean, 5% point, median and worst UE."""
    name = LONG_TERM_RATES[column]
    kind = name.removesuffix(" rate")
    statistics = {
        "": ("mean", f"Mean of the UEs' {long_name}"),
        "p5_": ("5%", f"The {long_name} that 95% of UEs exceed"),
        "median_": ("median", f"Median of the UEs' {long_name}"),
        "worst_ue_": ("worst UE", f"Mean over the drops of the lowest {long_name}"),
    }
    return [
        Quantity(
            prefix + column,
            f"{kind} {statistic}",
            f"{name}, {statistic} (bit/s/Hz)",
            decimals=2,
            is_headline=not prefix,
            short_title=f"{kind} {statistic} (bit/s/Hz)",
            figure=(prefix + column).removesuffix("_bps_hz") if prefix in ("", "p5_") else "",
            meaning=f"{meaning}; an unsolved realization has zero beams",
            is_long_term=True,
        )
        for prefix, (statistic, meaning) in statistics.items()
    ]


@dataclass(frozen=True)
class TableKind:
    """One of a run's summary tables."""

    title: str
    legend: str  # the note that is printed with it
    measure: measures.Measure
    quantities: tuple[Quantity, ...]  # the columns that people are shown

    def quantity(self, column: str) -> Quantity:
        return next(quantity for quantity in self.quantities if quantity.column == column)


TABLES = {
    "cdf": TableKind(
        "SINR distribution",
        "Over the UEs of solved realizations. Margins around γ are in dB.",
        measures.cdf,
        tuple(map(_cdf_mark, measures.CDF_MARKS_DB)),
    ),
    "power": TableKind(
        "Total transmit power",
        "In the median, an unsolved realization has infinite power. The mean and the share above "
        "the BS limit are over solved realizations. The gap is the median of the paired "
        "differences.",
        measures.power,
        (
            Quantity(
                "median_dbm",
                "Median (dBm)",
                "Median total power (dBm)",
                is_headline=True,
                short_title="Median power (dBm)",
                figure="power",
                meaning="Median total transmit power; an unsolved realization has infinite power",
            ),
            Quantity(
                "mean_dbm",
                "Mean (dBm)",
                "Mean total power when solved (dBm)",
                over_solved=True,
                has_mean_power=True,
            ),
            Quantity(
                "geometric_mean_dbm",
                label="Geometric mean power when solved (dBm)",
                over_solved=True,
            ),
            Quantity(
                "median_gap_db",
                "Gap to nr-jtbf (dB)",
                "Median power over NR-JTBF's (dB)",
                over_solved=True,
            ),
            Quantity("mean_gap_db", label="Mean power over NR-JTBF's (dB)", over_solved=True),
            percent(
                "above_limit_when_solved",
                "Above limit",
                "Share above the BS limit",
                over_solved=True,
            ),
            Quantity("mean_excess_db", label="Mean excess when above the BS limit (dB)"),
            percent("ok_share", "Solved", "Share of realizations solved", figure="feasible"),
        ),
    ),
    "satisfaction": TableKind(
        "UEs that meet their SINR target",
        'Every UE of an unsolved realization is a miss; "when solved" leaves them out. Exact '
        "shares come from the outage probabilities, the others from one draw of the CSI error.",
        measures.satisfaction,
        (
            _satisfied(
                suffix="",
                heading="Satisfied",
                qualifier="",
                is_headline=True,
                short_title="UEs satisfied (%)",
                figure="satisfaction",
                meaning="Share of UEs that meet their SINR target; every UE of an unsolved "
                "realization is a miss",
            ),
            _satisfied("_when_solved", "When solved", " when solved"),
            _satisfied("_exact", "Exact", ", exact"),
            _satisfied("_exact_when_solved", "Exact when solved", " when solved, exact"),
        ),
    ),
    "efficiency": TableKind(
        "Power efficiency in bit/s/Hz per W",
        "In the median, an unsolved realization has zero efficiency. The ratio of means is over "
        "solved realizations.",
        measures.efficiency,
        (
            _per_watt(
                "median",
                "Median",
                "Median efficiency",
                is_headline=True,
                short_title="Median efficiency (bit/s/Hz/W)",
                figure="efficiency",
                meaning="Median sum rate per watt; an unsolved realization has zero",
            ),
            _per_watt(
                "median_when_solved", heading="", label="Median when solved", over_solved=True
            ),
            _per_watt(
                "ratio_of_means",
                "Ratio of means",
                "Ratio of means",
                is_headline=True,
                over_solved=True,
                has_mean_power=True,
            ),
            Quantity(
                "mean_rate_bps_hz",
                label="Mean sum rate when solved (bit/s/Hz)",
                decimals=2,
                over_solved=True,
            ),
        ),
    ),
    "rate": TableKind(
        "Rates in bit/s/Hz, instantaneous",
        "Of single realizations, on the true channel. The sum and the worst UE's are means, and an "
        "unsolved realization has zero rates. The common target is the median of those that a "
        "max-min scheme reaches.",
        measures.rate,
        (
            _rate(SUM_RATE, "Sum", "Sum rate", "Mean sum rate", is_headline=True),
            _rate("worst_ue_rate_bps_hz", "Worst UE", "Worst UE's rate", "Mean lowest UE rate"),
            _rate("p5_ue_rate_bps_hz", "5% UE", "5% UE rate", "The rate that 95% of UEs exceed"),
            Quantity(
                COMMON_TARGET,
                "Common target (dB)",
                "Median common target reached (dB)",
                short_title="Common target (dB)",
                figure="common_target",
            ),
        ),
    ),
    LONG_TERM: TableKind(
        "Long-term rates in bit/s/Hz",
        "A UE's rates over the realizations of its drop, where an unsolved one has zero beams. "
        "UatF is the use-and-then-forget bound. The worst UE's is a mean over the drops.",
        measures.long_term_rate,
        (
            *_long_term_rates(UATF_RATE, "use-and-then-forget (UatF) rate"),
            *_long_term_rates(ERGODIC_RATE, "ergodic rate"),
        ),
    ),
}
LONG_TERM_COLUMNS = tuple(quantity.column for quantity in TABLES[LONG_TERM].quantities)
_LEADING_LONG_TERM_COLUMNS = (UATF_RATE, f"p5_{UATF_RATE}", ERGODIC_RATE)
SECONDS = Quantity(
    "seconds", "Time (ms)", "Time per design (s)", scale=1000, decimals=None, logarithmic=True
)


def built_in_scheme(scheme: SchemeRecord) -> Scheme | None:
    """Return the built-in scheme that a run's record stands for, or None for an own scheme."""
    return None if scheme.source else SCHEMES.get(scheme.function)


def maximised_by(scheme: SchemeRecord) -> str:
    """Return the column of the rate table that a built-in scheme maximises, or "" if none."""
    built_in = built_in_scheme(scheme)
    return built_in.maximises if built_in else ""


def is_per_drop(scheme: SchemeRecord) -> bool:
    """Return whether a scheme sets its powers for whole drops, to keep the limit on average."""
    return (built_in_scheme(scheme) or scheme).per_drop


def applies_to(column: str, scheme: SchemeRecord) -> bool:
    """Return whether a scheme has this column: only the max-min schemes have a common target."""
    return column != COMMON_TARGET or maximised_by(scheme) == COMMON_TARGET


def main_quantities(
    schemes: Iterable[SchemeRecord], tables: Mapping[str, pa.Table]
) -> list[Quantity]:
    """Return what the terminal and the report's figures show, led by what the schemes optimise.

    Long-term rates lead if a scheme designs whole drops, and the run's `tables` have them.
    """
    records = list(schemes)
    objectives = {maximised_by(record) for record in records}
    rates = _quantities_of("rate")
    maximised = [quantity for quantity in rates if quantity.column in objectives]
    built_in = filter(None, map(built_in_scheme, records))
    some_have_a_target = any("gamma_db" not in scheme.ignores for scheme in built_in)
    for_targets = _quantities_of("power", "satisfaction") if some_have_a_target else []
    if LONG_TERM in tables and any(map(is_per_drop, records)):
        first, others = _leading_and_other_rates(tables[LONG_TERM])
        return first + maximised + for_targets + others
    if some_have_a_target and maximised:
        return maximised + for_targets
    if some_have_a_target or not (maximised or any(map(is_per_drop, records))):
        return _quantities_of("cdf", "power", "satisfaction", "efficiency")
    others = [rate for rate in rates if rate.column not in (*objectives, COMMON_TARGET)]
    return maximised + others + _quantities_of("efficiency")


def _leading_and_other_rates(table: pa.Table) -> tuple[list[Quantity], list[Quantity]]:
    """Return the quantities of this long-term table that lead, and the rest."""
    rates = _quantities_of(LONG_TERM)
    leading = [TABLES[LONG_TERM].quantity(column) for column in _LEADING_LONG_TERM_COLUMNS]
    if table[UATF_RATE].null_count == len(table):  # as when UEs have several antennas
        rates = [rate for rate in rates if rate.column.endswith(ERGODIC_RATE)]
        leading = [rate for rate in leading if rate in rates]
    return leading, [rate for rate in rates if rate not in leading]


def _quantities_of(*tables: str) -> list[Quantity]:
    return [quantity for name in tables for quantity in TABLES[name].quantities]
