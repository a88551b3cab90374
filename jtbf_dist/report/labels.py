"""How schemes, axes and estimates are named and ordered, the same in every output."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from jtbf_dist.analysis.catalogue import Quantity
from jtbf_dist.settings.sweep import SETTINGS


def axis_heading(name: str) -> str:
    """Over a table's column. A name carries its unit already."""
    setting = SETTINGS[name]
    has_unit = setting.unit and setting.symbol != name
    return f"{setting.symbol} ({setting.unit})" if has_unit else setting.symbol


def axis_label(name: str) -> str:
    """Along a figure's axis."""
    setting = SETTINGS[name]
    label = setting.label + (f", {setting.symbol}" if setting.symbol != name else "")
    return f"{label} ({setting.unit})" if setting.unit else label


def printable(text: str) -> str:
    r"""A user's text with control characters spelt out.

    >>> print(printable("é\x1b[2J"))
    é\x1b[2J
    """
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def with_enough_decimals(quantity: Quantity, rhos: Iterable[float]) -> Quantity:
    """A percentage needs more digits to be held against an outage of 0.1% than one of 10%."""
    decimals = min(max(1, math.ceil(-math.log10(min(rhos, default=0.1))) - 1), 5)
    return replace(quantity, decimals=decimals) if quantity.is_share else quantity


def number_text(quantity: Quantity, value: float | None) -> str:
    if value is None:
        return "n/a"
    value *= quantity.scale
    decimals = quantity.decimals
    if decimals is None:
        if not 1e-3 <= abs(value) < 1e6:
            return f"{value:.3g}"
        decimals = max(0, 2 - math.floor(math.log10(abs(value))))
    return f"{value:z.{decimals}f}"


def span_text(counts: Sequence[int]) -> str:
    """Return the range of some counts, such as "200 to 1,000", or their one value."""
    least, most = min(counts), max(counts)
    return f"{most:,}" if least == most else f"{least:,} to {most:,}"


def cell_text(quantity: Quantity, row: Mapping[str, Any], *, interval: bool) -> str:
    """
    >>> row = {"share": 0.5, "share_low": 0.4, "share_high": 0.625}
    >>> cell_text(Quantity("share", "Share (%)", scale=100), row, interval=True)
    '50.0 [40.0, 62.5]'
    """
    value = number_text(quantity, row[quantity.column])
    low, high = row.get(f"{quantity.column}_low"), row.get(f"{quantity.column}_high")
    if not interval or low is None:
        return value
    return f"{value} [{number_text(quantity, low)}, {number_text(quantity, high)}]"
