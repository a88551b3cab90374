"""The ground that cells of real sites cover, over which their UEs are dropped."""

from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.network.layout import nearest_distance


@dataclass(frozen=True)
class SiteCells:
    """The `Region` of real sites. A point p belongs to the cell of site s if

    |p − s| ≤ radius_m      and      |p − s| ≤ |p − t| for every site t
    """

    bs_m: Complexes  # (BS,), sorted by cell
    cell_of_bs: Ints  # (BS,)
    radius_m: float

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        # Pick one of the cell's sites, and then a point in the disc around it.
        first = np.searchsorted(self.cell_of_bs, cells)
        count = np.bincount(self.cell_of_bs)[cells]
        site_m = self.bs_m[first + (uniform[:, 0] * count).astype(np.int64)]
        distance_m = self.radius_m * np.sqrt(uniform[:, 1])
        points = site_m + distance_m * np.exp(2j * np.pi * uniform[:, 2])
        # The tolerance of a micrometre lets cells that share a mast both have the ground around it.
        return points, np.abs(points - site_m) <= nearest_distance(points, self.bs_m) + 1e-6

    def outlines(self) -> Complexes:
        return np.empty((0, 0), dtype=np.complex128)

    def max_distance_m(self, bs_m: Complexes) -> float:
        return float(np.abs(bs_m[:, None] - bs_m).max()) + self.radius_m
