"""Paired differences and tables of common realizations, against pandas on the rows."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jtbf_dist import InputError, Run, merge, open_run, sweep
from jtbf_dist.analysis import work_units

SCHEMES = ("r-jtbf", "nr-jtbf", "zf")
KEY = ["scheme", "gamma_db"]
RESULTS = ["power_dbm", "sum_rate_bps_hz", "worst_ue_rate_bps_hz", "satisfied"]
STORED_RUNS = sorted((Path(__file__).parents[1] / "store").glob("format_*/**/run.json"))
OWN = """
def f(p, a=1):
    if p.realization % 5 == a:
        return None
    return p.h * p.serves[..., None] * 1e-3, {"steps": a * p.realization, "satisfied": a}
"""


@pytest.fixture(scope="module")
def rows(made_up_rows):
    """One scheme stops early, one has a gap, and one lacks a whole point."""
    rows = made_up_rows(SCHEMES, gamma_db=(0.0, 6.0, 12.0))
    lacking = rows.eval(
        "scheme == 'nr-jtbf' and realization >= 50 or scheme == 'zf' and gamma_db == 12"
        " or scheme == 'r-jtbf' and 10 <= realization < 17"
    )
    return rows[~lacking]


def results_of_designs(rows, key):
    rows = rows.assign(
        rate=np.log2(1 + 10 ** (rows.sinr_db / 10)).fillna(0),
        met=rows.sinr_db >= rows.gamma_db - 1e-3,
        power_dbm=10 * np.log10(rows.total_power_mw),
    )
    return rows.groupby([*key, "realization"], dropna=False).agg(
        power_dbm=("power_dbm", "first"),
        sum_rate_bps_hz=("rate", "sum"),
        worst_ue_rate_bps_hz=("rate", "min"),
        satisfied=("met", "mean"),
    )


def common_rows(rows):
    by_place = rows.assign(ok=rows.status == "ok").query("ue == 0")
    solvers = by_place.groupby(["gamma_db", "realization"]).ok.sum()
    is_common = solvers.eq(by_place.groupby("gamma_db").scheme.nunique(), level="gamma_db")
    return rows[is_common[pd.MultiIndex.from_frame(rows[["gamma_db", "realization"]])].to_numpy()]


def assert_agrees(table, values, against):
    """`values` has each design's result, by the scheme, the axes and the realization."""
    key = values.index.names[:-1]
    found = table.to_pandas().set_index(key)
    others = values.drop(against)
    reference = values[against].reindex(others.index.droplevel("scheme")).to_numpy()
    differences = (others - reference).groupby(key, dropna=False)
    expected = pd.DataFrame(
        {
            "paired_realizations": differences.count(),
            "difference": differences.mean(),
            "above_share": differences.agg(lambda one: (one.dropna() > 0).mean()),
        }
    )
    assert len(found) == len(expected) > 0
    expected = expected.loc[found.index]
    for column in expected:
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("y", RESULTS)
@pytest.mark.parametrize("against", ["nr-jtbf", "zf"])
def test_differences_agree_with_pandas(rows, run_of, against, y):
    table = Run(run_of(rows, parts=3)).compare(against=against, y=y)
    assert table.column_names[5:] == [
        *("paired_realizations", "difference", "difference_low", "difference_high", "above_share")
    ]
    assert_agrees(table, results_of_designs(rows, KEY)[y], against)


def test_the_interval_counts_drops_and_not_realizations(made_up_rows, run_of):
    rows = made_up_rows(("r-jtbf", "nr-jtbf"), realizations=50, unsolved=0)
    drop_db = np.array([-3.0, -1, 0, 1, 3]) + 10  # symmetric, so the interval is Student's
    factor = 10 ** (drop_db[rows.realization // 10] / 10)
    rows["total_power_mw"] = np.where(rows.scheme == "r-jtbf", factor, 1) * (1 + rows.realization)
    (row,) = Run(run_of(rows, realizations_per_drop=10)).compare("nr-jtbf").to_pylist()
    reach = 2.7764451 * drop_db.std(ddof=1) / np.sqrt(5)
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(
        (10 - reach, 10 + reach)
    )


def test_shares_that_never_differ_keep_an_interval(made_up_rows, run_of):
    rows = made_up_rows(unsolved=0).assign(sinr_db=20.0)
    (row,) = Run(run_of(rows)).compare("nr-jtbf", "satisfied").to_pylist()
    assert row["difference"] == 0 and row["difference_low"] < -0.03 < 0.03 < row["difference_high"]


@pytest.mark.parametrize("block_rows", [work_units.BLOCK_ROWS, 36])
def test_common_tables_are_those_of_the_common_rows(rows, run_of, monkeypatch, block_rows):
    kept = common_rows(rows)
    expected = Run(run_of(kept, realizations_per_drop=2)).tables()
    monkeypatch.setattr(work_units, "BLOCK_ROWS", block_rows)
    run = Run(run_of(rows, parts=3, realizations_per_drop=2))
    found = run.tables(common=True)
    del expected["long_term_rate"]  # which takes a drop with rows missing for incomplete
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name].to_pandas(), table.to_pandas())
    mean_dbm = 10 * np.log10(kept.groupby(KEY).total_power_mw.mean())
    power = found["power"].to_pandas().set_index(KEY)
    assert dict(power.mean_dbm) == pytest.approx(dict(mean_dbm))
    paired = run.compare("nr-jtbf", "sum_rate_bps_hz", common=True)
    assert_agrees(paired, results_of_designs(kept, KEY).sum_rate_bps_hz, "nr-jtbf")


@pytest.mark.parametrize("block_rows", [work_units.BLOCK_ROWS, 36])
def test_a_point_without_common_realizations_keeps_its_row(rows, run_of, monkeypatch, block_rows):
    monkeypatch.setattr(work_units, "BLOCK_ROWS", block_rows)
    rows = rows.assign(status=rows.status.mask(rows.eval("scheme == 'zf'"), "infeasible"))
    power = Run(run_of(rows)).tables(common=True)["power"].to_pandas()
    assert list(power.realizations > 0) == list(power.gamma_db == 12)
    assert list(power.mean_dbm.notna()) == list(power.gamma_db == 12)


def test_how_far_a_scheme_is_over_the_limit(rows, run_of):
    power = Run(run_of(rows)).tables()["power"].to_pandas().set_index(KEY)
    over = rows[rows.max_bs_power_mw > 251]
    expected = (10 * np.log10(over.max_bs_power_mw / 251)).groupby([over[k] for k in KEY]).mean()
    assert len(expected) and dict(power.mean_excess_db.dropna()) == pytest.approx(dict(expected))


@pytest.mark.slow
@pytest.mark.parametrize("manifest", STORED_RUNS, ids=lambda path: path.parent.name)
def test_runs_of_earlier_formats(manifest, tmp_path):
    run = open_run(shutil.copytree(manifest.parent, tmp_path / "run"))
    rows, power = run.rows().to_pandas(), run.tables(common=True)["power"].to_pandas()
    key = list(rows.columns[: list(rows.columns).index("realization")])
    against = rows.scheme.iloc[0]
    assert_agrees(run.compare(against, "power"), results_of_designs(rows, key).power_dbm, against)
    assert set(power.ok_share.dropna()) == {1}


@pytest.mark.slow
def test_parameters_own_metrics_times_and_merged_seeds(tmp_path):
    (tmp_path / "m.py").write_text(OWN)
    options = {"realizations": 12, "no_ray": True, "progress": False}
    schemes = f"mrt,Ours={tmp_path}/m.py:f(a=[1,3])"
    runs = [sweep(schemes=schemes, seed=s, out=tmp_path / str(s), **options) for s in (1, 2)]
    run, key = merge(*runs, out=tmp_path / "both"), ["scheme", "seed"]
    metrics = run.metrics().to_pandas().set_index([*key, "realization"])
    rates = results_of_designs(run.rows().to_pandas(), key).sum_rate_bps_hz
    for y, values in {
        "steps": metrics.steps,
        "metrics.satisfied": metrics.satisfied,
        "seconds": metrics.seconds,
        "sum-rate": rates,
    }.items():
        assert_agrees(run.compare("Ours(a=3)", y), values, "Ours(a=3)")
    line = runs[0].plot(against="mrt", x="a", y="sum_rate_bps_hz").axes[0].lines[0]
    assert list(line.get_ydata()) == runs[0].compare("mrt", "sum_rate")["difference"].to_pylist()
    with pytest.raises(InputError, match=r"several.*Ours\(a=1\), Ours\(a=3\)"):
        run.compare("Ours")
    with pytest.raises(InputError, match="both report it"):
        run.compare("mrt", "steps")
