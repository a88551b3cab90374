"""Where BSs and UEs stand. A position is the complex number east + j·north, in metres."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.network.random_streams import Purpose, Stream
from jtbf_dist.network.torus import Torus, wrapped

_QUICK_TRIAL_DROPS, _TRIAL_DROPS = 64, 4096
_MIN_TRIAL_HITS = 8


class Region(Protocol):
    """The ground that each cell covers."""

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        """Turn (point, 3) uniform numbers into points, and say which lie in their cell."""

    def outlines(self) -> Complexes:
        """(cell, corner), for a map."""

    def span_m(self, bs_m: Complexes) -> float:
        """No point of it is farther than this from any BS."""


@dataclass(frozen=True)
class Layout:
    bs_m: Complexes | None  # None if each drop scatters them over the region, each its own cell
    cell_of_bs: Ints
    cell_of_ue: Ints  # in which it is dropped
    region: Region
    min_distance_m: float
    fixed_ue_m: Complexes | None = None
    torus: Torus | None = None

    @property
    def serves(self) -> Bools:
        """(BS, UE), unless clusters are chosen by gain. Scattered BSs all serve every UE."""
        return np.asarray(self.cell_of_bs[:, None] == self.cell_of_ue) | (self.bs_m is None)

    def place_bss(self, seed: int, drops: range) -> Complexes:
        """(drop, BS)"""
        shape = (len(drops), len(self.cell_of_bs))
        if self.bs_m is not None:
            return np.broadcast_to(self.bs_m, shape)
        uniform = Stream(seed, Purpose.BS_POSITION).uniform(drops, (shape[1], 3))
        points, _ = self.region.propose(np.tile(self.cell_of_bs, shape[0]), uniform.reshape(-1, 3))
        return points.reshape(shape)

    def place_ues(self, seed: int, drops: range) -> Complexes:
        """(drop, UE): uniform over the part of the UE's cell that is clear of every BS."""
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
            pending[pending] = ~accepted
            attempt += 1
        return positions

    def bs_to_ue_m(self, seed: int, drops: range) -> Complexes:
        """(drop, BS, UE), from the nearest copy of the BS."""
        ue_m, bs_m = self.place_ues(seed, drops), self.place_bss(seed, drops)
        return wrapped(ue_m[:, None] - bs_m[:, :, None], self.torus)

    def link_range_m(self) -> tuple[float, float]:
        """No link is shorter or longer, along the ground."""
        if self.fixed_ue_m is not None:
            lengths_m = np.abs(self.bs_to_ue_m(0, range(1)))
            return float(lengths_m.min()), float(lengths_m.max())
        if self.torus:
            return self.min_distance_m, self.torus.reach_m()
        return self.min_distance_m, self.region.span_m(self.place_bss(0, range(1))[0])

    def check_room(self) -> None:
        """Refuse a cell around fixed BSs in which `place_ues` would search for ever."""
        if self.fixed_ue_m is not None or self.bs_m is None:
            return
        uniform = Stream(0, Purpose.POSITION).uniform(range(_TRIAL_DROPS), (3,))
        for cell in np.unique(self.cell_of_ue):
            hits = (
                self._propose(np.full(count, cell), uniform[:count], self.bs_m)[1].sum()
                for count in (_QUICK_TRIAL_DROPS, _TRIAL_DROPS)
            )
            if all(count < _MIN_TRIAL_HITS for count in hits):
                raise InputError(
                    f"Cell {cell} has almost no ground {self.min_distance_m:g} m or more from "
                    "every BS. Lower min_distance_m, or check that positions and distances are "
                    "in metres. Among close sites, lower ue_radius_m."
                )

    def _propose(self, cells: Ints, uniform: Reals, bs_m: Complexes) -> tuple[Complexes, Bools]:
        points, inside = self.region.propose(cells, uniform)
        return points, inside & (nearest_distance(points, bs_m, self.torus) >= self.min_distance_m)


def nearest_distance(points: Complexes, others: Complexes, torus: Torus | None = None) -> Reals:
    """`others` are the same for all the points, or (point, other)."""
    distance: Reals = np.abs(wrapped(points[:, None] - others, torus)).min(axis=1)
    return distance
