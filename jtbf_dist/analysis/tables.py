"""Builds a run's tables from its stored rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis import measures
from jtbf_dist.analysis.aggregation import Means, aggregate
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing, common_realizations
from jtbf_dist.analysis.stored_tables import IN_THIS_PROCESS, Parts, TableUpdate, table_measures
from jtbf_dist.analysis.work_units import UnitPlan
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.survey import sound_parts


def build_tables(
    folder: RunFolder,
    realizations: int | None = None,
    *,
    chosen: Mapping[str, measures.Measure] | None = None,
    points: Iterable[Point] | None = None,
    parts: Parts | None = None,
    means: Means = IN_THIS_PROCESS,
    pairing: Pairing = NO_PAIRING,
) -> dict[str, pa.Table]:
    """Aggregate the rows stored so far, or only those of the first `realizations`.

    Each table has a row for every scheme and grid point with stored rows; `cdf` has one for every
    SINR threshold. What is undefined, such as a mean over no solved realization, is null.

    Args:
        chosen: Measures to take in place of the catalogue's.
        points: The only ones to aggregate.
        parts: What the run's parts hold, if that is known without reading them.
        pairing: The only realizations that count, and the scheme that `chosen` compares with.
    """
    parts = sound_parts(folder, means.report) if parts is None else parts
    if not (realizations or chosen or points is not None or pairing is not NO_PAIRING):
        return TableUpdate(folder, parts, table_measures(with_metrics=False), means).tables
    plan = UnitPlan(folder, parts, realizations, pairing)
    wanted = plan.points if points is None else set(points).intersection(plan.points)
    return aggregate(
        folder.manifest, plan, chosen or table_measures(with_metrics=False), wanted, means
    )


def common_tables(
    folder: RunFolder, *, with_metrics: bool = False
) -> tuple[dict[str, pa.Table], Pairing]:
    """Return the tables of the realizations that all schemes have solved, and which those are."""
    parts = sound_parts(folder)
    pairing = Pairing(common=common_realizations(folder, parts))
    chosen = table_measures(with_metrics=with_metrics)
    return build_tables(folder, chosen=chosen, parts=parts, pairing=pairing), pairing


def metrics_table(folder: RunFolder) -> pa.Table:
    """Per scheme and grid point, each metric's mean over the designs that have it."""
    return build_tables(folder, chosen={"metrics": measures.metrics})["metrics"]


def rows_at(table: pa.Table, **values: object) -> pa.Table:
    for name, value in values.items():
        table = table.filter(
            table[name].is_null() if value is None else pc.equal(table[name], value)
        )
    return table
