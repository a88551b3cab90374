"""Computes the cost that L-BFGS minimises, and its gradient. `state` defines the symbols.

The cost depends on the beams' directions only, because *power control* first scales each UE's
beams until every f_u = 1. The rows of F sum to f, so a Newton step multiplies the powers by F⁻¹ 1.

The cost is then the BSs' power, each at a price that rises above a threshold to enforce its cap:

    cost = Σ_b ∫ price_b d power_b,     price_b = max(1, power_b / threshold_b)^exponent

With λ from Fᵀ λ = each UE's priced power, the gradient in a beam w is price · w − Σ_u λ_u ∂f_u/∂w̄.
In the max-min form power control raises θ until the caps are reached, and the cost is 1/θ.
"""

import math

from jtbf_dist.beamforming.quadratic_form import fill_margin_form, stream_sign, update_statistics
from jtbf_dist.solvers.numerics.common_target import LARGEST_LOAD, equalise_sinr
from jtbf_dist.solvers.numerics.hermitian import abs2, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.linear import factor_gains, fill, solve_downlink, solve_uplink
from jtbf_dist.solvers.quasi_newton.quantiles import exact_quantile, fill_slopes, smooth_bernstein
from jtbf_dist.solvers.quasi_newton.state import ProblemArrays, SearchState, Streams

_MAX_POWER_STEPS = 20
# During the search, power control ends when no power changes by this share. The last step is still
# applied, so the cost's error is the square of it.
_ROUGH_POWER_CHANGE = 4e-3
# At the end f − 1 lies between one and three bands above 0, so that rounding never makes a miss.
_LOG_ODDS_BAND = 2e-6  # in the log-odds of the exact outage
_ROUNDING_BAND = 1e-12  # as a share of f's signal term


@kernel
def evaluate(problem: ProblemArrays, state: SearchState, streams: Streams) -> float:
    """Apply power control to `state.beams`, and return their cost: infinite if no powers fit.

    Fills the prices, λ and `streams.gradient`.
    """
    if not fit_powers(problem, state, streams, False):
        return math.inf
    cost = 1.0 / state.progress.target_factor if problem.max_min else _priced_power(state)
    if cost < math.inf:
        _fill_gradient(problem, state, streams)
        _apply_power_factors(state)
    return float(cost)


@kernel
def _priced_power(state: SearchState) -> float:
    """Fill the BSs' powers, the prices and λ, and return the cost."""
    beams, exponent = state.beams, state.progress.cap_exponent
    cost = 0.0
    fill(state.uplink, 0.0)
    for b in range(len(beams)):
        power, threshold = 0.0, state.price_threshold[b]
        for v in range(beams.shape[1]):
            power += state.power_factor[v] * norm2(beams[b, v])
        if power > threshold:
            price = (power / threshold) ** exponent
            cost += threshold + (price * power - threshold) / (exponent + 1.0)
        else:
            price = 1.0
            cost += power
        state.power[b], state.price[b] = power, price
        for v in range(beams.shape[1]):
            state.uplink[v] += price * norm2(beams[b, v])
    return cost if solve_uplink(state.gains, state.uplink) else math.inf


@kernel
def fit_powers(problem: ProblemArrays, state: SearchState, streams: Streams, final: bool) -> bool:
    """Run power control, which is Newton's method on f = 1, and return whether it converged.

    If `final`, it goes on until every f is in its band. Otherwise it stops at a rough fit, and the
    last `state.power_factor` is left for the caller to apply.
    """
    factor = state.power_factor
    for step in range(_MAX_POWER_STEPS):
        state.progress.evaluations_left -= 1.0
        update_statistics(streams.statistics, problem.h, problem.variance, state.beams)
        in_band = True
        for u in range(len(factor)):
            in_band &= _linearise_constraint(problem, state, streams, u)
        change = 0.0
        if problem.max_min:
            if final and step > 0 and in_band:
                return True
            change, in_band = _raise_to_caps(state, final), False
            if change == math.inf:
                return False
        elif not (factor_gains(state.gains) and solve_downlink(state.gains, factor)):
            return False
        for u in range(len(factor)):
            change = max(change, abs(factor[u] - 1.0))
        converged = in_band if final else change < _ROUGH_POWER_CHANGE
        if converged:
            return True
        _apply_power_factors(state)
    return False


@kernel
def _raise_to_caps(state: SearchState, final: bool) -> float:
    """Take a step of max-min power control, which moves θ too, and return θ's relative change.

    Fills the prices and λ. The change is infinite if no powers fit.
    """
    factor, old_theta = state.power_factor, state.progress.target_factor
    for u in range(len(factor)):
        # The right side must be 1. What differs goes into the signal, which must stay positive.
        disturbance = 1.0
        for v in range(len(factor)):
            disturbance -= state.gains[u, v] if v != u else 0.0
        state.gains[u, u] += max(1.0 - factor[u], 0.0)
        state.gains[u, u] *= disturbance / (disturbance + max(factor[u] - 1.0, 0.0))
    q = LARGEST_LOAD if final else int(state.progress.cap_exponent)
    t = equalise_sinr(state.loads, state.gains, state.beams, q, factor, state.uplink, state.price)
    if t == math.inf:
        return t
    state.progress.target_factor = old_theta / t
    for u in range(len(factor)):
        state.uplink[u] /= old_theta
    for b in range(len(state.price)):
        state.price[b] /= old_theta
    return abs(t - 1.0)


@kernel
def _apply_power_factors(state: SearchState) -> None:
    for v in range(len(state.power_factor)):
        root = math.sqrt(state.power_factor[v])
        for b in range(len(state.beams)):
            scale(state.beams[b, v], root)


@kernel
def _linearise_constraint(
    problem: ProblemArrays, state: SearchState, streams: Streams, u: int
) -> bool:
    """Fill UE u's slopes and its row of F, and return whether its f is in the band above 1.

    The right side of its equation in power control goes to `state.power_factor[u]`.
    """
    statistics, terms, gains = streams.statistics, streams.statistics.terms, state.gains[u]
    along_channel, along_beams = streams.along_channel, streams.along_beams
    theta, rho = state.progress.target_factor, problem.rho[u]
    gamma = theta * problem.gamma[u]
    constant = fill_margin_form(statistics, u, gamma, True)
    if problem.exact:
        quantile, slope = exact_quantile(constant, terms, rho, streams.extra_variance)
    else:
        tau, sharpness = -theta * math.log(rho), state.progress.sharpness
        quantile = smooth_bernstein(constant, terms, tau, sharpness, streams.extra_variance)
        slope = 0.0
    fill(gains, 0.0)
    start, total, interference = 0, 0.0, 0.0
    while start < len(statistics.owner):
        fill_slopes(statistics, streams.extra_variance, u, start, along_channel, along_beams)
        size = statistics.group_end[start] - start
        for j in range(start, start + size):
            gain = (statistics.mean[j, u] * along_channel[j, u]).real
            for k in range(size):
                if start + k <= j:
                    covariance = statistics.covariance[j, k, u]
                else:
                    covariance = statistics.covariance[start + k, j - start, u].conjugate()
                gain += (covariance * along_beams[j, k, u]).real
            gain *= stream_sign(statistics, j, u, gamma)
            gains[statistics.owner[j]] += gain
            total += gain
            if statistics.owner[j] != u:
                interference += abs2(statistics.mean[j, u])
                interference += statistics.covariance[j, j - start, u].real
        start += size
    weight = (gains[u] - total) / interference if interference > 0.0 else 1.0
    state.interference_weight[u] = max(weight, 1.0)
    band = _LOG_ODDS_BAND * slope + _ROUNDING_BAND * gains[u]
    state.power_factor[u] = total + 2.0 * band - quantile
    return bool(abs(quantile - 2.0 * band) < band)


@kernel
def _fill_gradient(problem: ProblemArrays, state: SearchState, streams: Streams) -> None:
    """Fill `streams.gradient`. The slopes are multiplied by their sign and λ on the way."""
    statistics, start = streams.statistics, 0
    for j in range(len(statistics.owner)):
        start = j if j == statistics.group_end[start] else start
        size = statistics.group_end[start] - start
        for u in range(len(state.uplink)):
            sign = stream_sign(statistics, j, u, state.progress.target_factor * problem.gamma[u])
            weight = sign * state.uplink[u]
            streams.along_channel[j, u] = times(weight, streams.along_channel[j, u])
            for k in range(size):
                streams.along_beams[j, k, u] = times(weight, streams.along_beams[j, k, u])
        for slot in range(streams.bs.shape[1]):
            if streams.bs[j, slot] >= 0:
                _fill_bs_gradient(problem, state, streams, start, j, slot)
            else:
                for i in range(streams.gradient.shape[2]):
                    streams.gradient[j, slot, i] = 0.0


@kernel
def _fill_bs_gradient(
    problem: ProblemArrays, state: SearchState, streams: Streams, start: int, j: int, slot: int
) -> None:
    """Fill stream j's gradient on the BS in its `slot`. Its group's first stream is `start`."""
    owner, beams = streams.statistics.owner, state.beams
    b, gradient = streams.bs[j, slot], streams.gradient[j, slot]
    ues, antennas = beams.shape[1:]
    for i in range(antennas):
        gradient[i] = times(state.price[b], beams[b, owner[j], i])
    for u in range(ues):
        for i in range(antennas):
            gradient[i] -= streams.along_channel[j, u] * problem.h[b, u, i]
    for k in range(streams.statistics.group_end[start] - start):
        other, along = owner[start + k], 0j
        if problem.serves[b, other]:
            for u in range(ues):
                along += times(problem.variance[b, u], streams.along_beams[j, k, u])
            for i in range(antennas):
                gradient[i] -= along * beams[b, other, i]
