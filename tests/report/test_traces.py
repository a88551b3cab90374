"""Own metrics with a value per iteration: stored, resumed, merged, replayed and drawn."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jtbf_dist import InputError, merge, sweep
from jtbf_dist.analysis import work_units
from jtbf_dist.own_code.scheme_results import WrongReturnError, _checked_metric, split_batch

pytestmark = pytest.mark.slow
SCHEMES = """
import numpy as np

def iterative(p):
    k = p.realization
    metrics = {"cost": [k / n for n in range(1, k + 2)], "steps": np.arange(1, 2 + 1500 * (k == 1))}
    return p.h * p.serves[..., None] * 1e-3, metrics if k != 4 else {}

def direct(p):
    return p.h * p.serves[..., None] * 1e-3, {"cost": 2.5}
"""
OPTIONS = {"no_ray": True, "progress": False}
REPORTING = [0, 1, 2, 3, 5, 6]


def costs(iterations):
    """(realization, iteration), where a design that has ended keeps its last value."""
    return np.array([[k / min(n, k + 1) for n in range(1, iterations + 1)] for k in REPORTING])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """An extended run of a scheme with traces, merged with one whose metric is a number."""
    folder = tmp_path_factory.mktemp("traces")
    (folder / "m.py").write_text(SCHEMES)
    for count in (3, 7):
        schemes = f"Loop={folder}/m.py:iterative,zf"
        first = sweep(schemes=schemes, realizations=count, out=folder / "a", **OPTIONS)
    second = sweep(
        schemes=f"Once={folder}/m.py:direct", realizations=7, out=folder / "b", **OPTIONS
    )
    return merge(first, second, out=folder / "both")


def drawn(figure):
    return {line.get_label(): line.get_data() for line in figure.axes[0].lines}


def test_the_tables_and_a_replay(run):
    metrics = run.metrics().to_pandas().set_index(["scheme", "realization"])
    assert list(metrics.cost["Loop", 2]) == [2, 1, 2 / 3] and metrics.cost["Loop", 4] is None
    assert list(metrics.cost["Once", 0]) == [2.5] and metrics.cost["zf"].isna().all()
    assert len(metrics.steps["Loop", 1]) == 1006
    means = run.metrics(means=True).to_pandas().set_index("scheme").cost
    assert list(means[["Loop", "Once"]]) == pytest.approx([costs(7)[:, -1].mean(), 2.5])
    assert list(run.replay(2, scheme="Loop").metrics["cost"]) == [2, 1, 2 / 3]


@pytest.mark.parametrize("block_rows", [work_units.BLOCK_ROWS, 6])
def test_a_trace_is_the_mean_of_the_held_values(run, monkeypatch, tmp_path, block_rows, capsys):
    monkeypatch.setattr(work_units, "BLOCK_ROWS", block_rows)
    monkeypatch.setattr(work_units, "_MAX_BATCH_ROWS_WITH_TRACES", block_rows)
    curves = drawn(run.plot(trace="cost", out=tmp_path / "f.csv"))
    assert "Not reported by: zf." in capsys.readouterr().err
    assert curves.keys() == {"Loop", "Once"} and list(curves["Once"][1]) == [2.5] * 7
    written = pd.read_csv(tmp_path / "f.csv")
    for x, y in (curves["Loop"], (written.iteration, written.Loop)):
        assert list(x) == [1, 2, 3, 4, 5, 6, 7]
        assert list(y) == pytest.approx(list(costs(7).mean(axis=0)))


def test_several_metrics_and_a_long_trace(run):
    curves = drawn(run.plot(trace="steps,cost", labels={"steps": "count"}, hide="Once,zf"))
    assert list(curves) == ["Loop, count", "Loop, cost"]
    x, y = curves["Loop, count"]
    assert list(x[-7:]) == [1000, 1100, 1200, 1300, 1400, 1500, 1600]
    assert list(y) == pytest.approx(list((np.minimum(x, 1501) + 5) / 6))
    assert curves["Loop, cost"][1][-1] == pytest.approx(costs(7)[:, -1].mean())


def test_elsewhere_a_trace_counts_as_its_last_value(run):
    x, y = drawn(run.plot(cdf="cost"))["Loop"]
    assert list(y) == pytest.approx([(costs(7)[:, -1] < one).mean() for one in x])
    difference = run.compare(against="Once", y="cost").to_pandas().set_index("scheme").difference
    assert difference["Loop"] == pytest.approx(costs(7)[:, -1].mean() - 2.5)
    with pytest.raises(InputError, match="no value per iteration"):
        run.plot(trace="cost", hide="Loop")
    with pytest.raises(InputError, match="only by Loop"):
        run.plot(cdf="steps", where={"scheme": "zf"})
    with pytest.raises(InputError, match="Did you mean 'cost'"):
        run.plot(trace="cots")


def test_the_page_has_the_trace(run, no_figures):
    page = Path(run.report()).read_text("utf-8")
    means = ",".join(str(float(f"{mean:.6g}")) for mean in costs(7).mean(axis=0))
    assert '"flags":["--trace","cost"]' in page and f"[{means}]" in page


def test_what_a_scheme_may_return():
    beams = np.ones((2, 1, 1, 1))
    for metric in ([[3, 2], [5]], np.array([[3, 2, np.nan], [5, np.nan, np.nan]])):
        values = [one["m"] for _, one in split_batch((beams, {"m": metric}), 2)]
        assert [list(_checked_metric("m", value)) for value in values] == [[3, 2], [5]]
    assert np.isnan(_checked_metric("m", []))
    assert len(_checked_metric("m", np.zeros(10**6))) == 1270
    for wrong in ([[1, 2]], [1j], ["1"], "12", [1, [2]], {1: 2}):
        with pytest.raises(WrongReturnError, match="one per iteration"):
            _checked_metric("m", wrong)
