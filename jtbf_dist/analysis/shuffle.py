"""The steps from parts to tables, which can each run anywhere.

A split cuts some parts into the pieces that units need. A unit joins its pieces into a sample and
measures it. A merge joins what units have measured of a point that is too long for one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from jtbf_dist.analysis.measures import Measure, leading
from jtbf_dist.analysis.order_statistics import NarrowedTooFarError
from jtbf_dist.analysis.samples import (
    OF_REFERENCES,
    PER_DESIGN,
    PER_UE,
    Designs,
    Sample,
    SamplePoints,
    assemble,
    pick_designs,
    row_arrays,
)
from jtbf_dist.analysis.statistics import POINT, Statistic
from jtbf_dist.arrays import Ints
from jtbf_dist.errors import RunError
from jtbf_dist.store.folder import DamagedPartError, read_metrics
from jtbf_dist.store.location import Location
from jtbf_dist.store.parts import parquet_table
from jtbf_dist.store.paths import digest_of

Statistics = dict[str, dict[str, Statistic]]  # by table, and by column
# The pieces of a few units, by unit. They travel together: each object costs Ray's driver time.
Bundle = dict[int, list[Designs]]
Promise = Any  # a step's result, or what stands for it while the step runs elsewhere
_LEADING = ""  # in place of a table's name: the columns that all have


@dataclass(frozen=True)
class PartCuts:
    part: str
    digest: str
    # A row per stretch of designs: its unit, whether it is only a reference there, its point, the
    # UEs of a design, and the stretch's first row, first design and length.
    cuts: Ints
    # The file and its metrics, for a process that cannot read them. Ray copies no array twice.
    data: Any = None
    metrics: pa.Table | None = None


@dataclass(frozen=True)
class Split:
    location: Location
    parts: tuple[PartCuts, ...]
    with_metrics: bool
    units_per_bundle: int

    @cached_property
    def bundles(self) -> list[int]:
        """The numbers of those that it gives, in their order."""
        units = {unit for part in self.parts for unit in part.cuts[:, 0].tolist()}
        return sorted({unit // self.units_per_bundle for unit in units})

    def bundled(self) -> list[Bundle]:
        found: dict[int, Bundle] = {number: {} for number in self.bundles}
        for part in map(self.loaded, self.parts):
            path = str(self.location.child(part.part))
            if digest_of(part.data) != part.digest:
                raise RunError(f"{path} has just changed. If a sweep is writing there, try again.")
            try:
                for unit, designs in _cut(part):
                    found[unit // self.units_per_bundle].setdefault(unit, []).append(designs)
            except ValueError as error:
                raise DamagedPartError(path, str(error)) from None
        return list(found.values())

    def loaded(self, part: PartCuts) -> PartCuts:
        if part.data is not None:
            return part
        metrics = read_metrics(self.location, part.digest) if self.with_metrics else None
        return replace(
            part, data=np.frombuffer(self.location.read_file(part.part), np.uint8), metrics=metrics
        )


@dataclass(frozen=True)
class Unit:
    """Whole points, or one block of the realizations of one point."""

    index: int  # in its wave
    numbers: Ints  # of its measured points, among the run's
    points: SamplePoints
    measures: Mapping[str, Measure]
    is_block: bool
    narrows: bool

    def measured(self, *bundles: Bundle) -> dict[str, pa.Table] | Statistics:
        """The tables' rows; or for a block, what must be merged with the point's other blocks."""
        sample = assemble(self.points, [one for b in bundles for one in b.get(self.index, ())])
        statistics = statistics_of(sample, self.measures)
        if not self.is_block:
            return tabulated(statistics, self.numbers)
        return narrowed(statistics) if self.narrows else statistics


@dataclass(frozen=True)
class Merge:
    """Of one point's blocks, in their order. The first may itself be merged from earlier ones."""

    number: int
    narrows: bool

    def merged(self, first: Statistics, *later: Statistics) -> Statistics:
        for block in later:
            first = _merged(first, block)
            first = narrowed(first) if self.narrows else first
        return first

    def finished(self, *blocks: Statistics) -> dict[str, pa.Table] | int:
        """The tables' rows; or the point's number, if its medians need all their values."""
        try:
            return tabulated(self.merged(*blocks), np.array([self.number]))
        except NarrowedTooFarError:
            return self.number


class RunnerFailedError(Exception):
    """The steps could not run where they were sent, and may well run elsewhere."""


class Runner(Protocol):
    cores: int

    def split(self, split: Split) -> list[Promise]:
        """One for each of its bundles."""

    def start(self, step: Callable[..., Any], inputs: Sequence[Promise]) -> Promise:
        """Waits until there is room for it."""

    def results(self, promises: Sequence[Promise]) -> list[Any]: ...


class InlineRunner:
    cores = 1

    def split(self, split: Split) -> list[Promise]:
        return list(self.start(split.bundled, ()))

    def start(self, step: Callable[..., Any], inputs: Sequence[Promise]) -> Promise:
        return step(*inputs)

    def results(self, promises: Sequence[Promise]) -> list[Any]:
        return list(promises)


def statistics_of(sample: Sample, measures: Mapping[str, Measure]) -> Statistics:
    return {name: measure(sample) for name, measure in {_LEADING: leading, **measures}.items()}


def narrowed(statistics: Statistics) -> Statistics:
    return {t: {c: one.narrowed() for c, one in of.items()} for t, of in statistics.items()}


def tabulated(statistics: Statistics, numbers: Ints) -> dict[str, pa.Table]:
    """Each table's rows, led by the number of their point. What is undefined is null."""
    measured = {t: [one.columns(name) for name, one in of.items()] for t, of in statistics.items()}
    tables, first = {}, measured.pop(_LEADING)
    for table, own in measured.items():
        found = first + own
        point = next((one[POINT] for one in found if POINT in one), np.arange(len(numbers)))
        columns = {POINT: numbers[point]}
        for one in found:
            columns |= {n: v if POINT in one else v[point] for n, v in one.items() if n != POINT}
        tables[table] = pa.table({n: pa.array(v, from_pandas=True) for n, v in columns.items()})
    return tables


def _merged(earlier: Statistics, later: Statistics) -> Statistics:
    """An own metric may be in one block and not in another."""
    merged = {}
    for table, theirs in later.items():
        mine = earlier.get(table, {})
        merged[table] = mine | theirs | {n: mine[n].merged(theirs[n]) for n in mine if n in theirs}
    return merged


def _cut(part: PartCuts) -> Iterator[tuple[int, Designs]]:
    rows = row_arrays(parquet_table(part.data, ["ue", *PER_UE, *PER_DESIGN]))
    stored = part.metrics or pa.table({})
    metrics = {name: stored[name].to_numpy() for name in stored.column_names}
    for unit, is_reference in np.unique(part.cuts[:, :2], axis=0).tolist():
        chosen = (part.cuts[:, 0] == unit) & (part.cuts[:, 1] == is_reference)
        point, ue_count, first_row, first_design, length = part.cuts[chosen, 2:].T
        step = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)
        first_rows = np.repeat(first_row, length) + step * ue_count[0]
        if is_reference:
            columns, own = {name: rows[name][first_rows] for name in OF_REFERENCES}, {}
        else:
            columns = pick_designs(rows, first_rows, ue_count[0])
            own = {name: v[np.repeat(first_design, length) + step] for name, v in metrics.items()}
        yield unit, Designs(np.repeat(point, length).astype(np.int32), columns, own)
