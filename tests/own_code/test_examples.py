"""The schemes in examples/, run as their docstrings say."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from jtbf_dist import open_run
from jtbf_dist.system.cache import cache_folder

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def follow(jtbf):
    """Runs the commands of an example's docstring, and returns the last one's run and outcome."""
    shutil.copytree(EXAMPLES, "examples")

    def run(name, realizations):
        for line in Path("examples", name).read_text(encoding="utf-8").split('"""')[1].splitlines():
            if line.startswith("python "):
                subprocess.run([sys.executable, *shlex.split(line)[1:]], check=True)
            elif line.startswith("jtbf "):
                more = ["--realizations", realizations] if line.startswith("jtbf sweep") else []
                outcome = jtbf(*shlex.split(line)[1:], *more, "--no-ray")
                assert outcome.code == 0, outcome.err
        (folder,) = Path("runs").glob("point-*")
        return open_run(folder), outcome

    return run


def by_scheme(table):
    return table.to_pandas().set_index("scheme")


def test_the_cvxpy_scheme_matches_nr_jtbf_and_satisfies_every_ue(follow):
    run, outcome = follow("socp.py", 40)
    rows = run.rows().to_pandas().query("scheme == 'SOCP'")
    assert (rows.sinr_db < 12 - 1e-9).any() and (rows.outage == 0).all()
    power, satisfaction = (by_scheme(run.tables()[name]) for name in ("power", "satisfaction"))
    assert abs(power.mean_gap_db["SOCP"]) < 1e-5
    assert satisfaction.loc["SOCP", ["satisfied", "satisfied_exact"]].tolist() == [1, 1]
    assert by_scheme(run.metrics(means=True)).iterations["SOCP"] > 3
    assert "iterations" in outcome.out and "Warning" not in outcome.err


def test_the_learned_scheme_learns_and_its_weights_are_part_of_it(follow, jtbf, monkeypatch):
    # The scheme calls `solve`, whose cached kernels are not its data, wherever they are kept.
    Path("elsewhere").mkdir()
    Path("elsewhere/jtbf").symlink_to(cache_folder())
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("elsewhere").absolute()))
    run, outcome = follow("learned.py", 400)
    satisfied = by_scheme(run.tables()["satisfaction"]).satisfied
    assert satisfied["nr-jtbf"] < 0.55 and satisfied["Learned"] > 0.85
    assert "Warning" not in outcome.err

    weights = dict(np.load("examples/learned.npz"))
    np.savez("examples/learned.npz", **weights | {"outer": 0 * weights["outer"]})
    again = [*shlex.split(open_run(run.path)._open().manifest.command)[1:], "--no-ray"]
    assert "has changed" in jtbf(*again, "--out", run.path).err
    assert "Computed 400 designs" in jtbf(*again, "--redo-changed").err
    satisfied = by_scheme(run.tables()["satisfaction"]).satisfied
    assert satisfied["Learned"] == satisfied["nr-jtbf"]


def test_the_notebook_runs_in_a_kernel_and_notices_an_edit(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "notebook.ipynb", as_version=4)
    define, sweep = (notebook.cells[at].source for at in (1, 3))
    broken = define.replace("    return", "    assert problem.realization != 5\n    return")
    refused = sweep.replace(", redo_changed=True", "")
    more = [f"\n\n{define}", sweep, broken, refused, sweep.replace("True", "True, no_ray=True")]
    notebook.cells += map(nbformat.v4.new_code_cell, more)
    resources = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, timeout=600, allow_errors=True, resources=resources).execute()

    shown = [str(cell.outputs) for cell in notebook.cells if cell.cell_type == "code"]
    assert "image/png" in shown.pop(3)
    with_errors = [at for at, text in enumerate(shown) if "Traceback" in text or "'error'" in text]
    assert len(shown) == 8 and with_errors == [6]
    assert '<progress value="1200" max="1200">' in shown[1]
    assert "<table>" in shown[1] and "<td>matched(power_mw=100)</td>" in shown[1]
    assert "300.0" in shown[2] or "299.99" in shown[2]
    assert "Nothing is missing" in shown[4]
    assert "has changed" in shown[6] and "redo_changed" in shown[6]
    assert "Computed 800 designs" in shown[7]
    assert "a cell, line 13: assert problem.realization != 5" in shown[7]
