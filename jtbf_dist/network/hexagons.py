"""Hexagonal cells, each with its BSs on a ring."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.errors import InputError
from jtbf_dist.network.torus import Torus
from jtbf_dist.settings.scenario import Scenario

_CORNERS = np.exp(1j * np.radians(np.arange(30, 390, 60)))


@dataclass(frozen=True)
class HexagonalCells:
    centres_m: Complexes
    radius_m: float

    def propose(self, cells: Ints, uniform: Reals) -> tuple[Complexes, Bools]:
        # A hexagon is three equal rhombi, each spanned by corners 120° apart.
        rhombus = (3 * uniform[:, 0]).astype(np.int64)
        sides = self.radius_m * _CORNERS[::2]
        offset = uniform[:, 1] * sides[rhombus] + uniform[:, 2] * sides[(rhombus + 1) % 3]
        return self.centres_m[cells] + offset, np.ones(len(cells), dtype=np.bool_)

    def outlines(self) -> Complexes:
        return self.centres_m[:, None] + self.radius_m * _CORNERS

    def span_m(self, bs_m: Complexes) -> float:
        return float(np.abs(self.outlines()[..., None] - bs_m).max())


def place_hexagons(
    scenario: Scenario, cells: int, bs_per_cell: int
) -> tuple[Complexes, Ints, HexagonalCells]:
    """The BSs' positions, their cells, and the cells' ground."""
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
    if shift := _tiling_shift(cells):
        return Torus(shift * cell_distance_m, is_hexagonal=True)
    raise InputError(
        f"{cells} hexagons do not tile the plane, so they cannot wrap around. Use --cells 3, 7, "
        "19, 37 or 61, or leave out --wrap-around."
    )


def _tiling_shift(cells: int) -> complex | None:
    """i cells east and j at 60°, with i² + ij + j² cells, if no copy then overlaps the layout."""
    centres, steps = _lattice(cells), range(math.isqrt(cells) + 1)
    for i, j in ((i, j) for i in steps for j in steps if i * i + i * j + j * j == cells):
        shift = i + j * cmath.exp(1j * math.pi / 3)
        gaps = Torus(shift, is_hexagonal=True).shortest(centres[:, None] - centres)
        if (np.abs(gaps) < 0.5).sum() == cells:
            return shift
    return None


def _lattice(count: int) -> Complexes:
    """The points of the unit hexagonal lattice, nearest first and then anticlockwise from east."""
    steps = range(-math.isqrt(count), math.isqrt(count) + 1)
    points = [(a * a + a * b + b * b, a + b / 2, b * math.sqrt(0.75)) for a in steps for b in steps]
    points.sort(key=lambda point: (point[0], math.atan2(point[2], point[1]) % math.tau))
    return np.array([complex(east, north) for _, east, north in points[:count]])
