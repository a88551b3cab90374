"""Computes regularised zero-forcing (RZF) beams, which are MMSE beams at equal uplink powers.

A link is a UE u with a cluster of BSs that add in amplitude. Each BS divides its power equally
among its links, and a link's power p is the sum of what its BSs give it. Its direction is

    (α I + Σ_v p h_v h_v^H)⁻¹ h_u,      over all UEs v and the cluster's antennas
"""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.jit import allocating_kernel, entry
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.rates.beams import scale_to_caps, scatter_beams, set_mmse_beam, zero_beams
from jtbf_dist.solvers.rates.mmse import Links, find_links, fit_cluster


@entry
def rzf_batch(
    h: Complexes, serves: Bools, coherent: bool, cap: Reals, alpha: float, beams: Complexes
) -> None:
    """Write RZF's beams into the zeroed `beams`, which like `h` is (realization, BS, UE, antenna).

    `serves` is (realization, BS, UE), `cap` is each BS's power, and `alpha` is the regulariser α.
    """
    equal_shares = np.empty(h.shape[2])
    fill(equal_shares, 1.0)
    for r in range(len(h)):
        links = find_links(h[r], serves[r], coherent)
        w = zero_beams(links)
        set_rzf_beams(links, cap, alpha, equal_shares, w)
        scatter_beams(links, w, beams[r])


@allocating_kernel
def set_rzf_beams(links: Links, cap: Reals, alpha: float, share: Reals, w: Complexes) -> None:
    """Set the links' beams `w` to RZF, with each BS's power divided in proportion to `share` (UE,).

    Unequal shares weigh the UEs in the direction's sum too.
    """
    bss, ues, _ = links.h.shape
    share_sum, duals = np.zeros(bss), np.empty(ues + bss)
    for link in range(len(w)):
        c = links.cluster[link]
        for k in range(links.cluster_size[c]):
            share_sum[links.cluster_bs[c, k]] += share[links.ue[link]]
    # The MMSE code takes `duals`: an uplink power per UE, here p, and then a noise per BS, here α.
    fill(duals, alpha)
    for c in range(len(links.cluster_size)):
        power_per_share = 0.0
        for k in range(links.cluster_size[c]):
            power_per_share += cap[links.cluster_bs[c, k]] / share_sum[links.cluster_bs[c, k]]
        for v in range(ues):
            duals[v] = power_per_share * share[v]
        fit_cluster(links, c, duals)
        for link in range(links.first_link[c], links.first_link[c + 1]):
            # Scale the beam to the power p. Its k-th BS's entry of `noise_parts` is α ‖w‖².
            power_at_unit_amplitude = 0.0
            for k in range(links.cluster_size[c]):
                power_at_unit_amplitude += links.noise_parts[link, ues + k] / alpha
            amplitude = math.sqrt(duals[links.ue[link]] / power_at_unit_amplitude)
            set_mmse_beam(links, link, duals, complex(amplitude), w)
    max_factor = math.inf  # so beams are also scaled up, as far as their busiest BS allows
    scale_to_caps(links, w, cap, max_factor, np.empty(bss))
