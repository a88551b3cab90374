"""What sets each scheme apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from jtbf_dist import solve


def bs_power(design):
    return (abs(design.beams) ** 2).sum(axis=(-2, -1))


def test_nr_jtbf_uses_one_bs_per_ue(network):
    design = solve(**network(50, seed=0), scheme="nr-jtbf")
    assert (design.beams.any(axis=3).sum(axis=1) == 1).all()


def test_nr_njtbf_is_nr_jtbf_on_the_first_bss(network):
    drawn = network(20, seed=1, bss=(2, 3), ues=(2, 1))
    design = solve(**drawn, scheme="nr-njtbf", gamma_db=3)
    alone = solve(drawn["h"][:, [0, 2]], drawn["serves"][[0, 2]], "nr-jtbf", gamma_db=3)
    assert_allclose(design.power, alone.power)
    assert not design.beams[:, [1, 3, 4]].any()


def test_nr_jtbf_printed_follows_the_papers_iteration(network):
    drawn, gamma = network(6, seed=2), 10**0.6
    design = solve(**drawn, scheme="nr-jtbf-printed", gamma_db=6)
    bs, ue = np.nonzero(drawn["serves"])
    for h, power in zip(drawn["h"], design.power, strict=True):
        uplink = np.ones(3)
        for _ in range(500):
            theta = np.eye(4) + np.einsum("u,bui,buj->bij", uplink, h, h.conj())
            w = np.linalg.solve(theta[bs], h[bs, ue, :, None])[..., 0]
            uplink = 1 / ((1 + 1 / gamma) * np.bincount(ue, (h[bs, ue].conj() * w).sum(1).real))
        w /= np.linalg.norm(w, axis=1, keepdims=True)
        gains = abs(np.einsum("lui,li->ul", h[bs].conj(), w)) ** 2
        f = gains * np.where(np.arange(3)[:, None] == ue, 1 / gamma, -1)
        assert power == pytest.approx(linprog(np.ones(9), A_eq=f, b_eq=np.ones(3)).fun, rel=1e-6)


def test_zf_is_the_scaled_pseudo_inverse(network):
    drawn = network(5, seed=3)
    design = solve(**drawn, scheme="zf", max_bs_power=7.0)
    expected = np.linalg.pinv(drawn["h"].swapaxes(1, 2).reshape(5, 3, 36).conj())
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    expected = expected.reshape(5, 9, 4, 3).swapaxes(2, 3)
    assert_allclose(design.beams, expected * np.sqrt(design.power / 3)[:, None, None, None])
    assert_allclose(bs_power(design).max(axis=1), 7.0)


def test_zf_needs_as_many_antennas_as_ues(network):
    drawn = network(2, seed=4, bss=(1,), ues=(3,), antennas=2)
    assert_array_equal(solve(**drawn, scheme="zf").status, "infeasible")


def test_mrt_shares_each_bs_equally(network):
    drawn = network(3, seed=5, bss=(2, 1), ues=(2, 1))
    design = solve(**drawn, scheme="mrt", max_bs_power=[8.0, 8.0, 9.0])
    amplitude = np.array([[2, 2, 0], [2, 2, 0], [0, 0, 3]])[..., None]
    h = drawn["h"]
    assert_allclose(design.beams, amplitude * h / np.linalg.norm(h, axis=3, keepdims=True))


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
@pytest.mark.parametrize("rho", [0.001, 0.1, 0.9, [0.02, 0.1, 0.5]])
@pytest.mark.slow
def test_tight_outage_is_rho_for_no_more_power(case, rho, combining):
    arguments = case("paper").arguments | {"rho": rho, "combining": combining}
    robust, tight = solve(**arguments), solve(**arguments, scheme="r-jtbf-tight")
    ok = robust.status == "ok"
    assert (tight.power[ok] <= robust.power[ok]).all()
    shortfall = rho - tight.outage[tight.status == "ok"]
    assert ((shortfall >= 0) & (shortfall < 1e-5)).all()
    assert np.isnan(tight.power_bound).all()


def test_tight_saves_power_and_goes_beyond_r_jtbf(case):
    arguments = case("paper").arguments
    saving = solve(**arguments).power / solve(**arguments, scheme="r-jtbf-tight").power
    assert np.nanmedian(10 * np.log10(saving)) > 1.5
    hard = arguments | {"gamma_db": 24}
    statuses = set(
        solve(**hard, scheme="r-jtbf-tight").status[solve(**hard).status == "infeasible"]
    )
    assert statuses == {"ok", "not_found"}


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
@pytest.mark.parametrize(
    "scheme", ["r-jtbf", "r-jtbf-tight", "nr-jtbf", "nr-jtbf-printed", "nr-njtbf"]
)
def test_caps_are_kept_and_only_cost_power(network, scheme, combining):
    arguments = network(40, seed=6) | {"scheme": scheme, "gamma_db": 6, "combining": combining}
    free = solve(**arguments)
    cap = np.nanmedian(bs_power(free).max(axis=1))
    capped = solve(**arguments, max_bs_power=cap)
    ok, slack = capped.status == "ok", bs_power(free).max(axis=1) < cap
    assert "failed" not in capped.status
    assert (bs_power(capped)[ok] <= cap).all()
    assert (
        capped.power[ok] >= free.power[ok] * (1 - 1e-3 if "tight" in scheme else 1 - 1e-6)
    ).all()
    assert_allclose(
        capped.power[slack], free.power[slack], rtol=1e-3 if "tight" in scheme else 1e-6
    )


def test_a_cap_makes_bss_share_a_ue():
    # Gains 4 and 1, target 6: the strong BS gives 4 at its cap, and the weak one needs 2 more.
    h = np.array([2.0, 1.0]).reshape(2, 1, 1)
    design = solve(h, [[1], [1]], "nr-jtbf", gamma_db=10 * np.log10(6), max_bs_power=[1, 5])
    assert_allclose(bs_power(design), [1, 2], rtol=1e-6)
