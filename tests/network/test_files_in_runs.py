"""Site and channel files from the command line to a stored run, and back."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import jtbf_dist
from jtbf_dist import InputError
from jtbf_dist.study.command_line import arguments
from jtbf_dist.study.config import make_study

pytestmark = pytest.mark.slow

QUICK = ["--no-ray", "--schemes", "mrt", "--out", "run"]
PLAIN = ["--convention", "Hw", "--noise-power", "1"]
BY_BS = {"axes": "bs,realization,ue,antenna", "convention": "Hw", "noise_power": 1, "serves": "all"}


@pytest.fixture(autouse=True)
def among_the_samples(samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def said(outcome):
    return " ".join((outcome.out + outcome.err).split())


def test_a_repeated_filter_adds_its_condition(jtbf):
    filters = ["--set", "site_filter=operator=a", "--set", "site_filter=band=900"]
    outcome = jtbf("sweep", "--sites", "filter.csv", *filters, "--realizations", 1, *QUICK)
    assert "3 of the 3" in said(outcome) and "operator=a and band=900" in said(outcome)


def test_repeated_channel_files_are_stored_replayed_and_merged(jtbf):
    files = ["--channels", "bs0.npy", "--channels", "bs1.npy"]
    outcome = jtbf("sweep", *files, "--axes", BY_BS["axes"], "--serves", "all", *PLAIN, *QUICK)
    assert "2 BSs and 3 UEs" in said(outcome) and "Warning" not in said(outcome)
    h = np.array([np.load("bs0.npy"), np.load("bs1.npy")]).conj()
    np.testing.assert_array_equal(jtbf_dist.open_run("run").replay(3).h, h[:, 3])

    swapped = {"channels": ["bs1.npy", "bs0.npy"], "schemes": "mrt", "no_ray": True} | BY_BS
    with pytest.raises(InputError, match="2 files with the hash"):
        jtbf_dist.sweep(out="run", **swapped)
    jtbf_dist.sweep(out="swapped", **swapped)
    assert jtbf("merge", "run", "swapped", "--out", "both").code == 0
    both = jtbf_dist.open_run("both")
    orders = sorted(set(both.rows()["channels"].to_pylist()))
    np.testing.assert_array_equal(both.replay(3, channels=orders[1]).h, h[::-1, 3])

    Path("bs1.npy").write_bytes(Path("bs0.npy").read_bytes())
    with pytest.raises(InputError, match=r"bs1\.npy has changed"):
        jtbf_dist.open_run("run").replay(3)


@pytest.mark.parametrize("listed", ['["a,1.npy", "b.npy"]', '"*.npy"'])
def test_every_file_of_a_list_is_found_beside_the_config_and_is_shipped(jtbf, listed):
    Path("study").mkdir()
    files = [Path("bs0.npy").rename("study/a,1.npy"), Path("bs1.npy").rename("study/b.npy")]
    Path("study/s.toml").write_text(f"channels = {listed}")
    study = make_study("study/s.toml", schemes="mrt", **BY_BS)
    assert study.input_files() == [file.absolute() for file in files]
    Path("study").rename("head")
    outcome = jtbf("sweep", *arguments(study, lambda path: f"head/{path.name}"), "--no-ray")
    assert "the 2 files a,1.npy to b.npy" in said(outcome)


def test_gains_and_noise_sweep_like_any_setting():
    run = jtbf_dist.sweep(
        channels="gain_db.mat",
        axes="bs,ue",
        gains="db",
        serves="0+1,2+3,4+5",
        noise_power="-30dBW,10dBm",
        nt="2,8",
        schemes="mrt",
        realizations=3,
        out="run",
        no_ray=True,
    )
    quiet, loud = (run.replay(2, nt=8, noise_power=mw).h for mw in (1, 10))
    assert quiet.shape == (6, 3, 8)
    np.testing.assert_allclose(quiet, loud * np.sqrt(10))


def old_run(name):
    """Its folder, and the command that asks for one more point of it."""
    folder = f"runs_of_1.0.0/{name}"
    text = Path(folder, "run.json").read_text()
    command = shlex.split(json.loads(text)["grids"][0]["command"].replace("/data/", ""))
    return folder, [*command[1:], "--gamma", "3", "--no-ray", "--out", folder]


@pytest.mark.parametrize("name", ["sites", "channels"])
def test_a_run_whose_file_was_read_rightly_extends_and_replays(jtbf, name):
    folder, extend = old_run(name)
    stored = jtbf_dist.open_run(folder).rows()["sinr_db"].to_numpy()
    np.testing.assert_allclose(jtbf_dist.open_run(folder).replay().sinr_db, stored, atol=1e-4)
    assert jtbf(*extend).code == 0
    assert len(jtbf_dist.open_run(folder).rows()) == 2 * len(stored)


@pytest.mark.parametrize(
    ("name", "then"),
    [("radio_ids", "other positions or cells"), ("reversed_axes", "in the reverse")],
)
def test_a_run_made_from_a_misreading_opens_but_goes_no_further(jtbf, name, then):
    folder, extend = old_run(name)
    before = Path(folder, "run.json").read_bytes()
    assert len(jtbf_dist.open_run(folder).tables()["power"]) == 1
    for command in (extend, ["replay", folder], ["export", folder, "--out", "h.npz"]):
        outcome = jtbf(*command)
        assert outcome.code == 2 and then in said(outcome) and "another --out" in said(outcome)
    assert Path(folder, "run.json").read_bytes() == before

    assert jtbf(*extend[:-1], "new").code == jtbf(*extend[:-1], "new").code == 0
    assert "as different networks" in said(jtbf("merge", folder, "new", "--out", "both"))


def test_a_run_made_from_a_doubtful_reading_goes_on_only_with_a_word(jtbf):
    folder, extend = old_run("gains")
    replayed = jtbf("replay", folder)
    assert replayed.code == 0 and "may rest on a misread file" in said(replayed)
    assert "--gains db" in said(jtbf(*extend))
    assert jtbf(*extend, "--accept", "real-channels").code == 0
    assert "may rest" not in said(jtbf("replay", folder))
