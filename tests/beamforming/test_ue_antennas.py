"""`solve` for UEs with several antennas, against formulas written out in numpy and CVXPY."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jtbf_dist import InputError, solve
from jtbf_dist.beamforming.registry import SCHEMES, Streams
from jtbf_dist.beamforming.sinr import sinr

OVERLAP = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
COMBININGS = ["noncoherent", "coherent"]
ONE_STREAM = [n for n, one in SCHEMES.items() if one.streams is Streams.ONE and not one.per_drop]
CAPS = np.array([10.0, 3.0, 20.0])


def channels(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def covariances(h, beams, combining):
    """Return S and N, each as (realization, UE, UE antenna, UE antenna)."""
    amplitudes = np.einsum("rbuin,rbvsn->ruvibs", h.conj(), beams)
    if combining == "coherent":
        amplitudes = amplitudes.sum(axis=4, keepdims=True)
    each = np.einsum("ruvibs,ruvjbs->ruvij", amplitudes, amplitudes.conj())
    own = np.eye(h.shape[2])[..., None, None]
    return (each * own).sum(axis=2), np.eye(h.shape[3]) + (each * (1 - own)).sum(axis=2)


def rates(h, beams, combining="noncoherent"):
    signal, noise = covariances(h, beams, combining)
    return np.log2(np.linalg.det(np.eye(h.shape[3]) + signal @ np.linalg.inv(noise)).real)


def bs_power(beams):
    return (abs(beams) ** 2).sum(axis=(2, 3, 4))


def along_singular_directions(h, serves):
    served = np.moveaxis(h * serves[..., None, None], 1, 3).reshape(len(h), *h.shape[2:4], -1)
    return np.einsum("ruis,rbuin->rbusn", np.linalg.svd(served)[0].conj(), h)


def water_filling_rate(gains, budget):
    low, high = 0.0, budget + 1 / gains.max()
    for _ in range(100):
        level = (low + high) / 2
        low, high = (
            (level, high) if np.maximum(level - 1 / gains, 0).sum() < budget else (low, level)
        )
    return np.log2(np.maximum(level * gains, 1)).sum()


@pytest.mark.parametrize("combining", COMBININGS)
def test_the_sinr_is_that_of_the_log_det_rate(combining):
    h, beams = channels(4, 3, 3, 3, 2), channels(4, 3, 3, 2, 2, seed=1)
    found = sinr(h, beams, coherent=combining == "coherent")
    assert_allclose(np.log2(1 + found), rates(h, beams, combining), rtol=1e-12)


def test_the_sinr_keeps_its_digits_beside_aligned_interference_and_for_a_faint_signal():
    turn = np.linalg.qr(channels(2, 2))[0]
    h = np.broadcast_to(turn, (1, 1, 2, 2, 2))
    beams = np.array([[1e-7, 0], [0, 1e8]], complex).reshape(1, 1, 2, 1, 2)
    assert_allclose(sinr(h, beams, coherent=False), [[1e-14, 1e16]], rtol=1e-6)


@pytest.mark.parametrize("scheme", ["wmmse", "wmmse(starts=1)", "bd"])
@pytest.mark.parametrize(("nr", "nt", "streams"), [(2, 2, 2), (4, 8, 4), (3, 2, 3), (4, 4, 2)])
def test_one_ue_of_one_bs_gets_its_capacity(scheme, nr, nt, streams):
    h = channels(24, 1, 1, nr, nt) * np.logspace(-1.5, 2.5, 24).reshape(-1, 1, 1, 1, 1)
    beams = solve(h, [[1]], scheme, ue_antennas=nr, streams=streams, max_bs_power=2).beams
    gains = np.linalg.svd(h[:, 0, 0], compute_uv=False)[:, :streams] ** 2
    capacity = [water_filling_rate(one, 2) for one in gains]
    assert beams.shape == (24, 1, 1, streams, nt)
    assert_allclose(rates(h, beams)[:, 0], capacity, rtol=0, atol=1e-6)


@pytest.mark.parametrize("combining", COMBININGS)
def test_wmmse_ends_where_no_nearby_beams_have_a_higher_weighted_rate(combining):
    h, weights = channels(6, 3, 3, 2, 2), np.array([1, 3, 2])
    common = {"ue_antennas": 2, "max_bs_power": CAPS, "combining": combining}
    beams = solve(h, OVERLAP, "wmmse(weights=(1, 3, 2))", **common).beams
    best = rates(h, beams, combining) @ weights
    assert (bs_power(beams) <= CAPS).all() and not beams[:, ~OVERLAP].any()
    assert (best > rates(h, solve(h, OVERLAP, "rzf", **common).beams, combining) @ weights).all()
    for seed in range(1, 40):
        other = beams + 1e-3 * channels(*beams.shape, seed=seed) * OVERLAP[..., None, None]
        other *= np.sqrt(CAPS / bs_power(other)).clip(max=1)[..., None, None, None]
        assert (rates(h, other, combining) @ weights < best + 1e-7).all()


def textbook_update(h, beams, combining):
    """Return the beams of least weighted MSE for the MMSE receivers and weights of `beams`."""
    import cvxpy as cp

    bss, ues, _, antennas = h.shape
    (signal,), (noise,) = covariances(h[None], beams[None], combining)
    clusters = [range(bss)] if combining == "coherent" else [[b] for b in range(bss)]
    w = [[cp.Variable((antennas, beams.shape[2]), complex=True) for _ in h[0]] for _ in h]
    cost = 0
    for u in range(ues):
        inverse = np.linalg.inv(noise[u])
        values, vectors = np.linalg.eigh(inverse - np.linalg.inv(signal[u] + noise[u]))
        root = (vectors * np.sqrt(values.clip(0))).conj().T
        for cluster in clusters:
            received = [sum(h[b, u].conj() @ w[b][v] for b in cluster) for v in range(ues)]
            target = inverse @ sum(h[b, u].conj() @ beams[b, u].T for b in cluster)
            cost += sum(cp.sum_squares(root @ one) for one in received)
            cost -= 2 * cp.real(cp.sum(cp.multiply(target.conj(), received[u])))
    limits = [sum(map(cp.sum_squares, w[b])) <= CAPS[b] for b in range(bss)]
    limits += [w[b][u] == 0 for b, u in np.argwhere(~OVERLAP)]
    cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL")
    return np.array([[one.value.T for one in row] for row in w])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nr", "combining"), [(1, "noncoherent"), (2, "noncoherent"), (2, "coherent")]
)
def test_truncated_wmmse_takes_the_textbooks_iterations_from_rzf(nr, combining):
    h = channels(3, 3, nr, 2)

    def beams_of(scheme):
        common = {"ue_antennas": nr, "max_bs_power": CAPS, "combining": combining}
        return solve(h if nr > 1 else h[:, :, 0], OVERLAP, scheme, **common).beams.reshape(h.shape)

    beams = beams_of("rzf")
    for iterations in (1, 2):
        expected = textbook_update(h, beams, combining)
        beams = beams_of(f"wmmse(iterations={iterations}, accelerate=False, starts=1)")
        assert_allclose(beams, expected, atol=2e-3)


def test_truncated_wmmse_can_start_from_the_matched_filter():
    h = channels(4, 4)  # (UE, antenna)
    w = h * np.sqrt(10) / np.linalg.norm(h)
    received = abs(h.conj() @ w.T) ** 2
    total = received.sum(axis=1) + 1
    receiver, weight = (h.conj() * w).sum(axis=1) / total, total / (total - received.diagonal())
    scheme = "wmmse(iterations=1, accelerate=False, starts=1, start='matched')"
    beams = solve(h[None], np.ones((1, 4)), scheme, max_bs_power=10).beams[0]
    # The update's optimality conditions: what is left over is one price times the beams.
    rest = (weight * receiver)[:, None] * h - (beams @ h.conj().T * weight * abs(receiver) ** 2) @ h
    assert_allclose(rest / beams, abs(rest / beams).mean(), rtol=1e-7)
    assert_allclose((abs(beams) ** 2).sum(), 10)


@pytest.mark.parametrize("accelerate", [False, True])
def test_further_iterations_never_lower_the_rate_and_end_where_the_default_does(accelerate):
    h, serves = 3 * channels(8, 1, 3, 1, 4), np.ones((1, 3))

    def sum_rate(parameters):
        beams = solve(h[:, :, :, 0], serves, f"wmmse(starts=1, {parameters})", max_bs_power=1).beams
        return rates(h, beams[:, :, :, None]).sum(axis=1)

    found = [sum_rate(f"iterations={n}, accelerate={accelerate}") for n in (1, 2, 5, 10, 10_000)]
    assert (np.diff(found, axis=0) > -1e-12).all() and (found[1] > found[0]).any()
    assert_allclose(found[-1], sum_rate(""), rtol=1e-7)


@pytest.mark.parametrize("combining", COMBININGS)
@pytest.mark.parametrize(
    "scheme", ["wmmse(starts=5)", "wmmse(iterations=4, accelerate=False)", "bd"]
)
def test_a_result_does_not_depend_on_its_batch(scheme, combining):
    h = channels(7, 3, 3, 2, 2) * 10 ** np.random.default_rng(0).normal(size=(7, 3, 3, 1, 1))
    serves = np.array([OVERLAP] * 5 + [OVERLAP.T] * 2)
    common = {"ue_antennas": 2, "max_bs_power": CAPS, "combining": combining}
    together = solve(h, serves, scheme, **common).beams
    assert np.isfinite(together).all()
    assert_array_equal([solve(h[r], serves[r], scheme, **common).beams for r in range(7)], together)


@pytest.mark.parametrize("combining", COMBININGS)
@pytest.mark.parametrize("scheme", ["wmmse", "rzf", "mrt"])
def test_degenerate_channels_get_finite_beams_within_the_caps(scheme, combining):
    h = channels(5, 3, 3, 2, 8)
    h[0], h[1, :, 0], h[2, :, :, 1], h[3, 0] = 0, 0, h[2, :, :, 0], 0
    h[4] *= np.array([1e-6, 1, 1e5])[:, None, None]
    design = solve(h, OVERLAP, scheme, ue_antennas=2, max_bs_power=CAPS, combining=combining)
    assert (design.status == "ok").all() and (bs_power(design.beams) <= CAPS).all()
    assert (design.power[1:] > 0).all() and np.isnan(design.outage).all()


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize("scheme", ["rzf(alpha=2)", "mrt", "zf"])
def test_linear_schemes_take_each_stream_for_a_ue(scheme, streams):
    h, common = channels(4, 3, 3, 3, 2), {"max_bs_power": CAPS, "error_std": 0.3, "gamma_db": 3}
    by_stream = along_singular_directions(h, OVERLAP | (scheme == "zf"))[:, :, :, :streams]
    single = solve(by_stream.reshape(4, 3, -1, 2), OVERLAP.repeat(streams, 1), scheme, **common)
    design = solve(h, OVERLAP, scheme, ue_antennas=3, streams=streams, **common)
    expected = single.beams.reshape(design.beams.shape)
    assert_allclose(rates(h, design.beams, "coherent"), rates(h, expected, "coherent"), rtol=1e-9)
    assert_allclose(design.outage, single.outage if streams == 1 else np.nan, atol=1e-6)


@pytest.mark.parametrize("scheme", ONE_STREAM)
def test_one_stream_schemes_solve_the_problem_behind_the_best_combiner(scheme):
    h, common = channels(3, 3, 3, 2, 3), {"gamma_db": 2, "error_std": 0.1, "max_bs_power": CAPS}
    single = solve(along_singular_directions(h, OVERLAP)[:, :, :, 0], OVERLAP, scheme, **common)
    design = solve(h, OVERLAP, scheme, ue_antennas=2, **common)
    assert (design.status == "ok").all() and not design.beams[:, :, :, 1].any()
    assert_allclose(design.power_bound, single.power_bound, rtol=1e-4)
    assert_allclose(design.achieved_gamma_db, single.achieved_gamma_db, atol=0.01)
    if "max-min" not in scheme:  # many beams reach about the same target
        assert_allclose(design.power, single.power, rtol=1e-3)
        assert_allclose(design.outage, single.outage, atol=1e-3)


def test_the_outage_is_the_fixed_combiners_and_the_best_receiver_does_no_worse():
    h, factor, count = channels(1, 3, 3, 2, 3), 0.2 * channels(3, 3, 3, 2, seed=1), 20_000
    cov = factor @ factor.conj().swapaxes(2, 3)
    design = solve(h, OVERLAP, "nr-jtbf", ue_antennas=2, gamma_db=3, error_cov=cov)
    true_h = h + np.einsum("bunk,rbuik->rbuin", factor, channels(count, 3, 3, 2, 2, seed=2))
    served = np.moveaxis(h[0] * OVERLAP[..., None, None], 0, 2).reshape(3, 2, -1)
    behind = np.einsum("ui,rbuin->rbun", np.linalg.svd(served)[0][:, :, 0].conj(), true_h)
    beams = design.beams.repeat(count, axis=0)
    fixed = rates(behind[:, :, :, None], beams)
    assert_allclose((fixed < np.log2(1 + 10**0.3)).mean(axis=0), design.outage[0], atol=0.012)
    assert (rates(true_h, beams) >= fixed).all()


@pytest.mark.parametrize("streams", [1, 2])
def test_bd_leaks_nothing_and_water_fills_its_streams(streams):
    h = channels(5, 3, 3, 2, 3) * np.array([1e-1, 1, 1e5])[:, None, None]
    beams = solve(h, OVERLAP, "bd", ue_antennas=2, streams=streams, max_bs_power=CAPS).beams
    signal, noise = covariances(h, beams, "coherent")
    assert_allclose(noise - np.eye(2), 0, atol=1e-15)
    assert_allclose((bs_power(beams) / CAPS).max(axis=1), 1)
    for r in range(len(h)):
        stacked = np.moveaxis(h[r], 0, 2).reshape(3, 2, -1).conj()
        others = (np.delete(stacked, u, 0).reshape(4, -1) for u in range(3))
        nulls = [np.linalg.svd(one)[2][4:].conj().T for one in others]
        gains = np.linalg.svd(stacked @ np.array(nulls), compute_uv=False)[:, :streams] ** 2
        snr = np.linalg.eigvalsh(signal[r])[:, ::-1][:, :streams]
        unscaled = snr * CAPS.sum() / (snr / gains).sum()
        expected = water_filling_rate(gains.ravel(), CAPS.sum())
        assert np.log2(1 + unscaled).sum() == pytest.approx(expected, rel=1e-6)


def test_bd_is_infeasible_exactly_where_a_ue_has_no_null_space():
    def status(h):
        return solve(h, np.ones((1, 3)), "bd", ue_antennas=2).status

    assert status(channels(1, 3, 2, 4)) == "infeasible" and status(channels(1, 3, 2, 5)) == "ok"
    assert status(channels(1, 3, 1, 3).repeat(2, axis=2)) == "ok"  # each channel has rank 1
    assert status(channels(1, 3, 2, 8)[:, [0, 1, 1]]) == "infeasible"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ue_antennas": 1}, "give ue_antennas"),
        ({"ue_antennas": 3}, "ue_antennas is 3"),
        ({"ue_antennas": 2.0}, "whole number"),
        ({"streams": 3}, "from 1 to ue_antennas, 2"),
        ({"scheme": "p-mmse"}, "p-mmse is defined only for UEs with one antenna"),
        ({"scheme": "wmmse(iterations=0)"}, "iterations must be"),
        ({"scheme": "wmmse(accelerate=0)"}, "True or False"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(channels(1, 3, 3, 2, 4), OVERLAP, **{"ue_antennas": 2} | arguments)
