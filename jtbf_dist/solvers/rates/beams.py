"""Beams kept by link, as (link, k, antenna) over the BSs of its cluster."""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2, dot, norm2, scale
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.linear import fill
from jtbf_dist.solvers.rates.mmse import Links


@inner
def new_beams(links: Links, count: int) -> Complexes:
    """`count` sets of beams."""
    _, ues, antennas = links.h.shape
    return np.zeros((count, len(links.ue), links.part.shape[1] - ues, antennas), np.complex128)


@leaf
def set_beam(links: Links, link: int, weights: Reals, amplitude: complex, w: Complexes) -> None:
    """The fitted MMSE beam, with which its UE receives `amplitude`."""
    _, ues, antennas = links.h.shape
    c = links.cluster[link]
    for k in range(links.width[c]):
        factor = amplitude * (1.0 / math.sqrt(weights[ues + links.members[c, k]]))
        for i in range(antennas):
            w[link, k, i] = factor * links.residual[link, ues + k * antennas + i]


@leaf
def receive(links: Links, w: Complexes, amplitude: Complexes, received: Reals) -> None:
    """Each link's amplitude at its own UE, and received[u, v]: the power of v's links at UE u."""
    for u in range(len(received)):
        fill(received[u], 0.0)
    for link in range(len(w)):
        c, v, power = links.cluster[link], links.ue[link], 0.0
        for k in range(links.width[c]):
            power += norm2(w[link, k])
        amplitude[link] = 0.0
        for u in range(len(received) if power != 0.0 else 0):
            total = 0j
            for k in range(links.width[c]):
                total += dot(links.h[links.members[c, k], u], w[link, k])
            received[u, v] += abs2(total)
            if u == v:
                amplitude[link] = total


@leaf
def fit_into_caps(links: Links, w: Complexes, cap: Reals, most: float, power: Reals) -> None:
    """Scale each link's power as its busiest BS allows, by `most` at most. Nulls stay nulls."""
    fill(power, 0.0)
    for link in range(len(w)):
        for k in range(links.width[links.cluster[link]]):
            power[links.members[links.cluster[link], k]] += norm2(w[link, k])
    for link in range(len(w)):
        c, factor = links.cluster[link], most
        for k in range(links.width[c]):
            factor = min(factor, cap[links.members[c, k]] / power[links.members[c, k]])
        for k in range(links.width[c] if factor != 1.0 else 0):
            scale(w[link, k], math.sqrt(factor))


@leaf
def place(links: Links, w: Complexes, beams: Complexes) -> None:
    """Into zeroed (BS, UE, antenna)."""
    for link in range(len(w)):
        c = links.cluster[link]
        for k in range(links.width[c]):
            for i in range(w.shape[2]):
                beams[links.members[c, k], links.ue[link], i] = w[link, k, i]
