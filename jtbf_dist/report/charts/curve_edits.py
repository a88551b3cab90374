"""Renames, orders and hides a chart's curves, as --label, --order and --hide ask."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.report.charts.chart import Curve
from jtbf_dist.report.charts.dimensions import RUN, SCHEME, describe
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.typed_names import dimension_called, name_list, values_meant
from jtbf_dist.report.labels import printable

_WHOLE = ""  # all the parts of a curve's name


def _called(points: Points, curves: Sequence[Curve], typed: str) -> tuple[str, list[str]]:
    """The part of a curve's name that is meant, and the keys of such curves."""
    if whole := [curve.key for curve in curves if curve.at and curve.key == typed]:
        return _WHOLE, whole
    schemes: set[str] = set()
    with suppress(InputError):
        schemes = set(points.schemes_called(typed))
    if found := [c.key for c in curves if c.family == typed or c.schemes <= schemes]:
        return SCHEME, found
    with suppress(InputError):
        name, equals, given = typed.partition("=")
        dimension = dimension_called(points, name) if equals else RUN
        values = values_meant(points, dimension, given if equals else typed)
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


def edited_curves(
    points: Points, curves: list[Curve], request: PlotRequest, kept: Curve | None = None
) -> list[Curve]:
    """Return the curves renamed and ordered, and without the hidden ones other than `kept`."""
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
    hidden = {key for name in name_list(request.hide) for key in _called(points, curves, name)[1]}
    first = [key for name in name_list(request.order) for key in _called(points, curves, name)[1]]
    order = [*first, *parts]
    shown = [
        replace(one, label=texts.get(_WHOLE) or ", ".join(filter(None, texts.values())))
        for one in sorted(curves, key=lambda one: order.index(one.key))
        if (one is kept or one.key not in hidden) and (texts := parts[one.key])
    ]
    if len(shown) == (1 if kept else 0):
        raise InputError("--hide leaves no curve to draw. Hide fewer.")
    return shown
