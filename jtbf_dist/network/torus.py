"""Wrap-around: copies of the layout tile the plane, and a UE sees the nearest copy of each BS."""

import math
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Complexes

_ROOT_3 = math.sqrt(3)


@dataclass(frozen=True)
class Torus:
    shift_m: complex  # to a neighbouring copy; the others follow by turns of 60° or 90°
    is_hexagonal: bool

    def shortest(self, offsets_m: Complexes) -> Complexes:
        """Each offset, less the whole shifts that make it shortest.

        >>> Torus(100, is_hexagonal=False).shortest(np.array([90 + 30j])).round()
        array([-10.+30.j])
        """
        in_shifts = offsets_m / self.shift_m
        along, across = in_shifts.real - np.rint(in_shifts.real), in_shifts.imag
        if self.is_hexagonal:
            # This lattice is a rectangular one of 1 × √3, and the centres of its rectangles.
            across = across - _ROOT_3 * np.rint(across / _ROOT_3)
            is_centre_nearer = np.abs(along) + _ROOT_3 * np.abs(across) > 1
            along = along - is_centre_nearer * np.copysign(0.5, along)
            across = across - is_centre_nearer * np.copysign(_ROOT_3 / 2, across)
        else:
            across = across - np.rint(across)
        shortest: Complexes = along * self.shift_m + across * (1j * self.shift_m)
        return shortest

    def neighbours_m(self) -> Complexes:
        """The shifts to the copies that touch the layout."""
        if self.is_hexagonal:
            return np.asarray(self.shift_m * np.exp(1j * np.pi / 3 * np.arange(6)))
        return self.shift_m * np.array([1, 1 + 1j, 1j, -1 + 1j, -1, -1 - 1j, -1j, 1 - 1j])

    def reach_m(self) -> float:
        """The longest that a shortest offset can be."""
        return abs(self.shift_m) / math.sqrt(3 if self.is_hexagonal else 2)


def wrapped(offsets_m: Complexes, torus: Torus | None) -> Complexes:
    return torus.shortest(offsets_m) if torus else offsets_m
