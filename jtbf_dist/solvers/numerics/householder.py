"""An orthonormal basis of each BS's channels, kept as Householder reflections."""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import leaf, short_entry


@leaf
def _reflect(mirror: Complexes, x: Complexes) -> None:
    """x ← (I − v v^H) x, where ‖v‖² is 2 or 0."""
    overlap = dot(mirror, x)
    for i in range(len(x)):
        x[i] -= overlap * mirror[i]


@leaf
def _make_mirror(x: Complexes) -> complex:
    """Turn x into the v that reflects x onto its first axis, and return where x lands."""
    length = math.sqrt(norm2(x))
    if length == 0.0:
        return 0j
    head = math.sqrt(abs2(x[0]))
    landing = times(-length / head, x[0]) if head > 0.0 else complex(-length)
    x[0] -= landing
    scale(x, 1.0 / math.sqrt(length * (length + head)))
    return landing


@short_entry
def triangularise(h: Complexes, coordinates: Complexes) -> None:
    """QR of each h[i] (UE, antenna): R goes to `coordinates` and the mirrors replace `h`.

    The basis is complete and orthonormal even where channels are zero or identical.
    """
    _, ues, antennas = h.shape
    for i in range(len(h)):
        for k in range(min(ues, antennas)):
            coordinates[i, k, k] = _make_mirror(h[i, k, k:])
            for u in range(k + 1, ues):
                _reflect(h[i, k, k:], h[i, u, k:])
                coordinates[i, u, k] = h[i, u, k]


@short_entry
def to_antennas(mirrors: Complexes, coordinates: Complexes, beams: Complexes) -> None:
    """beams[i, u] = Q[i] · coordinates[i, u], into zeroed `beams`."""
    _, ues, antennas = beams.shape
    for i in range(len(beams)):
        for u in range(ues):
            if norm2(coordinates[i, u]) == 0.0:
                continue
            for k in range(coordinates.shape[2]):
                beams[i, u, k] = coordinates[i, u, k]
            for k in range(min(ues, antennas) - 1, -1, -1):
                _reflect(mirrors[i, k, k:], beams[i, u, k:])


@short_entry
def from_antennas(mirrors: Complexes, beams: Complexes) -> None:
    """beams[i, u] ← Q[i]^H beams[i, u], whose first entries are the coordinates."""
    _, ues, antennas = beams.shape
    for i in range(len(beams)):
        for u in range(ues):
            for k in range(min(ues, antennas)):
                _reflect(mirrors[i, k, k:], beams[i, u, k:])
