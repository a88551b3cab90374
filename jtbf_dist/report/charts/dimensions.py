"""Names and describes *dimensions*, which are whatever tells two rows of results apart.

A dimension is the scheme, the run, an axis (a setting that varies), or a parameter of a scheme
or of an own network. The UE and the own metric are dimensions too, in a figure that tells them
apart. With `is_snr` the links have a gain of 1 over the noise, so the maximum power is the SNR.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from jtbf_dist.analysis.distributions import UE
from jtbf_dist.report.labels import printable
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.ranges import format_value
from jtbf_dist.study.study import describe_values

SCHEME, RUN, METRIC = "scheme", "run", "metric"
_MAX_POWER = "max_bs_power_dbm"
PARAMETER = "scheme."  # in front of a parameter's name, which may also be a setting's
# The axis of own networks, and what stands in front of the names of their parameters.
NETWORK, NETWORK_PARAMETER = "network", "network."
# A network's name without the parameters that a figure names. It replaces the axis NETWORK there.
NETWORK_FAMILY = "network_family"
# Stands for a parameter's value where it was not given. A run does not record what it was then.
DEFAULT = "default"

Coordinates = dict[str, Any]  # a value for each of some dimensions


def short_name(dimension: str) -> str:
    """Return a dimension's name as a user types it."""
    if dimension == NETWORK_FAMILY:
        return NETWORK
    return dimension.removeprefix(PARAMETER).removeprefix(NETWORK_PARAMETER)


def is_parameter(dimension: str) -> bool:
    """Return whether a dimension is a parameter, which only some rows may have."""
    return dimension.startswith((PARAMETER, NETWORK_PARAMETER))


def network_parameters(dimensions: Iterable[str | None]) -> list[str]:
    """Return those of the dimensions that are parameters of own networks."""
    return [name for name in dimensions if name and name.startswith(NETWORK_PARAMETER)]


def dimension_label(dimension: str, *, is_snr: bool = False) -> str:
    """Return the label of a figure's axis that shows a dimension."""
    if dimension == _MAX_POWER and is_snr:
        return "SNR (dB)"
    if dimension == UE:
        return "UE"
    if setting := SETTINGS.get(dimension):
        label = setting.label + (f", {setting.symbol}" if setting.symbol != dimension else "")
        return f"{label} ({setting.unit})" if setting.unit else label
    name = short_name(dimension)
    return name if is_parameter(dimension) else name.capitalize()


def value_text(value: Any) -> str:
    return printable(format_value(value))


def describe(values: Mapping[str, Any], *, is_snr: bool = False) -> str:
    """Return some dimensions' values as a phrase for a legend or a caption.

    >>> describe({"run": "first", "gamma_db": 6.0, "scheme.rho": 0.5})
    'first, γ = 6 dB, rho = 0.5'
    """
    texts = []
    for name, value in values.items():
        if name == _MAX_POWER and is_snr:
            texts.append(f"SNR = {format_value(value)} dB")
        elif name == UE:
            texts.append(f"UE {value}")
        elif name in SETTINGS:
            texts.append(describe_values({name: value}))
        elif is_parameter(name):
            texts.append(f"{short_name(name)} = {format_value(value)}")
        else:
            texts.append(format_value(value))
    return printable(", ".join(texts))


def distance_from_defaults(values: Mapping[str, Any]) -> float:
    """Return Σ |value / default − 1| over some axes, to find the most ordinary grid point.

    Where that ratio is undefined, as for a text or a default of 0, any other value adds 1.
    """
    distance = 0.0
    for axis, value in values.items():
        default = SETTINGS[short_name(axis)].default
        if default and isinstance(default, int | float) and isinstance(value, int | float):
            distance += abs(value / default - 1)
        elif value != default:
            distance += 1
    return distance
