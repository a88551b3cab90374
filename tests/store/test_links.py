"""Nothing in a run, whether a link or a name in one of its files, leads a change outside it."""

import json
import os
import shutil
from pathlib import Path

import pytest

from jtbf_dist import InputError
from jtbf_dist.store.grid import FIRST_AXES, Point
from jtbf_dist.store.location import Location
from jtbf_dist.store.staging import MIN_PART_ROWS, EncodedPart, pack

SWEEP = ["sweep", "--schemes", "zf,mrt", "--no-ray", "--realizations"]
COMMANDS = {
    "sweep": [*SWEEP, 3, "--out", "run"],
    "drop": ["drop", "run", "--scheme", "mrt"],
    "report": ["report", "run"],
}
WRITERS_FOLDERS = [".writer", ".writer/staged", ".writer/claims", "results", "damaged"]
WRITERS_FOLDERS += ["metrics", "metrics/parts", "tables"]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@pytest.fixture
def run(jtbf, blank_figures):
    """A small run, beside the folder `outside` with one file in it."""
    assert jtbf(*SWEEP, 2, "--out", "run").code == 0
    Path("outside").mkdir()
    Path("outside/thesis.pdf").write_text("mine")
    return Path("run")


@pytest.mark.parametrize(
    ("command", "folder"),
    [
        *(("sweep", folder) for folder in WRITERS_FOLDERS),
        *(("drop", folder) for folder in ("results", "tables")),
        *(("report", folder) for folder in ("tables", ".writer", "report")),
    ],
)
def test_a_linked_folder_is_refused_by_name(jtbf, run, command, folder):
    (run / "results/notes.txt").touch()  # which a writer would move to damaged/
    shutil.rmtree(run / "tables")  # so that a report has tables to write
    (run / folder).mkdir(exist_ok=True)
    shutil.copytree(run / folder, "outside", dirs_exist_ok=True)
    shutil.rmtree(run / folder)
    (run / folder).symlink_to(Path("outside").absolute())
    before, rows_before = contents("outside"), contents(run / "results")
    outcome = jtbf(*COMMANDS[command])
    assert contents("outside") == before and contents(run / "results") == rows_before
    assert outcome.code == 2
    assert f"run/{folder} is a link" in outcome.err and "Delete the link" in outcome.err
    assert jtbf("status", run).code == 0


def test_a_linked_lock_creates_no_file_outside(jtbf, run):
    (run / ".writer/lock").unlink()
    (run / ".writer/lock").symlink_to(Path("outside/new").absolute())
    outcome = jtbf(*COMMANDS["sweep"])
    assert not Path("outside/new").exists()
    assert outcome.code == 2 and "lock is a link" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_linked_files_are_replaced_and_their_targets_stay(jtbf, run, link):
    jtbf("report", run)
    files = [path for path in run.rglob("*") if path.is_file() and path.name != "lock"]
    for number, path in enumerate(files):
        link(path.rename(Path("outside", str(number))).absolute(), path)
    before = contents("outside")
    for command in COMMANDS.values():
        assert jtbf(*command).code == 0
    assert contents("outside") == before
    assert "mrt" not in (run / "tables/power.csv").read_text()


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_write_in_place_does_not_reach_a_linked_file(tmp_path, link):
    (tmp_path / "run").mkdir()
    (tmp_path / "thesis").write_text("mine")
    link(tmp_path / "thesis", tmp_path / "run/beat")
    Location.parse(tmp_path / "run").write_in_place("beat", b"alive")
    assert (tmp_path / "thesis").read_text() == "mine"
    assert (tmp_path / "run/beat").read_text() == "alive"


@pytest.mark.slow
def test_paths_named_in_a_runs_files_are_left_alone(jtbf, run):
    names = ["../outside/thesis.pdf", "../../outside/thesis.pdf"]
    names.append(str(Path("outside/thesis.pdf").absolute()))
    (run / "report").mkdir()
    (run / "report/figures.txt").write_text("\n".join(names))
    origins = json.loads((run / ".writer/tables.json").read_text())
    origins["files"] |= dict.fromkeys(names, "0")
    (run / ".writer/tables.json").write_text(json.dumps(origins))
    before = contents("outside")
    for command in reversed(COMMANDS.values()):
        assert jtbf(*command).code == 0
    assert contents("outside") == before


@pytest.mark.parametrize("name", ["../thesis", "report/../../thesis", "{folder}/thesis"])
def test_no_name_leads_out_of_a_location(tmp_path, name):
    name = name.format(folder=tmp_path)
    (tmp_path / "thesis").write_text("mine")
    location = Location.parse(tmp_path / "run")
    location.write_file("report/file", b"data")
    before = contents(tmp_path)
    for change in (
        lambda: location.write_file(name, b""),
        lambda: location.write_in_place(name, b""),
        lambda: location.delete_file(name),
        lambda: location.move(name, "taken"),
        lambda: location.move("report/file", name),
    ):
        with pytest.raises(InputError, match="outside"):
            change()
    assert contents(tmp_path) == before


def test_a_worker_stages_nothing_through_a_link(tmp_path, manifest, make_rows):
    (tmp_path / "outside").mkdir()
    (tmp_path / "run").mkdir()
    (tmp_path / "run/.writer").symlink_to(tmp_path / "outside")
    point = Point("zf", tuple(dict.fromkeys(FIRST_AXES, 1).items()))
    rows = make_rows([point], range(MIN_PART_ROWS))
    part = pack(rows, manifest.row_format, Location.parse(tmp_path / "run"))
    assert contents(tmp_path / "outside") == {}
    assert isinstance(part, EncodedPart)


def test_an_experiment_of_the_papers_folder_may_not_be_a_link(jtbf):
    Path("outside").mkdir()
    Path("paper").mkdir()
    Path("paper/gamma").symlink_to(Path("outside").absolute())
    outcome = jtbf("paper", "--realizations", 1, "--no-ray", "--out", "paper")
    assert contents("outside") == {}
    assert outcome.code == 2 and "paper/gamma is a link" in outcome.err


@pytest.mark.slow
def test_the_run_itself_may_be_reached_through_a_link(jtbf, run):
    run.symlink_to(run.rename("elsewhere"))
    for command in COMMANDS.values():
        assert jtbf(*command).code == 0
    assert Path("elsewhere/report/index.html").exists()
