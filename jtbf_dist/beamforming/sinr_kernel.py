"""The compiled loop behind `sinr.py`, kept apart so that importing that does not load numba."""

from jtbf_dist.arrays import Complexes
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2
from jtbf_dist.solvers.numerics.jit import short_loops_entry


@short_loops_entry
def add_received(h: Complexes, beams: Complexes, coherent: bool, received: Complexes) -> None:
    """Add to received[r, u, v] what UE u gets of UE v's beams in realization r, summed over BSs.

    It adds the amplitudes hᴴw if `coherent`, else the powers |hᴴw|². `received` starts at zero.
    `h` and `beams` are (realization, BS, UE, antenna).
    """
    count, bss, ues, _ = h.shape
    for r in range(count):
        for b in range(bss):
            for v in range(ues):
                if norm2(beams[r, b, v]) == 0.0:
                    continue
                for u in range(ues):
                    amplitude = dot(h[r, b, u], beams[r, b, v])
                    received[r, u, v] += amplitude if coherent else complex(abs2(amplitude))
