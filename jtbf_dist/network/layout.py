"""Draws where the BSs and UEs stand in each *drop*, which is one random placement of them.

A position is the complex number east + j·north, in metres. Each UE is uniform over the part of its
cell that is at least `min_distance_m` from every BS. It is drawn by rejection sampling: the cell's
`Region` proposes points until one is accepted.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.network.random_streams import Purpose, Stream
from jtbf_dist.network.wrap_around import Torus, wrapped

# A cell has room for UEs if 8 of 64 trial points are accepted or, failing that, 8 of 4096.
_QUICK_TRIAL_DROPS, _TRIAL_DROPS = 64, 4096
_MIN_TRIAL_HITS = 8


class Region(Protocol):
    """The ground that the cells cover: hexagons, a square, or the surroundings of real sites."""

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        """Return a candidate position for each of `cells`, and whether it lies in that cell.

        `uniform` is (point, 3) random numbers in (0, 1). `cells` and both results are (point,).
        """

    def outlines(self) -> Complexes:
        """Return the cells' corners for a map, as (cell, corner)."""

    def max_distance_m(self, bs_m: Complexes) -> float:
        """Return an upper bound on the distance from these BSs to any point of the region."""


@dataclass(frozen=True)
class Layout:
    """The geometry that all drops share, from which each drop's positions are drawn."""

    bs_m: Complexes | None  # (BS,); None if each drop scatters the BSs, each a cell of its own
    cell_of_bs: Ints  # (BS,)
    cell_of_ue: Ints  # (UE,): the cell that each UE is dropped in
    region: Region
    min_distance_m: float  # between a UE and any BS
    fixed_ue_m: Complexes | None = None  # (UE,), if a file gives the positions
    torus: Torus | None = None  # with wrap-around

    @property
    def serves(self) -> Bools:
        """Whether a BS is in a UE's cell, as (BS, UE). Scattered BSs all serve every UE."""
        if self.bs_m is None:
            return np.ones((len(self.cell_of_bs), len(self.cell_of_ue)), dtype=np.bool_)
        return np.asarray(self.cell_of_bs[:, None] == self.cell_of_ue)

    def place_bss(self, seed: int, drops: range) -> Complexes:
        """Return the BSs' positions, as (drop, BS)."""
        shape = (len(drops), len(self.cell_of_bs))
        if self.bs_m is not None:
            return np.broadcast_to(self.bs_m, shape)
        uniform = Stream(seed, Purpose.BS_POSITION).uniform(drops, (shape[1], 3))
        points, _ = self.region.propose(np.tile(self.cell_of_bs, shape[0]), uniform.reshape(-1, 3))
        return points.reshape(shape)

    def place_ues(self, seed: int, drops: range) -> Complexes:
        """Return the UEs' positions, as (drop, UE)."""
        shape = (len(drops), len(self.cell_of_ue))
        if self.fixed_ue_m is not None:
            return np.broadcast_to(self.fixed_ue_m, shape)
        bs_m = self.place_bss(seed, drops)
        positions = np.empty(shape, dtype=np.complex128)
        pending = np.ones(shape, dtype=np.bool_)
        attempt = 0
        while pending.any():
            uniform = Stream(seed, Purpose.POSITION, attempt).uniform(drops, (shape[1], 3))
            drop, ue = np.nonzero(pending)
            positions[pending], accepted = self._propose(
                self.cell_of_ue[ue], uniform[pending], bs_m[drop]
            )
            pending[pending] = ~accepted  # the rejected stay pending, and are overwritten later
            attempt += 1
        return positions

    def link_range_m(self) -> tuple[float, float]:
        """Return a lower and an upper bound on the links' lengths along the ground."""
        bs_m = self.place_bss(seed=0, drops=range(1))[0]
        if self.fixed_ue_m is not None:
            lengths_m = np.abs(wrapped(self.fixed_ue_m[:, None] - bs_m, self.torus))
            return float(lengths_m.min()), float(lengths_m.max())
        if self.torus:
            return self.min_distance_m, self.torus.reach_m()
        return self.min_distance_m, self.region.max_distance_m(bs_m)

    def check_room(self) -> None:
        """Refuse a cell around fixed BSs in which `place_ues` would search for ever."""
        if self.fixed_ue_m is not None or self.bs_m is None:
            return
        uniform = Stream(seed=0, purpose=Purpose.POSITION).uniform(range(_TRIAL_DROPS), (3,))
        for cell in np.unique(self.cell_of_ue):
            for count in (_QUICK_TRIAL_DROPS, _TRIAL_DROPS):
                _, accepted = self._propose(np.full(count, cell), uniform[:count], self.bs_m)
                if accepted.sum() >= _MIN_TRIAL_HITS:
                    break
            else:
                raise InputError(
                    f"Cell {cell} has almost no ground {self.min_distance_m:g} m or more from "
                    "every BS. Lower min_distance_m, or check that positions and distances are "
                    "in metres. Among close sites, lower ue_radius_m."
                )

    def _propose(self, cells: Ints, uniform: Reals, bs_m: Complexes) -> tuple[Complexes, Bools]:
        """Return the region's candidates, and whether each is in its cell and clear of the BSs."""
        points, inside = self.region.propose(cells, uniform)
        return points, inside & (nearest_distance(points, bs_m, self.torus) >= self.min_distance_m)


def nearest_distance(points: Complexes, others: Complexes, torus: Torus | None = None) -> Reals:
    """Return the distance from each of `points` to the nearest of `others`, as (point,).

    `others` is (other,) if it is the same for all points, or else (point, other).
    """
    distance: Reals = np.abs(wrapped(points[:, None] - others, torus)).min(axis=1)
    return distance
