"""One WMMSE update: the beams that maximise a quadratic model of the weighted sum rate.

At given beams UE u has the signal S, and J of interference and noise. Its weighted rate gains
`worth` = weight / (S + J) per unit of signal, and loses λ = worth · S / J per unit of interference.
A link on which it receives the amplitude a is then given the amplitude

    a · (worth + κ) / (I + κ)

along the MMSE beam, at prices that keep the caps. κ = λ is the textbook's update. Every κ > 0 has
the same fixed points, and the rate's own curvature, κ = worth · S / (S + J), allows steps that are
longer by the SINR.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.linear import (
    assign,
    factor_envelope,
    fill,
    real_dot,
    solve_envelope,
)
from jtbf_dist.solvers.rates.beams import fit_into_caps, receive, set_beam
from jtbf_dist.solvers.rates.mmse import Links, add_curvature, fit_links

_FAINTEST = 1e-60  # S / J below this counts as this, so that λ stays above zero
_FADED = 1e-25  # of the rate: a link that brings less is switched off
_ROUNDING = 1e-14

_PRICE_FLOOR = 1e-13  # of the rate, over the cap
_PRICE_ERROR = 0.2  # what inexact prices may cost, of the gain that the model promises
_MAX_PRICE_STEPS = 40
_LARGEST_FALL = 0.999
_FIRST_DAMPING = 0.1  # Marquardt's, after a step that raised the dual
_DAMPING_GROWTH = 8.0


class RateModel(NamedTuple):
    """The rate's slopes at the latest beams, and the prices of the latest update."""

    ue_weight: Reals
    cap: Reals
    weights: Reals  # θ: λ, then the prices
    worth: Reals  # (UE,)
    curvature: Reals  # (UE,): κ
    amplitude: Complexes  # (link,): a
    received: Reals  # (UE, UE)
    power: Reals  # (BS,)
    last_price: Reals  # (BS,)
    step: Reals  # (BS,): the prices' relative changes
    pivots: Reals  # (BS,)
    hessian: Reals  # (BS · BS,)
    envelope: Ints  # (2, BS)
    fits: Ints  # (1,): how often the links have been fitted


@inner
def new_model(links: Links, ue_weight: Reals, cap: Reals) -> RateModel:
    bss, ues, _ = links.h.shape
    per_ue, per_bs = np.empty((2 + ues, ues)), np.empty((4, bss))
    envelope = np.zeros((3, bss), np.int64)
    for b in range(bss):
        envelope[0, b], envelope[1, b] = 0 if links.members.shape[1] > 1 else b, b * bss
    return RateModel(
        ue_weight,
        cap,
        np.empty(ues + bss),
        per_ue[0],
        per_ue[1],
        np.empty(len(links.ue), np.complex128),
        per_ue[2:],
        per_bs[0],
        per_bs[1],
        per_bs[2],
        per_bs[3],
        np.empty(bss * bss),
        envelope[:2],
        envelope[2, :1],
    )


@leaf
def linearise(links: Links, model: RateModel, w: Complexes) -> float:
    """Returns the weighted sum rate, in nats."""
    receive(links, w, model.amplitude, model.received)
    rate = 0.0
    for u in range(len(model.worth)):
        signal, rest = model.received[u, u], 1.0
        for v in range(len(model.worth)):
            rest += model.received[u, v] if v != u else 0.0
        sinr = max(signal / rest, _FAINTEST)
        model.worth[u] = model.ue_weight[u] / (signal + rest)
        model.weights[u] = model.worth[u] * sinr
        model.curvature[u] = model.weights[u] / (1.0 + sinr)
        rate += model.ue_weight[u] * math.log1p(sinr)
    return rate


@leaf
def guess_prices(links: Links, model: RateModel) -> None:
    """At a fixed point Σ price · cap = Σ λ. Each UE's λ is spread over the BSs that it hears."""
    ues = len(model.worth)
    fill(model.weights[ues:], 0.0)
    for link in range(len(links.ue)):
        u, c = links.ue[link], links.cluster[link]
        charge = model.weights[u] * abs2(model.amplitude[link]) / model.received[u, u]
        for k in range(links.width[c] if charge > 0.0 else 0):
            b = links.members[c, k]
            model.weights[ues + b] += charge / (links.width[c] * model.cap[b])


@leaf
def update(links: Links, model: RateModel, rate: float, least_gain: float, w: Complexes) -> float:
    """w ← the model's best beams. Returns a bound on what the model can gain, 0 at a KKT point."""
    ues = len(model.worth)
    price, present = model.weights[ues:], 0.0
    for u in range(ues):
        present += (2.0 * model.worth[u] + model.curvature[u]) * model.received[u, u]
        for v in range(ues):
            present -= model.weights[u] * model.received[u, v] if v != u else 0.0
    lowest, damping, promise = math.inf, 0.0, math.inf
    for turn in range(_MAX_PRICE_STEPS):
        if turn:
            assign(model.last_price, price)
            _newton_step(links, model, damping, _FADED * rate)
        for b in range(len(price)):
            price[b] = max(price[b], _PRICE_FLOOR * rate / model.cap[b])
        dual = _price_links(links, model)
        if dual > lowest * (1.0 + _ROUNDING):
            damping = max(_DAMPING_GROWTH * damping, _FIRST_DAMPING)
            assign(price, model.last_price)
            _price_links(links, model)
        else:
            lowest, promise, damping = dual, dual - present, damping / _DAMPING_GROWTH
            if promise < least_gain or not _duality_gap(links, model) > _PRICE_ERROR * promise:
                break
    for link in range(len(w)):
        amplitude = model.amplitude[link] * _growth(links, model, link)
        has_faded = model.worth[links.ue[link]] * abs2(amplitude) < _FADED * rate
        set_beam(links, link, model.weights, 0j if has_faded else amplitude, w)
    fit_into_caps(links, w, model.cap, 1.0, model.power)
    return promise


@leaf
def _growth(links: Links, model: RateModel, link: int) -> float:
    u = links.ue[link]
    return float((model.worth[u] + model.curvature[u]) / (links.need[link] + model.curvature[u]))


@leaf
def _signal(links: Links, model: RateModel, link: int) -> float:
    """What the link brings its UE after the update."""
    return float(abs2(model.amplitude[link]) * _growth(links, model, link) ** 2)


@leaf
def _price_links(links: Links, model: RateModel) -> float:
    """Fill each BS's power. Returns the model's dual value."""
    ues, dual = len(model.worth), 0.0
    price = model.weights[ues:]
    fit_links(links, model.weights)
    model.fits[0] += 1
    fill(model.power, 0.0)
    for link in range(len(links.ue)):
        c = links.cluster[link]
        signal = _signal(links, model, link)
        dual += signal * (links.need[link] + model.curvature[links.ue[link]])
        for k in range(links.width[c]):
            b = links.members[c, k]
            model.power[b] += signal * links.part[link, ues + k] / price[b]
    return dual + real_dot(price, model.cap)


@leaf
def _duality_gap(links: Links, model: RateModel) -> float:
    """What the model loses because the beams must be cut to some caps, and leave others unused."""
    ues = len(model.worth)
    gap = real_dot(model.weights[ues:], model.cap)
    for link in range(len(links.ue)):
        c, kept, priced = links.cluster[link], 1.0, 0.0
        for k in range(links.width[c]):
            kept = min(kept, model.cap[links.members[c, k]] / model.power[links.members[c, k]])
            priced += links.part[link, ues + k]
        cut = (1.0 - math.sqrt(kept)) ** 2 * (links.need[link] + model.curvature[links.ue[link]])
        gap += _signal(links, model, link) * (cut - kept * priced)
    return gap


@leaf
def _newton_step(links: Links, model: RateModel, damping: float, faded: float) -> None:
    """On 1/√power = 1/√cap, which is nearly linear in the prices. Falling prices are damped."""
    bss, ues, _ = links.h.shape
    price, hessian = model.weights[ues:], model.hessian.reshape((bss, bss))
    fill(model.hessian, 0.0)
    for link in range(len(links.ue)):
        signal = _signal(links, model, link)
        outer = 2.0 * signal / (links.need[link] + model.curvature[links.ue[link]])
        if signal * links.need[link] > faded:
            add_curvature(links, link, model.weights, signal, outer, ues, hessian)
    for b in range(bss):
        power, cap = model.power[b], model.cap[b]
        if power > cap:
            model.step[b] = 2.0 * price[b] * power * (math.sqrt(power / cap) - 1.0)
        else:
            model.step[b] = price[b] * (power - cap)
            hessian[b, b] -= model.step[b]
        hessian[b, b] += damping * hessian[b, b] + _ROUNDING * price[b] * power
    factor_envelope(model.hessian, model.envelope[0], model.envelope[1], model.pivots)
    solve_envelope(model.hessian, model.envelope[0], model.envelope[1], model.pivots, model.step)
    for b in range(bss):
        price[b] *= 1.0 + max(model.step[b], -_LARGEST_FALL)
