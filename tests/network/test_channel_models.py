"""I.i.d. links, heights, correlated shadowing and fading, and the errors that follow from them."""

from pathlib import Path

import numpy as np
import pytest

from jtbf_dist.beamforming.network_arrays import network_array
from jtbf_dist.network.association import per_pilot_clusters
from jtbf_dist.network.error_models import error_model_of
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems

COUNT = 20_000
SMALL = {"layout": "random", "bss": 2, "ues": 3, "side_m": 150, "nt": 3}
SPREAD = {"angular_spread_deg": 12, "elevation_spread_deg": 5}
CORRELATED = [
    {"pilots": 2, "pilot_power_dbm": 0, "bs_height_m": 20, **SPREAD},
    {"pilots": 1, "pilot_power_dbm": 0, "antenna_correlation": 0.8, "rician_k_db": 3},
    {"pilots": 2, "pilot_power_dbm": -30, "propagation": "umi"},
    {"pilots": 2, "pilot_power_dbm": -30, "propagation": "umi", **SPREAD},
    {"pilots": 2, "angular_spread_deg": 0},
    {"csi_error": 0.3, "csi_error_shape": "channel", "rician_k_db": 0, **SPREAD},
    {"csi_error": 0.3, "csi_error_shape": "channel", "antenna_correlation": 1},
]


def drawn(realizations, **settings):
    """The problem of some realizations, and their true channels."""
    study = make_study(**settings)
    problems = Problems.drawn(study, (), realizations)
    true_h = error_model_of(study.settings).true_channel(problems.channels)
    return problems.at(study.settings), true_h


def covariance(x, y):
    return np.einsum("kbum,kbun->bumn", x, y.conj()) / len(x)


@pytest.mark.parametrize("settings", CORRELATED)
def test_sampling_confirms_the_stated_covariances(settings):
    problem, true_h = drawn(range(COUNT), realizations_per_drop=COUNT, **SMALL, **settings)
    names = ("gain", "channel_cov", "error_cov", "channel_mean", "mean_h_power")
    gain, channel_cov, error_cov, mean, mean_h_power = (network_array(problem, n, 0) for n in names)
    mean = 0 if mean is None else mean
    error, h = true_h - problem.h, problem.h - mean
    h_cov = channel_cov - error_cov if "pilots" in settings else channel_cov

    def assert_near(found, expected, scale):
        np.testing.assert_allclose((found - expected) / scale[..., None, None], 0, atol=0.035)

    error_std, h_std = problem.error_std[0], np.sqrt(np.einsum("bunn->bu", h_cov).real / 3)
    assert_near(covariance(error, error), error_cov, error_std**2)
    assert_near(covariance(h, h), h_cov, h_std**2)
    assert_near(covariance(h, error), 0, h_std * error_std)  # the error is independent of h
    np.testing.assert_allclose(np.einsum("bunn->bu", error_cov).real / 3, error_std**2, rtol=1e-9)
    np.testing.assert_allclose((abs(problem.h) ** 2).sum(3).mean(0), mean_h_power, rtol=0.03)
    drawn_h = true_h if "pilots" in settings else problem.h
    np.testing.assert_allclose((abs(drawn_h) ** 2).mean((0, 3)), gain, rtol=0.03)
    eigenvalues = np.linalg.eigvalsh(error_cov)
    assert (eigenvalues[..., 0] >= -1e-13 * eigenvalues[..., -1]).all()


@pytest.mark.parametrize("per_drop", [1, 4])
@pytest.mark.parametrize("settings", [*CORRELATED, {"shadowing_distance_m": 30}])
def test_a_realization_does_not_depend_on_its_batch(settings, per_drop):
    settings = SMALL | settings | {"realizations_per_drop": per_drop}
    whole, whole_true_h = drawn(range(14), **settings)
    for rows in (slice(0, 1), slice(3, 10), slice(13, 14)):
        part, true_h = drawn(range(14)[rows], **settings)
        np.testing.assert_array_equal(part.h, whole.h[rows])
        np.testing.assert_array_equal(true_h, whole_true_h[rows])
        np.testing.assert_array_equal(
            network_array(part, "error_cov", slice(None)), network_array(whole, "error_cov", rows)
        )


def test_local_scattering_points_at_the_ue_and_a_smaller_array_is_part_of_a_larger(network):
    Path("ue.csv").write_text("x,y\n30,40\n")
    one_link = {"cells": 1, "bs_per_cell": 1, "ue_positions": "ue.csv", "bs_height_m": 120}
    problem, _ = drawn(range(1), angular_spread_deg=0, **one_link)
    steering = np.exp(1j * np.pi * (40 / 50) * (50 / 130) * np.arange(4))
    np.testing.assert_allclose(problem.h[0, 0, 0] / problem.h[0, 0, 0, 0], steering, atol=1e-4)
    small, large = (drawn(range(3), nt=nt, **SPREAD)[0].h for nt in (3, 8))
    np.testing.assert_allclose(small, large[..., :3], rtol=1e-9)


@pytest.mark.parametrize(
    "heights", [{"bs_height_m": 12}, {"bs_height_m": 13.5, "ue_height_m": 1.5}]
)
def test_the_slope_takes_the_distance_between_the_antennas(network, heights):
    Path("ue.csv").write_text("x,y\n0,0\n3,4\n")
    layout = {"cells": 1, "bs_per_cell": 1, "ue_positions": "ue.csv", "min_distance_m": 0}
    problem, _ = drawn(range(1), shadowing_db=0, **layout, **heights)
    gain_db = 109 - 145.4 - 37.5 * np.log10(np.array([12, 13]) / 1000)
    np.testing.assert_allclose(10 * np.log10(problem.large_scale.gain[0, 0]), gain_db)


@pytest.mark.parametrize("model", [{}, {"propagation": "umi", "line_of_sight": "never"}])
def test_shadowing_is_correlated_between_near_ues_and_not_between_bss(network, model):
    Path("ue.csv").write_text("x,y\n0,0\n0,0\n9,0\n27,0\n")
    layout = {"cells": 1, "bs_per_cell": 2, "ue_positions": "ue.csv", "nt": 1}
    problem, _ = drawn(range(COUNT), shadowing_db=4, shadowing_distance_m=9, **layout, **model)
    gain_db = 10 * np.log10(problem.large_scale.gain).reshape(COUNT, -1)
    x_m = np.array([0, 0, 9, 27])
    expected = np.kron(np.eye(2), 2 ** (-abs(x_m - x_m[:, None]) / 9))
    np.testing.assert_allclose(np.cov(gain_db.T) / 16, expected, atol=0.03)


def test_long_shadowing_on_a_torus_is_warned_of(network):
    wrapped = {"layout": "random", "wrap_around": True}
    assert not network(shadowing_distance_m=40, **wrapped).warnings
    assert "torus" in network(shadowing_distance_m=400, **wrapped).warnings[0]


def test_iid_links_have_unit_power_but_those_from_other_cells(network):
    settings = {"propagation": "iid", "cells": 2, "bs_per_cell": 1, "cross_gain_db": -10, "nt": 2}
    problem, _ = drawn(range(COUNT), **settings)
    power = np.repeat([1, 0.1, 0.1, 1], 2)
    found = np.cov((problem.h.reshape(COUNT, -1) / np.sqrt(power)).T)
    np.testing.assert_allclose(found, np.eye(8), atol=0.03)
    np.testing.assert_array_equal(problem.serves[0], np.eye(2))
    np.testing.assert_allclose(problem.error_std[0] ** 2, [[0.1, 0.01], [0.01, 0.1]])
    assert problem.large_scale.bs_xy_m is None and network(**settings).map_data(0) is None
    assert drawn(range(1), propagation="iid", layout="random", bss=3, ues=2)[0].serves.all()


def test_each_bs_serves_its_strongest_ue_on_each_pilot_and_each_ue_has_its_strongest_bs():
    rng = np.random.default_rng(0)
    gain, pilot = rng.exponential(size=(30, 4, 7)), rng.integers(3, size=(30, 7))
    for g, p, serves in zip(gain, pilot, per_pilot_clusters(gain, pilot), strict=True):
        for bs, ue in np.ndindex(g.shape):
            is_best = g[bs, ue] in (g[:, ue].max(), g[bs, p == p[ue]].max())
            assert serves[bs, ue] == is_best
