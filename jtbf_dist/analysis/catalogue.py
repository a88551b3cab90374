"""Every table, declared once: how it is measured, and which of its columns people are shown."""

from __future__ import annotations

from dataclasses import dataclass

from jtbf_dist.analysis import measures


@dataclass(frozen=True)
class Quantity:
    """A table's column, as people read it."""

    column: str
    heading: str
    scale: float = 1.0
    decimals: int | None = 1  # None: three significant digits
    is_headline: bool = False  # shown with its interval even where room is short


def percent(column: str, heading: str, *, is_headline: bool = False) -> Quantity:
    return Quantity(column, f"{heading} (%)", scale=100, is_headline=is_headline)


@dataclass(frozen=True)
class TableKind:
    title: str
    legend: str
    measure: measures.Measure
    quantities: tuple[Quantity, ...]


TABLES = {
    "cdf": TableKind(
        "SINR distribution",
        "Over the UEs of solved realizations. Margins around γ are in dB.",
        measures.cdf,
        tuple(
            percent(
                f"cdf{mark:+g}", f"Below γ{mark:+g}" if mark else "Below γ", is_headline=not mark
            )
            for mark in measures.CDF_MARKS_DB
        ),
    ),
    "power": TableKind(
        "Total transmit power",
        "The median counts no design as infinite power. The mean and the share above the BS "
        "limit are over solved realizations. The gap is the median of the paired differences.",
        measures.power,
        (
            Quantity("median_dbm", "Median (dBm)", is_headline=True),
            Quantity("mean_dbm", "Mean (dBm)"),
            Quantity("median_gap_db", "Gap to nr-jtbf (dB)"),
            percent("above_limit_when_solved", "Above limit"),
            percent("ok_share", "Solved"),
        ),
    ),
    "satisfaction": TableKind(
        "UEs that meet their SINR target",
        "No design counts as a miss, except when solved. Exact shares come from "
        "each design's outage probability, the others from one draw of the CSI error.",
        measures.satisfaction,
        (
            percent("satisfied", "Satisfied", is_headline=True),
            percent("satisfied_when_solved", "When solved"),
            percent("satisfied_exact", "Exact"),
            percent("satisfied_exact_when_solved", "Exact when solved"),
        ),
    ),
    "efficiency": TableKind(
        "Power efficiency in bit/s/Hz per W",
        "The median counts no design as zero. The ratio of means is over solved realizations.",
        measures.efficiency,
        (
            Quantity("median_bps_hz_per_w", "Median", decimals=None, is_headline=True),
            Quantity(
                "ratio_of_means_bps_hz_per_w", "Ratio of means", decimals=None, is_headline=True
            ),
        ),
    ),
}
