"""A UE's constraint f ≥ 1, where f − 1 is a quantile of its margin X, and the gradient of f.

The quantile is the exact one, or Bernstein's bound on it. Either way the gradient in a beam w is
sign · E[(h + e) ȳ], for y = w^H (h + e) and certain moments of ξ:

    E ξ_i = shift_i β_i,    E ξ ξ^H = I + diag(stretch) + pair ∘ β β^H

For the exact quantile they are ξ's moments given that X equals it.
"""

import math

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.inversion import probability_below_zero
from jtbf_dist.beamforming.quadratic_form import Reception, bernstein_quantile, moments
from jtbf_dist.solvers.numerics.hermitian import add_times, times
from jtbf_dist.solvers.numerics.jit import leaf

# Rows of a reception's terms, after `exact_quantile` or `smooth_bernstein`.
_WEIGHT, _STRETCH, _SHIFT, _SELF_PAIR = 0, 2, 4, 5

_MAX_QUANTILE_STEPS = 60
_NEAR_QUANTILE = 0.1  # in log-odds: from here, one Newton step is left to the caller's iteration
_EQUAL_WEIGHTS = 1e-4  # closer than this, a divided difference is taken as a derivative


@leaf
def exact_quantile(constant: float, terms: Reals, rho: float) -> tuple[float, float]:
    """X's ρ-quantile and its slope in the log-odds of ρ, by bracketed Newton steps from 0."""
    mean, deviation = moments(constant, terms)
    if deviation == 0.0:
        return smooth_bernstein(constant, terms, 0.0, 1.0), 0.0
    low = bernstein_quantile(constant, terms, -math.log(rho))
    high = mean + deviation * math.sqrt(rho / (1.0 - rho))  # Cantelli's inequality
    x = 0.0 if low < 0.0 < high else 0.5 * (low + high)
    for _ in range(_MAX_QUANTILE_STEPS):
        below, density = probability_below_zero(constant - x, terms, True)
        slope = below * (1.0 - below) / density
        miss = math.log(rho * (1.0 - below) / (below * (1.0 - rho)))
        low, high = (x, high) if below < rho else (low, x)
        x += slope * miss
        if abs(miss) < _NEAR_QUANTILE and slope > 0.0:
            for i in range(terms.shape[1]):
                terms[_STRETCH, i] = terms[_WEIGHT, i] * terms[_SHIFT, i]
            return x, slope
        if not low < x < high:
            x = 0.5 * (low + high)
    return math.nan, math.nan


@leaf
def smooth_bernstein(constant: float, terms: Reals, tau: float, sharpness: float) -> float:
    """Bernstein's bound, lowered by taking the negative weights' p-norm for their largest."""
    mean, deviation = moments(constant, terms)
    shift = -math.sqrt(2.0 * tau) / deviation if deviation > 0.0 else 0.0
    peak = total = 0.0
    for i in range(terms.shape[1]):
        peak = max(peak, -terms[_WEIGHT, i])
    for i in range(terms.shape[1]):
        weight = terms[_WEIGHT, i]
        terms[_STRETCH, i] = (-weight / peak) ** sharpness if weight < 0.0 else 0.0
        total += terms[_STRETCH, i]
    norm = peak * total ** (1.0 / sharpness)
    for i in range(terms.shape[1]):
        weight, share = terms[_WEIGHT, i], terms[_STRETCH, i]
        share = share * norm / (-weight * total) if share > 0.0 else 0.0
        terms[_STRETCH, i], terms[_SHIFT, i] = shift * weight + tau * share, shift
        terms[_SELF_PAIR, i] = 0.0
    return float(mean + shift * deviation * deviation - tau * norm)


@leaf
def fill_slopes(
    reception: Reception, u: int, start: int, along_channel: Complexes, along_beams: Complexes
) -> None:
    """For one group, E[(h + e) ȳ_j] = along_channel[j, u] h + Σ_k along_beams[j, k, u] Q w_k.

    Within the span of the group's beams, e = Q W T⁻ᴴ ξ.
    """
    size, terms = reception.group_end[start] - start, reception.terms[:, start:]
    bases, product, row = reception.bases[start:], reception.scratch[0], reception.work
    # product = (E ξ ξ^H − I) T^H + E ξ · mean^H
    for i in range(size):
        centre = times(terms[_SHIFT, i], bases[i, 0])
        for j in range(size):
            product[i, j] = times(terms[_STRETCH, i], bases[i, 1 + j])
            product[i, j] += centre * reception.mean[start + j, u].conjugate()
        for k in range(size if terms[_SELF_PAIR, i] != 0.0 else 0):
            gap = terms[_WEIGHT, i] - terms[_WEIGHT, k]
            pair = 0.5 * (terms[_SELF_PAIR, i] + terms[_SELF_PAIR, k])
            if abs(gap * terms[_SHIFT, i]) > _EQUAL_WEIGHTS:
                pair = (terms[_SHIFT, i] - terms[_SHIFT, k]) / gap
            left = times(pair, bases[i, 0] * bases[k, 0].conjugate())
            add_times(product[i], left, bases[k, 1:], size)
    for j in range(size):
        total = reception.mean[start + j, u].conjugate()
        for k in range(size):
            row[k] = 0.0
        for i in range(size):
            total += times(terms[_SHIFT, i], bases[i, 0].conjugate() * bases[i, 1 + j])
            add_times(row, product[i, j].conjugate(), bases[i, 1 + size :], size)
        row[j] += 1.0
        along_channel[start + j, u] = total
        for k in range(size):
            along_beams[start + j, k, u] = row[k].conjugate()
