"""Which figures a run's axes allow, and what they are called."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from jtbf_dist.analysis.tables import rows_at
from jtbf_dist.inputs.ranges import format_value
from jtbf_dist.report import plots
from jtbf_dist.report.canvas import Picture, Style, render, scheme_styles
from jtbf_dist.report.plots import MEASURES, Measure
from jtbf_dist.report.summary import varying_axes
from jtbf_dist.store.grid import value_order
from jtbf_dist.store.stretches import axes_of
from jtbf_dist.study.settings import SETTINGS
from jtbf_dist.study.study import describe_values

MAX_SLICES = 12
_SLUGS = "|".join(name.removesuffix("_db") for name in SETTINGS)
_MEASURE_NAMES = "|".join(measure.name for measure in MEASURES)
FIGURE_FILE = re.compile(
    rf"(cdf|({_MEASURE_NAMES})_(vs_({_SLUGS})|by_scheme))(-({_SLUGS})[-+.\w]+)*\.(pdf|png)"
)

Held = Mapping[str, Any]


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
    axis: str,
    held: Held,
    named: Sequence[str] = (),
) -> Picture:
    """`named` lists the axes whose held value goes into the file's name."""
    rows = rows_at(tables[measure.table], **held)
    return render(
        _name(f"{measure.name}_vs_{axis.removesuffix('_db')}", held, named),
        _caption(measure.caption, held),
        partial(plots.draw_curves, table=rows, styles=styles, measure=measure, axis=axis),
    )


def cdf_picture(
    tables: Mapping[str, pa.Table],
    styles: Mapping[str, Style],
    held: Held,
    named: Sequence[str] = (),
) -> Picture:
    return render(
        _name("cdf", held, named),
        _caption(plots.CDF_CAPTION, held),
        partial(plots.draw_cdf, table=rows_at(tables["cdf"], **held), styles=styles),
    )


def _points_picture(
    tables: Mapping[str, pa.Table],
    styles: Mapping[str, Style],
    measure: Measure,
    held: Held,
    named: Sequence[str],
) -> Picture:
    rows = rows_at(tables[measure.table], **held)
    return render(
        _name(f"{measure.name}_by_scheme", held, named),
        _caption(measure.caption, held),
        partial(plots.draw_points, table=rows, styles=styles, measure=measure),
    )


def _slices(points: pa.Table, along: str | None) -> list[Held]:
    """The values of the other axes at which `along` varies, nearest to the defaults first."""
    others = [axis for axis in axes_of(points) if axis != along]
    counting = [(along, "count_distinct", pc.CountOptions("all"))] if along else []
    groups = points.group_by(others).aggregate(counting)
    if along:
        groups = groups.filter(pc.greater(groups[f"{along}_count_distinct"], 1))
    slices: list[Held] = groups.select(others).to_pylist()
    return sorted(
        slices, key=lambda held: (_distance_from_usual(held), [*map(value_order, held.values())])
    )


def _distance_from_usual(held: Held) -> float:
    distance = 0.0
    for axis, value in held.items():
        usual = SETTINGS[axis].default
        is_scale = usual and value is not None and not isinstance(usual, str)
        distance += abs(value / usual - 1) if is_scale else value != usual
    return distance


def _name(stem: str, held: Held, named: Sequence[str]) -> str:
    values = (f"-{a.removesuffix('_db')}{format_value(held[a])}" for a in named if a in held)
    return stem + re.sub(r"[^-+.\w]", "_", "".join(values))


def _caption(subject: str, held: Held) -> str:
    return f"{subject}. {describe_values(held)}."
