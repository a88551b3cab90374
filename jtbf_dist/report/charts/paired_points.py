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

from jtbf_dist.analysis.catalogue import LONG_TERM_RATES, maximised_by
from jtbf_dist.analysis.differences import COMPARED, Compared, own_metric
from jtbf_dist.analysis.long_term import check_has_long_term_rates
from jtbf_dist.analysis.pairing import (
    Common,
    Pairing,
    common_realizations,
    intersected,
    stored_counts,
)
from jtbf_dist.analysis.stored_tables import measures_of
from jtbf_dist.analysis.tables import build_tables, metrics_table
from jtbf_dist.beamforming.registry import COMMON_TARGET, SUM_RATE
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.report.charts.points import (
    Points,
    ResultRow,
    RunTables,
    metric_quantities,
    other_channels,
)
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.values import canonical_name
from jtbf_dist.store.grid import Place

# The names of the report's figures, which `--y` takes without `--against` too.
_SHORT_NAMES = {
    "power": "power_dbm",
    "sum_rate": SUM_RATE,
    "worst_ue_rate": "worst_ue_rate_bps_hz",
    "satisfaction": "satisfied",
    **{column.removesuffix("_bps_hz"): column for column in LONG_TERM_RATES},
}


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


def read_comparison(points: Points, against: str, y: str | None) -> Comparison:
    """Check a user's choice of a scheme and a result against the runs."""
    scheme, *more = points.schemes_called(str(against))
    if more:
        raise InputError(
            f"--against takes one scheme, and {against} stands for several. Choose from: "
            f"{', '.join([scheme, *more])}."
        )
    if len(points.schemes) == 1:
        raise InputError(f"There is only {scheme} here. Sweep another scheme into the same run.")
    for run in points.runs:
        if all(point.scheme != scheme for point in run.points):
            raise InputError(
                f"{run.folder.location} has no rows of {scheme} to pair with. Join the runs with "
                "`jtbf merge`, or sweep that scheme into this one."
            )
    typed = _default_y(points) if y is None else str(y)
    name = _SHORT_NAMES.get(canonical_name(typed), canonical_name(typed))
    for run in points.runs if name in LONG_TERM_RATES else ():
        check_has_long_term_rates(run.folder, name)
    if name in COMPARED:
        return Comparison(scheme, name, COMPARED[name])
    metric = _own_metric(points, scheme, typed)
    return Comparison(scheme, metric, own_metric(metric, printable(metric)))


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


def _default_y(points: Points) -> str:
    """Return the rate that the schemes are made for, or else their power."""
    if (leading := points.plotted_quantities()[0]).is_long_term:
        return leading.column
    aims = set(map(maximised_by, points.schemes.values()))
    if SUM_RATE in aims:
        return SUM_RATE
    return "worst_ue_rate_bps_hz" if COMMON_TARGET in aims else "power_dbm"


def _own_metric(points: Points, against: str, typed: str) -> str:
    """Return the user's metric that --y names. One called like a built-in is "metrics.NAME"."""
    schemes_with: dict[str, set[str]] = {}
    for run in points.runs:
        table = metrics_table(run.folder)
        for quantity in metric_quantities(table)[1:]:  # the first is the time
            schemes = table.filter(table[quantity.column].is_valid())["scheme"].to_pylist()
            schemes_with.setdefault(quantity.column, set()).update(schemes)
    name = typed if typed in schemes_with else typed.removeprefix("metrics.")
    known = [*COMPARED, *schemes_with]
    if name not in schemes_with and canonical_name(typed) in points.quantities:
        raise InputError(
            f"{typed} sums up many realizations, and a paired difference needs a result of each. "
            f"Give --y one of: {', '.join(known)}."
        )
    if name not in schemes_with:
        raise unknown_name("result to compare:", typed, known)
    if against not in schemes_with[name] or len(schemes_with[name]) < 2:
        raise InputError(
            f"Only {', '.join(sorted(schemes_with[name]))} reports {name}. Compare two schemes "
            "that both report it, or give another --y."
        )
    return name
