"""Computes the SINR and the power of given beams.

With the noise power 1, SINR[u] = P[u, u] / (1 + Σ_{v≠u} P[u, v]), where P[u, v] is the power at UE
u of UE v's beams. Over the BSs b,

    P[u, v] = Σ_b |h[b, u]^H w[b, v]|²      under non-coherent combining
    P[u, v] = |Σ_b h[b, u]^H w[b, v]|²      under coherent combining

A UE with several antennas receives the covariance S from its own streams, and N from the others
and the noise. Its rate is R = log2 det(I + S N⁻¹), and its SINR is taken to be 2^R − 1.
"""

from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals


class Reception(NamedTuple):
    """What each UE u receives. Every array is (realization, UE)."""

    sinr: Reals
    # Only for UEs with one antenna:
    power: Reals | None = None  # Σ_v P[u, v]
    amplitude: Complexes | None = None  # Σ_b h[b, u]^H w[b, u], under coherent combining only


def sinr(h: Complexes, beams: Complexes, *, coherent: bool) -> Reals:
    """Return the linear SINR (realization, UE), from arrays shaped as those of a `Problem`."""
    return reception(h, beams, coherent=coherent).sinr


def reception(h: Complexes, beams: Complexes, *, coherent: bool) -> Reception:
    """Return the SINR and its terms, from arrays shaped as those of a `Problem`."""
    if h.ndim == 5:
        return Reception(_sinr_of_streams(h, beams, coherent=coherent))
    from jtbf_dist.beamforming.sinr_kernel import add_received  # numba is slow to import

    sums = np.zeros((len(h), h.shape[2], h.shape[2]), np.complex128)  # (realization, v, u)
    add_received(h, beams, bool(coherent), sums)
    received = sums.real**2 + sums.imag**2 if coherent else sums.real
    own = np.eye(h.shape[2], dtype=np.bool_)
    interference = np.where(own, 0.0, received).sum(axis=1)
    signal, amplitude = received[:, own], sums[:, own] if coherent else None
    return Reception(signal / (interference + 1), signal + interference, amplitude)


def _sinr_of_streams(h: Complexes, beams: Complexes, *, coherent: bool) -> Reals:
    from jtbf_dist.beamforming.ue_antennas_kernel import fill_sinr  # numba is slow to import

    if coherent:  # all BSs then act as one array
        h, beams = (np.moveaxis(a, 1, 3).reshape(len(a), 1, *a.shape[2:4], -1) for a in (h, beams))
    result = np.empty((len(h), h.shape[2]))
    fill_sinr(h, beams, result)
    return result


def link_power(beams: Complexes) -> Reals:
    """Return ‖w‖² over the last axis: the power of each beam, or the gain of each channel."""
    parts = np.ascontiguousarray(beams).view(np.float64)
    power: Reals = np.einsum("...n,...n->...", parts, parts)
    return power


def decibels(linear: Reals) -> Reals:
    """Return 10 log10 of an SINR or a power. Zero or less gives −∞, and NaN stays NaN."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.maximum(linear, 0.0))
