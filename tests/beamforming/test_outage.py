"""The exact outage against closed forms, a general quadrature and sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jtbf_dist import solve
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.outage import bernstein_margin, exact_outage
from jtbf_dist.beamforming.sinr import sinr


def problem_of(h, error_std, gamma_db, combining="noncoherent"):
    return make_problem(
        h,
        np.ones(h.shape[-3:-1], bool),
        gamma_db=gamma_db,
        rho=0.1,
        error_std=error_std,
        max_bs_power=1.0,
        capped=False,
        combining=combining,
    )


def test_one_link_is_noncentral_chi_squared():
    grid = np.meshgrid(np.logspace(-4, 2, 25), np.logspace(-3, 3, 41), [0, 0.01, 1])
    std, power, gain = (axis.ravel() for axis in grid)
    problem = problem_of(gain.reshape(-1, 1, 1, 1), std[:, None, None], 0.0)
    outage = exact_outage(problem, np.sqrt(power).reshape(-1, 1, 1, 1) + 0j, coherent=False)
    expected = stats.ncx2.cdf(2 / (power * std**2), 2, 2 * (gain / std) ** 2)
    assert_allclose(outage[:, 0], expected, rtol=0, atol=1e-8)


def test_rayleigh_signal_and_interferers():
    # Pr[S > 1 + Σ I] = exp(−1/s) Π 1/(1 + i/s) for exponential S and I with means s and i.
    mean = 10 ** np.random.default_rng(0).uniform(-3, 3, (300, 4, 4))
    beams = np.broadcast_to(np.eye(4)[..., None] + 0j, (300, 4, 4, 1))
    outage = exact_outage(problem_of(0 * beams, np.sqrt(mean), 0.0), beams, coherent=False)
    own = np.diagonal(mean, axis1=1, axis2=2)
    expected = 1 - np.exp(-1 / own) * 2 / (1 + mean / own[:, None]).prod(axis=1)
    assert_allclose(outage, expected, rtol=0, atol=1e-8)


def gil_pelaez(h, error_std, beams, u):
    """Pr[X < 0] at γ = 1, from the characteristic function on the real axis."""
    sign = np.where(np.arange(h.shape[1]) == u, 1, -1)
    values, vectors = np.linalg.eigh(np.einsum("v,bvi,bvj->bij", sign, beams, beams.conj()))
    weight = (values * error_std[:, u, None] ** 2).ravel()
    drift = (values * abs(np.einsum("bik,bi->bk", vectors.conj(), h[:, u])) ** 2).ravel()

    def integrand(log_t):
        s = 1j * np.exp(log_t)
        return (np.exp(-s + (s * drift / (1 - s * weight)).sum()) / (1 - s * weight).prod()).imag

    edges = np.arange(-30.0, 8.0)
    pieces = [integrate.quad(integrand, a, a + 1, epsabs=1e-10, limit=2000)[0] for a in edges]
    return 0.5 - sum(pieces) / np.pi


def test_random_beams_against_quadrature():
    rng = np.random.default_rng(1)
    h, beams = rng.standard_normal((2, 12, 3, 2, 4)).view(complex)
    beams *= 10 ** rng.uniform(-1, 1, (12, 3, 2, 1))
    error_std = 10 ** rng.uniform(-1, 0.5, (12, 3, 2))
    outage = exact_outage(problem_of(h, error_std, 0.0), beams, coherent=False)
    expected = [
        [gil_pelaez(*one, u) for u in (0, 1)] for one in zip(h, error_std, beams, strict=True)
    ]
    assert_allclose(outage, expected, rtol=0, atol=1e-7)


def test_the_contour_is_found_at_any_mix_of_scales():
    rng = np.random.default_rng(2)
    h, beams = rng.standard_normal((2, 20_000, 3, 2, 4)).view(complex)
    beams *= 10 ** rng.uniform(-2, 2, (20_000, 3, 2, 1)) * (rng.random((20_000, 3, 2, 1)) < 0.6)
    error_std = 10 ** rng.uniform(-5, 2, (20_000, 3, 2)) * (rng.random((20_000, 3, 2)) < 0.8)
    outage = exact_outage(problem_of(h, error_std, 0.0), beams, coherent=False)
    assert ((outage >= 0) & (outage <= 1)).all()
    # One draw each: the misses must be as many as predicted, in every band of probability.
    error = rng.standard_normal((*h.shape[:3], 4)).view(complex) / np.sqrt(2)
    missed = sinr(h + error_std[..., None] * error, beams, coherent=False) < 1
    for band in range(11):
        chosen = np.round(10 * outage) == band
        p = outage[chosen]
        assert abs(missed[chosen].sum() - p.sum()) < 4 * np.sqrt((p * (1 - p)).sum())


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
@pytest.mark.parametrize("scheme", ["r-jtbf", "r-jtbf-tight", "nr-jtbf", "zf", "mrt"])
@pytest.mark.slow
def test_designs_against_sampling(network, plain, scheme, combining):
    drawn = network(1, seed=3, bss=(2, 2), ues=(2, 1), csi_error=0.1)
    gamma_db = np.array([3.0, 1.0, 8.0])
    power = 3.0 if scheme in ("zf", "mrt") else None
    design = solve(
        **drawn, scheme=scheme, gamma_db=gamma_db, rho=0.3, combining=combining, max_bs_power=power
    )
    coherent = combining == "coherent" or scheme == "zf"
    sampled = plain.sampled_outage(
        drawn["h"][0], drawn["error_std"][0], design.beams[0], gamma_db, coherent
    )
    exact = design.outage[0]
    assert (abs(sampled - exact) < 4 * np.sqrt(exact * (1 - exact) / 100_000) + 2e-5).all()


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
def test_sinr_and_the_final_check_follow_their_formulas(plain, combining):
    rng = np.random.default_rng(4)
    h, beams = rng.standard_normal((2, 10, 3, 5, 4)).view(complex)
    error_std, coherent = rng.random((10, 3, 5)), combining == "coherent"
    assert_allclose(sinr(h, beams, coherent=coherent), plain.sinr(h, beams, coherent))
    margins = bernstein_margin(problem_of(h, error_std, -7.0, combining), beams)
    for r, margin in enumerate(margins):
        assert_allclose(
            margin + 1, plain.bernstein(h[r], error_std[r], beams[r], -7.0, 0.1, coherent)
        )
