"""Regularised zero forcing: MMSE beams at equal uplink powers."""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Reals
from jtbf_dist.solvers.numerics.jit import entry, inner
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.rates.beams import fit_into_caps, new_beams, place, set_beam
from jtbf_dist.solvers.rates.mmse import Links, find_links, fit_cluster


@entry
def regularised_batch(
    h: Complexes, serves: Bools, coherent: bool, cap: Reals, alpha: float, beams: Complexes
) -> None:
    """Fill the zeroed `beams`."""
    equal = np.empty(h.shape[2])
    fill(equal, 1.0)
    for r in range(len(h)):
        links = find_links(h[r], serves[r], coherent)
        w = new_beams(links, 1)[0]
        regularised(links, cap, alpha, equal, w)
        place(links, w, beams[r])


@inner
def regularised(links: Links, cap: Reals, alpha: float, share: Reals, w: Complexes) -> None:
    """Each BS's power goes to its links in proportion to their UEs' `share`.

    A link's power p is the sum of what its BSs give it, and its direction is
    (α I + Σ_v p h_v h_v^H)⁻¹ h_u when the shares are equal.
    """
    bss, ues, _ = links.h.shape
    shares, weights = np.zeros(bss), np.empty(ues + bss)
    for link in range(len(w)):
        for k in range(links.width[links.cluster[link]]):
            shares[links.members[links.cluster[link], k]] += share[links.ue[link]]
    fill(weights, alpha)
    for c in range(len(links.width)):
        per_share = 0.0
        for k in range(links.width[c]):
            per_share += cap[links.members[c, k]] / shares[links.members[c, k]]
        for v in range(ues):
            weights[v] = per_share * share[v]
        fit_cluster(links, c, weights)
        for link in range(links.first[c], links.first[c + 1]):
            power = 0.0
            for k in range(links.width[c]):
                power += links.part[link, ues + k] / alpha
            set_beam(links, link, weights, complex(math.sqrt(weights[links.ue[link]] / power)), w)
    fit_into_caps(links, w, cap, math.inf, shares)
