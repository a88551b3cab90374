"""Builds a run's summary tables from its stored rows. Nothing here writes to the run.

A *design* is one scheme's beams at one grid point in one realization. It has a stored row for each
UE, and one row of *metrics*: its time, and any numbers that a user's scheme reports. A *part* is
one file of rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis import long_term, measures
from jtbf_dist.analysis.aggregation import IN_THIS_PROCESS, Execution, aggregate
from jtbf_dist.analysis.catalogue import LONG_TERM
from jtbf_dist.analysis.long_term import ERGODIC_RATE, UATF_RATE
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing, common_realizations, stored_counts
from jtbf_dist.analysis.samples import NO_EXTRA_READS, Reads
from jtbf_dist.analysis.stored_tables import Parts, TableUpdate, table_measures
from jtbf_dist.analysis.work_units import WorkPlan
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.inventory import valid_parts
from jtbf_dist.store.metrics import joined_metrics
from jtbf_dist.store.row_ranges import axes_of, first_ue_mask


def build_tables(
    folder: RunFolder,
    realizations: int | range | None = None,
    *,
    chosen: Mapping[str, measures.Measure] | None = None,
    points: Iterable[Point] | None = None,
    parts: Parts | None = None,
    execution: Execution = IN_THIS_PROCESS,
    pairing: Pairing = NO_PAIRING,
    reads: Reads = NO_EXTRA_READS,
) -> dict[str, pa.Table]:
    """Return the tables of the rows stored so far.

    Each table has a row for every scheme and grid point with stored rows; `cdf` has one for every
    SINR threshold. What is undefined, such as a mean over no solved realization, is null.

    Args:
        realizations: The only ones to count, as a range of their numbers or as the first so many.
        chosen: The function that computes each table, by the table's name. By default they are
            power, satisfaction, cdf, efficiency, rate and, with long drops, long_term_rate.
        points: The only schemes and grid points to give rows to.
        parts: Each part's grid points and ranges of realizations, if they are known already.
        execution: Where the work is done, and the callback that is told of its progress.
        pairing: Which realizations count (--common), and which scheme is subtracted (--against).
        reads: The further columns and metrics that the `chosen` functions need.
    """
    parts = valid_parts(folder, execution.report) if parts is None else parts
    standard = table_measures(folder.manifest, with_metrics=False)
    uses_all_rows = not realizations and points is None and pairing is NO_PAIRING
    if uses_all_rows and not chosen:
        return TableUpdate(folder, parts, standard, execution).tables  # reuses the stored tables
    numbers = range(realizations) if isinstance(realizations, int) else realizations
    plan = WorkPlan(folder, parts, numbers, pairing, reads)
    wanted = plan.points if points is None else set(points).intersection(plan.points)
    return aggregate(folder.manifest, plan, chosen or standard, wanted, execution)


def common_tables(
    folder: RunFolder, *, with_metrics: bool = False
) -> tuple[dict[str, pa.Table], Pairing]:
    """Return the tables of the realizations that all schemes have solved, and which those are."""
    parts = valid_parts(folder)
    pairing = _common_pairing(folder, parts)
    chosen = table_measures(folder.manifest, with_metrics=with_metrics)
    return build_tables(folder, chosen=chosen, parts=parts, pairing=pairing), pairing


def _common_pairing(folder: RunFolder, parts: Parts) -> Pairing:
    return Pairing(common=common_realizations(folder, parts), stored=stored_counts(parts))


def ue_rates(
    folder: RunFolder, warn: Callable[[str], None] = lambda text: None, *, common: bool = False
) -> pa.Table:
    """Return the long-term rates of each UE in each drop, and warn of what limits them."""
    long_term.check_has_long_term_rates(folder, ERGODIC_RATE)
    parts = valid_parts(folder)
    pairing = _common_pairing(folder, parts) if common else NO_PAIRING
    chosen = {"ue_rates": measures.ue_rates, LONG_TERM: measures.long_term_rate}
    tables = build_tables(folder, chosen=chosen, parts=parts, pairing=pairing)
    counts = {name: tables[LONG_TERM][name].to_numpy() for name in long_term.COUNT_COLUMNS}
    settings = [folder.manifest.identity | row for row in tables[LONG_TERM].to_pylist()]
    ue_antennas = np.array([at.get("ue_antennas", 1) for at in settings])
    for warning in long_term.warnings_about(counts, ue_antennas):
        warn(warning)
    key = ["scheme", *axes_of(tables["ue_rates"]), "drop", "ue"]
    return tables["ue_rates"].select([*key, ERGODIC_RATE, UATF_RATE])


def metrics_table(folder: RunFolder) -> pa.Table:
    """Return the mean of each metric for each scheme at each grid point."""
    return build_tables(folder, chosen={"metrics": measures.metrics})["metrics"]


def design_metrics(folder: RunFolder) -> pa.Table:
    """Return each design's metrics, sorted by scheme, grid point and realization."""
    row_format = folder.manifest.row_format
    key = [name for name in row_format.key if name != "ue"]
    empty = row_format.schema.empty_table().select(key)
    pieces = [empty.append_column("seconds", pa.array([], pa.float64()))]
    for stored in map(folder.read_with_metrics, folder.parts()):
        # The metrics have no key of their own: their n-th row is that of the part's n-th design.
        designs = stored.rows.select(key).filter(first_ue_mask(stored.rows))
        columns = [*designs.columns, *stored.metrics.columns]
        pieces.append(pa.table(columns, key + stored.metrics.column_names))
    # Schemes report different metrics, and a dropped scheme may have left columns of nulls.
    table = joined_metrics(pieces)
    own = table.column_names[empty.num_columns + 1 :]  # those after the key and "seconds"
    reported = sorted(name for name in own if table[name].null_count < len(table))
    return table.select([*key, "seconds", *reported]).sort_by([(name, "ascending") for name in key])


def rows_at(table: pa.Table, **values: object) -> pa.Table:
    """Return the rows that have these values in these columns, where None matches null."""
    for name, value in values.items():
        table = table.filter(
            table[name].is_null() if value is None else pc.equal(table[name], value)
        )
    return table
