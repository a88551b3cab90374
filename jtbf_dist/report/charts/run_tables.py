"""Indexes one run's tables by column, and says how each column is shown.

A *point* is a scheme at a value of each swept setting, and an *estimate* is a value with the bounds
of its 95% interval. A `Quantity` says how a column is shown, and a `Pairing` which realizations
count (--common) and which scheme is subtracted (--against). *Own metrics* are numbers that a user's
scheme reports.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.catalogue import SECONDS, TABLES, Quantity, percent
from jtbf_dist.analysis.differences import DIFFERENCE, PAIRED_DROPS, PAIRS, Compared
from jtbf_dist.analysis.distributions import cdf_near_target
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.analysis.stored_tables import Parts
from jtbf_dist.analysis.tables import build_tables, metrics_table
from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.declaration import Role
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point
from jtbf_dist.store.inventory import valid_parts
from jtbf_dist.store.manifest import SchemeRecord
from jtbf_dist.store.row_ranges import axes_of, consecutive_points
from jtbf_dist.study import identity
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

    @classmethod
    def read(cls, folder: RunFolder) -> RunTables:
        """Return the tables of all that a run has stored. Refuses a run without rows."""
        run = cls(folder, build_tables(folder))
        if not run.points:
            raise InputError(f"{folder.location} has no rows yet. Run its sweep first.")
        return run

    def with_metrics(self) -> RunTables:
        """Return these tables and that of the metrics, which takes a pass over the rows."""
        return RunTables(self.folder, {**self.tables, "metrics": metrics_table(self.folder)})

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
            name = quantity.column
            if name in self.quantities and table_name == "metrics":
                name = f"metrics.{name}"
            elif name in self.quantities and not quantity.label:  # no label: not declared here
                continue  # every table has the counts and the statuses
            estimates = _estimates(table, quantity.column)
            if table_name == "metrics":
                self.metric_columns[quantity.column] = name
            self.quantities.pop(name, None)  # so it is listed with the table that declares it
            self.quantities[name] = replace(quantity, column=name)
            self.estimates[name] = estimates[rows]
            if other := quantity.complement:  # outage = 1 − satisfied, which swaps the bounds
                self.quantities[other.column] = other
                value, low, high = estimates[rows].T
                self.estimates[other.column] = 1 - np.column_stack([value, high, low])


def other_channels(runs: Iterable[RunTables]) -> str | None:
    """Name what gives these runs different channels in the same realization, if anything does.

    A setting that one of the runs sweeps is no such difference: rows are paired at equal values.
    """
    runs = list(dict.fromkeys(runs))
    manifests = [run.folder.manifest for run in runs]
    if len(manifests) == 1:
        return None
    axes = {name for manifest in manifests for name in manifest.axes}
    alike = {*axes, *identity.common_values(manifests, axes)}
    for name in identity.ROW_SETTINGS:
        if name not in alike and SETTINGS[name].role is Role.DRAWS:  # it affects the channels
            return name
    if network := edited_network(runs):
        return f"the code, data or parameters of the network {printable(network)}"
    # A `reading` changes if the same input files come to be read as another network.
    readings = [{network.reading for network in manifest.networks} for manifest in manifests]
    return None if set.intersection(*readings) else "how their files were read"


def edited_network(runs: Iterable[RunTables]) -> str | None:
    """Return the name of an own network of which these runs hold different versions, if any."""
    versions: dict[str, SchemeRecord] = {}
    for run in runs:
        for name, network in run.networks.items():
            if versions.setdefault(name, network) != network:
                return name
    return None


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


def _estimates(table: pa.Table, column: str) -> Reals:
    """Return (row, 3): each value with its bounds, and a last row of NaN for absent points."""
    estimates = np.full((len(table) + 1, len(ESTIMATE_SUFFIXES)), np.nan)
    for place, suffix in enumerate(ESTIMATE_SUFFIXES):
        if table.schema.get_field_index(column + suffix) >= 0:
            estimates[:-1, place] = table[column + suffix].to_numpy()
    return estimates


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
