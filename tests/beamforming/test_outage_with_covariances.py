"""The outage and the margins under errors of any covariance, against sampling and dense algebra."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

from jtbf_dist import solve
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.outage import bernstein_margin, exact_outage, worst_case_margin
from jtbf_dist.beamforming.verification import within_caps
from jtbf_dist.solvers.quasi_newton import shortfall
from jtbf_dist.solvers.quasi_newton.batch import initial_beams, search_from_beams

RHO, DRAWS = 0.2, 50_000

both_combinings = pytest.mark.parametrize("combining", ["noncoherent", "coherent"])


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def random_factors(rng, h, std, least_rank=0):
    """Return E (…, antenna, antenna) for each link of h, with every rank up to full."""
    antennas = h.shape[-1]
    rank = rng.integers(least_rank, antennas + 1, h.shape[:-1])
    kept = np.arange(antennas) < rank[..., None, None]
    return std * complex_normal(rng, *h.shape, antennas) * kept


def problem_of(h, factors, combining, gamma_db=0.0, cap=np.inf):
    return make_problem(
        h,
        np.ones(h.shape[-3:-1], bool),
        gamma_db=gamma_db,
        rho=RHO,
        error_cov=factors @ factors.conj().swapaxes(-1, -2),
        max_bs_power=cap,
        capped=True,
        combining=combining,
    )


def dense_form(h, factors, beams, u, coherent):
    """Return the eigenvalues of Ω, |r|² along its eigenvectors, and s − 1, at γ = 1."""
    bss, ues, antennas = h.shape
    stacked = beams.swapaxes(0, 1).reshape(ues, -1)
    a = np.einsum("v,vi,vj->ij", np.where(np.arange(ues) == u, 1, -1), stacked, stacked.conj())
    if not coherent:
        a *= np.kron(np.eye(bss), np.ones((antennas, antennas)))
    e, channel = block_diag(*factors[:, u]), h[:, u].ravel()
    values, vectors = np.linalg.eigh(e.conj().T @ a @ e)
    r = vectors.conj().T @ e.conj().T @ a @ channel
    return values, abs(r) ** 2, np.vdot(channel, a @ channel).real - 1


def dense_bernstein(values, r_squared, constant):
    tau, variance = -np.log(RHO), (values**2 + 2 * r_squared).sum()
    return constant + values.sum() - np.sqrt(2 * tau * variance) + tau * min(values.min(), 0)


def dense_worst_case(values, r_squared, constant, radius):
    floor = max(-values.min(), 0)

    def loss(log_excess):
        excess = np.exp(log_excess)
        return (floor + excess) * radius**2 + (r_squared / (values + floor + excess)).sum()

    return constant - minimize_scalar(loss, bounds=(-30, 10), options={"xatol": 1e-9}).fun


def sampled_outage(plain, h, factors, beams, gamma_db, coherent):
    unit_error = complex_normal(np.random.default_rng(0), DRAWS, *h.shape)
    true_h = h + np.einsum("buik,dbuk->dbui", factors, unit_error)
    return (plain.sinr(true_h, beams, coherent) < 10 ** (gamma_db / 10)).mean(axis=0)


@both_combinings
@pytest.mark.parametrize("beams_are", ["random", "nearly parallel", "orthogonal to estimates"])
def test_margins_against_dense_algebra(combining, beams_are):
    rng = np.random.default_rng(0)
    h, beams = complex_normal(rng, 2, 8, 2, 4, 2)
    if beams_are == "nearly parallel":  # which an unpivoted Cholesky factor gets wrong
        beams[:, :, 1] = beams[:, :, 0] + 2e-7 * beams[:, :, 1]
    if beams_are == "orthogonal to estimates":  # the worst case's multiplier is then at its floor
        h[..., 1], beams[..., 0] = 0, 0
    factors, radius = random_factors(rng, h, 0.5), rng.uniform(0.1, 3, (8, 4))
    problem = problem_of(h, factors, combining)
    bernstein, worst = bernstein_margin(problem, beams), worst_case_margin(problem, beams, radius)
    for r, u in np.ndindex(8, 4):
        form = dense_form(h[r], factors[r], beams[r], u, problem.coherent)
        assert bernstein[r, u] == pytest.approx(dense_bernstein(*form), abs=1e-11)
        assert worst[r, u] == pytest.approx(dense_worst_case(*form, radius[r, u]), abs=1e-9)


def test_the_worst_case_of_one_link_shortens_the_channel_by_the_radius():
    radius, h = np.array([[0.0], [1.0], [4.0], [9.0]]), np.full((4, 1, 1, 1), 2 + 0j)
    problem = problem_of(h, np.full((1, 1), 0.5), "noncoherent")
    expected = np.maximum(2 - 0.5 * radius, 0) ** 2 * 4 - 1
    assert_allclose(worst_case_margin(problem, h, radius), expected, atol=1e-12)


@both_combinings
def test_outage_against_sampling(plain, combining):
    rng = np.random.default_rng(1)
    h = 3 * complex_normal(rng, 2, 4, 3)
    factors, beams = random_factors(rng, h, 1.0), h / 3 + 0.3 * complex_normal(rng, *h.shape)
    problem = problem_of(h, factors, combining, gamma_db=-1.0)
    exact = exact_outage(problem, beams[None], coherent=problem.coherent)[0]
    sampled = sampled_outage(plain, h, factors, beams, -1.0, problem.coherent)
    assert ((exact > 0.02) & (exact < 0.98)).sum() >= 2
    assert (abs(sampled - exact) < 4 * np.sqrt(exact * (1 - exact) / DRAWS) + 1e-4).all()


@both_combinings
@pytest.mark.parametrize("constraint", ["exact", "bernstein", "worst case"])
def test_lbfgs_ends_on_its_constraint_and_within_the_caps(combining, constraint):
    rng = np.random.default_rng(2)
    h = complex_normal(rng, 6, 3, 3, 4)
    factors = random_factors(rng, h, 0.15, least_rank=1)
    search = partial(search_from_beams, exact=constraint == "exact")
    if constraint == "worst case":
        factors, search = 1.5 * factors, shortfall.search
    free = problem_of(h, factors, combining)
    beams = search(free, initial_beams(free))[0].beams
    cap = 0.9 * (abs(beams) ** 2).sum(axis=(2, 3)).max()
    problem = problem_of(h, factors, combining, cap=cap)
    beams = search(problem, initial_beams(problem))[0].beams
    room = {
        "exact": RHO - exact_outage(problem, beams, coherent=problem.coherent),
        "bernstein": bernstein_margin(problem, beams),
        "worst case": worst_case_margin(problem, beams, np.ones((6, 3))),
    }[constraint]
    assert ((room >= 0) & (room < 1e-5)).all()
    assert within_caps(problem, beams).all()


@both_combinings
@pytest.mark.parametrize("scheme", ["r-jtbf-tight", "r-max-min"])
def test_designs_miss_rho_of_the_time(plain, scheme, combining):
    rng = np.random.default_rng(3)
    h = complex_normal(rng, 3, 2, 3)
    factors = 0.3 * complex_normal(rng, *h.shape, 2) @ np.eye(2, 3)
    covariance = factors @ factors.conj().swapaxes(-1, -2)
    settings = {"gamma_db": 3.0, "rho": RHO, "max_bs_power": 2.0, "combining": combining}
    design = solve(h, np.ones((3, 2)), scheme, error_cov=covariance, **settings)
    gamma_db = design.achieved_gamma_db if scheme == "r-max-min" else 3.0
    sampled = sampled_outage(plain, h, factors, design.beams, gamma_db, combining == "coherent")
    assert_allclose(sampled, RHO, atol=4 * np.sqrt(RHO * (1 - RHO) / DRAWS))


@both_combinings
@pytest.mark.parametrize("scheme", ["r-jtbf-tight", "r-max-min"])
def test_a_white_covariance_gives_the_white_answer(network, scheme, combining):
    drawn = network(4, seed=4, bss=(2, 2), ues=(2, 1)) | {"gamma_db": 3, "combining": combining}
    white = solve(**drawn, scheme=scheme)
    covariance = drawn.pop("error_std")[..., None, None] ** 2 * np.eye(4)
    as_matrix = solve(**drawn, scheme=scheme, error_cov=covariance)
    assert (as_matrix.status == "ok").all()
    if scheme == "r-max-min":
        assert_allclose(as_matrix.achieved_gamma_db, white.achieved_gamma_db, atol=0.01)
    else:
        assert_allclose(as_matrix.power, white.power, rtol=1e-3)
        assert_allclose(as_matrix.outage, white.outage, atol=1e-6)
