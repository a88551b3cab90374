"""The script that makes solved cases, against closed forms and the cases that are stored."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtbf_dist import solve

HERE = Path(__file__).parent
ONE_LINK = {"serves": [[True]], "gamma_db": 10.0, "rho": 0.1, "max_bs_power": 5.0}


@pytest.fixture
def make_cases(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main = runpy.run_path(HERE / "make_cases.py")["main"]

    def make(*arguments, **problems):
        if problems:
            np.savez("problems.npz", **problems)
            arguments += ("--problems", "problems.npz")
        main(["made.npz", *arguments])
        return dict(np.load("made.npz"))

    return make


def test_one_link_has_its_closed_form_and_a_cap_makes_it_infeasible(make_cases):
    gain, variance, tau = np.array([4, 1]), 0.01, np.log(10)
    made = make_cases(h=np.sqrt(gain).reshape(2, 1, 1, 1), error_std=0.1, **ONE_LINK)
    sure_gain = gain + variance - np.sqrt(2 * tau * (variance**2 + 2 * variance * gain))
    assert_allclose(made["nr_power"], [10 / 4, np.inf], rtol=1e-6)
    assert_allclose(made["r_bound"], [10 / sure_gain[0], np.inf], rtol=1e-6)


@pytest.mark.slow
def test_drawn_cases_have_the_stored_form_and_the_native_solver_meets_them(make_cases):
    network = ["--set", "cells=2", "--set", "bs_per_cell=1"]
    made = make_cases("--count", "1", "--nt", "2", "--gamma", "0", *network)
    stored = np.load(HERE / "cases" / "nt_2.npz")
    assert {k: (v.ndim, v.dtype) for k, v in made.items()} == {
        k: (v.ndim, v.dtype) for k, v in stored.items()
    }
    assert made["h"].shape == (1, 2, 2, 2)
    r_bound, nr_power = made.pop("r_bound"), made.pop("nr_power")
    assert_allclose(solve(**made).power_bound, r_bound, rtol=1e-5)
    assert_allclose(solve(**made, scheme="nr-jtbf").power, nr_power, rtol=1e-5)


@pytest.mark.slow
def test_a_stored_case_comes_out_again(make_cases, case):
    known = case("nt_2", [0])
    made = make_cases(**known.arguments)
    assert_allclose(made["r_bound"], known.r_bound, rtol=2e-6)
    assert_allclose(made["nr_power"], known.nr_power, rtol=2e-6)


def test_a_disputed_case_is_left_out_and_no_file_is_replaced(monkeypatch, request, capsys):
    from jtbf_dist.solvers.conic import cvxpy_model

    def disputing(batch, constraint, solver, real=cvxpy_model.relax):
        relaxation = real(batch, constraint, solver)
        relaxation.bound[0] *= 1 + 1e-5 * (solver == "scs")
        return relaxation

    monkeypatch.setattr(cvxpy_model, "relax", disputing)
    make_cases = request.getfixturevalue("make_cases")
    made = make_cases(h=np.reshape([2, 4], (2, 1, 1, 1)), error_std=0.1, **ONE_LINK)
    assert made["h"].ravel().tolist() == [4]
    assert_allclose(made["nr_power"], [10 / 16], rtol=1e-6)
    printed = capsys.readouterr().out
    assert "agree" in printed and "[0]" in printed
    with pytest.raises(SystemExit):
        make_cases()
    refusal = capsys.readouterr().err.splitlines()[-1]
    assert "made.npz" in refusal and "new" in refusal
