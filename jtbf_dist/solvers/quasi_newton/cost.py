"""Computes the cost that L-BFGS minimises over the beams w, and its gradient.

    θ         a factor on every SINR target γ, which the outer loops raise (`target_factor`)
    f_u       1 + the ρ-quantile of UE u's margin, signal / θγ − interference − 1, or a bound
              on that (`quantiles.py`). The UE's constraint is f_u ≥ 1
    F[u, v]   ∂f_u / ∂ log(UE v's power) (`state.gains`)

The cost depends on the beams' directions only, because *power control* first scales each UE's
beams until every f_u = 1. Doubling all powers doubles f, so the rows of F sum to f, and a Newton
step multiplies the powers by the p that solves F p = 1.

The cost is then the BSs' power, each at a price that rises above a threshold to enforce its cap:

    cost = Σ_b ∫ price_b d power_b,     price_b = max(1, power_b / threshold_b)^exponent

The multipliers λ (`state.uplink`) solve Fᵀ λ = each UE's Σ_b price_b ‖w‖², and the gradient in a
beam w is price · w − Σ_u λ_u ∂f_u/∂w̄. In the max-min form, power control also raises θ until the
caps are reached, and the cost is 1/θ. `state.Shortfalls` is a third cost, without power control.

A *stream* is a non-zero beam of one transmitter (a BS or, under coherent combining, all of them),
and its `owner` is the UE that it is meant for. A *group* is all the streams of one transmitter.
They are numbered consecutively, from `start` up to `group_end[start]`.
"""

import math

from jtbf_dist.beamforming.error_kernel import project_beams, subtract_error_terms
from jtbf_dist.beamforming.quadratic_form import fill_margin_form, stream_sign, update_statistics
from jtbf_dist.solvers.numerics.common_target import LARGEST_LOAD, equalise_sinr
from jtbf_dist.solvers.numerics.hermitian import abs2, norm2, scale, times
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.linear import (
    add_multiple,
    factor_gains,
    fill,
    solve_downlink,
    solve_uplink,
)
from jtbf_dist.solvers.quasi_newton.quantiles import (
    EXACT,
    WORST_CASE,
    constrained_margin,
    fill_slopes,
    inverse_ball_multiplier,
)
from jtbf_dist.solvers.quasi_newton.state import ProblemArrays, SearchState, Streams

_MAX_POWER_STEPS = 20
# During the search, power control ends when no power changes by this share. The last step is still
# applied, so the cost's error is the square of it.
_ROUGH_POWER_CHANGE = 4e-3
# The final power control puts each f − 1 between 1 and 3 times a small width, `band`, so that
# rounding never makes a miss. That width is the sum of two parts:
_LOG_ODDS_BAND = 2e-6  # what changes the log-odds of the exact outage by this much
_ROUNDING_BAND = 1e-12  # this share of f's signal term, F[u, u]
_DEEP_FADE = 1 / 3  # of the mean signal: with less at the quantile, f is flatter in proportion
_LEAST_SHARE = 0.1  # of an equal share: what the preconditioner adds to each in `Shortfalls`


@kernel
def evaluate(problem: ProblemArrays, state: SearchState, streams: Streams) -> float:
    """Apply power control to `state.beams`, and return their cost: infinite if no powers fit.

    Rescales the beams in place, and fills `state.price`, `state.uplink` and `streams.gradient`.
    """
    if state.progress.shortfall_exponent > 0.0:
        return _evaluate_shortfalls(problem, state, streams)
    final = False
    if not fit_powers(problem, state, streams, final):
        return math.inf
    cost = 1.0 / state.progress.target_factor if problem.max_min else _priced_power(state)
    if cost < math.inf:
        _fill_gradient(problem, state, streams)
        _apply_power_factors(state)
    return float(cost)


@kernel
def _evaluate_shortfalls(problem: ProblemArrays, state: SearchState, streams: Streams) -> float:
    """Do `evaluate` for the cost of `Shortfalls`, which leaves the beams as they are."""
    progress, shortfalls, statistics = state.progress, state.shortfalls, streams.statistics
    z, share, exponent = shortfalls.value, shortfalls.share, progress.shortfall_exponent
    slope = shortfalls.slope
    highest, total = _fill_shortfalls(problem, state, streams), 0.0
    for u in range(len(z)):
        share[u] = shortfalls.weight[u] * math.exp(exponent * (math.asinh(z[u]) - highest))
        total += share[u]
    cost, price = math.exp(highest) * total ** (1.0 / exponent), 0.0
    if not cost < math.inf:
        return math.inf
    for u in range(len(z)):
        share[u] /= total
        state.uplink[u] = cost * share[u] * slope[u]
        price += progress.noise_per_power * state.uplink[u]
    fill(state.price, price)
    for j in range(len(statistics.owner)):  # the derivative through z's denominator
        v = statistics.owner[j]
        streams.along_channel[j, v] += z[v] * shortfalls.unit[v] * statistics.mean[j, v].conjugate()
    _fill_gradient(problem, state, streams)
    # The preconditioner must also spare the UEs that have no share now, or steps would ruin them.
    add_multiple(state.uplink, cost * _LEAST_SHARE / len(z), slope)
    return float(cost)


@kernel
def _fill_shortfalls(problem: ProblemArrays, state: SearchState, streams: Streams) -> float:
    """Fill each UE's z, its kept signal and its slope, and return the highest asinh z."""
    progress, shortfalls, statistics = state.progress, state.shortfalls, streams.statistics
    progress.evaluations_left -= 1.0
    update_statistics(statistics, problem.h, problem.error, state.beams)
    noise, highest, slope = 0.0, -math.inf, shortfalls.slope
    for b in range(len(state.beams)):
        for v in range(len(slope)):
            noise += progress.noise_per_power * norm2(state.beams[b, v])
    for u in range(len(slope)):
        _linearise_constraint(problem, state, streams, u)
        f = signal = 0.0
        for v in range(len(slope)):
            f += state.gains[u, v]
        for j in range(len(statistics.owner)):
            signal += abs2(statistics.mean[j, u]) if statistics.owner[j] == u else 0.0
        signal /= progress.target_factor * problem.gamma[u]
        z = (noise - f) / (shortfalls.unit[u] * signal)
        shortfalls.value[u], shortfalls.kept_signal[u] = z, state.gains[u, u] / signal
        slope[u] = 1.0 / (shortfalls.unit[u] * signal * math.hypot(1.0, z))
        highest = max(highest, math.asinh(z))
    return highest


@kernel
def _priced_power(state: SearchState) -> float:
    """Fill `state.power`, `state.price` and `state.uplink`, and return the cost."""
    beams, exponent = state.beams, state.progress.cap_exponent
    cost = 0.0
    right_side = state.uplink  # of Fᵀ λ = priced power. `solve_uplink` overwrites it with λ
    fill(right_side, 0.0)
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
            right_side[v] += price * norm2(beams[b, v])
    return cost if solve_uplink(state.gains, right_side) else math.inf


@kernel
def fit_powers(problem: ProblemArrays, state: SearchState, streams: Streams, final: bool) -> bool:
    """Scale `state.beams` by Newton's method on f = 1, and return whether it converged.

    If `final`, it has converged when every f is within its band. Otherwise it has when a step
    changes no power, nor θ, by `_ROUGH_POWER_CHANGE`. That last step is left in
    `state.power_factor` for the caller to apply, so that the beams still match `streams`.
    """
    # Each step fills this with the right side of F p = 1, and the solver overwrites it with p.
    factor = state.power_factor
    for step in range(_MAX_POWER_STEPS):
        state.progress.evaluations_left -= 1.0
        update_statistics(streams.statistics, problem.h, problem.error, state.beams)
        in_band = True
        for u in range(len(factor)):
            in_band &= _linearise_constraint(problem, state, streams, u)
        change = 0.0
        if problem.max_min:
            # Only a step brings the powers to the caps, so the final fit takes at least one.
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

    Fills `state.power_factor` with the factors p, and `state.price` and `state.uplink`. The change
    is infinite if no powers fit. Dividing θ by t multiplies the signal terms by t, so
    `equalise_sinr` finds the least t for which the caps allow

        t · F[u, u] · p_u + Σ_{v≠u} F[u, v] · p_v = 1
    """
    factor, old_theta = state.power_factor, state.progress.target_factor
    # The caps are met when this norm of the BSs' power / cap is 1. The search uses a smooth one.
    norm_order = LARGEST_LOAD if final else int(state.progress.cap_exponent)
    t = equalise_sinr(
        state.loads, state.gains, state.beams, norm_order, factor, state.uplink, state.price
    )
    if t == math.inf:
        return t
    state.progress.target_factor = old_theta / t
    # λ and the prices came as derivatives of t, and the cost is 1/θ = t / old_theta.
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
    """Linearise f_u at the present beams, and return whether it is within its band above 1.

    Fills UE u's entries of:
        state.gains: its row of F.
        state.power_factor: the right side of its equation in F p = 1, which is 1.
        state.interference_weight, state.fading_weight, streams.variance_weight: these only guide
            the search, but the sums that they need are at hand here.
        streams.along_channel, streams.along_beams: for stream j, with Q the error's covariance,
            ∂f_u/∂w̄_j = sign · (along_channel[j, u] h_u + Σ_k along_beams[j, k, u] Q w_k).
            k counts the streams of j's group. The sign is 1/θγ for u's own streams, and else −1.
    """
    statistics, terms, gains = streams.statistics, streams.statistics.terms, state.gains[u]
    along_channel, along_beams = streams.along_channel, streams.along_beams
    gamma = state.progress.target_factor * problem.gamma[u]
    with_bases = True  # the margin's eigenvectors, which gradients need
    constant = fill_margin_form(statistics, u, gamma, with_bases)
    # This fills `extra_variance`, which only passes on to `fill_slopes`.
    quantile, per_log_odds = constrained_margin(
        problem.constraint,
        problem.rho[u],
        state.progress,
        constant,
        terms,
        streams.extra_variance,
    )
    fill(gains, 0.0)
    start, row_sum, signal, interference = 0, 0.0, 0.0, 0.0
    while start < len(statistics.owner):
        fill_slopes(statistics, streams.extra_variance, u, start, along_channel, along_beams)
        size = statistics.group_end[start] - start
        for j in range(start, start + size):
            # Stream j adds Re w_j^H ∂f_u/∂w̄_j to F. `mean` is w_j^H h_u.
            gain = (statistics.mean[j, u] * along_channel[j, u]).real
            for k in range(size):
                # w_j^H Q w_k is Hermitian in j and k, and only its lower triangle is stored.
                if start + k <= j:
                    covariance = statistics.covariance[j, k, u]
                else:
                    covariance = statistics.covariance[start + k, j - start, u].conjugate()
                gain += (covariance * along_beams[j, k, u]).real
            streams.variance_weight[j, u] = gain  # which `_weigh_worst_case` finishes
            gain *= stream_sign(statistics, j, u, gamma)
            gains[statistics.owner[j]] += gain
            row_sum += gain
            mean_power = abs2(statistics.mean[j, u]) + statistics.covariance[j, j - start, u].real
            if statistics.owner[j] == u:
                signal += mean_power
            else:
                interference += mean_power
        start += size
    weight = (gains[u] - row_sum) / interference if interference > 0.0 else 1.0
    kept_signal = gamma * gains[u] / signal if problem.constraint == EXACT else 1.0
    fading = min(kept_signal / _DEEP_FADE, 1.0)
    state.fading_weight[u] = fading
    state.interference_weight[u] = max(weight, fading)
    if problem.constraint == WORST_CASE:
        _weigh_worst_case(state, streams, u, gamma, signal)
    band = _LOG_ODDS_BAND * per_log_odds + _ROUNDING_BAND * gains[u]
    # Newton's step aims at the band's middle, so the row must sum to 1 + quantile − 2 band. It is
    # off a little, since the slopes are taken only near the quantile. At a high SNR that little can
    # outweigh the noise, so the signal term absorbs it, as far as that keeps it positive.
    shortfall = 1.0 + quantile - 2.0 * band - row_sum
    gains[u] = max(gains[u] + shortfall, 0.5 * gains[u])
    state.power_factor[u] = 1.0
    return bool(abs(quantile - 2.0 * band) < band)


@kernel
def _weigh_worst_case(
    state: SearchState, streams: Streams, u: int, gamma: float, mean_signal: float
) -> None:
    """Set UE u's fading weight to the share of its signal that the worst error leaves.

    Each stream's `variance_weight` holds its power at that error, and becomes sign² · power / x,
    where x is the ball's multiplier.
    """
    state.fading_weight[u] = min(gamma * state.gains[u, u] / mean_signal, 1.0)
    inverse_x = inverse_ball_multiplier(streams.statistics.terms)
    for j in range(len(streams.variance_weight)):
        sign = stream_sign(streams.statistics, j, u, gamma)
        streams.variance_weight[j, u] = abs(streams.variance_weight[j, u]) * sign * sign * inverse_x


@kernel
def _fill_gradient(problem: ProblemArrays, state: SearchState, streams: Streams) -> None:
    """Fill `streams.gradient`, after multiplying `along_channel` and `along_beams` by sign · λ."""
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
        if j + 1 == start + size:  # the group's last stream
            first = statistics.first_bs[j]
            for b in range(first, first + statistics.bss_per_transmitter):
                _fill_bs_gradient(problem, state, streams, start, b)


@kernel
def _fill_bs_gradient(
    problem: ProblemArrays, state: SearchState, streams: Streams, start: int, b: int
) -> None:
    """Fill price · w − Σ_u λ_u ∂f_u/∂w̄ on BS b's antennas, for the group that begins at `start`."""
    statistics, beams, error = streams.statistics, state.beams, problem.error
    owners = statistics.owner[start : statistics.group_end[start]]
    ues, antennas = beams.shape[1:]
    projections = statistics.scratch_projections
    project_beams(error, b, beams, owners, projections)
    for j in range(start, start + len(owners)):
        v, slot = statistics.owner[j], 0
        if not problem.serves[b, v]:
            continue
        while streams.bs[j, slot] != b:
            slot += 1
        gradient = streams.gradient[j, slot]
        for i in range(antennas):
            gradient[i] = times(state.price[b], beams[b, v, i])
        for u in range(ues):
            for i in range(antennas):
                gradient[i] -= streams.along_channel[j, u] * problem.h[b, u, i]
        subtract_error_terms(error, b, beams, owners, streams.along_beams[j], projections, gradient)
