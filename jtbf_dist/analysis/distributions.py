"""Provides the CDFs that figures and printed tables show.

The SINR's CDF is one of a run's stored tables. The others are computed from the rows on demand.
A *point* is one scheme at one combination of the swept settings' values.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis import measures
from jtbf_dist.analysis.catalogue import TABLES
from jtbf_dist.analysis.pairing import Pairing
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.arrays import Reals
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.row_ranges import consecutive_points


class CdfSteps(NamedTuple):
    """One point's share of values strictly below each threshold, with its interval."""

    thresholds: Reals
    share: Reals
    low: Reals
    high: Reals


@dataclass(frozen=True)
class CdfVariable:
    """A result whose CDF can be drawn."""

    column: str  # the name of its thresholds in a figure's CSV
    label: str  # along the figure's axis
    meaning: str  # for the caption
    measure: measures.Measure | None  # None for the SINR, whose CDF is a stored table
    over_solved: bool = True  # whether unsolved realizations are left out


VARIABLES = {
    "sinr": CdfVariable(
        "sinr_db",
        "SINR (dB)",
        "CDF of the SINR on the true channel, over the UEs of solved realizations",
        measure=None,
    ),
    "power": CdfVariable(
        "total_power_dbm",
        "Total power (dBm)",
        "CDF of the total transmit power; an unsolved realization has infinite power",
        measures.power_cdf,
        over_solved=False,
    ),
    "ue_rate": CdfVariable(
        "ue_rate_bps_hz",
        "UE rate (bit/s/Hz)",
        "CDF of a UE's rate on the true channel, over the UEs of solved realizations",
        measures.ue_rate_cdf,
    ),
    "sum_rate": CdfVariable(
        "sum_rate_bps_hz",
        "Sum rate (bit/s/Hz)",
        "CDF of the sum rate on the true channel, over solved realizations",
        measures.sum_rate_cdf,
    ),
}


def cdfs_from_rows(
    folder: RunFolder, variable: CdfVariable, points: Collection[Point], pairing: Pairing
) -> dict[Point, CdfSteps]:
    """Compute a CDF other than the SINR's. `pairing` says which realizations are included."""
    assert variable.measure
    chosen = {"cdf": variable.measure}
    table = build_tables(folder, chosen=chosen, points=points, pairing=pairing)["cdf"]
    return cdfs_in(table, "threshold")


def cdfs_in(cdf: pa.Table, thresholds: str = "sinr_db") -> dict[Point, CdfSteps]:
    """Split a table with a row per point and threshold into CDFs. `thresholds` names a column."""
    points, lengths = consecutive_points(cdf)
    names = (thresholds, "cdf", "cdf_low", "cdf_high")  # in the order of `CdfSteps`
    columns = [cdf[name].to_numpy() for name in names]
    return {
        point: CdfSteps(*(column[stop - length : stop] for column in columns))
        for point, length, stop in zip(points, lengths, np.cumsum(lengths), strict=True)
    }


def cdf_near_target(cdf: pa.Table) -> pa.Table:
    """Return one row per point, with the SINR's CDF at a few offsets from the target γ.

    The column "cdf-3", for example, is the share of UEs below γ − 3 dB.
    """
    rows_by_offset = [
        cdf.filter(pc.equal(cdf["sinr_db"], pc.add(cdf["gamma_db"], offset_db)))
        for offset_db in measures.CDF_MARKS_DB
    ]
    table = rows_by_offset[0].drop_columns(["sinr_db", "cdf", "cdf_low", "cdf_high"])
    for rows, quantity in zip(rows_by_offset, TABLES["cdf"].quantities, strict=True):
        for suffix in ESTIMATE_SUFFIXES:
            table = table.append_column(quantity.column + suffix, rows["cdf" + suffix])
    return table
