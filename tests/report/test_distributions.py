"""CDFs, histograms and the means of single UEs are what pandas makes of the rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtbf_dist import InputError, Run, sweep
from jtbf_dist.analysis import work_units
from jtbf_dist.analysis.order_statistics import fitted_cdf
from jtbf_dist.analysis.statistics import Grouping
from jtbf_dist.analysis.stored_tables import update_tables
from jtbf_dist.report.charts.bins import Extent, bin_edges
from jtbf_dist.report.charts.cdf_range import cdf_range
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.resolve_request import requested_chart
from jtbf_dist.report.default_charts import run_charts

AT = {"gamma": 6, "scheme": "r-jtbf"}


@pytest.fixture(scope="module")
def rows(made_up_rows):
    rows, rng = made_up_rows(gamma_db=(0.0, 6.0)), np.random.default_rng(1)
    rows["serving_bs_count"] *= rng.choice([1, 1, 2, 4], len(rows))
    rows["ue_power_mw"] *= (1 + rows.ue) * rng.lognormal(0, 1, len(rows))
    rows["outage"] *= 10.0 ** rng.integers(-9, 1, len(rows)) * (rng.random(len(rows)) < 0.8)
    return rows.assign(rate=np.log2(1 + 10 ** (rows.sinr_db / 10)))


@pytest.fixture(scope="module")
def run(rows, run_of):
    folder = run_of(rows, parts=3)
    update_tables(folder)  # so that no figure has to build them
    return Run(folder)


@pytest.fixture(scope="module")
def point(rows):
    return rows.query("scheme == 'r-jtbf' and gamma_db == 6")


def chart(run, **options):
    return requested_chart([run._open()], PlotRequest(**{"where": AT} | options))


@pytest.mark.parametrize("xlim", [(None, 1e-12), (1e12, None)])
def test_one_limit_beyond_a_cdf_keeps_the_width_of_its_log_axis(run, xlim):
    left, right = cdf_range(chart(run, cdf="ue_power_mw"))
    moved_left, moved_right = cdf_range(chart(run, cdf="ue_power_mw", xlim=xlim))
    assert {moved_left, moved_right} & set(xlim)
    assert moved_right / moved_left == pytest.approx(right / left)


def values_of(point, name):
    solved = point.query("status == 'ok'")
    return {
        "outage": solved.outage,
        "ue_power_mw": solved.ue_power_mw,
        "ue-power": 10 * np.log10(solved.ue_power_mw),
        "serving_bs_count": solved.serving_bs_count,
        "max_bs_power_mw": solved.query("ue == 0").max_bs_power_mw,
        "worst_ue_rate": solved.groupby("realization").rate.min(),
        "total_power_mw": point.query("ue == 0").total_power_mw.fillna(np.inf),
    }[name].to_numpy()


NAMES = "outage ue_power_mw ue-power serving_bs_count max_bs_power_mw worst_ue_rate total_power_mw"


@pytest.mark.parametrize("name", NAMES.split())
def test_a_cdf_and_a_histogram_count_the_rows(run, point, name):
    values = values_of(point, name)
    (cdf,) = chart(run, cdf=name).curves
    assert list(cdf.value) == pytest.approx([(values < x).mean() for x in cdf.x])
    assert (cdf.value[0], cdf.value[-1]) == (0, np.isfinite(values).mean())
    middles = (cdf.x[1:] + cdf.x[:-1]) / 2  # where the line is farthest from a threshold
    on_line, exact = np.interp(middles, cdf.x, cdf.value), [(values < x).mean() for x in middles]
    is_jump = np.diff(cdf.x) <= 2e-4 * abs(middles) + 1e-30
    assert abs(on_line - exact)[~is_jump].max() < 0.02

    drawn = chart(run, histogram=name)
    counts, _ = np.histogram(values[np.isfinite(values)], drawn.bin_edges)
    assert list(drawn.curves[0].value) == pytest.approx(list(counts / len(values)))
    assert counts.sum() == np.isfinite(values).sum()


@pytest.mark.parametrize("kind", ["cdf", "histogram"])
def test_blocks_of_a_long_run_give_the_same_numbers(run, monkeypatch, kind):
    whole = chart(run, by="ue", **{kind: "ue-power"}).curves
    monkeypatch.setattr(work_units, "BLOCK_ROWS", 60)
    for one, other in zip(whole, chart(run, by="ue", **{kind: "ue-power"}).curves, strict=True):
        np.testing.assert_allclose([one.x, one.value, one.high], [other.x, other.value, other.high])


NUMBERS = st.floats(-1e12, 1e12) | st.sampled_from([0.0, -1.0, 1.0, -0.5, 1e-40, np.inf, -np.inf])


@given(st.lists(NUMBERS, min_size=1, max_size=30))
def test_a_fitted_cdf_is_exact_at_its_thresholds(numbers):
    values = np.array(numbers)
    grouping = Grouping(np.arange(len(values)), np.zeros(len(values), dtype=int), point_count=1)
    columns = fitted_cdf(values, grouping).columns("cdf")
    assert list(columns["cdf"]) == [(values < x).mean() for x in columns["threshold"]]
    if np.isfinite(values).any():
        assert list(columns["cdf"][[0, -1]]) == [
            (values == -np.inf).mean(),
            (values < np.inf).mean(),
        ]


@given(st.lists(st.floats(1e-3, 1e4), min_size=1, max_size=3), st.booleans(), st.booleans())
def test_bins_cover_the_values(numbers, are_whole, is_log):
    values = np.ceil(numbers) if are_whole else np.array(numbers)
    extent = Extent(values.min(), values.min(), values.max(), are_whole)
    edges = bin_edges(extent, None, (None, None), is_log=is_log)
    assert edges[0] <= values.min() and values.max() <= edges[-1]
    assert (np.diff(edges) > 0).all() and len(edges) <= 33


@pytest.mark.slow
def test_a_histogram_as_drawn_and_in_its_files(run, point, tmp_path, capsys):
    out = [tmp_path / "f.svg", tmp_path / "f.tex"]
    axes = run.plot(histogram="serving_bs_count", where={"gamma": 6}, out=out).axes[0]
    shares = point.serving_bs_count.value_counts(normalize=True).sort_index()
    assert [bar.get_height() for bar in axes.containers[0]] == pytest.approx(list(shares))
    written = pd.read_csv(tmp_path / "f.csv").set_index("serving_bs_count")
    assert list(written.r_jtbf) == pytest.approx(list(shares.reindex([1, 2, 3, 4], fill_value=0)))
    assert list(written.bin_from) == [0.5, 1.5, 2.5, 3.5]
    assert f"0.5 to 1.5 & {shares[1]:.3f} [" in out[1].read_text()

    figure = run.plot(histogram="sinr", bins=4, xlim=(10, 26), scale=10, where={"gamma": 6})
    x, y = figure.axes[0].lines[0].get_data()
    counts, _ = np.histogram(point.sinr_db.dropna(), [0, 4, 8, 12, 16])
    assert list(x[1::3]) == [12, 16, 20, 24]
    assert list(y[1::3]) == pytest.approx(list(counts / point.sinr_db.count()))
    outside = 100 * (1 - counts.sum() / point.sinr_db.count())
    assert f"In no bin: {outside:.3g}% for R-JTBF" in capsys.readouterr().err


def test_a_hidden_curve_does_not_widen_the_bins(rows, run_of):
    run = Run(run_of(rows.assign(sinr_db=rows.sinr_db + 500 * (rows.scheme == "nr-jtbf"))))
    assert chart(run, histogram="sinr", where={}, hide="nr-jtbf").bin_edges[-1] < 30


def test_the_means_of_single_ues(run, rows, point):
    by_ue = point.groupby("ue")
    met = (point.sinr_db >= 6).groupby(point.ue).mean()
    for y, expected in {
        None: 10 * np.log10(by_ue.ue_power_mw.mean()),
        "sinr_db": by_ue.sinr_db.mean(),
        "ue_rate_bps_hz": point.rate.fillna(0).groupby(point.ue).mean(),
        "satisfied": met,
        "outage": 1 - met,
        "outage_exact_when_solved": by_ue.outage.mean(),
    }.items():
        (curve,) = chart(run, x="ue", y=y).curves
        assert list(curve.x) == [0, 1, 2] and list(curve.value) == pytest.approx(list(expected))
        assert ((curve.low < curve.value) & (curve.value < curve.high)).all()

    where = {"scheme": "r-jtbf", "ue": "1,2"}
    curves = chart(run, y="serving_bs_count", where=where).curves
    means = rows.query("scheme == 'r-jtbf'").groupby(["ue", "gamma_db"]).serving_bs_count.mean()
    assert [curve.label for curve in curves] == ["R-JTBF, UE 1", "R-JTBF, UE 2"]
    assert list(curves[1].value) == pytest.approx(list(means[2]))
    (of_all,) = chart(run, x="gamma", y="serving_bs_count").curves
    assert list(of_all.value) == pytest.approx([point.serving_bs_count.mean()])


def test_a_ue_has_no_exact_share_where_no_outage_is_stored(rows, run_of):
    """The unsolved designs, which count as misses, are not the whole sample."""
    run = Run(run_of(rows.assign(outage=np.nan)))
    for y in ("outage_exact", "satisfied_exact", "outage_exact_when_solved"):
        assert np.isnan(chart(run, x="ue", y=y).curves[0].value).all()


def test_one_ues_cdf_on_the_common_realizations(run, rows, point):
    (curve,) = chart(run, cdf="sinr", where={"gamma": 6, "ue": 2}, common=True).curves[:1]
    is_solved = rows.query("gamma_db == 6").eval("status == 'ok'").groupby(rows.realization).all()
    values = point[point.realization.map(is_solved) & (point.ue == 2)].sinr_db
    assert list(curve.value) == pytest.approx([(values < x).mean() for x in curve.x])


@pytest.mark.slow
def test_long_term_rates(tmp_path):
    options = {"realizations": 24, "realizations_per_drop": 6, "no_ray": True, "progress": False}
    run = sweep(schemes="mrt,rzf", out=tmp_path / "run", **options)
    with pytest.warns(UserWarning, match="only 6"):
        rates = run.ue_rates().to_pandas().query("scheme == 'rzf'")
    charts = {one.name: one for one in run_charts(Points.of(run._open(), run.tables()))}
    assert {"cdf", "cdf_ue_rate"} < charts.keys()
    for column in ("uatf_rate_bps_hz", "ergodic_rate_bps_hz"):
        in_report = charts[f"cdf_{column.removesuffix('_bps_hz')}"]
        for cdf in (chart(run, cdf=column, where={}).curves[1], in_report.curves[1]):
            assert len(cdf.x) == 2 * len(rates)
            assert list(cdf.value) == pytest.approx([(rates[column] < x).mean() for x in cdf.x])
        per_ue = chart(run, x="ue", y=column, where={}).curves[1].value
        assert list(per_ue) == pytest.approx(list(rates.groupby("ue")[column].mean()))
    # Four drops would give bands as high as the figure.
    collections = run.plot(cdf="uatf-rate").axes[0].collections
    assert [len(bars.get_segments()) for bars in collections] == [3, 3]
    assert not run.plot(histogram="uatf-rate").axes[0].collections


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cdf": "outtage"}, "Did you mean 'outage'"),
        ({"cdf": "uatf_rate_bps_hz"}, "realizations_per_drop"),
        ({"y": "ergodic_rate_bps_hz"}, "realizations_per_drop"),
        ({"cdf": "sinr", "histogram": "sinr"}, "only one of"),
        ({"histogram": "sinr", "x": "gamma"}, "its own axes"),
        ({"histogram": "sinr", "bins": 0}, "count from 1"),
        ({"histogram": "achieved_gamma_db"}, "no finite value"),
        ({"histogram": "ue_power_mw", "xlim": (0, 1)}, "--linear-x"),
        ({"bins": 5}, "Add --histogram"),
        ({"cdf": "sum_rate", "by": "ue"}, "single UE has no"),
        ({"x": "ue", "y": "median_dbm"}, "ue_power_dbm"),
        ({"where": {"ue": 3}}, "Choose from 0"),
        ({"x": "ue", "against": "nr-jtbf"}, "Leave out ue"),
        ({"trace": "objective"}, "none is stored"),
    ],
)
def test_bad_input(run, options, words):
    with pytest.raises(InputError, match=words):
        chart(run, **options)
