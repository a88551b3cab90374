"""Checks every solver against the optima in cases/, which were found independently."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtbf_dist import solve
from jtbf_dist.beamforming.problem import Solution
from jtbf_dist.solvers import relax_and_recover, robust
from jtbf_dist.solvers.conic import batch as conic
from jtbf_dist.solvers.recovery import recover_by_newton

NAMES = sorted(path.stem for path in (Path(__file__).parent / "cases").glob("*.npz"))


def assert_optimum(design, values, expected):
    assert_array_equal(design.status == "infeasible", np.isinf(expected))
    assert_allclose(values, np.where(np.isinf(expected), np.nan, expected), rtol=1e-5)


@pytest.fixture
def relaxation_only(monkeypatch):
    """Have every bound come from the relaxation's solver, and none from the local search."""
    monkeypatch.setattr(robust, "by_local_search", Solution.blank)

    # The search that recovers beams may prove a bound too, which would hide a poor one.
    def recover_without_bound(*arguments):
        found = recover_by_newton(*arguments)
        return found._replace(bound=np.full_like(found.bound, np.nan))

    monkeypatch.setattr(relax_and_recover, "recover_by_newton", recover_without_bound)


@pytest.mark.parametrize("name", NAMES)
def test_nr_jtbf(case, plain, name):
    known = case(name)
    design = solve(**known.arguments, scheme="nr-jtbf")
    assert_optimum(design, design.power, known.nr_power)
    assert_optimum(design, design.power_bound, known.nr_power)
    ok = design.status == "ok"
    assert (plain.sinr(known.h, design.beams)[ok] >= 10 ** (known.gamma_db / 10)).all()
    assert ((abs(design.beams[ok]) ** 2).sum(axis=(2, 3)) <= known.max_bs_power).all()


@pytest.mark.parametrize("name", NAMES)
def test_r_jtbf(case, plain, name):
    known = case(name)
    design = solve(**known.arguments, scheme="r-jtbf")
    assert_optimum(design, design.power_bound, known.r_bound)
    assert not design.used_fallback.any()
    for r in np.flatnonzero(design.status == "ok"):
        beams = design.beams[r]
        sides = plain.bernstein(known.h[r], known.error_std[r], beams, known.gamma_db, known.rho)
        assert ((sides >= 1) & (sides < 1.001)).all()
        assert not beams[~known.serves].any()
        assert ((abs(beams) ** 2).sum(axis=(1, 2)) <= known.max_bs_power).all()
        assert design.power[r] >= design.power_bound[r]
        assert (design.outage[r] < known.rho).all()


@pytest.mark.parametrize("name", NAMES)
def test_interior_point_alone(case, relaxation_only, name):
    known = case(name)
    design = solve(**known.arguments)
    assert_optimum(design, design.power_bound, known.r_bound)
    assert not design.used_fallback.any()


@pytest.mark.parametrize("name", ["capped", "gamma_20", "nt_1", "nt_64"])
@pytest.mark.slow
def test_clarabel_takes_over(case, relaxation_only, monkeypatch, name):
    known = case(name)
    solve(**case(name, slice(1)).arguments)  # the real kernel compiles first
    for kernel in ("solve_in_lanes", "solve_singly"):
        monkeypatch.setattr(conic, kernel, lambda *_: None)  # gives up at once
    design = solve(**known.arguments)
    assert design.used_fallback.all()
    assert_optimum(design, design.power_bound, known.r_bound)


@pytest.mark.parametrize(
    ("solver", "name", "rows"),
    [
        ("clarabel", "capped", [1, 2, 5]),
        ("clarabel", "high_rank", [3]),
        ("clarabel", "nt_1", [0]),
        ("scs", "nt_2", [0, 1]),
    ],
)
@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_cvxpy_model(case, solver, name, rows):
    known = case(name, rows)
    robust = solve(**known.arguments, solver=solver)
    assert_optimum(robust, robust.power_bound, known.r_bound)
    assert_allclose(robust.power, solve(**known.arguments).power, rtol=1e-4)
    non_robust = solve(**known.arguments, scheme="nr-jtbf", solver=solver)
    assert_optimum(non_robust, non_robust.power, known.nr_power)


def test_recovery_matches_another_local_search(case):
    known = case("high_rank")
    design = solve(**known.arguments)
    found = np.isfinite(known.r_power_local)
    assert (10 * np.log10(design.power[found] / known.r_power_local[found]) <= 0.2).all()


def test_a_bound_is_never_reported_as_the_power(plain):
    # With no estimate, one beam's gain is exponential, and Bernstein's bound on it is negative.
    # Spread over 64 antennas the gain is nearly certain, but that takes a matrix of rank 64.
    design = solve(np.zeros((1, 1, 64)), [[True]], gamma_db=0, rho=0.1, error_std=1.0)
    assert design.status == "no_rank_one"
    assert design.power_bound == pytest.approx(1 / (1 - np.sqrt(2 * np.log(10) / 64)), rel=1e-6)
    assert np.isnan([design.power, *design.outage, *design.beams.ravel()]).all()


@pytest.mark.slow
def test_a_cone_program_gets_the_same_answer_in_any_lane_and_alone(
    case, relaxation_only, monkeypatch
):
    known = case("gamma_20", slice(17))
    together = solve(**known.arguments)
    assert {"ok", "infeasible"} <= set(together.status)
    for r in range(17):
        alone = solve(**case("gamma_20", slice(r, r + 1)).arguments)
        np.testing.assert_array_equal(alone.power_bound, together.power_bound[r])
    monkeypatch.setattr(conic, "LANE_ENTRIES", 0)
    singly = solve(**known.arguments)
    assert_optimum(singly, singly.power_bound, known.r_bound)
