"""Takes one WMMSE update: the beams that maximise a quadratic model of the weighted sum rate.

At given beams, UE u has the signal S, and J of interference and noise. Its weighted rate gains
b = weight / (S + J) per unit of signal, and loses λ = b S / J per unit of interference. A *link* is
a UE with a cluster of BSs that add in amplitude. One on which the UE receives the amplitude a then
gets its MMSE beam, with the amplitude

    a · (b + κ) / (I + κ)

I (`links.noise`) is what a unit of signal costs on that beam: Σ λ · interference + Σ price · power.
`fit_links` computes the beams and I. The prices on the BSs' power keep each within its cap, and
Newton's method finds them by minimising the model's dual. κ is the model's curvature in a, and
κ = λ is the textbook's update. Every κ > 0 has the same fixed points, and the rate's own curvature,
κ = b S / (S + J), allows steps that are longer by the SINR.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import abs2
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import (
    assign,
    factor_envelope,
    fill,
    real_dot,
    solve_envelope,
)
from jtbf_dist.solvers.rates.beams import fill_received, scale_to_caps, set_mmse_beam
from jtbf_dist.solvers.rates.mmse import Links, add_curvature, fit_links

_LEAST_SINR = 1e-60  # a lower one counts as this, so that λ stays above zero
_FADED = 1e-25  # a link that brings less than this share of the rate is switched off
_ROUNDING = 1e-14

_PRICE_FLOOR = 1e-13  # times the rate, over the cap
_PRICE_ERROR = 0.2  # the share of the model's predicted gain that inexact prices may cost
_MAX_PRICE_STEPS = 40
_LARGEST_FALL = 0.999  # of a price in one step
_FIRST_DAMPING = 0.1  # Marquardt's, after a step that raised the dual
_DAMPING_GROWTH = 8.0


class RateModel(NamedTuple):
    """The quadratic model of the rate at the latest beams, and the prices of the latest update."""

    ue_weight: Reals  # (UE,): in the sum rate
    cap: Reals  # (BS,)
    duals: Reals  # (UE + BS,): λ, then the prices
    signal_slope: Reals  # (UE,): b
    curvature: Reals  # (UE,): κ
    amplitude: Complexes  # (link,): a
    received: Reals  # (UE, UE): the power at the first UE of the second's beams
    power: Reals  # (BS,)
    # Newton's method on the prices. Its matrix is stored as `factor_envelope` takes it.
    last_price: Reals  # (BS,)
    step: Reals  # (BS,): the prices' relative changes
    hessian: Reals  # (BS · BS,)
    first_column: Ints  # (BS,)
    row_offset: Ints  # (BS,)
    pivots: Reals  # (BS,)
    fit_count: Ints  # (1,): how often the links have been fitted, which measures the work done


@allocating_kernel
def new_model(links: Links, ue_weight: Reals, cap: Reals) -> RateModel:
    """Return a model for `linearise` to fill."""
    bss, ues, _ = links.h.shape
    first_column, row_offset = np.empty(bss, np.int64), np.empty(bss, np.int64)
    is_diagonal = links.cluster_bs.shape[1] == 1  # no link couples two BSs' prices
    for b in range(bss):
        first_column[b], row_offset[b] = b if is_diagonal else 0, b * bss
    return RateModel(
        ue_weight=ue_weight,
        cap=cap,
        duals=np.empty(ues + bss),
        signal_slope=np.empty(ues),
        curvature=np.empty(ues),
        amplitude=np.empty(len(links.ue), np.complex128),
        received=np.empty((ues, ues)),
        power=np.empty(bss),
        last_price=np.empty(bss),
        step=np.empty(bss),
        hessian=np.empty(bss * bss),
        first_column=first_column,
        row_offset=row_offset,
        pivots=np.empty(bss),
        fit_count=np.zeros(1, np.int64),
    )


@kernel
def linearise(links: Links, model: RateModel, w: Complexes) -> float:
    """Build the model at the beams `w`, and return their weighted sum rate in nats."""
    fill_received(links, w, model.amplitude, model.received)
    rate, ues = 0.0, len(model.ue_weight)
    for u in range(ues):
        signal, disturbance = model.received[u, u], 1.0
        for v in range(ues):
            disturbance += model.received[u, v] if v != u else 0.0
        sinr = max(signal / disturbance, _LEAST_SINR)
        model.signal_slope[u] = model.ue_weight[u] / (signal + disturbance)
        model.duals[u] = model.signal_slope[u] * sinr
        model.curvature[u] = model.duals[u] / (1.0 + sinr)
        rate += model.ue_weight[u] * math.log1p(sinr)
    return rate


@kernel
def guess_prices(links: Links, model: RateModel) -> None:
    """Set first prices, by spreading each UE's λ over the BSs that its signal comes from.

    That gives Σ price · cap = Σ λ, which holds at every fixed point.
    """
    ues = len(model.ue_weight)
    fill(model.duals[ues:], 0.0)
    for link in range(len(links.ue)):
        u, c = links.ue[link], links.cluster[link]
        link_share = model.duals[u] * abs2(model.amplitude[link]) / model.received[u, u]
        if link_share > 0.0:
            for k in range(links.cluster_size[c]):
                b = links.cluster_bs[c, k]
                model.duals[ues + b] += link_share / (links.cluster_size[c] * model.cap[b])


@kernel
def update(links: Links, model: RateModel, rate: float, least_gain: float, w: Complexes) -> float:
    """Set `w` to the model's best beams, and return a bound on its gain, which is 0 at a KKT point.

    `rate` is the sum rate at which `linearise` built the model. The bound is the dual's value less
    the model's `present_value`. The prices in `model.duals` move until it is below `least_gain`, or
    until the duality gap is a small share of it.
    """
    ues = len(model.ue_weight)
    price, present_value = model.duals[ues:], 0.0
    for u in range(ues):
        present_value += (2.0 * model.signal_slope[u] + model.curvature[u]) * model.received[u, u]
        for v in range(ues):
            present_value -= model.duals[u] * model.received[u, v] if v != u else 0.0
    lowest_dual, damping, predicted = math.inf, 0.0, math.inf
    for step in range(_MAX_PRICE_STEPS):
        if step > 0:
            assign(model.last_price, price)
            _newton_step(links, model, damping, _FADED * rate)
        for b in range(len(price)):
            price[b] = max(price[b], _PRICE_FLOOR * rate / model.cap[b])
        dual = _dual_value(links, model)
        if dual > lowest_dual * (1.0 + _ROUNDING):
            damping = max(_DAMPING_GROWTH * damping, _FIRST_DAMPING)
            assign(price, model.last_price)
            _dual_value(links, model)  # to fit the links at the restored prices
        else:
            lowest_dual, predicted = dual, dual - present_value
            damping /= _DAMPING_GROWTH
            if predicted < least_gain or not _duality_gap(links, model) > _PRICE_ERROR * predicted:
                break
    for link in range(len(w)):
        amplitude = model.amplitude[link] * _amplitude_factor(links, model, link)
        has_faded = model.signal_slope[links.ue[link]] * abs2(amplitude) < _FADED * rate
        set_mmse_beam(links, link, model.duals, 0j if has_faded else amplitude, w)
    max_factor = 1.0  # beams are only scaled down
    scale_to_caps(links, w, model.cap, max_factor, model.power)
    return predicted


@kernel
def _amplitude_factor(links: Links, model: RateModel, link: int) -> float:
    """Return (b + κ) / (I + κ)."""
    u = links.ue[link]
    curvature = model.curvature[u]
    return float((model.signal_slope[u] + curvature) / (links.noise[link] + curvature))


@kernel
def _new_signal(links: Links, model: RateModel, link: int) -> float:
    """Return the power that a link brings its UE after the update."""
    return float(abs2(model.amplitude[link]) * _amplitude_factor(links, model, link) ** 2)


@kernel
def _dual_value(links: Links, model: RateModel) -> float:
    """Fit the links at the present prices, fill each BS's power, and return the dual's value."""
    ues, dual = len(model.ue_weight), 0.0
    price = model.duals[ues:]
    fit_links(links, model.duals)
    model.fit_count[0] += 1
    fill(model.power, 0.0)
    for link in range(len(links.ue)):
        c = links.cluster[link]
        signal = _new_signal(links, model, link)
        dual += signal * (links.noise[link] + model.curvature[links.ue[link]])
        for k in range(links.cluster_size[c]):
            b = links.cluster_bs[c, k]
            model.power[b] += signal * links.noise_parts[link, ues + k] / price[b]
    return dual + real_dot(price, model.cap)


@kernel
def _duality_gap(links: Links, model: RateModel) -> float:
    """Return the dual's value less the model's, at the new beams once scaled down to the caps.

    A link keeps the share `kept` of its power. The gap is the price of the power then left unused,
    plus each link's (1 − √kept)² (I + κ) · signal, for missing its best amplitude.
    """
    ues = len(model.ue_weight)
    gap = real_dot(model.duals[ues:], model.cap)
    for link in range(len(links.ue)):
        c, kept, priced_power = links.cluster[link], 1.0, 0.0
        for k in range(links.cluster_size[c]):
            b = links.cluster_bs[c, k]
            kept = min(kept, model.cap[b] / model.power[b])
            priced_power += links.noise_parts[link, ues + k]
        loss = (1.0 - math.sqrt(kept)) ** 2 * (links.noise[link] + model.curvature[links.ue[link]])
        gap += _new_signal(links, model, link) * (loss - kept * priced_power)
    return gap


@kernel
def _newton_step(links: Links, model: RateModel, damping: float, faded: float) -> None:
    """Move the prices by a Newton step on 1/√power = 1/√cap, which is nearly linear in them.

    That is for a BS above its cap. One below it aims at power = cap, with its diagonal entry raised
    so that its price cannot fall to 0. Links whose signal · I is below `faded` are ignored.
    """
    bss, ues, _ = links.h.shape
    price, hessian = model.duals[ues:], model.hessian.reshape((bss, bss))
    first_part = ues  # the UEs' duals are fixed, so only the prices have rows
    fill(model.hessian, 0.0)
    for link in range(len(links.ue)):
        signal = _new_signal(links, model, link)
        outer = 2.0 * signal / (links.noise[link] + model.curvature[links.ue[link]])
        if signal * links.noise[link] > faded:
            add_curvature(links, link, model.duals, signal, outer, first_part, hessian)
    for b in range(bss):
        power, cap = model.power[b], model.cap[b]
        if power > cap:
            model.step[b] = 2.0 * price[b] * power * (math.sqrt(power / cap) - 1.0)
        else:
            model.step[b] = price[b] * (power - cap)
            hessian[b, b] -= model.step[b]
        hessian[b, b] += damping * hessian[b, b] + _ROUNDING * price[b] * power
    factor_envelope(model.hessian, model.first_column, model.row_offset, model.pivots)
    solve_envelope(model.hessian, model.first_column, model.row_offset, model.pivots, model.step)
    for b in range(bss):
        price[b] *= 1.0 + max(model.step[b], -_LARGEST_FALL)
