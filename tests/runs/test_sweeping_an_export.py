"""A sweep of an exported file keeps the settings of the run that it came from."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from jtbf_dist import open_run, sweep

pytestmark = pytest.mark.slow

QUICK = {"schemes": "mrt", "no_ray": True}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored_command(run):
    """Return the arguments of the command that reproduces a run."""
    return shlex.split(json.loads(Path(run, "run.json").read_text())["grids"][0]["command"])[1:]


def test_the_efficiency_counts_the_consumed_power_of_the_exported_run(jtbf):
    run = sweep(out="run", realizations=4, circuit_power_w=2, amplifier_efficiency=0.25, **QUICK)
    assert jtbf("export", "run", "--no-ray", "--out", "run.npz").code == 0
    rows = run.rows().to_pandas()
    rate = np.log2(1 + 10 ** (rows.sinr_db / 10)).sum() / 4
    consumed_w = rows.total_power_mw.mean() / 1000 / 0.25 + 9 * 2
    (row,) = sweep(out="again", channels="run.npz", **QUICK).tables()["efficiency"].to_pylist()
    assert row["ratio_of_means_bps_hz_per_w"] == pytest.approx(rate / consumed_w)


@pytest.mark.filterwarnings("ignore:the true channels come without")
def test_the_stored_command_runs_on_an_export_of_true_channels_without_an_error_model(jtbf):
    h, error = np.random.default_rng(0).normal(size=(2, 4, 2, 6)).view(complex)
    np.savez("mine.npz", h=h, true_h=h + 0.1 * error)
    reading = {"axes": "realization,ue,antenna", "convention": "hHw", "noise_power": 1}
    run = sweep(
        out="run", channels="mine.npz", variable="h", true_variable="true_h", **reading, **QUICK
    )
    assert jtbf("export", "run", "--no-ray", "--out", "run.npz").code == 0
    sweep(out="again", channels="run.npz", **QUICK)
    assert jtbf(*stored_command("again"), "--no-ray", "--out", "repeated").code == 0
    np.testing.assert_allclose(open_run("repeated").rows()["sinr_db"], run.rows()["sinr_db"])


def test_the_stored_command_unsets_what_the_user_unset_of_an_exports_settings(jtbf):
    sweep(out="run", realizations=2, ue_antennas=2, streams=1, **QUICK)
    assert jtbf("export", "run", "--no-ray", "--out", "run.npz").code == 0
    again = sweep(out="again", channels="run.npz", streams="none", **QUICK)
    assert jtbf(*stored_command("again"), "--no-ray", "--out", "repeated").code == 0
    np.testing.assert_allclose(open_run("repeated").rows()["sinr_db"], again.rows()["sinr_db"])
