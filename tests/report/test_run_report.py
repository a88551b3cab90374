"""A run's report has the right figures and tables, in a page that stands alone."""

import base64
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import pytest
from matplotlib.image import imread

from jtbf_dist import open_run
from jtbf_dist.analysis.tables import build_tables
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts_of_1_0_0 import charts_of_1_0_0
from jtbf_dist.report.run_report import write_report
from jtbf_dist.store.grid import Grid

AWKWARD = r"_é<script>&$\frac$ %#{~^.py:f"
COMMAND = "jtbf sweep --schemes '<b>.py:f'"
LAYOUT = {
    "bs_xy_m": [[0, 0], [100, 0], [0, 100]],
    "cell_of_bs": [0, 1, 2],
    "ue_xy_m": [[10, 10], [90, 20], [20, 80]],
    "cell_of_ue": [0, 1, 2],
    "cell_outlines_m": [],
}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning"),
]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def report_of(folder):
    write_report(folder)
    return Path(folder.location.path("report"))


def stems(report, suffix=".pdf"):
    return {path.stem for path in report.glob(f"*{suffix}")}


@pytest.fixture(scope="module")
def report(made_up_rows, run_of):
    axes = {"gamma_db": (-2.5, 12.0), "rho": (0.1,), "nt": (4,), "csi_error": (0.1,)}
    schemes = ("nr-jtbf", AWKWARD)
    folder = run_of(
        made_up_rows(schemes, **axes),
        grids=[Grid(schemes=schemes, axes=axes, realizations=100, command=COMMAND)],
        identity={"seed": 7, "sites": "<i>sites</i>"},
        layout=LAYOUT,
    )
    # A user's settings for their own plots must not reach ours.
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        return report_of(folder)


def test_the_figures_of_one_axis(report):
    curves = {f"{name}_vs_gamma" for name in ("power", "satisfaction", "efficiency", "feasible")}
    assert stems(report) == {*curves, "cdf-gamma12", "layout"}
    assert stems(report, ".png") == stems(report)
    assert stems(report, ".tex") == {"cdf", "power", "satisfaction", "efficiency", "rate"}
    assert stems(report.parent / "tables", ".csv") == stems(report, ".tex")


def test_figures_fit_an_ieee_column(report):
    for path in report.glob("*.pdf"):
        pdf = path.read_bytes()
        assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)  # 3.5 inches
        assert b"/Type3" not in pdf
        assert imread(path.with_suffix(".png")).shape[1] == 1050


def test_the_page_stands_alone_and_keeps_names_as_text(report):
    page = Page(report / "index.html")
    assert all(link.startswith("data:") for link in page.links)
    embedded = {base64.b64decode(link.partition(",")[2]) for link in page.links} - {b""}
    assert embedded == {path.read_bytes() for path in report.glob("*.png")}
    assert not page.tags & {"b", "i"}
    assert {AWKWARD, COMMAND, "<i>sites</i>", "seed", "7"} <= set(page.texts)
    assert any("unfinished: it holds 240 of the 400" in text for text in page.texts)


def test_latex_escapes_names(report):
    source = (report / "power.tex").read_text(encoding="utf-8")
    assert (
        r"\_é\textless{}script\textgreater{}\&\$\textbackslash{}frac\$ \%\#\{\textasciitilde{}"
        r"\textasciicircum{}.py:f & $-$2.5 & "
    ) in source
    assert r"\toprule" in source and "unfinished" in source


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(report, tmp_path):
    inputs = "".join(path.read_text(encoding="utf-8") for path in report.glob("*.tex"))
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + inputs
    (tmp_path / "main.tex").write_text(document + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stdout[-1000:]


def test_older_figures_are_kept_and_named(made_up_rows, run_of, no_figures, capsys):
    folder = run_of(made_up_rows())
    run, report = open_run(folder.location.root), Path(folder.location.path("report"))
    run.report()
    assert not capsys.readouterr().err
    (report / "cdf-nt8.pdf").write_text("as release 1.0.0 drew it, and did not list it")
    older = {path: path.read_bytes() for path in report.glob("*.p??")}
    run_of(made_up_rows(nt=(2, 8)), at=folder.location)

    page = " ".join(Page(Path(run.report())).texts)
    assert {path: path.read_bytes() for path in older} == older
    warning = capsys.readouterr().err
    assert "out of date: cdf-nt8.pdf" in warning and "--all-figures" in warning
    listed = re.search(r"out of date: (\S+(, \S+)*)\.", page)[1].split(", ")
    assert set(listed) == {path.name for path in older}
    assert set(listed).isdisjoint((report / "figures.txt").read_text().split())

    run.report(all_figures=True)
    assert (report / "cdf-nt8.pdf").read_bytes() == b"blank"
    assert "cdf-nt8" not in capsys.readouterr().err


def test_the_figures_of_1_0_0_show_the_slices_that_they_name(made_up_rows, run_of):
    targets = tuple(map(float, range(21)))
    rows = made_up_rows(("zf",), gamma_db=targets, rho=(1e-5, 0.1), realizations=3, unsolved=0)
    folder = run_of(rows[(rows.rho == 0.1) | (rows.gamma_db > 0)])
    charts = {one.name: one for one in charts_of_1_0_0(Points.of(folder, build_tables(folder)))}
    # Release 1.0.0 kept the 12 slices nearest to the defaults, and had 1 − ρ along x.
    expected = {f"power_vs_rho-gamma{gamma}" for gamma in range(6, 18)}
    expected |= {"power_vs_gamma-rho0.1", "power_vs_gamma-rho1e-05"}
    assert {name for name in charts if name.startswith("power")} == expected
    (curve,) = charts["power_vs_rho-gamma7"].curves
    median_mw = rows[rows.gamma_db == 7].groupby("rho").total_power_mw.median()
    drawn_mw = dict(zip(curve.x, 10 ** (curve.value / 10), strict=True))
    assert drawn_mw == pytest.approx({0.9: median_mw[0.1], 0.99999: median_mw[1e-5]})


def test_two_swept_axes_are_held_where_they_have_the_most_points(made_up_rows, run_of, no_figures):
    """Nt = 8 was added at one target only, so there is no curve against the target there."""
    rows = made_up_rows(("zf",), gamma_db=(0.0, 6.0), nt=(4, 8))
    found = stems(report_of(run_of(rows[(rows.nt == 4) | (rows.gamma_db == 6)])))
    assert {name for name in found if name.startswith(("power", "cdf"))} == {
        "power_vs_gamma-nt4",
        "power_vs_nt-gamma6",
        "power_vs_gamma_by_nt",
        "cdf-gamma6-nt4",
    }


@pytest.mark.parametrize("settings", [{"unsolved": 1}, {"realizations": 1, "unsolved": 0}])
def test_a_run_with_little_to_show(made_up_rows, run_of, settings, monkeypatch):
    def drawn_once(figure, suffix):  # which any warning about its axes needs, and no file does
        if suffix == "png":
            figure.draw_without_rendering()
        return b"blank"

    monkeypatch.setattr("jtbf_dist.report.canvas.file_bytes", drawn_once)
    assert len(stems(report_of(run_of(made_up_rows(csi_error=(0.0, 0.1), **settings))))) == 5


def test_a_run_with_no_rows(made_up_rows, run_of):
    report = report_of(run_of(made_up_rows()[:0], layout=LAYOUT))
    assert stems(report) == {"layout"}
    assert any("No rows are stored yet" in text for text in Page(report / "index.html").texts)
