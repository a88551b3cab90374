"""The rate schemes against formulas, CVXPY, optimality conditions and sampling."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import ncx2

from jtbf_dist import InputError, solve

SCHEMES = ["rzf", "wmmse", "max-min", "r-max-min"]
both_combinings = pytest.mark.parametrize("coherent", [False, True])


def draw(seed, coherent, count=3, bss=3, ues=3, antennas=2, spread_db=20):
    """Clusters that overlap and change with the realization, and a cap for each BS."""
    rng = np.random.default_rng(seed)
    serves = rng.random((count, bss, ues)) < 0.5
    serves[:, rng.integers(bss, size=ues), range(ues)] = True
    gain = 10 ** (spread_db / 10 * rng.uniform(-0.5, 0.5, serves.shape) + 0.5 * serves)
    fading = rng.standard_normal((*gain.shape, 2 * antennas)).view(complex)
    return {
        "h": np.sqrt(gain / 2)[..., None] * fading,
        "serves": serves,
        "error_std": np.sqrt(0.03 * gain),
        "max_bs_power": 10 ** rng.uniform(-0.5, 1, bss),
        "combining": "coherent" if coherent else "noncoherent",
    }


def loads(drawn, design):
    return (abs(design.beams) ** 2).sum(axis=(2, 3)) / drawn["max_bs_power"]


def decibels(linear):
    return 10 * np.log10(linear)


@both_combinings
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("antennas", "spread_db"), [(1, 20), (3, 100), (16, 40)])
def test_beams_keep_to_their_links_and_caps(scheme, coherent, antennas, spread_db):
    drawn = draw(antennas, coherent, 10, 4, 5, antennas, spread_db)
    drawn["h"][:, 0, 0] = 0
    drawn["serves"][:, 1, 0] = True
    design = solve(**drawn, scheme=scheme)
    assert_array_equal(design.status, "ok")
    assert not design.beams[~drawn["serves"]].any()
    assert loads(drawn, design).max() <= 1
    assert_allclose(loads(drawn, design).max(axis=1), 1, rtol=1e-4)
    assert np.isnan(design.achieved_gamma_db).all() == ("max-min" not in scheme)


@both_combinings
@pytest.mark.parametrize(("alpha", "antennas"), [(1, 2), (0.1, 5)])
def test_rzf_is_its_formula(coherent, alpha, antennas):
    drawn = draw(1, coherent, antennas=antennas)
    design = solve(**drawn, scheme=f"rzf(alpha={alpha})")
    for h, serves, beams in zip(drawn["h"], drawn["serves"], design.beams, strict=True):
        share, expected = drawn["max_bs_power"] / serves.sum(axis=1).clip(1), np.zeros_like(h)
        links = [(np.flatnonzero(bss), u) for u, bss in enumerate(serves.T)]
        links = links if coherent else [([b], u) for bss, u in links for b in bss]
        for bss, u in links:
            stacked, power = np.hstack(h[bss]).T, share[bss].sum()
            matrix = alpha * np.eye(len(stacked)) + power * stacked @ stacked.conj().T
            w = np.linalg.solve(matrix, stacked[:, u])
            expected[bss, u] = (np.sqrt(power) * w / np.linalg.norm(w)).reshape(len(bss), -1)
        load = (abs(expected) ** 2).sum(axis=(1, 2)) / drawn["max_bs_power"]
        for bss, u in links:
            assert_allclose(beams[bss, u], expected[bss, u] / np.sqrt(load[bss].max()), rtol=1e-9)


def bisected_gamma(h, serves, cap, coherent):
    """The relaxation is exact, so a target can be met if it leaves every BS's load at most 1."""
    bss, ues, antennas = h.shape
    groups = [list(range(bss))] if coherent else [[b] for b in range(bss)]
    inverse_gamma, load = cp.Parameter(nonneg=True), cp.Variable()
    received, powers, constraints = np.zeros((ues, ues), object), [0] * bss, []
    for group, v in ((group, v) for group in groups for v in range(ues)):
        if own := [b for b in group if serves[b, v]]:
            w = cp.Variable((len(own) * antennas,) * 2, hermitian=True)
            constraints.append(w >> 0)
            for u, channel in enumerate(np.hstack(h[own])):
                received[u, v] += cp.real(channel.conj() @ w @ channel)
            for k, b in enumerate(own):
                powers[b] += cp.sum(cp.real(cp.diag(w))[k * antennas : (k + 1) * antennas])
    for u in range(ues):
        constraints.append(inverse_gamma * received[u, u] >= 1 + sum(np.delete(received[u], u)))
    constraints += [load * cap[b] >= powers[b] for b in range(bss)]
    problem, low, high = cp.Problem(cp.Minimize(load), constraints), 1e-2, 1e3
    while high > low * (1 + 1e-6):
        inverse_gamma.value = 1 / (gamma := np.sqrt(low * high))
        problem.solve(solver="CLARABEL")
        low, high = (gamma, high) if problem.value <= 1 else (low, gamma)
    return low


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@both_combinings
def test_max_min_agrees_with_bisection_over_cvxpy(coherent):
    drawn = draw(2, coherent, count=4)
    design = solve(**drawn, scheme="max-min")
    expected = [
        bisected_gamma(h, serves, drawn["max_bs_power"], coherent)
        for h, serves in zip(drawn["h"], drawn["serves"], strict=True)
    ]
    assert_allclose(10 ** (design.achieved_gamma_db / 10), expected, rtol=1e-5)
    assert_allclose(10 ** (design.gamma_bound_db / 10), expected, rtol=1e-5)


@both_combinings
@pytest.mark.parametrize("spread_db", [20, 100])
def test_max_min_gives_every_ue_its_target_and_meets_its_bound(plain, coherent, spread_db):
    drawn = draw(3, coherent, 100, 5, 4, 4, spread_db)
    design = solve(**drawn, scheme="max-min")
    over_db = decibels(plain.sinr(drawn["h"], design.beams, coherent)).T - design.achieved_gamma_db
    assert_allclose(over_db, 0, atol=1e-6)
    gap_db = design.gamma_bound_db - design.achieved_gamma_db
    assert gap_db.min() >= 0 and gap_db.max() < 1e-5


@pytest.mark.slow
@both_combinings
def test_max_min_is_capped_nr_jtbf_at_its_limit(network, coherent):
    drawn = network(3, seed=4) | {"combining": "coherent" if coherent else "noncoherent"}
    design = solve(**drawn, scheme="max-min", max_bs_power=3)

    def least_power(gamma_db):
        return solve(**drawn, scheme="nr-jtbf", max_bs_power=3, gamma_db=gamma_db[:, None])

    assert_array_equal(least_power(design.gamma_bound_db + 1e-3).status, "infeasible")
    assert_array_equal(least_power(design.achieved_gamma_db - 1e-3).status, "ok")


@both_combinings
@pytest.mark.parametrize("spread_db", [60, 100])
def test_max_min_gives_the_same_beams_whatever_the_rounding(coherent, spread_db):
    """Another CPU rounds otherwise, much as if the channels were changed in their last bit."""
    drawn = draw(7, coherent, 200, 5, 4, 4, spread_db)
    last_bit = np.random.default_rng(0).integers(-1, 2, drawn["h"].shape) * np.finfo(float).eps
    first, second = (
        solve(**drawn | {"h": h}, scheme="max-min").beams
        for h in (drawn["h"], drawn["h"] * (1 + last_bit))
    )
    change, power = ((abs(beams) ** 2).sum(axis=(1, 3)) for beams in (second - first, first))
    assert np.sqrt(change / power).max() < 1e-6


def test_max_min_spends_no_more_than_its_target_needs():
    # UE 0 limits the target to 2. UE 1 then needs 2/900 from its better BS, which must null UE 0.
    h = np.array([[[1, 0], [0, 0]], [[5, 0], [40, 30]], [[0, 0], [20, 0]]], complex)
    design = solve(h, [[1, 0], [0, 1], [0, 1]], "max-min", max_bs_power=2)
    assert_allclose((abs(design.beams) ** 2).sum(axis=(1, 2)), [2, 2 / 900, 0], rtol=1e-3)


@pytest.mark.parametrize("scheme", ["max-min", "r-max-min"])
def test_max_min_is_infeasible_for_a_ue_that_hears_none_of_its_bss(scheme):
    drawn = draw(5, False)
    own = drawn["serves"][1, :, 2]
    drawn["h"][1, own, 2] = 0
    if scheme == "r-max-min":
        assert "infeasible" not in solve(**drawn, scheme=scheme).status  # the error is a channel
        drawn["error_std"][1, own, 2] = 0
    design = solve(**drawn, scheme=scheme)
    assert design.status.tolist() == ["ok", "infeasible", "ok"]
    assert_array_equal(np.isnan(design.achieved_gamma_db), [False, True, False])
    assert_array_equal(solve(**drawn, scheme="wmmse").status, "ok")


def test_a_channel_too_faint_for_the_arithmetic_is_not_called_infeasible():
    assert solve([[[1e-160, 0], [0, 1]]], [[1, 1]], "max-min").status == "failed"


@both_combinings
@pytest.mark.parametrize("antennas", [1, 2, 6])
def test_wmmse_meets_the_conditions_of_optimality(plain, coherent, antennas):
    drawn, weights = draw(6, coherent, 20, 3, 4, antennas), (2.0, 1.0, 0.5, 1.0)
    beams = solve(**drawn, scheme=f"wmmse(weights={weights})").beams

    def rate(w):
        return np.log1p(plain.sinr(drawn["h"], w, coherent)) @ weights

    gradient = np.zeros_like(beams)
    for entry in np.ndindex(beams.shape[1:]):
        for unit in (1, 1j):
            step = np.zeros(beams.shape[1:], complex)
            step[entry] = 1e-6 * unit
            gradient[:, *entry] += unit * (rate(beams + step) - rate(beams - step)) / 2e-6
    gradient *= drawn["serves"][..., None]
    # What the tangent gains at the best beams within the caps: zero exactly at a KKT point.
    best = np.sqrt((abs(gradient) ** 2).sum(axis=(2, 3)) * drawn["max_bs_power"])
    gain = (best - (gradient.conj() * beams).real.sum(axis=(2, 3))).sum(axis=1)
    assert (gain < 1e-4 * rate(beams)).all()
    assert (rate(beams) >= rate(solve(**drawn, scheme="rzf").beams)).all()


def test_wmmse_is_weighted_water_filling_on_orthogonal_channels():
    # p = level · weight − 1/gain, which the third UE's does not reach.
    h = np.diag(np.sqrt([4.0, 1.0, 0.1, 9.0]))[None]
    beams = solve(h, np.ones((1, 4)), "wmmse(weights=(1, 2, 1, 0))", max_bs_power=4.75).beams
    assert_allclose((abs(beams[0]) ** 2).sum(axis=1), [1.75, 3, 0, 0], atol=1e-4)


def test_wmmse_finds_the_best_ues_to_serve(plain):
    """With one antenna at each of two BSs, the best powers are each zero or the cap."""
    rng = np.random.default_rng(7)
    h, serves = rng.standard_normal((200, 2, 2, 2)).view(complex), np.eye(2, dtype=bool)

    def rate(beams):
        return np.log2(1 + plain.sinr(h, beams)).sum(axis=1)

    corners = [np.sqrt(30) * np.diag(on)[None, ..., None] for on in ([1, 0], [0, 1], [1, 1])]
    best = np.max([rate(np.broadcast_to(beams, h.shape)) for beams in corners], axis=0)
    assert_allclose(rate(solve(h, serves, "wmmse", max_bs_power=30).beams), best, rtol=1e-8)
    assert (rate(solve(h, serves, "wmmse(starts=1)", max_bs_power=30).beams) < best - 0.1).any()


def test_r_max_min_of_one_ue_is_a_quantile_of_its_gain():
    design = solve([[[2.0, 1j]]], [[True]], "r-max-min", rho=0.02, error_std=0.5, max_bs_power=3)
    quantile = 0.125 * ncx2.ppf(0.02, 2, 5 / 0.125)
    assert design.achieved_gamma_db == pytest.approx(decibels(3 * quantile), abs=1e-4)
    assert np.isnan(design.gamma_bound_db)


@pytest.mark.slow
@both_combinings
def test_r_max_min_has_its_outage_when_sampled_and_no_beams_do_better(plain, coherent):
    drawn, rho = draw(8, coherent), np.array([0.1, 0.03, 0.2])
    design = solve(**drawn, scheme="r-max-min", rho=rho)
    for *one, gamma_db in zip(
        drawn["h"], drawn["error_std"], design.beams, design.achieved_gamma_db, strict=True
    ):
        sampled = plain.sampled_outage(*one, gamma_db, coherent)
        assert (abs(sampled - rho) < 4 * np.sqrt(rho / 100_000)).all()
    for step_db, status in ((-0.05, "ok"), (0.05, "not_found")):
        target_db = design.achieved_gamma_db[:, None] + step_db
        tight = solve(**drawn, scheme="r-jtbf-tight", rho=rho, gamma_db=target_db)
        assert_array_equal(tight.status, status)


@pytest.mark.slow
def test_r_max_min_agrees_with_a_general_optimiser():
    """Two BSs with one antenna each, where a UE's outage is an integral of two Rician gains."""
    mean, std, rho = np.array([[3.0, 0.8], [0.5, 2.0]]), 0.3, 0.05
    levels = (np.arange(400) + 0.5) / 400

    def gain(b, u):
        return ncx2(2, 2 * mean[b, u] ** 2 / std**2, scale=std**2 / 2)

    leaks = [gain(1 - u, u).ppf(levels) for u in range(2)]

    def slack(x):
        gamma, *power = x
        needed = [gamma * (1 + power[1 - u] * leaks[u]) / power[u] for u in range(2)]
        return [rho - gain(u, u).cdf(needed[u]).mean() for u in range(2)]

    bounds, constraint = [(0.1, 50), (0.1, 4), (0.1, 4)], {"type": "ineq", "fun": slack}
    best = minimize(lambda x: -x[0], [2, 2, 3], bounds=bounds, constraints=constraint)
    design = solve(mean[..., None], np.eye(2), "r-max-min", rho=rho, error_std=std, max_bs_power=4)
    assert design.achieved_gamma_db == pytest.approx(decibels(best.x[0]), abs=0.02)


def test_r_max_min_without_error_is_max_min():
    drawn = draw(9, False)
    drawn["error_std"][1] = 0
    robust, exact = (solve(**drawn, scheme=scheme) for scheme in ("r-max-min", "max-min"))
    assert_array_equal(robust.beams[1], exact.beams[1])
    assert (robust.achieved_gamma_db[::2] < exact.achieved_gamma_db[::2]).all()


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("rzf(alpha=0)", "alpha.*1e-12 to 1e12"),
        ("rzf(alpha=[1, 2])", "alpha.*1e-12 to 1e12"),
        ("rzf(alfa=1)", "alpha"),
        ("rzf(1)", "by name"),
        ("wmmse(weights=(1, 2))", "2 weights.* 3.*each UE"),
        ("wmmse(weights=[1, 2, 1])", "in round brackets"),
        ("wmmse(weights=(0, 0, 0))", "not all 0"),
        ("wmmse(starts=1.5)", "whole number"),
        ("max-min(starts=2)", "no parameters.*starts"),
    ],
)
def test_bad_parameters_are_refused(scheme, message):
    with pytest.raises(InputError, match=message):
        solve(**draw(0, False), scheme=scheme)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_maximum_power_must_be_finite(scheme):
    with pytest.raises(InputError, match=r"max_bs_power.*finite"):
        solve(**draw(0, False) | {"max_bs_power": np.inf}, scheme=scheme)
