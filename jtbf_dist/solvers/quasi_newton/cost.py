"""The cost of given directions: the priced power after power control, and its gradient."""

import math

from jtbf_dist.beamforming.quadratic_form import margin_form, refill, stream_sign
from jtbf_dist.solvers.numerics.common_target import HARD, balance
from jtbf_dist.solvers.numerics.hermitian import abs2, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import leaf
from jtbf_dist.solvers.numerics.linear import (
    factor_gains,
    fill,
    solve_downlink,
    solve_uplink,
)
from jtbf_dist.solvers.quasi_newton.quantiles import (
    exact_quantile,
    fill_slopes,
    smooth_bernstein,
)
from jtbf_dist.solvers.quasi_newton.state import (
    EVALUATIONS,
    EXPONENT,
    FRACTION,
    SHARPNESS,
    Descent,
    Goal,
    Streams,
)

_MAX_POWER_STEPS = 20
_ROUGH_FIT = 4e-3  # of a UE's power. The last step is applied, so the cost's error is its square
_ODDS_BAND = 2e-6  # the final log-odds of outage lie one to three of these below ρ's
_ROUNDING_BAND = 1e-12  # the same for f above 1, as a share of the signal term


@leaf
def evaluate(goal: Goal, state: Descent, streams: Streams) -> float:
    """Fit the powers, and fill the prices, λ and the gradient. Infinite if no powers fit."""
    if not fit_powers(goal, state, streams, False):
        return math.inf
    cost = 1.0 / state.scalars[FRACTION] if goal.max_min else _price_powers(state)
    if cost < math.inf:
        _fill_gradient(goal, state, streams)
        _apply_power_factors(state)
    return float(cost)


@leaf
def _price_powers(state: Descent) -> float:
    """Fill the prices and λ, and return the priced power."""
    beams, cost, exponent = state.beams, 0.0, state.scalars[EXPONENT]
    fill(state.uplink, 0.0)
    for b in range(len(beams)):
        power, knee = 0.0, state.knee[b]
        for v in range(beams.shape[1]):
            power += state.power_factor[v] * norm2(beams[b, v])
        price = (power / knee) ** exponent if power > knee else 1.0
        cost += knee + (price * power - knee) / (exponent + 1.0) if power > knee else power
        state.power[b], state.price[b] = power, price
        for v in range(beams.shape[1]):
            state.uplink[v] += price * norm2(beams[b, v])
    return cost if solve_uplink(state.gains, state.uplink) else math.inf


@leaf
def fit_powers(goal: Goal, state: Descent, streams: Streams, final: bool) -> bool:
    """Newton's method on f = 1. The last `power_factor` is left for the caller to apply."""
    factor = state.power_factor
    for step in range(_MAX_POWER_STEPS):
        state.scalars[EVALUATIONS] -= 1.0
        refill(streams.reception, goal.h, goal.variance, state.beams)
        in_band = True
        for u in range(len(factor)):
            in_band &= _linearise(goal, state, streams, u)
        change = 0.0
        if goal.max_min:
            if final and step and in_band:
                return True
            change, in_band = _balance_powers(state, final), False
            if change == math.inf:
                return False
        elif not (factor_gains(state.gains) and solve_downlink(state.gains, factor)):
            return False
        for u in range(len(factor)):
            change = max(change, abs(factor[u] - 1.0))
        if in_band if final else change < _ROUGH_FIT:
            return True
        _apply_power_factors(state)
    return False


@leaf
def _balance_powers(state: Descent, final: bool) -> float:
    """The step that moves θ too. Fills the prices and λ, and returns θ's relative change."""
    factor, before = state.power_factor, state.scalars[FRACTION]
    for u in range(len(factor)):
        # The right side must be 1. What differs goes into the signal, which must stay positive.
        disturbance = 1.0
        for v in range(len(factor)):
            disturbance -= state.gains[u, v] if v != u else 0.0
        state.gains[u, u] += max(1.0 - factor[u], 0.0)
        state.gains[u, u] *= disturbance / (disturbance + max(factor[u] - 1.0, 0.0))
    q = HARD if final else int(state.scalars[EXPONENT])
    t = balance(state.loads, state.gains, state.beams, q, factor, state.uplink, state.price)
    if t == math.inf:
        return t
    state.scalars[FRACTION] = before / t
    for u in range(len(factor)):
        state.uplink[u] /= before
    for b in range(len(state.price)):
        state.price[b] /= before
    return abs(t - 1.0)


@leaf
def _apply_power_factors(state: Descent) -> None:
    for v in range(len(state.power_factor)):
        root = math.sqrt(state.power_factor[v])
        for b in range(len(state.beams)):
            scale(state.beams[b, v], root)


@leaf
def _linearise(goal: Goal, state: Descent, streams: Streams, u: int) -> bool:
    """Fill UE u's slopes, its row of F, and its right side. Returns whether f is on target."""
    reception, fraction, gains = streams.reception, state.scalars[FRACTION], state.gains[u]
    gamma, rho = fraction * goal.gamma[u], goal.rho[u]
    constant = margin_form(reception, u, gamma, True)
    if goal.exact:
        quantile, slope = exact_quantile(constant, reception.terms, rho)
    else:
        tau, sharpness = -fraction * math.log(rho), state.scalars[SHARPNESS]
        quantile, slope = smooth_bernstein(constant, reception.terms, tau, sharpness), 0.0
    fill(gains, 0.0)
    start, total, interference = 0, 0.0, 0.0
    while start < len(reception.owner):
        fill_slopes(reception, u, start, streams.along_channel, streams.along_beams)
        size = reception.group_end[start] - start
        for j in range(start, start + size):
            gain = (reception.mean[j, u] * streams.along_channel[j, u]).real
            for k in range(size):
                if start + k <= j:
                    covariance = reception.covariance[j, k, u]
                else:
                    covariance = reception.covariance[start + k, j - start, u].conjugate()
                gain += (covariance * streams.along_beams[j, k, u]).real
            gain *= stream_sign(reception, j, u, gamma)
            gains[reception.owner[j]] += gain
            total += gain
            if reception.owner[j] != u:
                interference += abs2(reception.mean[j, u])
                interference += reception.covariance[j, j - start, u].real
        start += size
    weight = (gains[u] - total) / interference if interference > 0.0 else 1.0
    state.interference_weight[u] = max(weight, 1.0)
    band = _ODDS_BAND * slope + _ROUNDING_BAND * gains[u]
    state.power_factor[u] = total + 2.0 * band - quantile
    return bool(abs(quantile - 2.0 * band) < band)


@leaf
def _fill_gradient(goal: Goal, state: Descent, streams: Streams) -> None:
    """price · w − Σ_u λ_u ∂f_u/∂w̄. Overwrites the slopes with their terms of that sum."""
    reception, beams, start = streams.reception, state.beams, 0
    ues, antennas = beams.shape[1:]
    for j in range(len(reception.owner)):
        start = j if j == reception.group_end[start] else start
        size, v = reception.group_end[start] - start, reception.owner[j]
        for u in range(ues):
            sign = stream_sign(reception, j, u, state.scalars[FRACTION] * goal.gamma[u])
            weight = sign * state.uplink[u]
            streams.along_channel[j, u] = times(weight, streams.along_channel[j, u])
            for k in range(size):
                streams.along_beams[j, k, u] = times(weight, streams.along_beams[j, k, u])
        for slot in range(streams.bs.shape[1]):
            b, gradient = streams.bs[j, slot], streams.gradient[j, slot]
            for i in range(antennas):
                gradient[i] = times(state.price[b], beams[b, v, i]) if b >= 0 else 0j
            for u in range(ues if b >= 0 else 0):
                for i in range(antennas):
                    gradient[i] -= streams.along_channel[j, u] * goal.h[b, u, i]
            for k in range(size if b >= 0 else 0):
                other, along = reception.owner[start + k], 0j
                if goal.serves[b, other]:
                    for u in range(ues):
                        along += times(goal.variance[b, u], streams.along_beams[j, k, u])
                    for i in range(antennas):
                        gradient[i] -= along * beams[b, other, i]
