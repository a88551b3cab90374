"""A reader of any one output is told what makes a comparison unfair."""

import html
import re
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from jtbf_dist import InputError, Run, sweep
from jtbf_dist.report.charts.captions import all_notes
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.resolve_request import requested_chart
from jtbf_dist.report.charts.wide_csv import wide_csv
from jtbf_dist.report.overview import overview_lines
from jtbf_dist.store.manifest import SchemeRecord

OWN = {"mine": SchemeRecord(function="mine.py:f", label="mine", source="a hash")}
LIMIT_MW = 251.0
TEX_MARKS = {r"\dag{}": "†", r"\ddag{}": "‡", r"\S{}": "§", r"\%": "%", "-{}-": "--"}


def one_line(text):
    return " ".join(text.split())


def brief(folder):
    return one_line(" ".join(overview_lines(Points.of(folder, Run(folder).tables()))))


def figure_text(figure):
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    return one_line(" ".join([*legend, figure.get_supxlabel()]))


def chart(*runs, **options):
    return requested_chart([run._open() for run in runs], PlotRequest(**options))


def told(*runs, **options):
    """Returns what a figure's legend and footnotes would say, and the notes printed beside it."""
    one = chart(*runs, **options)
    legend = [curve.label + one.caveat_marks(curve) for curve in one.drawn]
    return one_line(" ".join([*legend, *one.footnotes, *all_notes(one)]))


def tex_text(path):
    text = Path(path).read_text("utf-8")
    for command, letter in TEX_MARKS.items():
        text = text.replace(command, letter)
    return text


def within_limit(rows):
    return rows.assign(max_bs_power_mw=rows.max_bs_power_mw.clip(upper=LIMIT_MW))


def over_the_limit(make):
    rows = within_limit(make(("wmmse", "mine"), unsolved=0))
    rows.loc[rows.eval("scheme == 'mine' and realization < 45"), "max_bs_power_mw"] = 4 * LIMIT_MW
    return rows, ["mine†", "75%", "6.0 db"]


def other_rules(make):
    return within_limit(make(("wmmse", "zf"), unsolved=0)), ["zf*", "other rules", "coherently"]


def fewer_realizations(make):
    rows = within_limit(make(("wmmse", "mine"), unsolved=0))
    kept = rows.query("scheme == 'wmmse' or realization < 25")
    return kept, ["mine§", "25 for mine", "60 for wmmse", "--common"]


def solved_fewer(make):
    rows = within_limit(make(("wmmse", "mine"), unsolved=0))
    rows.loc[rows.eval("scheme == 'mine' and realization < 24"), "status"] = "not_found"
    return rows, ["mine‡", "60% against 100%", "--common"]


@pytest.mark.slow
@pytest.mark.parametrize("case", [over_the_limit, other_rules, fewer_realizations, solved_fewer])
def test_every_output_says_it(case, made_up_rows, run_of, jtbf, no_figures, capsys):
    rows, words = case(made_up_rows)
    run = Run(run_of(rows, schemes=OWN))
    plotted = jtbf("plot", run.path, "--y", "mean_rate_bps_hz", "--out", "t.tex")
    inside, beside = figure_text(run.plot(cdf="sum-rate")).lower(), capsys.readouterr().err
    outputs = {
        "terminal": jtbf("report", run.path).out,
        "full": jtbf("report", run.path, "--full").out,
        "figure": told(run, y="mean_rate_bps_hz"),
        "CDF": f"{inside} {beside}",
        "figure's table": tex_text("t.tex"),
        "report's table": tex_text(f"{run.path}/report/power.tex"),
        "page": html.unescape(Path(run.path, "report/index.html").read_text("utf-8")),
        "notebook": html.unescape(run._repr_html_()),
    }
    if case is solved_fewer:
        del outputs["notebook"]  # it shows only rates, which count the unsolved realizations
    for name, text in outputs.items():
        assert [word for word in words if word not in one_line(text).lower()] == [], name
        assert not re.search("wmmse[*†‡§]", text.lower()), name
    assert words[0] in inside and inside.count(words[0][-1]) == 2  # the mark, and what it means
    assert not re.search(r"\d|--", inside)
    assert all(word in plotted.err.lower() for word in words[1:])
    assert max(map(len, outputs["terminal"].splitlines())) <= 80


def test_a_fair_comparison_has_no_marks(made_up_rows, run_of):
    folder = run_of(within_limit(made_up_rows(("wmmse", "mine"), unsolved=0)), schemes=OWN)
    assert not re.search("[*†‡§]", brief(folder))


def test_the_papers_schemes_are_marked_for_the_limit_only_beside_others(made_up_rows, run_of):
    rows = made_up_rows(("r-jtbf", "mrt", "wmmse"), gamma_db=(20.0,), unsolved=0)
    rows.loc[rows.scheme != "r-jtbf", "max_bs_power_mw"] = LIMIT_MW
    assert "r-jtbf†" in brief(run_of(rows))
    assert "†" not in brief(run_of(rows.query("scheme != 'wmmse'")))


@pytest.mark.parametrize(
    ("settings", "is_marked"),
    [
        ({"combining": "coherent"}, True),
        ({"cells": 1}, True),
        ({"cells": 1, "combining": "coherent"}, False),
        ({"cells": 1, "bs_per_cell": 1}, False),
        ({"cluster_size": 9, "combining": "coherent"}, False),
        ({"layout": "random", "bss": 4, "ues": 2, "combining": "coherent"}, False),
        ({"layout": "random", "bss": 4, "cluster_size": 2, "combining": "coherent"}, True),
        ({"bs_count": 1}, False),
        ({"bs_count": 2, "serves": "all", "combining": "coherent"}, False),
        ({"bs_count": 2, "serves": "all"}, True),
        ({"bs_count": 2, "serves": "0,1", "combining": "coherent"}, True),
    ],
)
def test_zf_is_marked_unless_its_rules_are_the_studys(settings, is_marked, tmp_path):
    settings = dict(settings)
    if bs_count := settings.pop("bs_count", 0):
        parts = np.random.default_rng(0).normal(size=(2, 3, bs_count, 2, 4))
        np.save(tmp_path / "h.npy", parts[0] + 1j * parts[1])
        settings |= {"channels": tmp_path / "h.npy", "axes": "realization,bs,ue,antenna"}
        settings |= {"noise_power": 1, "convention": "hHw"}
    options = {"realizations": 3, "no_ray": True, "progress": False}
    run = sweep(schemes="Flat=zf,mrt", out=tmp_path / "run", **options, **settings)
    assert ("Flat*" in brief(run._open())) == is_marked


def test_marks_on_a_users_own_axes_keep_their_notes(made_up_rows, run_of):
    run, axes = Run(run_of(other_rules(made_up_rows)[0])), Figure().add_subplot()
    run.plot(hide="wmmse", ax=axes)
    run.plot(hide="zf", ax=axes)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["ZF*", "WMMSE"]
    assert "* All BSs" in axes.get_legend().get_title().get_text()
    assert [line.get_label() for line in axes.lines] == ["ZF", "WMMSE"]


def test_a_mean_powers_interval_comes_with_its_warning(made_up_rows, run_of):
    run = Run(run_of(made_up_rows(unsolved=0)))
    for options, is_said in [
        ({"y": "mean_dbm"}, True),
        ({"y": "ratio_of_means_bps_hz_per_w"}, True),
        ({"y": "mean_dbm", "bands": False}, False),
        ({"y": "median_dbm"}, False),
    ]:
        assert ("too narrow" in told(run, **options)) == is_said


def test_a_lone_curve_says_that_it_leaves_out_the_unsolved(made_up_rows, run_of):
    rows = made_up_rows(("r-jtbf",), nt=(4, 8), unsolved=0)
    rows.loc[rows.eval("nt == 4 and realization < 45"), "status"] = "infeasible"
    run = Run(run_of(rows))
    text = told(run, cdf="sinr", by="nt")
    assert "hard realizations: R-JTBF, Nt = 4" in text and "25%" in text
    assert "hard" not in told(run, cdf="sinr", where={"nt": 8}) + told(run, y="satisfied")


def test_failures_are_named_where_they_count_as_zero_rates(made_up_rows, run_of, jtbf):
    rows = within_limit(made_up_rows(("wmmse", "mine"), unsolved=0))
    rows.loc[rows.eval("scheme == 'mine' and realization < 24"), "status"] = "failed"
    run = Run(run_of(rows, schemes=OWN))
    compared = one_line(jtbf("compare", run.path, "--against", "mine").out)
    for text in (told(run), compared):
        assert "Failures" in text and "mine in 40%" in text
    assert run.plot().get_supxlabel() == "Failures count as unsolved: mine"
    assert not chart(run, hide="mine").footnotes


def test_a_figure_explains_no_mark_that_it_lacks(made_up_rows, run_of):
    rows = made_up_rows(("r-jtbf", "zf"), unsolved=0)
    rows.loc[rows.scheme == "zf", "status"] = "infeasible"
    run = Run(run_of(rows))
    assert chart(run, y="satisfied").footnotes and not chart(run, y="mean_dbm").footnotes


def test_outputs_say_how_many_realizations_they_drop(made_up_rows, run_of, jtbf):
    rows = made_up_rows(("r-jtbf", "nr-jtbf"), unsolved=0)
    rows.loc[rows.eval("scheme == 'r-jtbf' and realization < 20"), "status"] = "infeasible"
    run = Run(run_of(rows))
    assert "40 of 60" in told(run, y="satisfied", common=True)
    assert "40 of 60 realizations that both have solved" in told(run, against="nr-jtbf")
    command = ("compare", run.path, "--against", "nr-jtbf", "--y", "satisfied")
    assert "same 60 realizations" in one_line(jtbf(*command).out)
    assert "40 of 60" in one_line(jtbf(*command, "--common").out)


@pytest.fixture(scope="module")
def rows(made_up_rows):
    return made_up_rows(("r-jtbf", "nr-jtbf", "mrt"), gamma_db=(0.0, 6.0), nt=(4, 8))


@pytest.mark.slow
class TestCommonRealizations:
    @staticmethod
    def solved_by_all(rows):
        is_ok = (rows.status == "ok").groupby([rows.gamma_db, rows.nt, rows.realization])
        return rows[is_ok.transform("all")]

    @staticmethod
    def curve(figure, label):
        return next(line for line in figure.axes[0].lines if line.get_label() == label).get_data()

    def test_only_the_schemes_shown_decide(self, rows, run_of, capsys):
        figure = Run(run_of(rows)).plot(y="mean_dbm", x="gamma", common=True, hide="mrt")
        kept = self.solved_by_all(rows.query("scheme != 'mrt'"))
        kept = kept.query("scheme == 'r-jtbf' and nt == 4").groupby("gamma_db")
        expected = 10 * np.log10(kept.total_power_mw.mean())
        assert list(self.curve(figure, "R-JTBF")[1]) == pytest.approx(list(expected))
        text, counts = figure_text(figure), kept.realization.nunique()
        assert "‡" not in text and "all schemes solved" in text
        assert f"solved count: {counts.min()}" in capsys.readouterr().err

    @pytest.mark.parametrize("cdf", ["sinr", "power"])
    def test_cdfs(self, rows, run_of, cdf):
        run = Run(run_of(rows))
        figure = run.plot(cdf=cdf, common=True, by="nt", hide="nt=4", where={"gamma": 6})
        kept = self.solved_by_all(rows).query("scheme == 'mrt' and nt == 8 and gamma_db == 6")
        values = kept.sinr_db if cdf == "sinr" else 10 * np.log10(kept.total_power_mw)
        x, y = self.curve(figure, "MRT, Nt = 8")
        assert list(y) == pytest.approx([(values < threshold).mean() for threshold in x])

    def test_runs_are_paired_only_on_the_same_channels(self, rows, run_of):
        first, rest = rows.query("scheme == 'r-jtbf'"), rows.query("scheme != 'r-jtbf'")
        one, other = Run(run_of(first)), Run(run_of(rest))
        apart, together = (
            [curve.value.tolist() for curve in chart(*runs, y="mean_dbm", common=True).curves]
            for runs in ([one, other], [Run(run_of(rows))])
        )
        assert sorted(apart) == sorted(together) and len(apart) == 3
        with pytest.raises(InputError, match=r"no rows of mrt.*jtbf merge"):
            one.plot(other, against="mrt")
        for name, value in {"seed": 1, "shadowing_db": 3.0}.items():
            foreign = Run(run_of(rest, identity={name: value}))
            for options in ({"common": True}, {"against": "mrt"}):
                with pytest.raises(InputError, match=f"differ in {name}.*one run at a time"):
                    other.plot(foreign, **options)
        text = told(one, foreign, y="mean_dbm")
        assert "‡" in text and "--common" not in text

    def test_the_report_has_a_folder_of_its_own(self, rows, run_of, jtbf, no_figures):
        unsolved = rows.eval("scheme == 'mrt' and gamma_db == 0")
        run = Run(run_of(rows.assign(status=rows.status.mask(unsolved, "infeasible"))))
        result = jtbf("report", run.path, "--common")
        folder = Path(run.path, "report/common")
        assert [path.name for path in folder.parent.iterdir()] == ["common"]
        for text in (result.out, tex_text(folder / "rate.tex"), tex_text(folder / "index.html")):
            assert "all schemes have stored and solved" in one_line(text)
        assert "of 60" in one_line(result.out) and not list(folder.glob("feasible*"))
        expected = run.tables(common=True)["power"]["realizations"].to_pylist()
        assert list(pd.read_csv(folder / "power.csv").realizations) == expected
        assert set(pd.read_csv(f"{run.path}/tables/power.csv").realizations) == {60}
        with pytest.raises(InputError, match=r"mrt solves the fewest.*--hide"):
            run.plot(common=True, where={"gamma": 0})


def test_latex_leaves_labels_alone(made_up_rows, run_of, jtbf, no_figures):
    rows = made_up_rows(("mrt",), unsolved=0.8)
    rows = pd.concat([rows.assign(sites=name) for name in ("info-a.csv", "inf.csv")])
    axes = {"gamma_db": "float64", "rho": "float64", "nt": "int32", "csi_error": "float64"}
    run = Run(run_of(rows, axes=axes | {"sites": "string"}))
    text = Path(run.report()).with_name("power.tex").read_text("utf-8")
    assert r"& info-a.csv & $\infty$ [" in text and "& inf.csv &" in text


@pytest.mark.parametrize("options", [{"y": "mean_dbm"}, {"cdf": "power"}])
def test_each_curve_has_csv_columns_of_its_own(made_up_rows, run_of, options):
    names = ("f(a=(1,2))", "f(a=(1,-2))", "g h", "g_h", "g_h_low", "gamma_db")
    run = Run(run_of(made_up_rows(names, gamma_db=(0.0, 6.0))))
    files = (wide_csv(chart(run, order=order, **options)) for order in (names, names[::-1]))
    tables = [pd.read_csv(BytesIO(file)) for file in files]
    pd.testing.assert_frame_equal(*tables, check_like=True)
    stems = [name.removesuffix("_high") for name in tables[0] if name.endswith("_high")]
    assert len(stems) == len(names) and "f_a_1_m2" in stems
    for stem in stems:
        low, value, high = (tables[0][stem + end].dropna() for end in ("_low", "", "_high"))
        assert ((low <= value) & (value <= high)).all()
