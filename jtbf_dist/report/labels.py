"""How schemes, axes and estimates are named and ordered, the same in every output."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Axis:
    column: str
    slug: str  # in file names
    symbol: str
    unit: str
    usual: float  # the paper's value: figures held nearest to it come first

    @property
    def heading(self) -> str:
        return f"{self.symbol} ({self.unit})" if self.unit else self.symbol

    def setting(self, value: float) -> str:
        return f"{self.symbol} = {axis_value(value)} {self.unit}".rstrip()


AXES = (
    Axis("gamma_db", "gamma", "γ", "dB", 12),
    Axis("rho", "rho", "ρ", "", 0.1),
    Axis("nt", "nt", "Nt", "", 4),
    Axis("csi_error", "csi_error", "ε²", "", 0.1),
)
GAMMA, RHO, NT, CSI_ERROR = AXES


def printable(text: str) -> str:
    r"""A user's text with control characters spelt out.

    >>> print(printable("é\x1b[2J"))
    é\x1b[2J
    """
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def axis_value(value: float) -> str:
    """The shortest text that tells the value from every other."""
    return repr(float(value)).removesuffix(".0")


@dataclass(frozen=True)
class Quantity:
    """A table's column, as people read it."""

    column: str
    heading: str
    scale: float = 1.0
    decimals: int | None = 1  # None: three significant digits

    def number(self, value: float | None) -> str:
        if value is None:
            return "n/a"
        value *= self.scale
        decimals = self.decimals
        if decimals is None:
            if not 1e-3 <= abs(value) < 1e6:
                return f"{value:.3g}"
            decimals = max(0, 2 - math.floor(math.log10(abs(value))))
        return f"{value:z.{decimals}f}"

    def text(self, row: Mapping[str, Any], *, interval: bool) -> str:
        """
        >>> row = {"share": 0.5, "share_low": 0.4, "share_high": 0.625}
        >>> Quantity("share", "Share (%)", scale=100).text(row, interval=True)
        '50.0 [40.0, 62.5]'
        """
        value = self.number(row[self.column])
        low, high = row.get(f"{self.column}_low"), row.get(f"{self.column}_high")
        if not interval or low is None:
            return value
        return f"{value} [{self.number(low)}, {self.number(high)}]"


def percent(column: str, heading: str) -> Quantity:
    return Quantity(column, f"{heading} (%)", scale=100)
