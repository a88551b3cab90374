"""How the overview uses the room that it has."""

import os
import sys

import pandas as pd
import pytest

from jtbf_cli import results
from jtbf_dist import Run
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.overview import ONE_SCREEN, Screen, overview_lines
from jtbf_dist.store.manifest import SchemeRecord

TEN = "r-jtbf r-jtbf-tight nr-jtbf nr-jtbf-printed nr-njtbf zf mrt rzf wmmse max-min".split()  # noqa: SIM905
LONG_NAME = "a_folder/with_a_rather_long_name/my_schemes.py:design_beams"


def points_of(folder):
    return Points.of(folder, Run(folder).tables())


def text_of(lines):
    return " ".join(" ".join(lines).split())


@pytest.fixture(scope="module")
def ten_schemes(made_up_rows, run_of):
    rows = made_up_rows(TEN, gamma_db=(0.0, 4.0, 8.0, 12.0), nt=(2, 4), realizations=8)
    return points_of(run_of(rows))


def sum_rates(points, scheme, **at):
    rows = [row for row in points.rows if at.items() <= row.at.items()]
    return [f"{row.value('sum_rate_bps_hz'):.2f}" for row in rows if row.point.scheme == scheme]


def test_a_large_window_shows_everything(ten_schemes):
    lines = overview_lines(ten_schemes, Screen(200, 60))
    assert "Shown above" not in text_of(lines) and "Solved (%)" in text_of(lines)
    assert [word.rstrip("*†‡") for word in lines[1].split()[3:13]] == TEN
    assert [line.split()[10] for line in lines[2:10]] == sum_rates(ten_schemes, "wmmse")


def test_one_screen_keeps_every_scheme(ten_schemes):
    lines = overview_lines(ten_schemes)
    targets = next(line for line in lines if line.startswith("γ")).partition("±")[0].split()[2:]
    for scheme in TEN:
        words = next(w for w in map(str.split, lines) if w and w[0].rstrip("*†‡") == scheme)
        expected = [sum_rates(ten_schemes, scheme, nt=4, gamma_db=float(t))[0] for t in targets]
        assert len(targets) > 1 and words[1 : 1 + len(targets)] == expected
    assert "only Nt = 4" in text_of(lines)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme_count", "target_count"), [(2, 61), (40, 2)])
def test_it_fits_and_says_what_it_leaves_out(made_up_rows, run_of, scheme_count, target_count):
    schemes = [f"{LONG_NAME}_{number}" for number in range(scheme_count)]
    rows = made_up_rows(schemes, gamma_db=tuple(range(target_count)), unsolved=0, realizations=2)
    points = points_of(run_of(rows))
    for screen in (ONE_SCREEN, Screen(60, 42), Screen(120, 45), Screen(40, 90), Screen(300, 99)):
        lines = overview_lines(points, screen)
        assert len(lines) <= screen.height and max(map(len, lines)) <= screen.width
        text = text_of(lines)
        is_whole = screen.width == 300
        assert ("Shown above: only" not in text) == is_whole
        shown = points.rows if is_whole else points.rows[:1]
        assert {f"{row.value('median_dbm'):z.1f}" for row in shown} <= set(text.split())


def test_the_share_solved_is_a_note_where_room_is_short(made_up_rows, run_of):
    rows = made_up_rows(TEN[:4], gamma_db=tuple(range(9)), unsolved=0, realizations=10)
    assert "solved: 100%" in text_of(overview_lines(points_of(run_of(rows))))
    rows.loc[rows.eval("scheme == 'r-jtbf' and realization < gamma_db"), "status"] = "infeasible"
    assert "r-jtbf 20% to 100%; the others 100%" in text_of(overview_lines(points_of(run_of(rows))))


@pytest.mark.parametrize(
    ("schemes", "gamma_db", "shows_it"),
    [
        (("wmmse", "max-min"), (12.0,), False),
        (("wmmse", "max-min"), (0.0, 6.0), False),
        (("wmmse", "r-jtbf"), (12.0,), True),
        (("zf", "mrt"), (12.0,), True),  # which are judged by it
        (("wmmse", "mine"), (12.0,), False),
        (("wmmse", "mine"), (6.0,), True),  # which may be what it was set for
    ],
)
def test_the_target_is_shown_only_where_it_matters(
    made_up_rows, run_of, schemes, gamma_db, shows_it
):
    mine = {"mine": SchemeRecord(function="mine", source="its hash")}
    folder = run_of(made_up_rows(schemes, gamma_db=gamma_db, realizations=5), schemes=mine)
    text = text_of(overview_lines(points_of(folder)))
    assert ("γ =" in text or "γ (dB)" in text) == shows_it
    assert ("do not depend on γ" in text) == (len(gamma_db) > 1)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_gets_more_than_one_screen(ten_schemes, monkeypatch, capsys, is_terminal):
    monkeypatch.setattr(results, "get_terminal_size", lambda: os.terminal_size((200, 63)))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    run = ten_schemes.runs[0]
    results.print_run(run.folder, run.tables, full=False, as_json=False)
    screen = Screen(200, 60) if is_terminal else ONE_SCREEN
    assert capsys.readouterr().out.splitlines() == overview_lines(ten_schemes, screen)


def test_a_low_window_is_kept_to_unless_that_would_lose_a_scheme(made_up_rows, run_of, ten_schemes):
    points = points_of(run_of(made_up_rows(gamma_db=tuple(range(8)), unsolved=0, realizations=4)))
    lines = overview_lines(points, Screen(80, 21))
    assert len(lines) <= 21 and [line.split()[0] for line in lines[2:10]] == list("01234567")
    assert overview_lines(ten_schemes, Screen(80, 12)) == overview_lines(ten_schemes)


@pytest.fixture
def of_networks(made_up_rows, run_of):
    """Returns the overview of own networks, each given as a function and its parameters."""

    def overview(*networks):
        records = {}
        for function, parameters in networks:
            name = f"{function}({','.join(map('='.join, parameters.items()))})"
            records[name] = {"function": function, "source": "1", "parameters": parameters}
        rows = made_up_rows(realizations=2, unsolved=0)
        axes = {"gamma_db": "float64", "rho": "float64", "nt": "int32", "csi_error": "float64"}
        folder = run_of(
            pd.concat(rows.assign(network=name) for name in records),
            axes=axes | {"network": "string"},
            study={"own_networks": records},
        )
        return overview_lines(points_of(folder))

    return overview


def test_own_networks_are_told_apart_by_their_parameters(of_networks):
    places = [[radius, ues] for radius in ("90", "200") for ues in "23"]
    lines = of_networks(*(("m.py:ring", {"radius_m": r, "ues": ues}) for r, ues in places))
    assert [line.split()[:2] for line in lines[1:6]] == [["radius_m", "ues"], *places]


def test_networks_with_long_names_get_numbers_and_cost_no_scheme(of_networks):
    long = [(LONG_NAME, {"file": repr(LONG_NAME), "size": size}) for size in "12"]
    lines = of_networks(*long, ("m.py:ring", {}))
    assert max(map(len, lines)) <= 80 and "Shown above" not in text_of(lines)
    assert [line.split()[0] for line in lines[2:5]] == ["(1)", "(2)", "m.py:ring()"]
    assert any(line.startswith("(2) a_folder") and line.endswith("size=2)") for line in lines)
