"""An own network's parameters are dimensions of figures, as a scheme's are."""

from contextlib import nullcontext

import pandas as pd
import pytest

from jtbf_dist import InputError, Run
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.charts.request import PlotRequest
from jtbf_dist.report.charts.resolve_request import requested_chart
from jtbf_dist.report.default_charts import run_charts
from jtbf_dist.report.page.explorer import _data

RINGS = {
    f"Ring(radius_m={radius},ues={ues})": {
        "function": "m.py:ring",
        "label": "Ring",
        "source": "1",
        "parameters": {"radius_m": str(radius), "ues": str(ues)},
    }
    for radius in (100, 200, 300)
    for ues in (3, 4)
}
NETWORKS = RINGS | {"m.py:grid": {"function": "m.py:grid", "source": "2"}}
AXES = {"gamma_db": "float64", "rho": "float64", "nt": "int32", "csi_error": "float64"}


@pytest.fixture(scope="module")
def run(made_up_rows, run_of):
    """Each network solves another share, and both schemes the same."""
    frames = []
    for number, name in enumerate(NETWORKS):
        rows = made_up_rows(gamma_db=(0.0, 6.0), realizations=10, unsolved=0, seed=number)
        rows.loc[rows.realization < number, "status"] = "infeasible"
        frames.append(rows.assign(network=name))
    axes = AXES | {"network": "string"}
    return Run(run_of(pd.concat(frames), axes=axes, study={"own_networks": NETWORKS}))


def chart(run, **options):
    return requested_chart([run._open()], PlotRequest(**{"y": "mean_dbm"} | options))


def means(run, *networks):
    table = run.tables()["power"].to_pandas().query("scheme == 'r-jtbf' and gamma_db == 6")
    return list(table.set_index("network").mean_dbm[list(networks)])


def rings(ues):
    return [f"Ring(radius_m={radius},ues={ues})" for radius in (100, 200, 300)]


@pytest.mark.parametrize("common", [False, True])
def test_a_parameter_is_the_default_x_and_the_others_are_held(run, common):
    drawn = chart(run, where={"network": "Ring"}, common=common)
    assert (drawn.x_label, drawn.title) == ("radius_m", "γ = 6 dB, Ring(ues=3)")
    assert [curve.label for curve in drawn.curves] == ["R-JTBF", "NR-JTBF"]
    assert list(drawn.curves[0].x) == [100, 200, 300]
    assert list(drawn.curves[0].value) == means(run, *rings(3))
    assert not any(caveat.mark for caveat in drawn.caveats)


def test_each_function_gets_a_curve(run):
    curves = chart(run, x="radius_m", where={"ues": 4}, hide="nr-jtbf", labels={"Ring": "O"}).curves
    assert {curve.label: list(curve.value) for curve in curves} == {
        "R-JTBF, O": means(run, *rings(4)),
        "R-JTBF, m.py:grid": 3 * means(run, "m.py:grid"),
    }


def test_by_and_where_and_the_names_themselves(run):
    where = {"scheme": "r-jtbf", "network": "Ring", "radius_m": 200}
    drawn = chart(run, x="gamma", by="ues", where=where)
    assert [curve.value[1] for curve in drawn.curves] == means(run, rings(3)[1], rings(4)[1])
    assert "radius_m = 200" in drawn.caption
    assert list(chart(run, x="network").curves[0].value) == means(run, *sorted(NETWORKS))
    difference = chart(run, y=None, x="radius_m", against="nr-jtbf", where={"network": "Ring"})
    table = run.compare("nr-jtbf").to_pandas().query("gamma_db == 6").set_index("network")
    assert list(difference.curves[0].value) == list(table.difference[rings(3)])


def test_a_network_at_its_defaults_stands_for_no_value_of_them(made_up_rows, run_of):
    networks = {name: RINGS[name] for name in rings(3)}
    networks["Ring(ues=3)"] = networks[rings(3)[0]] | {"parameters": {"ues": "3"}}
    rows = pd.concat(
        made_up_rows(("r-jtbf",), gamma_db=(6.0,), realizations=5, seed=number).assign(network=name)
        for number, name in enumerate(networks)
    )
    run = Run(run_of(rows, axes=AXES | {"network": "string"}, study={"own_networks": networks}))
    (curve,) = chart(run, x="radius_m").curves
    assert list(curve.value) == means(run, *rings(3))
    (curve,) = chart(run, x="gamma", where={"radius_m": 200}).curves
    assert list(curve.value) == means(run, rings(3)[1])
    curves = chart(run, x="radius_m", by="network").curves
    assert curves[1].label.endswith("radius_m = default")
    assert list(curves[1].value) == 3 * means(run, "Ring(ues=3)")


@pytest.mark.parametrize("is_edited", [False, True])
def test_runs_of_an_edited_network_are_not_taken_for_one(made_up_rows, run_of, is_edited):
    def run_with(scheme, source):
        rows = made_up_rows((scheme,), realizations=5, unsolved=0).assign(network="m.py:grid")
        networks = {"m.py:grid": {"function": "m.py:grid", "source": source}}
        return run_of(rows, axes=AXES | {"network": "string"}, study={"own_networks": networks})

    folders = [run_with("mrt", "1"), run_with("rzf", "2" if is_edited else "1")]
    footnotes = requested_chart(folders, PlotRequest()).footnotes
    assert ("The runs' networks differ" in footnotes) == is_edited
    with pytest.raises(InputError, match=r"m\.py:grid") if is_edited else nullcontext():
        requested_chart(folders, PlotRequest(common=True))


@pytest.mark.slow
def test_the_report_and_the_page(run):
    points = Points.of(run._open(), run.tables())
    assert {"power_vs_radius_m-gamma6", "power_vs_ues-gamma6"} < {
        c.name for c in run_charts(points)
    }
    data = _data(points)
    offered = {one["in_flags"]: one["texts"] for one in data["dimensions"]}
    assert data["x"] == "network.radius_m" and offered["network"] == ["Ring", "m.py:grid"]
    assert offered["network.radius_m"] == ["100", "200", "300"]
