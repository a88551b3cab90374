"""Finds the schemes and axis values of a stored run that a user's text refers to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

from jtbf_dist.errors import InputError, unknown_name
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.settings.ranges import format_axis, format_value
from jtbf_dist.settings.scheme_entries import read_entries
from jtbf_dist.settings.values import read_values
from jtbf_dist.store.manifest import SchemeRecord
from jtbf_dist.study.identity import column_value


def schemes_called(
    schemes: Mapping[str, SchemeRecord], asked: str, kind: str = "scheme"
) -> list[str]:
    """Return the names of the run's schemes, or own networks, that `asked` matches.

    "rzf" matches "rzf(alpha=0.1)" and "rzf(alpha=1)". A list, as "rzf(alpha=[0.1, 1])", is refused.
    """
    if asked in schemes:
        return [asked]
    with suppress(InputError, ValueError):
        (entry,) = read_entries(asked)  # a ValueError if it names several schemes
        function = PurePosixPath(str(entry.function)).name  # "mine.py:f" for "code/mine.py:f"
        parameters = {name: repr(value) for name, value in entry.fixed.items()}
        names = [
            name
            for name, record in schemes.items()
            if (entry.label or function) == (record.label or record.function)
            and parameters.items() <= record.parameters.items()
        ]
        if names and not entry.lists:
            return names
    raise unknown_name(f"{kind} for this run:", asked, schemes)


def values_called(name: str, given: Any, stored: Sequence[Any]) -> list[Any]:
    """Return those of a setting's stored values that a typed value, list or range names.

    >>> values_called("rho", "1%,0.1", [0.01, 0.05, 0.1])
    [0.01, 0.1]
    >>> values_called("sites", "none", [None, "sites.csv (1d454eb988)"])
    [None]
    """
    setting = SETTINGS[name]
    is_from_numpy = hasattr(given, "flat")  # `in` cannot take an array
    if not is_from_numpy and given in stored:
        return [stored[stored.index(given)]]  # in the stored type: 4.0 for 4
    if None in stored and str(given).strip().lower() == "none":  # a file can be unset too
        return [None]
    with suppress(InputError, ValueError):
        values = [column_value(value) for value in read_values(setting, given, name)]
        if all(value in stored for value in values):
            return values
    raise InputError(
        f"{setting.typed_as} {format_value(given)} is not on the run's grid. "
        f"Choose from {format_axis(stored)}."
    )
