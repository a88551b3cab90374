"""Chooses the rows that a figure shows, and groups them into curves.

A *dimension* is anything that tells rows apart: see dimensions.py. One dimension is on the x axis,
some *separate* a scheme's curves, and every other axis is *held* at one value. An axis's *partners*
are those that were swept `--together` with it.

With `--x gamma --by nt` on a sweep of γ, nt and ρ: γ is on x, nt separates, and ρ is held.
A row has one scheme's results at one grid point, and `row.at` its value of each dimension.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.dimensions import (
    DEFAULT,
    NETWORK,
    NETWORK_FAMILY,
    PARAMETER,
    RUN,
    SCHEME,
    Coordinates,
    describe,
    distance_from_defaults,
    network_parameters,
)
from jtbf_dist.report.charts.points import Points, ResultRow, values_of
from jtbf_dist.store.grid import value_order

MAX_NAMED_DIFFERENCES = 2  # runs that differ in more settings go by their own names

Where = Mapping[str, Sequence[Any]]  # the values to keep, by dimension


@dataclass(frozen=True)
class CurveRows:
    """The rows that form one curve."""

    family: str  # the scheme's name, without the parameters that the figure varies
    at: Coordinates  # its values of the separating dimensions, such as {"nt": 4}
    rows: list[ResultRow]


@dataclass(frozen=True)
class Selection:
    """The curves of one figure, and what is held or left out to get them."""

    curves: list[CurveRows]
    partners: list[str]  # of the x axis
    held: Coordinates  # every axis that has one value here
    auto_held: Coordinates  # those of them whose value the user did not choose, among several
    absent: list[str]  # schemes and runs that have no row at the held values

    @property
    def rows(self) -> list[ResultRow]:
        return [row for curve in self.curves for row in curve.rows]


def rows_where(points: Points, where: Where) -> list[ResultRow]:
    """Return the rows that `where` keeps. A parameter filters only the schemes that have it."""
    rows = [
        row
        for row in points.rows
        if all(name not in row.at or row.at[name] in values for name, values in where.items())
    ]
    if not rows:
        asked = "; ".join(describe({name: v}) for name, values in where.items() for v in values)
        raise InputError(f"No stored point has all of: {asked}. Choose other values, or fewer.")
    return rows


def plotted_dimensions(points: Points, rows: Sequence[ResultRow]) -> list[str]:
    """Return the dimensions that vary, most values first, without partners of earlier ones.

    If parameters of own networks vary, they are listed in place of the network itself.
    """
    counts = {name: len(values_of(rows, name)) for name in points.dimensions}
    found: list[str] = []
    for name in sorted(counts, key=lambda name: -counts[name]):
        if counts[name] > 1 and not any(name in partners(points, rows, one) for one in found):
            found.append(name)
    return [name for name in found if name != NETWORK or not network_parameters(found)]


def partners(points: Points, rows: Sequence[ResultRow], dimension: str | None) -> list[str]:
    """Return the axes that were swept together with this one, and whose values follow from it."""
    together = {name for group in points.together if dimension in group for name in group}
    if dimension is None or not together:
        return []
    others = [axis for axis in _varying_axes(points, rows) if axis in together - {dimension}]
    return [axis for axis in others if _follows_from(rows, axis, dimension)]


def best_covered(
    rows: Iterable[ResultRow], axes: Sequence[str]
) -> tuple[Coordinates, list[ResultRow]]:
    """Return the values of `axes` that the most rows have, and those rows.

    A tie goes to the values that are nearest to the defaults.
    """
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row.at[axis] for axis in axes)].append(row)

    def rank(values: tuple[Any, ...]) -> tuple[Any, ...]:
        distance = distance_from_defaults(dict(zip(axes, values, strict=True)))
        return -len(groups[values]), distance, [*map(value_order, values)]

    best = min(groups, key=rank)
    return dict(zip(axes, best, strict=True)), groups[best]


def select_curves(points: Points, x: str | None, by: Sequence[str], where: Where) -> Selection:
    """Return a curve for each scheme and value of `by`, holding whatever else varies in a run."""
    of_networks = network_parameters([x, *by, *where])
    points = points.by_network_family(of_networks)
    rows = rows_where(points, where)
    if of_networks and len({row.network_function for row in rows}) > 1:
        by = [*by, NETWORK_FAMILY]
    x_partners = partners(points, rows, x)
    separating = _separating_dimensions(points, rows, by, where, taken=[x, SCHEME, *x_partners])
    free = [a for a in _varying_axes(points, rows) if a not in (x, *x_partners, *separating)]
    # If run A has nt = 4 and run B has nt = 8, holding nt would hide a run. So nt separates.
    between_runs = [axis for axis in free if _follows_from(rows, axis, RUN)]
    if RUN not in (x, *separating):
        separating += between_runs if len(between_runs) <= MAX_NAMED_DIFFERENCES else [RUN]
    to_hold = [axis for axis in free if axis not in between_runs]
    auto_held, shown = _hold(rows, to_hold, named=[*filter(None, [x]), *of_networks])

    curves = _grouped_into_curves(shown, x, separating)
    if x != RUN and any(_mixes_runs(curve.rows, x) for curve in curves):
        curves = _grouped_into_curves(shown, x, [*separating, RUN])
    not_held = {x, *_varying_axes(points, shown)}
    held = {axis: shown[0].at[axis] for axis in points.axes if axis not in not_held}
    for name in of_networks:
        if name != x and len(values := values_of(shown, name)) == 1:
            held[name] = values[0]
    return Selection(curves, x_partners, held, auto_held, _absent(rows, shown))


def _varying_axes(points: Points, rows: Sequence[ResultRow]) -> list[str]:
    return [axis for axis in points.axes if len(values_of(rows, axis)) > 1]


def _follows_from(rows: Sequence[ResultRow], axis: str, dimension: str) -> bool:
    """Return whether each value of `dimension` comes with a single value of `axis`."""
    pairs = {(row.at[dimension], row.at[axis]) for row in rows}
    return len(pairs) == len(values_of(rows, dimension))


def _separating_dimensions(
    points: Points,
    rows: Sequence[ResultRow],
    by: Sequence[str],
    where: Where,
    taken: Sequence[str | None],
) -> list[str]:
    """Return `by`, the axes of which `where` keeps several values, and the partners of both."""
    varying = [*_varying_axes(points, rows), *network_parameters(where)]
    listed = [name for name, values in where.items() if len(values) > 1 and name in varying]
    names = [name for one in (*by, *listed) for name in (one, *partners(points, rows, one))]
    return [name for name in dict.fromkeys(names) if name not in taken]


def _hold(
    rows: Sequence[ResultRow], axes: Sequence[str], named: Sequence[str]
) -> tuple[Coordinates, list[ResultRow]]:
    """Choose a value for each of `axes`, and return those values and the rows that have them.

    Only rows that have all the `named` dimensions decide, as not every scheme has each parameter.
    """
    deciding = [row for row in rows if all(name in row.at for name in named)]
    held, _ = best_covered(deciding or rows, axes)
    return held, [row for row in rows if all(row.at[axis] == held[axis] for axis in axes)]


def _absent(rows: Sequence[ResultRow], shown: Sequence[ResultRow]) -> list[str]:
    """Return the names of the schemes and runs that have rows, but none that is shown."""
    return [
        name
        for dimension in (SCHEME, RUN)
        for name in values_of(rows, dimension)
        if name not in values_of(shown, dimension)
    ]


def _grouped_into_curves(
    rows: Sequence[ResultRow], x: str | None, separating: Sequence[str]
) -> list[CurveRows]:
    """Return the curves family by family, each family's in the order of its separating values.

    With alpha on x, plain rzf shares a family with rzf(alpha=2), but gets its own curve at DEFAULT.
    """
    family_of = {row: row.family([x, *separating]) for row in rows}
    along_x = {family_of[row] for row in rows if x in row.at}
    order = {name: values_of(rows, name) for name in separating}
    families: dict[str, dict[tuple[Any, ...], list[ResultRow]]] = defaultdict(dict)
    for row, family in family_of.items():
        at = tuple((name, row.at[name]) for name in separating if name in row.at)
        if x and x.startswith(PARAMETER) and x not in row.at and family in along_x:
            at, order[x] = ((x, DEFAULT), *at), [DEFAULT]
        families[family].setdefault(at, []).append(row)
    return [
        CurveRows(family, dict(at), groups[at])
        for family, groups in families.items()
        for at in sorted(groups, key=lambda at: [order[name].index(value) for name, value in at])
    ]


def _mixes_runs(rows: Sequence[ResultRow], x: str | None) -> bool:
    """Return whether a curve's rows come from runs that need a curve each."""
    x_values = {row.at.get(x or SCHEME) for row in rows}
    repeats_an_x = len(x_values) < len(rows)
    definitions = {(row.point.scheme, row.record.model_dump_json()) for row in rows}
    redefines_a_scheme = len(definitions) > len(values_of(rows, SCHEME))  # say, its code was edited
    network_codes = {row.network and row.network.source for row in rows}
    redefines_a_network = len(network_codes) > 1 and bool(network_parameters([x]))
    return repeats_an_x or redefines_a_scheme or redefines_a_network
