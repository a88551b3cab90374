"""MMSE channel estimates from uplink pilots.

The noise power is 1, and the *energy* E is the pilots' length times their power in mW. A link's
true channel is CN(m, R), and the BS knows its line-of-sight part m. After taking that away, on
pilot t it receives

    y[t] = √E · Σ_{v on t} (true_h[v] − m[v]) + noise[t],      noise[t] ~ CN(0, I)

whose covariance is Ψ[t] = I + E Σ_{v on t} R[v]. For UE u on pilot t, the estimate is

    h[u] = m[u] + G[u] y[t],      with the filter G[u] = √E R[u] Ψ[t]⁻¹

Its error is independent of it, with the covariance C[u] = R[u] − √E G[u] R[u]. If the fading is
uncorrelated, R, Ψ, G and C are multiples of I, and are held as numbers.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jtbf_dist.arrays import Complexes, Ints, Reals
from jtbf_dist.beamforming.covariance import (
    hermitian_part,
    hermitian_transpose,
    mean_variance,
    without_negative_eigenvalues,
)
from jtbf_dist.beamforming.sinr import link_power
from jtbf_dist.network.fading import Fading


class PilotEstimator:
    """The estimator of consecutive drops, in which the UEs send `pilot_of_ue`, as (drop, UE).

    Attributes:
        used_pilots: How many pilots the UEs send, at most.
        error_cov: C, as (drop, BS, UE, antenna, antenna), or None if the error is white.
        error_std: (drop, BS, UE): the error's RMS over the antennas.
        mean_h_power: (drop, BS, UE): the mean of ‖h‖².
    """

    error_cov: Complexes | None = None
    error_std: Reals
    mean_h_power: Reals
    _filters: NDArray[Any]  # G: (drop, BS, UE), with (antenna, antenna) unless the error is white

    def __init__(self, fading: Fading, pilot_of_ue: Ints, energy: float, antennas: int) -> None:
        self._pilot_of_ue = _renumbered(pilot_of_ue)
        self._energy, self._mean = energy, fading.mean()
        self.used_pilots = int(self._pilot_of_ue.max()) + 1
        if fading.is_correlated:
            self._fit_to_covariances(fading.covariances())
        else:
            self._fit_to_variances(fading.scattered_std() ** 2, antennas)
        if self._mean is not None:
            self.mean_h_power += link_power(self._mean)

    def estimate(self, true_h: Complexes, noise: Complexes, index: Ints) -> Complexes:
        """Return h, shaped like `true_h`: (realization, BS, UE, antenna).

        `noise` is (realization, BS, used pilot, antenna), and `index` each realization's drop.
        """
        mean = None if self._mean is None else self._mean[index]
        scattered, amplitude = true_h if mean is None else true_h - mean, math.sqrt(self._energy)
        if self.error_cov is None:
            received = _sum_on_own_pilot(amplitude * scattered, self._pilot_of_ue[index], noise)
            h: Complexes = self._filters[index, ..., None] * received
        else:
            from jtbf_dist.beamforming.covariance_kernel import filter_pilots  # which loads numba

            h = np.empty(true_h.shape, np.complex128)
            pilot_of_ue = self._pilot_of_ue
            filter_pilots(self._filters, scattered, amplitude, pilot_of_ue, noise.copy(), index, h)
        return h if mean is None else h + mean

    def _fit_to_variances(self, variance: Reals, antennas: int) -> None:
        energy, on_pilot = self._energy, _sum_on_own_pilot(variance, self._pilot_of_ue)
        psi = 1 + energy * on_pilot
        self._filters = math.sqrt(energy) * variance / psi
        self.error_std = np.sqrt(variance * (1 + energy * (on_pilot - variance)) / psi)
        self.mean_h_power = antennas * math.sqrt(energy) * self._filters * variance

    def _fit_to_covariances(self, r: Complexes) -> None:
        energy, on_pilot = self._energy, _sum_on_own_pilot(r, self._pilot_of_ue)
        antennas = r.shape[-1]
        identity, root = np.eye(antennas), math.sqrt(energy)
        g_h: Any = root * np.linalg.solve(identity + energy * on_pilot, r)
        self._filters = g = np.ascontiguousarray(hermitian_transpose(g_h))
        # C as the sum of what the filter misses and what it lets in from the noise and other UEs.
        # R − √E G R would lose its digits on a strong link, and could become negative.
        missed, disturbance = identity - root * g, identity + energy * (on_pilot - r)
        error_cov = missed @ r @ hermitian_transpose(missed) + g @ disturbance @ g_h
        self.error_cov = without_negative_eigenvalues(hermitian_part(error_cov))
        self.error_std = np.sqrt(mean_variance(self.error_cov))
        self.mean_h_power = antennas * root * mean_variance(g @ r)


def _renumbered(pilot_of_ue: Ints) -> Ints:
    """Number each drop's pilots from 0 without gaps, so that every number is below the UE count."""
    is_used = np.zeros((len(pilot_of_ue), pilot_of_ue.max() + 1), np.bool_)
    np.put_along_axis(is_used, pilot_of_ue, True, axis=1)
    return np.take_along_axis(is_used.cumsum(axis=1) - 1, pilot_of_ue, axis=1)


def _sum_on_own_pilot(
    of_ue: NDArray[Any], pilot_of_ue: Ints, noise: Complexes | None = None
) -> NDArray[Any]:
    """Return noise[:, :, t] + Σ_{v on t} of_ue[:, :, v] for each UE, where t is its pilot.

    `of_ue` and the result are (row, BS, UE, ...), and `pilot_of_ue` is (row, UE).
    """
    rows = np.arange(len(of_ue))
    total = (np.zeros_like(of_ue) if noise is None else noise).swapaxes(1, 2).copy()
    for ue, pilot in enumerate(pilot_of_ue.T):
        total[rows, pilot] += of_ue[:, :, ue]
    return np.ascontiguousarray(total[rows[:, None], pilot_of_ue].swapaxes(1, 2))
