"""Pr[X < 0] for a quadratic form, from its moment generating function.

    M(s) = exp(s · constant) Π_i exp(s² |β_i|² / (1 − s w_i)) / (1 − s w_i)
    Pr[X < 0] = (1 / 2πi) ∫ M(s) / (−s) ds,    upwards through the negative real axis

The contour is a hyperbola through the saddle point. Bending it damps the oscillating tail, so
the trapezoidal rule converges geometrically.
"""

import math

from jtbf_dist.arrays import Reals
from jtbf_dist.beamforming.quadratic_form import moments
from jtbf_dist.solvers.numerics.hermitian import abs2, times
from jtbf_dist.solvers.numerics.jit import leaf
from jtbf_dist.solvers.numerics.linear import fill

_BEND = 0.4
_FIRST_STEP = 0.25
# Two successive sums must agree this well; the finer one's error is then about the square.
_AGREEMENT = 1e-5
_NEGLIGIBLE_NODE = 1e-10
_ROUNDING = 1e-11


@leaf
def probability_below_zero(constant: float, terms: Reals, conditional: bool) -> tuple[float, float]:
    """NaN if no contour converges. Rows 2 and 3 of `terms` are scratch.

    If `conditional`, the second result is X's density at 0, and rows 4 and 5 get the averages of
    s r_i and (s r_i)² along the contour, with r_i = 1 / (1 − s w_i). They give ξ's moments there.
    """
    mean, deviation = moments(constant, terms)
    if deviation == 0.0:
        return 1.0 if mean < -_ROUNDING else 0.0, 0.0
    # The smaller tail is integrated, in units of the deviation.
    unit = math.copysign(1.0 / deviation, mean)
    for i in range(terms.shape[1]):
        terms[2, i], terms[3, i] = unit * terms[0, i], unit * unit * terms[1, i]
    tail, density, step = _lower_tail(constant * unit, mean * unit, terms[2:], conditional)
    for i in range(terms.shape[1] if conditional else 0):
        terms[4, i] *= unit / density
        terms[5, i] *= unit * unit / density
    return tail if unit > 0.0 else 1.0 - tail, density * step / (math.pi * deviation)


@leaf
def _lower_tail(
    constant: float, mean: float, terms: Reals, conditional: bool
) -> tuple[float, float, float]:
    """The probability, the sum of the density's nodes, and their spacing."""
    saddle, width = _saddle_point(constant, mean, terms)
    if width == 0.0:
        return 0.0, 0.0, 0.0
    # Far out, the noise term decides which side decays; nearer, another term may.
    side = math.copysign(_BEND, -_far_drift(constant, terms))
    for bend, halvings in ((side, 3), (-side, 3), (0.25 * side, 6), (-0.25 * side, 6), (0.0, 14)):
        fill(terms[2], 0.0)
        fill(terms[3], 0.0)
        step, contour = _FIRST_STEP, (saddle, width, bend)
        total, density = _sum_nodes(constant, terms, contour, 0.0, step, conditional)
        for _ in range(halvings):
            between, more = _sum_nodes(constant, terms, contour, 0.5 * step, step, conditional)
            agrees = abs(between - total) <= _AGREEMENT * total
            total, density, step = total + between, density + more, 0.5 * step
            if agrees:
                return min(step * total / math.pi, 1.0), density, step
            if math.isnan(total):
                break
    return math.nan, math.nan, math.nan


@leaf
def _far_drift(constant: float, terms: Reals) -> float:
    """The limit of log M(s) / s."""
    for i in range(terms.shape[1]):
        if terms[0, i] != 0.0:
            constant -= terms[1, i] / terms[0, i]
    return constant


@leaf
def _saddle_point(constant: float, mean: float, terms: Reals) -> tuple[float, float]:
    """Roughly minimise log M(s) − log(−s) over s < 0, by bracketed Newton steps.

    Returns the point and the peak's width. Width 0 says that the tail is below 1e-12.
    """
    low, high = -math.inf, 0.0
    for i in range(terms.shape[1]):
        if terms[0, i] < 0.0:
            low = max(low, 1.0 / terms[0, i])
    s = max(-0.5 * (mean + math.sqrt(mean * mean + 4.0)), 0.5 * low)
    width = 0.0
    for _ in range(200):
        exponent, product = s * constant, 1.0
        slope, curvature = constant - 1.0 / s, 1.0 / (s * s)
        for i in range(terms.shape[1]):
            weight, offset = terms[0, i], terms[1, i]
            r = 1.0 / (1.0 - s * weight)
            exponent += s * s * offset * r
            product *= r
            slope += weight * r + offset * s * r * (1.0 + r)
            curvature += r * r * (weight * weight + 2.0 * offset * r)
        if math.exp(exponent) * product < 1e-16 or s < -1e12:  # M(s) is Chernoff's bound
            return s, 0.0
        width = 1.0 / math.sqrt(curvature)
        if abs(slope) * width < 0.1:
            break
        low, high = (low, s) if slope > 0.0 else (s, high)
        s -= slope / curvature
        if not low < s < high:
            s = 0.5 * (low + high)
    return s, width


@leaf
def _sum_nodes(
    constant: float,
    terms: Reals,
    contour: tuple[float, float, float],
    t: float,
    step: float,
    conditional: bool,
) -> tuple[float, float]:
    """Σ Im[M(s) s′ / (−s)] at t, t + step, … on s = saddle + width (i sinh t + bend (cosh t − 1)).

    NaN if the integrand grows, which means that the contour bends the wrong way. If `conditional`,
    the second result is Σ Im[M(s) s′], and rows 2 and 3 gain that sum weighted by s r and (s r)².
    """
    saddle, width, bend = contour
    growth, exp_t = math.exp(step), math.exp(t)
    total = density = first = 0.0
    while exp_t < 1e14:
        cosh, sinh = 0.5 * (exp_t + 1.0 / exp_t), 0.5 * (exp_t - 1.0 / exp_t)
        s = complex(saddle + width * bend * (cosh - 1.0), width * sinh)
        node = times(-width / abs2(s), s.conjugate() * complex(bend * sinh, cosh))
        offset_sum = 0j
        for i in range(terms.shape[1]):
            conjugate = complex(1.0 - terms[0, i] * s.real, terms[0, i] * s.imag)
            r = times(1.0 / abs2(conjugate), conjugate)
            offset_sum += times(terms[1, i], r)
            node *= r
        exponent = s * (constant + s * offset_sum)
        node = times(math.exp(exponent.real), node)
        turned = node * complex(math.cos(exponent.imag), math.sin(exponent.imag))
        turned = times(0.5, turned) if exp_t == 1.0 else turned
        total += turned.imag
        if conditional:
            turned *= -s
            density += turned.imag
            for i in range(terms.shape[1]):
                conjugate = complex(1.0 - terms[0, i] * s.real, terms[0, i] * s.imag)
                tilt = times(1.0 / abs2(conjugate), s * conjugate)
                terms[2, i] += (turned * tilt).imag
                terms[3, i] += (turned * tilt * tilt).imag
        first = first or abs2(node)
        if not abs2(node) < 100.0 * first:
            break
        if abs2(node) < _NEGLIGIBLE_NODE**2 * first:
            return total, density
        exp_t *= growth
    return math.nan, math.nan
