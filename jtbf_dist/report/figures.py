"""Which figures a run's axes allow, and what they are called."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.tables import rows_at
from jtbf_dist.report import plots
from jtbf_dist.report.canvas import Picture, Style, render, scheme_styles
from jtbf_dist.report.labels import AXES, Axis, axis_value
from jtbf_dist.report.plots import MEASURES, Measure
from jtbf_dist.report.summary import varying_axes

MAX_SLICES = 12
_SLUGS = "|".join(axis.slug for axis in AXES)
_MEASURE_NAMES = "|".join(measure.name for measure in MEASURES)
FIGURE_FILE = re.compile(
    rf"(cdf|({_MEASURE_NAMES})_(vs_({_SLUGS})|by_scheme))(-({_SLUGS})[-+.e\d]+)*\.(pdf|png)"
)

Held = Mapping[Axis, float]


@dataclass(frozen=True)
class Family:
    """One kind of figure, at several values of the axes that it holds fixed."""

    pictures: Sequence[Picture]
    left_out: int = 0


def run_figures(tables: Mapping[str, pa.Table]) -> Iterator[Family]:
    points = tables["power"]
    if not len(points):
        return
    styles = scheme_styles(points["scheme"].to_pylist())
    swept = varying_axes(points)
    for axis in swept:
        slices = _slices(points, along=axis)
        for measure in MEASURES if slices else ():
            pictures = [
                curve_picture(tables, styles, measure, axis, held, named=swept)
                for held in slices[:MAX_SLICES]
            ]
            yield Family(pictures, len(slices) - len(pictures))
    slices = _slices(points, along=None)
    if not any(_slices(points, along=axis) for axis in swept):
        for measure in MEASURES:
            pictures = [
                _points_picture(tables, styles, measure, held, swept)
                for held in slices[:MAX_SLICES]
            ]
            yield Family(pictures, len(slices) - len(pictures))
    pictures = [cdf_picture(tables, styles, held, named=swept) for held in slices[:MAX_SLICES]]
    yield Family(pictures, len(slices) - len(pictures))


def curve_picture(
    tables: Mapping[str, pa.Table],
    styles: Mapping[str, Style],
    measure: Measure,
    axis: Axis,
    held: Held,
    named: Sequence[Axis] = (),
) -> Picture:
    """`named` lists the axes whose held value goes into the file's name."""
    rows = _held_rows(tables[measure.table], held)
    return render(
        _name(f"{measure.name}_vs_{axis.slug}", held, named),
        _caption(measure.caption, held),
        partial(plots.draw_curves, table=rows, styles=styles, measure=measure, axis=axis),
    )


def cdf_picture(
    tables: Mapping[str, pa.Table],
    styles: Mapping[str, Style],
    held: Held,
    named: Sequence[Axis] = (),
) -> Picture:
    return render(
        _name("cdf", held, named),
        _caption(plots.CDF_CAPTION, held),
        partial(plots.draw_cdf, table=_held_rows(tables["cdf"], held), styles=styles),
    )


def _points_picture(
    tables: Mapping[str, pa.Table],
    styles: Mapping[str, Style],
    measure: Measure,
    held: Held,
    named: Sequence[Axis],
) -> Picture:
    rows = _held_rows(tables[measure.table], held)
    return render(
        _name(f"{measure.name}_by_scheme", held, named),
        _caption(measure.caption, held),
        partial(plots.draw_points, table=rows, styles=styles, measure=measure),
    )


def _slices(points: pa.Table, along: Axis | None) -> list[Held]:
    """The values of the other axes at which `along` varies, nearest to the paper's first."""
    others = [axis for axis in AXES if axis is not along]
    counting = [(along.column, "count_distinct")] if along else []
    groups = points.group_by([axis.column for axis in others]).aggregate(counting)
    if along:
        groups = groups.filter(pc.greater(groups[f"{along.column}_count_distinct"], 1))
    slices: list[Held] = [{axis: row[axis.column] for axis in others} for row in groups.to_pylist()]
    return sorted(slices, key=lambda held: (_distance_from_usual(held), list(held.values())))


def _distance_from_usual(held: Held) -> float:
    return sum(abs(value / axis.usual - 1) for axis, value in held.items())


def _held_rows(table: pa.Table, held: Held) -> pa.Table:
    return rows_at(table, **{axis.column: value for axis, value in held.items()})


def _name(stem: str, held: Held, named: Sequence[Axis]) -> str:
    return stem + "".join(f"-{a.slug}{axis_value(held[a])}" for a in named if a in held)


def _caption(subject: str, held: Held) -> str:
    return f"{subject}. {', '.join(axis.setting(value) for axis, value in held.items())}."
