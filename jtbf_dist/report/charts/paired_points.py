"""Computes the tables of runs again, as --common and --against ask.

At one *place* (a value of each swept setting), realization k has the same channels for all schemes.
--common counts only the realizations that all the schemes shown have solved. --against subtracts
one scheme's result from each other's, realization by realization. A *point* is a scheme at a place,
and `Points` holds a row of results for each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from jtbf_dist.analysis.differences import Compared
from jtbf_dist.analysis.pairing import (
    Common,
    Pairing,
    common_realizations,
    intersected,
    stored_counts,
)
from jtbf_dist.analysis.stored_tables import measures_of
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.points import Points, ResultRow
from jtbf_dist.report.charts.run_tables import RunTables, other_channels
from jtbf_dist.store.grid import Place


@dataclass(frozen=True)
class Comparison:
    """Which scheme is subtracted from the others, and in which result."""

    against: str
    y: str
    compared: Compared  # how `y` is computed from the stored rows, and printed


def check_same_channels(points: Points, flag: str) -> None:
    """Refuse a flag that pairs realizations, if the runs did not draw the same channels."""
    if difference := other_channels(points.runs):
        raise InputError(
            f"{flag} pairs realizations, but these runs differ in {difference}, so their channels "
            f"are not the same. Plot one run at a time, or leave out {flag}."
        )


def paired_points(
    points: Points, shown: Sequence[ResultRow], comparison: Comparison | None, *, common: bool
) -> Points:
    """Return the same points, with new numbers at the places of the `shown` rows.

    With `common`, those rows and the scheme that they are compared against decide which
    realizations count.
    """
    against = comparison.against if comparison else None
    places = {points.place_of(row) for row in shown}
    rows = [row for row in points.rows if points.place_of(row) in places]
    deciding = [*shown, *(row for row in rows if row.point.scheme == against)]
    solved_by_all = _solved_by_all(points, deciding) if common else {}
    runs = []
    for run in points.runs:
        run_rows = [row for row in rows if row.run is run]
        counted = None  # every realization counts
        if common:
            # `point.place` has only its own run's axes, and `place_of` is comparable across runs.
            counted = {row.point.place: solved_by_all[points.place_of(row)] for row in run_rows}
        pairing = Pairing(against=against, common=counted, stored=stored_counts(run.parts))
        runs.append(_measured_again(run, run_rows, pairing, comparison))
    return Points(runs)


def _solved_by_all(points: Points, rows: Sequence[ResultRow]) -> dict[tuple[Any, ...], Common]:
    """Return, by `Points.place_of`, the realizations that all the rows there have solved."""
    of_run: dict[RunTables, dict[Place, Common]] = {
        run: common_realizations(run.folder, run.parts, {r.point for r in rows if r.run is run})
        for run in points.runs
    }
    return intersected((points.place_of(row), of_run[row.run][row.point.place]) for row in rows)


def _measured_again(
    run: RunTables, rows: Sequence[ResultRow], pairing: Pairing, comparison: Comparison | None
) -> RunTables:
    """Return a run's tables at `rows`: --common replaces them, and --against adds differences."""
    wanted, tables, parts = [row.point for row in rows], run.tables, run.parts
    counts_only_common = pairing.common is not None
    if counts_only_common:
        chosen = measures_of(tables)
        without_against = replace(pairing, against=None)
        tables = build_tables(
            run.folder, chosen=chosen, points=wanted, parts=parts, pairing=without_against
        )
    again = RunTables(run.folder, tables, pairing, run.points)
    # A metric without a value on the common realizations has lost its column. Keep its name known.
    again.quantities = run.quantities | again.quantities
    again.metric_columns = run.metric_columns
    if comparison:
        others = [point for point in wanted if point.scheme != comparison.against]
        chosen = {"differences": comparison.compared.measure}
        built = build_tables(run.folder, chosen=chosen, points=others, parts=parts, pairing=pairing)
        again.add_differences(built["differences"], comparison.compared)
    return again
