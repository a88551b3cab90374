"""What must hold for any network: invariances, degenerate channels, and agreement of solvers."""

from unittest.mock import Mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtbf_dist import solve
from jtbf_dist.beamforming import design as design_module
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.problem import Cause, Solution
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.solvers import relax_and_recover, robust
from jtbf_dist.solvers.duality import uncapped

LEAST_POWER = ["r-jtbf", "nr-jtbf", "nr-njtbf", "nr-jtbf-printed"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["paper", "high_rank"])
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_units_do_not_matter(case, scheme, name, factor):
    known = case(name)
    arguments = known.arguments | {"scheme": scheme, "max_bs_power": None}
    scaled = {"h": known.h * factor, "error_std": known.error_std * factor}
    usual, other = solve(**arguments), solve(**arguments | scaled, noise_power=factor**2)
    assert_array_equal(other.status, usual.status)
    if "max-min" in scheme:  # many beams reach about the same target
        accuracy_db = 1e-5 if scheme == "max-min" else 0.01
        assert_allclose(other.achieved_gamma_db, usual.achieved_gamma_db, atol=accuracy_db)
        return
    assert_allclose(other.power, usual.power, rtol=1e-6)
    assert_allclose(other.outage, usual.outage, atol=1e-6)
    if scheme in LEAST_POWER:
        louder = solve(**arguments | scaled)
        assert_allclose(louder.power * factor**2, usual.power, rtol=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_result_does_not_depend_on_its_batch(case, monkeypatch, scheme):
    arguments = case("high_rank").arguments | {"scheme": scheme, "max_bs_power": None}
    together = solve(**arguments)
    monkeypatch.setattr(design_module, "CHUNK_ENTRIES", 1)
    apart = solve(**arguments)
    assert_array_equal(apart.status, together.status)
    assert_allclose(apart.power, together.power, rtol=1e-9)
    assert_allclose(apart.outage, together.outage, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_local_search_and_interior_point_agree(network, plain, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    cells, coherent = rng.integers(1, 4), bool(seed % 3 == 0)
    bss, ues = rng.integers(1, 4, cells), rng.integers(1, 3, cells)
    drawn = network(15, seed, bss, ues, rng.integers(2, 8), 10 ** rng.uniform(-3, -1))
    gamma_db, rho = rng.uniform(-5, 8, ues.sum()), 10 ** rng.uniform(-2, -0.1, ues.sum())
    arguments = drawn | {
        "gamma_db": gamma_db,
        "rho": rho,
        "combining": "coherent" if coherent else "noncoherent",
        "max_bs_power": 1.0 if seed % 2 else None,
    }
    usual = solve(**arguments)
    monkeypatch.setattr(robust, "by_local_search", Solution.blank)
    relaxed = solve(**arguments)
    assert "failed" not in usual.status
    assert_array_equal(usual.status == "infeasible", relaxed.status == "infeasible")
    assert_allclose(usual.power_bound, relaxed.power_bound, rtol=1e-6)
    for r in np.flatnonzero(usual.status == "ok"):
        one = drawn["h"][r], drawn["error_std"][r], usual.beams[r]
        assert (plain.bernstein(*one, gamma_db, rho, coherent) >= 1).all()


@pytest.mark.parametrize("scheme", ["r-jtbf", "r-jtbf-tight"])
def test_without_error_the_robust_schemes_are_nr_jtbf(network, plain, scheme):
    drawn = network(300, seed=9) | {"error_std": 0.0}
    robust = solve(**drawn, scheme=scheme)
    assert_array_equal(robust.beams, solve(**drawn, scheme="nr-jtbf").beams)
    assert_array_equal(robust.outage, 0)
    assert (plain.sinr(drawn["h"], robust.beams) >= 10**1.2).all()


@pytest.mark.parametrize("error_std", [0.0, 0.1])
@pytest.mark.parametrize("scheme", [*LEAST_POWER, "zf"])
@pytest.mark.parametrize("silent", [slice(None), 1])
def test_a_zero_channel_is_infeasible(network, scheme, error_std, silent):
    drawn = network(2, seed=10) | {"error_std": error_std}
    drawn["h"][:, :, silent] = 0
    design = solve(**drawn, scheme=scheme, rho=0.001)
    assert_array_equal(design.status, "infeasible")
    assert np.isnan(design.power).all() and np.isnan(design.outage).all()


def test_mrt_on_a_zero_channel_always_misses():
    design = solve(np.zeros((1, 1, 2)), [[True]], "mrt", error_std=0.1)
    assert (design.status, design.power, design.outage) == ("ok", 0, [1])


@pytest.mark.parametrize("scheme", LEAST_POWER)
def test_identical_channels_are_feasible_only_below_0_db(scheme):
    # Two UEs on one channel of gain 5: p = γ (p + 1/5) for each.
    h, serves = np.array([[[1, 2j], [1, 2j]]]), [[True, True]]
    gamma = 10**-0.3
    assert solve(h, serves, scheme, gamma_db=-3).power == pytest.approx(0.4 * gamma / (1 - gamma))
    for gamma_db in (0, 0.1, 12):
        for error_std in (0, 0.1):
            assert (
                solve(h, serves, scheme, gamma_db=gamma_db, error_std=error_std).status
                == "infeasible"
            )
    assert solve(h, serves, "zf").status == "infeasible"


@pytest.mark.parametrize("scheme", ["r-jtbf", "r-jtbf-tight", "nr-jtbf", "zf"])
def test_channel_norms_over_twelve_decades(scheme):
    rng = np.random.default_rng(11)
    amplitude = 10 ** rng.uniform(-12, 0, (400, 1, 3))
    h = amplitude[..., None] * rng.standard_normal((400, 1, 3, 16)).view(complex)
    design = solve(h, [[1, 1, 1]], scheme, gamma_db=3, error_std=0.1 * amplitude)
    assert_array_equal(design.status, "ok")
    assert np.isfinite(design.outage).all()


@pytest.mark.parametrize(
    "error", [np.linalg.LinAlgError, type("PanicException", (BaseException,), {})]
)
def test_a_numerical_error_fails_only_its_own_realization(network, monkeypatch, error):
    drawn, real = network(9, seed=12), uncapped.least_power
    expected = solve(**drawn, scheme="nr-jtbf").power

    def fragile(space):
        if (space.batch.gamma > 100).any():
            raise error
        return real(space)

    monkeypatch.setattr(uncapped, "least_power", fragile)
    design = solve(**drawn, scheme="nr-jtbf", gamma_db=np.where(np.arange(9) == 4, 30, 12)[:, None])
    assert np.flatnonzero(design.status == "failed").tolist() == [4]
    assert_array_equal(np.delete(design.power, 4), np.delete(expected, 4))


def test_only_numerical_errors_are_caught_and_their_cause_is_kept(network, monkeypatch):
    settings = {"gamma_db": 12, "rho": 0.1, "max_bs_power": 1.0, "combining": "noncoherent"}
    problem = make_problem(**network(2, seed=12), **settings, capped=False)

    def design_with(error):
        monkeypatch.setattr(uncapped, "least_power", Mock(side_effect=error))
        return design_module.design_beams(problem, SCHEMES["nr-jtbf"], "auto")

    with pytest.raises(ValueError, match="a typo"):
        design_with(ValueError("a typo"))
    cause = Cause("LinAlgError: Singular matrix", "LinAlgError")
    assert list(design_with(np.linalg.LinAlgError("Singular matrix")).cause) == [cause, cause]


def test_beams_that_miss_their_target_are_never_ok(network, monkeypatch):
    real = relax_and_recover.recover_by_newton

    def slightly_weak(space, relaxation, known):
        found = real(space, relaxation, known)
        return found._replace(beams=found.beams * (1 - 1e-6))

    monkeypatch.setattr(robust, "by_local_search", Solution.blank)
    monkeypatch.setattr(robust, "by_quasi_newton", lambda problem, _: Solution.blank(problem))
    monkeypatch.setattr(relax_and_recover, "recover_by_newton", slightly_weak)
    assert_array_equal(solve(**network(5, seed=13), gamma_db=0).status, "failed")
