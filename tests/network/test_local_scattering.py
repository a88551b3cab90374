"""The series for local scattering, against direct integration."""

import numpy as np
import pytest
from scipy.special import j0

from jtbf_dist.beamforming.covariance import cholesky_factors
from jtbf_dist.network.local_scattering import correlation_matrices


def matrix(azimuth, elevation, spreads, antennas):
    return correlation_matrices(np.array([[azimuth]]), np.array([[elevation]]), spreads, antennas)[
        0, 0
    ]


def gaussian_rule(spread, nodes=401):
    """The trapezoid rule for a Gaussian deviation: (nodes, weights)."""
    x = np.linspace(-8, 8, nodes) if spread else np.zeros(1)
    return spread * x, np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()


@pytest.mark.parametrize(
    ("spreads_deg", "antennas"),
    [((15, 15), 4), ((30, 0), 8), ((0, 10), 8), ((0, 0), 64), ((1, 0.5), 96), ((60, 40), 12)],
)
def test_the_series_equals_the_integral(spreads_deg, antennas):
    spreads = tuple(np.radians(spreads_deg))
    azimuth, elevation = np.random.default_rng(antennas).uniform([-3, 0], [3, 1.5])
    (delta, delta_weight), (epsilon, epsilon_weight) = map(gaussian_rule, spreads)
    step = np.pi * np.outer(np.sin(azimuth + delta), np.cos(elevation + epsilon))
    found = matrix(azimuth, elevation, spreads, antennas)
    for m, n in [(1, 1), (1, 0), (1, 3), (antennas - 1, 0), (antennas // 2, 1)]:
        expected = delta_weight @ np.exp(1j * (m - n) * step) @ epsilon_weight
        assert found[m, n] == pytest.approx(expected, abs=1e-11)


def test_paths_from_all_around_give_jakes_correlation():
    found = matrix(0.7, 0.0, (2 * np.pi, 0.0), 128)
    np.testing.assert_allclose(found[:, 0], j0(np.pi * np.arange(128)), atol=1e-8)


def test_a_matrix_of_rank_one_can_be_factored():
    found = matrix(0.7, 0.2, (0.0, 0.0), 64)
    factor = cholesky_factors(found)
    np.testing.assert_allclose(factor @ factor.conj().T, found, atol=1e-10)
