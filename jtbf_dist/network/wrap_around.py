"""Wrap-around: copies of the layout tile the plane, and a UE sees the nearest copy of each BS.

With positions as complex numbers, the copies lie at s · (i + k · exp(jθ)) for all integers i and k,
where s is the shift to one neighbour, and θ is 60° for hexagons or 90° for a square.
"""

import math
from dataclasses import dataclass

import numpy as np

from jtbf_dist.arrays import Complexes

_ROOT_3 = math.sqrt(3)


@dataclass(frozen=True)
class Torus:
    """The lattice of a layout's copies, which makes the plane a torus."""

    shift_m: complex  # to a neighbouring copy; the others follow by turns of 60° or 90°
    is_hexagonal: bool

    def shortest(self, offsets_m: Complexes) -> Complexes:
        """Return each vector, say from a BS to a UE, as it is from the BS's nearest copy.

        >>> Torus(100, is_hexagonal=False).shortest(np.array([90 + 30j])).round()
        array([-10.+30.j])
        """
        in_shifts = offsets_m / self.shift_m  # rotated and scaled so that the shift is 1
        along, across = in_shifts.real - np.rint(in_shifts.real), in_shifts.imag
        if self.is_hexagonal:
            # This lattice is a rectangular one of 1 × √3, and the centres of its rectangles.
            across = across - _ROOT_3 * np.rint(across / _ROOT_3)
            # (|x| − ½)² + (|y| − √3/2)² < x² + y² simplifies to this.
            is_centre_nearer = np.abs(along) + _ROOT_3 * np.abs(across) > 1
            along = np.where(is_centre_nearer, along - np.copysign(0.5, along), along)
            across = np.where(is_centre_nearer, across - np.copysign(_ROOT_3 / 2, across), across)
        else:
            across = across - np.rint(across)
        shortest: Complexes = along * self.shift_m + across * (1j * self.shift_m)
        return shortest

    def neighbours_m(self) -> Complexes:
        """Return the shifts to the 6 or 8 copies that touch the layout, for a map."""
        if self.is_hexagonal:
            return np.asarray(self.shift_m * np.exp(1j * np.pi / 3 * np.arange(6)))
        return self.shift_m * np.array([1, 1 + 1j, 1j, -1 + 1j, -1, -1 - 1j, -1j, 1 - 1j])

    def reach_m(self) -> float:
        """Return the greatest distance that there can be to the nearest copy of a point."""
        return abs(self.shift_m) / math.sqrt(3 if self.is_hexagonal else 2)


def wrapped(offsets_m: Complexes, torus: Torus | None) -> Complexes:
    """Return the offsets from the nearest copies, or as they are without wrap-around."""
    return torus.shortest(offsets_m) if torus else offsets_m
