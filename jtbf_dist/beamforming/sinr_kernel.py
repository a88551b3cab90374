"""The compiled loop behind `sinr.py`, kept apart so that importing that does not load numba."""

import numpy as np

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.hermitian import abs2, add_complex_multiple, norm2
from jtbf_dist.solvers.numerics.jit import kernel, short_loops_entry


@short_loops_entry
def add_received(h: Complexes, beams: Complexes, coherent: bool, received: Complexes) -> None:
    """Add to received[r, v, u] what UE u gets of UE v's beams in realization r, summed over BSs.

    It adds the amplitudes hᴴw if `coherent`, else the powers |hᴴw|². `received` starts at zero.
    `h` and `beams` are (realization, BS, UE, antenna).
    """
    count, bss, ues, antennas = h.shape
    # One BS's conjugated channels, with the UEs last so that vector instructions run along them.
    by_antenna, amplitudes = np.empty((antennas, ues), np.complex128), np.zeros(ues, np.complex128)
    for r in range(count):
        for b in range(bss):
            for u in range(ues):
                for n in range(antennas):
                    by_antenna[n, u] = h[r, b, u, n].conjugate()
            for v in range(ues):
                if norm2(beams[r, b, v]) == 0.0:
                    continue
                added_to = received[r, v] if coherent else amplitudes
                for n in range(antennas):
                    add_complex_multiple(added_to, beams[r, b, v, n], by_antenna[n], ues)
                if not coherent:
                    _move_powers(amplitudes, received[r, v])


@kernel
def _move_powers(amplitudes: Complexes, received: Complexes) -> None:
    """Add the amplitudes' powers to `received`, and set the amplitudes back to zero."""
    for u in range(len(amplitudes)):
        received[u] += abs2(amplitudes[u])
        amplitudes[u] = 0.0
