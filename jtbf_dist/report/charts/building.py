"""Charts of a column against an axis, and of a distribution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jtbf_dist.analysis.catalogue import Quantity, applies_to, maximised_by
from jtbf_dist.analysis.distributions import VARIABLES, CdfSteps, cdfs_from_rows, cdfs_in
from jtbf_dist.arrays import Reals
from jtbf_dist.errors import InputError
from jtbf_dist.report.charts.chart import Chart, Curve, Guide, Tick
from jtbf_dist.report.charts.dimensions import SCHEME, describe, dimension_label, short_name
from jtbf_dist.report.charts.points import Measured, Points, values_of
from jtbf_dist.report.charts.slicing import Slice, Strand, Where, cut
from jtbf_dist.report.charts.styles import family_styles, variant
from jtbf_dist.settings.sweep import SETTINGS

ONE_MINUS_RHO = "1-rho"
_NO_NUMBERS: tuple[Reals, Reals, Reals, Reals] = (np.empty(0),) * 4


def column_chart(
    points: Points, column: str, x: str, by: Sequence[str] = (), where: Where | None = None
) -> Chart:
    """`x` is a dimension or ONE_MINUS_RHO."""
    quantity, dimension = points.quantities[column], "rho" if x == ONE_MINUS_RHO else x
    part = _without_reference(cut(points, dimension, by, where or {}), points.against)
    ticks = [] if x == SCHEME else _ticks(part, dimension, x)
    places = {tick.at[dimension]: tick.place for tick in ticks}
    curves, blanks = [], _blank_curves(points, _with_a_value(column, part), dimension)
    for number, (strand, blank) in enumerate(blanks):
        is_level = dimension not in strand.rows[0].at
        if is_level:
            rows, xs = strand.rows * len(ticks), [tick.place for tick in ticks]
        else:
            rows = sorted(strand.rows, key=lambda row: places.get(row.at[dimension], 0))
            xs = [places.get(row.at[dimension], number) for row in rows]
        value, low, high = np.reshape([row.estimate(column) for row in rows], (-1, 3)).T
        along = np.array(xs, dtype=float)
        curves.append(replace(blank, x=along, value=value, low=low, high=high, is_level=is_level))
    is_numeric = x != SCHEME and are_numbers(list(places))
    stem = "by_scheme" if x == SCHEME else f"vs_{slug(dimension)}"
    return Chart(
        name="_".join([quantity.figure or column, stem, *(f"by_{slug(name)}" for name in by)]),
        caption=_caption(quantity.meaning or quantity.label or column, part),
        x_name="one_minus_rho" if x == ONE_MINUS_RHO else short_name(x),
        x_label=_x_label(x, part.partners),
        y_name=column,
        y_label=quantity.label or column,
        curves=curves,
        ticks=ticks,
        quantity=quantity,
        guide=_asked_for(quantity, part.rows, dimension, ticks) if is_numeric else None,
        reference=_reference_curve(points, part.rows),
        over_solved=quantity.over_solved,
        unasked=part.unasked,
        absent=part.absent,
        is_share=quantity.is_share and not points.against,
        is_numeric=is_numeric,
        x_scale=x_scale(x, [tick.place for tick in ticks]) if is_numeric else "linear",
        log_y=quantity.logarithmic,
    )


def cdf_chart(
    points: Points, name: str = "sinr", by: Sequence[str] = (), where: Where | None = None
) -> Chart:
    variable, part = VARIABLES[name], cut(points, None, by, where or {})
    cdfs: dict[Measured, CdfSteps] = {}
    # On common realizations, a place whose curves are all hidden has not been measured.
    measured = [row for row in part.rows if not np.isnan(row.value("realizations"))]
    for run in points.runs:
        if rows := {row.point: row for row in measured if row.run is run}:
            found = (
                cdfs_from_rows(run.folder, variable, rows, run.pairing)
                if variable.measure
                else cdfs_in(run.tables["cdf"])
            )
            cdfs |= {row: found[point] for point, row in rows.items()}
    curves = []
    for strand, blank in _blank_curves(points, part, None):
        cdf = cdfs.get(strand.rows[0], CdfSteps(*_NO_NUMBERS))
        curves.append(replace(blank, x=cdf.thresholds, value=cdf.share, low=cdf.low, high=cdf.high))
    targets_db = np.array(values_of(part.rows, "gamma_db"))
    has_target = name == "sinr" and not all(maximised_by(row.record) for row in part.rows)
    return Chart(
        name="_".join(["cdf" if name == "sinr" else f"cdf_{name}", *(f"by_{slug(n)}" for n in by)]),
        caption=_caption(variable.meaning, part),
        x_name=variable.column,
        x_label=variable.label,
        y_name="cdf",
        y_label="CDF",
        curves=curves,
        guide=Guide("Target γ", targets_db) if has_target else None,
        over_solved=variable.over_solved,
        unasked=part.unasked,
        absent=part.absent,
        is_cdf=True,
        is_share=True,
    )


def slug(dimension: str) -> str:
    """In the names of files.

    >>> slug("max_bs_power_dbm"), slug("shadowing_db"), slug("scheme.alpha")
    ('max_power', 'shadowing', 'alpha')
    """
    flag = SETTINGS[dimension].flag if dimension in SETTINGS else None
    return flag[2:].replace("-", "_") if flag else short_name(dimension).removesuffix("_db")


def are_numbers(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def x_scale(x: str, values: Sequence[float]) -> str:
    """Rising values that are spread over decades get a scale to match.

    >>> x_scale("nt", [2, 4, 8, 16]), x_scale("nt", [2, 4, 6]), x_scale("gamma_db", [1, 2, 20])
    ('log', 'linear', 'linear')
    """
    steps = np.diff(values)
    if len(steps) < 2 or steps.max() < 4 * steps.min():
        return "linear"
    if x == ONE_MINUS_RHO:
        return "logit" if values[-1] > 0.98 else "linear"
    return "log" if values[0] > 0 and "_db" not in x else "linear"


def _with_a_value(column: str, part: Slice) -> Slice:
    """Without the schemes that cannot have one, unless that leaves none."""
    strands = [one for one in part.strands if applies_to(column, one.rows[0].record)]
    return replace(part, strands=strands or part.strands)


def _without_reference(part: Slice, against: str | None) -> Slice:
    """Leave out the scheme that paired differences are from, whose own would be zero."""
    strands = [
        replace(strand, rows=rows)
        for strand in part.strands
        if (rows := [row for row in strand.rows if row.point.scheme != against])
    ]
    if not strands:
        raise InputError(f"Only {against} is left to compare with itself. Keep more with --where.")
    return replace(part, strands=strands, absent=[one for one in part.absent if one != against])


def _reference_curve(points: Points, rows: Sequence[Measured]) -> Curve | None:
    """Return the name and rows of the scheme that is subtracted from `rows`, if one is."""
    if not (name := points.against):
        return None
    style, references = family_styles(points.rows)[name], points.references_of(rows)
    return Curve(name, frozenset([name]), {}, style.label, style, references, *_NO_NUMBERS)


def _blank_curves(points: Points, part: Slice, x: str | None) -> Iterator[tuple[Strand, Curve]]:
    """Each strand with its curve's name and look, and no numbers yet."""
    every = family_styles(points.rows, [x, *{name for one in part.strands for name in one.at}])
    styles = {strand.family: every[strand.family] for strand in part.strands}
    variants = list(dict.fromkeys(tuple(one.at.items()) for one in part.strands if one.at))
    for strand in part.strands:
        style = styles[strand.family]
        if strand.at and len(part.strands) > len(styles):
            style = variant(styles, strand.family, variants.index(tuple(strand.at.items())))
        label = ", ".join(filter(None, [style.label, describe(strand.at)]))
        schemes = frozenset(values_of(strand.rows, SCHEME))
        curve = Curve(strand.family, schemes, strand.at, label, style, strand.rows, *_NO_NUMBERS)
        yield strand, curve


def _ticks(part: Slice, dimension: str, x: str) -> list[Tick]:
    values = values_of(part.rows, dimension)
    row_at = {row.at[dimension]: row for row in part.rows if dimension in row.at}
    places = values if are_numbers(values) else range(len(values))
    ticks = [
        Tick(
            round(1 - place, 14) if x == ONE_MINUS_RHO else place,
            {name: row_at[value].at[name] for name in (dimension, *part.partners)},
        )
        for place, value in zip(places, values, strict=True)
    ]
    return sorted(ticks, key=lambda tick: tick.place)


def _x_label(x: str, partners: Sequence[str]) -> str:
    label = "Satisfaction asked for, 1 − ρ" if x == ONE_MINUS_RHO else dimension_label(x)
    return "\n".join([label, *(f"({SETTINGS[axis].label})" for axis in partners)])


def _caption(subject: str, part: Slice) -> str:
    return f"{subject}. {describe(part.held)}." if part.held else f"{subject}."


def _asked_for(
    quantity: Quantity, rows: Sequence[Measured], x: str, ticks: Sequence[Tick]
) -> Guide | None:
    """There is no guide where the curves were asked for different outages."""
    rhos = {(row.at[x], row.at["rho"]) for row in rows if x in row.at}
    if not quantity.asked_for or len(rhos) != len(ticks):
        return None
    asked = [quantity.asked_for(dict(rhos)[tick.at[x]]) for tick in ticks]
    label = "1 − ρ" if quantity.complement else "ρ"
    return Guide(label, np.array([tick.place for tick in ticks]), np.array(asked))
