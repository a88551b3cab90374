"""What the figures draw, and what their CSV holds, is what the tables and the rows hold."""

import numpy as np
import pandas as pd
import pytest

from jtbf_dist import InputError, Run, sweep
from jtbf_dist.analysis.stored_tables import update_tables
from jtbf_dist.report.charts.building import column_chart
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.styles import BUILT_IN
from jtbf_dist.report.charts.typed_results import y_called

pytestmark = pytest.mark.slow
ENDS = ("", "_low", "_high")


@pytest.fixture(scope="module")
def rows(made_up_rows):
    return made_up_rows(gamma_db=(10.0, 0.0, 5.0), rho=(0.1, 0.3), nt=(4, 8))


@pytest.fixture(scope="module")
def run(rows, run_of):
    folder = run_of(rows)
    update_tables(folder)  # so that no figure has to build them
    return Run(folder)


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


@pytest.mark.parametrize("name", ["power", "satisfaction", "efficiency"])
def test_every_column_is_drawn_as_the_table_has_it(run, name):
    table = run.tables()[name].to_pandas().query("scheme == 'r-jtbf' and rho == 0.3 and nt == 8")
    columns = [one for one in table.loc[:, "realizations":] if not one.endswith(ENDS[1:])]
    points, where = Points.of(run._open(), run.tables()), {"rho": [0.3], "nt": [8]}
    for column in columns:
        curve = column_chart(points, y_called(points, column), "gamma_db", where=where).curves[0]
        np.testing.assert_array_equal([curve.x, curve.value], table[["gamma_db", column]].T)
    figure = run.plot(x="gamma", y=column, where={"rho": "30%", "nt": 8}, log_y=False)
    np.testing.assert_array_equal(lines(figure)["R-JTBF"].get_xydata(), table[["gamma_db", column]])


def test_bands_files_and_the_csv(run, tmp_path):
    out = [tmp_path / f"f.{suffix}" for suffix in ("svg", "pdf", "png")]
    labels = {"r-jtbf": "_Надёжный $x$", "nt=8": "eight"}
    figure = run.plot(x="gamma", by="nt", labels=labels, hide="nr-jtbf", order="nt=8", out=out)
    assert list(lines(figure)) == [r"_Надёжный \$x\$, eight", r"_Надёжный \$x\$, Nt = 4"]
    assert figure.axes[0].get_title("right") == "ρ = 0.1"
    assert ">_Надёжный $x$, eight<" in out[0].read_text(encoding="utf-8")
    assert b"/Type3" not in out[1].read_bytes() and out[2].read_bytes().startswith(b"\x89PNG")
    table = run.tables()["power"].to_pandas().query("scheme == 'r-jtbf' and rho == 0.1 and nt == 8")
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*table.median_dbm_low, *table.median_dbm_high}
    written = pd.read_csv(tmp_path / "f.csv")
    for end in ENDS:
        assert list(written[f"r_jtbf_nt_8{end}"]) == pytest.approx(list(table[f"median_dbm{end}"]))


def test_a_figures_numbers_as_a_latex_table(run, tmp_path):
    out, where = tmp_path / "table.tex", {"nt": 4, "rho": 0.1}
    run.plot(x="gamma", y="satisfied", where=where, labels={"r-jtbf": "A&B"}, out=out)
    table = run.tables()["satisfaction"].to_pandas().query("nt == 4 and rho == 0.1")
    assert r"& \shortstack{A\&B} &" in out.read_text() and list(tmp_path.iterdir()) == [out]
    for gamma_db, rows in table.groupby("gamma_db"):
        numbers = rows[[f"satisfied{end}" for end in ENDS]].to_numpy()
        cells = ("{:.3f} [{:.3f}, {:.3f}]".format(*one) for one in numbers)
        assert f"\n{gamma_db:g} & {' & '.join(cells)}" in out.read_text()
    run.plot(x="scheme", y="satisfied", where=where | {"gamma": 10}, bands=False, out=out)
    assert f"R-JTBF & {table.query('gamma_db == 10').satisfied.iloc[0]:.3f} " in out.read_text()
    with pytest.raises(InputError, match="A CDF makes no"):
        run.plot(cdf="sinr", out=[tmp_path / "cdf.pdf", tmp_path / "cdf.tex"])
    assert list(tmp_path.iterdir()) == [out]


def test_someone_elses_csv_is_kept(run, tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n")
    with pytest.warns(UserWarning, match="is kept"):
        run.plot(out=tmp_path / "sites.svg")
    assert (tmp_path / "sites.csv").read_text() == "x,y\n"


def test_outage_on_a_log_axis_without_bands(run):
    figure = run.plot(x="rho", y="outage_exact", bands=False, ylim=(1e-3, 1))
    table = run.tables()["satisfaction"].to_pandas()
    table = table.query("scheme == 'r-jtbf' and gamma_db == 10 and nt == 4")
    assert list(lines(figure)["R-JTBF"].get_ydata()) == list(1 - table.satisfied_exact)
    assert list(lines(figure)["ρ"].get_ydata()) == [0.1, 0.3]
    axes = figure.axes[0]
    assert (axes.get_yscale(), axes.get_ylim(), len(axes.collections)) == ("log", (1e-3, 1), 0)


@pytest.mark.parametrize("cdf", ["sinr", "power", "ue-rate", "sum-rate"])
def test_cdfs_count_the_rows(run, rows, cdf):
    point = rows.query("scheme == 'nr-jtbf' and gamma_db == 5 and rho == 0.1 and nt == 4")
    solved = point.query("status == 'ok'")
    rate = np.log2(1 + 10 ** (solved.sinr_db / 10))
    values = {
        "sinr": solved.sinr_db,
        "power": 10 * np.log10(point.total_power_mw.fillna(np.inf)),
        "ue-rate": rate,
        "sum-rate": rate.groupby(solved.realization).sum(),
    }[cdf]
    x, y = lines(run.plot(cdf=cdf, where={"gamma": 5}))["NR-JTBF"].get_data()
    assert len(x) > 20
    assert list(y) == pytest.approx([(values < threshold).mean() for threshold in x])


def test_a_far_scheme_does_not_squash_the_cdf_and_an_empty_one_is_noted(
    made_up_rows, run_of, capsys
):
    rows = made_up_rows(("r-jtbf", "zf", "mrt"))
    rows.loc[rows.scheme == "zf", "sinr_db"] += 60
    rows.loc[rows.scheme == "mrt", "status"] = "infeasible"
    run = Run(run_of(rows))
    figure = run.plot(cdf="sinr")
    assert figure.axes[0].get_xlim()[1] < 30 and "ZF (median 7" in capsys.readouterr().err
    for options in ({"cdf": "sinr"}, {}, {"cdf": "sum-rate"}, {"histogram": "outage"}):
        assert "MRT" not in lines(run.plot(**options))
        assert "No finite value: MRT." in capsys.readouterr().err


def test_axes_of_every_kind_and_several_runs(tmp_path):
    def swept(name, **settings):
        options = {"schemes": "Flat=zf", "realizations": 7, "no_ray": True, "progress": False}
        return sweep(out=tmp_path / name, **options, **settings)

    run = swept("a", nt=[6, 4], bs_per_cell=[2, 3], together="nt,bs_per_cell", rician_k_db="none,6")
    power = run.tables()["power"].to_pandas()
    line = lines(run.plot(x="bs_per_cell", where={"rician_k_db": 6}))["Flat"]
    expected = power.query("rician_k_db == 6").set_index("bs_per_cell").median_dbm
    assert dict(line.get_xydata()) == dict(expected)
    assert line.get_marker() == BUILT_IN["zf"].marker
    axes = run.plot(x="rician_k_db").axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["none", "6"]
    assert axes.get_xlabel() == "Rician factor (dB)"

    runs = [swept(str(power), max_bs_power_dbm=power) for power in (10, 20)]
    medians = [one.tables()["power"]["median_dbm"][0].as_py() for one in runs]
    assert list(lines(runs[0].plot(runs[1], x="max-power"))["Flat"].get_ydata()) == medians
    assert list(lines(runs[0].plot(runs[1], x="gamma"))) == [
        f"Flat, Pmax = {power} dBm" for power in (10, 20)
    ]


def test_a_parameter_as_the_axis_with_times_and_own_metrics(jtbf, tmp_path):
    (tmp_path / "m.py").write_text(
        "def f(p, a=1): return p.h * p.serves[..., None] * 1e-3, {'twice': 2 * a}"
    )
    run = sweep(schemes="zf,Ours=m.py:f(a=[3,1])", realizations=6, out="run", no_ray=True)
    assert dict(lines(run.plot(x="a", y="twice"))["Ours"].get_xydata()) == {1: 2, 3: 6}
    seconds = run.metrics(means=True).to_pandas().set_index("scheme").seconds
    assert list(lines(run.plot(x="a", y="seconds"))["ZF"].get_ydata()) == [seconds["zf"]] * 2
    assert jtbf("plot", "run", "--by", "a", "--label", "a=3=big=3", "--out", "f.svg").code == 0
    assert "Ours, big=3" in (tmp_path / "f.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"y": "median_db"}, "Did you mean 'median_dbm'"),
        ({"x": "shadowing_db"}, "was not swept"),
        ({"where": {"nt": 5}}, "Choose from 4,8"),
        ({"hide": "zf"}, "Unknown curve"),
        ({"x": "nt", "by": "nt"}, "both --x and --by"),
        ({"xlim": "3,1"}, "lower and the upper"),
        ({"y": "outage", "ylim": (0, 1)}, "above 0"),
        ({"x": 3}, "Give a name"),
        ({"by": 4}, "Give a name"),
        ({"out": "f.jpg"}, ".pdf, .png"),
    ],
)
def test_bad_input(run, options, words):
    with pytest.raises(InputError, match=words):
        run.plot(**options)
