"""Sweeps of schemes that work on whole drops: cuts, resumes, replays, exports and closed forms."""

import pickle
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import exp1

import jtbf_dist
from jtbf_dist.network.channels import ChannelBatch
from jtbf_dist.own_code.declaration import Declared
from jtbf_dist.store.writer import Writer
from jtbf_dist.sweeping import task_limits
from jtbf_dist.sweeping.task_limits import TaskLimits

NAMES = ["conjugate", "l-mmse", "lp-mmse", "c-mmse", "p-mmse"]
EXAMPLES = Path(__file__).parents[2] / "examples"
BSS, UES, NT, DROP = 6, 4, 2, 22
ONE_LINK = {"propagation": "iid", "cells": 1, "bs_per_cell": 1}
NETWORK = {
    "layout": "random",
    "side_m": 300,
    "bss": BSS,
    "ues": UES,
    "nt": NT,
    "cluster_size": 3,
    "pilots": 2,
    "combining": "coherent",
    "realizations_per_drop": DROP,
}


@pytest.fixture
def sweep(tmp_path):
    def run(name="run", network=NETWORK, **settings):
        settings = {"schemes": NAMES, "realizations": 3 * DROP, **network, **settings}
        return jtbf_dist.sweep(out=tmp_path / name, no_ray=True, **settings)

    return run


@pytest.fixture
def long_drops(monkeypatch):
    """Makes a drop too long to hold: it is drawn 5 realizations at a time, in tasks of 13."""

    def shrink():
        monkeypatch.setattr(task_limits, "MAX_TASK_COEFFICIENTS", 5 * BSS * UES * NT)
        monkeypatch.setattr(task_limits, "_MAX_ROWS_OF_LONG_DROP", 13 * UES)

    return shrink


def column(run, name, scheme):
    """Returns a column of a scheme's rows as (realization, UE)."""
    rows = run.rows().to_pandas().query("scheme == @scheme").sort_values(["realization", "ue"])
    return rows[name].to_numpy().reshape(rows.realization.nunique(), -1)


@pytest.mark.parametrize("seed", range(20))
def test_a_task_is_whole_drops_or_lies_in_one(seed):
    rng = np.random.default_rng(seed)
    drop, longest, start, count = rng.integers(1, [12, 30, 40, 90]).tolist()
    limits, rest = TaskLimits(longest, longest, drop), range(start, start + count)
    while rest:
        task = rest[: limits.task_length(rest, wanted=int(rng.integers(30)))]
        assert 0 < len(task) <= longest
        is_whole = task.start % drop == task.stop % drop == 0
        assert is_whole or task[0] // drop == task[-1] // drop
        assert is_whole or drop > longest or task.start == start or task.stop == start + count
        rest = rest[len(task) :]


@pytest.mark.slow
@pytest.mark.parametrize("fading", [{"combining": "noncoherent"}, {"angular_spread_deg": 20}])
def test_rows_do_not_depend_on_how_the_work_is_cut(
    sweep, long_drops, stored_rows, monkeypatch, fading
):
    at_once = stored_rows(sweep("at-once", **fading).path)
    sweep("grown", schemes=NAMES[::2], realizations=DROP, **fading)
    lengths, draw = [], ChannelBatch.draw

    def noted_draw(batch, nt):
        lengths.append(len(batch.realizations))
        return draw(batch, nt)

    monkeypatch.setattr(ChannelBatch, "draw", noted_draw)
    long_drops()
    assert stored_rows(sweep("grown", **fading).path).equals(at_once)
    assert max(lengths) == 5  # a long drop is never drawn at once


def test_a_sweep_stopped_inside_a_drop_resumes_to_the_same_rows(
    sweep, long_drops, stored_rows, monkeypatch, tmp_path
):
    expected, store = stored_rows(sweep("whole").path), Writer.store

    def store_and_stop(writer, finished):
        store(writer, finished)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Writer, "store", store_and_stop)
        patch.setattr(task_limits, "MAX_TASK_COEFFICIENTS", 1)
        patch.setattr(task_limits, "_MAX_ROWS_OF_LONG_DROP", 13 * UES)
        with pytest.raises(KeyboardInterrupt):
            sweep()
    assert set(stored_rows(tmp_path / "run")["realization"].to_pylist()) == set(range(13))
    assert stored_rows(sweep().path).equals(expected)


def test_replay_and_export_see_the_whole_drop(sweep, long_drops, stored_rows, jtbf, tmp_path):
    run = sweep(schemes="p-mmse(exponent=0.3)")
    sinr_db = column(run, "sinr_db", "p-mmse(exponent=0.3)")
    assert_array_equal(run.replay(realization=DROP + 3).sinr_db, sinr_db[DROP + 3])
    arrays = run.arrays()
    assert_array_equal(arrays["beams"][DROP + 3], run.replay(realization=DROP + 3).beams)
    second = {name: arrays[name][DROP : 2 * DROP] for name in ("h", "serves", "error_std", "gain")}
    alone = jtbf_dist.solve(**second, scheme="p-mmse(exponent=0.3, p=100)")
    assert_allclose(arrays["beams"][DROP : 2 * DROP], alone.beams, rtol=1e-9)

    assert jtbf("export", run.path, "--out", "drops.npz").code == 0
    from_file = {"network": {"channels": tmp_path / "drops.npz"}, "schemes": "p-mmse(exponent=0.3)"}
    whole = sweep("from-file", **from_file)
    assert_allclose(column(whole, "sinr_db", from_file["schemes"]), sinr_db, atol=1e-9)
    long_drops()
    assert stored_rows(sweep("in-pieces", **from_file).path).equals(stored_rows(whole.path))


def test_the_export_of_a_long_drop_has_the_same_beams(sweep, monkeypatch):
    run = sweep(schemes="lp-mmse")
    beams = run.arrays()["beams"]
    monkeypatch.setattr("jtbf_dist.runs.export._TASK_COEFFICIENTS", 5 * BSS * UES * NT)
    assert_array_equal(run.arrays()["beams"], beams)


@pytest.mark.parametrize(
    ("settings", "nearest"),
    [
        ({"realizations": 50}, "44 or 66"),
        ({"realizations": 5}, "22 or 44"),
        ({"realizations": 22, "realizations_per_drop": [4, 11]}, "44 or 88"),
    ],
)
def test_a_count_that_ends_inside_a_drop_is_refused(sweep, tmp_path, settings, nearest):
    with pytest.raises(jtbf_dist.InputError, match=nearest):
        sweep(**settings)
    assert not (tmp_path / "run").exists()
    assert sweep(schemes="mrt", **settings).rows()


def test_the_outage_is_null_unless_asked_for(sweep):
    settings = {"schemes": "mrt,conjugate", "realizations": DROP}
    run = sweep(**settings)
    assert np.isnan(column(run, "outage", "conjugate")).all()
    assert np.isfinite(column(run, "outage", "mrt")).all()
    asked = sweep("asked", exact_outage=True, gamma_db=0, **settings)
    missed = (column(asked, "sinr_db", "conjugate") < 0).mean()
    assert column(asked, "outage", "conjugate").mean() == pytest.approx(missed, abs=0.1)


def test_settings_that_handicap_a_scheme_are_warned_of(jtbf):
    small = ["sweep", "--no-ray", "--realizations", 4, "--schemes", "p-mmse"]
    said = jtbf(*small).err
    assert "--set realizations_per_drop" in said and "--combining coherent" in said
    said = jtbf(*small, "--combining", "coherent", "--set", "realizations_per_drop=4").err
    assert "each drop here" not in said and "--combining coherent" not in said


@pytest.mark.slow
def test_conjugate_reaches_its_closed_form_with_shared_pilots(sweep):
    count, energy, max_mw = 10_000, 2 * 100, 10**2.4
    run = sweep(
        schemes="conjugate", realizations=count, realizations_per_drop=count, coherence_samples=10
    )
    drop = run.replay(realization=0)
    gain, shares_pilot = drop.gain, drop.pilot[:, None] == drop.pilot
    estimated = energy * gain**2 / (1 + energy * gain @ shares_pilot)  # (BS, UE), at one antenna
    power = np.sqrt(gain) * drop.serves
    power *= max_mw / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)
    coherent = (np.sqrt(NT * estimated).T @ np.sqrt(power) * shares_pilot) ** 2  # (UE, UE)
    signal = np.diag(coherent)
    sinr = signal / (coherent.sum(axis=1) - signal + power.sum(axis=1) @ gain + 1)
    rates = run.ue_rates()["uatf_rate_bps_hz"]
    assert_allclose(rates, (1 - 2 / 10) * np.log2(1 + sinr), rtol=0.03)


@pytest.mark.slow
def test_one_link_reaches_the_closed_forms_of_both_rates(sweep):
    count, snr = 40_000, 10.0
    link = ONE_LINK | {"nt": 1, "csi_error": 0}
    run = sweep(
        network=link | {"max_bs_power_dbm": 10, "realizations_per_drop": count},
        schemes="conjugate,l-mmse(p=1e-9),c-mmse(p=1e-9),mrt",
        realizations=count,
    )
    rates = run.ue_rates().to_pandas().set_index("scheme")
    # With w = √P h, the UE gets √P |h|², whose mean squared and variance are both P.
    assert_allclose(rates.uatf_rate_bps_hz.drop("mrt"), np.log2(1 + snr / (snr + 1)), rtol=0.03)
    rayleigh = np.exp(1 / snr) * exp1(1 / snr) / np.log(2)
    assert rates.ergodic_rate_bps_hz["mrt"] == pytest.approx(rayleigh, rel=0.01)


@pytest.mark.parametrize("pilots", [{}, {"pilots": 1, "error_cov_variable": "error_cov"}])
def test_conjugate_keeps_the_limit_even_if_a_file_s_gains_do_not_fit(sweep, tmp_path, pilots):
    h = np.random.default_rng(0).normal(size=(DROP, 2, 2, 4)).view(complex)  # E|h|² is 2
    np.savez(tmp_path / "h.npz", h=h, gain=np.full((2, 2), 0.2), error_cov=0.1 * np.eye(2))
    file = {"channels": tmp_path / "h.npz", "variable": "h", "axes": "realization,bs,ue,antenna"}
    file |= {"convention": "hHw", "noise_power": 1, "serves": "all", "gain_variable": "gain"}
    run = sweep(
        network=file | pilots, schemes="conjugate", realizations=DROP, realizations_per_drop=DROP
    )
    assert_allclose((abs(run.arrays()["beams"]) ** 2).sum(axis=(2, 3)).mean(axis=0), 10**2.4)


def test_precision_holds_for_the_uatf_rate_beside_points_that_have_none(sweep):
    run = sweep(
        network=ONE_LINK | {"nt": 8, "csi_error": 8, "realizations_per_drop": [1, 2]},
        schemes="l-mmse",
        realizations=10_000,
        precision=(0.25, 100),
    )
    rates = run.tables()["long_term_rate"].to_pandas().iloc[1]
    assert 5 * np.log10(rates.uatf_rate_bps_hz_high / rates.uatf_rate_bps_hz_low) <= 0.25


OWN_CONJUGATE = """
import numpy as np
import jtbf_dist

@jtbf_dist.scheme(per_drop=True)
def f(problem, load=1.0, bad_realization=-1):
    # Each BS spends `load` times its maximum on average, in equal shares.
    beams = problem.h * problem.serves[..., None]
    power = (abs(problem.h) ** 2).sum(axis=3).mean(axis=0)
    share = problem.max_bs_power / np.maximum(problem.serves[0].sum(axis=1), 1)
    beams *= np.sqrt(load * share[:, None] / power)[..., None]
    beams[problem.realization == bad_realization, 0, 0] = np.inf
    return beams, {"first": problem.realization[0], "count": len(beams)}
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_CONJUGATE)
    return f"Own={tmp_path / 'mine.py'}:f"


@pytest.mark.slow
def test_an_own_scheme_gets_one_whole_drop_in_each_call(sweep, long_drops, own):
    long_drops()
    run = sweep(schemes=own, enforce_max_power=True)
    metrics = run.metrics().sort_by("realization")
    assert_array_equal(metrics["first"], np.repeat([0, DROP, 2 * DROP], DROP))
    assert_array_equal(metrics["count"], DROP)
    assert column(run, "max_bs_power_mw", "Own").max() > 1.2 * 10**2.4  # the cap is on the mean
    assert_allclose(column(run, "max_bs_mean_power_mw", "Own"), 10**2.4)
    replayed = run.replay(realization=DROP + 5)
    assert_array_equal(replayed.sinr_db, column(run, "sinr_db", "Own")[DROP + 5])


@pytest.mark.slow
def test_an_own_scheme_fails_by_whole_drops(sweep, own):
    run = sweep(schemes=f"{own}(bad_realization=3)")
    assert_array_equal(column(run, "status", "Own")[:, 0], ["failed"] * DROP + ["ok"] * 2 * DROP)
    with pytest.raises(jtbf_dist.InputError, match=r"(?s)on average over a drop.*first 3 drops"):
        sweep("over", schemes=f"{own}(load=1.1)", enforce_max_power=True)


def test_per_drop_survives_pickling_and_stays_out_of_older_declarations():
    assert pickle.loads(pickle.dumps(Declared(per_drop=True))).per_drop
    assert b"per_drop" not in pickle.dumps(Declared(batch=True))


@pytest.mark.slow
def test_the_max_min_example_lifts_the_worst_ue_to_what_it_promises(sweep):
    run = sweep(
        schemes=["conjugate", f"Fair={EXAMPLES / 'max_min_power.py'}:max_min"],
        realizations=2000,
        realizations_per_drop=2000,
        angular_spread_deg=20,
        enforce_max_power=True,
    )
    worst = run.ue_rates().to_pandas().groupby("scheme").uatf_rate_bps_hz.min()
    promised_db = run.metrics().to_pandas().promised_sinr_db.max()
    assert worst["Fair"] == pytest.approx(np.log2(1 + 10 ** (promised_db / 10)), rel=0.08)
    assert worst["Fair"] > 1.1 * worst["conjugate"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With only 4 realizations")
def test_the_tutorial_on_a_small_network(jtbf):
    page = (EXAMPLES.parent / "docs/guide/cell-free.md").read_text("utf-8")
    shutil.copy(EXAMPLES / "cell-free-book.toml", ".")
    Path("mine.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0])
    smaller = shlex.split("--bss 6 --ues 3 --nt 2 --realizations 8 --set realizations_per_drop=4")
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace("\\\n", "")
    for line in commands.replace("--realizations 200", "").splitlines():
        words = shlex.split(line)[1:]
        outcome = jtbf(*words, *([*smaller, "--no-ray"] if words[0] == "sweep" else []))
        assert outcome.code == 0, outcome.err
    rates = jtbf_dist.open_run("runs/book").ue_rates().to_pandas()
    assert set(rates.scheme) == {"conjugate", "lp-mmse", "p-mmse", "Equal"}
    assert len(rates) == 4 * 2 * 3 and (rates.uatf_rate_bps_hz > 0).all()
    assert all(Path(f"{name}.pdf").exists() for name in ("book", "robust", "ours"))
