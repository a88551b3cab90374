"""How the schemes that maximise a rate look in the terminal, figures and notebooks."""

import pytest

from jtbf_dist import Run
from jtbf_dist.report.charts.captions import all_notes
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.resolve_request import requested_chart
from jtbf_dist.report.default_charts import run_charts
from jtbf_dist.report.overview import overview_lines
from jtbf_dist.report.page.explorer import _data
from jtbf_dist.store.manifest import SchemeRecord

ALPHAS = {
    f"rzf(alpha={alpha})": SchemeRecord(function="rzf", parameters={"alpha": alpha})
    for alpha in "1234"
}


@pytest.fixture(scope="module")
def folder(made_up_rows, run_of):
    return run_of(made_up_rows(("wmmse", "max-min"), nt=(2, 4), realizations=20))


def charts_of(folder):
    return {chart.name: chart for chart in run_charts(Points.of(folder, Run(folder).tables()))}


def test_only_max_min_schemes_show_a_common_target(folder):
    lines = overview_lines(Points.of(folder, Run(folder).tables()))
    assert "Common target" in lines[0] and "n/a" not in "".join(lines)
    assert [heading.rstrip("†‡") for heading in lines[1].split()[:4]] == [
        "Nt",
        "wmmse",
        "max-min",
        "max-min",
    ]
    chart = charts_of(folder)["common_target_vs_nt"]
    assert [curve.label for curve in chart.curves] == ["Max-min"]
    assert "WMMSE" not in " ".join(all_notes(chart))


def test_they_lead_a_notebooks_view_and_aim_at_no_target(folder):
    view = Run(folder)._repr_html_()
    assert "Rates in bit/s/Hz" in view and "Total transmit power" not in view
    assert charts_of(folder)["cdf-nt4"].guide is None


def test_a_second_axis_shows_the_schemes_that_have_the_leading_column(made_up_rows, run_of):
    rows = made_up_rows(("r-jtbf", "zf", "max-min"), gamma_db=(0.0, 3.0, 6.0), nt=(2, 4))
    chart = charts_of(run_of(rows))["common_target_vs_gamma_by_nt"]
    assert [curve.key for curve in chart.drawn] == ["max-min nt=2", "max-min nt=4"]


def test_no_other_scheme_passes_for_a_built_in_one(made_up_rows, run_of):
    schemes = {
        "RZF": SchemeRecord(function="rzf", label="RZF", parameters={"alpha": "2"}),
        "wmmse": SchemeRecord(function="wmmse", source="a notebook's function"),
    }
    folder = run_of(made_up_rows(("rzf", *schemes), realizations=5), schemes=schemes)
    curves = charts_of(folder)["sum_rate_by_scheme"].curves
    assert sorted(curve.label for curve in curves) == ["RZF", "rzf", "wmmse"]


def test_a_parameter_that_few_schemes_have_can_be_the_longest_axis(made_up_rows, run_of):
    rows = made_up_rows(("max-min", *ALPHAS), nt=(2, 4, 8), realizations=5)
    charts = charts_of(run_of(rows, schemes=ALPHAS))
    assert [list(one.x) for one in charts["common_target_vs_alpha-nt4"].drawn] == [[1, 2, 3, 4]]
    assert [one.key for one in charts["sum_rate_vs_alpha_by_nt"].drawn] == [
        f"rzf nt={nt}" for nt in (2, 4, 8)
    ]


def test_axes_are_held_where_the_parameter_has_rows(made_up_rows, run_of):
    rows = made_up_rows(
        ("zf", "mrt", "max-min", "nr-jtbf", *list(ALPHAS)[:3]), nt=(2, 4), realizations=5
    )
    rows = rows[rows.scheme.isin(ALPHAS) == (rows.nt == 2)]
    chart = charts_of(run_of(rows, schemes=ALPHAS))["sum_rate_vs_alpha-nt2"]
    assert "No rows here: nr-jtbf; zf; mrt; max-min." in all_notes(chart)


def test_a_parameter_that_is_left_at_its_default_is_a_level_line_beside_its_curve(
    made_up_rows, run_of
):
    folder = run_of(made_up_rows(("rzf", *ALPHAS), realizations=5), schemes=ALPHAS)
    tables = Run(folder).tables()
    rates = tables["rate"].to_pandas().set_index("scheme").sum_rate_bps_hz
    curves = charts_of(folder)["sum_rate_vs_alpha"].curves
    assert {curve.label: list(curve.value) for curve in curves} == {
        "RZF": list(rates[list(ALPHAS)]),
        "RZF, alpha = default": 4 * [rates["rzf"]],
    }
    differences = requested_chart([folder], PlotRequest(x="alpha", against="rzf"))
    assert differences.reference.label == "RZF, alpha = default"
    on_page = _data(Points.of(folder, tables))["families"]["scheme.alpha"]
    assert {(one["key"], one["label"]) for one in on_page} == {(c.key, c.label) for c in curves}


def test_the_cell_free_precoders_aim_at_no_target(made_up_rows, run_of):
    folder = run_of(made_up_rows(("conjugate", "p-mmse"), realizations=5))
    assert charts_of(folder)["cdf"].guide is None
