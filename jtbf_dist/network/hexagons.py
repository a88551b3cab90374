"""The hexagonal layout: cells on a hexagonal lattice, each with its BSs on a ring.

With centres D = `cell_distance_m` apart, a cell's corners are R = D / √3 from its centre. Its k-th
of B BSs stands at

    centre + ring · exp(j (first_bs_angle + 2πk / B))

where the ring is R / 2 by default, or 0 for a single BS.
"""

import cmath
import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.network.wrap_around import Torus
from jtbf_dist.settings.scenario import Scenario

_CORNERS = np.exp(1j * np.radians(np.arange(30, 390, 60)))


@dataclass(frozen=True)
class HexagonalCells:
    """The `Region` of hexagonal cells."""

    centres_m: Complexes  # (cell,)
    radius_m: float  # from a centre to a corner

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        # A hexagon is three equal rhombi, each spanned by corners 120° apart.
        rhombus = (3 * uniform[:, 0]).astype(np.int64)
        sides = self.radius_m * _CORNERS[::2]
        offset = uniform[:, 1] * sides[rhombus] + uniform[:, 2] * sides[(rhombus + 1) % 3]
        return self.centres_m[cells] + offset, np.ones(len(cells), dtype=np.bool_)

    def outlines(self) -> Complexes:
        return self.centres_m[:, None] + self.radius_m * _CORNERS

    def max_distance_m(self, bs_m: Complexes) -> float:
        return float(np.abs(self.outlines()[..., None] - bs_m).max())


def place_hexagons(
    scenario: Scenario, cells: int, bs_per_cell: int
) -> tuple[Complexes, Ints, HexagonalCells]:
    """Return the BSs' positions and cells, both (BS,), and the ground that the cells cover."""
    radius_m = scenario.cell_distance_m / math.sqrt(3)
    ring_m = scenario.bs_ring_m
    if ring_m is None:
        ring_m = radius_m / 2 if bs_per_cell > 1 else 0.0
    angles_deg = scenario.first_bs_angle_deg + 360 * np.arange(bs_per_cell) / bs_per_cell
    centres_m = scenario.cell_distance_m * _lattice(cells)
    bs_m = centres_m[:, None] + ring_m * np.exp(1j * np.radians(angles_deg))
    cell_of_bs = np.repeat(np.arange(cells), bs_per_cell)
    return bs_m.ravel(), cell_of_bs, HexagonalCells(centres_m, radius_m)


def hexagonal_torus(cells: int, cell_distance_m: float) -> Torus:
    """Return the wrap-around of so many hexagons, or refuse a count that does not tile."""
    if shift := _tiling_shift(cells):
        return Torus(shift * cell_distance_m, is_hexagonal=True)
    raise InputError(
        f"{cells} hexagons do not tile the plane, so they cannot wrap around. Use --cells 3, 7, "
        "19, 37 or 61, or leave out --wrap-around."
    )


def _tiling_shift(cells: int) -> complex | None:
    """Return the shift, in cell distances, by which copies of the layout tile the plane, if any.

    It goes i cells east and j cells at 60°, where i² + ij + j² is the number of cells.
    """
    centres = _lattice(cells)
    for i, j in product(range(math.isqrt(cells) + 1), repeat=2):
        if i * i + i * j + j * j != cells:
            continue
        shift = i + j * cmath.exp(1j * math.pi / 3)
        gaps = Torus(shift, is_hexagonal=True).shortest(centres[:, None] - centres)
        if (np.abs(gaps) < 0.5).sum() == cells:  # each cell overlaps itself and no other
            return shift
    return None


def _lattice(count: int) -> Complexes:
    """Return points of the unit hexagonal lattice: nearest first, then anticlockwise from east."""
    points = []
    for i, j in product(range(-math.isqrt(count), math.isqrt(count) + 1), repeat=2):
        east, north = i + j / 2, j * math.sqrt(0.75)
        squared_distance, angle = i * i + i * j + j * j, math.atan2(north, east) % math.tau
        points.append((squared_distance, angle, complex(east, north)))
    return np.array([point for _, _, point in sorted(points)[:count]])
