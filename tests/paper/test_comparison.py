import numpy as np
import pytest

from jtbf_dist.analysis.intervals import Estimate
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.paper.comparison import verdict
from jtbf_dist.paper.experiments import QUOTES
from jtbf_dist.paper.findings import findings
from jtbf_dist.paper.readings import single_drops

SCHEMES = ("r-jtbf", "nr-jtbf", "nr-njtbf", "zf", "mrt")
pytestmark = pytest.mark.slow


def test_each_number_is_held_against_the_papers(made_up_rows, run_of):
    rows = made_up_rows(SCHEMES, gamma_db=(6.0, 12.0, 20.0), realizations=3000, unsolved=0)
    rows["sinr_db"] = rows.gamma_db + np.where(rows.realization < 1470, -1, 1)
    power_db = rows.scheme.map({"r-jtbf": 12.4, "nr-jtbf": 10, "nr-njtbf": 25.0}).fillna(0)
    rows["total_power_mw"] = 10 ** (power_db / 10)
    rows["outage"] = (rows.realization // 100 + 1) / 100  # 1% in the first drop, 30% in the last
    folder = run_of(rows)
    tables = build_tables(folder)
    result = findings({"gamma": tables, "rho": tables}, list(single_drops(folder, 3000)))
    found = {row.pop("figure"): row for row in result["comparison"].to_pylist()}
    expected = {
        "nr-jtbf below 12 dB": (49, 49, "consistent", ""),
        "r-jtbf below 12 dB": (4, 49, "differs", "Possibly: one drop"),
        "zf satisfied at 6 dB": (63, 51, "differs", "Unknown"),
        "r-jtbf over nr-jtbf at 12 dB": (2, 2.4, "consistent", ""),  # 2.4 rounds to 2
        "nr-njtbf over r-jtbf at 12 dB": (12, 12.6, "differs", "Unknown"),
    }
    for name, (paper, ours, *words) in expected.items():
        row = [found[name][key] for key in ("paper", "ours", "verdict", "cause")]
        assert row == [paper, pytest.approx(ours), *words]
    first = result["readings"].to_pylist()[0]
    assert [first[key] for key in ("gives_low", "gives_high", "drops")] == pytest.approx(
        [1, 30, 30]
    )


@pytest.mark.parametrize("ours", [(4.0, 2.4, 5.6), (2.0, -np.inf, np.inf), (np.nan,) * 3])
def test_an_interval_too_wide_to_tell_is_inconclusive(ours):
    two_db = next(quote for quote in QUOTES if quote.value == 2)
    assert verdict(two_db, Estimate(*ours)) == "inconclusive"
