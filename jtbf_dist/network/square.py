"""The ground of a cell-free layout: a square around the origin, with BSs and UEs uniform in it."""

import math
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError

# Whatever the BSs' positions, a tenth of the ground is then left for the UEs.
_MAX_COVERED_SHARE = 0.9


@dataclass(frozen=True)
class Square:
    """The `Region` of a cell-free layout. Every cell covers the whole square."""

    side_m: float

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        points = self.side_m * (uniform[:, 0] - 0.5) + 1j * self.side_m * (uniform[:, 1] - 0.5)
        return points, np.ones(len(cells), dtype=np.bool_)

    def outlines(self) -> Complexes:
        return np.asarray(self.side_m / 2 * np.array([[1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]]))

    def max_distance_m(self, bs_m: Complexes) -> float:
        return self.side_m * math.sqrt(2)

    def check_room(self, bs_count: int, min_distance_m: float) -> None:
        """Refuse so many BSs that the discs which UEs must avoid could cover nearly all the square.

        The condition is bs_count · π · min_distance_m² ≤ 0.9 · side_m².
        """
        largest_m = self.side_m * math.sqrt(_MAX_COVERED_SHARE / (math.pi * bs_count))
        if min_distance_m > largest_m:
            raise InputError(
                f"With --bss {bs_count} in a square of {self.side_m:g} m, a drop may leave almost "
                f"no ground {min_distance_m:g} m or more from every BS. Lower min_distance_m to "
                f"{math.floor(100 * largest_m) / 100:g} or less, or raise side_m."
            )
