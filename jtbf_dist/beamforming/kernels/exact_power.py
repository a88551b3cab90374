"""Powers at which every UE's exact outage is ρ, for given directions.

Newton's method is applied to (score(ρ) − score(outage)) · deviation. That is close to the
ρ-quantile of the UE's margin, and so nearly linear in the powers.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Reals
from jtbf_dist.beamforming.kernels.inversion import probability_below_zero
from jtbf_dist.beamforming.kernels.jit import entry, inner, leaf
from jtbf_dist.beamforming.kernels.linear import assign, factor_gains, fill, solve_downlink
from jtbf_dist.beamforming.kernels.quadratic_form import Reception, margin_form, moments, receive

# Outage ends between one and three of these below ρ, in units of ρ (1 − ρ).
_BAND = 2e-6
_MAX_STEPS = 40
_NUDGE = 1e-3


@leaf
def _score(probability: float) -> float:
    """Like the normal quantile: 0 at one half, with the same slope there and the same tails."""
    spread = math.sqrt(-2.0 * math.log(4.0 * probability * (1.0 - probability)))
    return math.copysign(math.sqrt(math.pi) / 2.0 * spread, probability - 0.5)


@leaf
def _surplus(
    reception: Reception, u: int, gamma: float, rho: float, power_factor: Reals
) -> tuple[float, float]:
    """UE u's margin at its ρ-quantile, and its outage's distance from the aim, in bands."""
    constant = margin_form(reception, u, gamma, power_factor)
    mean, deviation = moments(constant, reception.terms)
    if deviation == 0.0:  # the outage jumps from 1 to 0, so aim just above the jump
        return mean - 2e-9, abs(mean - 2e-9) / 1e-9
    band = _BAND * rho * (1.0 - rho)
    outage, aim = probability_below_zero(constant, reception.terms), rho - 2.0 * band
    if not 1e-14 < outage < 1.0 - 1e-14:
        return mean + _score(aim) * deviation, math.inf
    return (_score(aim) - _score(outage)) * deviation, abs(outage - aim) / band


@inner
def _fit(reception: Reception, gamma: Reals, rho: Reals, power_factor: Reals) -> bool:
    """Slopes come from differences at first and when progress slows, else from Broyden's rule."""
    ues = len(power_factor)
    slopes, factors, vectors = np.zeros((ues, ues)), np.empty((ues, ues)), np.zeros((2, ues))
    surplus, step = vectors[0], vectors[1]
    fill(power_factor, 1.0)
    before = 0.0
    for _ in range(_MAX_STEPS):
        distance = 0.0
        for u in range(ues):
            value, off = _surplus(reception, u, gamma[u], rho[u], power_factor)
            _update_slopes(slopes[u], step, power_factor, value - surplus[u])
            surplus[u], distance = value, max(distance, off)
        if distance < 1.0:
            return True
        if not (distance < 0.9 * before and _factor(slopes, factors)):
            _measure_slopes(reception, gamma, rho, power_factor, surplus, slopes)
            if not _factor(slopes, factors):
                return False
        before = distance
        for u in range(ues):
            step[u] = -surplus[u]
        solve_downlink(factors, step)
        length = 1.0
        for u in range(ues):
            if step[u] < 0.0:
                length = min(length, -0.8 * power_factor[u] / step[u])
        for u in range(ues):
            step[u] *= length
            power_factor[u] += step[u]
    return False


@leaf
def _factor(slopes: Reals, factors: Reals) -> bool:
    for u in range(len(slopes)):
        assign(factors[u], slopes[u])
    return factor_gains(factors)


@leaf
def _measure_slopes(
    reception: Reception,
    gamma: Reals,
    rho: Reals,
    power_factor: Reals,
    surplus: Reals,
    slopes: Reals,
) -> None:
    for v in range(len(power_factor)):
        unnudged = power_factor[v]
        power_factor[v] *= 1.0 + _NUDGE
        for u in range(len(power_factor)):
            nudged, _ = _surplus(reception, u, gamma[u], rho[u], power_factor)
            slopes[u, v] = (nudged - surplus[u]) / (_NUDGE * unnudged)
        power_factor[v] = unnudged


@leaf
def _update_slopes(slopes: Reals, step: Reals, power_factor: Reals, change: float) -> None:
    """Make the slopes predict `change` for `step`, each moving in proportion to its size."""
    length = 0.0
    for v in range(len(step)):
        change -= slopes[v] * step[v]
        length += abs(slopes[v]) * step[v] * step[v] / power_factor[v]
    for v in range(len(step) if length > 0.0 else 0):
        slopes[v] += change * abs(slopes[v]) * step[v] / (power_factor[v] * length)


@entry
def fit_outage(
    h: Complexes,
    error_std: Reals,
    beams: Complexes,
    coherent: bool,
    gamma: Reals,
    rho: Reals,
    power_factor: Reals,
) -> None:
    """power_factor[r, u] multiplies UE u's power; NaN where no powers were found."""
    for r in range(len(h)):
        reception = receive(h[r], error_std[r], beams[r], coherent)
        if not _fit(reception, gamma[r], rho[r], power_factor[r]):
            fill(power_factor[r], math.nan)
