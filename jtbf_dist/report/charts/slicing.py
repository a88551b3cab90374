"""Which points a figure shows, and which of them form a curve."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.dimensions import RUN, SCHEME, describe, distance_from_usual
from jtbf_dist.report.charts.points import Measured, Points, values_of
from jtbf_dist.store.grid import value_order

MAX_NAMED_DIFFERENCES = 2  # runs that differ in more settings go by their own names

Where = Mapping[str, Sequence[Any]]  # the values to keep, by dimension


@dataclass(frozen=True)
class Strand:
    """The points of one curve."""

    family: str
    at: dict[str, Any]  # what tells it from the family's other curves
    rows: list[Measured]


@dataclass(frozen=True)
class Slice:
    strands: list[Strand]
    partners: list[str]  # axes that step along with x
    held: dict[str, Any]  # every axis that has one value here
    unasked: dict[str, Any]  # those of them that had several, and that nobody chose
    absent: list[str]  # schemes and runs that have no point at the held values

    @property
    def rows(self) -> list[Measured]:
        return [row for strand in self.strands for row in strand.rows]


def rows_where(points: Points, where: Where) -> list[Measured]:
    """A scheme stays whatever is asked of a parameter that it does not have."""
    rows = [
        row
        for row in points.rows
        if all(name not in row.at or row.at[name] in values for name, values in where.items())
    ]
    if not rows:
        asked = "; ".join(describe({name: v}) for name, values in where.items() for v in values)
        raise InputError(f"No stored point has all of: {asked}. Choose other values, or fewer.")
    return rows


def swept(points: Points, rows: Sequence[Measured]) -> list[str]:
    """Those with the most values first. Of axes that step together, one stands for all."""
    counts = {name: len(values_of(rows, name)) for name in points.dimensions}
    found: list[str] = []
    for name in sorted(counts, key=lambda name: -counts[name]):
        if counts[name] > 1 and not any(name in partners(points, rows, one) for one in found):
            found.append(name)
    return found


def partners(points: Points, rows: Sequence[Measured], dimension: str | None) -> list[str]:
    """The axes that were stepped together with this one, and whose values follow from its own."""
    named = {name for group in points.together if dimension in group for name in group}
    return [
        axis
        for axis in points.axes
        if dimension and axis in named - {dimension} and len(values_of(rows, axis)) > 1
        if len({(row.at[dimension], row.at[axis]) for row in rows})
        == len(values_of(rows, dimension))
    ]


def fullest(rows: Iterable[Measured], axes: Sequence[str]) -> tuple[dict[str, Any], list[Measured]]:
    """The values of `axes` that have the most points, or of those the nearest to the defaults."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row.at[axis] for axis in axes)].append(row)

    def rank(values: tuple[Any, ...]) -> tuple[Any, ...]:
        distance = distance_from_usual(dict(zip(axes, values, strict=True)))
        return -len(groups[values]), distance, [*map(value_order, values)]

    best = min(groups, key=rank)
    return dict(zip(axes, best, strict=True)), groups[best]


def cut(points: Points, x: str | None, by: Sequence[str], where: Where) -> Slice:
    """A curve per scheme and value of `by`. Whatever else varies within a run is held."""
    rows = rows_where(points, where)
    along = partners(points, rows, x)
    varying = [axis for axis in points.axes if len(values_of(rows, axis)) > 1]
    listed = [name for name, values in where.items() if len(values) > 1 and name in varying]
    apart = [name for one in (*by, *listed) for name in (one, *partners(points, rows, one))]
    apart = [name for name in dict.fromkeys(apart) if name not in (x, SCHEME, *along)]
    others = [axis for axis in varying if axis not in (x, *along, *apart)]
    runs = len(values_of(rows, RUN))
    between = [a for a in others if len({(row.at[RUN], row.at[a]) for row in rows}) == runs]
    if x != RUN and RUN not in apart:
        apart += between if len(between) <= MAX_NAMED_DIFFERENCES else [RUN]
    # A scheme without the parameter on the x axis has no say in what is held.
    voters = [row for row in rows if x in row.at] or rows
    unasked, _ = fullest(voters, [axis for axis in others if axis not in between])
    shown = [row for row in rows if all(row.at[axis] == value for axis, value in unasked.items())]

    strands = _strands(shown, x, apart)
    if x != RUN and any(_mixes_runs(strand, x) for strand in strands):
        strands = _strands(shown, x, [*apart, RUN])
    held = {a: values[0] for a in points.axes if len(values := values_of(shown, a)) == 1}
    absent = [
        value
        for name in (SCHEME, RUN)
        for value in values_of(rows, name)
        if value not in values_of(shown, name)
    ]
    return Slice(strands, along, {a: held[a] for a in held if a != x}, unasked, absent)


def _strands(rows: Sequence[Measured], x: str | None, apart: Sequence[str]) -> list[Strand]:
    families: dict[str, dict[tuple[Any, ...], list[Measured]]] = defaultdict(dict)
    for row in rows:
        at = tuple((name, row.at[name]) for name in apart if name in row.at)
        families[row.family([x, *apart])].setdefault(at, []).append(row)
    order = {name: values_of(rows, name) for name in apart}
    return [
        Strand(family, dict(at), groups[at])
        for family, groups in families.items()
        for at in sorted(groups, key=lambda at: [order[name].index(value) for name, value in at])
    ]


def _mixes_runs(strand: Strand, x: str | None) -> bool:
    """Whether two runs hold one point, or use one name for different schemes."""
    rows = strand.rows
    meanings = {(row.point.scheme, row.record.model_dump_json()) for row in rows}
    places = {row.at.get(x or SCHEME) for row in rows}
    return len(places) < len(rows) or len(meanings) > len(values_of(rows, SCHEME))
