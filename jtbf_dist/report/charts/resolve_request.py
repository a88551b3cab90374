"""From a request's typed names to its chart."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from jtbf_dist.analysis.distributions import VARIABLES
from jtbf_dist.analysis.tables import build_tables, metrics_table
from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.report.charts.building import ONE_MINUS_RHO, cdf_chart, column_chart
from jtbf_dist.report.charts.chart import Chart, Curve
from jtbf_dist.report.charts.dimensions import PARAMETER, RUN, SCHEME, describe, short_name
from jtbf_dist.report.charts.points import Points, RunTables, values_of
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.slicing import rows_where, swept
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.ranges import expand, format_axis, format_value
from jtbf_dist.settings.scheme_entries import split_schemes
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.settings.value_types import split_list
from jtbf_dist.settings.values import spelling
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.location import Location
from jtbf_dist.study.lookup import schemes_called, values_called

_WHOLE = ""  # all the parts of a curve's name


def requested_chart(folders: Sequence[RunFolder], request: PlotRequest) -> Chart:
    points = _read(folders, request.y)
    where = {}
    for typed, given in request.where.items():
        name = spelling(str(typed))
        if name in points.fixed[0] and name not in points.axes:  # true of every point, or of none
            values_called(name, given, [points.fixed[0][name]])
        else:
            name = _dimension(points, typed)
            where[name] = _values(points, name, given)
    by = [_dimension(points, name) for name in _names(request.by)]
    if variable := _variable(request):
        chart = cdf_chart(points, variable, by, where)
    else:
        x = _x(points, request.x, by, where)
        chart = column_chart(points, _column(points, request.y), x, by, where)
    return _with_axes(replace(chart, curves=_edited(points, chart.curves, request)), request)


def _read(folders: Sequence[RunFolder], y: str | None) -> Points:
    """Times and own metrics take another pass over the run, so only if they may be meant."""
    distinct = {folder.location.root: folder for folder in folders}.values()
    runs = [RunTables(folder, build_tables(folder)) for folder in distinct]
    for run in runs:
        if not run.points:
            raise InputError(f"{run.folder.location} has no rows yet. Run its sweep first.")
    if y and y != "cdf" and y not in _column_names(Points(runs)):
        runs = [RunTables(r.folder, {**r.tables, "metrics": metrics_table(r.folder)}) for r in runs]
    return Points(runs)


def _column_names(points: Points) -> dict[str, str]:
    """A column also goes by the name of its figure."""
    figures = {one.figure: name for name, one in points.quantities.items() if one.figure}
    return figures | {name: name for name in points.quantities}


def _column(points: Points, typed: str | None) -> str:
    names = _column_names(points)
    if typed is None:
        return points.figured()[0].column
    for name in (typed, spelling(typed), {"cdf": "cdf+0"}.get(typed)):
        if name in names:
            return names[name]
    raise unknown_name("column", typed, names)


def _variable(request: PlotRequest) -> str | None:
    """What the CDF is of, if one is asked for: with --cdf, or with --y cdf and no axis as x."""
    names = {one.column: name for name, one in VARIABLES.items()} | {n: n for n in VARIABLES}
    if request.cdf and spelling(request.cdf) not in names:
        raise unknown_name("CDF", request.cdf, VARIABLES)
    if request.cdf or request.y == "cdf":
        return names.get(spelling(request.cdf or request.x or "sinr"))
    return None


def _x(points: Points, typed: str | None, by: list[str], where: dict[str, list[Any]]) -> str:
    rows = rows_where(points, where)
    if typed is None:
        return next((name for name in swept(points, rows) if name not in by), SCHEME)
    x = ONE_MINUS_RHO if typed.replace(" ", "") == ONE_MINUS_RHO else _dimension(points, typed)
    if x.removeprefix("1-") in by and x != SCHEME:
        raise InputError(f"{typed} cannot be both --x and --by. Give --by another axis.")
    if not values_of(rows, x.removeprefix("1-")):
        raise InputError(f"None of the chosen schemes has the parameter {typed}.")
    return x


def _dimension(points: Points, typed: str) -> str:
    """A name that is both a setting's and a parameter's means the one that varies."""
    known = [*points.dimensions, SCHEME, RUN]
    typed = str(typed).strip()
    name = SCHEME if spelling(typed) == "schemes" else spelling(typed)
    if found := [one for one in (name, PARAMETER + typed, typed) if one in known]:
        return max(found, key=lambda one: len(values_of(points.rows, one)) > 1)
    if name in SETTINGS:
        varying = ", ".join(map(short_name, swept(points, points.rows))) or "only the scheme"
        raise InputError(f"{name} was not swept. What varies here: {varying}.")
    raise unknown_name("axis or parameter", typed, dict.fromkeys(map(short_name, known)))


def _values(points: Points, dimension: str, given: Any) -> list[Any]:
    stored = values_of(points.rows, dimension)
    if dimension in SETTINGS:
        return values_called(dimension, given, stored)
    if dimension == SCHEME:
        return [name for one in _names(given) for name in _schemes(points, one)]
    if dimension == RUN:
        return [_run(points, one) for one in _names(given)]
    by_text = {format_value(value): value for value in stored} | {str(v): v for v in stored}
    if str(given) in by_text:
        return [by_text[str(given)]]
    with suppress(ValueError):
        values = [
            value
            for item in split_list(given)
            for value in ([by_text[str(item)]] if str(item) in by_text else expand(item))
        ]
        if values and all(value in stored for value in values):
            return values
    raise InputError(
        f"No scheme has {short_name(dimension)}={given}. Choose from {format_axis(stored)}."
    )


def _schemes(points: Points, typed: str) -> list[str]:
    with suppress(InputError):
        return schemes_called(points.schemes, typed.lower() * (typed not in points.schemes))
    return schemes_called(points.schemes, typed)


def _run(points: Points, typed: str) -> str:
    roots = {str(row.at[RUN]): row.run.folder.location.root for row in points.rows}
    for name, root in roots.items():
        if typed == name or Location.parse(typed).root == root:
            return name
    raise unknown_name("run", typed, roots)


def _names(given: str | Sequence[str] | None) -> list[str]:
    return split_schemes(given) if isinstance(given, str) else [*map(str, given or ())]


def _called(points: Points, curves: Sequence[Curve], typed: str) -> tuple[str, list[str]]:
    """The part of a curve's name that is meant, and the keys of such curves."""
    if whole := [curve.key for curve in curves if curve.at and curve.key == typed]:
        return _WHOLE, whole
    schemes: set[str] = set()
    with suppress(InputError):
        schemes = set(_schemes(points, typed))
    if found := [c.key for c in curves if c.family == typed or c.schemes <= schemes]:
        return SCHEME, found
    with suppress(InputError):
        name, equals, given = typed.partition("=")
        dimension = _dimension(points, name) if equals else RUN
        values = _values(points, dimension, given if equals else typed)
        if found := [c.key for c in curves if dimension in c.at and c.at[dimension] in values]:
            return dimension, found
    raise unknown_name("curve", typed, [curve.key for curve in curves])


def _split_label(points: Points, curves: Sequence[Curve], text: str) -> tuple[str, str]:
    """Both a curve's name and its label may hold an equals sign."""
    cuts = [at for at, letter in enumerate(text) if letter == "="]
    if not cuts:
        raise InputError(f"--label cannot be {text!r}. Write NAME=LABEL, as in r-jtbf=Robust.")
    for at in cuts:
        with suppress(InputError):
            _called(points, curves, text[:at].strip())
            return text[:at].strip(), text[at + 1 :]
    raise unknown_name("curve", text[: cuts[-1]], [curve.key for curve in curves])


def _edited(points: Points, curves: list[Curve], request: PlotRequest) -> list[Curve]:
    """Renamed, ordered, and without the hidden ones."""
    labels = request.labels
    pairs = (
        labels.items()
        if hasattr(labels, "items")
        else [_split_label(points, curves, text) for text in labels]
    )
    parts: dict[str, dict[str, str]] = {
        one.key: {SCHEME: one.style.label, **{n: describe({n: v}) for n, v in one.at.items()}}
        for one in curves
    }
    for typed, label in pairs:
        part, keys = _called(points, curves, str(typed))
        for key in keys:
            parts[key][part] = printable(str(label))
    hidden = {key for name in _names(request.hide) for key in _called(points, curves, name)[1]}
    first = [key for name in _names(request.order) for key in _called(points, curves, name)[1]]
    order = [*first, *parts]
    shown = [
        replace(one, label=texts.get(_WHOLE) or ", ".join(filter(None, texts.values())))
        for one in sorted(curves, key=lambda one: order.index(one.key))
        if one.key not in hidden and (texts := parts[one.key])
    ]
    if not shown:
        raise InputError("--hide leaves no curve to draw. Hide fewer.")
    return shown


def _with_axes(chart: Chart, request: PlotRequest) -> Chart:
    x_scale = {None: chart.x_scale, True: "log", False: "linear"}[request.log_x]
    log_y = chart.log_y if request.log_y is None else request.log_y
    if request.log_x and not (chart.is_numeric and all((c.x >= 0).all() for c in chart.curves)):
        raise InputError(f"A log axis cannot show {chart.x_name}. Leave out --log-x.")
    if request.log_x and any(tick.place == 0 for tick in chart.ticks):
        raise InputError(f"A log axis cannot show {chart.x_name} = 0. Leave it out with --where.")
    for axis, is_log, limits in (("x", x_scale == "log", request.xlim), ("y", log_y, request.ylim)):
        if is_log and any(end is not None and end <= 0 for end in limits):
            raise InputError(
                f"The {axis} axis is logarithmic, so --{axis}lim must be above 0. Raise it, or "
                f"give --linear-{axis}."
            )
    return replace(
        chart,
        x_label=chart.x_label if request.xlabel is None else printable(request.xlabel),
        y_label=chart.y_label if request.ylabel is None else printable(request.ylabel),
        x_scale=x_scale,
        log_y=log_y,
        bands=request.bands,
        x_limits=request.xlim,
        y_limits=request.ylim,
    )
