"""Gathers the tables of one run or several into one list of rows, for figures to choose from.

A *place* is a value of each axis, and a *point* is a scheme at a place. A `ResultRow` is a point of
one run with all its numbers. A *dimension* is what tells rows apart: see dimensions.py. *Own
metrics* are numbers that a user's scheme reports.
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

from jtbf_dist.analysis.catalogue import Quantity, main_quantities
from jtbf_dist.analysis.distributions import UE
from jtbf_dist.analysis.pairing import NO_PAIRING, Pairing
from jtbf_dist.analysis.statistics import ESTIMATE_SUFFIXES
from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.dimensions import (
    DEFAULT,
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
from jtbf_dist.report.charts.run_tables import RunTables
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.grid import Point, value_order
from jtbf_dist.store.manifest import SchemeRecord
from jtbf_dist.study import identity
from jtbf_dist.study.lookup import schemes_called
from jtbf_dist.study.schemes import with_parameters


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

    @property
    def network_function(self) -> tuple[str | None, str] | None:
        """Its own network's label and function, which stay the same as parameters vary."""
        network = self.network
        return (network.label, network.function) if network else None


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
        self.all_rows = self.rows  # a filtered copy keeps these, so that curves keep their styles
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
        """Return these points with NETWORK_FAMILY as an axis in place of the network.

        A family is a network's name without these `parameters`, so a figure can show one family
        and still vary them. If some networks of a function set a parameter, one that leaves it at
        its default is a family of its own, such as "ring, radius_m = default".
        """
        functions_with = {
            name: {row.network_function for row in self.rows if name in row.at}
            for name in sorted(parameters)
        }

        def family(row: ResultRow) -> str | None:
            name = row.settings.get(NETWORK)
            if not (name and row.network):
                return None
            at_default = [
                self.describe({parameter: DEFAULT})
                for parameter, functions in functions_with.items()
                if parameter not in row.at and row.network_function in functions
            ]
            name = _without_parameters(name, row.network, NETWORK_PARAMETER, parameters)
            return ", ".join([name, *at_default])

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


def values_of(rows: Iterable[ResultRow], dimension: str) -> list[Any]:
    """Return a dimension's distinct values: rising, but schemes, runs and metrics as they come."""
    values = dict.fromkeys(row.at[dimension] for row in rows if dimension in row.at)
    return list(values) if dimension in (SCHEME, RUN, METRIC) else sorted(values, key=value_order)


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
