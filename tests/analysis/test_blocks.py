"""Tables merged from blocks, worked out beside other points, or taken over from stored ones."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jtbf_dist import RunError, open_run, sweep
from jtbf_dist.analysis import aggregation, order_statistics, work_units
from jtbf_dist.analysis.statistics import Grouping
from jtbf_dist.analysis.tables import build_tables, rows_at

pytestmark = pytest.mark.slow

SMALL = {"schemes": "nr-jtbf,zf", "realizations": 20, "no_ray": True, "progress": False}


def assert_close(tables, expected):
    for name, table in expected.items():
        found, table = tables[name].to_pandas(), table.to_pandas()
        pd.testing.assert_frame_equal(found, table, rtol=1e-9, atol=1e-12)
        medians = [column for column in table if column.startswith(("median", "p5"))]
        assert found[medians].equals(table[medians])


@pytest.fixture
def measured(monkeypatch):
    """For each pass over the rows: the points that it measures."""
    passes, run = [], aggregation._measure_points

    def noting(plan, numbers, *more, **options):
        if numbers:
            passes.append(set(numbers))
        return run(plan, numbers, *more, **options)

    monkeypatch.setattr(aggregation, "_measure_points", noting)
    return passes


@pytest.mark.parametrize(("held", "unsolved"), [(1, 0.05), (1, 0.5), (7, 0.02), (400, 0.7)])
def test_blocks_give_the_tables_of_the_whole(
    made_up_rows, run_of, monkeypatch, measured, held, unsolved
):
    rows = made_up_rows(gamma_db=(3.1,), realizations=3000, unsolved=unsolved)
    rows = rows[(rows.scheme != "nr-jtbf") | ~rows.realization.between(500, 1400)]
    folder = run_of(rows, 3, realizations_per_drop=held)
    whole = build_tables(folder)
    monkeypatch.setattr(work_units, "BLOCK_ROWS", 1500)
    assert_close(build_tables(folder), whole)
    assert len(measured) == 2  # once each


def test_a_median_stays_exact_when_the_blocks_differ(made_up_rows, run_of, monkeypatch, measured):
    rows = made_up_rows(("zf",), realizations=3000, unsolved=0)
    rows["total_power_mw"] *= 10.0 ** (rows.realization / 200)
    folder = run_of(rows)
    whole = build_tables(folder)
    monkeypatch.setattr(work_units, "BLOCK_ROWS", 1500)
    assert_close(tables := build_tables(folder), whole)
    assert len(measured) == 3  # the blocks twice
    exact_dbm = 10 * np.log10(rows.total_power_mw[::3].median())
    assert tables["power"]["median_dbm"][0].as_py() == pytest.approx(exact_dbm, rel=1e-14)


def test_a_merged_median_keeps_few_values():
    rng, size = np.random.default_rng(0), 10_000
    grouping, blocks = Grouping(np.arange(size), np.zeros(size, int), 1), rng.random((50, size))
    merged = order_statistics.median(blocks[0], grouping).trimmed()
    for block in blocks[1:]:
        merged = merged.merged(order_statistics.median(block, grouping).trimmed()).trimmed()
    assert merged.estimate().value == np.median(blocks)
    assert len(merged.steps.value) < 8 * np.sqrt(blocks.size)


@pytest.mark.parametrize("zeros", [0, 0.04, 0.05, 0.06, 0.9])
def test_a_low_quantile_among_zeros_is_exact_from_trimmed_blocks(zeros):
    def low_quantile(rates):
        drops = Grouping(np.arange(rates.size) // 6, np.zeros(rates.size // 6, int), 1)
        return order_statistics.quantile(rates.ravel(), drops, 0.05)

    rng = np.random.default_rng(0)
    blocks = rng.random((8, 6000, 3)) * (rng.random((8, 6000, 1)) >= zeros)
    merged = low_quantile(blocks[0]).trimmed()
    for block in blocks[1:]:
        merged = merged.merged(low_quantile(block).trimmed()).trimmed()
    assert len(merged.steps.value) < blocks.size / 40
    assert merged.estimate() == low_quantile(blocks).estimate()
    assert merged.estimate().value == pytest.approx(np.quantile(blocks, 0.05), rel=1e-12)


@pytest.mark.parametrize("drop_length", [1, 50])
def test_a_quantile_is_the_same_from_blocks_merged_all_at_once(drop_length):
    def median(values):
        drops = np.arange(values.size) // drop_length
        return order_statistics.median(values.ravel(), Grouping(drops, 0 * np.unique(drops), 1))

    blocks = np.random.default_rng(0).normal(size=(9, 20_000)).round(3)  # many are equal
    first, *later = (median(block).trimmed() for block in blocks)
    merged = first.merged_with_all(later)
    assert len(merged.steps.value) < len(np.unique(blocks)) / 2
    assert merged.estimate() == median(blocks).estimate()
    assert merged.estimate().value == np.median(blocks)


def test_no_digit_depends_on_which_blocks_are_measured_together(made_up_rows, run_of, monkeypatch):
    folder = run_of(made_up_rows(realizations=1500), realizations_per_drop=5)
    monkeypatch.setattr(work_units, "BLOCK_ROWS", 900)
    tables = []
    for rows in (0, 2000, 10**6):
        monkeypatch.setattr(aggregation, "_ROWS_MEASURED_TOGETHER", rows)
        tables.append(build_tables(folder))
    assert tables[0] == tables[1] == tables[2]


def test_a_points_figures_do_not_depend_on_the_others(made_up_rows, run_of):
    rows = made_up_rows(gamma_db=(0.0, 5.1, 9.0), rho=(0.1, 0.2), realizations=45)
    rows = rows[rows.realization < 20 + 2 * rows.gamma_db]
    together = build_tables(run_of(rows, realizations_per_drop=2))
    alone = build_tables(
        run_of(rows.query("gamma_db == 5.1 and rho == 0.2"), realizations_per_drop=2)
    )
    assert {
        name: rows_at(table, gamma_db=5.1, rho=0.2) for name, table in together.items()
    } == alone


def test_only_points_with_new_rows_are_measured_again(tmp_path, measured):
    def measured_by(**settings):
        measured.clear()
        sweep(out=tmp_path / "run", **SMALL | settings)
        return {(point.scheme, point.at["gamma_db"]) for points in measured for point in points}

    assert len(measured_by(gamma_db=[0, 10], schemes="zf")) == 2
    assert measured_by(gamma_db=[0, 10], schemes="zf") == set()
    assert measured_by(gamma_db=5) == {("nr-jtbf", 5), ("zf", 5)}
    assert measured_by(gamma_db=0) == {("nr-jtbf", 0), ("zf", 0)}  # the gap is new
    assert measured_by(gamma_db=5, schemes="mrt") == {("mrt", 5)}
    measured.clear()
    tables = open_run(tmp_path / "run").tables()
    assert measured == []

    files = {path: path.read_bytes() for path in (tmp_path / "run" / "tables").iterdir()}
    for spoilt in ("tables/power.parquet", "tables/cdf.csv", ".writer/tables.json"):
        (tmp_path / "run" / spoilt).write_bytes(b"spoilt")
        measured_by(gamma_db=5)
        assert files == {path: path.read_bytes() for path in files}
    shutil.rmtree(tmp_path / "run" / "tables")
    assert open_run(tmp_path / "run").tables() == tables


def test_stored_tables_never_stand_in_for_rows_that_are_gone(tmp_path):
    sweep(out=tmp_path, **SMALL)
    (first,) = (tmp_path / "results").iterdir()
    run = sweep(out=tmp_path, **SMALL | {"realizations": 30})
    first.unlink()
    assert run.tables()["power"]["realizations"].to_pylist() == [10, 10]


@pytest.mark.parametrize("read", ["rows", "dataset", "tables", "metrics"])
def test_a_copied_part_is_never_read_twice(tmp_path, read):
    run = sweep(out=tmp_path, **SMALL)
    (part,) = Path(tmp_path, "results").iterdir()
    shutil.copy(part, part.with_stem(f"{part.stem} (conflicted copy)"))
    with pytest.raises(RunError, match=r"part-.* repeats.*sweep again"):
        getattr(run, read)()
    assert len(sweep(out=tmp_path, **SMALL).rows()) == 2 * 20 * 3
