"""The tables of one run or several, as one list of points with all their numbers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.catalogue import TABLES, Quantity, main_quantities, percent
from jtbf_dist.analysis.distributions import ENDS, cdf_marks
from jtbf_dist.arrays import Reals
from jtbf_dist.report.charts.dimensions import PARAMETER, RUN, SCHEME, short_name
from jtbf_dist.report.summary import metric_quantities
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.manifest import SchemeRecord
from jtbf_dist.store.row_ranges import axes_of, point_stretches
from jtbf_dist.study import identity
from jtbf_dist.study.schemes import with_parameters


class RunTables:
    def __init__(self, folder: RunFolder, tables: Mapping[str, pa.Table]) -> None:
        self.folder, self.tables = folder, tables
        self.points = point_stretches(tables["power"])[0]
        self.quantities: dict[str, Quantity] = {}
        # (point, 3): each value with its low and high bound. NaN is undefined, or no interval.
        self.estimates: dict[str, Reals] = {}
        for name in sorted(tables, key=lambda name: name == "metrics"):
            self._take_in(name, cdf_marks(tables[name]) if name == "cdf" else tables[name])

    def _take_in(self, table_name: str, table: pa.Table) -> None:
        # A sweep may have stored more between the making of two tables.
        row_of = {point: row for row, point in enumerate(point_stretches(table)[0])}
        rows = [row_of.get(point, len(table)) for point in self.points]
        for quantity in _quantities(table_name, table):
            estimates = np.full((len(table) + 1, len(ENDS)), np.nan)
            for place, end in enumerate(ENDS):
                if quantity.column + end in table.column_names:
                    estimates[:-1, place] = table[quantity.column + end].to_numpy()
            name = quantity.column
            if name in self.quantities and table_name == "metrics":
                name = f"metrics.{name}"
            elif name in self.quantities and not quantity.label:
                continue  # every table has the counts and the statuses
            self.quantities.pop(name, None)  # it takes its place in the table that declares it
            self.quantities[name] = replace(quantity, column=name)
            self.estimates[name] = estimates[rows]
            if other := quantity.complement:
                self.quantities[other.column] = other
                self.estimates[other.column] = 1 - estimates[rows][:, [0, 2, 1]]


@dataclass(frozen=True, eq=False)
class Measured:
    """One scheme at one place in one run."""

    run: RunTables
    index: int
    at: dict[str, Any]  # by dimension. It has only its own scheme's parameters.

    @property
    def point(self) -> Point:
        return self.run.points[self.index]

    @property
    def record(self) -> SchemeRecord:
        return self.run.folder.manifest.scheme(self.point.scheme)

    def estimate(self, column: str) -> Reals:
        known = self.run.estimates.get(column)
        return np.full(len(ENDS), np.nan) if known is None else known[self.index]

    def family(self, free: Iterable[str | None]) -> str:
        """The scheme's name without those parameters that are among the `free` dimensions."""
        record, name = self.record, self.point.scheme
        left_out = {short_name(one) for one in free if one and one.startswith(PARAMETER)}
        if not left_out & record.parameters.keys():
            return name
        shown = {
            key: text
            for key, text in record.parameters.items()
            if key not in left_out and any(f"{mark}{key}={text}" in name for mark in "(,")
        }
        return with_parameters(record.label or record.function, shown)


class Points:
    """A setting that differs between the runs is an axis, whether or not any of them swept it."""

    def __init__(self, runs: Sequence[RunTables]) -> None:
        self.runs = runs
        manifests = [run.folder.manifest for run in runs]
        self.fixed = [
            {k: identity.column_value(v) for k, v in identity.stored_fixed_values(one).items()}
            for one in manifests
        ]
        common = identity.common_values(manifests, {name for m in manifests for name in m.axes})
        self.axes = [name for name in identity.ROW_SETTINGS if name not in common]
        self.together = [group for one in manifests for g in one.grids for group in g.together]
        self.quantities = {name: one for run in runs for name, one in run.quantities.items()}
        self.rows = [row for number in range(len(runs)) for row in self._rows_of(number)]
        self.schemes = {row.point.scheme: row.record for row in self.rows}

    @classmethod
    def of(cls, folder: RunFolder, tables: Mapping[str, pa.Table]) -> Points:
        return cls([RunTables(folder, tables)])

    @cached_property
    def dimensions(self) -> list[str]:
        """The axes, then the parameters."""
        names = dict.fromkeys(name for row in self.rows for name in row.at)
        return [name for name in names if name not in (SCHEME, RUN)]

    def figured(self) -> list[Quantity]:
        """What the report draws. The first is what a figure shows unless told otherwise."""
        return [one for one in main_quantities(self.schemes.values()) if one.figure]

    def _rows_of(self, number: int) -> Iterator[Measured]:
        run, fixed = self.runs[number], self.fixed[number]
        names = [one.folder.location.root.rpartition("/")[2] for one in self.runs]
        name = names[number] if len(set(names)) == len(names) else str(run.folder.location)
        parameters = {
            scheme: _parameters(run.folder.manifest.scheme(scheme))
            for scheme in {point.scheme for point in run.points}
        }
        for index, point in enumerate(run.points):
            at = {axis: fixed.get(axis) for axis in self.axes} | point.at
            at |= {SCHEME: point.scheme, RUN: name} | parameters[point.scheme]
            yield Measured(run, index, at)


def values_of(rows: Iterable[Measured], dimension: str) -> list[Any]:
    """In rising order. Schemes and runs stay in their own."""
    values = dict.fromkeys(row.at[dimension] for row in rows if dimension in row.at)
    return list(values) if dimension in (SCHEME, RUN) else sorted(values, key=value_order)


def _parameters(record: SchemeRecord) -> dict[str, Any]:
    return {
        PARAMETER + name: value if isinstance(value, int | float | str | None) else repr(value)
        for name, value in record.arguments.items()
    }


def _quantities(name: str, table: pa.Table) -> list[Quantity]:
    """Those declared, and then every other column that is no key and no bound."""
    if name == "metrics":
        return metric_quantities(table)
    declared = TABLES[name].quantities
    columns = table.column_names[1 + len(axes_of(table)) :]
    taken = {column + end for column in columns for end in ENDS[1:]}
    taken |= {quantity.column for quantity in declared}
    return [
        *declared,
        *(
            percent(column) if column.endswith("_share") else Quantity(column, decimals=None)
            for column in columns
            if column not in taken
        ),
    ]
