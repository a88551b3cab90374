"""Power control to the highest SINR that all UEs can have, for given directions.

With factors p on the UEs' powers, UE u has the SINR 1/t when

    t · gains[u, u] · p_u − Σ_{v≠u} |gains[u, v]| · p_v = 1

A lower t needs more power. It is lowered until a norm of the BSs' loads is 1: the largest load,
or the smooth (Σ weight · load^q)^(1/q).
"""

import math
from typing import NamedTuple

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.solvers.numerics.hermitian import norm2
from jtbf_dist.solvers.numerics.jit import inner, leaf
from jtbf_dist.solvers.numerics.linear import (
    factor_gains,
    fill,
    real_dot,
    solve_downlink,
    solve_uplink,
)

HARD = 0  # as q: the largest load
_MAX_STEPS = 100
_SETTLED = 1e-10  # of the norm
_ROUNDING = 1e-14  # of t. Where noise hardly counts, the norm cannot be set more finely
_LEAST_PRICE = 1e-9  # of the average, which keeps every λ above zero


class Balance(NamedTuple):
    cap: Reals  # (BS,)
    weight: Reals  # (BS,): in the smooth norm. They sum to 1
    link_load: Reals  # (BS, UE): power over cap, before the factors
    load: Reals  # (BS,): after them
    factors: Reals  # (UE, UE): scratch
    trial: Reals  # (UE,): scratch


@inner
def new_balance(cap: Reals, ues: int) -> Balance:
    per_bs, per_ue = np.empty((2, len(cap))), np.empty((ues + 1, ues))
    fill(per_bs[0], 1.0 / len(cap))
    return Balance(cap, per_bs[0], np.empty((len(cap), ues)), per_bs[1], per_ue[:ues], per_ue[ues])


@leaf
def balance(
    state: Balance, gains: Reals, beams: Complexes, q: int, p: Reals, uplink: Reals, price: Reals
) -> float:
    """Returns t. `price` and `uplink` get t's derivatives in each BS's power and each UE's noise.

    Newton's method works on 1/norm, which is nearly linear in t, within a bracket.
    """
    ues = len(p)
    for b in range(len(beams)):
        for v in range(ues):
            state.link_load[b, v] = norm2(beams[b, v]) / state.cap[b]
    fill(p, 1.0)
    norm, low, high = _norm(state, p, q, price), math.inf, 0.0
    for u in range(ues):
        disturbance = norm
        for v in range(ues):
            disturbance += abs(gains[u, v]) if v != u else 0.0
        if not 0.0 < disturbance / gains[u, u] < math.inf:
            return math.inf
        low, high = min(low, disturbance / gains[u, u]), max(high, disturbance / gains[u, u])

    t, found = high * (1.0 + _SETTLED), math.inf
    high *= 2.0
    for _ in range(_MAX_STEPS):
        for u in range(ues):
            state.trial[u] = 1.0
            for v in range(ues):
                state.factors[u, v] = t * gains[u, u] if v == u else -abs(gains[u, v])
        following = 0.0
        if factor_gains(state.factors) and solve_downlink(state.factors, state.trial):
            norm, found = _norm(state, state.trial, q, price), t
            fall = _multipliers(state, gains, uplink, price)
            for u in range(ues):
                p[u] = state.trial[u] / norm
            for b in range(len(price)):
                state.load[b] /= norm
            following = t + (norm - 1.0) * norm / fall
            if abs(norm - 1.0) < _SETTLED or abs(following - t) < _ROUNDING * t:
                break
            low, high = (t, high) if norm > 1.0 else (low, t)
        else:
            low = t
        if high - low < _ROUNDING * t:
            break
        t = following if low < following < high else math.sqrt(low * high)
    return found


@leaf
def _norm(state: Balance, p: Reals, q: int, slope: Reals) -> float:
    """Fills the loads, and the norm's slope in each of them."""
    busiest = 0
    for b in range(len(slope)):
        state.load[b], slope[b] = real_dot(state.link_load[b], p), 0.0
        busiest = b if state.load[b] > state.load[busiest] else busiest
    largest, total = float(state.load[busiest]), 0.0
    if q == HARD:
        slope[busiest] = 1.0
        return largest
    for b in range(len(slope)):
        slope[b] = state.weight[b] * (state.load[b] / largest) ** (q - 1)
        total += slope[b] * state.load[b] / largest
    root: float = total ** (1.0 / q)
    for b in range(len(slope)):
        slope[b] *= root / total
    return largest * root


@leaf
def _multipliers(state: Balance, gains: Reals, uplink: Reals, price: Reals) -> float:
    """From the norm's slopes in `price`. Returns how fast the norm falls with t."""
    fill(uplink, 0.0)
    for b in range(len(price)):
        price[b] += _LEAST_PRICE / len(price)
        for v in range(len(uplink)):
            uplink[v] += price[b] * state.link_load[b, v]
    solve_uplink(state.factors, uplink)
    fall = 0.0
    for u in range(len(uplink)):
        fall += uplink[u] * gains[u, u] * state.trial[u]
    for u in range(len(uplink)):
        uplink[u] /= fall
    for b in range(len(price)):
        price[b] /= fall * state.cap[b]
    return fall
