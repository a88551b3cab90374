"""Stored runs of each format open, replay, extend and merge with new ones."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from quick_own_code import own_code_in_process  # noqa: F401

from jtbf_dist import merge, open_run, sweep
from jtbf_dist.beamforming.registry import SCHEMES

HERE = Path(__file__).parent
pytestmark = pytest.mark.slow


def manifest_of(folder):
    return json.loads(Path(folder, "run.json").read_text("utf-8"))


def assert_replays(run, realization, scheme):
    """Check that a scheme gives its stored SINRs again at the run's first point."""
    replayed = run.replay(realization, scheme=scheme)
    rows = run.rows().to_pylist()
    key = {"scheme": scheme, "realization": realization, **replayed.at}
    stored = [row["sinr_db"] for row in rows if key.items() <= row.items()]
    assert replayed.sinr_db == pytest.approx(stored, abs=1e-4)


@pytest.mark.parametrize(("fixture", "scheme"), [("format_1", "nr-jtbf"), ("format_2", "Base")])
def test_an_earlier_run_joins_new_pieces_and_seeds(fixture, scheme, jtbf):
    old = open_run(shutil.copytree(HERE / fixture, "old"))
    assert_replays(old, 1, scheme)
    assert merge(old, out="copy").tables()["power"] == old.tables()["power"]
    for name, record in manifest_of("copy")["schemes"].items():
        if record["revision"] != SCHEMES[record["function"]].revision:
            old.drop(name)  # as a merge asks, since the scheme gives other beams now
    old_rows, (grid,) = old.rows(), manifest_of("old")["grids"]
    count = grid["realizations"]
    command = [*shlex.split(grid["command"])[1:], "--no-ray"]
    following = ["--first-realization", count, "--realizations", 2]
    assert jtbf(*command, *following, "--out", "piece").code == 0
    assert jtbf(*command, "--seed", 9, "--realizations", 2, "--out", "seed").code == 0

    merged, pooled = merge(old, "piece", out="merged"), merge(old, "seed", pool=True, out="pooled")
    for run in (merged, pooled):
        assert set(run.tables()["power"]["realizations"].to_pylist()) == {count + 2}
        assert_replays(run, max(run.rows()["realization"].to_pylist()), scheme)
    assert "Nothing is" in jtbf(*command, "--realizations", count + 2, "--out", "merged").err

    assert jtbf(*command, *following, "--out", "old").code == 0
    assert manifest_of("old")["format_version"] == 3
    assert old.rows().equals(merged.rows().select(old_rows.column_names))
    is_old = [k < count for k in old.rows()["realization"].to_pylist()]
    assert old.rows().filter(is_old).equals(old_rows)


def copy_of_release(release):
    """Copy the run that a release made, with its input files, and return it and its command."""
    shutil.copytree(HERE / "runs_of_releases", ".", dirs_exist_ok=True)
    manifest = Path(release, "run.json")
    text = manifest.read_text("utf-8").replace("/study", Path.cwd().as_posix())
    manifest.write_text(text, "utf-8")
    (grid,) = manifest_of(release)["grids"]
    return open_run(release), [*shlex.split(grid["command"])[1:], "--no-ray"]


def follow_remedy(jtbf, refused):
    """Run the command that ends a refusal's message."""
    assert refused.code == 2
    assert jtbf(*shlex.split(refused.err.rpartition(": jtbf ")[2])).code == 0


@pytest.mark.usefixtures("own_code_in_process")
@pytest.mark.parametrize(("release", "own"), [("1.0.0", "mine.py:matched"), ("1.1.0", "Mine")])
def test_a_releases_run_with_own_code_long_drops_and_a_revised_scheme(
    release, own, jtbf, monkeypatch, blank_figures
):
    """The first is on a site file, and the second has pilots."""
    old, command = copy_of_release(release)
    assert old.status()["missing"].to_pylist() == [0, 0]
    assert_replays(old, 1, own)
    power_mw = (abs(old.arrays(scheme=own, no_ray=True)["beams"]) ** 2).sum(axis=(1, 2, 3))
    assert power_mw == pytest.approx([1, 1])
    monkeypatch.setattr("jtbf_dist.report.default_charts.chart_figure", lambda chart: Figure())
    assert jtbf("report", release).code == 0

    assert jtbf(*command, "--realizations", 4, "--out", "new").code == 0
    follow_remedy(jtbf, jtbf("merge", release, "new", "--out", "merged"))
    expected = pytest.approx(open_run("new").rows()["sinr_db"].to_pylist())
    assert merge(old, "new", out="merged").rows()["sinr_db"].to_pylist() == expected

    extended = jtbf(*command, "--realizations", 4, "--out", release)
    assert "Computed 6 designs" in extended.err and "release" not in extended.err
    assert old.rows()["sinr_db"].to_pylist() == expected


@pytest.mark.usefixtures("own_code_in_process")
def test_a_run_of_only_a_revised_scheme_is_not_told_to_drop_it(jtbf):
    old, command = copy_of_release("1.1.0")
    old.drop("Mine")
    jtbf(*command, "--out", "new")
    refused = jtbf("merge", "1.1.0", "new", "--out", "merged")
    assert refused.code == 2 and "another --out" in refused.err and "drop" not in refused.err


def test_runs_of_format_3_open_whole_and_extend(jtbf):
    shutil.copy(HERE / "format_3/mine.py", ".")
    run = open_run(shutil.copytree(HERE / "format_3/pooled", "old"))
    assert run.status().select(["wanted", "missing"]).to_pylist() == 2 * [
        {"wanted": 4, "missing": 0}
    ]
    assert run.metrics()["residual"].drop_null().to_pylist() == 4 * [[1.0, 0.5, 0.25]]
    with pytest.warns(UserWarning, match="realizations"):
        rates = run.ue_rates()
    assert set(rates["drop"].to_pylist()) == {1, 2} and not rates["uatf_rate_bps_hz"].null_count
    assert_replays(run, 4, "mine.py:matched")  # the first of seed 5
    assert merge(run, HERE / "format_3/piece", pool=True, out="again").rows().equals(run.rows())

    (grid,) = manifest_of(shutil.copytree(HERE / "format_3/piece", "piece"))["grids"]
    command = shlex.split(grid["command"].replace("/study/", ""))[1:]
    extended = jtbf(*command, "--realizations", 4, "--no-ray", "--out", "piece")
    assert "Computed 4 designs" in extended.err
    assert set(open_run("piece").rows()["realization"].to_pylist()) == {2, 3, 4, 5}


def test_run_json_says_whether_every_bs_serves_every_ue(tmp_path):
    axes = {"cells": [1, 3], "cluster_size": [None, 2, 3]}
    sweep(schemes="mrt", realizations=1, out=tmp_path, no_ray=True, **axes)
    found = [(one["bs_count"], one["all_bss_serve"]) for one in manifest_of(tmp_path)["networks"]]
    assert found == [(3, True), (3, False), (3, True), *[(9, False)] * 3]
