"""What tells points apart: the scheme, the run, an axis, or a scheme's parameter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jtbf_dist.report.labels import axis_label, printable
from jtbf_dist.settings.ranges import format_value
from jtbf_dist.settings.sweep import SETTINGS
from jtbf_dist.study.study import describe_values

SCHEME, RUN = "scheme", "run"
PARAMETER = "scheme."  # in front of a parameter's name, which may also be a setting's


def short_name(dimension: str) -> str:
    return dimension.removeprefix(PARAMETER)


def dimension_label(dimension: str) -> str:
    if dimension in SETTINGS:
        return axis_label(dimension)
    return short_name(dimension) if dimension.startswith(PARAMETER) else dimension.capitalize()


def value_text(value: Any) -> str:
    return printable(format_value(value))


def describe(values: Mapping[str, Any]) -> str:
    """
    >>> describe({"run": "first", "gamma_db": 6.0, "scheme.rho": 0.5})
    'first, γ = 6 dB, rho = 0.5'
    """
    texts = [
        describe_values({name: value})
        if name in SETTINGS
        else f"{short_name(name)} = " * name.startswith(PARAMETER) + format_value(value)
        for name, value in values.items()
    ]
    return printable(", ".join(texts))


def distance_from_usual(values: Mapping[str, Any]) -> float:
    """How far some axes' values are from the defaults."""
    distance = 0.0
    for axis, value in values.items():
        usual = SETTINGS[axis].default
        is_scale = usual and isinstance(usual, int | float) and isinstance(value, int | float)
        distance += abs(value / usual - 1) if is_scale else value != usual
    return distance
