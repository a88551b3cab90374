"""Studies drawn at random across the features, which must all work together or say why not.

Set JTBF_TEST_STUDIES to draw more of them, as after adding a feature.
"""

import os
import random
import shlex
from pathlib import Path

import numpy as np
import pytest

import jtbf_dist
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.store.folder import RunFolder

STUDIES = int(os.environ.get("JTBF_TEST_STUDIES", "16"))
SCORES = ("sinr_db", "design_sinr_db", "outage", "ue_power_mw")
OWN_CODE = '''
import numpy as np

def network(draw, keys):
    """Return the arrays that `keys` names, for 2 BSs and 3 UEs."""
    def normal(*shape):
        return draw.rng.normal(size=(*shape, 2)) @ [1, 1j]

    def covariances(rank):
        factor = normal(2, 3, draw.nt, rank)
        return factor @ factor.conj().swapaxes(2, 3)

    ue_antennas = [draw.ue_antennas] if draw.ue_antennas > 1 else []
    h = normal(draw.realizations, 2, 3, *ue_antennas, draw.nt)
    channel_cov = covariances(rank=2)
    arrays = {
        "bs_xy_m": [(0, 0), (100, 0)],
        "ue_xy_m": draw.rng.uniform(10, 90, (3, 2)),
        "gain": np.einsum("bunn->bu", channel_cov).real / draw.nt,
        "channel_cov": channel_cov,
        "h": h,
        "true_h": h + 0.1 * normal(*h.shape),
        "error_std": draw.rng.uniform(0, 0.2, (2, 3)),
        "error_cov": 0.01 * covariances(rank=1),
        "serves": [[1, 1, draw.drop % 2], [0, 1, 1]],
        "pilot": draw.rng.integers(2, size=3),
    }
    return {key: arrays[key] for key in keys.split()}

def matched(problem):
    h = problem.h if problem.ue_antennas == 1 else problem.h[:, :, :1]
    return (h.T * problem.serves.T).T / np.linalg.norm(h)
'''
HEXAGONS = {"cells": 2, "bs_per_cell": 2, "cell_distance_m": 150}
CELL_FREE = {"layout": "random", "bss": 3, "ues": 3}
XY = "bs_xy_m ue_xy_m"
OWN_LEVELS = (XY, XY, "gain", f"gain {XY}", "channel_cov", "h", "h gain", "h channel_cov")

# A study takes one entry of each list. Those that are repeated come up more often.
PROPAGATION = (
    {},
    {"propagation": "umi"},
    {"rician_k_db": 3, "antenna_correlation": 0.6},
    {"angular_spread_deg": 10, "bs_height_m": 10, "shadowing_distance_m": 20},
    {"angular_spread_deg": 20, "elevation_spread_deg": 5, "propagation": "uma"},
)
ERRORS = (
    {},
    {"csi_error": 0},
    {"csi_error": 0.02},
    {"csi_error": 0.02, "csi_error_shape": "channel"},
    {"pilots": 2},
    {"pilots": 4, "coherence_samples": 20},
    {"pilots": 2, "cluster_rule": "per-pilot"},
)
OTHER_FEATURES = (
    ({}, {}, {}, {"cluster_size": 2}),
    ({}, {}, {}, {"ue_antennas": 2}, {"ue_antennas": 2, "streams": 1}),
    ({}, {"combining": "coherent"}),
    ({}, {"enforce_max_power": True, "max_bs_power_dbm": 10}),
)


def draw_network(rng):
    """Return the settings of a layout, of i.i.d. channels, or of an own network."""
    kind = rng.choice(["layout", "layout", "iid", "own", "own", "own"])
    if kind == "layout":
        wrapped = CELL_FREE | {"side_m": 150, "wrap_around": True}
        return rng.choice([HEXAGONS, wrapped]) | rng.choice(PROPAGATION)
    if kind == "iid":
        cells = {"cells": 2, "bs_per_cell": 1, "cross_gain_db": -6, "antenna_correlation": 0.5}
        return {"propagation": "iid"} | rng.choice([cells, CELL_FREE])
    level = rng.choice(OWN_LEVELS)
    errors = ["true_h", "true_h error_cov"] if "h" in level.split() else []
    error = rng.choice(["", "", "error_std", "error_cov", *errors])
    keys = " ".join(f"{level} {error} {rng.choice(['', '', 'serves', 'pilot'])}".split())
    propagation = rng.choice(PROPAGATION) if XY in level else {}
    return {"network": f"mine.py:network(keys='{keys}')"} | propagation


def draw_study(seed):
    """Return the settings that make the channels, and the scheme."""
    rng = random.Random(seed)
    settings = draw_network(rng) | {"nt": 2, "gamma_db": -5, "realizations_per_drop": 2}
    if "error_" not in settings.get("network", "") or rng.random() < 0.3:
        settings |= rng.choice(ERRORS)
    for choices in OTHER_FEATURES:
        settings |= rng.choice(choices)
    return settings, rng.choice([*sorted(SCHEMES), "mine.py:matched"])


def assert_same_rows(run, other):
    order = [("realization", "ascending"), ("ue", "ascending")]
    found, expected = (each.rows().sort_by(order) for each in (run, other))
    assert found["status"].to_pylist() == expected["status"].to_pylist()
    for name in SCORES:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-6, err_msg=name)


@pytest.mark.slow
@pytest.mark.usefixtures("own_code_in_process")
@pytest.mark.parametrize("seed", range(STUDIES))
def test_a_study_runs_resumes_and_exports_to_the_same_rows_or_is_refused(jtbf, seed):
    Path("mine.py").write_text(OWN_CODE)
    settings, scheme = draw_study(seed)
    print(settings, scheme)
    shared = {"schemes": scheme, "no_ray": True}
    try:
        whole = jtbf_dist.sweep(out="whole", realizations=4, **settings, **shared)
    except jtbf_dist.InputError as refusal:
        assert may_be_refused(settings, scheme) and not Path("whole").exists(), refusal
        assert any(name in str(refusal) for name in names_of(settings, scheme)), refusal
        return
    assert "failed" not in whole.rows()["status"].to_pylist()

    resumed = jtbf_dist.sweep(out="resumed", realizations=2, **settings, **shared)
    command = shlex.split(RunFolder.open("whole").manifest.command)[1:]
    outcome = jtbf(*command, "--out", "resumed", "--no-ray", "--quiet")
    assert outcome.code == 0, outcome.err
    assert_same_rows(resumed, whole)

    assert jtbf("export", "whole", "--out", "all.npz", "--no-ray").code == 0
    assert_same_rows(jtbf_dist.sweep(out="exported", channels="all.npz", **shared), whole)


def may_be_refused(settings, scheme):
    """Tell whether a setting can be without effect, or the scheme unfit for the UEs' antennas."""
    lacks_layout = "network" in settings or settings.get("propagation") == "iid"
    has_two_cluster_rules = {"cluster_size", "cluster_rule"} <= settings.keys()
    is_precoder = scheme in SCHEMES and SCHEMES[scheme].per_drop
    return lacks_layout or has_two_cluster_rules or (is_precoder and "ue_antennas" in settings)


def names_of(settings, scheme):
    """Return the words by which a refusal can name its cause."""
    flags = [SETTINGS[name].typed_as for name in settings]
    return [*settings, *flags, scheme, "mine.py:network"]
