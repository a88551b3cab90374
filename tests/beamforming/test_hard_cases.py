"""Problems on which a design is easily lost: stored ones, and seeded ones from the corners."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtbf_dist import solve

pytestmark = pytest.mark.slow

HARD = Path(__file__).parent / "cases" / "hard"
NAMES = sorted({path.stem for path in HARD.glob("*.npz")} - {"overlap"})
INPUTS = ("h", "serves", "gamma_db", "rho", "error_std", "max_bs_power")


@pytest.mark.parametrize("name", NAMES)
def test_stored_cases_get_their_verdict(name):
    known = np.load(HARD / f"{name}.npz")
    scheme, verdict = str(known["scheme"]), str(known["verdict"])
    arguments = {key: known[key] for key in INPUTS} | {"combining": str(known["combining"])}
    design = solve(**arguments, scheme=scheme)
    assert set(design.status) <= ({"ok", "infeasible"} if verdict == "either" else {verdict})
    ok = design.status == "ok"
    assert (design.power[ok] <= 10**0.01 * known["known_power"][ok]).all()
    if scheme == "r-jtbf-tight":
        assert_allclose(design.outage / known["rho"], 1, rtol=1e-3)
    else:
        assert_allclose(design.power_bound, design.power, rtol=1e-5)


def test_a_cap_that_does_not_bind_leaves_the_tight_design_alone():
    known = np.load(HARD / "tight_slack_cap.npz")
    arguments = {key: known[key] for key in INPUTS} | {"scheme": "r-jtbf-tight"}
    assert_allclose(solve(**arguments).power, solve(**arguments | {"max_bs_power": None}).power)


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
def test_a_ue_that_fades_too_much_is_infeasible_whatever_the_others_do(combining):
    # One antenna with ‖h‖²/ε² = 20: (mean / deviation)² is 21² / 41, which 2τ passes at ρ = 0.0046.
    h, serves = np.array([[[20**0.5], [1.0]], [[0.0], [3.0]]]), np.ones((2, 2))
    settings = {"error_std": [[1, 0.01], [0, 0.01]], "gamma_db": -20, "combining": combining}
    assert solve(h, serves, rho=[0.0045, 0.1], **settings).status == "infeasible"
    assert solve(h, serves, rho=[0.0047, 0.1], **settings).status == "ok"


def test_random_problems_never_fail(plain, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    draw, statuses = importlib.import_module("bench.random_problems").draw, set()
    for seed in range(140):
        one = draw(seed)
        design = solve(**one)
        statuses.add(str(design.status))
        if design.status != "ok":
            continue
        coherent = one["combining"] == "coherent" and one["scheme"] != "nr-njtbf"
        assert not design.beams[~one["serves"]].any()
        assert (abs(design.beams) ** 2).sum(axis=(1, 2)).max() <= one.get("max_bs_power", np.inf)
        if one["scheme"].startswith("nr"):
            sinr_db = 10 * np.log10(plain.sinr(one["h"], design.beams, coherent))
            assert (sinr_db > one["gamma_db"] - 1e-6).all()
        else:
            assert (design.outage <= one["rho"]).all()
    assert {"ok", "infeasible"} <= statuses
    assert "failed" not in statuses
