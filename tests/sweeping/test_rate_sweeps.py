"""The schemes that maximise rates, from the command to the tables and figures."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtbf_dist

ROOT = Path(__file__).parents[2]
SMALL = ("--realizations", 6, "--no-ray")


def documented(kind):
    return (
        (ROOT / "docs/reference/rates.md")
        .read_text("utf-8")
        .split(f"```{kind}\n")[1]
        .split("```")[0]
    )


@pytest.mark.slow
def test_the_manuals_commands_draw_sum_rate_against_power(jtbf):
    sweep, plot = (shlex.split(line)[1:] for line in documented("sh").splitlines())
    printed = jtbf(*sweep, *SMALL).out
    titles = ["Sum rate", "Common target", "Worst UE's rate", "5% UE rate", "efficiency"]
    assert sorted(titles, key=printed.index) == titles and "below γ" not in printed
    assert jtbf(*plot).code == 0
    drawn = np.genfromtxt("sum-rate.csv", delimiter=",", names=True, deletechars="")
    rows = jtbf_dist.open_run("runs/rates").rows().to_pandas()
    rows["rate"] = np.log2(1 + 10 ** (rows.sinr_db / 10))
    for scheme in ("rzf", "wmmse", "max-min", "r-max-min"):
        expected = rows[rows.scheme == scheme].groupby("max_bs_power_dbm").rate.sum() / 6
        assert_allclose(drawn[scheme.replace("-", "_")], expected, rtol=1e-5)
    assert "Reached: a common target" in jtbf("replay", "runs/rates", "--scheme=max-min").out
    assert "Wrote sum_rate_vs_max_power.pdf" in jtbf("plot", "runs/rates").err
    exec(documented("python"), {})


def test_they_are_solved_once_along_the_axes_that_they_ignore(tmp_path, monkeypatch):
    from jtbf_dist.sweeping import job

    calls, real = [], job.design_beams
    monkeypatch.setattr(job, "design_beams", lambda *a: calls.append(a[1].name) or real(*a))
    axes = {"gamma_db": [0, 9], "rho": [0.1, 0.2], "circuit_power_w": [0, 1]}
    run = jtbf_dist.sweep(
        schemes="max-min,r-max-min", realizations=1, out=tmp_path, no_ray=True, **axes
    )
    assert sorted(calls) == ["max-min", "r-max-min", "r-max-min"]
    rows = run.rows().to_pandas().query("scheme == 'max-min'")
    assert_allclose(rows.achieved_gamma_db, rows.design_sinr_db, atol=1e-6)
    assert (rows.gamma_bound_db >= rows.achieved_gamma_db).all()


def test_with_a_channel_file_the_maximum_power_is_the_snr(tmp_path):
    np.save(tmp_path / "h.npy", np.array([1, 1j]).reshape(1, 1, 1, 2))
    file = {"channels": tmp_path / "h.npy", "convention": "h^H w", "noise_power": 1}
    run = jtbf_dist.sweep(
        schemes="rzf(alpha=[0.1,1]),wmmse,max-min",
        axes="realization,bs,ue,antenna",
        max_bs_power_dbm=[0, 10],
        csi_error=0,
        out=tmp_path / "run",
        no_ray=True,
        **file,
    )
    assert_allclose(run.tables()["rate"]["sum_rate_bps_hz"], np.log2([3, 21] * 4))


def test_efficiency_counts_circuits_and_amplifiers(tmp_path):
    consumption = {"circuit_power_w": [0, 2], "amplifier_efficiency": [0.25, 1]}
    run = jtbf_dist.sweep(schemes="mrt", realizations=5, out=tmp_path, no_ray=True, **consumption)
    for row in run.tables()["efficiency"].to_pylist():
        watts = 9 * (10**-0.6 / row["amplifier_efficiency"] + row["circuit_power_w"])
        assert row["ratio_of_means_bps_hz_per_w"] == pytest.approx(row["mean_rate_bps_hz"] / watts)


def test_weights_are_checked_at_every_point_before_any_work(jtbf):
    schemes = "wmmse(weights=(1,2,3))"
    refused = jtbf("sweep", "--schemes", schemes, "--cells", "3,4", "--out", "run", *SMALL)
    assert refused.code == 2 and "number of UEs is 4" in " ".join(refused.err.split())
    assert not Path("run").exists()


@pytest.mark.slow
def test_precision_holds_for_the_sum_rate(tmp_path):
    # RZF's power is the same in every realization, so only its rate can ask for more of them.
    run = jtbf_dist.sweep(
        schemes="rzf", precision=(0.05, 50), realizations=10**4, out=tmp_path, no_ray=True
    )
    (row,) = run.tables()["rate"].to_pylist()
    assert 200 < row["realizations"] < 10**4
    assert 10 * np.log10(row["sum_rate_bps_hz_high"] / row["sum_rate_bps_hz_low"]) <= 0.1


@pytest.mark.slow
def test_a_run_without_the_common_targets_column_is_told_how_to_get_it(jtbf):
    shutil.copytree(ROOT / "tests/store/format_1", "old")
    old = jtbf_dist.open_run("old")
    assert old.tables()["rate"]["achieved_gamma_db"].null_count == len(old.tables()["rate"])
    settings = {"seed": old.settings["seed"], "schemes": "max-min", "realizations": 2}
    with pytest.raises(jtbf_dist.InputError, match="jtbf merge old --out old-new"):
        jtbf_dist.sweep(out="old", no_ray=True, **settings)
    assert jtbf("merge", "old", "--out", "old-new").code == 0
    rate = jtbf_dist.sweep(out="old-new", no_ray=True, **settings).tables()["rate"].to_pylist()
    assert [row["scheme"] for row in rate if row["achieved_gamma_db"]] == ["max-min"]
