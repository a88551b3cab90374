"""Stored runs of each format open, replay, extend and merge with new ones."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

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
