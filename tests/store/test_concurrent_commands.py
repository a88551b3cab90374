"""A report or a merge, with a whole sweep or drop put between any two of its steps."""

import itertools
import shutil
from pathlib import Path

import pandas as pd
import pytest

from jtbf_dist import RunError, merge, open_run, sweep
from jtbf_dist.analysis.stored_tables import update_tables
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.inventory import take_inventory
from jtbf_dist.store.location import Location
from jtbf_dist.store.writer import open_writer

pytestmark = pytest.mark.slow
KEY = ["scheme", "realization", "ue"]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", lambda _: None)


def run_of(out, **settings):
    settings = {"schemes": "mrt,zf", "realizations": 2} | settings
    return sweep(out=out, no_ray=True, progress=False, **settings)


def stored_tables(run):
    return {path.name: path.read_bytes() for path in Path(run, "tables").iterdir()}


def interleavings(monkeypatch, command, rival):
    """Run `command` on a fresh copy `run` of `start`, with `rival` before one step after another.

    Yields the RunError that the command ended with, or None. A step is a read of the rows or of
    run.json, or a write of the power table, which stands for all of tables/.
    """

    def with_rival(method, is_step):
        def call(location, path, *more):
            if is_step(path) and next(steps) == rivals_turn:
                rival()
                finished.append(rivals_turn)
            return method(location, path, *more)

        return call

    read = with_rival(Location.read_file, lambda path: path.startswith(("results/", "run.json")))
    write = with_rival(Location.write_file, lambda path: path.startswith("tables/power"))
    finished = []
    for rivals_turn in itertools.count():
        for folder in ("run", "merged"):
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree("start", "run")
        steps, error = itertools.count(), None
        with monkeypatch.context() as patch:
            patch.setattr(Location, "read_file", read)
            patch.setattr(Location, "write_file", write)
            try:
                command()
            except RunError as raised:
                error = raised
        if rivals_turn not in finished:
            assert error is None and rivals_turn > 3
            return
        yield error


RIVALS = {
    "sweep": lambda: run_of("run", realizations=3, schemes="mrt,zf,rzf"),
    "drop": lambda: open_run("run").drop("mrt"),
}


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("rival_still_holds_the_lock", [False, True])
def test_a_report_never_leaves_older_tables_than_a_writers(
    monkeypatch, rival, rival_still_holds_the_lock
):
    run_of("start")
    shutil.copytree("start", "run")
    RIVALS[rival]()
    expected = stored_tables("run")
    shutil.rmtree("start/tables")
    if rival_still_holds_the_lock:
        monkeypatch.setattr("jtbf_dist.store.snapshot.has_writer", lambda _: True)

    def report():
        update_tables(RunFolder.open("run"))

    for error in interleavings(monkeypatch, report, RIVALS[rival]):
        assert stored_tables("run") == expected
        assert error is None


def test_a_report_of_a_running_sweep_stores_its_tables(blank_figures):
    run = run_of("run")
    expected = stored_tables("run")
    shutil.rmtree("run/tables")
    with open_writer(Location.parse("run"), print):
        assert Path(run.report()).exists()
    assert stored_tables("run") == expected


def test_parts_at_grid_points_added_since_run_json_was_read_are_not_called_damaged():
    run_of("run", cells=[1, 3])
    folder = RunFolder.open("run")
    run_of("run", cells=7)
    assert take_inventory(folder).damaged == {}


@pytest.mark.parametrize("rival", RIVALS)
def test_a_merge_holds_each_row_once_or_says_that_an_input_changed(monkeypatch, rival):
    # As in runs with many parts, none stays in memory between the merge's two passes.
    monkeypatch.setattr("jtbf_dist.runs.merged_rows.lru_cache", lambda maxsize: lambda read: read)
    run_of("other", schemes="zf")
    run_of("start")
    merges = 0
    for error in interleavings(
        monkeypatch, lambda: merge("other", "run", out="merged"), RIVALS[rival]
    ):
        if error:
            assert rival == "drop" and "changed run" in str(error) and "try again" in str(error)
            continue
        merges += 1
        rows = pd.read_parquet("merged/results")
        assert not rows.duplicated(KEY).any()
        assert len(rows.query("realization < 2 and scheme == 'zf'")) == 2 * 3
        assert set(rows.scheme) <= set(open_run("merged").settings["schemes"])
    assert merges > 1
