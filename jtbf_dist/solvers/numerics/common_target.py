"""Power control that gives all UEs the highest common SINR, for beams of given directions.

|gains[u, v]| is the power that UE u receives from UE v's beams, over the noise. With *factors* p on
the powers of the UEs' beams, UE u has the SINR 1/t when

    t · gains[u, u] · p_u − Σ_{v≠u} |gains[u, v]| · p_v = 1

A lower t needs more power. A BS's *load* is its power over its cap, and t is lowered until a norm
of the loads is 1: the largest load, or the smooth (Σ weight · load^q)^(1/q).
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import norm2
from jtbf_dist.solvers.numerics.jit import allocating_kernel, kernel
from jtbf_dist.solvers.numerics.linear import (
    factor_gains,
    fill,
    real_dot,
    solve_downlink,
    solve_uplink,
)

LARGEST_LOAD = 0  # the value of q that stands for the largest load
_MAX_STEPS = 100
_SETTLED = 1e-10  # the norm's distance from 1 that ends the search
_ROUNDING = 1e-14  # the relative change in t that also ends it, as when noise hardly counts
_LEAST_PRICE = 1e-9  # as a share of the average price. It keeps every uplink power positive


class CommonTarget(NamedTuple):
    """The caps, the loads and the scratch memory of `equalise_sinr`."""

    cap: Reals  # (BS,)
    weight: Reals  # (BS,): of each load in the smooth norm. They sum to 1
    link_load: Reals  # (BS, UE): power over cap, before the factors
    load: Reals  # (BS,): power over cap, with the factors
    lu: Reals  # (UE, UE): the LU decomposition of the equations for the last t
    trial: Reals  # (UE,): their solution, the factors p before they are scaled to a norm of 1


@allocating_kernel
def new_common_target(cap: Reals, ues: int) -> CommonTarget:
    """Allocate the state for BSs with these power caps, with equal weights."""
    bss = len(cap)
    weight = np.empty(bss)
    fill(weight, 1.0 / bss)
    return CommonTarget(
        cap, weight, np.empty((bss, ues)), np.empty(bss), np.empty((ues, ues)), np.empty(ues)
    )


@kernel
def equalise_sinr(
    state: CommonTarget,
    gains: Reals,
    beams: Complexes,
    q: int,
    p: Reals,
    uplink: Reals,
    price: Reals,
) -> float:
    """Return the least t, which is 1 / the common SINR, or infinity if a UE gets no signal.

    `gains` is (UE, UE) and `beams` is (BS, UE, antenna). The last three arguments are outputs:
    `p` (UE,) gets the factors, `uplink` (UE,) gets |∂t/∂(a UE's noise)|, and `price` (BS,) gets
    |∂t/∂(a BS's power)|. `price` holds the norm's slopes in between.
    Newton's method works on 1/norm, which is nearly linear in t, within a bracket.
    """
    _measure_link_loads(state, beams)
    fill(p, 1.0)
    low, high = _bracket(gains, len(p), _norm(state, p, q, price))
    if high == math.inf:
        return math.inf
    # Start just above `high`, where powers exist. `found` is the last t that had any.
    t, found = high * (1.0 + _SETTLED), math.inf
    high *= 2.0
    for _ in range(_MAX_STEPS):
        next_t = 0.0  # outside the bracket, so that a t without a solution leads to bisection
        if _solve_powers(state, gains, t):
            norm, found = _norm(state, state.trial, q, price), t
            fall = _multipliers(state, gains, uplink, price)
            _normalise(state, norm, p)
            next_t = t + (norm - 1.0) * norm / fall
            if abs(norm - 1.0) < _SETTLED or abs(next_t - t) < _ROUNDING * t:
                break
            low, high = (t, high) if norm > 1.0 else (low, t)
        else:
            low = t
        if high - low < _ROUNDING * t:
            break
        t = next_t if low < next_t < high else math.sqrt(low * high)
    return found


@kernel
def _measure_link_loads(state: CommonTarget, beams: Complexes) -> None:
    for b in range(len(beams)):
        for v in range(len(state.trial)):
            state.link_load[b, v] = norm2(beams[b, v]) / state.cap[b]


@kernel
def _bracket(gains: Reals, ues: int, noise: float) -> tuple[float, float]:
    """Return the least and the greatest 1/SINR at equal factors. The best t lies between them.

    `noise` is the norm of the loads at p = 1: dividing p by it is like multiplying the noise by it.
    """
    low, high = math.inf, 0.0
    for u in range(ues):
        disturbance = noise
        for v in range(ues):
            if v != u:
                disturbance += abs(gains[u, v])
        t = disturbance / gains[u, u]
        if not 0.0 < t < math.inf:
            return math.inf, math.inf
        low, high = min(low, t), max(high, t)
    return low, high


@kernel
def _solve_powers(state: CommonTarget, gains: Reals, t: float) -> bool:
    """Put the factors that give every UE the SINR 1/t into `state.trial`, if there are any."""
    for u in range(len(state.trial)):
        state.trial[u] = 1.0
        for v in range(len(state.trial)):
            state.lu[u, v] = t * gains[u, u] if v == u else -abs(gains[u, v])
    return factor_gains(state.lu) and solve_downlink(state.lu, state.trial)


@kernel
def _normalise(state: CommonTarget, norm: float, p: Reals) -> None:
    """Put the trial factors into p, scaled together so that the norm of the loads is 1."""
    for u in range(len(p)):
        p[u] = state.trial[u] / norm
    for b in range(len(state.load)):
        state.load[b] /= norm


@kernel
def _norm(state: CommonTarget, p: Reals, q: int, slope: Reals) -> float:
    """Return the loads' norm at the factors p. Fill in `state.load`, and `slope` = ∂norm/∂load."""
    busiest = 0
    for b in range(len(slope)):
        state.load[b], slope[b] = real_dot(state.link_load[b], p), 0.0
        if state.load[b] > state.load[busiest]:
            busiest = b
    largest, total = float(state.load[busiest]), 0.0
    if q == LARGEST_LOAD:
        slope[busiest] = 1.0
        return largest
    # The loads are divided by the largest, so that their q-th powers cannot overflow.
    for b in range(len(slope)):
        slope[b] = state.weight[b] * (state.load[b] / largest) ** (q - 1)
        total += slope[b] * state.load[b] / largest
    root: float = total ** (1.0 / q)
    for b in range(len(slope)):
        slope[b] *= root / total
    return largest * root


@kernel
def _multipliers(state: CommonTarget, gains: Reals, uplink: Reals, price: Reals) -> float:
    """Return fall = −d norm/dt, and fill in `uplink` and `price` for `equalise_sinr`.

    On entry, `price` holds ∂norm/∂load. With the equations written as M p = 1, λ = M⁻ᵀ ∂norm/∂p
    gives fall = Σ λ_u · gains[u, u] · p_u, and `uplink` is λ / fall.
    """
    fill(uplink, 0.0)
    for b in range(len(price)):
        price[b] += _LEAST_PRICE / len(price)
        for v in range(len(uplink)):
            uplink[v] += price[b] * state.link_load[b, v]
    solve_uplink(state.lu, uplink)
    fall = 0.0
    for u in range(len(uplink)):
        fall += uplink[u] * gains[u, u] * state.trial[u]
    for u in range(len(uplink)):
        uplink[u] /= fall
    for b in range(len(price)):
        price[b] /= fall * state.cap[b]
    return fall
