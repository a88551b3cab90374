"""Renames, orders and hides a chart's curves, as --label, --order and --hide ask.

A curve's label has *parts*, as in "R-JTBF, Nt = 4": one for its scheme, and one for each dimension
(a swept setting, a parameter or the run) in `curve.at`, here {"nt": 4}. That curve's *key* is
"r-jtbf nt=4". Typed in --label, the key renames the whole label, and "r-jtbf" or "nt=4" one part.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.report.charts.chart import Curve
from jtbf_dist.report.charts.dimensions import METRIC, NETWORK_FAMILY, RUN, SCHEME
from jtbf_dist.report.charts.formulas import typed_label
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.typed_names import dimension_called, name_list, values_meant

_WHOLE = ""  # in place of a part: the whole label


class _Match(NamedTuple):
    part: str  # of the labels: a dimension, or _WHOLE
    keys: list[str]  # of the curves


def edited_curves(
    points: Points, curves: list[Curve], request: PlotRequest, kept: Curve | None = None
) -> list[Curve]:
    """Return the curves renamed, ordered and without the hidden ones. `kept` is never hidden."""
    labels = _new_labels(points, curves, request)
    hidden = _keys_called(points, curves, request.hide)
    order = [*_keys_called(points, curves, request.order), *labels]  # the named keys, and then all
    shown = [
        replace(curve, label=labels[curve.key])
        for curve in sorted(curves, key=lambda curve: order.index(curve.key))
        if curve is kept or curve.key not in hidden
    ]
    never_hidden_count = 1 if kept else 0
    if len(shown) == never_hidden_count:
        raise InputError("--hide leaves no curve to draw. Hide fewer.")
    return shown


def _new_labels(points: Points, curves: Sequence[Curve], request: PlotRequest) -> dict[str, str]:
    """Return each curve's label by its key, with the parts replaced that --label names."""
    given = request.labels
    if hasattr(given, "items"):  # {NAME: LABEL} from Python, and otherwise texts NAME=LABEL
        pairs = list(given.items())
    else:
        pairs = [_split_label(points, curves, text) for text in given]
    parts = {curve.key: _label_parts(points, curve) for curve in curves}
    for typed, label in pairs:
        part, keys = _match(points, curves, str(typed))
        for key in keys:
            parts[key][part] = typed_label(label, math=request.math)
    return {
        key: texts.get(_WHOLE) or ", ".join(filter(None, texts.values()))
        for key, texts in parts.items()
    }


def _label_parts(points: Points, curve: Curve) -> dict[str, str]:
    """Return the default text of each part, such as {"scheme": "R-JTBF", "nt": "Nt = 4"}."""
    by_dimension = {name: points.describe({name: value}) for name, value in curve.at.items()}
    return {SCHEME: curve.style.label, **by_dimension}


def _split_label(points: Points, curves: Sequence[Curve], text: str) -> tuple[str, str]:
    """Split NAME=LABEL after the first name that fits, since both may hold an equals sign."""
    signs = [at for at, letter in enumerate(text) if letter == "="]
    if not signs:
        raise InputError(f"--label cannot be {text!r}. Write NAME=LABEL, as in r-jtbf=Robust.")
    for at in signs:
        with suppress(InputError):
            _match(points, curves, text[:at].strip())
            return text[:at].strip(), text[at + 1 :]
    raise unknown_name("curve", text[: signs[-1]], [curve.key for curve in curves])


def _keys_called(points: Points, curves: Sequence[Curve], typed: str | Sequence[str]) -> list[str]:
    return [key for name in name_list(typed) for key in _match(points, curves, name).keys]


def _match(points: Points, curves: Sequence[Curve], typed: str) -> _Match:
    """Return the curves that a name stands for: one curve, a scheme, a run, a metric or "nt=4"."""
    # Without `at`, a curve's key is just its scheme, which the next rule matches.
    if keys := [curve.key for curve in curves if curve.at and curve.key == typed]:
        return _Match(_WHOLE, keys)
    schemes: set[str] = set()
    with suppress(InputError):
        schemes = set(points.schemes_called(typed))
    # A curve along a parameter joins schemes such as f(a=1) and f(a=2), and its family is f.
    if keys := [
        curve.key
        for curve in curves
        if curve.family == typed or all(row.point.scheme in schemes for row in curve.rows)
    ]:
        return _Match(SCHEME, keys)
    network = typed.removeprefix("network=")
    if keys := [curve.key for curve in curves if curve.at.get(NETWORK_FAMILY) == network]:
        return _Match(NETWORK_FAMILY, keys)
    with suppress(InputError):
        if "=" in typed:
            name, given = typed.split("=", maxsplit=1)
            dimension = dimension_called(points, name)
        else:
            dimension, given = METRIC if typed in points.metric_columns else RUN, typed
        values = values_meant(points, dimension, given)
        if keys := [c.key for c in curves if dimension in c.at and c.at[dimension] in values]:
            return _Match(dimension, keys)
    if schemes:  # the runs have it, though it has no curve here
        return _Match(SCHEME, [])
    raise unknown_name("curve", typed, [curve.key for curve in curves])
