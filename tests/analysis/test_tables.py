"""Each table against values worked out from the rows with plain Python."""

import csv
import math
from statistics import fmean, median

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from made_up_runs import POINT
from scipy.stats import binomtest

from jtbf_dist.analysis import work_units
from jtbf_dist.analysis.stored_tables import store_tables
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.errors import RunError
from jtbf_dist.status import STATUS_NAMES
from jtbf_dist.store.folder import DamagedPartError

OFFSETS_DB = (0.0, 3.0, -2.5)
LIMIT_MW = 40.0


def dbm(mw):
    return 10 * math.log10(mw)


def only_row(table):
    (row,) = table.to_pylist()
    return row


@pytest.fixture(scope="module")
def rows(made_up_rows):
    """An unfinished run: the schemes hold different realizations, with gaps."""
    rows = made_up_rows(("zf", "r-jtbf", "nr-jtbf"), gamma_db=(0.0, 12.3), nt=(2, 4))
    lost = (rows.scheme == "nr-jtbf") & rows.realization.between(10, 24)
    lost |= (rows.scheme == "r-jtbf") & (rows.realization >= 50)
    lost |= (rows.scheme == "nr-jtbf") & (rows.nt == 4) & (rows.gamma_db == 12.3)
    return rows[~lost]


@pytest.fixture(scope="module")
def folder(rows, run_of):
    return run_of(
        rows, 5, gamma_offset_db=OFFSETS_DB, max_bs_power_mw=LIMIT_MW, realizations_per_drop=4
    )


@pytest.fixture(scope="module")
def tables(folder):
    return build_tables(folder)


@pytest.fixture(scope="module")
def realizations_of(rows):
    """For a table's row: each realization's number and its UEs' rows."""
    grouped = {}
    for ue in rows.itertuples():
        point = tuple(getattr(ue, name) for name in POINT)
        grouped.setdefault(point, {}).setdefault(ue.realization, []).append(ue)
    return lambda row: grouped.get(tuple(row[name] for name in POINT), {})


def solved(realizations):
    return {number: ues for number, ues in realizations.items() if ues[0].status == "ok"}


@pytest.mark.parametrize("name", ["cdf", "power", "satisfaction", "efficiency", "rate"])
def test_every_table_counts_realizations_and_statuses(tables, realizations_of, name):
    table = tables[name]
    assert table.column_names[:5] == list(POINT)
    assert len(table.group_by(list(POINT)).aggregate([])) == 11
    for row in table.to_pylist():
        found = realizations_of(row)
        assert row["realizations"] == len(found)
        assert row["drops"] == len({number // 4 for number in found})
        for status in STATUS_NAMES:
            share = fmean(ues[0].status == status for ues in found.values())
            assert row[f"{status}_share"] == pytest.approx(share)


def test_power(tables, realizations_of):
    for row in tables["power"].to_pylist():
        found = realizations_of(row)
        mw = {number: ues[0].total_power_mw for number, ues in solved(found).items()}
        assert 0 < len(mw) < len(found)
        reference = solved(realizations_of(row | {"scheme": "nr-jtbf"}))
        gaps = [dbm(mw[k]) - dbm(reference[k][0].total_power_mw) for k in mw if k in reference]
        expected = {
            "median_dbm": dbm(median(mw.get(number, math.inf) for number in found)),
            "mean_dbm": dbm(fmean(mw.values())),
            "geometric_mean_dbm": fmean(map(dbm, mw.values())),
            "paired_realizations": len(gaps),
            "median_gap_db": median(gaps) if gaps else None,
            "mean_gap_db": fmean(gaps) if gaps else None,
            "above_limit_when_solved": fmean(found[k][0].max_bs_power_mw > LIMIT_MW for k in mw),
            "fallback_share": fmean(ues[0].used_fallback for ues in found.values()),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert tables["power"]["median_gap_db"].null_count == 2  # where nr-jtbf has no rows


def test_rate(made_up_rows, run_of):
    rows = made_up_rows(("wmmse", "max-min"), unsolved=0.02, realizations=300)
    table = build_tables(run_of(rows, 3))["rate"].to_pylist()
    assert [row["scheme"] for row in table] == ["wmmse", "max-min"]
    for row in table:
        own = rows[rows.scheme == row["scheme"]]
        rates = np.log2(1 + 10 ** (own.sinr_db / 10)).fillna(0).to_numpy().reshape(-1, 3)
        assert 0 < (rates == 0).mean() < 0.05
        targets_db = own.achieved_gamma_db.fillna(-np.inf)
        expected = {
            "sum_rate_bps_hz": rates.sum(axis=1).mean(),
            "worst_ue_rate_bps_hz": rates.min(axis=1).mean(),
            "p5_ue_rate_bps_hz": np.quantile(rates, 0.05),
            "achieved_gamma_db": median(targets_db) if row["scheme"] == "max-min" else None,
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected)
        assert (
            row["p5_ue_rate_bps_hz_low"] < row["p5_ue_rate_bps_hz"] < row["p5_ue_rate_bps_hz_high"]
        )


def test_satisfaction(tables, realizations_of):
    for row in tables["satisfaction"].to_pylist():
        found = realizations_of(row)
        ues = [ue for realization in solved(found).values() for ue in realization]
        met = sum(ue.sinr_db >= row["gamma_db"] + OFFSETS_DB[ue.ue] for ue in ues)
        exact = sum(1 - ue.outage for ue in ues)
        expected = {
            "satisfied": met / (3 * len(found)),
            "satisfied_when_solved": met / len(ues),
            "satisfied_exact": exact / (3 * len(found)),
            "satisfied_exact_when_solved": exact / len(ues),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_efficiency(tables, realizations_of):
    for row in tables["efficiency"].to_pylist():
        found = realizations_of(row)
        designs = solved(found).values()
        rates = [sum(math.log2(1 + 10 ** (ue.sinr_db / 10)) for ue in ues) for ues in designs]
        watts = [ues[0].total_power_mw / 1000 for ues in designs]
        per_watt = [rate / watt for rate, watt in zip(rates, watts, strict=True)]
        expected = {
            "median_bps_hz_per_w": median(per_watt + [0] * (len(found) - len(per_watt))),
            "median_when_solved_bps_hz_per_w": median(per_watt),
            "ratio_of_means_bps_hz_per_w": fmean(rates) / fmean(watts),
            "mean_rate_bps_hz": fmean(rates),
        }
        assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_cdf(tables, realizations_of):
    for _, curve in tables["cdf"].to_pandas().groupby(list(POINT)):
        first = curve.iloc[0]
        sinr_db = [ue.sinr_db for ues in solved(realizations_of(first)).values() for ue in ues]
        expected = [fmean(value < threshold for value in sinr_db) for threshold in curve.sinr_db]
        assert list(curve.cdf) == pytest.approx(expected)
        assert (expected[0], expected[-1]) == (0, 1)
        assert (curve.sinr_db == first.gamma_db).sum() == 1
        assert curve.sinr_db.is_monotonic_increasing


def test_every_interval_holds_its_estimate(tables):
    checked = 0
    for table in tables.values():
        frame = table.to_pandas()
        for name in [name[:-4] for name in frame if name.endswith("_low")]:
            known = frame.dropna(subset=name)
            assert (known[f"{name}_low"] <= known[name]).all(), name
            assert (known[name] <= known[f"{name}_high"]).all(), name
            checked += 1
    assert checked == 29


def test_a_drop_of_copies_counts_once(made_up_rows, run_of):
    """Ten drops, each five copies of a realization whose UEs agree, are ten trials."""
    rows = made_up_rows(("nr-jtbf",), realizations=50, unsolved=0)
    drop = rows.realization // 5
    rows["sinr_db"] = np.where(drop < 7, 20.0, 0.0)
    rows["total_power_mw"] = 10.0**drop
    tables = build_tables(run_of(rows, realizations_per_drop=5))
    row = only_row(tables["satisfaction"])
    expected = binomtest(7, 10).proportion_ci()
    assert (row["satisfied_low"], row["satisfied_high"]) == pytest.approx(expected)
    at_gamma = tables["cdf"].to_pandas().query("sinr_db == 12").iloc[0]
    assert (at_gamma.cdf_low, at_gamma.cdf_high) == pytest.approx(binomtest(3, 10).proportion_ci())
    row = only_row(tables["power"])
    assert (row["median_dbm_low"], row["median_dbm_high"]) == pytest.approx((10, 80))


def test_the_parts_do_not_change_a_bit(rows, folder, tables, run_of, monkeypatch):
    for name in ("_SHARED_STEP_ROWS", "_READ_STEP_ROWS", "_BUNDLE_ROWS", "_BATCH_ROWS_PER_CORE"):
        monkeypatch.setattr(work_units, name, 100)
    again = build_tables(run_of(rows, 23, **folder.manifest.model_dump()))
    assert all(again[name].equals(tables[name]) for name in tables)


def test_only_the_first_realizations(rows, folder, run_of):
    expected = build_tables(run_of(rows[rows.realization < 20], **folder.manifest.model_dump()))
    first = build_tables(folder, realizations=20)
    assert all(first[name].equals(expected[name]) for name in expected)


@pytest.mark.parametrize(("below", "satisfied"), [(-4e-9, 1), (0, 1), (9.9e-4, 1), (1.01e-3, 0)])
def test_a_solvers_tolerance_is_no_miss(made_up_rows, run_of, below, satisfied):
    rows = made_up_rows(("zf",), csi_error=(0.0,), unsolved=0)
    rows = rows.assign(sinr_db=12 - below, outage=float(below > 0))
    tables = build_tables(run_of(rows))
    scores = only_row(tables["satisfaction"])
    assert scores["satisfied"] == scores["satisfied_exact"] == satisfied
    assert scores["near_miss_share"] == 1 - satisfied
    assert tables["cdf"].to_pandas().query("sinr_db == 12").cdf.item() == 1 - satisfied


@pytest.mark.parametrize(("excess", "above"), [(0, 0), (1e-12, 0), (1e-5, 1)])
def test_rounding_is_not_above_the_limit(made_up_rows, run_of, excess, above):
    rows = made_up_rows(("zf",), unsolved=0).assign(max_bs_power_mw=251 * (1 + excess))
    assert only_row(build_tables(run_of(rows))["power"])["above_limit_when_solved"] == above


@pytest.mark.filterwarnings("error")
def test_zero_sinr_and_zero_power(made_up_rows, run_of):
    rows = made_up_rows(("mine.py:silent", "nr-jtbf"), realizations=10, unsolved=0)
    silent = (rows.scheme == "mine.py:silent") & (rows.realization < 6)
    rows.loc[silent, ["sinr_db", "outage", "total_power_mw"]] = -np.inf, 1.0, 0.0
    rows = rows[silent | (rows.realization >= 6)]
    tables = {
        name: table.to_pandas().query("scheme != 'nr-jtbf'").iloc[0]
        for name, table in build_tables(run_of(rows)).items()
    }
    assert tables["cdf"].cdf == 0.6
    assert tables["power"].median_dbm == -np.inf
    assert tables["efficiency"].median_bps_hz_per_w == 0
    assert tables["efficiency"].ratio_of_means_bps_hz_per_w > 0


@pytest.mark.filterwarnings("error")
def test_nothing_solved(made_up_rows, run_of):
    tables = build_tables(run_of(made_up_rows(("nr-jtbf",), unsolved=1)))
    power, satisfaction = only_row(tables["power"]), only_row(tables["satisfaction"])
    assert power["median_dbm"] == power["median_dbm_low"] == math.inf
    assert power["mean_dbm"] is power["median_gap_db"] is None
    assert satisfaction["satisfied"] == 0 < satisfaction["satisfied_high"]
    assert satisfaction["satisfied_when_solved"] is None
    assert tables["cdf"]["cdf"].null_count == len(tables["cdf"])


def test_an_empty_run_has_the_same_columns(rows, tables, run_of):
    for name, table in build_tables(run_of(rows[:0])).items():
        assert len(table) == 0
        assert table.schema == tables[name].schema


def test_a_wide_range_of_sinr_keeps_the_cdf_small(made_up_rows, run_of):
    rows = made_up_rows(("zf",), unsolved=0)
    rows.loc[0, "sinr_db"] = -3000.0
    assert len(build_tables(run_of(rows))["cdf"]) < 270


def test_rows_stored_twice_are_refused(made_up_rows, run_of):
    rows = made_up_rows()
    with pytest.raises(RunError, match="twice"):
        build_tables(run_of(pd.concat([rows, rows[:3]]), 2))


def test_a_damaged_part_is_named(made_up_rows, run_of):
    folder = run_of(made_up_rows(), 3)
    part = folder.parts()[-1]
    folder.write_file(part, folder.location.read_file(part)[:-20])
    with pytest.raises(DamagedPartError, match=part):
        build_tables(folder)


def test_stored_tables_read_back(folder, tables):
    store_tables(folder, tables)
    for name, table in tables.items():
        path = folder.location.path(f"tables/{name}")
        assert pq.read_table(f"{path}.parquet").equals(table)
        from_csv = pd.read_csv(f"{path}.csv")
        pd.testing.assert_frame_equal(from_csv, table.to_pandas(), check_dtype=False, rtol=1e-12)
        assert pl.read_csv(f"{path}.csv")["gamma_db"].to_list() == table["gamma_db"].to_pylist()


def test_names_are_not_formulas_in_csv(made_up_rows, run_of):
    folder = run_of(made_up_rows(('=1+1,"é".py:f', "a-b.py:f"), gamma_db=(-5.0,)))
    store_tables(folder, build_tables(folder))
    lines = folder.location.read_file("tables/power.csv").decode().splitlines()
    keys = [row[:2] for row in csv.reader(lines[1:])]
    assert keys == [['\'=1+1,"é".py:f', "-5.0"], ["a-b.py:f", "-5.0"]]
