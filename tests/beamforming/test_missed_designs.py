"""`r-jtbf-tight` and `r-max-min` find the designs that are known to exist, and agree."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq

from jtbf_dist import solve
from jtbf_dist.beamforming.design import design_beams
from jtbf_dist.beamforming.inputs import make_problem
from jtbf_dist.beamforming.outage import exact_outage
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.beamforming.schemes import r_max_min
from jtbf_dist.beamforming.sinr import sinr
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.solvers.quasi_newton import restarts
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems

WITNESSES = sorted((Path(__file__).parents[1] / "solvers" / "cases" / "missed").glob("*.npz"))
CAP = 200.0

both_combinings = pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
both_schemes = pytest.mark.parametrize("scheme", ["r-jtbf-tight", "r-max-min"])


@pytest.mark.parametrize("path", WITNESSES, ids=lambda path: path.stem)
def test_a_witness_is_matched(path):
    known = {key: value[()] for key, value in np.load(path).items()}
    known_power = (abs(known.pop("known_beams")) ** 2).sum()
    design = solve(**known)
    assert design.status == "ok"
    assert (design.outage <= known["rho"]).all()  # at the known target, which max-min must reach
    if known["scheme"] == "r-jtbf-tight":
        assert design.power <= known_power * 10**0.01


def shared_pilots(seed, shape=None):
    """Return `solve`'s arguments for a small random network in which some UEs share a pilot."""
    rng = np.random.default_rng(seed)
    bss, ues, antennas = shape or (*rng.integers(2, 6, 2), rng.choice([1, 2, 4]))
    pilots = rng.integers(1, ues)
    pilot, gain = np.arange(ues) % pilots, 10 ** rng.normal(-0.5, 1.2, (bss, ues))
    known = 100 * gain**2 / (1 + 100 * gain @ (pilot[:, None] == pilot))  # the estimate's variance
    fading = rng.standard_normal((bss, pilots, 2 * antennas)).view(complex) / np.sqrt(2)
    return {
        "h": np.sqrt(known)[..., None] * fading[:, pilot],
        "error_std": np.sqrt(gain - known),
        "serves": gain >= np.sort(gain, axis=0)[rng.integers(bss)],
        "rho": rng.choice([0.01, 0.1, 0.3]),
        "combining": str(rng.choice(["noncoherent", "coherent"])),
    }


def check_relations(arguments):
    """Hold the least-power schemes to each other and to `r-max-min`, at targets around its own."""
    reached_db = solve(**arguments, scheme="r-max-min", max_bs_power=CAP).achieved_gamma_db
    gamma_db = reached_db + np.array([[-3], [-0.5], [-0.1], [0.1]])
    batch = arguments | {"h": [arguments["h"]] * 4, "gamma_db": gamma_db, "max_bs_power": CAP}
    tight = solve(**batch, scheme="r-jtbf-tight")
    assert tight.status.tolist() == ["ok", "ok", "ok", "not_found"]
    assert (np.diff(tight.power[:3]) > 0).all()
    assert not (
        solve(**batch, scheme="r-jtbf").power < np.nan_to_num(tight.power, nan=np.inf)
    ).any()
    free = solve(**arguments, scheme="r-jtbf-tight", gamma_db=gamma_db[2])
    assert free.power <= tight.power[2] * 10**0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_relations_hold_with_shared_pilots(seed):
    check_relations(shared_pilots(seed))


@both_combinings
@pytest.mark.parametrize("seed", range(2))
def test_the_relations_hold_with_independent_estimates(network, seed, combining):
    drawn = network(1, seed, bss=(2, 2), ues=(2, 1), antennas=3)
    check_relations(drawn | {"h": drawn["h"][0], "combining": combining})


@pytest.mark.parametrize("seed", [41, 45])
def test_the_relations_hold_with_errors_of_rank_one(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 4), rng.integers(1, 4), rng.choice([2, 4])
    factor = rng.standard_normal((*shape, 2)).view(complex)
    factor *= 10 ** rng.uniform(-2, 0, (*shape[:2], 1, 1)) * (rng.random((*shape[:2], 1, 1)) < 0.8)
    h = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
    covariance = factor @ factor.conj().swapaxes(-1, -2)
    check_relations({"h": h, "serves": np.ones(shape[:2]), "error_cov": covariance})


@both_schemes
def test_restarts_do_not_depend_on_the_batch(network, scheme):
    parts = [shared_pilots(seed, shape=(3, 3, 2)) for seed in range(3)]
    plain = network(1, seed=0, bss=(3,), ues=(3,), antennas=2, csi_error=0.01)
    parts.append(plain | {"h": plain["h"][0], "error_std": plain["error_std"][0]})
    arrays = {name: [part[name] for part in parts] for name in ("h", "serves", "error_std")}
    together = solve(**arrays, scheme=scheme, gamma_db=-3)
    assert (together.status == "ok").sum() >= 2
    for r in range(len(parts)):
        alone = solve(**{name: arrays[name][r] for name in arrays}, scheme=scheme, gamma_db=-3)
        assert_array_equal(alone.beams, together.beams[r])


@both_combinings
@pytest.mark.parametrize("has_restarts", [True, False])
@pytest.mark.parametrize("error", ["white", "rank one"])
def test_a_ue_without_an_estimate_is_served_through_its_error(
    monkeypatch, error, has_restarts, combining
):
    if not has_restarts:  # as on a large network
        monkeypatch.setattr(restarts, "_RESTARTS_COST", 0)
    given = {"error_std": 2.0} if error == "white" else {"error_cov": np.diag([0.0, 4.0])}
    arguments = {"h": np.zeros((1, 1, 2)), "serves": [[True]], "combining": combining, **given}
    # The signal is exponential, with a mean of 4 times the power.
    signal_per_power = stats.expon(scale=4).ppf(0.1)
    tight = solve(**arguments, scheme="r-jtbf-tight", gamma_db=0)
    assert tight.power == pytest.approx(1 / signal_per_power, rel=1e-3)
    highest = solve(**arguments, scheme="r-max-min", max_bs_power=1)
    assert highest.achieved_gamma_db == pytest.approx(10 * np.log10(signal_per_power), abs=0.01)


def test_a_large_network_does_no_worse_than_the_beams_of_max_min(network, monkeypatch):
    drawn = network(1, seed=0, bss=(12,), ues=(8,), antennas=2, csi_error=1e-6)
    settings = {"rho": 0.1, "max_bs_power": np.logspace(-1, 1, 12), "combining": "coherent"}
    problem = make_problem(**drawn, **settings, gamma_db=0, capped=True)
    beams = solve(**drawn, **settings, scheme="max-min").beams

    def excess_outage(gamma_db):
        targets = replace(problem, gamma=problem.gamma * 10 ** (gamma_db / 10))
        return exact_outage(targets, beams, coherent=True).max() - 0.1

    # As on a large network, the budget allows a short search and no restarts.
    monkeypatch.setattr(restarts, "_RESTARTS_COST", 0)
    monkeypatch.setattr(restarts.SolverCosts, "evaluations", lambda self: 10)
    reached = r_max_min.design(problem, "auto").achieved_gamma[0]
    assert 10 * np.log10(reached) >= brentq(excess_outage, -10, 60) - 1e-3


@pytest.mark.slow
def test_tight_misses_rho_of_the_time_with_pilots_and_line_of_sight():
    layout = {"layout": "random", "bss": 4, "ues": 3, "side_m": 150.0, "propagation": "umi"}
    study = make_study(**layout, pilots=2, pilot_power_dbm=0, angular_spread_deg=15, gamma_db=0)
    problems = Problems.drawn(study, (), range(150))
    problem = problems.at(study.settings)
    beams = design_beams(problem, SCHEMES["r-jtbf-tight"], "auto").beams
    solved = np.isfinite(beams).all(axis=(1, 2, 3))
    true_h = error_model_of(study.settings).true_channel(problems.channels)
    missed = (sinr(true_h, beams, coherent=False) < problem.gamma)[solved]
    assert solved.mean() > 0.9
    assert_allclose(missed.mean(), 0.1, atol=3 * np.sqrt(0.1 * 0.9 / missed.size))
