"""Problems whose answer is easily missed: stored ones, and seeded ones from the corners."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtbf_dist import solve
from jtbf_dist.solvers import costs
from jtbf_dist.solvers.conic import batch as conic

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


def _with_other_rounding(known, seed):
    """Return a problem with the same optimum, up to a factor, whose every digit is different.

    Its BSs, UEs and antennas are permuted, its channels turned and scaled, and their last bits
    changed. So it shows what a CPU that rounds differently may do.
    """
    rng = np.random.default_rng(seed)
    _, bss, ues, antennas = known["h"].shape
    b, u, n = (rng.permutation(size) for size in (bss, ues, antennas))
    scale = 10 ** rng.uniform(-1, 1)
    h = known["h"][:, b][:, :, u][..., n] * scale * np.exp(2j * np.pi * rng.random(antennas))
    arguments = {
        "h": h * (1 + 1e-15 * rng.standard_normal(h.shape)),
        "error_std": scale * known["error_std"][:, b][:, :, u],
        "serves": known["serves"][b][:, u],
        "gamma_db": known["gamma_db"][u],
        "rho": known["rho"][u],
    }
    return arguments, scale**-2


@pytest.mark.parametrize("seed", range(5))
def test_beams_are_certified_where_rounding_stops_the_interior_point_method(monkeypatch, seed):
    # Its bound ends near 1e-5 below the optimum here. The retries, which hardly help and take
    # most of the time, are left out.
    monkeypatch.setattr(conic, "_further_attempts", lambda *_: ())
    known = np.load(HARD / "coherent_beams_dropped.npz")
    arguments, power_unit = _with_other_rounding(known, seed)
    design = solve(**arguments, combining="coherent")
    assert_allclose(design.power_bound, design.power, rtol=1e-6)
    assert_allclose(design.power / power_unit, 11450.4157, rtol=1e-6)


def test_a_cap_that_does_not_bind_leaves_the_tight_beams_alone():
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


def _two_by_two(seed, count, serves, gamma_db):
    """Draw small coherent networks, with an outage limit that most of them cannot keep."""
    rng, serves = np.random.default_rng(seed), np.array(serves, bool)
    gain = 10 ** (rng.uniform(-1, 1, (count, 2, 2)) + serves - 0.5)
    return {
        "h": np.sqrt(gain / 2)[..., None] * rng.standard_normal((count, 2, 2, 4)).view(complex),
        "serves": serves,
        "error_std": np.sqrt(0.1 * gain),
        "gamma_db": gamma_db + rng.uniform(-3, 3, (count, 2)),
        "rho": 0.003,
        "combining": "coherent",
    }


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_nothing_fails_on_the_edge_of_feasibility(seed):
    # Among these are rays on the cones' edge, and beams that rounding puts a hair below target.
    design = solve(**_two_by_two(seed, 1000, [[1, 1], [0, 1]], -3))
    assert "failed" not in design.status
    assert (design.status == "not_found").mean() < 0.005


def test_without_a_verdict_or_a_breakdown_the_status_is_not_found(monkeypatch):
    drawn = _two_by_two(0, 40, [[1, 1], [0, 1]], -3)
    usual = solve(**drawn).status
    monkeypatch.setattr(conic, "solve_in_lanes", lambda *_: None)
    monkeypatch.setattr(costs, "_CLARABEL_STEP", 0)
    status = solve(**drawn).status
    assert set(status[usual == "no_rank_one"]) == {"not_found"}
    assert "failed" not in status


def test_random_problems_never_fail(plain, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    problems, statuses = importlib.import_module("bench.random_problems"), set()
    for seed in [*range(140), *range(problems.COUNT, problems.COUNT + 24)]:
        one = problems.draw(seed)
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
        elif one["scheme"].startswith("r-jtbf"):
            assert (design.outage <= one["rho"]).all()
    assert {"ok", "infeasible"} <= statuses
    assert "failed" not in statuses
