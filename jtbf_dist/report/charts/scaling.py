"""Defines what --scale does to the numbers of a figure."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

from jtbf_dist.arrays import Reals

_Numbers = TypeVar("_Numbers", float, Reals)


@dataclass(frozen=True)
class Scaling:
    """Turns a value into factor · value + offset_db."""

    factor: float = 1.0
    offset_db: float = 0.0

    @classmethod
    def of(cls, scale: float, axis_label: str) -> Scaling:
        """Return the scaling that multiplies a result. One in dB is shifted by 10 log10(scale).

        >>> [Scaling.of(0.1, label).text for label in ("Rate (bit/s/Hz)", "Power (dBm)")]
        [' × 0.1', ' − 10 dB']
        """
        return cls(offset_db=10 * math.log10(scale)) if is_in_db(axis_label) else cls(factor=scale)

    def applied(self, values: _Numbers) -> _Numbers:
        return self.factor * values + self.offset_db

    def undone(self, value: float) -> float:
        return (value - self.offset_db) / self.factor

    @property
    def text(self) -> str:
        """What is appended to the axis's label."""
        if self.offset_db:
            return f" {'+' if self.offset_db > 0 else '−'} {abs(self.offset_db):.3g} dB"
        return "" if self.factor == 1 else f" × {self.factor:g}"


def is_in_db(axis_label: str) -> bool:
    """Return whether a label gives its unit as dB or dBm. An own metric's has no unit."""
    return axis_label.endswith(("(dB)", "(dBm)"))
