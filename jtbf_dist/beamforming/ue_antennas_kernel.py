"""The compiled loops for UEs with several antennas, kept apart since numba is slow to import.

`h` is (realization, BS, UE, UE antenna, antenna), and a UE's antennas receive `h.conj() @ w`.
"""

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.eigen import eigh
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, set_scaled_identity, times
from jtbf_dist.solvers.numerics.jit import kernel, short_loops_entry

_NO_GAIN = 1e-14  # a direction with less than this share of the UE's best gain is only rounding


@short_loops_entry
def combine_antennas(h: Complexes, serves: Bools, combined: Complexes) -> None:
    """Add the channels behind each UE's combiners to the zeroed `combined`, strongest first.

    `combined` is (realization, BS, UE, combiner, antenna). The combiners are the left singular
    vectors of the UE's channels from the BSs that serve it. Those without gain are left out, but
    for the first.
    """
    count, bss, ues, size, antennas = h.shape
    gram, vectors = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    gains, work = np.empty(size), np.empty(size, np.complex128)
    for r in range(count):
        for u in range(ues):
            _fill_gram(h[r], serves[r], u, gram)
            strongest = eigh(gram, gains, vectors, work)
            least_gain = _NO_GAIN * gains[strongest]
            for s in range(combined.shape[3]):
                for b in range(bss):
                    for i in range(size):
                        for n in range(antennas):
                            combined[r, b, u, s, n] += vectors[strongest, i] * h[r, b, u, i, n]
                gains[strongest] = -1.0
                strongest = int(gains.argmax())
                if not gains[strongest] > least_gain:
                    break


@kernel
def _fill_gram(h: Complexes, serves: Bools, u: int, gram: Complexes) -> None:
    """Set `gram` to Σ H H^H over UE u's BSs, where H is the conjugate of h[b, u]."""
    set_scaled_identity(gram, len(gram), 0.0)
    for b in range(len(h)):
        if serves[b, u]:
            for i in range(len(gram)):
                for j in range(len(gram)):
                    gram[i, j] += dot(h[b, u, i], h[b, u, j])


@short_loops_entry
def fill_sinr(h: Complexes, beams: Complexes, sinr: Reals) -> None:
    """Fill `sinr` (realization, UE) with det(I + S N⁻¹) − 1, if the BSs' powers add.

    `beams` is (realization, BS, UE, stream, antenna). The covariance that a UE receives is built up
    stream by stream, its own last. Each of those multiplies the determinant by 1 + its own SINR.
    """
    count, bss, ues, size, _ = h.shape
    factors, received = np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    for r in range(count):
        for u in range(ues):
            set_scaled_identity(factors, size, 1.0)
            for turn in range(1, ues + 1):
                v, growth = (u + turn) % ues, 0.0
                for b in range(bss):
                    for beam in beams[r, b, v]:
                        for i in range(size):
                            received[i] = dot(h[r, b, u, i], beam)
                        growth += (1.0 + growth) * _add_stream(factors, received)
                sinr[r, u] = growth


@kernel
def _add_stream(factors: Complexes, a: Complexes) -> float:
    """Add a a^H to a covariance L D L^H, and return a^H (L D L^H)⁻¹ a from before. Destroys `a`.

    `factors` has D on its diagonal, and L below it. This is Gentleman's form of Givens rotations,
    which keeps the noise's digits beside interference that is many decades stronger.
    """
    weight, sinr = 1.0, 0.0
    for i in range(len(a)):
        if a[i] == 0.0:
            continue
        old = factors[i, i].real
        new = old + weight * abs2(a[i])
        sinr += abs2(a[i]) / old
        kept, mixed = old / new, times(weight / new, a[i].conjugate())
        for j in range(i + 1, len(a)):
            rest = a[j] - a[i] * factors[j, i]
            factors[j, i], a[j] = times(kept, factors[j, i]) + mixed * a[j], rest
        factors[i, i], weight = new, weight * kept
    return sinr
