"""The three robust constraints with any error covariance, against solved cases and plain numpy."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar
from scipy.stats import chi2

from jtbf_dist import solve
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.problem import Solution
from jtbf_dist.solvers import costs, robust
from jtbf_dist.solvers.constraints.bernstein import BERNSTEIN
from jtbf_dist.solvers.constraints.worst_case import WORST_CASE
from jtbf_dist.solvers.duality import adversary
from jtbf_dist.status import Status

CASES = Path(__file__).parent / "cases"
KNOWN = dict(np.load(CASES / "correlated" / "covariance.npz"))
BOUNDS = {"r-jtbf": "r_bound", "worst-case": "worst_case_bound", "sphere-bounding": "sphere_bound"}
FEASIBLE_FOR_ALL = (0, 4, 9, 10)  # with singular errors, overlapping clusters and both combinings
every_scheme = pytest.mark.parametrize("scheme", BOUNDS)


def known_case(r):
    names = ("h", "serves", "error_cov", "gamma_db", "rho", "max_bs_power")
    combining = "coherent" if KNOWN["coherent"][r] else "noncoherent"
    return {name: KNOWN[name][r] for name in names} | {"combining": combining}


def as_problem(arguments):
    usual = {"gamma_db": 0, "rho": 0.1, "max_bs_power": np.inf, "combining": "noncoherent"}
    return make_problem(**usual | arguments, capped=True)


def correlated(drawn, rank, seed=0):
    """Replace a network's white errors by covariances of that rank."""
    factor = np.random.default_rng(seed).standard_normal((*drawn["h"].shape, 2 * rank))
    factor = factor.view(complex) * drawn["error_std"][..., None, None] / np.sqrt(2 * rank)
    return drawn | {"error_std": 0.0, "error_cov": factor @ factor.conj().swapaxes(-1, -2)}


def left_side(scheme, arguments, beams, u):
    """Return UE u's constraint, which must be at least 1, from all antennas stacked."""
    bss, ues, antennas = beams.shape
    signs = np.where(np.arange(ues) == u, 10 ** (-arguments["gamma_db"] / 10), -1)
    w, h = beams.swapaxes(0, 1).reshape(ues, -1), arguments["h"][:, u].ravel()
    a = np.einsum("v,vi,vj->ij", signs, w, w.conj())
    if arguments["combining"] == "noncoherent":
        a *= np.kron(np.eye(bss), np.ones((antennas, antennas)))
    variances, axes = np.linalg.eigh(arguments["error_cov"][:, u])
    e = block_diag(*axes * np.sqrt(variances.clip(0))[:, None])
    values, vectors = np.linalg.eigh(e.conj().T @ a @ e)
    r_squared, s = abs(vectors.conj().T @ e.conj().T @ a @ h) ** 2, (h.conj() @ a @ h).real
    peak, tau = max(-values[0], 0), -np.log(arguments["rho"])
    if scheme == "r-jtbf":
        deviation = np.sqrt(values @ values + 2 * r_squared.sum())
        return s + values.sum() - np.sqrt(2 * tau) * deviation - tau * peak
    rank = (variances > 1e-10 * variances[:, -1:]).sum()
    d_squared = 1 if scheme == "worst-case" else chi2.isf(arguments["rho"], 2 * rank) / 2

    def loss(log_excess):
        x = peak + np.exp(log_excess)
        return x * d_squared + (r_squared / (values + x)).sum()

    return s - minimize_scalar(loss, bounds=(-30, 15), options={"xatol": 1e-9}).fun


def assert_meets(scheme, arguments, design):
    assert design.status == "ok"
    for u in range(design.beams.shape[1]):
        assert left_side(scheme, arguments, design.beams, u) >= 1
    assert not design.beams[~arguments["serves"]].any()
    assert ((abs(design.beams) ** 2).sum(axis=(1, 2)) <= arguments["max_bs_power"]).all()


@every_scheme
@pytest.mark.parametrize("r", range(len(KNOWN["h"])))
def test_solved_cases(scheme, r):
    design, bound = solve(**known_case(r), scheme=scheme), KNOWN[BOUNDS[scheme]][r]
    if np.isinf(bound):
        assert design.status == "infeasible"
        return
    assert design.power_bound == pytest.approx(bound, rel=1e-5)
    if (scheme, r) not in (("r-jtbf", 3), ("r-jtbf", 7)):  # these have no known beams
        assert_meets(scheme, known_case(r), design)
        assert design.power == pytest.approx(bound, rel=2e-5)


@pytest.mark.parametrize("r", [*FEASIBLE_FOR_ALL, 1, 11])
def test_the_interior_point_method_alone_meets_bernsteins_bound(r):
    relaxation = robust.relax(as_problem(known_case(r)), BERNSTEIN, "auto")
    assert relaxation.bound == pytest.approx(KNOWN["r_bound"][r], rel=1e-5)
    assert not relaxation.used_fallback


@pytest.mark.slow
@every_scheme
@pytest.mark.parametrize("r", [4, 10])
def test_the_cvxpy_model(scheme, r):
    design = solve(**known_case(r), scheme=scheme, solver="clarabel")
    assert_meets(scheme, known_case(r), design)
    assert_allclose([design.power, design.power_bound], KNOWN[BOUNDS[scheme]][r], rtol=1e-4)


@every_scheme
@pytest.mark.parametrize("r", FEASIBLE_FOR_ALL)
def test_the_solvers_of_large_networks_enclose_the_optimum(monkeypatch, scheme, r):
    for budget in ("_NEWTON_STEP", "_NEWTON_POLISH", "_QUICK_RELAXATION_STEP", "_RELAXATION_STEP"):
        monkeypatch.setattr(costs, budget, 0)
    design, optimum = solve(**known_case(r), scheme=scheme), KNOWN[BOUNDS[scheme]][r]
    assert_meets(scheme, known_case(r), design)
    assert 0.97 * optimum < design.power_bound <= (1 + 1e-5) * optimum
    assert design.power < 1.01 * optimum


@pytest.mark.parametrize("scheme", ["worst-case", "sphere-bounding"])
def test_a_cap_that_binds_is_met_at_the_bound(scheme):
    free = solve(**known_case(0), scheme=scheme)
    cap = 0.9 * (abs(free.beams) ** 2).sum(axis=(1, 2)).max()
    arguments = known_case(0) | {"max_bs_power": cap}
    design = solve(**arguments, scheme=scheme)
    assert_meets(scheme, arguments, design)
    assert free.power < design.power_bound == pytest.approx(design.power, rel=1e-5)


@pytest.mark.parametrize("constraint", [BERNSTEIN, WORST_CASE], ids=["bernstein", "worst-case"])
@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
def test_the_solvers_for_covariances_give_the_white_answer(network, constraint, combining):
    drawn = network(6, seed=3, bss=(2, 1), ues=(1, 1), antennas=3) | {"combining": combining}
    matrices = drawn["error_std"][..., None, None] ** 2 * np.eye(3)
    white, general = as_problem(drawn), as_problem(drawn | {"error_std": 0, "error_cov": matrices})
    with np.errstate(all="ignore"):
        found = [robust.least_power(problem, constraint, "auto") for problem in (white, general)]
    assert np.isfinite(found[0].power()).all()
    assert_allclose(found[1].power(), found[0].power(), rtol=1e-6)
    assert_allclose(found[1].power_bound, found[0].power_bound, rtol=1e-6)


@every_scheme
def test_each_realization_has_the_answer_of_its_own_kind_of_error(network, scheme):
    drawn = network(3, seed=4, bss=(1, 1), ues=(1, 1), csi_error=0.01) | {"gamma_db": 3}
    coloured = correlated(drawn, rank=2)
    error_cov = coloured["error_cov"].copy()
    error_cov[0], error_cov[1] = 0, drawn["error_std"][1, ..., None, None] ** 2 * np.eye(4)
    mixed = solve(**coloured | {"error_cov": error_cov}, scheme=scheme)
    assert_array_equal(mixed.status, "ok")
    assert mixed.power[0] == solve(**drawn, scheme="nr-jtbf").power[0]
    assert mixed.power[1] == pytest.approx(solve(**drawn, scheme=scheme).power[1], rel=1e-9)
    assert mixed.power[2] == pytest.approx(solve(**coloured, scheme=scheme).power[2], rel=1e-9)


@pytest.mark.parametrize("radius", [0, 0.5, 3])
def test_one_link_loses_the_radius_of_its_error(radius):
    one = {"h": [[[3, 4j]]], "serves": [[True]], "gamma_db": 10, "error_std": 1.5}
    design = solve(**one, scheme=f"worst-case(radius={radius})")
    assert design.power == pytest.approx(10 / (5 - 1.5 * radius) ** 2, rel=1e-6)
    assert solve(**one, scheme="worst-case(radius=3.34)").status == "infeasible"


@every_scheme
def test_a_vast_error_is_harmless_where_a_beam_can_avoid_it(scheme):
    one = {"serves": [[True]], "scheme": scheme, "gamma_db": 0, "error_cov": np.diag([1e4, 0])}
    assert solve([[[1, 2]]], **one).power == pytest.approx(1 / 4, rel=1e-5)
    assert solve([[[1, 0]]], **one).status == "infeasible"


@pytest.mark.parametrize("seed", range(12))
def test_sphere_bounding_keeps_the_exact_outage_within_rho(network, seed):
    rng = np.random.default_rng(seed)
    drawn = network(8, seed, (2, 1), (1, 2), 3, csi_error=10 ** rng.uniform(-3.5, -2))
    if seed % 2:  # a shared pilot makes two UEs' estimates parallel
        drawn["h"][:, :, 0] = drawn["h"][:, :, 2] * rng.uniform(0.1, 1, (8, 3, 1))
    if seed % 3:
        drawn = correlated(drawn, rank=seed % 3, seed=seed)
    rho = 10 ** rng.uniform(-3, -0.1, (8, 3))
    combining = "coherent" if seed % 4 > 1 else "noncoherent"
    settings = {"gamma_db": rng.uniform(-6, 0), "rho": rho, "combining": combining}
    design = solve(**drawn, **settings, scheme="sphere-bounding")
    ok = design.status == "ok"
    assert ok.any() and "failed" not in design.status
    assert (design.outage[ok] <= rho[ok]).all()


def edge_db(arguments):
    """Return the highest target at which the relaxation is feasible, less up to 0.02 dB."""
    low, high = -15.0, 25.0
    for _ in range(11):
        middle = (low + high) / 2
        bound = robust.relax(as_problem(arguments | {"gamma_db": middle}), WORST_CASE, "auto").bound
        low, high = (middle, high) if np.isfinite(bound[0]) else (low, middle)
    return low


@pytest.mark.slow
@pytest.mark.parametrize(
    ("combining", "rank", "cap"),
    [("noncoherent", 2, np.inf), ("noncoherent", None, 1.0), ("coherent", None, np.inf)],
)
def test_the_solvers_of_large_networks_close_in_on_the_edge(network, combining, rank, cap):
    drawn = network(1, seed=5, bss=(2,), ues=(3,), antennas=2, csi_error=0.1)
    drawn = (correlated(drawn, rank) if rank else drawn) | {"combining": combining}
    drawn["max_bs_power"] = cap / (abs(drawn["h"]) ** 2).mean()
    edge = edge_db(drawn)
    near, below, above = (as_problem(drawn | {"gamma_db": edge + x}) for x in (-0.02, -0.3, 0.5))
    assert np.isfinite(robust.relax(near, WORST_CASE, "clarabel").bound[0])
    assert robust.relax(above, WORST_CASE, "clarabel").status[0] == Status.INFEASIBLE
    with np.errstate(all="ignore"):
        assert not adversary.proves_infeasible(near)
        assert adversary.proves_infeasible(above)
        assert robust.by_quasi_newton(below, WORST_CASE).status[0] == Status.OK


def test_the_adversarys_two_ways_to_solve_the_uplink_give_its_true_gradient(network):
    rng = np.random.default_rng(0)
    serves = np.array([[1, 1, 0], [1, 0, 1], [1, 1, 0]], bool)
    drawn = network(1, seed=0, bss=(3,), ues=(3,), antennas=2)
    one = as_problem(drawn | {"serves": serves, "combining": "coherent", "gamma_db": -10})
    signals, change = rng.standard_normal((2, 3, 3, 2, 4)).view(complex)
    noise, noise_change = rng.uniform(1, 2, (2, 3, 3))
    # With so high an exponent, the cost is the largest excess.
    for slopes_of in (adversary._slopes_by_antennas, adversary._slopes_by_signals):
        excess, slopes = slopes_of(one, adversary._Uplink(signals, noise), 1e4)
        moved = adversary._Uplink(signals + 1e-7 * change, noise + 1e-7 * noise_change)
        expected = 2 * np.vdot(slopes.signals, change).real + np.vdot(slopes.noise, noise_change)
        assert (slopes_of(one, moved, 1e4)[0] - excess) / 1e-7 == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_sphere_bounding_finds_beams_where_the_errors_can_cancel_any_one_bs():
    rng = np.random.default_rng(1)
    bs, ue = (rng.uniform(0, 1, 2 * count).view(complex) for count in (30, 8))
    gain = abs(bs[:, None] - ue) ** -3.75 * 10 ** rng.normal(0, 0.8, (30, 8))
    h = np.sqrt(gain / 2)[..., None] * rng.standard_normal((30, 8, 8)).view(complex)
    one = {"h": h, "serves": np.ones((30, 8), bool), "error_std": np.sqrt(0.035 * gain)}
    design = solve(**one, scheme="sphere-bounding", gamma_db=0, rho=0.1)
    assert design.status == "ok"
    assert (design.outage <= 0.1).all()


def test_the_adversary_gives_the_verdict_that_l_bfgs_cannot(network, monkeypatch):
    monkeypatch.setattr(robust, "_settle", lambda problem, _, found, **__: found)
    monkeypatch.setattr(costs, "_QUICK_RELAXATION_STEP", 0)
    monkeypatch.setattr(costs, "_BOUND_PASS", 0)
    drawn = network(1, seed=5, bss=(2,), ues=(4,), antennas=2, csi_error=0.1)
    assert solve(**drawn, scheme="worst-case", gamma_db=6).status == "infeasible"


@pytest.mark.parametrize("path", sorted(CASES.glob("recovered/*.npz")), ids=lambda path: path.stem)
def test_beams_far_from_the_relaxations_solution_are_found(plain, path):
    known = dict(np.load(path))
    combining = str(known.pop("combining"))
    design = solve(**known, combining=combining)
    assert design.status == "ok"
    one = known["h"], known["error_std"], design.beams, known["gamma_db"], known["rho"]
    assert (plain.bernstein(*one, coherent=combining == "coherent") >= 1).all()


@pytest.mark.parametrize("by_relaxation", [True, False])
def test_a_ue_without_an_estimate_is_served_through_its_error(plain, monkeypatch, by_relaxation):
    if not by_relaxation:
        monkeypatch.setattr(robust, "by_local_search", Solution.blank)
        monkeypatch.setattr(costs, "_RELAXATION_STEP", 0)
    h = np.random.default_rng(0).standard_normal((6, 2, 4)).view(complex) * [[0], [1]]
    error_std = np.tile([1.0, 0.1], (6, 1))
    design = solve(h, np.ones((6, 2), bool), error_std=error_std, gamma_db=-5)
    assert design.status == "ok"
    assert (plain.bernstein(h, error_std, design.beams, -5, 0.1) >= 1).all()


def test_caps_are_met_where_the_work_ends_before_their_prices_have_risen(network, monkeypatch):
    drawn = network(1, seed=2, bss=(12,), ues=(8,), csi_error=0.1)
    settings = {"scheme": "worst-case", "gamma_db": 0, "combining": "coherent"}
    free = solve(**drawn, **settings)
    cap = 0.8 * (abs(free.beams) ** 2).sum(axis=(2, 3)).max()
    monkeypatch.setattr(costs, "_EVALUATIONS_RANGE", (24, 24))
    problem = as_problem(drawn | {"combining": "coherent", "max_bs_power": cap})
    assert np.isinf(WORST_CASE.run_lbfgs(problem, robust.initial_beams(problem))[0].power())
    capped = solve(**drawn, **settings, max_bs_power=cap)
    assert capped.status == "ok"
    assert (abs(capped.beams) ** 2).sum(axis=(2, 3)).max() <= cap
    assert free.power < capped.power < 1.1 * free.power
