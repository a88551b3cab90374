"""Compiled products of each link's small matrix and vector, for which numpy is ten times slower.

The matrices are (drop, BS, UE, antenna, antenna), and `index` gives each realization's drop.
"""

from jtbf_dist.arrays import Complexes, Ints
from jtbf_dist.solvers.numerics.hermitian import times
from jtbf_dist.solvers.numerics.jit import kernel, short_loops_entry


@short_loops_entry
def multiply_links(matrices: Complexes, vectors: Complexes, index: Ints, out: Complexes) -> None:
    """Set `out` to the products. It and `vectors` are (realization, BS, UE, antenna)."""
    count, bss, ues, _ = vectors.shape
    for r in range(count):
        for b in range(bss):
            for u in range(ues):
                _multiply(matrices[index[r], b, u], vectors[r, b, u], out[r, b, u])


@short_loops_entry
def filter_pilots(
    filters: Complexes,
    channels: Complexes,
    amplitude: float,
    pilot_of_ue: Ints,
    received: Complexes,
    index: Ints,
    out: Complexes,
) -> None:
    """Set `out` to each link's filter times what its BS receives on its UE's pilot.

    `received` is (realization, BS, pilot, antenna). It starts as the noise, and `amplitude` times
    the `channels` of each pilot's UEs are added to it. `pilot_of_ue` is (drop, UE).
    """
    count, bss, ues, antennas = channels.shape
    for r in range(count):
        pilot = pilot_of_ue[index[r]]
        for b in range(bss):
            for u in range(ues):
                for n in range(antennas):
                    received[r, b, pilot[u], n] += times(amplitude, channels[r, b, u, n])
            for u in range(ues):
                _multiply(filters[index[r], b, u], received[r, b, pilot[u]], out[r, b, u])


@kernel
def _multiply(matrix: Complexes, vector: Complexes, out: Complexes) -> None:
    for m in range(len(out)):
        total = 0j
        for n in range(len(vector)):
            total += matrix[m, n] * vector[n]
        out[m] = total
