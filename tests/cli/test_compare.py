"""`jtbf compare` and `jtbf plot --against`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from jtbf_dist import Run


@pytest.fixture(scope="module")
def run(made_up_rows, run_of):
    rows = made_up_rows(("r-jtbf", "nr-jtbf", "zf"), gamma_db=(0.0, 6.0))
    rows.loc[rows.eval("scheme == 'r-jtbf' and gamma_db == 6"), "status"] = "infeasible"
    return Run(run_of(rows))


def test_the_terminal_json_and_files_have_the_tables_numbers(jtbf, run):
    table = run.compare(against="zf", y="power_dbm")
    shown = jtbf("compare", run.path, "--against", "ZF", "--out", "c.csv", "--out", "c.tex")
    row = table.to_pylist()[0]
    cell = "{difference:.2f} [{difference_low:.2f}, {difference_high:.2f}]".format(**row)
    for text in (" ".join(shown.out.split()), Path("c.tex").read_text()):
        assert all(words in text for words in (cell, "minus zf*", "other rules", "n/a"))
    assert max(map(len, shown.out.splitlines())) <= 80
    pd.testing.assert_frame_equal(pd.read_csv("c.csv"), table.to_pandas(), check_dtype=False)
    printed = jtbf("compare", run.path, "--against", "zf", "--json")
    assert json.loads(printed.out)["tables"] == {"comparison": table.to_pylist()}
    assert "other rules" in printed.err


def test_few_drops_are_pointed_out(jtbf, made_up_rows, run_of):
    for per_drop in (1, 6):
        run = Run(run_of(made_up_rows(unsolved=0), realizations_per_drop=per_drop))
        text = " ".join(jtbf("compare", run.path, "--against", "nr-jtbf").out.split())
        assert ("too narrow" in text) == (per_drop == 6)


@pytest.mark.slow
def test_the_figure_draws_the_same_numbers(jtbf, run):
    options = ["--against", "zf", "--y", "satisfied", "--label", "zf=Nulling"]
    assert "minus that of Nulling" in jtbf("plot", run.path, *options, "--out", "f.svg").err
    table = run.compare("zf", "satisfied").to_pandas().query("scheme == 'nr-jtbf'")
    written = pd.read_csv("f.csv")
    for end in ("", "_low", "_high"):
        assert list(written[f"nr_jtbf{end}"]) == pytest.approx(list(table[f"difference{end}"]))
    svg = Path("f.svg").read_text("utf-8")
    assert "zf" not in written and ">Nulling*<" in svg
    bottom, top = run.plot(against="zf", y="power").axes[0].get_ylim()
    assert bottom < 0 < top


@pytest.mark.parametrize(
    ("arguments", "cause", "remedy"),
    [
        ("compare --against wmmse", "'wmmse'", "r-jtbf, nr-jtbf, zf"),
        ("compare --against zf --y sum_rate_bps", "'sum_rate_bps'", "'sum_rate_bps_hz'"),
        ("compare --against zf --y median_dbm", "many realizations", "power_dbm"),
        ("compare --against zf --out c.pdf", "c.pdf", ".csv or .tex"),
        ("plot --against zf --cdf sinr", "no CDF", "Leave out"),
        ("plot --against zf --log-y", "below zero", "--log-y"),
        ("plot --against zf --where scheme=zf", "Only zf", "--where"),
        ("plot --against zf --hide r-jtbf,nr-jtbf", "no curve", "Hide fewer"),
        ("plot --against r-jtbf --where gamma=6", "both have solved", "--where"),
        ("plot --against zf --y seconds", "a time", "--y"),
    ],
)
def test_bad_input(jtbf, run, arguments, cause, remedy):
    command, *flags = arguments.split()
    result = jtbf(command, run.path, *flags)
    assert result.code == 2 and cause in result.err and remedy in result.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("kept", "words"), [(0, "no rows yet"), (3, "another scheme")])
def test_a_run_with_nothing_to_compare(jtbf, made_up_rows, run_of, kept, words):
    result = jtbf("compare", run_of(made_up_rows(("zf",))[:kept]).location, "--against", "zf")
    assert result.code == 2 and words in result.err
