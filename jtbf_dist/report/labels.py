"""Writes the names of axes and the digits of numbers, the same way in every output.

An *axis* is a setting that a sweep varies. A `Quantity` has a table column's scale and decimals.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from jtbf_dist.analysis.catalogue import Quantity
from jtbf_dist.settings.catalogue import SETTINGS


def axis_heading(name: str) -> str:
    """Return the short name of an axis that heads a table's column, such as "γ (dB)"."""
    setting = SETTINGS[name]
    has_unit = setting.unit and setting.symbol != name
    return f"{setting.symbol} ({setting.unit})" if has_unit else setting.symbol


def printable(text: str) -> str:
    r"""Return a user's text with its control characters spelt out.

    >>> print(printable("é\x1b[2J"))
    é\x1b[2J
    """
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def with_enough_decimals(quantity: Quantity, rhos: Iterable[float]) -> Quantity:
    """Give a percentage the decimals to be compared with the least of the allowed outages `rhos`.

    ρ = 0.01 and above gets one decimal, 0.001 gets two (99.90%), and so on up to five.
    """
    decimals = min(max(1, math.ceil(-math.log10(min(rhos, default=0.1))) - 1), 5)
    return replace(quantity, decimals=decimals) if quantity.is_share else quantity


def number_text(quantity: Quantity, value: float | None) -> str:
    """Return a value in its quantity's unit and decimals, or else to three significant digits."""
    if value is None or math.isnan(value):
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
    """Return a quantity's value in a table's row, with its interval if wanted and known.

    >>> row = {"share": 0.5, "share_low": 0.4, "share_high": 0.625}
    >>> cell_text(Quantity("share", "Share (%)", scale=100), row, interval=True)
    '50.0 [40.0, 62.5]'
    """
    value = row[quantity.column]
    low, high = row.get(f"{quantity.column}_low"), row.get(f"{quantity.column}_high")
    return estimate_text(quantity, value, (low, high) if interval and low is not None else None)


def estimate_text(
    quantity: Quantity, value: float | None, bounds: tuple[float, float | None] | None
) -> str:
    """Return "value [low, high]", or the value alone if there are no `bounds`."""
    text = number_text(quantity, value)
    if bounds is None:
        return text
    low, high = bounds
    return f"{text} [{number_text(quantity, low)}, {number_text(quantity, high)}]"
