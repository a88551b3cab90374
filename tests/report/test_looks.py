"""Scales, formulas, styles, legends and formats."""

import math
import runpy
import shutil
from itertools import combinations, starmap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import rcParams
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from jtbf_dist import InputError, Run
from jtbf_dist.report.charts.as_table import chart_summary
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.resolve_request import requested_chart
from jtbf_dist.report.latex import latex_table
from jtbf_dist.store.manifest import SchemeRecord

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
DOLLARS = "f(a='$x$')"


@pytest.fixture(scope="module")
def run(made_up_rows, run_of):
    return Run(run_of(made_up_rows(("r-jtbf", DOLLARS), gamma_db=(0.0, 6.0), unsolved=0)))


def test_a_scale_multiplies_the_result_everywhere(run, tmp_path):
    table = run.tables()["satisfaction"].to_pandas().query("scheme == 'r-jtbf'")
    out = [tmp_path / "f.csv", tmp_path / "f.tex"]
    axes = run.plot(y="satisfied", scale=100, out=out).axes[0]
    assert list(axes.lines[0].get_ydata()) == list(100 * table.satisfied)
    assert list(axes.lines[-1].get_ydata()) == [90, 90] and 100 < axes.get_ylim()[1] < 110
    assert axes.get_ylabel().endswith("× 100")
    assert list(pd.read_csv(out[0]).r_jtbf_low) == pytest.approx(list(100 * table.satisfied_low))
    assert f"\n0 & {100 * table.satisfied.iloc[0]:.1f} [" in out[1].read_text()

    plain, third = (run.plot(cdf="sum-rate", scale=one).axes[0].lines[0] for one in (1, "1/3"))
    np.testing.assert_allclose(third.get_xydata()[1:-1], plain.get_xydata()[1:-1] / [3, 1])


def test_a_scale_shifts_a_result_in_db(run, tmp_path):
    table = run.tables()["power"].to_pandas().query("scheme == 'r-jtbf'")
    run.plot(scale="1/4", out=[tmp_path / "f.csv", tmp_path / "f.tex"])
    written_mw = 10 ** (pd.read_csv(tmp_path / "f.csv").r_jtbf / 10)
    assert list(written_mw) == pytest.approx(list(10 ** (table.median_dbm / 10) / 4))
    assert "(dBm) $-$ 6.02 dB" in (tmp_path / "f.tex").read_text()


def test_only_typed_labels_become_formulas(run, tmp_path):
    out = [tmp_path / "f.svg", tmp_path / "f.tex"]
    labels = {"gamma=6": r"$\gamma_1$ for \$5"}
    options = {"x": "nt", "by": "gamma", "hide": "gamma=0", "labels": labels, "xlabel": "$N_t$"}
    axes = run.plot(math=True, out=out, **options).axes[0]
    assert axes.get_xlabel() == "$N_t$"
    assert axes.lines[1].get_label() == r"f(a='\$x\$'), $\gamma_1$ for \$5"
    assert r"f(a='\$x\$'), $\gamma_1$ for \$5" in out[1].read_text()
    assert "γ" in out[0].read_text("utf-8").replace("<!-- γ", "")
    assert run.plot(**options).axes[0].get_xlabel() == r"\$N_t\$"


@pytest.mark.parametrize("y", ["median_dbm", "mean_dbm", "sum_rate_bps_hz"])
def test_a_table_says_its_caption_once(run, y):
    chart = requested_chart([run._open()], PlotRequest(y=y, hide=DOLLARS, bands=False))
    source = latex_table(chart_summary(chart), notes=[])
    (caption,) = (line for line in source.splitlines() if "caption" in line)
    name, unit = ("sum rate", "(bit/s/Hz)") if "rate" in y else ("total", "(dBm)")
    assert (caption.lower().count(name), caption.count(unit), caption.count("Nt = 4")) == (1, 1, 1)


def test_a_style_sets_size_resolution_fonts_and_colours(run, tmp_path):
    before = dict(rcParams)
    style = [ROOT / "examples/journal.mplstyle", {"savefig.dpi": 100}]
    figure = run.plot(style=style, legend="lower left", out=tmp_path / "f.png")
    assert imread(tmp_path / "f.png").shape[:2] in [(229, 330), (230, 330)]
    axes = figure.axes[0]
    assert [line.get_color() for line in axes.lines] == ["#004488", "#ddaa33"]
    assert (axes.xaxis.label.get_fontname(), axes.xaxis.label.get_size()) == ("DejaVu Sans", 8)
    legend, frame = axes.get_legend().get_window_extent(), axes.get_window_extent()
    assert not figure.legends and legend.y1 < frame.y0 + frame.height / 2
    assert dict(rcParams) == before

    with pytest.warns(UserWarning, match="Nowhere Sans|usetex") as said:
        figure = run.plot(style=["ggplot", {"font.family": "Nowhere Sans", "text.usetex": True}])
    assert len(said) == 2 and figure.axes[0].lines[0].get_color() == "#e24a33"
    (tmp_path / "typo.mplstyle").write_text("font.size: 8\nfont.sise: 9\n")
    with pytest.raises(InputError, match=r"font\.sise, line 2"):
        run.plot(style=tmp_path / "typo.mplstyle")
    bare = run.plot(legend="none")
    assert not bare.legends and not bare.axes[0].get_legend()


def test_eps_has_pale_bands_and_leaves_the_figure_alone(run, tmp_path, caplog):
    figure = run.plot(hide=DOLLARS, out=tmp_path / "f.eps")
    text = (tmp_path / "f.eps").read_text("latin-1")
    pale = " ".join(f"{0.82 + 0.18 * level / 255:.3f}".rstrip("0") for level in (0x00, 0x72, 0xB2))
    assert text.startswith("%!PS-Adobe-3.0 EPSF") and f"{pale} setrgbcolor" in text
    assert "CreationDate" not in text and "/FontType 3" not in text and not caplog.records
    assert figure.axes[0].collections[0].get_alpha() == 0.18 and (tmp_path / "f.csv").exists()


def test_an_own_scheme_keeps_its_colour(made_up_rows, run_of):
    def colours(*names):
        records = {
            name: SchemeRecord(function=name.partition("(")[0], source="1") for name in names
        }
        folder = run_of(made_up_rows(names, realizations=3), schemes=records)
        curves = requested_chart([folder], PlotRequest()).curves
        return {curve.label: curve.style.colour for curve in curves}

    def least_distance(found):
        return min(starmap(math.dist, combinations(map(to_rgb, found.values()), 2)))

    together = colours("A", "Mine", "Ours")
    assert together["Ours"] == colours("Ours")["Ours"] and len(set(together.values())) == 3
    # Each alone is the same green, but in one run they must differ.
    variants = "A(step=1)", "A(step=2)"
    assert least_distance(colours(variants[0]) | colours(variants[1])) < 0.25
    assert least_distance(colours(*variants)) > 0.25
    assert least_distance(colours("B") | colours("Ours")) < 0.19  # two purples
    assert least_distance(colours("A", "B", "C", "D", "Ours", "Theirs")) > 0.19


def test_without_path_loss_the_maximum_power_is_called_the_snr(made_up_rows, run_of):
    rows = made_up_rows(("mrt",), nt=(2, 4), realizations=3)
    rows = pd.concat([rows.assign(max_bs_power_dbm=power) for power in (0.0, 10.0)])
    axes = {"gamma_db": "float64", "rho": "float64", "nt": "int32", "csi_error": "float64"}
    axes["max_bs_power_dbm"] = "float64"
    for identity, word in [({"propagation": "iid"}, "SNR"), ({}, "Pmax")]:
        folders = [run_of(rows, axes=axes, identity=identity)]
        assert word in requested_chart(folders, PlotRequest(x="max-power")).x_label
        assert f"{word} = 10 dB" in requested_chart(folders, PlotRequest(x="nt")).title
        by_power = requested_chart(folders, PlotRequest(x="nt", by="max-power"))
        assert f"{word} = 0 dB" in by_power.curves[0].label


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scale": 0}, "above 0"),
        ({"scale": "1/0"}, "above 0"),
        ({"scale": 1e308}, "below 1e"),
        ({"scale": 2, "against": "r-jtbf"}, "difference in dB"),
        ({"math": True, "xlabel": "$x"}, "not closed"),
        ({"math": True, "ylabel": r"$\gama$"}, r"Unknown symbol: \\gama"),
        ({"style": "ggplott"}, "neither a file"),
        ({"style": {"font.size": "huge!"}}, "font.size"),
        ({"style": {"font.sise": 3}}, "font.sise"),
        ({"legend": "lower lift"}, "Did you mean 'lower left'"),
    ],
)
def test_bad_input(run, options, words):
    with pytest.raises(InputError, match=words):
        run.plot(**options)


def test_the_gallerys_commands_make_its_figures(jtbf, blank_figures):
    shutil.copytree(ROOT / "examples", "examples")
    for words in runpy.run_path(str(ROOT / "docs/make_gallery.py"))["commands"]():
        smaller = ["--realizations", "4", "--no-ray"] if words[0] == "sweep" else []
        outcome = jtbf(*(word.replace("_drop=100", "_drop=2") for word in words), *smaller)
        assert outcome.code == 0, outcome.err
    made, shown = Path().glob("*.png"), (ROOT / "docs/figures/gallery").iterdir()
    assert {path.name for path in made} == {path.name for path in shown}
