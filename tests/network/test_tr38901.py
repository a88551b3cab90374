"""Path loss, line of sight and Rician factors of 3GPP TR 38.901."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jtbf_dist.network.propagation import propagate
from jtbf_dist.network.tr38901 import ENVIRONMENTS

# Worked one by one from the formulas of Tables 7.4.1-1 and 7.4.2-1, on both sides of the
# breakpoints: GHz; heights and distance in m; loss with and without line of sight; its probability.
WORKED = [
    ("uma", 2.6, 25, 1.5, 15, 68.096, 78.321, 1.00000),
    ("uma", 2.6, 25, 1.5, 200, 86.988, 111.880, 0.12805),
    ("uma", 0.9, 25, 4, 900, 92.400, 126.581, 0.02000),
    ("uma", 6, 25, 20, 150, 91.442, 103.054, 0.38440),
    ("umi", 6, 10, 1.5, 60, 85.395, 101.896, 0.43221),
    ("umi", 1.8, 10, 3, 700, 101.235, 127.820, 0.02571),
    ("rma", 0.7, 35, 1.5, 12, 60.459, 60.466, 0.99800),
    ("rma", 0.7, 35, 1.5, 300, 79.846, 96.339, 0.74826),
    ("rma", 0.7, 50, 3, 4000, 110.553, 132.888, 0.01850),
]
COUNT = 10_000


@pytest.fixture
def link(network):
    """One BS, and one UE due north of it."""

    def open_link(ground_m, **settings):
        Path("ue.csv").write_text(f"x,y\n0,{ground_m}\n")
        return network(cells=1, bs_per_cell=1, ue_positions="ue.csv", **settings)

    return open_link


def drops_of(chosen):
    """The loss in dB, and the Rician factor."""
    placed = chosen.batch(0, range(1)).source.supply(0, range(COUNT), nt=1)
    drops = propagate(chosen.scenario, placed.bs_m, placed.ue_m, None, 0, range(COUNT))
    return 109 - 20 * np.log10(drops.link_std.ravel()), np.ravel(drops.rician_k)


@pytest.mark.parametrize("worked", WORKED)
def test_path_loss_and_line_of_sight(link, worked):
    name, ghz, bs_m, ue_m, ground_m, los_db, nlos_db, probability = worked
    model = ENVIRONMENTS[name](ghz, bs_m, ue_m)
    assert model.los_probability(np.array([ground_m])) == pytest.approx(probability, abs=1e-5)
    heights = {"bs_height_m": bs_m, "ue_height_m": ue_m}
    loss_db, k = drops_of(
        link(ground_m, propagation=name, carrier_ghz=ghz, shadowing_db=0, **heights)
    )
    np.testing.assert_allclose(loss_db, np.where(k > 0, los_db, nlos_db), atol=1e-3)
    assert stats.binomtest(int((k > 0).sum()), COUNT, probability).pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "ground_m", "los_db", "nlos_db", "k_db", "correlation"),
    [
        ("uma", 100, 4, 6, (9, 3.5), 0),
        ("umi", 100, 4, 7.82, (9, 5), 0.5),
        ("rma", 3800, 4, 8, (7, 4), 0),
        ("rma", 3900, 6, 8, (7, 4), 0),
    ],
)
def test_each_state_has_its_shadowing_and_rician_factor(
    link, name, ground_m, los_db, nlos_db, k_db, correlation
):
    def drawn(**settings):
        return drops_of(link(ground_m, propagation=name, **settings))

    loss_db, k = drawn(line_of_sight="always")
    assert loss_db.std() == pytest.approx(los_db, rel=0.02)
    assert stats.kstest(10 * np.log10(k), stats.norm(*k_db).cdf).pvalue > 0.001
    assert np.corrcoef(-loss_db, np.log(k))[0, 1] == pytest.approx(correlation, abs=0.03)
    assert drawn(line_of_sight="never")[0].std() == pytest.approx(nlos_db, rel=0.02)
    for state in ("always", "never"):
        assert drawn(line_of_sight=state, shadowing_db=8)[0].std() == pytest.approx(8, rel=0.02)
    assert set(drawn(rician_k_db=10)[1]) == {0, 10}


def test_a_high_ue_in_uma_draws_the_height_of_its_surroundings(link):
    settings = {"carrier_ghz": 0.5, "ue_height_m": 22.5, "line_of_sight": "always"}
    loss_db, _ = drops_of(link(1000, propagation="uma", shadowing_db=0, **settings))
    # Each height has its own breakpoint. One beyond the UE gives the loss of one right at it.
    heights_m = np.array([1, 12, 15, 18, 21])
    breakpoint_m = np.minimum(4 * (25 - heights_m) * (22.5 - heights_m) * 0.5 / 0.3, 1000)
    expected_db = 28 + 120 + 20 * np.log10(0.5) - 9 * np.log10(breakpoint_m**2 + 2.5**2)
    c = 0.95**1.5 * 1.25 * 1000 * np.exp(-1000 / 150)
    counts = (np.abs(loss_db[:, None] - expected_db) < 1e-3).sum(axis=0)
    assert stats.chisquare(counts, COUNT * np.array([1, *[c / 4] * 4]) / (1 + c)).pvalue > 0.001


def test_fading_is_rician_only_with_line_of_sight_which_comes_from_above(link):
    chosen = link(50, propagation="uma", rician_k_db=100)
    channels, has_los = chosen.batch(0, range(COUNT)).draw(2), drops_of(chosen)[1] > 0
    z = (channels.h / channels.link_std[..., None])[:, 0, 0]
    step = np.exp(1j * np.pi * 50 / np.hypot(50, 23.5))
    np.testing.assert_allclose(z[has_los, 1] * z[has_los, 0].conj(), step, atol=1e-3)
    assert stats.kstest(np.abs(z[~has_los].ravel()) ** 2, "expon").pvalue > 0.001


@pytest.mark.parametrize(
    ("settings", "scope"),
    [
        ({"propagation": "uma", "cells": 19, "cell_distance_m": 1732, "wrap_around": True}, None),
        ({"propagation": "rma", "cells": 19, "cell_distance_m": 1732}, "links of at most 5000 m"),
        ({"propagation": "umi", "layout": "random", "side_m": 4000}, "links of at most 5000 m"),
        ({"propagation": "umi", "min_distance_m": 5}, "links of at least 10 m"),
        ({"propagation": "rma", "carrier_ghz": 39}, "RMa for carrier_ghz from 0.5 to 30"),
        ({"propagation": "uma", "bs_height_m": 30}, "UMa for bs_height_m = 25"),
        ({"propagation": "umi", "ue_height_m": 1}, "UMi for ue_height_m from 1.5 to 22.5"),
    ],
)
def test_a_model_outside_its_range_warns(network, settings, scope):
    assert [scope in text for text in network(**settings).warnings] == [True] * bool(scope)


@pytest.mark.parametrize("page", ["guide/deployments.md", "reference/references.md"])
def test_the_manual_says_which_version_is_followed(page):
    assert "V16.1.0" in (Path(__file__).parents[2] / "docs" / page).read_text("utf-8")
