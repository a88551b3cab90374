"""Layouts, propagation models and pilots in whole runs: axes, resuming, merging and exports."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from jtbf_dist import InputError, merge, solve, sweep

pytestmark = pytest.mark.slow
QUICK = {"gamma_db": 0, "realizations": 3, "no_ray": True, "progress": False}
CELL_FREE = {"layout": "random", "bss": 6, "ues": 3, "side_m": 200, "cluster_size": 3}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def swept(out, **settings):
    return sweep(out=out, **{"schemes": "mrt", **QUICK, **settings})


def sinr_db(run, **at):
    rows = run.rows().to_pylist()
    return [row["sinr_db"] for row in rows if at.items() <= row.items()]


@pytest.mark.parametrize(
    ("axis", "shared", "of_each"),
    [
        ("propagation", {}, {"slope": {"path_loss_at_1km_db": 130}, "uma": {"carrier_ghz": 2}}),
        ("layout", {"wrap_around": True}, {"hexagons": {"cells": 7}, "random": {"bss": 5}}),
        ("pilots", {}, {1: {}, 2: {"pilot_power_dbm": 20}, None: {"csi_error": 0.2}}),
    ],
)
def test_a_swept_model_is_its_separate_runs(axis, shared, of_each):
    every = shared | {name: value for own in of_each.values() for name, value in own.items()}
    both = swept("both", **{axis: list(of_each)}, **every)
    alone = {v: swept(f"only-{v}", **{axis: v}, **shared, **own) for v, own in of_each.items()}
    first = next(iter(of_each))
    merged = merge(*(run.path for run in alone.values()), out="merged")
    assert merged.rows().equals(both.rows())
    for out in ("both", "merged"):  # one model's command extends them, and leaves the other's alone
        run = swept(out, **{axis: first}, **shared, **of_each[first], realizations=4)
        for value, its_run in alone.items():
            stored_db = sinr_db(its_run, realization=0)
            assert run.replay(0, **{axis: str(value)}).sinr_db == pytest.approx(stored_db)
    longer = [
        swept(out, **{axis: list(of_each)}, **every, realizations=5) for out in ("both", "merged")
    ]
    assert longer[0].rows().equals(longer[1].rows())


def test_a_given_shadowing_stays_given_even_at_the_slopes_default(jtbf):
    own, given = swept("own", propagation="uma"), swept("given", propagation="uma", shadowing_db=8)
    assert sinr_db(own) != sinr_db(given)
    assert given.replay(1).sinr_db == pytest.approx(sinr_db(given, realization=1))
    with pytest.raises(InputError, match=r"shadowing_db is 8\.0 there and not set here"):
        swept("given", propagation="uma")
    assert set(merge("own", "given", out="both").rows()["shadowing_db"].to_pylist()) == {None, 8}
    assert sinr_db(swept(None, propagation="uma")) == sinr_db(own)
    assert sinr_db(swept(None, propagation="uma", shadowing_db=8)) == sinr_db(given)


def test_a_run_of_the_slope_takes_a_second_model_as_its_refusal_says(jtbf):
    swept("old")
    command = "sweep --gamma 0 --schemes mrt --realizations 3 --no-ray --propagation slope,uma"
    refusal = jtbf(*command.split(), "--out", "old").err
    assert "shadowing_db" not in refusal
    assert jtbf(*shlex.split(refusal.partition("after: jtbf")[2])).code == 0
    assert "Computed 3 designs" in jtbf(*command.split(), "--out", "old-wider").err
    wider = swept("old-wider", propagation="uma")
    assert sinr_db(wider, propagation="uma") == sinr_db(swept("new", propagation="uma"))


def test_runs_of_two_models_make_one_curve(jtbf):
    for model in ("slope", "uma"):
        swept(model, propagation=model)
    jtbf("plot", "slope", "uma", "--x", "propagation", "--y", "median_dbm", "--out", "both.png")
    assert Path("both.csv").read_text().splitlines()[0] == "propagation,mrt,mrt_low,mrt_high"


def test_a_ue_belongs_to_its_strongest_bs():
    run = swept("run", schemes="nr-njtbf", **CELL_FREE)
    arrays = run.arrays()
    strongest = arrays["error_std"].argmax(axis=1)
    assert (strongest != arrays["serves"].argmax(axis=1)).any()
    assert run.rows()["cell"].to_pylist() == strongest.ravel().tolist()
    alone = solve(arrays["h"], np.arange(6)[:, None] == strongest[:, None], "nr-jtbf", gamma_db=0)
    assert (alone.status == "ok").all()
    np.testing.assert_allclose(arrays["beams"], alone.beams)


@pytest.mark.parametrize("file", ["all.npz", "all.mat"])
def test_exported_clusters_and_pilots_give_the_same_designs(jtbf, file):
    run = swept("run", schemes="nr-njtbf", gamma_db=-10, pilots=2, **CELL_FREE)
    assert set(run.rows()["csi_error"].to_pylist()) == {None}
    assert jtbf("export", "run", "--out", file).code == 0
    run.replay(2).export(f"one-{file}")
    again = swept("again", schemes="nr-njtbf", channels=file, gamma_db=None)
    one = swept("one", schemes="nr-njtbf", channels=f"one-{file}", gamma_db=None, realizations=1)
    for name in ("ue_power_mw", "outage"):
        expected = run.rows()[name].to_numpy()
        np.testing.assert_allclose(again.rows()[name], expected, rtol=1e-6, equal_nan=False)
        np.testing.assert_allclose(one.rows()[name], expected[-3:], rtol=1e-6, equal_nan=False)


def test_the_exact_outage_is_the_sampled_one_under_pilot_contamination():
    settings = CELL_FREE | {"pilots": 1, "pilot_power_dbm": -5, "combining": "coherent"}
    rows = swept("run", realizations=2000, **settings).rows().to_pandas()
    for _, alike in rows.groupby(rows.outage.between(0.05, 0.5)):
        spread = np.sqrt((alike.outage * (1 - alike.outage)).sum())
        assert spread > 5
        assert (alike.sinr_db < 0).sum() == pytest.approx(alike.outage.sum(), abs=3 * spread)


@pytest.mark.parametrize("more", [[], ["--dry-run"]])
def test_a_warning_from_anywhere_on_the_grid_is_said_once(jtbf, more):
    command = "sweep --schemes mrt --realizations 2 --no-ray --propagation rma"
    said = jtbf(*command.split(), "--set", "carrier_ghz=2,39,60", *more).err
    assert said.count("Warning: TR 38.901 gives RMa for carrier_ghz from 0.5 to 30") == 1
