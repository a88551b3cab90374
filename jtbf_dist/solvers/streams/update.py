"""Takes one WMMSE update: the beams that maximise the model of `model.py` within each BS's cap.

A BS's *price* is the multiplier of its cap. To *fit* the links is to solve for their best beams at
given prices, W = (M + diag(price))⁻¹ R. The prices minimise the model's dual, which is convex:

    Σ_links Re tr(R^H W) + Σ_BSs price · cap

Newton's method finds them, as in `rates/wmmse_step.py`. Every number holds four problems, one in
each SIMD lane, and a lane's result does not depend on the others.
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.solvers.numerics.hermitian import cholesky, dot, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.lanes import any_lane, complex_dtype, lanes_dtype, where
from jtbf_dist.solvers.numerics.linear import factor_envelope, fill, real_dot, solve_envelope
from jtbf_dist.solvers.numerics.triangular import solve_lower, solve_upper
from jtbf_dist.solvers.streams.model import Links, Model, add_congruence, coordinates_of

_FADED = 1e-25  # a link that brings less than this share of the model's value is switched off
_ROUNDING = 1e-13  # a relative change that counts as rounding
_PRICE_FLOOR = 1e-16  # the least price · cap, as a share of Σ tr Λ
_SETTLED = 1e-10  # the relative change at which the prices count as exact
_MAX_PRICE_STEPS = 40
_LARGEST_FALL = 0.999  # of a price in one step
_FIRST_DAMPING = 0.1  # Marquardt's, after a step that raised the dual
_DAMPING_GROWTH = 8.0


class Fit(NamedTuple):
    """Prices, with the BSs' powers at them and the dual's Hessian for their relative changes."""

    price: Reals  # (BS,)
    power: Reals  # (BS,)
    hessian: Reals  # (BS · BS,): the lower triangle


class Prices(NamedTuple):
    """The state of the search for the prices, which each update takes over from the last."""

    latest: Fit
    lowest: Fit  # the fit of this update that has the lowest dual
    next_price: Reals  # (BS,)
    # These three are (link,), at the latest fit.
    value: Reals  # Re tr(R^H W)
    priced_power: Reals  # Σ price · power over its BSs
    factor: Reals  # what its beams are scaled by
    # Scratch for a link's M, and for L⁻¹ times each BS's part of a beam, where M = L L^H.
    matrix: Complexes  # (coordinate, coordinate)
    parts: Complexes  # (k, coordinate)
    # Newton's system, stored as `factor_envelope` takes it.
    system: Reals  # (BS · BS,)
    first_column: Ints  # (BS,)
    row_offset: Ints  # (BS,)
    pivots: Reals  # (BS,)
    step: Reals  # (BS,): the prices' relative changes


@allocating_kernel
def new_prices(links: Links) -> Prices:
    """Return room for the search. Set `next_price` to positive numbers before the first update."""
    bss, count, largest = len(links.cap), len(links.ue), links.cluster_bs.shape[1]
    real, coordinates = lanes_dtype(), largest * links.antennas
    first_column, row_offset = np.empty(bss, np.int64), np.empty(bss, np.int64)
    for b in range(bss):  # the system is diagonal unless a link couples two BSs' prices
        first_column[b], row_offset[b] = b if largest == 1 else 0, b * bss
    return Prices(
        latest=Fit(np.empty(bss, real), np.empty(bss, real), np.empty(bss * bss, real)),
        lowest=Fit(np.empty(bss, real), np.empty(bss, real), np.empty(bss * bss, real)),
        next_price=np.empty(bss, real),
        value=np.empty(count, real),
        priced_power=np.empty(count, real),
        factor=np.empty(count, real),
        matrix=np.empty((coordinates, coordinates), complex_dtype(real)),
        parts=np.empty((largest, coordinates), complex_dtype(real)),
        system=np.empty(bss * bss, real),
        first_column=first_column,
        row_offset=row_offset,
        pivots=np.empty(bss, real),
        step=np.empty(bss, real),
    )


@kernel
def update(
    links: Links,
    model: Model,
    prices: Prices,
    total_loss: float,
    price_error: float,
    least_gain: float,
    present: Complexes,
    w: Complexes,
) -> float:
    """Set `w` to the model's best beams, and return a bound on its gain over the `present` ones.

    `total_loss` is what `linearise` returned. The prices move until they have settled, until the
    bound is below `least_gain`, or until the duality gap is below the share `price_error` of it.
    """
    present_value, price = total_loss, prices.latest.price
    for link in range(len(w)):
        size = coordinates_of(links, links.cluster[link])
        for s in range(w.shape[1]):
            present_value += dot(model.wanted[link, s, :size], present[link, s]).real
    # Begin with the last prices, scaled to Σ price · cap = Σ tr Λ, which holds at a fixed point.
    rescale, floor = total_loss / real_dot(prices.next_price, links.cap), _PRICE_FLOOR * total_loss
    for b in range(len(price)):
        price[b] = max(rescale * prices.next_price[b], floor / links.cap[b])
    lowest_dual, damping, searching = math.inf, 0.0, least_gain < math.inf
    for _ in range(_MAX_PRICE_STEPS):
        dual = _fit_links(links, model, prices, w)
        gap = _choose_factors(links, prices, _FADED * dual)
        fell = dual < lowest_dual * (1.0 + _ROUNDING)
        _keep_as_lowest(prices, fell)
        lowest_dual = where(fell, dual, lowest_dual)
        raised = max(_DAMPING_GROWTH * damping, _FIRST_DAMPING)
        damping = where(fell, damping / _DAMPING_GROWTH, raised)
        change = _newton_step(links, prices, damping, floor, searching)
        gain = dual - present_value
        searching &= (gain > least_gain) & (gap > price_error * gain) & (change > _SETTLED)
        if not any_lane(searching):
            break
        for b in range(len(price)):  # a lane that has stopped repeats its last fit
            price[b] = where(searching, prices.next_price[b], price[b])
    for link in range(len(w)):
        for s in range(w.shape[1]):
            scale(w[link, s, : coordinates_of(links, links.cluster[link])], prices.factor[link])
    return float(dual - present_value)


@kernel
def _fit_links(links: Links, model: Model, prices: Prices, w: Complexes) -> float:
    """Set `w` to the best beams at the latest prices, complete that `Fit`, and return its dual."""
    fit, matrix = prices.latest, prices.matrix
    fill(fit.power, 0.0)
    fill(fit.hessian, 0.0)
    dual = real_dot(fit.price, links.cap)
    for link in range(len(w)):
        c, u = links.cluster[link], links.ue[link]
        size = coordinates_of(links, c)
        for m in range(size):
            for n in range(m + 1):
                matrix[m, n] = model.shared[c, m, n]
            matrix[m, m] += fit.price[links.cluster_bs[c, m // links.antennas]]
        add_congruence(matrix, size, model.h[c, u], model.own[u], model.scratch)
        is_definite = cholesky(matrix, size, 0.0, matrix)
        matrix[0, 0] = where(is_definite, matrix[0, 0].real, math.nan)  # which spoils the beams
        prices.value[link] = prices.priced_power[link] = 0.0
        for s in range(w.shape[1]):
            beam = w[link, s, :size]
            solve_lower(matrix, 0, size, model.wanted[link, s], beam)
            prices.value[link] += norm2(beam)
            solve_upper(matrix, size, beam)
            _add_beam(links, prices, link, beam)
        dual += prices.value[link]
    return dual


@kernel
def _add_beam(links: Links, prices: Prices, link: int, beam: Complexes) -> None:
    """Add a beam's power and its terms of the Hessian, with its link's factor L in `matrix`.

    With p_k = L⁻¹ times the beam's part at its k-th BS, a term is 2 price_k price_j Re(p_k^H p_j).
    """
    fit, bs, size = prices.latest, links.cluster_bs[links.cluster[link]], len(beam)
    for k in range(links.cluster_size[links.cluster[link]]):
        first, last, part = k * links.antennas, (k + 1) * links.antennas, prices.parts[k]
        power = norm2(beam[first:last])
        fit.power[bs[k]] += power
        prices.priced_power[link] += fit.price[bs[k]] * power
        for n in range(size):
            part[n] = times(fit.price[bs[k]] if first <= n < last else 0.0, beam[n])
        solve_lower(prices.matrix, first, size, part, part)
        for j in range(k + 1):
            overlap = dot(part[first:size], prices.parts[j, first:size]).real
            fit.hessian[bs[k] * len(links.cap) + bs[j]] += 2.0 * overlap


@kernel
def _choose_factors(links: Links, prices: Prices, faded: float) -> float:
    """Choose each link's factor t, the best that its BSs' caps allow, and return the duality gap.

    With the link's `value` v and `priced_power` p, its term of the model is 2 t v − t² (v − p).
    """
    gap = real_dot(prices.latest.price, links.cap)
    for link in range(len(links.ue)):
        value, priced = prices.value[link], prices.priced_power[link]
        best = value / max(value - priced, _ROUNDING * value)
        allowed = largest_factor(links, prices.latest.power, link)
        t = prices.factor[link] = where(value > faded, min(best, allowed), 0.0)
        gap += (1.0 - t) * (1.0 - t) * value - t * t * priced
    return gap


@kernel
def largest_factor(links: Links, power: Reals, link: int) -> float:
    """Return √(cap / power) of the busiest of a link's BSs."""
    c, load = links.cluster[link], 0.0
    for b in links.cluster_bs[c, : links.cluster_size[c]]:
        load = max(power[b] * (1.0 / links.cap[b]), load)
    return 1.0 / math.sqrt(load)


@kernel
def _keep_as_lowest(prices: Prices, chosen: bool) -> None:
    """Copy the latest fit to the lowest in the `chosen` lanes."""
    for field in range(len(prices.latest)):  # the three arrays of a `Fit`
        latest, lowest = prices.latest[field], prices.lowest[field]
        for i in range(len(latest)):
            lowest[i] = where(chosen, latest[i], lowest[i])


@kernel
def _newton_step(links: Links, prices: Prices, damping: float, floor: float, chosen: bool) -> float:
    """Step from the lowest fit to `next_price` in the `chosen` lanes. Return the relative change.

    A BS above its cap aims at 1/√power = 1/√cap, which is nearly linear in the prices. One below it
    aims at power = cap, with its diagonal entry raised so that its price cannot fall to 0.
    """
    fit, system, step, bss = prices.lowest, prices.system, prices.step, len(links.cap)
    for b in range(bss):
        for column in range(prices.first_column[b], b):
            system[b * bss + column] = fit.hessian[b * bss + column]
        price, power, cap = fit.price[b], fit.power[b], links.cap[b]
        above = 2.0 * power * (math.sqrt(power / cap) - 1.0)
        step[b] = price * where(power > cap, above, power - cap)
        diagonal = fit.hessian[b * bss + b] - min(step[b], 0.0)
        system[b * bss + b] = (1.0 + damping) * diagonal + _ROUNDING * price * power
    factor_envelope(system, prices.first_column, prices.row_offset, prices.pivots)
    solve_envelope(system, prices.first_column, prices.row_offset, prices.pivots, step)
    moved = 0.0
    for b in range(bss):
        price = fit.price[b] * (1.0 + max(step[b], -_LARGEST_FALL))
        prices.next_price[b] = where(chosen, max(price, floor / links.cap[b]), prices.next_price[b])
        moved += abs(prices.next_price[b] - fit.price[b]) * links.cap[b]
    return float(moved / real_dot(fit.price, links.cap))
