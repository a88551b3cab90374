"""What the figures draw is what the tables hold."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from jtbf_dist.analysis.tables import build_tables, rows_at
from jtbf_dist.beamforming.registry import SCHEMES
from jtbf_dist.report import plots
from jtbf_dist.report.canvas import scheme_styles

STYLES = scheme_styles(["r-jtbf", "nr-jtbf"])


@pytest.fixture(scope="module")
def tables(made_up_rows, run_of):
    return build_tables(run_of(made_up_rows(gamma_db=(10.0, 0.0, 5.0), rho=(0.1, 0.3))))


@pytest.fixture
def axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("measure", plots.MEASURES, ids=lambda measure: measure.name)
def test_curves_and_bands(tables, axes, measure):
    table = rows_at(tables[measure.table], rho=0.3)
    plots.draw_curves(axes, table, STYLES, measure, "gamma_db")
    for scheme, line, band in zip(STYLES, axes.lines, axes.collections[::2], strict=False):
        rows = rows_at(table, scheme=scheme).to_pandas()
        assert line.get_label() == scheme.upper()
        assert list(line.get_xdata()) == [0, 5, 10]
        assert list(line.get_ydata()) == list(rows[measure.column])
        bounds = {*rows[f"{measure.column}_low"], *rows[f"{measure.column}_high"]}
        assert set(band.get_paths()[0].vertices[:, 1]) == bounds
    assert len(axes.collections) == 4


def test_rho_is_drawn_as_the_satisfaction_asked_for(tables, axes):
    table = rows_at(tables["satisfaction"], gamma_db=5)
    plots.draw_curves(axes, table, STYLES, plots.SATISFACTION, "rho")
    expected = rows_at(table, scheme="r-jtbf", rho=0.3)["satisfied"][0].as_py()
    assert dict(axes.lines[0].get_xydata())[0.7] == expected
    assert axes.lines[-1].get_xydata().tolist() == [[0.7, 0.7], [0.9, 0.9]]


def test_the_cdf_passes_through_the_tables_point_at_the_target(tables, axes):
    table = rows_at(tables["cdf"], gamma_db=5, rho=0.1)
    plots.draw_cdf(axes, table, STYLES)
    expected = rows_at(table, scheme="nr-jtbf", sinr_db=5)["cdf"][0].as_py()
    assert dict(axes.lines[1].get_xydata())[5] == expected


def test_an_infinite_median_is_a_gap_in_the_curve(made_up_rows, run_of, axes):
    rows = made_up_rows(gamma_db=(0.0, 5.0))
    rows.loc[rows.gamma_db == 5, "status"] = "infeasible"
    plots.draw_curves(axes, build_tables(run_of(rows))["power"], STYLES, plots.POWER, "gamma_db")
    assert list(np.isnan(axes.lines[0].get_ydata())) == [False, True]
    assert axes.get_xlim()[1] >= 5


def test_a_scheme_keeps_its_look_and_needs_no_colour_to_stand_out():
    styles = scheme_styles([*SCHEMES, "a.py:f", "b.py:f"])
    assert len({style.marker for style in styles.values()}) == len(styles)
    assert len({style.colour for style in styles.values()}) == len(styles)
    assert scheme_styles(["zf"])["zf"] == styles["zf"]
