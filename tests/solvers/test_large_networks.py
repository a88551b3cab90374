"""What large networks take, tried on small ones whose optima are known, and on one large one."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from jtbf_dist import solve
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.solvers import costs
from jtbf_dist.solvers.memory import peak_memory_bytes


@pytest.fixture
def as_if_large(monkeypatch):
    for budget in ("_NEWTON_STEP", "_NEWTON_POLISH", "_RELAXATION_STEP"):
        monkeypatch.setattr(costs, budget, 0)


@pytest.mark.parametrize("name", ["paper", "capped", "gamma_20", "high_rank", "nt_64", "two_ues"])
def test_the_known_optimum_lies_between_the_bound_and_the_beams(case, plain, as_if_large, name):
    known = case(name, slice(12))
    design, feasible = solve(**known.arguments), np.isfinite(known.r_bound)
    assert set(design.status[~feasible]) <= {"infeasible", "not_found"}
    assert set(design.status[feasible]) <= {"ok", "not_found"}
    assert not (design.power_bound > known.r_bound * (1 + 1e-6)).any()
    ok = design.status == "ok"
    assert ok.sum() >= 0.8 * feasible.sum()
    best = known.r_power_local if name == "high_rank" else known.r_bound
    assert np.median(design.power[ok] / best[ok]) < 1.002
    assert name == "high_rank" or np.median(design.power_bound[ok] / known.r_bound[ok]) > 0.995
    for r in np.flatnonzero(ok):
        one = known.h[r], known.error_std[r], design.beams[r]
        assert (plain.bernstein(*one, known.gamma_db, known.rho) >= 1).all()


def test_tangents_prove_infeasibility(network, as_if_large):
    drawn = network(10, seed=1, bss=(1, 1), ues=(2, 2), antennas=2, csi_error=0.005)
    assert (solve(**drawn, gamma_db=12).status == "infeasible").all()
    free = solve(**drawn, gamma_db=-10)
    assert (free.status == "ok").all()
    capped = solve(**drawn, gamma_db=-10, max_bs_power=0.45 * free.power_bound.min())
    assert (capped.status == "infeasible").all()


@pytest.mark.parametrize("unit", [1, 1e-7])
def test_tangents_prove_the_same_in_any_unit_where_the_descent_has_no_start(as_if_large, unit):
    # With no estimate there is no MMSE beam, but any beam of power 1 / (1 − √(2τ)) will do.
    design = solve(np.zeros((1, 1, 2)), [[True]], gamma_db=0, rho=0.9, error_std=unit)
    assert design.status in ("ok", "not_found")
    assert 0.99 < design.power_bound * unit**2 < 1 / (1 - np.sqrt(-2 * np.log(0.9)))


def test_newtons_method_certifies_what_the_descent_finds(case, monkeypatch):
    monkeypatch.setattr(costs, "_NEWTON_STEP", 0)
    monkeypatch.setattr(costs, "_RELAXATION_STEP", 0)
    design = solve(**case("nt_64").arguments)
    assert_allclose(design.power_bound, design.power, rtol=2e-7)


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
def test_no_nearby_beams_meet_the_exact_outage_with_less_power(network, combining):
    drawn = network(1, seed=5, bss=(2,), ues=(2,), antennas=2, csi_error=0.03)
    settings = {"gamma_db": 2, "rho": 0.01, "combining": combining}
    tight = solve(**drawn, **settings, scheme="r-jtbf-tight")
    problem = make_problem(**drawn, **settings, max_bs_power=np.inf, capped=False)

    def room(x):
        beams = x.copy().view(complex).reshape(problem.h.shape)
        return np.log(0.01 / exact_outage(problem, beams, coherent=problem.coherent)[0].clip(1e-12))

    start = solve(**drawn, **settings).beams.ravel().view(float) + 1e-2
    constraints = {"type": "ineq", "fun": room}
    other = minimize(lambda x: x @ x, start, method="SLSQP", constraints=constraints)
    assert other.success
    assert tight.power == pytest.approx(other.fun, rel=2e-3)


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
@pytest.mark.parametrize("scheme", ["nr-jtbf", "r-jtbf", "r-jtbf-tight"])
def test_a_large_network_gets_beams_within_the_memory_forecast(network, scheme, combining):
    drawn = network(1, seed=2, bss=(24,), ues=(16,), csi_error=0.02)
    gain = np.linalg.norm(drawn["h"], axis=3)
    drawn["serves"] = gain >= np.sort(gain, axis=1)[:, None, -6]
    settings = {"gamma_db": -8, "rho": 0.1, "combining": combining}
    free = solve(**drawn, **settings, scheme=scheme)
    settings["max_bs_power"] = cap = 0.9 * (abs(free.beams) ** 2).sum(axis=(2, 3)).max()
    tracemalloc.start()
    capped = solve(**drawn, **settings, scheme=scheme)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert capped.status == "ok"
    assert free.power < capped.power * 1.001 < 1.1 * free.power
    assert 0.98 * cap < (abs(capped.beams) ** 2).sum(axis=(2, 3)).max() <= cap
    assert scheme == "r-jtbf-tight" or capped.power < 1.05 * capped.power_bound
    problem = make_problem(**drawn, **settings, capped=True)
    assert peak < peak_memory_bytes(problem, 1, robust=scheme != "nr-jtbf") < 50e6


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
@pytest.mark.parametrize("scheme", ["mrt", "rzf", "wmmse", "max-min", "r-max-min"])
def test_the_memory_forecast_holds_where_every_bs_serves_every_ue(network, scheme, combining):
    every_link = SCHEMES[scheme].every_link
    drawn = network(1, seed=2, bss=(32 if every_link else 12,), ues=(32 if every_link else 8,))
    settings = {"gamma_db": 0, "rho": 0.1, "max_bs_power": 1.0, "combining": combining}
    solve([[[1.0]]], [[True]], scheme, error_std=0.1)  # loads the kernels
    tracemalloc.start()
    assert solve(**drawn, **settings, scheme=scheme).status == "ok"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    problem = make_problem(**drawn, **settings, capped=False)
    forecast = peak_memory_bytes(problem, 1, robust=scheme == "r-max-min", every_link=every_link)
    assert peak < forecast < 50e6


@pytest.mark.slow
def test_overlapping_clusters_get_the_relaxations_verdict_where_no_beams_are_found(
    network, monkeypatch
):
    drawn = network(24, seed=3, bss=(4,), ues=(3,), antennas=2, csi_error=0.15)
    drawn["serves"] = np.eye(4, 3, dtype=bool) | np.eye(4, 3, -1, dtype=bool)
    settings = {"gamma_db": 0, "combining": "coherent"}
    usual = solve(**drawn, **settings)
    assert {"ok", "infeasible", "no_rank_one"} <= set(usual.status)
    monkeypatch.setattr(costs, "_NEWTON_STEP", 0)
    monkeypatch.setattr(costs.SolverCosts, "affords_relaxation", lambda *_: False)
    design = solve(**drawn, **settings)
    assert list(design.status == "infeasible") == list(usual.status == "infeasible")
    assert set(design.status) == set(usual.status)

    same = np.where(design.status == usual.status, usual.status, "")
    rows = [np.flatnonzero(same == name)[0] for name in ("infeasible", "no_rank_one")]
    chosen = drawn | {name: drawn[name][rows] for name in ("h", "error_std")}
    model = solve(**chosen, **settings, solver="clarabel")
    assert list(model.status) == ["infeasible", "no_rank_one"]
    assert_allclose(design.power_bound[rows], model.power_bound, rtol=1e-4)
