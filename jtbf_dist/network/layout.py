"""Where BSs and UEs stand. A position is the complex number east + j·north, in metres."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.network.random_streams import Purpose, Stream

_TRIAL_DROPS = 4096
_MIN_TRIAL_HITS = 8


class Region(Protocol):
    """The ground that each cell covers."""

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        """Turn (point, 3) uniform numbers into points, and say which lie in their cell."""

    def outlines(self) -> Complexes:
        """(cell, corner), for a map."""


@dataclass(frozen=True)
class Layout:
    bs_m: Complexes
    cell_of_bs: Ints
    cell_of_ue: Ints
    region: Region
    min_distance_m: float
    fixed_ue_m: Complexes | None = None

    @property
    def serves(self) -> Bools:
        return np.asarray(self.cell_of_bs[:, None] == self.cell_of_ue)

    def place_ues(self, seed: int, drops: range) -> Complexes:
        """(drop, UE): uniform over the part of the UE's cell that is clear of every BS."""
        shape = (len(drops), len(self.cell_of_ue))
        if self.fixed_ue_m is not None:
            return np.broadcast_to(self.fixed_ue_m, shape)
        positions = np.empty(shape, dtype=np.complex128)
        cells = np.broadcast_to(self.cell_of_ue, shape)
        pending = np.ones(shape, dtype=np.bool_)
        attempt = 0
        while pending.any():
            uniform = Stream(seed, Purpose.POSITION, attempt).uniform(drops, (shape[1], 3))
            positions[pending], accepted = self._propose(cells[pending], uniform[pending])
            pending[pending] = ~accepted
            attempt += 1
        return positions

    def check_room(self) -> None:
        """Refuse a cell in which `place_ues` would search for ever."""
        if self.fixed_ue_m is not None:
            return
        uniform = Stream(0, Purpose.POSITION).uniform(range(_TRIAL_DROPS), (3,))
        for cell in np.unique(self.cell_of_ue):
            if self._propose(np.full(_TRIAL_DROPS, cell), uniform)[1].sum() < _MIN_TRIAL_HITS:
                raise InputError(
                    f"Cell {cell} has almost no ground {self.min_distance_m:g} m or more from "
                    "every BS. Lower min_distance_m, or check that positions and distances are "
                    "in metres. Among close sites, lower ue_radius_m."
                )

    def _propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        points, inside = self.region.propose(cells, uniform)
        return points, inside & (nearest_distance(points, self.bs_m) >= self.min_distance_m)


def nearest_distance(points: Complexes, others: Complexes) -> Reals:
    distance: Reals = np.abs(points[:, None] - others).min(axis=1)
    return distance
