"""`jtbf paper`, at a small scale."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jtbf_dist.paper import report as paper_report
from jtbf_dist.report.default_charts import chart_picture
from jtbf_dist.store.location import Location

pytestmark = pytest.mark.slow

FIGURES = {"cdf", "power_vs_gamma", "satisfaction_vs_rho", "efficiency_vs_nt"}
FOLDER = Path("runs/paper-seed0")


def test_the_experiments_the_figures_and_the_comparison(jtbf, monkeypatch):
    legends = {}

    def draw_and_read_legend(chart):
        legends[chart.name] = [curve.label for curve in chart.curves]
        return chart_picture(chart)

    monkeypatch.setattr(paper_report, "chart_picture", draw_and_read_legend)
    result = jtbf("paper", "--realizations", 16, "--no-ray")
    assert result.code == 0, result.err
    assert max(map(len, result.out.splitlines())) <= 80
    assert {path.stem for path in FOLDER.glob("report/*.pdf")} == FIGURES == set(legends)
    assert all("R-JTBF-tight (not in the paper)" in legend for legend in legends.values())
    assert "jtbf paper --realizations 16 --seed 0" in (FOLDER / paper_report.PAGE).read_text(
        "utf-8"
    )

    gamma, rho = (pd.read_parquet(FOLDER / name / "results") for name in ("gamma", "rho"))
    assert set(gamma.gamma_db) == set(range(0, 21, 2))
    assert set(rho.gamma_db) == {6}
    assert set(rho.rho) == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9}
    at_12_db = gamma.query("gamma_db == 12")
    median_mw = at_12_db.total_power_mw.fillna(np.inf).groupby(at_12_db.scheme).median()
    below = at_12_db.query("scheme == 'nr-jtbf' and status == 'ok'").sinr_db < 12
    satisfied = rho.query("scheme == 'nr-njtbf' and rho == 0.1").sinr_db >= 6
    expected = {
        "nr-jtbf below 12 dB": 100 * below.mean(),
        "nr-njtbf satisfied at 6 dB": 100 * satisfied.mean(),
        "r-jtbf over nr-jtbf at 12 dB": 10 * np.log10(median_mw["r-jtbf"] / median_mw["nr-jtbf"]),
    }
    ours = pd.read_csv(FOLDER / "report/comparison.csv", index_col="figure").ours
    for figure, value in expected.items():
        assert ours[figure] == pytest.approx(value)
        (line,) = [line for line in result.out.splitlines() if line.startswith(f"{figure} (")]
        assert f" {ours[figure]:.1f} [" in line

    assert jtbf("report", FOLDER).out == result.out

    # What a user adds to one of the runs stays out of the paper's figures, and nothing is redone.
    extra = ["--schemes", "zf,nr-jtbf", "--nt", "4,5", "--realizations", 20]
    assert jtbf("sweep", "--no-ray", *extra, "--out", FOLDER / "gamma").code == 0
    parts = {path: path.stat().st_mtime_ns for path in FOLDER.glob("*/results/*")}
    figures = {path: path.read_bytes() for path in FOLDER.glob("report/*.p??")}
    assert jtbf("paper", "--realizations", 16, "--no-ray").out == result.out
    assert {path: path.stat().st_mtime_ns for path in FOLDER.glob("*/results/*")} == parts
    assert {path: path.read_bytes() for path in FOLDER.glob("report/*.p??")} == figures


def test_one_realization_in_object_storage(jtbf, s3_uri, blank_figures):
    result = jtbf("paper", "--realizations", 1, "--no-ray", "--out", s3_uri)
    assert result.code == 0, result.err
    assert "inconclusive" in result.out
    stored = {entry.base_name for entry in Location.parse(s3_uri).entries("report")}
    assert {"index.html", "comparison.tex", *(f"{name}.png" for name in FIGURES)} <= stored


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--realizations", "0"], "--realizations"),
        (["--seed", "x"], "--seed"),
        (["--workers", "0"], "--workers"),
        (["--out", "mine"], "already holds 'report'"),
        (["--out", "mine/report/cdf.pdf"], "is a file"),
    ],
)
def test_bad_input_writes_nothing(jtbf, arguments, cause):
    Path("mine/report").mkdir(parents=True)
    Path("mine/report/cdf.pdf").write_text("a user's own figure")
    result = jtbf("paper", *arguments)
    assert result.code == 2
    assert cause in result.err
    assert len(list(Path().rglob("*"))) == 3
