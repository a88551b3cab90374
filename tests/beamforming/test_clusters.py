"""Clusters that overlap, and that differ between realizations."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtbf_dist import solve
from jtbf_dist.beamforming.problem import Solution
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.solvers import robust

KNOWN = dict(np.load(Path(__file__).parents[1] / "solvers" / "cases" / "hard" / "overlap.npz"))


def overlapping(r):
    one = {key: KNOWN[key][r] for key in ("h", "serves", "error_std", "max_bs_power")}
    return one | {"gamma_db": 5.0, "rho": 0.1, "combining": "coherent"}


@pytest.mark.parametrize("r", range(12))
def test_overlapping_clusters_reach_the_known_optima(plain, r):
    one = overlapping(r)
    assert solve(**one, scheme="nr-jtbf").power == pytest.approx(KNOWN["nr_power"][r], rel=1e-5)
    robust = solve(**one)
    if np.isinf(KNOWN["r_bound"][r]):
        assert robust.status == "infeasible"
        return
    assert robust.power == pytest.approx(KNOWN["r_bound"][r], rel=1e-5)
    assert robust.power_bound == pytest.approx(KNOWN["r_bound"][r], rel=1e-5)
    assert not robust.beams[~one["serves"]].any()
    assert (plain.bernstein(one["h"], one["error_std"], robust.beams, 5.0, 0.1, True) >= 1).all()


@pytest.mark.parametrize(("solver", "r"), [("auto", 0), ("auto", 10), ("clarabel", 2)])
def test_the_relaxations_keep_each_beam_to_its_cluster(monkeypatch, solver, r):
    monkeypatch.setattr(robust, "by_local_search", Solution.blank)
    design = solve(**overlapping(r), solver=solver)
    assert design.power_bound == pytest.approx(KNOWN["r_bound"][r], rel=1e-5)
    assert not design.beams[~KNOWN["serves"][r]].any()


def test_the_outage_of_overlapping_clusters_agrees_with_sampling(plain):
    one = overlapping(0)
    design = solve(**one, scheme="r-jtbf-tight")
    sampled = plain.sampled_outage(one["h"], one["error_std"], design.beams, 5.0, coherent=True)
    assert_allclose(design.outage, 0.1, atol=1e-5)
    assert_allclose(sampled, 0.1, atol=0.004)


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
@pytest.mark.parametrize("scheme", [name for name in SCHEMES if not SCHEMES[name].per_drop])
def test_each_realization_follows_its_own_serves(network, scheme, combining):
    drawn = network(10, seed=3, bss=(2, 2, 1), antennas=3, csi_error=0.02)
    h, error_std = drawn["h"], drawn["error_std"]
    gain = np.linalg.norm(h, axis=3)
    serves = gain >= np.sort(gain, axis=1)[:, -2:-1]  # each UE's best two
    settings = {"scheme": scheme, "gamma_db": 3, "combining": combining, "max_bs_power": 2.0}
    together = solve(h, serves, error_std=error_std, **settings)
    apart = [solve(h[r], serves[r], error_std=error_std[r], **settings) for r in range(len(h))]
    assert_array_equal(together.status, [design.status for design in apart])
    assert_allclose(together.beams, [design.beams for design in apart], atol=1e-9)
    ok = together.status == "ok"
    assert ok.any()
    assert SCHEMES[scheme].uses_all_bss_coherently or not together.beams[ok][~serves[ok]].any()


@pytest.mark.parametrize("scheme", ["nr-jtbf", "r-jtbf"])
def test_realizations_that_take_the_bss_in_turn_keep_their_own(scheme):
    h, serves = np.array([[2.0, 7.0], [7.0, 4.0]])[..., None, None], np.eye(2)[..., None]
    design = solve(h, serves, scheme, gamma_db=0, error_std=1e-9)
    assert_allclose(abs(design.beams), np.diag([1 / 2, 1 / 4])[..., None, None], rtol=1e-6)
