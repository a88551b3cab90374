"""Studies drawn at random across the features, which must all work together or say why not.

A study that is refused is tried again without the cause that the refusal names, so each ends up
running. Set JTBF_TEST_STUDIES to draw more of them, as after adding a feature.
"""

import functools
import os
import random
import re
import shlex
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import jtbf_dist
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.own_code import finding
from jtbf_dist.settings.catalogue import SETTINGS
from jtbf_dist.store.folder import RunFolder

STUDIES = int(os.environ.get("JTBF_TEST_STUDIES", "21"))  # one for each scheme
OWN_CODE = '''
import numpy as np
import jtbf_dist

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

@jtbf_dist.scheme(per_drop=True)
def matched_per_drop(problem):
    h = problem.h if problem.ue_antennas == 1 else problem.h[:, :, :, :1]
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
AXES = (
    *[{}] * 4,
    {"gamma_db": [-8, -5]},
    {"nt": [1, 2]},
    {"csi_error": [0, 0.02]},
    {"pilots": ["none", 2]},
    {"ue_antennas": [1, 2]},
)
NEVER_REFUSED = {"nt", "gamma_db", "ue_antennas", "streams", "combining", "enforce_max_power"}
ALL_SCHEMES = (*sorted(SCHEMES), "mine.py:matched", "mine.py:matched_per_drop")

FILE = {"channels": "file.npz", "noise_power": 0.5}
GAINS = FILE | {"variable": "gain", "axes": "bs,ue", "gains": "linear"}
CHANNELS = FILE | {
    "variable": "h",
    "axes": "realization,bs,ue,ue_antenna,antenna",
    "convention": "Hw",
    "serves": "0,0+1,1",
}
BESIDE_CHANNELS = (
    {"gain_variable": "gain"},
    {"true_variable": "true_h"},
    {"error_cov_variable": "error_cov"},
    {"true_variable": "true_h", "error_cov_variable": "error_cov"},
)


def write_inputs():
    rng = np.random.default_rng(0)
    h, error = rng.normal(size=(2, 4, 2, 3, 2, 2, 2)) @ [1, 1j]
    error_cov = 0.01 * np.array([[1, 0.5j], [-0.5j, 1]])
    gain = rng.uniform(0.5, 4, (2, 3))
    np.savez("file.npz", h=h, true_h=h + 0.1 * error, error_cov=error_cov, gain=gain)
    Path("mine.py").write_text(OWN_CODE)


def draw_network(rng):
    """Return the settings of a layout, of i.i.d. channels, of a file, or of an own network."""
    kind = rng.choice(["layout", "layout", "iid", "file", "own", "own", "own"])
    if kind == "layout":
        wrapped = CELL_FREE | {"side_m": 150, "wrap_around": True}
        return rng.choice([HEXAGONS, wrapped]) | rng.choice(PROPAGATION)
    if kind == "iid":
        cells = {"cells": 2, "bs_per_cell": 1, "cross_gain_db": -6, "antenna_correlation": 0.5}
        return {"propagation": "iid"} | rng.choice([cells, CELL_FREE])
    if kind == "file":
        of_channels = CHANNELS | {"ue_antennas": 1} | rng.choice(BESIDE_CHANNELS)
        return rng.choice([GAINS | {"serves": "all"}, of_channels, of_channels])
    level = rng.choice(OWN_LEVELS)
    errors = ["true_h", "true_h error_cov"] if "h" in level.split() else []
    error = rng.choice(["", "", "error_std", "error_cov", *errors])
    keys = " ".join(f"{level} {error} {rng.choice(['', '', 'serves', 'pilot'])}".split())
    propagation = rng.choice(PROPAGATION) if XY in level else {}
    return {"network": f"mine.py:network(keys='{keys}')"} | propagation


def draw_study(seed):
    """Return the settings of a study with one scheme. The schemes take turns."""
    rng = random.Random(seed)
    settings = {"nt": 2, "gamma_db": -5, "realizations_per_drop": 2} | draw_network(rng)
    for choices in (ERRORS, *OTHER_FEATURES, AXES):
        settings |= rng.choice(choices)
    return settings | {"schemes": ALL_SCHEMES[seed % len(ALL_SCHEMES)]}


def without_cause(settings, refusal):
    """Return the settings without the one that a refusal names, or with one that it asks for."""
    message = re.sub(r"^At .*?: ", "", str(refusal))  # which says where on the grid
    if message.startswith(f"{settings['schemes']} "):
        return settings | {"schemes": "mrt"}
    if "--pilots T" in message or "more --pilots" in message:
        return {name: v for name, v in settings.items() if "csi_error" not in name} | {"pilots": 4}
    for word in re.findall(r"[\w-]+", message):
        for name in settings:
            if word in (name, SETTINGS[name].flag) and name not in ("network", "channels"):
                return {other: value for other, value in settings.items() if other != name}
    pytest.fail(f"This refusal names no setting of the study: {refusal}")


def must_run(settings):
    """Tell whether a study has none of the combinations that the manual says are refused."""
    is_generated = "channels" not in settings and settings.get("propagation") != "iid"
    has_layout = is_generated and f"keys='{XY}'" in settings.get("network", f"keys='{XY}'")
    has_two_cluster_rules = {"cluster_size", "cluster_rule"} <= settings.keys()
    needs_pilots = "cluster_rule" in settings and isinstance(settings.get("pilots", []), list)
    has_two_errors = "csi_error" in settings and isinstance(settings.get("pilots"), int)
    scheme = SCHEMES.get(settings["schemes"])
    is_unfit = scheme and scheme.per_drop and "ue_antennas" in settings
    return has_layout and not (has_two_cluster_rules or needs_pilots or has_two_errors or is_unfit)


def assert_same_rows(rows, expected, names):
    order = [(name, "ascending") for name in (*SETTINGS, "realization", "ue") if name in names]
    rows, expected = rows.sort_by(order), expected.sort_by(order)
    for name in names:
        found, wanted = rows[name], expected[name]
        if pa.types.is_floating(wanted.type):
            np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-6, err_msg=name)
        else:
            assert found.to_pylist() == wanted.to_pylist(), name


@pytest.mark.slow
@pytest.mark.usefixtures("own_code_in_process")
@pytest.mark.parametrize("seed", range(STUDIES))
def test_a_study_runs_resumes_and_exports_to_the_same_rows_or_is_refused(jtbf, monkeypatch, seed):
    write_inputs()
    # Each look at the file starts a process, which would take most of the time.
    monkeypatch.setattr(finding, "find_code", functools.cache(finding.find_code))
    settings, whole, refused = draw_study(seed), None, []
    while whole is None:
        assert settings not in refused
        print(settings)
        try:
            whole = jtbf_dist.sweep(out="whole", realizations=4, no_ray=True, **settings)
        except jtbf_dist.InputError as refusal:
            print(refusal)
            assert not must_run(settings) and not Path("whole").exists()
            refused.append(settings)
            settings = without_cause(settings, refusal)
            assert not NEVER_REFUSED & (refused[-1].keys() - settings.keys())
    rows = whole.rows()
    assert "failed" not in rows["status"].to_pylist()

    resumed = jtbf_dist.sweep(out="resumed", realizations=2, no_ray=True, **settings)
    command = shlex.split(RunFolder.open("whole").manifest.command)[1:]
    outcome = jtbf(*command, "--out", "resumed", "--no-ray", "--quiet")
    assert outcome.code == 0, outcome.err
    columns = [field.name for field in rows.schema if not pa.types.is_nested(field.type)]
    assert_same_rows(resumed.rows(), rows, columns)

    point = {name: axis[-1] for name, axis in settings.items() if isinstance(axis, list)}
    flags = [word for name, value in point.items() for word in ("--set", f"{name}={value}")]
    outcome = jtbf("export", "whole", *flags, "--out", "all.npz", "--no-ray")
    assert outcome.code == 0, outcome.err
    exported = jtbf_dist.sweep(
        out="exported", channels="all.npz", schemes=settings["schemes"], no_ray=True
    )
    for name, value in point.items():
        rows = rows.filter(pc.field(name) == value)
    results = [name for name in columns if name not in SETTINGS and name != "cell"]
    assert_same_rows(exported.rows(), rows, results)
