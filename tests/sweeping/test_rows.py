"""A sweep's rows and tables, against values worked out from the channels."""

import numpy as np
import pytest

import jtbf_dist
from jtbf_dist.api import sweep
from jtbf_dist.network.factory import open_network
from jtbf_dist.store import staging
from jtbf_dist.study.config import make_study
from jtbf_dist.sweeping import plan, task_limits

KEY = ("scheme", "gamma_db", "rho", "nt", "csi_error", "realization", "ue")
STUDY = {
    "gamma_db": [3, 18],
    "rho": [0.05, 0.3],
    "nt": [2, 4],
    "csi_error": [0.02, 0.1],
    "schemes": "r-jtbf,nr-jtbf,zf",
    "realizations": 9,
    "seed": 5,
    "gamma_offset_db": [0, 1, -2],
    "rho_factor": [1, 0.5, 2],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sweep(out=tmp_path_factory.mktemp("run"), no_ray=True, progress=False, **STUDY)


def sinr_db(h, beams, coherent):
    received = np.einsum("rbua,rbva->rbuv", h.conj(), beams)
    power = abs(received.sum(axis=1)) ** 2 if coherent else (abs(received) ** 2).sum(axis=1)
    wanted = np.einsum("ruu->ru", power)
    return 10 * np.log10(wanted / (power.sum(axis=2) - wanted + 1))


def test_each_row_is_what_solve_gives_at_its_point(run):
    network = open_network(make_study(**STUDY).scenario)
    frame = run.rows().to_pandas()
    groups = frame.groupby(list(KEY[:5]))
    assert len(groups) == 3 * 2**4
    for (scheme, gamma_db, rho, nt, csi_error), rows in groups:
        channels = network.batch(5, range(9)).draw(int(nt))
        error_std = np.sqrt(csi_error) * channels.link_std
        design = jtbf_dist.solve(
            channels.h,
            network.serves,
            scheme=scheme,
            gamma_db=gamma_db + np.array(STUDY["gamma_offset_db"]),
            rho=rho * np.array(STUDY["rho_factor"]),
            error_std=error_std,
            max_bs_power=10**2.4 if scheme == "zf" else None,
        )
        true_h = channels.h + error_std[..., None] * channels.unit_error
        link_mw = (abs(design.beams) ** 2).sum(axis=3)
        expected = {
            "realization": np.arange(9)[:, None],
            "ue": np.arange(3),
            "cell": np.arange(3),
            "sinr_db": sinr_db(true_h, design.beams, scheme == "zf"),
            "design_sinr_db": sinr_db(channels.h, design.beams, scheme == "zf"),
            "outage": design.outage,
            "ue_power_mw": link_mw.sum(axis=1),
            "total_power_mw": design.power[:, None],
            "max_bs_power_mw": link_mw.sum(axis=2).max(axis=1, keepdims=True),
            "power_bound_mw": design.power_bound[:, None],
        }
        assert list(rows.status[::3]) == list(design.status)
        for name, values in expected.items():
            stored = rows[name].to_numpy().reshape(9, 3)
            np.testing.assert_allclose(
                stored, np.broadcast_to(values, (9, 3)), 1e-6, 1e-6, True, name
            )
    assert set(frame.serving_bs_count[(frame.scheme == "nr-jtbf") & (frame.status == "ok")]) == {1}


def test_measurements_are_null_exactly_where_there_is_no_design(run):
    rows = run.rows()
    no_design = [status != "ok" for status in rows["status"].to_pylist()]
    assert 0 < sum(no_design) < len(rows)
    for name in rows.column_names[
        rows.column_names.index("sinr_db") : rows.column_names.index("power_bound_mw")
    ]:
        assert rows[name].is_null().to_pylist() == no_design


@pytest.mark.slow
def test_rows_and_tables_do_not_depend_on_the_batching(run, tmp_path, monkeypatch):
    monkeypatch.setattr(task_limits, "MAX_TASK_COEFFICIENTS", 1)
    monkeypatch.setattr(plan, "_MAX_TASK_ROWS", 15)
    monkeypatch.setattr(staging, "MIN_PART_ROWS", 15)
    cut_small = sweep(out=tmp_path, no_ray=True, progress=False, **STUDY)
    assert len(list((tmp_path / "results").iterdir())) > 30
    assert cut_small.rows().equals(run.rows())
    for (name, table), other in zip(run.tables().items(), cut_small.tables().values(), strict=True):
        assert table.equals(other), name


def test_without_csi_error_every_design_meets_its_target(tmp_path):
    schemes = ["nr-jtbf", "r-jtbf"]
    exact = sweep(
        gamma_db="0:3.7:20",
        csi_error=0,
        schemes=schemes,
        realizations=50,
        out=tmp_path,
        no_ray=True,
    )
    frame = exact.rows().to_pandas().query("status == 'ok'")
    assert set(frame.scheme) == set(schemes)
    assert (frame.sinr_db >= frame.gamma_db).all()
    assert (frame.outage == 0).all()
