"""The SINR and the power of given beams."""

import numpy as np

from jtbf_dist.arrays import Complexes, Reals


def sinr(h: Complexes, beams: Complexes, *, coherent: bool) -> Reals:
    """Linear SINR (realization, UE) at noise power 1, from (realization, BS, UE, antenna)."""
    from jtbf_dist.beamforming.sinr_kernel import add_received

    sums = np.zeros((len(h), h.shape[2], h.shape[2]), np.complex128)
    add_received(h, beams, bool(coherent), sums)
    received = sums.real**2 + sums.imag**2 if coherent else sums.real
    own = np.eye(h.shape[2], dtype=np.bool_)
    ratio: Reals = received[:, own] / (np.where(own, 0.0, received).sum(axis=2) + 1)
    return ratio


def link_power(beams: Complexes) -> Reals:
    """‖w‖² over the last axis."""
    parts = np.ascontiguousarray(beams).view(np.float64)
    power: Reals = np.einsum("...n,...n->...", parts, parts)
    return power
