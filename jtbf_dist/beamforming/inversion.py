"""Computes the outage Pr[X < 0] of a margin X by inverting its moment generating function.

X = constant + Σ_i (w_i |ξ_i|² + 2 Re(β_i* ξ_i)), for independent ξ_i ~ CN(0, 1). `terms` holds the
weights w_i and |β_i|². With r_i = 1 / (1 − s w_i),

    M(s) = E exp(s X) = exp(s · constant) Π_i r_i exp(s² |β_i|² r_i)
    Pr[X < 0] = (1 / 2πi) ∫ M(s) / (−s) ds,    upwards through the negative real axis

The contour is a hyperbola through the integrand's saddle point. Bending it damps the oscillating
tail, so the trapezoidal rule converges geometrically. Its lower half mirrors the upper, so the
integral is (1 / π) ∫ Im[M(s) s′(t) / (−s)] dt over t ≥ 0. A *node* is one point of that rule.

The same nodes give X's density at 0, which is (1 / 2πi) ∫ M(s) ds, and two averages under that
integral: the *shift* of s r_i, and the *second shift* of (s r_i)². Given X = 0, the mean of ξ_i is
shift_i β_i. The gradient of a quantile is built from them.
"""

import math
from typing import NamedTuple

from jtbf_dist.beamforming.quadratic_form import Terms, mean_and_std
from jtbf_dist.solvers.numerics.hermitian import abs2, times
from jtbf_dist.solvers.numerics.jit import kernel
from jtbf_dist.solvers.numerics.linear import fill

_BEND = 0.4  # see `_Contour`
_FIRST_STEP = 0.25  # the spacing of the nodes in t
# Two successive sums must agree this well; the finer one's error is then about the square.
_AGREEMENT = 1e-5
_NEGLIGIBLE_NODE = 1e-10  # relative to the first node
_MARGIN_ROUNDING = 1e-11  # a margin that is not random must be this far below 0 to be an outage
_MAX_SADDLE_STEPS = 200


class _Contour(NamedTuple):
    """The hyperbola s(t) = saddle + width · (i sinh t + bend · (cosh t − 1))."""

    saddle: float
    width: float
    bend: float


@kernel
def probability_below_zero(constant: float, terms: Terms, with_shifts: bool) -> tuple[float, float]:
    """Return Pr[X < 0], or NaN if no contour converges, and X's density at 0.

    The density, `terms.shift` and `terms.second_shift` are computed only if `with_shifts`.
    """
    mean, std = mean_and_std(constant, terms)
    if std == 0.0:
        outage = 1.0 if mean < -_MARGIN_ROUNDING else 0.0
        return outage, 0.0
    # Scale X to unit variance and a positive mean, so that the smaller tail is the one integrated.
    scale = math.copysign(1.0 / std, mean)
    for i in range(len(terms.weight)):
        terms.scaled_weight[i] = scale * terms.weight[i]
        terms.scaled_beta_squared[i] = scale * scale * terms.beta_squared[i]
    tail, density_sum, step = _lower_tail(constant * scale, mean * scale, terms, with_shifts)
    if with_shifts:
        for i in range(len(terms.weight)):
            terms.shift[i] *= scale / density_sum
            terms.second_shift[i] *= scale * scale / density_sum
    outage = tail if scale > 0.0 else 1.0 - tail
    return outage, density_sum * step / (math.pi * std)


@kernel
def _lower_tail(
    constant: float, mean: float, terms: Terms, with_shifts: bool
) -> tuple[float, float, float]:
    """Return the scaled form's Pr[X < 0], the sum of its density's nodes, and their spacing.

    Contours are tried in turn, and on each the spacing is halved until two sums agree. All three
    results are 0 if the tail is negligible, and NaN if no contour converges.
    """
    saddle, width = _saddle_point(constant, mean, terms)
    if width == 0.0:
        return 0.0, 0.0, 0.0
    # Far out M(s) ≈ exp(slope · s), so bend first to the side where that decays. Nearer in, a term
    # may grow on that side. Then try the other, then flatter contours with more nodes.
    side = math.copysign(_BEND, -_asymptotic_slope(constant, terms))
    for bend, halvings in ((side, 3), (-side, 3), (0.25 * side, 6), (-0.25 * side, 6), (0.0, 14)):
        fill(terms.shift, 0.0)
        fill(terms.second_shift, 0.0)
        step, contour = _FIRST_STEP, _Contour(saddle, width, bend)
        total, density = _sum_nodes(constant, terms, contour, 0.0, step, with_shifts)
        for _ in range(halvings):  # halving the spacing adds the nodes midway between the old ones
            midpoints, density_midpoints = _sum_nodes(
                constant, terms, contour, 0.5 * step, step, with_shifts
            )
            agrees = abs(midpoints - total) <= _AGREEMENT * total
            total, density, step = total + midpoints, density + density_midpoints, 0.5 * step
            if agrees:
                return min(step * total / math.pi, 1.0), density, step
            if math.isnan(total):
                break
    return math.nan, math.nan, math.nan


@kernel
def _asymptotic_slope(constant: float, terms: Terms) -> float:
    """Return the limit of log M(s) / s for large |s|."""
    for i in range(len(terms.scaled_weight)):
        if terms.scaled_weight[i] != 0.0:
            constant -= terms.scaled_beta_squared[i] / terms.scaled_weight[i]
    return constant


@kernel
def _saddle_point(constant: float, mean: float, terms: Terms) -> tuple[float, float]:
    """Roughly minimise log M(s) − log(−s) over s < 0, by bracketed Newton steps.

    Returns the point and the width of the integrand's peak. Width 0 means a tail below 1e-12.
    """
    weights = terms.scaled_weight
    low, high = -math.inf, 0.0
    for i in range(len(weights)):
        if weights[i] < 0.0:
            low = max(low, 1.0 / weights[i])  # the nearest pole of M
    s = max(-0.5 * (mean + math.sqrt(mean * mean + 4.0)), 0.5 * low)  # exact for a Gaussian
    width = 0.0
    for _ in range(_MAX_SADDLE_STEPS):
        # M(s) = exp(exponent) · product. `slope` and `curvature` are the objective's derivatives.
        exponent, product = s * constant, 1.0
        slope, curvature = constant - 1.0 / s, 1.0 / (s * s)
        for i in range(len(weights)):
            weight, beta_squared = weights[i], terms.scaled_beta_squared[i]
            r = 1.0 / (1.0 - s * weight)
            exponent += s * s * beta_squared * r
            product *= r
            slope += weight * r + beta_squared * s * r * (1.0 + r)
            curvature += r * r * (weight * weight + 2.0 * beta_squared * r)
        if math.exp(exponent) * product < 1e-16 or s < -1e12:  # Chernoff: Pr[X < 0] ≤ M(s)
            return s, 0.0
        width = 1.0 / math.sqrt(curvature)
        if abs(slope) * width < 0.1:
            break
        low, high = (low, s) if slope > 0.0 else (s, high)
        s -= slope / curvature
        if not low < s < high:
            s = 0.5 * (low + high)
    return s, width


@kernel
def _sum_nodes(
    constant: float, terms: Terms, contour: _Contour, t: float, step: float, with_shifts: bool
) -> tuple[float, float]:
    """Return Σ Im[M(s) s′ / (−s)] and Σ Im[M(s) s′] over the contour's nodes at t, t + step, …

    Both are NaN if the integrand grows, which means that the contour bends the wrong way. The
    second sum is taken only if `with_shifts`. Then Σ Im[M(s) s′ · s r_i] is also added to
    `terms.shift`, and the same with (s r_i)² to `terms.second_shift`.
    """
    saddle, width, bend = contour
    weights = terms.scaled_weight
    growth, exp_t = math.exp(step), math.exp(t)
    total = density = first_size = 0.0
    while exp_t < 1e14:
        cosh, sinh = 0.5 * (exp_t + 1.0 / exp_t), 0.5 * (exp_t - 1.0 / exp_t)
        s = complex(saddle + width * bend * (cosh - 1.0), width * sinh)
        envelope = times(-width / abs2(s), s.conjugate() * complex(bend * sinh, cosh))  # s′ / (−s)
        beta_sum = 0j  # Σ |β_i|² r_i
        for i in range(len(weights)):
            # r = 1 / (1 − s w), as conjugate / |conjugate|², which avoids a complex division.
            conjugate = complex(1.0 - weights[i] * s.real, weights[i] * s.imag)
            r = times(1.0 / abs2(conjugate), conjugate)
            beta_sum += times(terms.scaled_beta_squared[i], r)
            envelope *= r
        exponent = s * (constant + s * beta_sum)
        envelope = times(math.exp(exponent.real), envelope)  # the node, but for exp's phase
        node = envelope * complex(math.cos(exponent.imag), math.sin(exponent.imag))
        if exp_t == 1.0:  # the contour's mirror image shares the node at t = 0
            node = times(0.5, node)
        total += node.imag
        if with_shifts:
            node *= -s
            density += node.imag
            for i in range(len(weights)):
                conjugate = complex(1.0 - weights[i] * s.real, weights[i] * s.imag)
                s_times_r = times(1.0 / abs2(conjugate), s * conjugate)
                terms.shift[i] += (node * s_times_r).imag
                terms.second_shift[i] += (node * s_times_r * s_times_r).imag
        first_size = first_size or abs2(envelope)  # set at the first node, and then kept
        if not abs2(envelope) < 100.0 * first_size:
            break
        if abs2(envelope) < _NEGLIGIBLE_NODE**2 * first_size:
            return total, density
        exp_t *= growth
    return math.nan, math.nan
