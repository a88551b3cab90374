"""Changes between a BS's antennas and coordinates in the span of its channels, by QR.

The unitary Q of each BS is never formed. It is kept as Householder *reflectors*: vectors v with
‖v‖² = 2, each of which stands for the reflection I − v v^H. Every array here has the shape (BS, UE,
antenna) or (BS, UE, coordinate), with the BSs of all realizations on the first axis.
"""

import math

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import kernel, short_loops_entry


@kernel
def _reflect(reflector: Complexes, x: Complexes) -> None:
    """Replace x by (I − v v^H) x, where the reflector v may also be zero."""
    overlap = dot(reflector, x)
    for i in range(len(x)):
        x[i] -= overlap * reflector[i]


@kernel
def _make_reflector(x: Complexes) -> complex:
    """Replace x by the reflector that maps x onto the first axis. Return the image's entry."""
    length = math.sqrt(norm2(x))
    if length == 0.0:
        return 0j
    head = math.sqrt(abs2(x[0]))
    # The phase opposes that of x[0], so that no digits cancel in the subtraction.
    image = times(-length / head, x[0]) if head > 0.0 else complex(-length)
    x[0] -= image
    scale(x, 1.0 / math.sqrt(length * (length + head)))
    return image


@short_loops_entry
def triangularise(h: Complexes, coordinates: Complexes) -> None:
    """Write each channel's coordinates into zeroed `coordinates`, and the reflectors over `h`.

    The basis is complete and orthonormal even where channels are zero or identical.
    """
    _, ues, antennas = h.shape
    for i in range(len(h)):
        for k in range(min(ues, antennas)):
            coordinates[i, k, k] = _make_reflector(h[i, k, k:])
            for u in range(k + 1, ues):
                _reflect(h[i, k, k:], h[i, u, k:])
                coordinates[i, u, k] = h[i, u, k]


@short_loops_entry
def to_antennas(reflectors: Complexes, coordinates: Complexes, beams: Complexes) -> None:
    """Write the beams that have these coordinates, Q · coordinates, into zeroed `beams`."""
    _, ues, antennas = beams.shape
    for i in range(len(beams)):
        for u in range(ues):
            if norm2(coordinates[i, u]) == 0.0:
                continue
            for k in range(coordinates.shape[2]):
                beams[i, u, k] = coordinates[i, u, k]
            for k in range(min(ues, antennas) - 1, -1, -1):
                _reflect(reflectors[i, k, k:], beams[i, u, k:])


@short_loops_entry
def from_antennas(reflectors: Complexes, beams: Complexes) -> None:
    """Replace each beam by Q^H times it, whose first entries are its coordinates."""
    _, ues, antennas = beams.shape
    for i in range(len(beams)):
        for u in range(ues):
            for k in range(min(ues, antennas)):
                _reflect(reflectors[i, k, k:], beams[i, u, k:])
