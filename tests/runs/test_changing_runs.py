"""Merging runs, dropping schemes and redoing changed ones, also when cut off at any step."""

import itertools
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jtbf_dist import InputError, merge, open_run, sweep
from jtbf_dist.store import staging
from jtbf_dist.store.location import Location

pytestmark = pytest.mark.slow
FORMAT_1 = Path(__file__).parents[1] / "store" / "format_1"
BASE = {"gamma_db": [0, 10], "schemes": "nr-jtbf,zf", "realizations": 6}
OWN = """def f(p, factor=1):
    return {} * factor * p.h * p.serves[..., None], {{'k': p.realization}}
"""


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", lambda _: None)


def run_of(out, **settings):
    return sweep(out=out, no_ray=True, progress=False, **BASE | settings)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same(run, other):
    """Check that two runs have the same rows, and the same tables both in memory and on disk."""
    assert run.rows().equals(other.rows())
    assert run.tables() == other.tables()
    assert len(contents(f"{run.path}/tables")) == 2 * len(other.tables())
    for path, data in contents(f"{run.path}/tables").items():
        assert data == Path(other.path, "tables", path.name).read_bytes()


def edit_rows(run, change):
    for part in Path(run.path, "results").iterdir():
        table = pq.read_table(part)
        pq.write_table(pa.Table.from_pandas(change(table.to_pandas()), table.schema), part)


def cut_off_at_every_step(monkeypatch, prepare, act, *, every_table=False):
    """Yields after `act` has died at its first change to the disk, at its second, and so on.

    Without `every_table`, the power table stands for all of tables/, whose files are written alike.
    """

    def dying(step):
        def run(location, path, *more):
            nonlocal steps
            # A dead process's claim is void, but this process lives on, so its claim must go.
            if "claims" not in path:
                changed_file = more[0] if more else path
                if every_table or not re.match("tables/(?!power)", changed_file):
                    steps += 1
                if steps > last_step:
                    raise SystemExit
            step(location, path, *more)

        return run

    for last_step in itertools.count():
        prepare()
        steps = 0
        with monkeypatch.context() as patch:
            for name in ("move", "delete_file"):
                patch.setattr(Location, name, dying(getattr(Location, name)))
            try:
                act()
            except SystemExit:
                pass
            else:
                assert last_step > 5
                return
        yield


def test_settings_that_differ_become_columns():
    runs = [run_of(f"{seed}{k}", seed=seed, rician_k_db=k) for seed in (1, 2) for k in (None, 3)]
    before = contents(".")
    merged = merge(*runs, out="all")
    assert before.items() <= contents(".").items()
    assert all(path.parts[0] == "all" for path in contents(".").keys() - before.keys())
    assert_same(merged, run_of("once", seed=[1, 2], rician_k_db=[None, 3]))
    assert merged.metrics()["seconds"].null_count == 0


def test_rows_that_both_hold_are_kept_once(jtbf):
    run_of("a", realizations=9)
    other = run_of("b", gamma_db=[10, 20], realizations=9)
    edit_rows(other, lambda rows: rows.assign(sinr_db=rows.sinr_db + 1e-9 * (rows.gamma_db == 10)))
    assert re.search("54 designs.* 18 .*twice", jtbf("merge", "a", "b", "--out", "c").err)
    assert_same(open_run("c"), run_of("once", gamma_db=[0, 10, 20], realizations=9))


@pytest.mark.parametrize(
    ("column", "value"), [("total_power_mw", 1.0), ("sinr_db", 0.5), ("status", "infeasible")]
)
def test_rows_that_contradict_each_other_are_refused(column, value):
    def spoil(rows):
        rows.loc[(rows.scheme == "zf") & (rows.realization == 4), column] = value
        return rows

    edit_rows(run_of("b"), spoil)
    with pytest.raises(InputError, match=f"contradict.* zf at .*realization 4: {column} is"):
        merge(run_of("a"), "b", out="c")
    assert not Path("c").exists()


def test_an_outage_that_release_1_0_0_took_from_rounding_contradicts_nothing():
    exact = {"schemes": "nr-jtbf", "csi_error": 0}
    edit_rows(run_of("a", **exact), lambda rows: rows.assign(outage=rows.outage + rows.ue % 2))
    merged = merge("a", sound := run_of("b", **exact), out="c")
    assert merged.tables() == sound.tables()


def test_circuit_power_joins_a_run_of_format_1_as_an_axis():
    merge(shutil.copytree(FORMAT_1, "old"), add_axis="circuit_power_w", out="wide")
    asked = {"gamma_db": [6, 20], "schemes": "r-jtbf,nr-jtbf", "realizations": 12, "seed": 1}
    run = run_of("wide", circuit_power_w=[0, 2], **asked)
    tables = run.tables()
    for power, row in zip(*(tables[n].to_pylist() for n in ("power", "efficiency")), strict=True):
        watts = 10 ** (power["mean_dbm"] / 10 - 3) + 9 * row["circuit_power_w"]
        assert row["ratio_of_means_bps_hz_per_w"] == pytest.approx(row["mean_rate_bps_hz"] / watts)
    assert tables["power"]["circuit_power_w"].to_pylist() == [0, 2] * 4


def test_a_verdict_takes_the_place_of_a_failure():
    edit_rows(
        run_of("a"),
        lambda rows: rows.assign(status=rows.status.mask(rows.realization == 2, "failed")),
    )
    assert_same(merge("a", sound := run_of("b"), out="c"), sound)


def test_a_run_of_format_1_merges_with_a_new_one():
    old = open_run(shutil.copytree(FORMAT_1, "old"))
    asked = {"gamma_db": [6, 20], "schemes": "r-jtbf,nr-jtbf", "realizations": 12, "seed": 1}
    new = run_of("new", cells=[1, 3], **asked)
    merged = merge(old, new, out="both")
    assert contents("old") == {
        "old" / p.relative_to(FORMAT_1): data for p, data in contents(FORMAT_1).items()
    }
    rows = merged.rows().to_pandas()
    kept = rows.query("cells == 3").drop(columns="cells").reset_index(drop=True)
    stored = old.rows().to_pandas()
    assert kept[stored.columns].equals(stored) and len(rows) == len(new.rows())
    assert kept.drop(columns=stored.columns).isna().all(axis=None)  # the later releases' columns
    assert merged.metrics().to_pandas().groupby("cells").seconds.count().tolist() == [48, 0]


def test_the_refusal_of_a_new_axis_gives_the_merge_that_adds_it(jtbf):
    run_of("my run")
    command = ["sweep", "--gamma", "0,10", "--schemes", "nr-jtbf,zf", "--realizations", 6]
    command += ["--bs-per-cell", "2,3", "--no-ray"]
    refused = jtbf(*command, "--out", "my run")
    assert refused.code == 2 and re.search("bs_per_cell.* 3 .*swept", refused.err)
    advice = shlex.split(re.search("jtbf (merge .*)", refused.err)[1])
    assert jtbf(*advice).code == 0
    assert "Computed 24 designs" in jtbf(*command, "--out", advice[-1]).err
    assert_same(open_run(advice[-1]), run_of("once", bs_per_cell=[2, 3]))


def test_files_and_lists_become_text_columns_that_replay_and_extend():
    Path("sites.csv").write_text("x,y,cell\n0,0,a\n400,0,b\n")
    sites = {"sites": "sites.csv", "gamma_offset_db": [0, 3]}
    merged = merge(run_of("hexagons"), alone := run_of("sites", **sites), out="both")
    (_, file) = merged.tables()["power"]["sites"].unique().to_pylist()
    assert file.startswith("sites.csv (")
    replayed = merged.replay(2, sites=file, gamma_db=10)
    np.testing.assert_array_equal(replayed.sinr_db, alone.replay(2, gamma_db=10).sinr_db)
    assert len(run_of("both", realizations=7, **sites).rows()) == 4 * (6 * 3 + 7 * 2)


def test_what_merge_refuses(jtbf):
    for name, factor in (("a", 1), ("b", 2)):
        Path("mine.py").write_text(OWN.format(factor))
        run_of(name, schemes="mine.py:f")
    for arguments, words in {
        "a b --out c": "mine.py:f has other code",
        "a --out a": "must be a new run",
        "a --out a/inside": "must be a new run",
        "a --out b": "another run",
        "a absent --out c": "no run at absent",
        "a --out c --add-axis sites": "sites cannot be an axis",
    }.items():
        outcome = jtbf("merge", *arguments.split())
        assert (outcome.code, words in outcome.err) == (2, True), outcome.err
    assert not Path("c").exists()


def test_a_merge_that_is_cut_off_goes_on(monkeypatch):
    monkeypatch.setattr(staging, "MIN_PART_ROWS", 30)
    runs = [run_of(str(seed), seed=seed) for seed in (1, 2)]
    once = run_of("once", seed=[1, 2])

    def act():
        return merge(*runs, out="both")

    for _ in cut_off_at_every_step(monkeypatch, lambda: shutil.rmtree("both", True), act):
        assert_same(act(), once)


def test_drop_removes_a_scheme_everywhere(jtbf):
    Path("mine.py").write_text(OWN.format(1))
    run = run_of("run", schemes="Ours=mine.py:f(factor=[1,2,3]),nr-jtbf,mrt,zf")
    assert "Dropped 12 designs" in jtbf("drop", "run", "--scheme", "Ours( factor = 2 )").err
    assert run.metrics(means=True)["k"].to_pylist()[-4:] == [2.5] * 4
    assert jtbf("drop", "run", "--scheme", "Ours", "--scheme", "mrt").code == 0
    assert_same(run, once := run_of("once"))
    assert Path("run/run.json").read_text() == Path("once/run.json").read_text()
    assert run.metrics().column_names == once.metrics().column_names
    assert "Did you mean 'zf'" in jtbf("drop", "run", "--scheme", "zff").err
    assert "without a scheme" in jtbf("drop", "run", "--scheme", "zf", "--scheme", "nr-jtbf").err


def test_redoing_keeps_other_rows_and_leaves_no_old_version_on_the_same_curve(jtbf):
    Path("mine.py").write_text(OWN.format(1))
    run_of("run", schemes="zf,mine.py:f(factor=[1,2]),Old=mine.py:f")
    Path("mine.py").write_text(OWN.format(2))
    with pytest.raises(InputError, match=r"f\(factor=1\), mine.py:f\(factor=2\) has changed"):
        run_of("run", schemes="mine.py:f(factor=3)")
    command = ["sweep", "--gamma", "0,10", "--realizations", 6, "--no-ray", "--out", "run"]
    command += ["--schemes", "zf,mine.py:f(factor=1)", "--redo-changed"]
    before = contents("run")
    assert "12 of 24 designs" in jtbf(*command, "--dry-run").out and contents("run") == before
    assert "Computed 12 designs" in jtbf(*command).err
    stored = {row["scheme"]: row["stored"] for row in open_run("run").status().to_pylist()}
    assert stored == {"zf": 12, "mine.py:f(factor=1)": 12, "mine.py:f(factor=2)": 0, "Old": 12}


@pytest.fixture
def before_and_after_an_edit(monkeypatch):
    """The run `old` with small parts, and the settings that made it. Its own scheme is edited."""
    monkeypatch.setattr(staging, "MIN_PART_ROWS", 3)
    monkeypatch.setattr("sys.gettrace", lambda: True)  # keeps the scheme in this process: quicker
    settings = {"schemes": "zf,mine.py:f", "realizations": 2, "gamma_db": 0}
    Path("mine.py").write_text(OWN.format(1))
    old = run_of("old", **settings)
    Path("mine.py").write_text(OWN.format(2))
    return old, settings


def copy_old_run():
    shutil.rmtree("run", ignore_errors=True)
    shutil.copytree("old", "run")


def test_a_redo_that_is_cut_off_never_mixes_versions_and_goes_on(
    monkeypatch, before_and_after_an_edit
):
    old, settings = before_and_after_an_edit
    old_powers = old.rows()["total_power_mw"].to_pylist()
    expected = run_of("new", **settings)

    def redo():
        return run_of("run", redo_changed=True, **settings)

    for _ in cut_off_at_every_step(monkeypatch, copy_old_run, redo):
        rows = pd.read_parquet("run/results")
        is_old = rows.total_power_mw.isin(old_powers)
        assert (rows.scheme == "zf").sum() == 6 and is_old[rows.scheme != "zf"].nunique() <= 1
        assert_same(redo(), expected)


def test_a_drop_that_is_cut_off_keeps_tables_and_can_be_run_again(
    monkeypatch, before_and_after_an_edit
):
    old, settings = before_and_after_an_edit
    expected = run_of("new", **settings | {"schemes": "zf"})

    def drop():
        open_run("run").drop("mine.py:f")

    for _ in cut_off_at_every_step(monkeypatch, copy_old_run, drop, every_table=True):
        for table in Path(old.path, "tables").iterdir():
            before, after = (Path(run.path, "tables", table.name) for run in (old, expected))
            assert Path("run/tables", table.name).read_bytes() in (
                before.read_bytes(),
                after.read_bytes(),
            )
        drop()
        assert_same(open_run("run"), expected)
        assert Path("run/run.json").read_text() == Path("new/run.json").read_text()
        assert not Path("run/metrics/metrics.csv").exists()


def test_a_finished_drop_is_refused_when_it_is_repeated(jtbf):
    run_of("run")
    assert jtbf("drop", "run", "--scheme", "zf").code == 0
    before = contents("run")
    again = jtbf("drop", "run", "--scheme", "zf")
    assert again.code == 2 and contents("run") == before
    run_of("run")
    assert "Dropped 12 designs" in jtbf("drop", "run", "--scheme", "zf").err
