"""Wrap-around, random layouts and clusters."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jtbf_dist.network.hexagons import hexagonal_torus
from jtbf_dist.network.wrap_around import Torus

TURN = np.exp(1j * np.pi / 3)
SLOPE_ONLY = {"shadowing_db": 0, "antenna_gain_dbi": 0, "path_loss_at_1km_db": 104}


def distance_m(channels):
    """Of each link, from its gain under SLOPE_ONLY."""
    return 1000 * channels.link_std ** (-20 / 37.5)


def by_search(offsets_m, shift_m, turn):
    steps = np.arange(-6, 7)
    copies = offsets_m[..., None] - shift_m * (steps[:, None] + turn * steps).ravel()
    return np.take_along_axis(copies, np.abs(copies).argmin(axis=-1)[..., None], -1)[..., 0]


@pytest.mark.parametrize(
    ("torus", "shift_m", "turn"),
    [
        (hexagonal_torus(3, 500), 500 * (1 + TURN), TURN),
        (hexagonal_torus(7, 500), 500 * (1 + 2 * TURN), TURN),
        (hexagonal_torus(19, 500), 500 * (2 + 3 * TURN), TURN),
        (Torus(800, is_hexagonal=False), 800, 1j),
    ],
)
def test_the_shortest_offset_is_that_of_a_search_over_the_copies(torus, shift_m, turn):
    offsets_m = np.random.default_rng(0).uniform(-2000, 2000, (3000, 2)) @ [1, 1j]
    shortest = torus.shortest(offsets_m)
    np.testing.assert_allclose(shortest, by_search(offsets_m, shift_m, turn), atol=1e-9)
    assert 0.95 < np.abs(shortest).max() / torus.reach_m() <= 1


@pytest.mark.parametrize("cells", [3, 7, 19, 37, 61])
def test_under_wrap_around_every_cell_has_the_same_surroundings(network, cells):
    """So a UE at one spot of each cell has the same distances and angles to the BSs."""
    layout = network(cells=cells, bs_per_cell=2, wrap_around=True).batch(0, range(1)).source.layout
    ue_m = layout.region.centres_m + (101 + 57j)
    seen = np.sort(layout.torus.shortest(ue_m[:, None] - layout.bs_m).round(6), axis=1)
    np.testing.assert_allclose(seen, np.tile(seen[0], (cells, 1)), atol=1e-5)
    assert len(set(seen[0])) == 2 * cells


def test_only_under_wrap_around_do_edge_cells_hear_as_much_as_the_centre(network):
    def p_values(wrap_around):
        chosen = network(cells=7, bs_per_cell=1, wrap_around=wrap_around)
        gain = chosen.batch(0, range(3000)).draw(1).link_std ** 2
        heard = (gain * ~chosen.serves).sum(axis=1)
        return [
            stats.ks_2samp(heard[:, 0], heard[:, ue], method="asymp").pvalue for ue in range(1, 7)
        ]

    assert min(p_values(True)) > 0.001 and max(p_values(False)) < 1e-20


@pytest.mark.parametrize(
    "settings", [{"cells": 3, "bs_ring_m": 270}, {"layout": "random", "bss": 6, "side_m": 300}]
)
def test_the_least_distance_holds_across_the_wrap(network, settings):
    chosen = network(wrap_around=True, min_distance_m=60, **settings, **SLOPE_ONLY)
    assert 60 <= distance_m(chosen.batch(0, range(1000)).draw(1)).min() < 60.5


@pytest.mark.parametrize("settings", [{"rician_k_db": 100}, {"antenna_correlation": 1}])
def test_angles_are_those_of_the_nearest_copy(network, settings):
    batch = network(cells=7, wrap_around=True, **settings).batch(0, range(5))
    plain_m = (
        batch.source.layout.place_ues(0, range(5))[:, None] - batch.source.layout.bs_m[:, None]
    )
    nearest_m = by_search(plain_m, 500 * (1 + 2 * TURN), TURN)
    assert (np.abs(plain_m - nearest_m) > 1).any()
    h, step = batch.draw(2).h, np.exp(1j * np.pi * nearest_m.imag / np.abs(nearest_m))
    np.testing.assert_allclose(h[..., 1] / h[..., 0], step, atol=1e-3)


def test_a_fixed_ue_joins_the_cell_that_is_nearest_across_the_wrap(network):
    Path("ues.csv").write_text("x,y\n1030,866\n")  # 30 m from a copy of the centre
    chosen = network(cells=7, bs_per_cell=1, wrap_around=True, ue_positions="ues.csv", **SLOPE_ONLY)
    assert chosen.cell_of_ue.tolist() == [0]
    assert distance_m(chosen.batch(0, range(1)).draw(1))[0, 0, 0] == pytest.approx(30, abs=1e-3)


def test_a_random_layout_is_uniform_and_new_in_each_drop(network):
    settings = {"bss": 3, "ues": 2, "side_m": 400, "min_distance_m": 0.01, **SLOPE_ONLY}
    batch = network(layout="random", **settings).batch(0, range(4000))
    bs_m, ue_m = (
        batch.source.layout.place_bss(0, range(4000)),
        batch.source.layout.place_ues(0, range(4000)),
    )
    shares = np.hstack([bs_m, ue_m]).view(np.float64) / 400 + 0.5
    assert stats.kstest(shares.ravel(), "uniform").pvalue > 0.001
    np.testing.assert_allclose(np.corrcoef(shares.T), np.eye(10), atol=0.06)
    channels = batch.draw(1)
    np.testing.assert_allclose(distance_m(channels), np.abs(ue_m[:, None] - bs_m[..., None]))
    assert channels.serves.all()


@pytest.mark.parametrize(
    "settings", [{"layout": "random"}, {"cells": 7}, {"sites": "sites.csv", "cells": 2}]
)
def test_clusters_are_the_strongest_bss_of_each_drop(network, settings):
    Path("sites.csv").write_text("x,y\n0,0\n900,0\n100,200\n800,300\n0,500\n700,100\n")
    plain, clustered = (
        network(realizations_per_drop=2, cluster_size=size, **settings) for size in (None, 3)
    )
    channels = clustered.batch(0, range(40)).draw(2)
    np.testing.assert_array_equal(channels.h, plain.batch(0, range(40)).draw(2).h)
    third = np.sort(channels.link_std, axis=1)[:, [-3]]
    np.testing.assert_array_equal(channels.serves, channels.link_std >= third)
    assert (channels.serves[::2] == channels.serves[1::2]).all()
    assert (channels.serves[0] != channels.serves[2]).any()
    cell_of_bs = np.array(clustered.map_data(0)["cell_of_bs"])
    np.testing.assert_array_equal(channels.cell_of_ue, cell_of_bs[channels.link_std.argmax(axis=1)])
