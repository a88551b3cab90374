"""What a killed process leaves under a temporary name goes, and a live one's work does not."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from jtbf_dist.runs import array_files
from jtbf_dist.store.location import Location
from jtbf_dist.store.writer import open_writer

SWEEP = ["sweep", "--schemes", "zf,mrt", "--realizations", 2, "--no-ray", "--out", "run"]


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def after_first_call(monkeypatch, owner, name, action):
    """Have `action` run once, just after the next call of `owner.name`."""
    function = getattr(owner, name)

    def call_then_act(*arguments, **options):
        monkeypatch.setattr(owner, name, function)
        function(*arguments, **options)
        action()

    monkeypatch.setattr(owner, name, call_then_act)


@pytest.mark.parametrize("command", [SWEEP, ["drop", "run", "--scheme", "zf"], ["report", "run"]])
def test_the_next_command_that_writes_clears_a_run(jtbf, blank_figures, command):
    jtbf(*SWEEP)
    Path("run", ".tmp-" + 32 * "a").write_text("half a table")
    assert jtbf(*command).code == 0
    assert list(Path("run").rglob(".tmp-*")) == []


def test_a_folder_among_the_staged_files_stops_no_sweep(jtbf):
    Path("run/.writer/staged/copied").mkdir(parents=True)
    assert jtbf(*SWEEP).code == 0


def test_a_file_that_is_being_written_survives_the_clearing(location, monkeypatch):
    def start_a_writer():
        with open_writer(location, print):
            assert not any(entry.is_file for entry in location.entries())

    after_first_call(monkeypatch, Location, "write_in_place", start_a_writer)
    location.write_file("report/index.html", b"page")
    assert location.read_file("report/index.html") == b"page"


@pytest.mark.parametrize("name", ["figure.pdf", "arrays.npz"])
def test_outside_a_run_the_next_write_of_that_file_clears_its_own_leftovers(
    tmp_path, monkeypatch, name
):
    def write(folder):
        if name == "figure.pdf":
            Location.parse(folder).write_file(name, b"figure")
        else:
            array_files.write_arrays(Location.parse(folder / name), {"x": 1})

    def keep_what_a_kill_would_leave():
        shutil.copytree(tmp_path / "live", tmp_path / "killed")

    after_first_call(monkeypatch, Location, "write_in_place", keep_what_a_kill_would_leave)
    after_first_call(
        monkeypatch, np.lib.format, "write_array_header_1_0", keep_what_a_kill_would_leave
    )
    write(tmp_path / "live")
    monkeypatch.undo()
    assert names(tmp_path / "killed")[0].startswith(".tmp-")
    (tmp_path / "killed/.tmp-mine").touch()
    write(tmp_path / "killed")
    assert names(tmp_path / "killed") == [".tmp-mine", name]


def test_an_export_does_not_clear_away_a_live_one(tmp_path, monkeypatch):
    def export(value):
        array_files.write_arrays(Location.parse(tmp_path / "arrays.npz"), {"x": value})

    after_first_call(monkeypatch, np.lib.format, "write_array_header_1_0", lambda: export(2))
    export(1)
    assert names(tmp_path) == ["arrays.npz"]
    with np.load(tmp_path / "arrays.npz") as arrays:
        assert arrays["x"] == 1
