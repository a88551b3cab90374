"""What `jtbf status` and `jtbf replay` show agrees with a run's stored rows."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from jtbf_dist.api import open_run, sweep
from jtbf_dist.store.location import Location

pytestmark = pytest.mark.slow

STUDY = {"gamma_db": [6, 20], "nt": [2, 4], "schemes": "r-jtbf,zf", "realizations": 15}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sweep(out=tmp_path_factory.mktemp("run"), no_ray=True, **STUDY)


@pytest.fixture(scope="module")
def frame(run):
    return run.rows().to_pandas()


def test_status_counts_agree_with_the_rows(jtbf, run, frame):
    out = jtbf("status", run.path).out
    assert "complete" in out
    assert "120 of 120 designs (100%)" in out
    headings, *lines = (line.split() for line in out.split("\n\n")[-1].splitlines())
    shown = {scheme: dict(zip(headings[1:], counts, strict=True)) for scheme, *counts in lines}
    counts = frame[frame.ue == 0].groupby(["scheme", "status"]).size()
    assert len(counts) > 2
    for (scheme, status), count in counts.items():
        assert shown[scheme][status] == str(count)


def test_status_names_damage_and_gaps_and_changes_nothing(jtbf, run):
    shutil.copytree(run.path, "copy")
    parts = list(Path("copy/results").iterdir())
    for part in parts:
        part.write_bytes(b"rubbish")
    out = jtbf("status", "copy").out
    assert f"{parts[0].name} is damaged" in out
    assert "r-jtbf at γ = 6 dB, ρ = 0.1, Nt = 2, ε² = 0.1: 0-14" in out
    assert "jtbf sweep --gamma 6,20" in out
    assert "a part cannot be read" in jtbf("replay", "copy").out
    assert parts[0].read_bytes() == b"rubbish"


def test_replay_gives_the_stored_rows(run, frame):
    for (scheme, gamma_db, nt), rows in frame[frame.realization == 11].groupby(
        ["scheme", "gamma_db", "nt"]
    ):
        design = run.replay(11, scheme=scheme, gamma_db=gamma_db, nt=nt)
        assert {design.status} == set(rows.status)
        for name in ("sinr_db", "design_sinr_db", "outage"):
            np.testing.assert_array_equal(getattr(design, name), rows[name])


def test_replay_shows_margins_and_beams(jtbf, run, frame):
    rows = frame.query("scheme == 'r-jtbf' and gamma_db == 6 and nt == 4 and realization == 3")
    out = jtbf("replay", run.path, "--realization", 3, "--nt", 4).out
    assert out.count(f"ok, {rows.total_power_mw.iloc[0]:.7g} mW") == 2
    for row in rows.itertuples():
        assert f"{row.sinr_db - 6:+.2f}" in out
    assert len(out.partition("direction\n")[2].splitlines()) == rows.serving_bs_count.sum()
    assert max(map(len, out.splitlines())) <= 80


def test_replay_of_a_realization_without_a_design_still_exports(jtbf, run, frame):
    row = frame.query("status == 'infeasible'").iloc[0]
    flags = ["--realization", row.realization, "--gamma", row.gamma_db, "--nt", row.nt]
    result = jtbf("replay", run.path, *flags, "--export", "hard.npz")
    assert result.out.count("infeasible") == 2
    assert np.isnan(np.load("hard.npz")["beams"]).all()


@pytest.mark.parametrize(("file", "load"), [("case.npz", np.load), ("é/CASE.MAT", loadmat)])
def test_an_export_read_back_gives_the_same_design(jtbf, run, file, load):
    assert jtbf("replay", run.path, "--realization", 3, "--nt", 4, "--export", file).code == 0
    design = run.replay(3, nt=4)
    assert design.status == "ok"
    np.testing.assert_array_equal(load(file)["beams"], design.beams[None])
    assert jtbf("sweep", "--channels", file, "--out", "back", "--no-ray").code == 0
    np.testing.assert_allclose(open_run("back").replay().beams, design.beams, atol=1e-9)
    assert "an input of this run" in jtbf("replay", "back", "--export", file).err


def test_replay_finds_a_moved_input_in_the_current_folder(jtbf, run):
    run.replay(3, nt=4).export("there/case.npz")
    jtbf("sweep", "--channels", "there/case.npz", "--out", "back", "--no-ray")
    shutil.move("there/case.npz", "elsewhere.npz")
    assert "Put a copy of case.npz" in jtbf("replay", "back").err
    run.replay(4, nt=4).export("case.npz")
    assert "has changed" in jtbf("replay", "back").err
    shutil.move("elsewhere.npz", "case.npz")
    assert jtbf("replay", "back").code == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--realization", "15"], "realizations 0 to 14"),
        (["--realization", "-1"], "realizations 0 to 14"),
        (["--gamma", "7"], "Choose from 6,20"),
        (["--rho", "nan"], "not on the run's grid"),
        (["--scheme", "r-jtfb"], "'r-jtbf'?"),
        (["--solver", "simplex"], "Unknown solver"),
        (["--export", "case.csv"], ".npz or .mat"),
    ],
)
def test_replay_refuses_what_the_run_lacks(jtbf, run, flags, words):
    result = jtbf("replay", run.path, *flags)
    assert (result.code, result.out) == (2, "")
    assert words in result.err


def test_every_command_works_on_s3(jtbf, s3_uri, blank_figures):
    flags = ["--schemes", "zf", "--realizations", "5", "--no-ray", "--out", s3_uri]
    assert jtbf("sweep", *flags).code == 0
    assert "0 of 5 designs" in jtbf("sweep", *flags, "--dry-run").out
    assert "5 of 5 designs" in jtbf("status", s3_uri).out
    assert jtbf("replay", s3_uri).out.count(" ok, ") == 2
    assert jtbf("report", s3_uri).code == 0
    assert open_run(s3_uri).report().endswith("/run/report/index.html")
    page = Location.parse(s3_uri).read_file("report/index.html").decode()
    assert "--schemes zf --realizations 5" in page and "endpoint_override" not in page
