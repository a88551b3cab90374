"""The terminal's view of the tables."""

import pytest

from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.report import summary
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.terminal_tables import print_tables

LONG_NAME = "a_folder/with_a_rather_long_name/my_schemes.py:design_beams"


@pytest.fixture
def printed(run_of, capsys):
    def show(rows):
        folder = run_of(rows)
        tables = build_tables(folder)
        print_tables(Points.of(folder, tables))
        return capsys.readouterr().out, tables

    return show


@pytest.mark.parametrize("columns", [80, 30])
def test_no_number_is_cut(made_up_rows, printed, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    axes = {"gamma_db": (-12.125, 0.0), "rho": (0.1, 0.025), "nt": (4, 128), "csi_error": (0, 0.01)}
    rows = made_up_rows(("nr-jtbf", LONG_NAME), **axes)
    text, tables = printed(rows[(rows.gamma_db < 0) == (rows.nt == 4)])
    if columns == 80:
        assert max(map(len, text.splitlines())) <= 80
    assert "…" not in text
    for row in tables["power"].to_pylist():
        median, low, high = (row[f"median_dbm{end}"] for end in ("", "_low", "_high"))
        assert f"{median:z.1f} [{low:z.1f}, {high:z.1f}]" in text
    for row in tables["satisfaction"].to_pylist():
        assert f"{100 * row['satisfied_exact_when_solved']:.1f}" in text
    names = "".join(line.split()[0] for line in text.splitlines() if line)
    assert LONG_NAME in names


def test_the_cdf_is_shown_around_the_target(made_up_rows, printed):
    rows = made_up_rows(("zf",), gamma_db=(0.1,), unsolved=0)
    text, _ = printed(rows)
    words = next(line for line in text.splitlines() if line.startswith("zf")).split()
    shares = [f"{100 * (rows.sinr_db < 0.1 + mark).mean():.1f}" for mark in (-6, -3, 0, 3, 6)]
    assert words[1:4] + words[6:] == shares


def test_names_stay_text(made_up_rows, printed):
    text, _ = printed(made_up_rows(("[red]:smile:\x1b[2J",)))
    assert r"[red]:smile:\x1b[2J" in text
    assert "\x1b" not in text


def test_unequal_coverage_and_failures_are_pointed_out(made_up_rows, printed):
    rows = made_up_rows()
    rows = rows[(rows.scheme == "r-jtbf") | (rows.realization < 25)]
    text = " ".join(printed(rows)[0].split())
    assert "nr-jtbf§ 25 " in text and " r-jtbf 60 " in text
    assert "same channels" in text
    assert f"{(rows.status == 'failed').sum() // 3} failed" in text
    assert "--retry-failed" in text


def test_a_huge_grid_says_where_the_rest_is(made_up_rows, printed, monkeypatch):
    monkeypatch.setattr(summary, "MAX_ROWS", 2)
    text, _ = printed(made_up_rows(("zf",), gamma_db=(0.0, 1.0, 2.0)))
    assert all(words in " ".join(text.split()) for words in ("2 of 3", "tables/power.csv"))
    assert sum(line.startswith("zf") for line in text.splitlines()) == 5 * 2


@pytest.mark.parametrize(
    ("csi_error", "outage", "shortfall_db", "is_noted"),
    [
        (0.1, 0.5, 0.01, True),
        (None, 0.5, 0.01, True),  # with pilots
        (0.0, 0.05, 0.01, True),  # without error, ρ excuses no miss
        (0.1, 0.05, 0.01, False),
        (None, 0.05, 0.01, False),
        (0.1, 0.5, 3, False),
    ],
)
def test_narrow_misses_are_noted_unless_rho_allows_them(
    made_up_rows, run_of, csi_error, outage, shortfall_db, is_noted
):
    rows = made_up_rows(("mine",), csi_error=(csi_error,), unsolved=0).assign(outage=outage)
    rows["sinr_db"] = (
        rows.gamma_db + (rows.realization >= 4) - shortfall_db * (rows.realization < 4)
    )
    notes = summary.near_miss_notes(build_tables(run_of(rows))["satisfaction"])
    assert len(notes) == (1 if is_noted else 0)
    assert all(word in note for note in notes for word in ("100%", "mine", "margin"))
