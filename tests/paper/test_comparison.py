import numpy as np
import pytest

from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.paper.comparison import compare, summarise_comparison

SCHEMES = ("r-jtbf", "nr-jtbf", "nr-njtbf", "zf", "mrt")


def comparison_of(rows, run_of):
    tables = build_tables(run_of(rows))
    return compare({"gamma": tables, "rho": tables})


def test_each_figure_is_held_against_the_papers(made_up_rows, run_of):
    rows = made_up_rows(SCHEMES, gamma_db=(6.0, 12.0, 20.0), realizations=1000, unsolved=0)
    rows["sinr_db"] = rows.gamma_db + np.where(rows.realization < 490, -1, 1)
    power_db = rows.scheme.map({"r-jtbf": 12.4, "nr-jtbf": 10, "nr-njtbf": 25.0}).fillna(0)
    rows["total_power_mw"] = 10 ** (power_db / 10)
    comparison = comparison_of(rows, run_of)
    found = {row.pop("figure"): row for row in comparison.to_pylist()}
    expected = {
        "nr-jtbf below 12 dB": (49, 49, "consistent"),
        "r-jtbf below 12 dB": (4, 49, "differs"),
        "nr-jtbf satisfied at 6 dB": (51, 51, "consistent"),
        "zf satisfied at 6 dB": (63, 51, "differs"),
        "r-jtbf over nr-jtbf at 12 dB": (2, 2.4, "consistent"),  # 2.4 rounds to 2
        "nr-njtbf over r-jtbf at 12 dB": (12, 12.6, "differs"),
    }
    for figure, (paper, ours, verdict) in expected.items():
        row = found[figure]
        assert (row["paper"], row["ours"], row["verdict"]) == (paper, pytest.approx(ours), verdict)
    assert all(bool(row["cause"]) == (row["verdict"] == "differs") for row in found.values())

    summary, causes = summarise_comparison(comparison)
    (verdict,) = [row[-1] for row in summary.rows if row[0].startswith("zf")]
    number = verdict.removeprefix("differs ")
    assert f"{number} {found['zf satisfied at 6 dB']['cause']}" in causes


@pytest.mark.parametrize("unsolved", [0, 1])
def test_too_little_data_decides_nothing_about_power(made_up_rows, run_of, unsolved):
    rows = made_up_rows(SCHEMES, gamma_db=(6.0, 12.0, 20.0), realizations=3, unsolved=unsolved)
    gaps = [row for row in comparison_of(rows, run_of).to_pylist() if row["unit"] == "dB"]
    assert [row["verdict"] for row in gaps] == ["undecided"] * 3
