"""True channels, covariances and gains in files: jtbf's own exports, and other people's."""

from pathlib import Path

import numpy as np
import pytest

import jtbf_dist
from jtbf_dist import InputError
from jtbf_dist.settings.config_file import template
from jtbf_dist.study.command_line import arguments
from jtbf_dist.study.config import make_study

SMALL = {"layout": "random", "bss": 3, "ues": 3, "side_m": 120, "nt": 2, "realizations_per_drop": 3}
QUICK = {"gamma_db": -10, "no_ray": True, "schemes": "nr-njtbf"}
READ = {"axes": "realization,bs,ue,antenna", "convention": "hHw", "noise_power": 1, "serves": "all"}
SCORES = ("sinr_db", "design_sinr_db", "outage", "ue_power_mw")
RNG = np.random.default_rng(0)
H, TRUE_H = RNG.normal(size=(2, 5, 2, 2, 3, 2)) @ [1, 1j]
FACTOR = RNG.normal(size=(2, 2, 3, 2, 2)) @ [0.1, 0.1j]
COV = FACTOR @ FACTOR.conj().swapaxes(-1, -2)  # singular


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scores(run):
    rows = run.dataset().to_table().sort_by([("realization", "ascending"), ("ue", "ascending")])
    return np.array([rows[name].to_numpy(zero_copy_only=False) for name in SCORES], float)


@pytest.mark.parametrize(
    ("suffix", "settings"),
    [
        ("npz", {"pilots": 2}),
        ("mat", {"pilots": 2, "angular_spread_deg": 10, "cluster_rule": "per-pilot"}),
        ("h5", {"csi_error_shape": "channel", "antenna_correlation": 0.9, "rician_k_db": 3}),
        ("mat", {"pilots": 1, "rician_k_db": 3, "nt": 1}),
        ("npz", {"angular_spread_deg": 10}),
    ],
)
def test_an_export_sweeps_to_the_same_rows_and_keeps_the_networks_arrays(jtbf, suffix, settings):
    run = jtbf_dist.sweep(out="run", realizations=6, **QUICK, **SMALL | settings)
    jtbf("export", "run", "--out", f"all.{suffix}")
    again = jtbf_dist.sweep(out="again", channels=f"all.{suffix}", **QUICK)
    assert np.isfinite(scores(run)).mean() > 0.4
    np.testing.assert_allclose(scores(again), scores(run), rtol=1e-9, atol=1e-12)
    arrays, read_back, replay = run.arrays(), again.arrays(), run.replay(4)
    assert arrays.keys() == read_back.keys() >= {"gain", "bs_xy_m", "ue_xy_m"}
    assert ("pilot" in arrays) == ("pilots" in settings)
    for name in arrays.keys() - {"status"}:
        np.testing.assert_allclose(read_back[name], arrays[name], rtol=1e-9, atol=1e-15)
        np.testing.assert_array_equal(getattr(replay, name), arrays[name][4])
    replay.export(f"one.{suffix}")
    one = jtbf_dist.sweep(out="one", channels=f"one.{suffix}", **QUICK)
    np.testing.assert_allclose(scores(one), scores(run)[:, 12:15], rtol=1e-9, atol=1e-12)


def test_an_export_with_pilots_can_still_be_swept_over_the_size_of_its_error(jtbf):
    jtbf_dist.sweep(out="run", realizations=3, pilots=3, **QUICK, **SMALL)
    jtbf("export", "run", "--out", "all.npz")
    perfect = jtbf_dist.sweep(out="again", channels="all.npz", csi_error=0, **QUICK)
    np.testing.assert_array_equal(*scores(perfect)[:2])


@pytest.mark.filterwarnings("ignore:With only 3 realizations")
def test_an_export_keeps_the_pre_log_of_its_long_term_rates(jtbf):
    def rates(out, **settings):
        run = jtbf_dist.sweep(out=out, **QUICK | {"schemes": "mrt"}, **settings)
        return run.ue_rates()["ergodic_rate_bps_hz"].to_numpy()

    drawn = SMALL | {"realizations": 6, "pilots": 2}
    whole = rates("whole", **drawn)
    assert whole.min() > 0
    shortened = rates("run", **drawn, coherence_samples=10, pre_log=0.5)
    jtbf("export", "run", "--out", "all.npz")
    for found in (shortened, rates("again", channels="all.npz")):
        np.testing.assert_allclose(found, whole * 0.5 * (1 - 2 / 10))
    np.testing.assert_allclose(rates("without", channels="all.npz", pre_log=1), whole)


def test_the_template_leaves_an_exports_antennas_and_error_as_they_are(jtbf):
    run = jtbf_dist.sweep(out="run", realizations=3, pilots=2, ue_antennas=2, **QUICK, **SMALL)
    jtbf("export", "run", "--out", "all.npz")
    Path("study.toml").write_text(template(), "utf-8")
    again = jtbf_dist.sweep(config="study.toml", out="again", channels="all.npz", **QUICK)
    for name in ("h", "error_std"):
        np.testing.assert_allclose(getattr(again.replay(2), name), getattr(run.replay(2), name))


def test_an_exports_streams_give_way_to_fewer_antennas_so_that_its_command_works(jtbf):
    jtbf_dist.sweep(out="run", realizations=3, ue_antennas=2, streams=2, **QUICK, **SMALL)
    jtbf("export", "run", "--out", "all.npz")
    command = arguments(make_study(channels="all.npz", ue_antennas=1, schemes="mrt"))
    assert jtbf("sweep", *command, "--out", "again", "--no-ray").code == 0


@pytest.mark.parametrize("convention", ["hHw", "Hw"])
def test_a_files_true_channels_and_covariances_are_scaled_and_conjugated_alike(convention):
    stored = np.conj if convention == "Hw" else np.asarray
    np.savez("estimate.npz", h=2 * stored(H), c=4 * stored(COV))
    np.save("true.npy", 2 * stored(TRUE_H))
    files = {"channels": "estimate.npz", "variable": "h", "true_channels": "true.npy"}
    read = READ | {"noise_power": 4, "convention": convention, "nt": 2}
    run = jtbf_dist.sweep(out="run", error_cov_variable="c", **files, **read, **QUICK)
    replay = run.replay(3)
    np.testing.assert_allclose(replay.h, H[3, ..., :2])
    np.testing.assert_allclose(replay.true_h, TRUE_H[3, ..., :2])
    np.testing.assert_allclose(replay.error_cov, COV[..., :2, :2], atol=1e-15)
    assert replay.at["csi_error"] is None and replay.gain is None


def test_true_channels_alone_give_no_outage_and_no_robust_design():
    np.savez("both.npz", h=H, true_h=TRUE_H)
    files = {"channels": "both.npz", "variable": "h", "true_variable": "true_h", "no_ray": True}
    run = jtbf_dist.sweep(out="run", gamma_db=0, **files, **READ)
    rows = run.dataset().to_table()
    assert set(rows["scheme"].to_pylist()) == {"nr-jtbf", "nr-njtbf", "zf"}
    assert rows["outage"].null_count == len(rows) and rows["sinr_db"].null_count == 0
    replay = run.replay(2, scheme="zf")
    power = abs(np.einsum("bun,bvn->uv", TRUE_H[2].conj(), replay.beams)) ** 2
    sinr = power.diagonal() / (power.sum(axis=1) - power.diagonal() + 1)
    np.testing.assert_allclose(replay.sinr_db, 10 * np.log10(sinr))
    assert replay.error_cov is None and np.isnan(replay.error_std).all()
    with pytest.raises(InputError, match=r"r-jtbf needs a model.*--csi-error"):
        jtbf_dist.sweep(out="robust", schemes="zf,r-jtbf", **files, **READ)
    assumed = jtbf_dist.sweep(out="assumed", schemes="zf", csi_error=0.2, **files, **READ)
    np.testing.assert_allclose(assumed.replay(2).sinr_db, replay.sinr_db)
    assert np.isfinite(assumed.replay(2).outage).all()


@pytest.mark.parametrize("flag", [{"seed": 3}, {"csi_error": 0.1}, {"variable": "h"}])
def test_an_export_never_replaces_a_users_true_channels_by_drawn_ones(jtbf, flag):
    np.savez("both.npz", h=H, t=TRUE_H)
    jtbf_dist.sweep(out="run", channels="both.npz", variable="h", true_variable="t", **READ | QUICK)
    jtbf("export", "run", "--out", "all.npz")
    replay = jtbf_dist.sweep(out="again", channels="all.npz", **flag, **QUICK).replay(4)
    np.testing.assert_array_equal(replay.true_h, TRUE_H[4])
    assert np.isnan(replay.error_std).all() == ("csi_error" not in flag)


@pytest.mark.parametrize(
    ("variables", "more", "message"),
    [
        ({"t": TRUE_H[:4]}, {}, r"true channels are \(4, 2, 2, 3\).*same shape"),
        ({"t": TRUE_H * [1, 1, np.nan]}, {}, "true channels have a NaN.*realization 0"),
        ({"c": COV[..., :2, :2]}, {}, r"c has the shape \(2, 2, 2, 2\)"),
        ({"c": COV[..., :1, :1]}, {}, "c has the shape"),
        ({"c": COV * (1 + np.tri(3))}, {}, "c in file.npz is not Hermitian"),
        ({"c": [COV, COV, COV, -COV, COV]}, {}, "semidefinite at realization 3, BS 0, UE 0"),
        ({"c": COV}, {"csi_error": 0.1}, "--csi-error has no effect"),
        ({"t": TRUE_H}, {"csi_error_scale": "absolute"}, "csi_error_scale has no effect"),
        ({"g": -np.ones((2, 2))}, {}, "0 or more.*dB"),
    ],
)
def test_what_does_not_fit_the_estimates_is_refused(variables, more, message):
    np.savez("file.npz", h=H, **variables)
    settings = {"t": "true_variable", "c": "error_cov_variable", "g": "gain_variable"}
    named = {settings[name]: name for name in variables}
    with pytest.raises(InputError, match=message):
        jtbf_dist.sweep(out="run", channels="file.npz", variable="h", **named, **more, **READ)
    assert not Path("run").exists()


@pytest.mark.parametrize("rule", [{"cluster_size": 2}, {"cluster_rule": "per-pilot"}])
def test_a_file_of_a_networks_gains_gives_its_rows_with_pilots_and_clusters(rule):
    shared = {"pilots": 2, "realizations": 6, "nt": 2, "realizations_per_drop": 3, **rule, **QUICK}
    run = jtbf_dist.sweep(out="run", **SMALL | shared)
    np.save("gain.npy", run.arrays()["gain"][::3])
    read = {"gains": "linear", "axes": "realization,bs,ue", "noise_power": 1}
    again = jtbf_dist.sweep(out="again", channels="gain.npy", **read, **shared)
    np.testing.assert_allclose(scores(again), scores(run), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [False, True])
def test_an_own_scheme_sees_what_the_network_knows(batch):
    @jtbf_dist.scheme(batch=batch)
    def seen(problem):
        trace = np.einsum("...bunn->...", problem.channel_cov - problem.error_cov).real
        metrics = {
            "trace": trace,
            "gain": problem.gain.sum(axis=(-2, -1)),
            "pilot": problem.pilot[..., 2],
            "x": problem.ue_xy_m[..., 1, 0] - problem.bs_xy_m[..., 2, 0],
            "energy": problem.pilots * problem.pilot_power + 0 * trace,
        }
        return 0.1 * problem.h, metrics

    settings = SMALL | QUICK | {"schemes": [seen], "pilots": 2, "angular_spread_deg": 20}
    replay = jtbf_dist.sweep(out="run", realizations=6, **settings).replay(4, scheme=seen)
    expected = {
        "trace": np.einsum("bunn->", replay.channel_cov - replay.error_cov).real,
        "gain": replay.gain.sum(),
        "pilot": replay.pilot[2],
        "x": replay.ue_xy_m[1, 0] - replay.bs_xy_m[2, 0],
        "energy": 200,
    }
    assert {name: replay.metrics[name] for name in expected} == pytest.approx(expected)
