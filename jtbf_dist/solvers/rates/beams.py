"""Works on the rate schemes' beams `w`, which are kept by link as (link, k, antenna).

A link is a UE with a cluster of BSs that add in amplitude, and k counts that cluster's BSs.
For example, w[link, k] is sent by the BS links.cluster_bs[links.cluster[link], k] for the UE
links.ue[link]. The `duals` (UE + BS,) are the UEs' uplink powers, then the BSs' prices on power.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.rates.mmse import Links


@allocating_kernel
def zero_beams(links: Links) -> Complexes:
    """Return a zero beam for every link."""
    _, ues, antennas = links.h.shape
    largest_cluster = links.noise_parts.shape[1] - ues  # it has a column per UE and per cluster BS
    return np.zeros((len(links.ue), largest_cluster, antennas), np.complex128)


@kernel
def set_mmse_beam(links: Links, link: int, duals: Reals, amplitude: complex, w: Complexes) -> None:
    """Set a link's beam to its MMSE beam, scaled so that its UE receives `amplitude`.

    `mmse.fit_cluster` must have run at these `duals`. It leaves √price times the beam of amplitude
    1 in `links.residual`, after one entry per UE.
    """
    _, ues, antennas = links.h.shape
    c = links.cluster[link]
    for k in range(links.cluster_size[c]):
        factor = amplitude * (1.0 / math.sqrt(duals[ues + links.cluster_bs[c, k]]))
        for i in range(antennas):
            w[link, k, i] = factor * links.residual[link, ues + k * antennas + i]


@kernel
def fill_received(links: Links, w: Complexes, amplitude: Complexes, received: Reals) -> None:
    """Fill each link's `amplitude` at its own UE, and received[u, v]: v's beams' power at UE u."""
    for u in range(len(received)):
        fill(received[u], 0.0)
    for link in range(len(w)):
        c, v, power = links.cluster[link], links.ue[link], 0.0
        for k in range(links.cluster_size[c]):
            power += norm2(w[link, k])
        amplitude[link] = 0.0
        if power == 0.0:
            continue
        for u in range(len(received)):
            total = 0j
            for k in range(links.cluster_size[c]):
                total += dot(links.h[links.cluster_bs[c, k], u], w[link, k])
            received[u, v] += abs2(total)
            if u == v:
                amplitude[link] = total


@kernel
def scale_to_caps(links: Links, w: Complexes, cap: Reals, max_factor: float, power: Reals) -> None:
    """Multiply each link's power by cap / power of its busiest BS, or by `max_factor` if less.

    A link is scaled as a whole, so its nulls stay nulls. `power` gets each BS's power before that.
    """
    fill(power, 0.0)
    for link in range(len(w)):
        c = links.cluster[link]
        for k in range(links.cluster_size[c]):
            power[links.cluster_bs[c, k]] += norm2(w[link, k])
    for link in range(len(w)):
        c, factor = links.cluster[link], max_factor
        for k in range(links.cluster_size[c]):
            factor = min(factor, cap[links.cluster_bs[c, k]] / power[links.cluster_bs[c, k]])
        if factor != 1.0:
            for k in range(links.cluster_size[c]):
                scale(w[link, k], math.sqrt(factor))


@kernel
def scatter_beams(links: Links, w: Complexes, beams: Complexes) -> None:
    """Copy the links' beams into their places in `beams` (BS, UE, antenna), which starts zeroed."""
    for link in range(len(w)):
        c = links.cluster[link]
        for k in range(links.cluster_size[c]):
            for i in range(w.shape[2]):
                beams[links.cluster_bs[c, k], links.ue[link], i] = w[link, k, i]
