"""Decides how many realizations a sweep with `--precision` computes in each round.

A *drop* is the realizations that share positions and shadowing, and counts are whole drops. This
module imports nothing heavy, so that the option's value can be checked at once.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jtbf_dist.beamforming.registry import COMMON_TARGET
from jtbf_dist.beamforming.sinr import decibels
from jtbf_dist.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

# Fewer than these say too little about the intervals' width to plan from.
FIRST_REALIZATIONS = 200
FIRST_DROPS = 20
# A width is itself an estimate: aim a little past it, and look again before going very far.
MARGIN = 1.1
MAX_GROWTH = 8.0


@dataclass(frozen=True)
class Precision:
    """The widest 95% intervals allowed, as half-widths, at every scheme and grid point."""

    power_db: float  # of the power table's median_dbm, and of a scheme's objective, in dB
    satisfied_points: float  # of the satisfaction table's satisfied, in percentage points

    @classmethod
    def parse(cls, value: object) -> Precision:
        """Read `DB` or `DB,POINTS`, as text or as numbers. One number serves for both.

        >>> Precision.parse("0.2,1")
        Precision(power_db=0.2, satisfied_points=1.0)
        """
        parts = value if isinstance(value, tuple | list) else str(value).split(",")
        try:
            widths = [float(str(part)) for part in parts]
        except ValueError:
            widths = []
        if len(widths) not in (1, 2) or not all(0 < width < math.inf for width in widths):
            raise InputError(
                f"The precision must be one or two positive numbers, not {value!r}. Give 0.5 for "
                "±0.5 dB of power and ±0.5 percentage points of satisfaction, or 0.2,1 for "
                "±0.2 dB and ±1 point."
            )
        return cls(widths[0], widths[-1])

    def first_count(self, *, ceiling: int, realizations_per_drop: int) -> int:
        """Return how many realizations to start with, which is at most `ceiling`."""
        wanted = max(FIRST_REALIZATIONS, FIRST_DROPS * realizations_per_drop)
        return _whole_drops(wanted, ceiling, realizations_per_drop)

    def next_count(
        self, tables: Mapping[str, pa.Table], *, done: int, ceiling: int, realizations_per_drop: int
    ) -> int:
        """Return how many realizations to have in all, given the tables of the first `done`.

        A width falls as 1 / √count, so the count grows by (widest / allowed)². A result of `done`
        means stop.
        """
        excess = self._excess(_widest(tables))
        if excess <= 1 or done >= ceiling:
            return done
        # An unbounded interval says nothing of the count needed, which then simply doubles.
        growth = 2.0 if math.isinf(excess) else min(MARGIN * excess * excess, MAX_GROWTH)
        return _whole_drops(done * growth, ceiling, realizations_per_drop)

    def verdict(self, tables: Mapping[str, pa.Table]) -> str:
        """Return one sentence on whether the tables are as precise as asked."""
        widest = _widest(tables)
        if self._excess(widest) <= 1:
            return f"Precision reached: the widest intervals are {widest}."
        return (
            f"Precision not reached: the widest intervals are {widest}, against {self} asked for. "
            "Raise --realizations to go on."
        )

    def _excess(self, widest: Precision) -> float:
        """Return how many times wider than allowed the widest interval is."""
        return max(widest.power_db / self.power_db, widest.satisfied_points / self.satisfied_points)

    def __str__(self) -> str:
        return f"±{self.power_db:.3g} dB and ±{self.satisfied_points:.3g} points"


def _widest(tables: Mapping[str, pa.Table]) -> Precision:
    """Return the widest half-widths in the tables.

    Besides `power` and `satisfaction`, `tables` has an entry under the column name of each
    objective, such as the sum rate. That holds the rows of the schemes that have this objective.
    """
    widths_db = [_widest_half_width(tables["power"], "median_dbm")]
    for column, table in tables.items():
        is_rate = column.endswith("_bps_hz")
        if is_rate or column == COMMON_TARGET:
            widths_db.append(_widest_half_width(table, column, in_db=is_rate))
    return Precision(
        max(widths_db),
        100 * _widest_half_width(tables["satisfaction"], "satisfied"),
    )


def _widest_half_width(table: pa.Table, column: str, *, in_db: bool = False) -> float:
    lows, highs = table[f"{column}_low"].to_numpy(), table[f"{column}_high"].to_numpy()
    if in_db:
        lows, highs = decibels(lows), decibels(highs)
    bounds = zip(lows, highs, strict=True)
    # Two infinite bounds are a settled answer: most realizations are unsolved.
    half_widths = [0.0 if low == high else float(high - low) / 2 for low, high in bounds]
    return max(half_widths, default=math.inf)


def _whole_drops(wanted: float, ceiling: int, realizations_per_drop: int) -> int:
    return min(ceiling, math.ceil(wanted / realizations_per_drop) * realizations_per_drop)
