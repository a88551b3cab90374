"""Builds the chart of a table's column, or of another mean, against an axis.

Like each kind in series_charts.py, it selects its rows with `select_curves`, names and styles its
curves with `blank_curves`, and fills in their numbers. ρ is the outage that a design allows.

`points` has a row of results for each scheme and grid point. A *dimension* is what tells rows
apart: the scheme, the run, a swept setting or a scheme's parameter. `by` names dimensions that get
a curve for each value, and `where` the values to keep. A *family* is a scheme without the
parameters that the figure varies. `at` maps dimensions to their values, as in {"nt": 4}. An axis's
*partners* were swept `--together` with it, and a *held* axis has one value in the whole chart.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jtbf_dist.analysis.catalogue import Quantity, applies_to
from jtbf_dist.analysis.variables import Mean
from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.chart import Chart, Curve, Guide, Tick
from jtbf_dist.report.charts.dimensions import (
    DEFAULT,
    SCHEME,
    dimension_label,
    is_parameter,
    short_name,
)
from jtbf_dist.report.charts.measured import NO_SERIES, means_of
from jtbf_dist.report.charts.points import Points, ResultRow, values_of
from jtbf_dist.report.charts.selection import Selection, Where, select_curves
from jtbf_dist.report.charts.styles import family_styles, variant
from jtbf_dist.report.summary import unused_axes
from jtbf_dist.settings.catalogue import SETTINGS

ONE_MINUS_RHO = "1-rho"


def column_chart(
    points: Points, y: str | Mean, x: str, by: Sequence[str] = (), where: Where | None = None
) -> Chart:
    """Return the chart of a column or a mean against `x`, a dimension or ONE_MINUS_RHO."""
    quantity = y.quantity if isinstance(y, Mean) else points.quantities[y]
    column = quantity.column
    dimension = "rho" if x == ONE_MINUS_RHO else x
    selection = select_curves(points, dimension, by, where or {})
    selection = _without_reference(selection, points.against)
    ticks = _ticks(selection, dimension, x)
    x_positions = {tick.coordinates[dimension]: tick.position for tick in ticks}
    blanks = blank_curves(points, _with_a_value(column, selection), dimension)
    if isinstance(y, Mean):
        estimates = means_of(selection.rows, y)
    else:
        estimates = {row: row.estimate(column) for row in selection.rows}
    curves = [
        _filled(blank, number, estimates, dimension, x_positions)
        for number, blank in enumerate(blanks)
    ]
    is_numeric = x != SCHEME and are_numbers(list(x_positions))
    along = "by_scheme" if x == SCHEME else f"vs_{slug(dimension)}"
    chart = Chart(
        name=f"{quantity.figure or column}_{along}",
        subject=quantity.meaning or quantity.label or column,
        x_name="one_minus_rho" if x == ONE_MINUS_RHO else short_name(x),
        x_label=_x_label(points, x, selection.partners),
        y_name=column,
        y_label=quantity.label or column,
        curves=curves,
        ticks=ticks,
        quantity=quantity,
        guide=_asked_for(quantity, selection.rows, dimension, ticks) if is_numeric else None,
        reference=_reference_curve(points, selection, dimension),
        over_solved=quantity.over_solved,
        is_long_term=quantity.is_long_term,
        is_share=quantity.is_share and not points.against,
        is_numeric=is_numeric,
        x_scale=x_scale(x, list(x_positions.values())) if is_numeric else "linear",
        log_y=quantity.logarithmic,
    )
    return with_selection(chart, points, selection, by, shows_target=quantity.is_share)


def with_selection(
    chart: Chart, points: Points, selection: Selection, by: Sequence[str], *, shows_target: bool
) -> Chart:
    """Return the chart with its held axes and absent schemes noted, and with `by` in its name.

    `shows_target` says whether the result drawn is judged against the SINR target.
    """
    unused = unused_axes(points, shows_target=shows_target)
    held = {
        axis: value
        for axis, value in selection.held.items()
        if axis not in unused or axis in selection.auto_held
    }
    return replace(
        chart,
        name="_".join([chart.name, *(f"by_{slug(dimension)}" for dimension in by)]),
        held=points.describe(held),
        title=points.describe(selection.auto_held),
        auto_held=selection.auto_held,
        absent=selection.absent,
    )


def slug(dimension: str) -> str:
    """Return what a dimension is called in the names of files.

    >>> slug("max_bs_power_dbm"), slug("shadowing_db"), slug("scheme.alpha")
    ('max_power', 'shadowing', 'alpha')
    """
    flag = SETTINGS[dimension].flag if dimension in SETTINGS else None
    return flag[2:].replace("-", "_") if flag else short_name(dimension).removesuffix("_db")


def are_numbers(values: Sequence[Any]) -> bool:
    """Return whether all the values are numbers, and none is a switch or a text."""
    return all(type(value) in (int, float) for value in values)


def x_scale(x: str, values: Sequence[float]) -> str:
    """Return matplotlib's scale for rising values: linear, unless one step is 4 times another.

    >>> x_scale("nt", [2, 4, 8, 16]), x_scale("nt", [2, 4, 6]), x_scale("gamma_db", [1, 2, 20])
    ('log', 'linear', 'linear')
    """
    steps = np.diff(values)
    if len(steps) < 2 or steps.max() < 4 * steps.min():
        return "linear"
    if x == ONE_MINUS_RHO:
        return "logit" if values[-1] > 0.98 else "linear"
    return "log" if values[0] > 0 and "_db" not in x else "linear"


def _filled(
    blank: Curve,
    number: int,
    estimates: Mapping[ResultRow, Reals],
    dimension: str,
    x_positions: Mapping[Any, float],
) -> Curve:
    """Return a curve with its rows' estimates. `x_positions` maps each x value to its position.

    With the schemes along x there are no ticks, and a curve stands at its own `number`.
    """
    is_level = dimension not in blank.rows[0].at
    if is_level:  # the scheme lacks the parameter on x, so its one result is repeated all along
        rows, xs = blank.rows * len(x_positions), list(x_positions.values())
    else:
        rows = sorted(blank.rows, key=lambda row: x_positions.get(row.at[dimension], 0))
        xs = [x_positions.get(row.at[dimension], number) for row in rows]
    value, low, high = np.reshape([estimates[row] for row in rows], (-1, 3)).T
    x = np.array(xs, dtype=float)
    return replace(blank, x=x, value=value, low=low, high=high, is_level=is_level)


def _with_a_value(column: str, selection: Selection) -> Selection:
    """Leave out the schemes to which a column does not apply, unless that leaves none."""
    curves = [one for one in selection.curves if applies_to(column, one.rows[0].record)]
    return replace(selection, curves=curves or selection.curves)


def _without_reference(selection: Selection, against: str | None) -> Selection:
    """Leave out the scheme `against`, whose paired difference from itself would be zero."""
    curves = [
        replace(curve, rows=rows)
        for curve in selection.curves
        if (rows := [row for row in curve.rows if row.point.scheme != against])
    ]
    if not curves:
        raise InputError(f"Only {against} is left to compare with itself. Keep more with --where.")
    return replace(
        selection, curves=curves, absent=[one for one in selection.absent if one != against]
    )


def _reference_curve(points: Points, selection: Selection, x: str) -> Curve | None:
    """Return the name and rows of the scheme that is subtracted from the selection, if one is."""
    if not (name := points.against):
        return None
    style, references = family_styles(points.all_rows)[name], points.references_of(selection.rows)
    # With alpha on x, the curve of rzf(alpha=[2,3]) is named rzf, so plain rzf is marked DEFAULT.
    at = (
        {x: DEFAULT} if is_parameter(x) and name in (one.family for one in selection.curves) else {}
    )
    return Curve(name, at, style.label, style, references, *NO_SERIES)


def blank_curves(points: Points, selection: Selection, x: str | None) -> Iterator[Curve]:
    """Yield each curve with its rows, label and style, and no numbers yet."""
    curves = selection.curves
    separating_dimensions = {name for curve in curves for name in curve.at}
    all_styles = family_styles(points.all_rows, free=[x, *separating_dimensions])
    styles = {curve.family: all_styles[curve.family] for curve in curves}
    some_family_has_several = len(curves) > len(styles)
    # Curves with the same `at`, such as all those of nt = 4, get the same dashes in every family.
    variants = dict.fromkeys(tuple(curve.at.items()) for curve in curves if curve.at)
    variant_number = {at: number for number, at in enumerate(variants)}
    for curve in curves:
        style = styles[curve.family]
        if curve.at and some_family_has_several:
            style = variant(styles, curve.family, variant_number[tuple(curve.at.items())])
        label = ", ".join(filter(None, [style.label, points.describe(curve.at)]))
        yield Curve(curve.family, curve.at, label, style, curve.rows, *NO_SERIES)


def _ticks(selection: Selection, dimension: str, x: str) -> list[Tick]:
    """Return a tick for each value of a dimension, from left to right. Schemes get none."""
    if x == SCHEME:
        return []
    values = values_of(selection.rows, dimension)
    row_at = {row.at[dimension]: row for row in selection.rows if dimension in row.at}
    positions = values if are_numbers(values) else range(len(values))
    ticks = [
        Tick(
            round(1 - position, 14) if x == ONE_MINUS_RHO else position,
            {name: row_at[value].at[name] for name in (dimension, *selection.partners)},
        )
        for position, value in zip(positions, values, strict=True)
    ]
    return sorted(ticks, key=lambda tick: tick.position)


def _x_label(points: Points, x: str, partners: Sequence[str]) -> str:
    label = dimension_label(x, is_snr=points.is_snr)
    if x == ONE_MINUS_RHO:
        label = "Satisfaction asked for, 1 − ρ"
    return "\n".join([label, *(f"({SETTINGS[axis].label})" for axis in partners)])


def _asked_for(
    quantity: Quantity, rows: Sequence[ResultRow], x: str, ticks: Sequence[Tick]
) -> Guide | None:
    """Return the grey line at the outage ρ, or the satisfaction 1 − ρ, that the designs aim for.

    There is none for other quantities, or if the curves have different ρ at the same x.
    """
    x_rho_pairs = {(row.at[x], row.at["rho"]) for row in rows if x in row.at}
    has_one_rho_per_tick = len(x_rho_pairs) == len(ticks)
    if not quantity.asked_for or not has_one_rho_per_tick:
        return None
    rho_at = dict(x_rho_pairs)
    asked = [quantity.asked_for(rho_at[tick.coordinates[x]]) for tick in ticks]
    label = "1 − ρ" if quantity.complement else "ρ"  # only a satisfaction has a complement
    return Guide(label, np.array([tick.position for tick in ticks]), np.array(asked))
