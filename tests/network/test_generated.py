"""The geometry and the statistics of generated networks."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jtbf_dist import InputError

SCENARIOS = [
    {},
    {"rician_k_db": 3},
    {"antenna_correlation": 0.8},
    {"rician_k_db": 0, "antenna_correlation": 0.5, "realizations_per_drop": 4, "ues_per_cell": 2},
    {"min_distance_m": 120},
    {"cells": 7, "wrap_around": True, "propagation": "uma", "realizations_per_drop": 3},
    {"propagation": "rma", "cluster_size": 2, "antenna_correlation": 0.3},
    {"layout": "random", "wrap_around": True, "min_distance_m": 50},
    {"layout": "random", "cluster_size": 3, "pilots": 2, "realizations_per_drop": 3},
]


def positions(pairs):
    return np.array(pairs) @ [1, 1j]


def unit_error_of(channels):
    if channels.true_h is None:
        return channels.unit_error
    return (channels.true_h - channels.h) / channels.link_std[..., None]


def fading(channels):
    return channels.h / channels.link_std[..., None]


@pytest.mark.parametrize("settings", SCENARIOS)
def test_a_realization_depends_on_neither_its_batch_nor_the_antenna_count(network, settings):
    whole = network(**settings).batch(7, range(40)).draw(9)
    for start, stop, nt in [(0, 1, 9), (13, 14, 1), (3, 38, 4), (39, 40, 8)]:
        batch = pickle.loads(pickle.dumps(network(**settings).batch(7, range(start, stop))))
        part = batch.draw(nt)
        np.testing.assert_array_equal(part.h, whole.h[start:stop, ..., :nt])
        np.testing.assert_array_equal(
            unit_error_of(part), unit_error_of(whole)[start:stop, ..., :nt]
        )
        np.testing.assert_array_equal(part.link_std, whole.link_std[start:stop])
    assert not np.isin(network(**settings).batch(8, range(40)).draw(9).h, whole.h).any()


@pytest.mark.parametrize(
    ("settings", "h", "unit_error"),
    [
        ({}, 4.34369920197 - 3.694310566996j, 9.900238030009 - 0.7719976816647j),
        (
            {"rician_k_db": 3, "antenna_correlation": 0.5, "realizations_per_drop": 10},
            -2.828073096888 - 2.829337187128j,
            9.900238030009 - 0.7719976816647j,
        ),
        (
            {"cells": 7, "wrap_around": True, "propagation": "umi"},
            1.101593268841 + 16.60874080941j,
            29.16574199918 + 0.03303917127567j,
        ),
        (
            {"layout": "random", "cluster_size": 3, "pilots": 2},
            9.583121861219 - 24.56084057462j,
            0.7234490443161 - 3.055164625187j,
        ),
        (
            {"sites": "sites.csv"},
            0.4419270489728 + 1.192693434163j,
            5.092230975561 + 0.2286623082261j,
        ),
    ],
)
def test_draws_never_change_because_stored_runs_get_extended(network, settings, h, unit_error):
    Path("sites.csv").write_text("x,y\n0,0\n900,0\n100,200\n800,300\n0,500\n700,100\n")
    channels = network(**settings).batch(3, range(1234, 1235)).draw(4)
    assert channels.h.sum() == pytest.approx(h, rel=1e-11)
    assert unit_error_of(channels).sum() == pytest.approx(unit_error, rel=1e-11)


def test_the_default_layout(network):
    layout = network().map_data(0)
    centres = 500 * np.array([0, 1, np.exp(1j * np.pi / 3)])
    ring = 250 / np.sqrt(3) * np.exp(1j * np.radians([90, 210, 330]))
    expected = (centres[:, None] + ring).ravel()
    np.testing.assert_allclose(positions(layout["bs_xy_m"]), expected, atol=1e-3)
    np.testing.assert_array_equal(network().serves, np.kron(np.eye(3), np.ones((3, 1))))


@pytest.mark.parametrize(("cells", "reach"), [(1, 0), (2, 1), (7, 1), (19, 2), (37, 3)])
def test_any_count_of_cells_tiles_compactly(network, cells, reach):
    centres = positions(network(cells=cells, bs_per_cell=1).map_data(0)["bs_xy_m"])
    gaps = np.abs(centres[:, None] - centres)[np.triu_indices(cells, 1)]
    assert len(centres) == cells
    assert (gaps > 499.99).all()
    assert np.abs(centres).max() == pytest.approx(500 * reach, abs=0.01)


def test_the_link_budget(network):
    chosen = network(shadowing_db=0)
    layout = chosen.map_data(5)
    distance_km = np.abs(positions(layout["bs_xy_m"])[:, None] - positions(layout["ue_xy_m"])) / 1e3
    snr_db_per_mw = 5 - 145.4 - 37.5 * np.log10(distance_km) + 104
    link_std = chosen.batch(5, range(1)).draw(1).link_std[0]
    np.testing.assert_allclose(20 * np.log10(link_std), snr_db_per_mw, atol=2e-3)


def test_ues_are_uniform_in_their_hexagon_and_clear_of_every_bs(network):
    chosen = network(min_distance_m=60)
    layout = chosen.batch(0, range(1)).source.layout
    ours = layout.place_ues(0, range(20_000))[:, 1] - 500

    box = np.random.default_rng(0).uniform(-300, 300, (60_000, 2)) @ [1, 1j]
    in_hexagon = ((box[:, None] * np.exp(-1j * np.pi / 3 * np.arange(6))).real < 250).all(axis=1)
    theirs = box[in_hexagon & (np.abs(box[:, None] + 500 - layout.bs_m).min(axis=1) >= 60)]
    assert np.abs(ours[:, None] + 500 - layout.bs_m).min() >= 60
    for feature in (np.real, np.imag, np.abs, np.angle):
        assert stats.ks_2samp(feature(ours), feature(theirs)).pvalue > 0.001


def test_shadowing_is_log_normal_and_independent_per_link(network):
    with_it, without = (network(shadowing_db=s).batch(0, range(8000)).draw(1) for s in (6, 0))
    shadow = 20 * np.log10(with_it.link_std / without.link_std).reshape(8000, -1) / 6
    assert stats.kstest(shadow.ravel(), "norm").pvalue > 0.001
    np.testing.assert_allclose(np.cov(shadow.T), np.eye(27), atol=0.06)


def test_a_drop_holds_the_gains_but_not_the_fading(network):
    channels = network(realizations_per_drop=3).batch(0, range(1, 8)).draw(2)
    same_gain = (np.diff(channels.link_std, axis=0) == 0).all(axis=(1, 2))
    assert same_gain.tolist() == [True, False, True, True, False, True]
    assert np.diff(channels.h, axis=0).all()


@pytest.mark.parametrize(("k_db", "correlation"), [(None, 0), (None, 0.7), (6, 0), (0, 0.9)])
def test_fading_has_the_stated_mean_and_covariance(network, k_db, correlation):
    count = 20_000
    settings = {"rician_k_db": k_db, "antenna_correlation": correlation}
    chosen = network(cells=1, bs_per_cell=1, realizations_per_drop=count, **settings)
    channels = chosen.batch(2, range(count)).draw(4)
    z = fading(channels)[:, 0, 0]

    ue = positions(chosen.map_data(2)["ue_xy_m"])[0]
    steering = np.exp(1j * np.pi * np.arange(4) * ue.imag / abs(ue))
    k = 0 if k_db is None else 10 ** (k_db / 10)
    direct = np.outer(steering, steering.conj())
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    mean = z.mean(axis=0)
    np.testing.assert_allclose(np.outer(mean, mean.conj()), k / (k + 1) * direct, atol=0.03)
    np.testing.assert_allclose(np.cov(z.T), direct * correlation**lags / (k + 1), atol=0.03)
    np.testing.assert_allclose(np.cov(channels.unit_error[:, 0, 0].T), np.eye(4), atol=0.03)


def test_a_cell_with_no_room_for_a_ue_is_refused(network):
    with pytest.raises(InputError, match="Lower min_distance_m"):
        network(cell_distance_m=5)
