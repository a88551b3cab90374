"""The cell-free precoders in `solve`, against the textbook's formulas written out plainly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from jtbf_dist import InputError, solve

NAMES = ["conjugate", "l-mmse", "lp-mmse", "c-mmse", "p-mmse"]


def plain_directions(name, h, serves, error_cov, p):
    """One realization's directions, from the full matrices."""
    v = np.zeros_like(h)
    for bs, ue in zip(*np.nonzero(serves), strict=True):
        bss = np.flatnonzero(serves[:, ue]) if name in ("c-mmse", "p-mmse") else [bs]
        ues = np.flatnonzero(serves[bss].any(axis=0) | (name in ("l-mmse", "c-mmse")))
        matrix = np.eye(len(bss) * h.shape[2], dtype=complex)
        for i in ues if name != "conjugate" else ():
            stacked = h[bss, i].ravel()
            matrix += p * (np.outer(stacked, stacked.conj()) + block_diag(*error_cov[bss, i]))
        v[bss, ue] = np.linalg.solve(matrix, p * h[bss, ue].ravel()).reshape(len(bss), -1)
    return v


def plain_beams(name, h, serves, error_cov, gain, caps, p, exponent, kappa=0.5):
    each = zip(h, serves, error_cov, strict=True)
    v = np.array([plain_directions(name, *one, p) for one in each])
    power, served = (abs(v) ** 2).sum(axis=3).mean(axis=0), serves.any(axis=0)
    for bs, ue in zip(*np.nonzero(served), strict=True):
        if name in ("c-mmse", "p-mmse"):
            omega = power.max(axis=0) / power.sum(axis=0)
            a = (gain * served).sum(axis=0) ** exponent * omega**-kappa
            room = min(
                caps[b] / (a * omega)[served[b]].sum() for b in np.flatnonzero(served[:, ue])
            )
            v[:, bs, ue] *= np.sqrt(a[ue] * room / power[:, ue].sum())
        else:
            share = gain[bs, ue] ** exponent / (gain[bs, served[bs]] ** exponent).sum()
            v[:, bs, ue] *= np.sqrt(caps[bs] * share / power[bs, ue])
    return v


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", range(12))
def test_the_beams_are_the_textbook_s(name, seed):
    rng = np.random.default_rng(seed)
    count, bss, ues, antennas = rng.integers(1, [8, 6, 8, 5])
    gain, caps = 10 ** rng.uniform(-2, 2, (bss, ues)), rng.uniform(1, 9, bss)
    h = np.sqrt(gain)[..., None] * complex_normal(rng, count, bss, ues, antennas)
    serves = rng.random((count if seed % 4 == 0 else 1, bss, ues)) < 0.4
    serves[:, rng.integers(bss, size=ues), np.arange(ues)] = True
    if seed % 2:  # of rank one, and in some cases different in each realization
        root = complex_normal(rng, count if seed % 3 == 0 else 1, bss, ues, antennas, 1)
        error = {"error_cov": root * root.conj().swapaxes(-1, -2)}
        error_cov = error["error_cov"]
    else:
        error = {"error_std": rng.uniform(0, 1, (count, bss, ues))}
        error_cov = error["error_std"][..., None, None] ** 2 * np.eye(antennas)
    parameters = {"exponent": rng.uniform(-1, 1)}
    parameters |= {"p": rng.uniform(0.1, 20)} if name != "conjugate" else {}
    parameters |= {"kappa": rng.uniform(0, 1)} if name in ("c-mmse", "p-mmse") else {}
    scheme = f"{name}({', '.join(f'{key}={value}' for key, value in parameters.items())})"

    design = solve(h, serves, scheme, gain=gain, max_bs_power=caps, **error)

    serves = np.broadcast_to(serves, h.shape[:3])
    error_cov = np.broadcast_to(error_cov, (*h.shape, antennas))
    expected = plain_beams(name, h, serves, error_cov, gain, caps, **{"p": 1} | parameters)
    assert_array_equal(design.status, "ok")
    assert_allclose(design.beams, expected, rtol=1e-8, atol=1e-10)
    assert ((abs(design.beams) ** 2).sum(axis=(2, 3)).mean(axis=0) <= caps).all()


@pytest.mark.parametrize("name", NAMES)
def test_the_defaults_are_an_equal_share_the_sampled_gain_and_the_book_s_exponents(name):
    h, serves = complex_normal(np.random.default_rng(0), 5, 3, 4, 2), np.ones((5, 3, 4), bool)
    h *= np.arange(1, 5)[:, None]
    gain, no_error = (abs(h) ** 2).mean(axis=(0, 3)), np.zeros((*h.shape, 2))
    exponent = -0.5 if name in ("c-mmse", "p-mmse") else 0.5
    expected = plain_beams(name, h, serves, no_error, gain, np.full(3, 8), 3 * 8 / 4, exponent)
    assert_allclose(solve(h, serves, name, max_bs_power=8).beams, expected, rtol=1e-9)


def test_the_exact_outage_is_computed_only_on_request():
    # With one realization and one UE, conjugate beamforming is MRT.
    arguments = {"h": [[[1.0, 2j]]], "serves": [[True]], "error_std": 0.5, "max_bs_power": 4}
    assert np.isnan(solve(**arguments, scheme="conjugate").outage).all()
    outage = solve(**arguments, scheme="conjugate", exact_outage=True).outage
    assert 0.1 < outage[0] < 0.9
    assert_allclose(outage, solve(**arguments, scheme="mrt").outage)


@pytest.mark.parametrize("name", NAMES)
def test_a_ue_without_a_channel_gets_no_power_and_costs_the_others_nothing(name):
    h = complex_normal(np.random.default_rng(1), 6, 2, 3, 2)
    h[:, :, 1] = 0
    scheme = name if name == "conjugate" else f"{name}(p=3, exponent=-1)"
    beams = solve(h, np.ones((2, 3)), scheme).beams
    assert not beams[:, :, 1].any()
    assert_allclose(beams[:, :, ::2], solve(h[:, :, ::2], np.ones((2, 2)), scheme).beams)


def test_gains_many_decades_apart_are_solved_and_lost_digits_are_not_passed_off():
    h = complex_normal(np.random.default_rng(2), 3, 1, 3, 4) * np.array([[1e9], [1], [1e-3]])
    beams = solve(h, [[1, 1, 1]], "c-mmse(p=1)").beams
    leaked = abs(np.einsum("rn,rn->r", h[:, 0, 0].conj(), beams[:, 0, 1]))
    assert (leaked < 1e-3).all()  # the weaker UE's beam nulls a channel that is 180 dB stronger
    h[0, 0, 1] = h[0, 0, 0] * (1 + 1e-12)
    assert_array_equal(solve(h, [[1, 1, 1]], "c-mmse(p=1)").status, "failed")


@pytest.mark.parametrize(
    ("scheme", "more", "named"),
    [
        ("p-mmse(p=0)", {}, "p must be"),
        ("conjugate(p=1)", {}, "exponent"),
        ("l-mmse(kappa=1)", {}, "kappa"),
        ("lp-mmse(exponent=7)", {}, "-2 to 2"),
        ("c-mmse", {"max_bs_power": np.inf}, "finite"),
        ("conjugate", {"gain": -1}, "gain"),
    ],
)
def test_bad_input_is_refused(scheme, more, named):
    with pytest.raises(InputError, match=named):
        solve([[[1.0]]], [[True]], scheme, **more)
