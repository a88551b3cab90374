"""Uplink powers that give all UEs about the same SINR: where the max-min schemes start."""

import math

import numpy as np

from jtbf_dist.arrays import Bools, Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.jit import entry, leaf
from jtbf_dist.solvers.numerics.linear import fill, real_dot
from jtbf_dist.solvers.rates.beams import new_beams, place, set_beam
from jtbf_dist.solvers.rates.mmse import Links, find_links, fit_links

_ROUNDS = 4
_FIRST_LINKS = 4  # sharing a UE protects it from fades, which a search from one link overlooks
_ERROR_WEIGHT = 2.0  # an error costs more than noise of its power, since it fluctuates


@entry
def balanced_batch(
    h: Complexes, serves: Bools, coherent: bool, cap: Reals, variance: Reals, beams: Complexes
) -> None:
    """Give each UE's best few links their MMSE beams at equal costs, in the zeroed `beams`."""
    _, bss, ues, _ = h.shape
    weights, best = np.empty(ues + bss), np.empty(ues, np.int64)
    for r in range(len(h)):
        links = find_links(h[r], serves[r], coherent)
        if balance_uplink(links, cap, variance[r], weights, best):
            w = new_beams(links, 1)[0]
            for _turn in range(_FIRST_LINKS):
                for u in range(ues):
                    link: int = best[u]
                    if link >= 0:
                        set_beam(links, link, weights, complex(links.need[link] ** -0.5), w)
                        links.need[link] = math.inf
                _choose_links(links, best)
            place(links, w, beams[r])


@leaf
def balance_uplink(links: Links, cap: Reals, variance: Reals, weights: Reals, best: Ints) -> bool:
    """Fit the links at Σ λ = 1 and equal prices on the caps, with the errors counted as noise.

    Fills each UE's best link. False if a UE has none.
    """
    ues = len(best)
    fill(weights[:ues], 1.0 / ues)
    for turn in range(_ROUNDS):
        if turn:
            total = 0.0
            for u in range(ues):
                need = links.need[best[u]]
                weights[u] = need if turn == 1 else math.sqrt(weights[u] * need)  # which damps it
                total += weights[u]
            for u in range(ues):
                weights[u] /= total
        for b in range(len(cap)):
            errors = _ERROR_WEIGHT * real_dot(variance[b], weights[:ues])
            weights[ues + b] = 1.0 / (len(cap) * cap[b]) + errors
        fit_links(links, weights)
        if not _choose_links(links, best):
            return False
    return True


@leaf
def _choose_links(links: Links, best: Ints) -> bool:
    """Each UE's link of least need, or −1. Returns whether every UE has one."""
    found = 0
    for u in range(len(best)):
        best[u] = -1
    for link in range(len(links.ue)):
        u = links.ue[link]
        if links.need[link] < (links.need[best[u]] if best[u] >= 0 else math.inf):
            found, best[u] = found + (best[u] < 0), link
    return bool(found == len(best))
