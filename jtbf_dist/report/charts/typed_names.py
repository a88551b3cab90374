"""Finds the dimensions and values of some runs that a user's typed names stand for.

A *dimension* is what tells rows of results (`Points`) apart: the scheme, the run, a swept setting
or a scheme's parameter. So "gamma" finds the dimension "gamma_db", and "0:6:12" three values of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.report.charts.dimensions import (
    NETWORK,
    NETWORK_PARAMETER,
    PARAMETER,
    RUN,
    SCHEME,
    short_name,
)
from jtbf_dist.report.charts.points import Points, values_of
from jtbf_dist.report.charts.selection import plotted_dimensions
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.ranges import expand, format_axis, format_value
from jtbf_dist.settings.scheme_entries import split_schemes
from jtbf_dist.settings.value_types import split_list
from jtbf_dist.settings.values import canonical_name
from jtbf_dist.store.location import Location
from jtbf_dist.study.lookup import schemes_called, values_called


def dimension_called(points: Points, typed: str) -> str:
    """Return the dimension meant. If a setting and a parameter fit, it is the one that varies."""
    known = [*points.dimensions, SCHEME, RUN]
    typed = str(typed).strip()
    name = SCHEME if canonical_name(typed) == "schemes" else canonical_name(typed)
    meanings = (name, PARAMETER + typed, NETWORK_PARAMETER + typed, typed)
    if found := [one for one in meanings if one in known]:
        return next((one for one in found if len(values_of(points.rows, one)) > 1), found[0])
    if name in SETTINGS:
        varying = (
            ", ".join(map(short_name, plotted_dimensions(points, points.rows))) or "only the scheme"
        )
        raise InputError(f"{name} was not swept. What varies here: {varying}.")
    raise unknown_name("axis or parameter", typed, dict.fromkeys(map(short_name, known)))


def values_meant(points: Points, dimension: str, given: Any) -> list[Any]:
    """Return the stored values of a dimension that one value, a list or a range stands for."""
    stored = values_of(points.rows, dimension)
    if dimension == NETWORK:
        return [name for one in name_list(given) or ["none"] for name in _networks(points, one)]
    if dimension in SETTINGS:
        return values_called(dimension, given, stored)
    if dimension == SCHEME:
        return [name for one in name_list(given) for name in points.schemes_called(one)]
    if dimension == RUN:
        return [_run(points, one) for one in name_list(given)]
    return _parameter_values(dimension, given, stored)


def _parameter_values(dimension: str, given: Any, stored: Sequence[Any]) -> list[Any]:
    """Match the text as one stored value, which may hold commas, and else as a list or range."""
    by_text = {format_value(value): value for value in stored} | {str(v): v for v in stored}
    if str(given) in by_text:
        return [by_text[str(given)]]
    with suppress(ValueError):
        values: list[Any] = []
        for item in split_list(given):
            values += [by_text[str(item)]] if str(item) in by_text else expand(item)
        if values and all(value in stored for value in values):
            return values
    owner = "scheme" if dimension.startswith(PARAMETER) else "result"
    raise InputError(
        f"No {owner} has {short_name(dimension)}={given}. Choose from {format_axis(stored)}."
    )


def _networks(points: Points, typed: str) -> list[Any]:
    """Return the networks that a name stands for, as a scheme's would. "none" is the built-in."""
    records = {name: one for run in points.runs for name, one in run.networks.items()}
    with suppress(InputError):
        return schemes_called(records, typed)
    return values_called(NETWORK, typed, values_of(points.rows, NETWORK))


def _run(points: Points, typed: str) -> str:
    """Return the name of the run that a user gives by its name or its path."""
    roots = {str(row.at[RUN]): row.run.folder.location.root for row in points.rows}
    for name, root in roots.items():
        if typed == name or Location.parse(typed).root == root:
            return name
    raise unknown_name("run", typed, roots)


def name_list(given: str | Sequence[str] | None) -> list[str]:
    """Return the names in a list, or in a text with commas between them."""
    return split_schemes(given) if isinstance(given, str) else [*map(str, given or ())]
