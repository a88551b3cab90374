"""Computes a UE's constraint f ≥ 1 and its gradient. f − 1 is a quantile of the UE's margin X.

X = signal / γ − interference − 1 is random through the channel error e. `quadratic_form.py` writes
the amplitudes y_j = w_j^H (h + e) of the non-zero beams, or *streams*, as y = mean + T ξ, so that

    X = constant + Σ_i (weight_i |ξ_i|² + 2 Re(β_i* ξ_i)),      ξ ~ CN(0, I)

The quantile is the exact one, or Bernstein's bound on it, or X's least value over ‖ξ‖ ≤ 1. For
each kind, f's gradient in w_j is E[(h + e) ȳ_j] times 1/γ for the UE's own streams and −1 for the
others, if ξ is given the moments

    E ξ_i = shift_i β_i,        E ξ ξ^H = I + diag(extra_variance) + pair ∘ β β^H

    pair[i, k] = (shift_i − shift_k) / (weight_i − weight_k),       pair[i, i] = second_shift_i

For the exact quantile these are ξ's moments given that X equals it. For the others they are
whatever makes the same formula the gradient. So a kind of constraint is one function, which returns
f − 1 and fills `shift`, `second_shift` and `extra_variance`, each (stream,), for `fill_slopes`.
"""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.inversion import probability_below_zero
from jtbf_dist.beamforming.quadratic_form import (
    BETA_COLUMN,
    FIRST_BASIS_COLUMN,
    StreamStatistics,
    Terms,
    bernstein_quantile,
    mean_and_std,
)
from jtbf_dist.beamforming.worst_case import least_margin
from jtbf_dist.solvers.numerics.hermitian import add_complex_multiple, times
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.quasi_newton.state import Progress

EXACT, BERNSTEIN, WORST_CASE = range(3)  # the kinds of constraint

_MAX_QUANTILE_STEPS = 60
_NEAR_QUANTILE = 0.1  # in log-odds: from here, one Newton step is left to the caller's iteration
_EQUAL_WEIGHTS = 1e-4  # closer than this, a divided difference is taken as a derivative
_LEAST_SMOOTHING = 1e-9  # of the worst case, whose gradient would otherwise be undefined at a kink


@kernel
def constrained_margin(
    kind: int,
    rho: float,
    progress: Progress,
    constant: float,
    terms: Terms,
    extra_variance: Reals,
) -> tuple[float, float]:
    """Return f − 1 for this kind of constraint, and its slope in the log-odds of the exact outage.

    The factor θ on the targets relaxes Bernstein's τ = −ln ρ too. Otherwise a UE's own error, which
    grows with its signal, could put even the lowest target out of reach.
    """
    theta, sharpness = progress.target_factor, progress.sharpness
    if kind == EXACT:
        return exact_quantile(constant, terms, rho, extra_variance)
    if kind == BERNSTEIN:
        tau = -theta * math.log(rho)
        return smooth_bernstein(constant, terms, tau, sharpness, extra_variance), 0.0
    return smooth_worst_case(constant, terms, sharpness, extra_variance), 0.0


@kernel
def exact_quantile(
    constant: float, terms: Terms, rho: float, extra_variance: Reals
) -> tuple[float, float]:
    """Return X's ρ-quantile and its slope in the log-odds of ρ, by bracketed Newton steps from 0.

    Fills `extra_variance` and the terms' shifts.
    """
    mean, std = mean_and_std(constant, terms)
    if std == 0.0:  # X is certain: Bernstein's bound at τ = 0 is its value, with a slope of 0
        tau, sharpness = 0.0, 1.0
        return smooth_bernstein(constant, terms, tau, sharpness, extra_variance), 0.0
    low = bernstein_quantile(constant, terms, -math.log(rho))
    high = mean + std * math.sqrt(rho / (1.0 - rho))  # Cantelli's inequality
    x = 0.0 if low < 0.0 < high else 0.5 * (low + high)
    with_shifts = True
    for _ in range(_MAX_QUANTILE_STEPS):
        below, density = probability_below_zero(constant - x, terms, with_shifts)
        slope = below * (1.0 - below) / density
        log_odds_error = math.log(rho * (1.0 - below) / (below * (1.0 - rho)))
        low, high = (x, high) if below < rho else (low, x)
        x += slope * log_odds_error
        if abs(log_odds_error) < _NEAR_QUANTILE and slope > 0.0:
            for i in range(len(terms.weight)):
                extra_variance[i] = terms.weight[i] * terms.shift[i]
            return x, slope
        if not low < x < high:
            x = 0.5 * (low + high)
    return math.nan, math.nan


@kernel
def smooth_bernstein(
    constant: float, terms: Terms, tau: float, sharpness: float, extra_variance: Reals
) -> float:
    """Return mean − √(2τ) std − τ ‖negative weights‖_p, with p the `sharpness`.

    With τ = −ln ρ, that is Bernstein's bound on the ρ-quantile if p is infinite, and a smooth
    function just below it otherwise. Fills `extra_variance` and the terms' shifts.
    """
    mean, std = mean_and_std(constant, terms)
    shift = -math.sqrt(2.0 * tau) / std if std > 0.0 else 0.0
    largest = total = 0.0
    for i in range(len(terms.weight)):
        largest = max(largest, -terms.weight[i])
    summands = extra_variance  # borrowed as scratch: the last loop reads each, then overwrites it
    for i in range(len(terms.weight)):
        weight = terms.weight[i]
        # Compiled division may leave largest / largest just below 1, which an infinite p makes 0.
        ratio = 1.0 if -weight == largest else -weight / largest
        summands[i] = ratio**sharpness if weight < 0.0 else 0.0
        total += summands[i]
    norm = largest * total ** (1.0 / sharpness)
    for i in range(len(terms.weight)):
        weight = terms.weight[i]
        # The p-norm's derivative in −weight.
        norm_slope = summands[i] * norm / (-weight * total) if summands[i] > 0.0 else 0.0
        extra_variance[i] = shift * weight + tau * norm_slope
        terms.shift[i], terms.second_shift[i] = shift, 0.0
    return float(mean + shift * std * std - tau * norm)


@kernel
def smooth_worst_case(
    constant: float, terms: Terms, sharpness: float, extra_variance: Reals
) -> float:
    """Return a smooth function just below the least X over ‖ξ‖ ≤ 1.

    That least value has a kink where the most negative term has β = 0, as when a beam's null lies
    on the estimate. So each negative term's |β|² grows by (ε weight)², with ε = 1 / (2 sharpness).
    Fills `extra_variance` and the terms' shifts.
    """
    radius, epsilon = 1.0, max(0.5 / sharpness, _LEAST_SMOOTHING)
    for i in range(len(terms.weight)):
        terms.beta_squared[i] += (epsilon * min(terms.weight[i], 0.0)) ** 2
    margin = least_margin(constant, terms, radius)
    for i in range(len(terms.weight)):
        ratio = min(terms.weight[i], 0.0) * terms.shift[i]
        # The worst error is not random, so only the smoothing leaves ξ a variance.
        extra_variance[i] = epsilon * epsilon * ratio * (2.0 + ratio) - 1.0
        terms.second_shift[i] = terms.shift[i] ** 2
    return margin


@kernel
def inverse_ball_multiplier(terms: Terms) -> float:
    """Return 1/x after `smooth_worst_case`, where shift_i = −1 / (weight_i + x), or 0 if x is 0."""
    least = 0  # the term with the least weight, whose shift keeps most of x's digits
    for i in range(len(terms.weight)):
        least = i if terms.weight[i] < terms.weight[least] else least
    shift = terms.shift[least]
    ratio = 1.0 + shift * terms.weight[least]  # x / (weight + x)
    return float(-shift / ratio) if ratio > 0.0 else 0.0


@kernel
def fill_slopes(
    statistics: StreamStatistics,
    extra_variance: Reals,
    u: int,
    start: int,
    along_channel: Complexes,
    along_beams: Complexes,
) -> None:
    """Fill `along_channel` and `along_beams`, the coefficients of UE u's gradient, for one group.

        E[(h + e) ȳ_j] = along_channel[j, u] h + Σ_k along_beams[j, k, u] Q w_k

    A *group* is the streams of one transmitter, which see the same error, of covariance Q. Its
    first stream is `start`, and k counts from there. Within the span of its beams W,
    e = Q W T⁻ᴴ ξ. Row i of `bases` holds β_i, then row i of T^H, then row i of T⁻¹.
    """
    size, terms = statistics.group_end[start] - start, statistics.terms
    weight, shift = terms.weight[start:], terms.shift[start:]
    second_shift, bases = terms.second_shift[start:], statistics.bases[start:]
    product, row = statistics.scratch_factor, statistics.scratch_vector
    # product = (E ξ ξ^H − I) T^H + E ξ · mean^H
    for i in range(size):
        xi_mean = times(shift[i], bases[i, BETA_COLUMN])
        for j in range(size):
            product[i, j] = times(extra_variance[start + i], bases[i, FIRST_BASIS_COLUMN + j])
            product[i, j] += xi_mean * statistics.mean[start + j, u].conjugate()
        if second_shift[i] == 0.0:  # as for Bernstein's bound, which has no pair term
            continue
        for k in range(size):
            gap = weight[i] - weight[k]
            pair = 0.5 * (second_shift[i] + second_shift[k])
            if abs(gap * shift[i]) > _EQUAL_WEIGHTS:
                pair = (shift[i] - shift[k]) / gap
            left = times(pair, bases[i, BETA_COLUMN] * bases[k, BETA_COLUMN].conjugate())
            add_complex_multiple(product[i], left, bases[k, FIRST_BASIS_COLUMN:], size)
    # along_channel = E ȳ, and along_beams[j] = column j of I + T⁻ᴴ product
    for j in range(size):
        total = statistics.mean[start + j, u].conjugate()
        for k in range(size):
            row[k] = 0.0
        for i in range(size):
            beta, adjoint_entry = bases[i, BETA_COLUMN], bases[i, FIRST_BASIS_COLUMN + j]
            total += times(shift[i], beta.conjugate() * adjoint_entry)
            add_complex_multiple(
                row, product[i, j].conjugate(), bases[i, FIRST_BASIS_COLUMN + size :], size
            )
        row[j] += 1.0
        along_channel[start + j, u] = total
        for k in range(size):
            along_beams[start + j, k, u] = row[k].conjugate()
