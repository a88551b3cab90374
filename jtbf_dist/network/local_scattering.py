"""The local scattering model: how a BS's antennas correlate when the paths arrive in a cone.

The array is a line with half a wavelength between antennas. A UE has the azimuth θ from broadside
and the elevation φ. Its paths deviate from these by Gaussian δ and ε, with the deviations s and t:

    R[m, n] = E[exp(jπ (m − n) sin(θ + δ) cos(φ + ε))]

Quadrature would need more nodes for a larger array or spread, so a series is summed instead. Write
sin a cos b = (sin(a + b) + sin(a − b)) / 2, and expand each factor by exp(jx sin a) = Σ J_k(x)
exp(jka). With x = π (m − n) / 2, over all whole p and q that are both even or both odd,

    R[m, n] = Σ J_{(p+q)/2}(x) J_{(p−q)/2}(x) · exp(jpθ − (ps)²/2) · exp(jqφ − (qt)²/2)

Joining the terms of ±p and ±q, the even ones give the real part, and the odd ones the imaginary.
"""

import math

import numpy as np

from jtbf_dist.arrays import Complexes, Ints, Reals

_GAUSSIAN_REACH = 8.6  # exp(−x²/2) is below 1e-16 beyond this


def correlation_matrices(
    azimuth: Reals, elevation: Reals, spreads: tuple[float, float], antennas: int
) -> Complexes:
    """Return R as (drop, link, antenna, antenna), from angles as (drop, link).

    `spreads` are s and t. All are in radians.
    """
    widest = _last_bessel_order(math.pi * (antennas - 1))
    p, q = (_orders(spread, widest) for spread in spreads)
    azimuth_terms = _damping(p, spreads[0]) * np.where(
        p % 2, np.sin(azimuth[..., None] * p), np.cos(azimuth[..., None] * p)
    )
    elevation_terms = _damping(q, spreads[1]) * np.cos(elevation[..., None] * q)
    first_column = np.ones((*azimuth.shape, antennas), np.complex128)
    for parity, part in enumerate((first_column.real, first_column.imag)):
        of_p = np.ascontiguousarray(azimuth_terms[..., parity::2])
        of_q = np.ascontiguousarray(elevation_terms[..., parity::2])
        for lag in range(1, antennas):
            weights = _bessel_products(lag, p[parity::2], q[parity::2])
            p_count, q_count = weights.shape
            part[..., lag] = ((of_p[..., :p_count] @ weights) * of_q[..., :q_count]).sum(axis=-1)
    by_lag = np.concatenate([first_column[..., :0:-1].conj(), first_column], axis=-1)
    lags = np.subtract.outer(np.arange(antennas), np.arange(antennas))
    return by_lag.take(lags + antennas - 1, axis=-1)


def _last_bessel_order(x: float) -> int:
    """Return an order beyond which J_k(x) is below 1e-16. It bounds p and q, with x = π (m − n)."""
    return math.ceil(x + 12 * math.cbrt(x) + 6)


def _orders(spread: float, widest: int) -> Ints:
    """Return the values of p or q, from 0 on, whose terms are not negligible."""
    last = min(widest, _GAUSSIAN_REACH / spread) if spread else widest
    return np.arange(math.ceil(last) + 1)


def _damping(orders: Ints, spread: float) -> Reals:
    """Return exp(−(order · spread)²/2), doubled where it also stands for the negative order."""
    return np.where(orders > 0, 2.0, 1.0) * np.exp(-((orders * spread) ** 2) / 2)


def _bessel_products(lag: int, p: Ints, q: Ints) -> Reals:
    """Return J_{(p+q)/2}(x) J_{(p−q)/2}(x) as (p, q), without the orders too high for this lag."""
    last = _last_bessel_order(math.pi * lag)
    p, q = p[p <= last, None], q[q <= last]
    # J_k(x) is the k-th Fourier coefficient of exp(jx sin a). Negative k count from the end.
    size = 2 ** (2 * last).bit_length()
    phase = math.pi * lag / 2 * np.sin(math.tau / size * np.arange(size))
    bessel = np.fft.fft(np.exp(1j * phase)).real / size
    return np.asarray(bessel[(p + q) // 2] * bessel[(p - q) // 2])
