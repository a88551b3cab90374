"""Finds uplink powers that give all UEs about the same SINR. The max-min schemes start from them.

A *link* is a UE u with a cluster of BSs that add in amplitude. Its uplink SINR is λ_u / I, where λ
are the UEs' uplink powers, and I (`links.noise`) is the noise and interference that its MMSE
receiver lets through at unit gain. So a few rounds set each UE's λ in proportion to its best link's
I, with Σ λ = 1. The `duals` (UE + BS,) are λ, followed by each BS's price on power, which is its
noise in the uplink.
"""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.jit import entry, kernel
from jtbf_dist.solvers.numerics.linear import fill, real_dot
from jtbf_dist.solvers.rates.beams import scatter_beams, set_mmse_beam, zero_beams
from jtbf_dist.solvers.rates.mmse import Links, find_links, fit_links

_ROUNDS = 4
_LINKS_PER_UE = 4  # sharing a UE protects it from fades, which a search from one link overlooks
_ERROR_WEIGHT = 2.0  # an error costs more than noise of its power, since it fluctuates
_NO_LINK = -1


@entry
def balanced_start_batch(
    h: Complexes, serves: Bools, coherent: bool, cap: Reals, variance: Reals, beams: Complexes
) -> None:
    """Write MMSE beams for each UE's best few links into the zeroed `beams`, with signals of 1 / I.

    `h` and `beams` are (realization, BS, UE, antenna). `serves` and the error's `variance` are
    (realization, BS, UE).
    """
    _, bss, ues, _ = h.shape
    duals, best_link = np.empty(ues + bss), np.empty(ues, np.int64)
    for r in range(len(h)):
        links = find_links(h[r], serves[r], coherent)
        if not balance_uplink(links, cap, variance[r], duals, best_link):
            continue
        w = zero_beams(links)
        for _turn in range(_LINKS_PER_UE):
            for u in range(ues):
                link: int = best_link[u]
                if link >= 0:
                    set_mmse_beam(links, link, duals, complex(links.noise[link] ** -0.5), w)
                    links.noise[link] = math.inf  # so that the next best is chosen
            _choose_links(links, best_link)
        scatter_beams(links, w, beams[r])


@kernel
def balance_uplink(
    links: Links, cap: Reals, variance: Reals, duals: Reals, best_link: Ints
) -> bool:
    """Fill the `duals` and each UE's `best_link`, and return whether every UE has a link.

    Each BS's price starts as 1 / (BSs · cap), and the channel errors, of `variance` (BS, UE), are
    added to it as noise. `links.noise` and the MMSE beams in `links` are left at these duals.
    """
    ues = len(best_link)
    fill(duals[:ues], 1.0 / ues)
    for turn in range(_ROUNDS):
        if turn > 0:
            total = 0.0
            for u in range(ues):
                noise = links.noise[best_link[u]]
                duals[u] = noise if turn == 1 else math.sqrt(duals[u] * noise)  # which damps it
                total += duals[u]
            for u in range(ues):
                duals[u] /= total
        for b in range(len(cap)):
            errors = _ERROR_WEIGHT * real_dot(variance[b], duals[:ues])
            duals[ues + b] = 1.0 / (len(cap) * cap[b]) + errors
        fit_links(links, duals)
        if not _choose_links(links, best_link):
            return False
    return True


@kernel
def _choose_links(links: Links, best_link: Ints) -> bool:
    """Fill each UE's link of least finite I, or `_NO_LINK`, and return whether every UE has one."""
    for u in range(len(best_link)):
        best_link[u] = _NO_LINK
    for link in range(len(links.ue)):
        u = links.ue[link]
        least = links.noise[best_link[u]] if best_link[u] >= 0 else math.inf
        if links.noise[link] < least:
            best_link[u] = link
    all_found = True
    for u in range(len(best_link)):
        all_found &= best_link[u] >= 0
    return all_found
