"""A user's function as the network: its rows, its axis, and its faults."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jtbf_dist
from jtbf_dist import InputError, NetworkDraw
from jtbf_dist.own_code.network_results import WrongDropError, joined, read_drop
from jtbf_dist.settings.own_network import overridden_settings, refuse_conflicts_with_keys
from jtbf_dist.settings.scenario import Scenario
from jtbf_dist.study.command_line import arguments
from jtbf_dist.study.config import make_study

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"no_ray": True, "gamma_db": 0, "schemes": "nr-jtbf,nr-njtbf", "realizations": 6}
COPIED = """
import numpy as np, jtbf_dist

@jtbf_dist.scheme(files="arrays.npz")
def copied(draw, keys):
    arrays, first = np.load("arrays.npz"), draw.drop * draw.realizations
    rows = slice(first, first + draw.realizations)
    return {key: arrays[key][rows if key in ("h", "true_h") else first] for key in keys}
"""
CELL_FREE = {"layout": "random", "bss": 4, "ues": 3}
WRAP = {"wrap_around": True, "side_m": 200}
PILOTS = {"pilots": 2, "cluster_rule": "per-pilot"}
SPREAD = {"angular_spread_deg": 10, "bs_height_m": 15}
XY = ("bs_xy_m", "ue_xy_m")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sorted_rows(run):
    rows = run.rows()
    keys = [
        name for name in ("network", "scheme", "realization", "ue") if name in rows.schema.names
    ]
    return rows.sort_by([(name, "ascending") for name in keys])


def assert_same_rows(run, other, ignored=("network", "csi_error")):
    rows, expected = sorted_rows(run), sorted_rows(other)
    assert "ok" in expected["status"].to_pylist()
    for name in ("scheme", "realization", "ue", "cell", "status"):
        assert name in ignored or rows[name].equals(expected[name]), name
    for name in ("sinr_db", "design_sinr_db", "outage", "ue_power_mw"):
        found, wanted = (table[name].to_numpy(zero_copy_only=False) for table in (rows, expected))
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "replaced", "shared"),
    [
        ((*XY, "serves"), {}, {"cells": 3, "wrap_around": True, "propagation": "umi"}),
        (XY, CELL_FREE, WRAP | PILOTS | SPREAD | {"shadowing_distance_m": 20}),
        (("gain", "serves"), {}, {"antenna_correlation": 0}),
        (("gain", "pilot"), CELL_FREE | WRAP, {"pilots": 2, "cluster_size": 2}),
        (("channel_cov",), CELL_FREE | WRAP | SPREAD, PILOTS),
        (("h", "gain", "serves"), {"rician_k_db": 3}, {}),
        (("h", "true_h", "error_cov", "gain", "serves"), CELL_FREE | WRAP | SPREAD | PILOTS, {}),
    ],
)
def test_a_built_in_networks_arrays_give_its_rows(own_code_in_process, keys, replaced, shared):
    shared = QUICK | {"realizations_per_drop": 2} | shared
    built_in = jtbf_dist.sweep(out="built-in", **replaced, **shared)
    np.savez("arrays.npz", **built_in.arrays())
    Path("mine.py").write_text(COPIED)
    own = jtbf_dist.sweep(out="own", network=f"mine.py:copied(keys={keys})", **shared)
    assert_same_rows(own, built_in)


@pytest.mark.slow
def test_parameters_are_an_axis_that_extends_replays_exports_merges_and_runs_on_ray(
    jtbf, own_code_in_process
):
    shutil.copy(EXAMPLES / "ring.py", "ring.py")
    both = "ring.py:ring(radius_m=[100,200])"
    whole = jtbf_dist.sweep(out="whole", network=both, **QUICK | {"no_ray": False})
    names = ["ring.py:ring(radius_m=100)", "ring.py:ring(radius_m=200)"]
    assert sorted(set(whole.rows()["network"].to_pylist())) == names
    first = jtbf_dist.sweep(out="grown", network=names[0], **QUICK | {"realizations": 2})
    second = jtbf_dist.sweep(out="second", network=names[1], **QUICK)
    merged = jtbf_dist.merge(first, second, out="merged")
    assert_same_rows(jtbf_dist.sweep(out="grown", network=both, **QUICK), whole, ignored=())

    replay = merged.replay(5, network="ring.py:ring(radius_m=200)")
    np.testing.assert_allclose(np.linalg.norm(replay.ue_xy_m, axis=1), 200)
    assert jtbf("export", "whole", "--network", names[1], "--out", "far.npz").code == 0
    assert_same_rows(jtbf_dist.sweep(out="file", channels="far.npz", **QUICK), second, ("cell",))

    Path("ring.py").write_text(Path("ring.py").read_text().replace("2 * np.pi", "np.pi"))
    edited = "ring.py:ring(radius_m=300)"
    with pytest.raises(InputError, match=r"has changed.*another --out"):
        jtbf_dist.sweep(out="whole", network=edited, redo_changed=True, **QUICK)
    with pytest.raises(InputError, match=r"ring\.py has changed.*nothing was run"):
        whole.replay()
    with pytest.raises(InputError, match="has changed"):
        jtbf_dist.merge(whole, jtbf_dist.sweep(out="new", network=edited, **QUICK), out="mixed")
    assert len(whole.rows()) == 2 * 2 * 6 * 3


@pytest.mark.slow
def test_a_notebooks_function_stands_beside_the_built_in_network_and_has_a_map():
    def pair(draw):
        return {"bs_xy_m": [(0, 0), (90, 0)], "ue_xy_m": draw.rng.uniform(20, 70, (2, 2))}

    run = jtbf_dist.sweep(out="run", network=[pair, "none"], **QUICK)
    assert set(run.rows()["network"].to_pylist()) == {None, "pair"}
    assert run.replay(network=pair).h.shape == (2, 2, 4)
    assert run.replay(network="none").h.shape == (9, 3, 4)
    study = make_study(network=pair)
    layout = study.network_at(()).map_data(0)
    np.testing.assert_allclose(layout["ue_xy_m"], run.replay(network=pair).ue_xy_m, atol=1e-3)


KEYED = """
import numpy as np

def f(draw, keys):
    h = draw.rng.normal(size=(draw.realizations, 2, 3, draw.nt, 2)) @ [1, 1j]
    arrays = {"gain": draw.rng.uniform(1, 2, (2, 3)), "h": h, "true_h": h + 0.1, "error_std": 0.1}
    return {key: arrays[key] for key in keys.split()}

def moving(draw):
    first_bs = np.array([True, False, draw.drop < 3])
    return {"gain": np.ones((2, 3)), "serves": [first_bs, ~first_bs]}
"""


@pytest.mark.parametrize(
    "settings",
    [
        {"network": "mine.py:f(keys='h true_h')", "csi_error": 0.1},
        {"network": "mine.py:f(keys='h error_std')", "pilots": "none,2"},
        {"network": "none,mine.py:f(keys='gain')", "cells": 2, "propagation": "umi"},
    ],
)
def test_the_stored_command_asks_for_the_same_rows(jtbf, own_code_in_process, settings):
    Path("mine.py").write_text(KEYED)
    settings = settings | {"schemes": "mrt", "realizations": 2}
    row_count = len(jtbf_dist.sweep(out="run", no_ray=True, **settings).rows())
    outcome = jtbf("sweep", *arguments(make_study(**settings)), "--out", "run", "--no-ray")
    assert (outcome.code, len(jtbf_dist.open_run("run").rows())) == (0, row_count)


def test_pilots_beside_a_stated_error_need_no_count_which_would_be_refused():
    refuse_conflicts_with_keys(Scenario(network="mine.py:f"), {"gain", "error_std", "pilot"})
    with pytest.raises(InputError, match="--pilots T"):
        refuse_conflicts_with_keys(Scenario(network="mine.py:f"), {"gain", "pilot"})


@pytest.mark.slow
def test_an_overridden_setting_applies_to_the_other_networks_or_is_refused(own_code_in_process):
    Path("mine.py").write_text(KEYED)
    gains, settings = "mine.py:f(keys='gain')", {"cells": 2, "propagation": "umi"}
    both = jtbf_dist.sweep(out="both", network=["none", gains], **settings, **QUICK)
    for network, own_settings in (("none", settings), (gains, {})):
        alone = jtbf_dist.sweep(network=network, **own_settings, **QUICK).replay(5)
        np.testing.assert_array_equal(both.replay(5, network=network).true_h, alone.true_h)
    for network, unused in ((gains, {"shadowing_db": [4, 8]}), (["none", gains], {"side_m": 90})):
        with pytest.raises(InputError, match=f"{next(iter(unused))} has no effect"):
            make_study(network=network, **unused)


def test_a_ues_cell_follows_its_bs_however_the_realizations_are_split(own_code_in_process):
    Path("mine.py").write_text(KEYED)
    for first, cells in ((0, [0, 1, 0]), (5, [0, 1, 1])):
        extent = {"first_realization": first, "realizations": 1}
        run = jtbf_dist.sweep(network="mine.py:moving", no_ray=True, schemes="mrt", **extent)
        assert sorted_rows(run)["cell"].to_pylist() == cells


HANDOVER = """
import numpy as np

def f(draw):
    with open("calls.txt", "a") as calls:
        print(draw.drop, file=calls)
    serves = np.array([[1, 0], [1, 0], [0, 1], [0, 1], [0, 0]])
    if draw.drop == 20:  # UE 0 goes to the other cell, and UE 1 to the idle BS
        serves = np.array([[0, 0], [0, 0], [1, 0], [1, 0], [0, 1]])
    return {"gain": np.outer([1, 2, 3, 4, 5], [1e3, 1e3]), "serves": serves}
"""


@pytest.mark.parametrize("seed", [0, 3])
def test_fixed_cells_hold_until_a_drop_leaves_them(own_code_in_process, seed):
    Path("mine.py").write_text(HANDOVER)
    settings = QUICK | {"schemes": "nr-njtbf", "gamma_db": -20, "first_realization": 19}
    run = jtbf_dist.sweep(network="mine.py:f", seed=seed, **settings | {"realizations": 2})
    assert set(Path("calls.txt").read_text().split()) == {"0", "1", "19", "20"}
    assert sorted_rows(run)["cell"].to_pylist() == [0, 1, 1, 2]
    sending_bs = abs(run.arrays()["beams"]).sum(axis=3).argmax(axis=1)
    assert sending_bs.tolist() == [[0, 2], [3, 4]]  # each cell's first, and then the strongest


def test_an_own_network_beside_a_file_has_its_ue_antennas(own_code_in_process):
    Path("mine.py").write_text(KEYED)
    np.save("h.npy", np.random.default_rng(0).normal(size=(2, 2, 3, 2, 4, 2)) @ [1, 1j])
    read = {"axes": "realization,bs,ue,ue_antenna,antenna", "convention": "Hw", "noise_power": 1}
    networks = ["none", "mine.py:f(keys='gain')"]
    run = jtbf_dist.sweep(
        channels="h.npy", serves="all", network=networks, schemes="mrt", no_ray=True, **read
    )
    assert [run.replay(1, network=name).h.shape for name in networks] == [(2, 3, 2, 4)] * 2


def test_an_edited_network_goes_on_under_a_label_as_its_refusal_says(own_code_in_process):
    Path("mine.py").write_text(KEYED)
    quick, network = QUICK | {"schemes": "mrt", "realizations": 1}, "mine.py:f(keys='gain')"
    old = jtbf_dist.sweep(out="old", network=network, **quick)
    Path("mine.py").write_text(KEYED.replace("uniform(1, 2,", "uniform(3, 4,"))
    with pytest.raises(InputError, match=r"--network NEW=.*--redo-changed is for schemes"):
        jtbf_dist.sweep(out="old", network=network, redo_changed=True, **quick)
    new = jtbf_dist.sweep(out="new", network=f"NEW={network}", **quick)
    merged = jtbf_dist.merge(old, new, out="merged")
    extended = jtbf_dist.sweep(out="old", network=f"NEW={network}", **quick)
    assert set(extended.rows()["network"].to_pylist()) == {network, "NEW"}
    assert_same_rows(merged, extended, ignored=())
    with pytest.raises(InputError, match="label none"):
        make_study(network=f"none={network}")


def test_a_config_file_finds_the_function_beside_it_and_the_command_restates_it(
    own_code_in_process,
):
    study = make_study(EXAMPLES / "three-slopes.toml")
    words = arguments(study, lambda path: f"there/{path.name}")
    entry = words[words.index("--network") + 1]
    assert entry == "there/three_slopes.py:network(bss=30,pilots=5,ues=10)"
    assert EXAMPLES / "three_slopes.py" in study.input_files()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return {'gain': np.random.rand(2, 2)}", r"another gain.*draw\.rng"),
        ("return {'gain': FIXED}", r"another gain.*draw\.rng"),
        ("return {'gain': np.ones((2, 2 + (draw.drop == 4)))}", r"drop 4, gain has the shape"),
        (
            "return {'gain': [[np.inf if draw.drop == 3 else 1]]}",
            "drop 3, gain has a NaN, infinite",
        ),
        ("return {'gain': [[1 / (draw.drop - 5) ** 2]]}", r"(?s)drop 5, it raised Zero.*line 5"),
        ("while draw.drop == 1: pass\n    return {'gain': [[1]]}", "drop 1, it ran past the time"),
        ("draw.drop == 4 and os._exit(7)\n    return {'gain': [[1]]}", "drop 4, .*exit code 7"),
        ("return {'bs_xy_m': [(1, 2)], 'ue_xy_m': [(1, 2)]}", "drop 0, ue_xy_m puts UE 0 on BS 0"),
    ],
)
def test_a_fault_stops_the_sweep_with_one_message_that_names_its_drop(request, body, message):
    if not any(word in body for word in ("FIXED", "while", "_exit")):  # those need a new process
        request.getfixturevalue("own_code_in_process")
    head = "import os, numpy as np\nFIXED = np.random.rand(2, 2)\n\ndef f(draw):\n    "
    Path("mine.py").write_text(head + body)
    with pytest.raises(InputError, match=message):
        jtbf_dist.sweep(out="run", network="mine.py:f", time_limit_s=1, **QUICK)


ONES = np.ones((2, 3))


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (ONES, "returned ndarray. Return a dict"),
        ({"gains": ONES}, "Did you mean 'gain'"),
        ({"serves": ONES}, "none of bs_xy_m"),
        ({"bs_xy_m": ONES}, "only one of"),
        ({"gain": ONES[0]}, r"gain has the shape \(3,\)"),
        ({"gain": 1j * ONES}, "real numbers"),
        ({"gain": [[1], [1, 2]]}, "rectangular"),
        ({"gain": -80 * ONES}, "drop 7, gain is negative.*dB"),
        ({"gain": ONES, "serves": ONES.T}, "serves has the shape"),
        ({"gain": ONES, "serves": ONES * [1, 0, 1]}, "gives a UE no BS"),
        ({"gain": ONES, "serves": ONES / 2}, "true or false"),
        ({"gain": ONES, "pilot": [1, 2, 1]}, "below --pilots"),
        ({"gain": ONES, "pilot": [0, 0.5, 1]}, "whole numbers"),
        ({"gain": ONES, "true_h": np.ones((5, 2, 3, 4))}, "true_h without h"),
        ({"h": np.ones((5, 2, 3, 1))}, r"= \(5, 2, 3, 4\).*draw\.nt"),
        ({"gain": ONES, "error_std": 1, "error_cov": np.eye(4)}, "both error_std and error_cov"),
        ({"gain": ONES, "error_cov": -np.eye(4)}, "drop 7, error_cov is not positive semidefinite"),
        ({"gain": 9 * ONES, "channel_cov": ONES[..., None, None] * np.eye(4)}, "Multiply it by"),
    ],
)
def test_a_wrong_result_is_refused_with_its_key(returned, message):
    with pytest.raises((WrongDropError, InputError), match=message):
        arrays, _ = read_drop(returned, None, {"realization": 5, "antenna": 4, "xy": 2})
        joined([arrays], range(7, 8), pilots=2)


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        (XY, {"bss": 5}, "bss has no effect with --network"),
        (XY, {"min_distance_m": 5}, "min_distance_m has no effect"),
        (XY, {"side_m": 100}, "side_m has no effect"),
        (XY, {"cells": 7}, "cells has no effect"),
        (XY, {"wrap_around": True}, "needs the size.*side_m"),
        (XY, {"propagation": "iid"}, "each give the whole network"),
        ((*XY, "serves"), {"cluster_size": 1}, "cluster_size has no effect.*returns serves"),
        ((*XY, "pilot"), {}, "--pilots T"),
        (["gain"], {"shadowing_db": 4}, "shadowing_db has no effect.*returns gain"),
        (["gain"], {"propagation": "umi"}, "propagation has no effect"),
        (["gain"], {"rician_k_db": 3}, "returns no positions"),
        (["gain", *XY], WRAP, "wrap_around has no effect"),
        (["gain", "error_std"], {"pilots": 2}, "pilots has no effect"),
        (["channel_cov"], {"antenna_correlation": 0.5}, "antenna_correlation has no effect"),
        (["h"], {"pilots": 2}, "pilots has no effect"),
        (["h"], {"cluster_size": 1}, "no gain to choose BSs by"),
        (["h", "true_h", "gain"], PILOTS, "Return pilot too"),
        (["h", "gain"], {"csi_error_shape": "channel"}, "csi_error_shape has no effect"),
    ],
)
def test_a_setting_that_the_function_overrides_is_refused(keys, settings, message):
    with pytest.raises(ValueError, match=message):
        scenario = Scenario(network="mine.py:f", **settings)
        if overridden := overridden_settings(scenario, set(keys)):
            raise InputError(" ".join(overridden.values()))
        refuse_conflicts_with_keys(scenario, set(keys))


def example(name):
    import runpy

    return runpy.run_path(str(EXAMPLES / name))


def test_the_three_slopes_example_has_the_published_losses():
    drop = example("three_slopes.py")["network"](NetworkDraw(np.random.default_rng(0)), 300, 200)
    apart_m = (drop["bs_xy_m"][:, None] - drop["ue_xy_m"] + 500) % 1000 - 500
    d_km, loss_db = np.linalg.norm(apart_m, axis=2) / 1000, 92 - 10 * np.log10(drop["gain"])
    near_db = 140.7151 + 15 * np.log10(0.05) + 20 * np.log10(np.maximum(d_km, 0.01))
    assert (d_km < 0.01).any()
    np.testing.assert_allclose(loss_db[d_km <= 0.05], near_db[d_km <= 0.05])
    shadowing_db = (loss_db - 140.7151 - 35 * np.log10(d_km))[d_km > 0.05]
    assert (shadowing_db.mean(), shadowing_db.std()) == pytest.approx((0, 8), abs=0.1)


def test_the_feedback_examples_error_is_orthogonal_to_its_estimate_and_falls_with_the_bits():
    feedback, errors = example("few_paths.py")["feedback"], []
    for bits in (2, 8):
        drop = feedback(NetworkDraw(np.random.default_rng(0), realizations=300), bits, ues=20)
        error = drop["true_h"] - drop["h"]
        np.testing.assert_allclose((drop["h"].conj() * error).sum(axis=3), 0, atol=1e-12)
        errors.append(np.mean(abs(error) ** 2))
    assert errors == pytest.approx([0.89 * 2 ** (-2 / 3), 0.89 * 2 ** (-8 / 3)], rel=0.15)
