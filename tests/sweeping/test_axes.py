"""Grids over any settings, against separate runs of one point each."""

import os
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

from jtbf_dist import merge, open_run, sweep
from jtbf_dist.analysis.tables import rows_at
from jtbf_dist.sweeping.job import Job

pytestmark = pytest.mark.slow
AXES = {
    "ues_per_cell": [1, 2],
    "rician_k_db": [None, 6],
    "max_bs_power_dbm": [10, 24],
    "combining": ["coherent", "noncoherent"],
    "enforce_max_power": [False, True],
}
FIXED = {"gamma_db": 3, "schemes": "r-jtbf,nr-jtbf,nr-njtbf,zf,mrt", "realizations": 4}
QUIETLY = {"no_ray": True, "progress": False}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sweep(out=tmp_path_factory.mktemp("mixed"), **AXES, **FIXED, **QUIETLY)


@pytest.fixture(scope="module")
def tables(run):
    return run.tables()


def at(table, **values):
    return rows_at(table, **values).drop_columns(list(values))


@pytest.mark.parametrize("corner", ["00000", "11111", "01010", "10101", "00011", "11100", "01001"])
def test_a_point_has_the_rows_and_tables_of_a_run_of_its_own(run, tables, tmp_path, corner):
    values = {name: AXES[name][int(bit)] for name, bit in zip(AXES, corner, strict=True)}
    alone = sweep(out=tmp_path, **values, **FIXED, **QUIETLY)
    assert at(run.rows(), **values).equals(alone.rows())
    for name, table in alone.tables().items():
        assert at(tables[name], **values).equals(table)
    design = run.replay(3, scheme="zf", **values | {"rician_k_db": values["rician_k_db"] or "none"})
    np.testing.assert_array_equal(design.sinr_db, alone.replay(3, scheme="zf").sinr_db)


def test_pandas_polars_and_duckdb_read_it_as_it_is(run):
    results, expected = f"{run.path}/results", run.rows().to_pandas()
    key = list(expected.columns[: expected.columns.get_loc("cell")])
    assert set(AXES) < set(key)
    for frame in (
        pd.read_parquet(results),
        pl.read_parquet(results).to_pandas(),
        duckdb.sql(f"SELECT * FROM '{results}/*.parquet'").to_arrow_table().to_pandas(),
    ):
        pd.testing.assert_frame_equal(frame.sort_values(key, ignore_index=True), expected)
    assert len(pl.read_csv(f"{run.path}/tables/power.csv")) == 5 * 2**5


def test_status_and_a_dry_run_know_every_axis(run, jtbf):
    out = jtbf("status", run.path).out
    assert "640 of 640 designs" in out and "none,6" in out
    flags = ["--ues-per-cell", "1,2", "--seed", "0:2", "--schemes", "zf", "--realizations", 10]
    assert "60 of 60 designs, 270 rows" in jtbf("sweep", *flags, "--dry-run").out


def test_shared_beams_are_designed_once(tmp_path, monkeypatch):
    designs, design = Counter(), Job.design

    def counting(job, point, problem, realizations, **more):
        designs[point.scheme] += len(realizations)
        return design(job, point, problem, realizations, **more)

    monkeypatch.setattr(Job, "design", counting)
    axes = {name: AXES[name] for name in ("max_bs_power_dbm", "combining", "enforce_max_power")}
    sweep(out=tmp_path, rho=[0.1, 0.2], **axes, **FIXED | {"realizations": 1}, **QUIETLY)
    # A limit that is not enforced changes nothing for a scheme of least power.
    assert designs == {"r-jtbf": 12, "nr-jtbf": 6, "nr-njtbf": 3, "zf": 2, "mrt": 2}


def test_together_steps_side_by_side_and_extends(tmp_path):
    options = {"schemes": "zf", "realizations": 3, "out": tmp_path, **QUIETLY}
    sweep(nt=[12, 6], bs_per_cell=[1, 2], together="nt,bs_per_cell", **options)
    power = sweep(nt=4, **options).tables()["power"].to_pydict()
    assert list(zip(power["nt"], power["bs_per_cell"], strict=True)) == [(4, 3), (6, 2), (12, 1)]
    assert open_run(tmp_path).settings["scenario"]["bs_per_cell"] == [1, 2, 3]
    assert open_run(tmp_path).replay(bs_per_cell=1).h.shape == (3, 3, 12)


def test_precision_holds_at_every_network(tmp_path):
    options = {"schemes": "nr-jtbf", "realizations": 9000, "precision": (1, 5)}
    power = sweep(shadowing_db=[0, 10], out=tmp_path, **options, **QUIETLY).tables()["power"]
    frame = power.to_pandas()
    assert 200 < frame.realizations[0] == frame.realizations[1] < 9000
    assert (frame.median_dbm_high - frame.median_dbm_low).max() <= 2


def test_a_channel_files_settings_are_axes_too(tmp_path):
    np.save(file := tmp_path / "h.npy", np.array([[3.0, 4j]]))
    reading = {"channels": file, "axes": "realization,antenna", "convention": "hHw,Hw"}
    options = {"gamma_db": 0, "schemes": "nr-jtbf", "out": tmp_path / "run", **QUIETLY}
    axes = {"noise_power": "0dBm,20dBm", "csi_error_scale": "link,absolute"}
    rows = sweep(**axes, **reading, **options).rows()
    assert len(rows) == 8 and rows["csi_error_scale"].unique().to_pylist() == ["absolute", "link"]
    np.testing.assert_allclose(
        rows["total_power_mw"], np.divide(rows["noise_power"], 25), rtol=1e-6
    )


def test_a_killed_sweep_on_ray_resumes_to_the_rows_of_separate_runs(tmp_path, jtbf, wait_until):
    Path("gated.py").write_text(
        "import os, time\ndef beams(p):\n"
        f"    while p.realization >= 60 and os.path.exists({str(tmp_path / 'hold')!r}):\n"
        "        time.sleep(0.05)\n    return p.h * p.serves[..., None]\n"
    )
    Path("hold").touch()
    fixed = ["sweep", "--schemes", "gated.py:beams,nr-jtbf", "--realizations", "100"]
    command = [*fixed, "--cells", "1,3", "--seed", "4,5", "--out", "run"]
    with subprocess.Popen([sys.executable, "-m", "jtbf_cli", *command]) as driver:
        try:
            wait_until(lambda: any(Path("run/results").glob("*")))
        finally:
            os.kill(driver.pid, signal.SIGKILL)
    Path("hold").unlink()
    assert "stopped, unfinished" in jtbf("status", "run").out
    assert jtbf(*command, "--no-ray").code == 0
    assert len(open_run("run").rows()) == 2 * 2 * 100 * (1 + 3)
    for cells, seed in ((1, 4), (3, 5)):
        jtbf(*fixed, "--cells", cells, "--seed", seed, "--no-ray", "--out", f"{cells}{seed}")
        point = at(open_run("run").rows(), cells=cells, seed=seed)
        assert point.equals(open_run(f"{cells}{seed}").rows())


def test_object_storage_takes_such_a_run_and_a_merge(s3_uri, tmp_path):
    options = {"schemes": "zf", "realizations": 5, **QUIETLY}
    stored = sweep(cells=[1, 3], out=s3_uri, **options)
    merged = merge(stored, sweep(cells=7, out=tmp_path / "7", **options), out=tmp_path / "all")
    assert merged.rows().equals(sweep(cells=[1, 3, 7], out=tmp_path / "once", **options).rows())
    assert merged.metrics()["seconds"].null_count == 0
