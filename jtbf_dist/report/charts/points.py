"""Gathers the tables of one run or several into one list of rows, for figures to choose from.

A *place* is a value of each axis, and a *point* is a scheme at a place. A `ResultRow` is a point of
one run with all its numbers. An *estimate* is a value with the bounds of its 95% interval.
A `Quantity` says how a column is shown, and a `Pairing` which realizations count (--common) and
which scheme is subtracted (--against). *Own metrics* are numbers that a user's scheme reports.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.catalogue import SECONDS, TABLES, Quantity, main_quantities, percent
from jtbf_dist.analysis.differences import DIFFERENCE, PAIRED_DROPS, PAIRS, Compared
from jtbf_dist.analysis.distributions import UE, cdf_near_target
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.analysis.stored_tables import Parts
from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.dimensions import (
    METRIC,
    NETWORK,
    NETWORK_FAMILY,
    NETWORK_PARAMETER,
    PARAMETER,
    RUN,
    SCHEME,
    Coordinates,
    describe,
)
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.declaration import Role
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.inventory import valid_parts
from jtbf_dist.store.manifest import SchemeRecord
from jtbf_dist.store.row_ranges import axes_of, consecutive_points
from jtbf_dist.study import identity
from jtbf_dist.study.lookup import schemes_called
from jtbf_dist.study.schemes import with_parameters
from jtbf_dist.study.stored_networks import stored_networks


class RunTables:
    """One run's tables, with every column's numbers in the order of its points."""

    def __init__(
        self,
        folder: RunFolder,
        tables: Mapping[str, pa.Table],
        pairing: Pairing = NO_PAIRING,
        points: list[Point] | None = None,
        as_stored: RunTables | None = None,
    ) -> None:
        """Index the tables, whose realizations `pairing` describes.

        Give all the run's `points` if the tables hold only some of them. If the names here
        have shortened paths, `as_stored` is the same run with the names that its rows have.
        """
        self.folder, self.tables, self.pairing = folder, tables, pairing
        self.points = points or consecutive_points(tables["power"])[0]
        self.as_stored = as_stored
        fixed = identity.stored_fixed_values(folder.manifest)
        self.fixed = {name: identity.column_value(value) for name, value in fixed.items()}
        self.networks = stored_networks(folder.manifest)  # the own ones, by name
        self.differences = pa.table({})
        self.compared: Compared | None = None  # the result that `differences` are in
        self.quantities: dict[str, Quantity] = {}
        # Each metric's column, which is NAME, or metrics.NAME if a built-in column has that name.
        self.metric_columns: dict[str, str] = {}
        # (point, 3): each value with its low and high bound. NaN is undefined, or no interval.
        self.estimates: dict[str, Reals] = {}
        for name, table in tables.items():
            if name == "cdf":  # it has several rows for each point, where one is needed
                self._add_table(name, cdf_near_target(table))
            elif name != "metrics":
                self._add_table(name, table)
        if "metrics" in tables:  # last, so that a built-in column keeps a name that both have
            self._add_table("metrics", tables["metrics"])

    @cached_property
    def parts(self) -> Parts:
        """The run's files of rows. They are listed once, so that every pass reads the same."""
        return valid_parts(self.folder)

    def add_differences(self, table: pa.Table, compared: Compared) -> None:
        """Take in the paired differences from the scheme `pairing.against`."""
        self.differences, self.compared = table, compared
        rows = self._rows_in(table)
        self.quantities[DIFFERENCE] = compared.difference
        for name in (PAIRS, PAIRED_DROPS, DIFFERENCE):
            self.estimates[name] = _estimates(table, name)[rows]

    def _rows_in(self, table: pa.Table) -> list[int]:
        """Return each point's row in a table. An absent point gets `_estimates`' row of NaN."""
        # A sweep may have stored more between the making of two tables.
        row_of = {point: row for row, point in enumerate(consecutive_points(table)[0])}
        return [row_of.get(point, len(table)) for point in self.points]

    def _add_table(self, table_name: str, table: pa.Table) -> None:
        rows = self._rows_in(table)
        for quantity in _quantities(table_name, table):
            estimates = _estimates(table, quantity.column)
            name = quantity.column
            if name in self.quantities and table_name == "metrics":
                name = f"metrics.{name}"
            elif name in self.quantities and not quantity.label:  # no label: not declared here
                continue  # every table has the counts and the statuses
            if table_name == "metrics":
                self.metric_columns[quantity.column] = name
            self.quantities.pop(name, None)  # so it is listed with the table that declares it
            self.quantities[name] = replace(quantity, column=name)
            self.estimates[name] = estimates[rows]
            if other := quantity.complement:  # outage = 1 − satisfied, which swaps the bounds
                self.quantities[other.column] = other
                value, low, high = estimates[rows].T
                self.estimates[other.column] = 1 - np.column_stack([value, high, low])


@dataclass(frozen=True, eq=False)
class ResultRow:
    """The results of one scheme at one place in one run."""

    run: RunTables
    index: int  # among the run's points
    at: Coordinates  # its scheme, run, value on each axis, and its scheme's parameters

    @property
    def point(self) -> Point:
        return self.run.points[self.index]

    @property
    def record(self) -> SchemeRecord:
        return self.run.folder.manifest.scheme(self.point.scheme)

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting's value here, swept or not."""
        return self.run.fixed | self.point.at

    @property
    def ue_count(self) -> int:
        network = self.run.folder.manifest.network_at(self.point.place)
        assert network  # reading the rows has checked that
        return network.ue_count

    def value(self, column: str) -> float:
        """Return a column's value without its bounds, or NaN if it is unknown."""
        return float(self.estimate(column)[0])

    def estimate(self, column: str) -> Reals:
        """Return a column's value, low bound and high bound, with NaN for what is unknown."""
        known = self.run.estimates.get(column)
        return np.full(len(ESTIMATE_SUFFIXES), np.nan) if known is None else known[self.index]

    def family(self, free: Iterable[str | None]) -> str:
        """Return the scheme's name without the parameters that a figure varies, which are `free`.

        With "scheme.a" free, "f(a=1,b=2)" and "f(a=3,b=2)" are both of the family "f(b=2)".
        """
        return _without_parameters(self.point.scheme, self.record, PARAMETER, free)

    @property
    def network(self) -> SchemeRecord | None:
        """The function and parameters of its own network, if it has one."""
        return self.run.networks.get(self.settings.get(NETWORK) or "")


class Points:
    """All the rows of some runs, with the axes, schemes and quantities that they have.

    A setting that differs between the runs is an axis, whether or not any of them swept it.
    """

    def __init__(self, runs: Sequence[RunTables]) -> None:
        self.runs = runs
        manifests = [run.folder.manifest for run in runs]
        self.against = runs[0].pairing.against  # the scheme that is subtracted, if one is
        self.is_common = runs[0].pairing.common is not None  # only what all schemes solved counts
        common = identity.common_values(manifests, {name for m in manifests for name in m.axes})
        self.axes = [name for name in identity.ROW_SETTINGS if name not in common]
        # Each group of axes that were swept in step, with --together.
        self.together = [group for one in manifests for g in one.grids for group in g.together]
        self.quantities = {name: one for run in runs for name, one in run.quantities.items()}
        self.metric_columns = {
            name: one for run in runs for name, one in run.metric_columns.items()
        }
        self.rows = [row for number in range(len(runs)) for row in self._rows_of(number)]
        self.schemes = {row.point.scheme: row.record for row in self.rows}
        self.all_rows = self.rows  # also in a copy with other rows: they decide the curves' styles
        self.is_snr = all(row.settings.get("propagation") == "iid" for row in self.rows)

    @classmethod
    def of(
        cls, folder: RunFolder, tables: Mapping[str, pa.Table], pairing: Pairing = NO_PAIRING
    ) -> Points:
        """Return the points of a single run."""
        return cls([RunTables(folder, tables, pairing)])

    @cached_property
    def dimensions(self) -> list[str]:
        """The axes, and then the parameters of the schemes and networks."""
        names = dict.fromkeys(name for row in self.rows for name in row.at)
        return [name for name in names if name not in (SCHEME, RUN)]

    @property
    def own_metrics(self) -> list[str]:
        return [name for name in self.metric_columns if name != "seconds"]

    def describe(self, values: Mapping[str, Any]) -> str:
        """Return some dimensions' values as a phrase for a legend or a caption."""
        return describe(values, is_snr=self.is_snr)

    def for_each_ue(self) -> Points:
        """Return these points with a row for each UE, which is then a dimension."""
        return self._with_rows(
            replace(row, at=row.at | {UE: ue}) for row in self.rows for ue in range(row.ue_count)
        )

    def for_each_metric(self, metrics: Sequence[str]) -> Points:
        """Return these points with a row for each of these own metrics that its scheme reports."""
        return self._with_rows(
            replace(row, at=row.at | {METRIC: metric})
            for metric in metrics
            for row in self.reporting(metric).rows
        )

    def by_network_family(self, parameters: Sequence[str]) -> Points:
        """Return these points with the networks' names, less `parameters`, as their axis.

        Without that, holding the network at one name would hold all its parameters too.
        """

        def family(row: ResultRow) -> str | None:
            name = row.settings.get(NETWORK)
            if not (name and row.network):
                return None
            return _without_parameters(name, row.network, NETWORK_PARAMETER, parameters)

        if not parameters:
            return self
        rows = (replace(row, at=row.at | {NETWORK_FAMILY: family(row)}) for row in self.rows)
        other = self._with_rows(rows)
        other.axes = [NETWORK_FAMILY if axis == NETWORK else axis for axis in self.axes]
        return other

    def reporting(self, metric: str) -> Points:
        """Return these points without the schemes that have no value of an own metric."""
        column = self.metric_columns[metric]
        schemes = {row.point.scheme for row in self.rows if not np.isnan(row.value(column))}
        return self._with_rows(
            row for row in self.rows if row.point.scheme in schemes or not schemes
        )

    def _with_rows(self, rows: Iterable[ResultRow]) -> Points:
        other = copy(self)
        other.rows = list(rows)
        vars(other).pop("dimensions", None)  # it is cached
        return other

    def plotted_quantities(self) -> list[Quantity]:
        """Return the quantities that a report draws. The first is a figure's default."""
        main = main_quantities(self.schemes.values(), self.runs[0].tables)
        plotted = [one for one in main if one.figure]
        # On common realizations, the solved share is 1 whatever a scheme solves.
        return [one for one in plotted if not (self.is_common and one.column == "ok_share")]

    def place_of(self, row: ResultRow) -> tuple[Any, ...]:
        """Return the row's value on each axis, in a form that is the same for all the runs."""
        return tuple(row.at[axis] for axis in self.axes)

    def references_of(self, rows: Iterable[ResultRow]) -> list[ResultRow]:
        """Return the rows that are subtracted from these in paired differences."""
        wanted = {(row.run, row.point.place) for row in rows}
        candidates = (row for row in self.rows if row.point.scheme == self.against)
        return [row for row in candidates if (row.run, row.point.place) in wanted]

    def schemes_called(self, typed: str) -> list[str]:
        """Return the schemes that a typed name stands for, also if it is in a legend's capitals."""
        with suppress(InputError):
            return schemes_called(self.schemes, typed if typed in self.schemes else typed.lower())
        return schemes_called(self.schemes, typed)

    def _rows_of(self, number: int) -> Iterator[ResultRow]:
        """Yield a run's rows. It goes by its folder's name, or by its path if any names clash."""
        run = self.runs[number]
        names = [one.folder.location.root.rpartition("/")[2] for one in self.runs]
        name = names[number] if len(set(names)) == len(names) else str(run.folder.location)
        parameters = {
            scheme: _parameters(run.folder.manifest.scheme(scheme), PARAMETER)
            for scheme in {point.scheme for point in run.points}
        }
        of_network = {
            name: _parameters(one, NETWORK_PARAMETER) for name, one in run.networks.items()
        }
        for index, point in enumerate(run.points):
            at = {axis: run.fixed.get(axis) for axis in self.axes} | point.at
            at |= {SCHEME: point.scheme, RUN: name} | parameters[point.scheme]
            at |= of_network.get(at.get(NETWORK, run.fixed.get(NETWORK)) or "", {})
            yield ResultRow(run, index, at)


def check_has_rows(run: RunTables) -> None:
    if not run.points:
        raise InputError(f"{run.folder.location} has no rows yet. Run its sweep first.")


def other_channels(runs: Iterable[RunTables]) -> str | None:
    """Return what gives these runs different channels in the same realization, if anything does.

    A setting that one of the runs sweeps is no such difference: rows are paired at equal values.
    """
    manifests = [run.folder.manifest for run in dict.fromkeys(runs)]
    if len(manifests) == 1:
        return None
    axes = {name for manifest in manifests for name in manifest.axes}
    alike = {*axes, *identity.common_values(manifests, axes)}
    for name in identity.ROW_SETTINGS:
        if name not in alike and SETTINGS[name].role is Role.DRAWS:  # it affects the channels
            return name
    # A `reading` changes if the same input files come to be read as another network.
    readings = [{network.reading for network in manifest.networks} for manifest in manifests]
    return None if set.intersection(*readings) else "how their files were read"


def metric_quantities(metrics: pa.Table) -> list[Quantity]:
    """Return the time per design, and then each own metric in a table of metrics."""
    names = metrics.column_names
    columns_each = len(ESTIMATE_SUFFIXES)
    # The columns end: seconds, seconds_low, seconds_high, NAME, NAME_low, NAME_high, ...
    own = names[names.index("seconds") + columns_each :: columns_each]
    return [
        SECONDS,
        *(Quantity(n, printable(n), printable(n), decimals=None, over_solved=True) for n in own),
    ]


def values_of(rows: Iterable[ResultRow], dimension: str) -> list[Any]:
    """Return a dimension's distinct values: rising, but schemes, runs and metrics as they come."""
    values = dict.fromkeys(row.at[dimension] for row in rows if dimension in row.at)
    return list(values) if dimension in (SCHEME, RUN, METRIC) else sorted(values, key=value_order)


def _estimates(table: pa.Table, column: str) -> Reals:
    """Return (row, 3): each value with its bounds, and a last row of NaN for absent points."""
    estimates = np.full((len(table) + 1, len(ESTIMATE_SUFFIXES)), np.nan)
    for place, suffix in enumerate(ESTIMATE_SUFFIXES):
        if column + suffix in table.column_names:
            estimates[:-1, place] = table[column + suffix].to_numpy()
    return estimates


def _parameters(record: SchemeRecord, prefix: str) -> Coordinates:
    return {
        prefix + name: value if isinstance(value, int | float | str | None) else repr(value)
        for name, value in record.arguments.items()
    }


def _without_parameters(
    name: str, record: SchemeRecord, prefix: str, dimensions: Iterable[str | None]
) -> str:
    """Return a scheme's or a network's name without the parameters that are among `dimensions`."""
    left_out = {one.removeprefix(prefix) for one in dimensions if one and one.startswith(prefix)}
    if not left_out & record.parameters.keys():
        return name
    shown = {}
    for key, text in record.parameters.items():
        is_in_name = f"({key}={text}" in name or f",{key}={text}" in name
        if is_in_name and key not in left_out:
            shown[key] = text
    return with_parameters(record.label or record.function, shown)


def _quantities(name: str, table: pa.Table) -> list[Quantity]:
    """Return a table's declared quantities, and then each other column but keys and bounds."""
    if name == "metrics":
        return metric_quantities(table)
    declared = TABLES[name].quantities
    columns = table.column_names[1 + len(axes_of(table)) :]  # those after the scheme and the axes
    taken = {column + suffix for column in columns for suffix in ESTIMATE_SUFFIXES[1:]}
    taken |= {quantity.column for quantity in declared}
    return [
        *declared,
        *(
            percent(column) if column.endswith("_share") else Quantity(column, decimals=None)
            for column in columns
            if column not in taken
        ),
    ]
