"""Training sets: a point's channels and beams, in memory and in files."""

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

from jtbf_dist import open_run, sweep
from jtbf_dist.runs import array_files, disk_array, export

pytestmark = pytest.mark.slow

COUNT = 37
POINT = {"scheme": "r-jtbf", "gamma_db": 20, "bs_per_cell": 2}
FLAGS = ["--scheme", "r-jtbf", "--gamma", 20, "--bs-per-cell", 2]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = {"gamma_db": [6, 20], "bs_per_cell": [1, 2], "seed": 3, "realizations_per_drop": 2}
    out = tmp_path_factory.mktemp("run")
    return sweep(out=out, schemes="zf,r-jtbf", realizations=COUNT, no_ray=True, **settings)


@pytest.fixture(scope="module")
def rows(run):
    frame = run.rows().to_pandas()
    return frame.query("scheme == 'r-jtbf' and gamma_db == 20 and bs_per_cell == 2")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(export, "_TASK_COEFFICIENTS", 700)
    monkeypatch.setattr(disk_array, "_CHUNK_BYTES", 8000)


def read_hdf5(path):
    with h5py.File(path) as file:
        return {name: file[name][()] for name in file}


def test_the_arrays_give_the_stored_rows(run, rows):
    arrays = run.arrays(**POINT)
    of_network = {"gain", "bs_xy_m", "ue_xy_m"}
    assert set(arrays) == {"h", "true_h", "error_std", "serves", "beams", "status"} | of_network
    assert {len(array) for array in arrays.values()} == {COUNT}
    assert list(arrays["status"]) == list(rows.status[::3]) and len(set(arrays["status"])) > 1
    for name, column in (("h", "design_sinr_db"), ("true_h", "sinr_db")):
        received = np.einsum("rbua,rbva->rbuv", arrays[name].conj(), arrays["beams"])
        power = (abs(received) ** 2).sum(axis=1)
        wanted = np.einsum("ruu->ru", power)
        sinr_db = 10 * np.log10(wanted / (power.sum(axis=2) - wanted + 1))
        np.testing.assert_allclose(sinr_db.ravel(), rows[column], atol=1e-6)


@pytest.mark.parametrize(
    ("file", "load"), [("a.npz", np.load), ("é/a.mat", loadmat), ("a.h5", read_hdf5)]
)
def test_a_file_holds_the_arrays_and_sweeps_to_the_same_rows(jtbf, run, rows, tmp_path, file, load):
    assert jtbf("export", run.path, *FLAGS, "--out", file).code == 0
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / file]
    written = load(file)
    for name, array in run.arrays(**POINT).items():
        found = np.char.strip(written[name].astype(str)) if name == "status" else written[name]
        np.testing.assert_array_equal(found, array, name)

    outcome = jtbf("sweep", "--channels", file, "--schemes", "r-jtbf", "--out", "back", "--no-ray")
    assert outcome.code == 0 and "Warning" not in outcome.err
    back = open_run("back")
    for column in ("gamma_db", "sinr_db", "outage", "total_power_mw"):
        np.testing.assert_allclose(back.rows()[column], rows[column], rtol=1e-6, atol=1e-9)
    assert back.tables()["power"]["drops"].to_pylist() == [19]


def test_what_export_refuses(jtbf, run, monkeypatch):
    monkeypatch.setattr(array_files, "_MAX_MAT_BYTES", 1000)
    for arguments, words in {
        "--out a.csv": ".npz or .mat, or .h5",
        "--out a.mat": "Export to .h5",
        "--out a.npz --bs-per-cell 3": "Choose from 1,2",
        "--out a.npz --set shadowing_db=1": "Choose from 8",
    }.items():
        outcome = jtbf("export", run.path, *arguments.split())
        assert (outcome.code, words in outcome.err) == (2, True), outcome.err
