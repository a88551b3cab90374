"""Checks that Clarabel is tried with other settings until it gives a verdict, and never longer."""

import cvxpy
import numpy as np
import pytest

from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.solvers.conic import clarabel_cones, cvxpy_model
from jtbf_dist.solvers.conic.cone_program import ConeForm
from jtbf_dist.solvers.constraints.bernstein import BERNSTEIN
from jtbf_dist.solvers.transmitters import full_size
from jtbf_dist.status import Status

GAIN, VARIANCE, TAU = 4.0, 0.01, np.log(10)
# Bernstein's constraint on one antenna, for an SINR of 10.
OPTIMUM = 10 / (GAIN + VARIANCE - np.sqrt(2 * TAU * (VARIANCE**2 + 2 * VARIANCE * GAIN)))
# Settings with which the real Clarabel gives no verdict.
OUT_OF_STEPS = {"max_iter": 1}
BREAKS_DOWN = {"min_terminate_step_length": 0.999, "min_switch_step_length": 1.0}


def one_link(cap_mw=np.inf):
    problem = make_problem(
        [[[GAIN**0.5]]],
        [[True]],
        gamma_db=10,
        rho=0.1,
        error_std=VARIANCE**0.5,
        max_bs_power=cap_mw,
        capped=True,
        combining="noncoherent",
    )
    return full_size(problem).batch


@pytest.fixture
def outcomes(monkeypatch):
    """Record how each of CVXPY's solves ends."""
    seen, solve = [], cvxpy.Problem.solve

    def recording(model, **options):
        seen.append("error")
        solve(model, **options)
        seen[-1] = model.status

    monkeypatch.setattr(cvxpy.Problem, "solve", recording)
    return seen


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", cvxpy_model._ATTEMPTS["clarabel"])
def test_each_of_the_models_settings_can_take_over(monkeypatch, outcomes, settings):
    attempts = [OUT_OF_STEPS, BREAKS_DOWN, settings, OUT_OF_STEPS]
    monkeypatch.setitem(cvxpy_model._ATTEMPTS, "clarabel", attempts)
    relaxation = cvxpy_model.relax(one_link(), BERNSTEIN, "clarabel")
    assert outcomes == [cvxpy.USER_LIMIT, "error", cvxpy.OPTIMAL]
    assert relaxation.status == Status.OK
    assert relaxation.bound == pytest.approx(OPTIMUM, rel=1e-6)
    assert relaxation.matrices.item() == pytest.approx(OPTIMUM, rel=1e-6)


def test_infeasibility_is_a_verdict_and_is_not_retried(outcomes):
    assert (
        cvxpy_model.relax(one_link(0.9 * OPTIMUM), BERNSTEIN, "clarabel").status
        == Status.INFEASIBLE
    )
    assert outcomes == [cvxpy.INFEASIBLE]


@pytest.mark.parametrize("attempts", [[OUT_OF_STEPS, BREAKS_DOWN], [BREAKS_DOWN, OUT_OF_STEPS]])
def test_the_model_fails_without_a_bound_when_no_settings_work(monkeypatch, outcomes, attempts):
    monkeypatch.setitem(cvxpy_model._ATTEMPTS, "clarabel", attempts)
    relaxation = cvxpy_model.relax(one_link(), BERNSTEIN, "clarabel")
    assert len(outcomes) == 2
    assert relaxation.status == Status.FAILED
    assert np.isnan(relaxation.bound)


@pytest.mark.parametrize("settings", clarabel_cones._ATTEMPTS)
def test_the_fallback_retries_a_solution_that_clarabel_accepts_too_early(monkeypatch, settings):
    sloppy = {"tol_gap_abs": 1e-2, "tol_gap_rel": 1e-2, "tol_feas": 1e-2}
    form = ConeForm(one_link(), 1, BERNSTEIN.add_cones)
    assert str(clarabel_cones.run_clarabel(form.programs, 0, sloppy)[0].status) == "Solved"
    monkeypatch.setattr(clarabel_cones, "_ATTEMPTS", (sloppy,))
    assert clarabel_cones.solve_program(form.programs, 0)[0] == Status.FAILED
    monkeypatch.setattr(clarabel_cones, "_ATTEMPTS", (sloppy, settings))
    status, value, *_ = clarabel_cones.solve_program(form.programs, 0)
    assert status == Status.OK
    assert value * form.cost_unit == pytest.approx(OPTIMUM, rel=1e-6)
