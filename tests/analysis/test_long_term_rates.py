"""Ergodic and use-and-then-forget (UatF) rates, against closed forms and their definitions."""

import base64
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest
from scipy.special import exp1, gamma

from jtbf_dist import InputError, Run, merge, sweep
from jtbf_dist.analysis import long_term, tables, work_units
from jtbf_dist.report.charts.points import Points
from jtbf_dist.report.comparison import RunComparison
from jtbf_dist.report.overview import overview_lines
from jtbf_dist.report.summary import summarise
from jtbf_dist.store.columns import ALL_COLUMNS, COLUMNS, LONG_DROP_COLUMNS
from jtbf_dist.store.folder import RunFolder
from jtbf_dist.store.link_signals import LinkSignals, noncoherent_signals, packed, unpacked
from jtbf_dist.store.manifest import Manifest, SchemeRecord
from jtbf_dist.store.parts import encode
from jtbf_dist.sweeping import task_limits

RATES = ["ergodic_rate_bps_hz", "uatf_rate_bps_hz"]
HERE = {"no_ray": True, "progress": False}
PER_DROP, PRE_LOG = 8, 1 - 2 / 50
# The cap leaves nr-jtbf some realizations unsolved, and it changes its BSs from one to the next.
STUDY = HERE | {
    "schemes": "mrt,zf,nr-jtbf",
    "realizations": 5 * PER_DROP,
    "realizations_per_drop": PER_DROP,
    "pilots": 2,
    "coherence_samples": 50,
    "enforce_max_power": True,
    "max_bs_power_dbm": 10,
    "gamma_db": 6,
}


def ue_rates(run, **options):
    """Return a run's rates as a data frame, and its warnings as one text."""
    warnings = []
    table = tables.ue_rates(RunFolder.open(run.path), warnings.append, **options)
    return table.to_pandas(), " ".join(warnings)


def by_definition(arrays, kept, *, coherent):
    """Return (UE, 2): the two rates over the realizations `kept`, without a pre-log."""
    beams = np.nan_to_num(arrays["beams"][kept])
    estimated, true = (
        np.einsum("rbun,rbvn->rbuv", arrays[name][kept].conj(), beams) for name in ("h", "true_h")
    )
    if coherent:
        estimated, true = estimated.sum(axis=1, keepdims=True), true.sum(axis=1, keepdims=True)
    own = np.einsum("rbuu->rbu", true) * np.exp(-1j * np.angle(np.einsum("rbuu->rbu", estimated)))
    received, signal = (abs(true) ** 2).sum(axis=(1, 3)), (abs(own) ** 2).sum(axis=1)
    ergodic = np.log2(1 + signal / (received - signal + 1)).mean(axis=0)
    steady = (abs(own.mean(axis=0)) ** 2).sum(axis=0)
    return np.column_stack([ergodic, np.log2(1 + steady / (received.mean(axis=0) - steady + 1))])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sweep(out=tmp_path_factory.mktemp("run"), **STUDY)


@pytest.fixture
def earlier_run(tmp_path, monkeypatch):
    """The first two drops, with the columns of release 1.1.0."""
    with monkeypatch.context() as patch:
        patch.setattr(Manifest, "with_current_columns", lambda manifest: manifest)
        return sweep(out=tmp_path / "earlier", **STUDY | {"realizations": 2 * PER_DROP})


def copy_with(run, rows, at, parts=1):
    """Return a run like this one that holds these rows, with the designs dealt out to parts."""
    folder = RunFolder.create(at, RunFolder.open(run.path).manifest)
    designs = np.random.default_rng(0).permutation(np.arange(len(rows)).reshape(-1, 3))
    for number, chosen in enumerate(np.array_split(designs, parts)):
        data = encode(rows.take(chosen.ravel()), folder.manifest.row_format)
        folder.write_file(f"results/{number}.parquet", data)
    return Run(folder)


@pytest.mark.slow
@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
@pytest.mark.parametrize("antennas", [1, 4])
def test_closed_forms_of_matched_beams_in_rayleigh_fading(tmp_path, combining, antennas):
    gains, count = np.array([3.0, 0.5]), 20_000  # of two BSs that each spend 1 mW on one UE
    np.save(tmp_path / "g.npy", gains.reshape(1, 2, 1))
    file = {
        "channels": tmp_path / "g.npy",
        "axes": "drop,bs,ue",
        "gains": "linear",
        "serves": "all",
    }
    run = sweep(
        out=tmp_path / "run",
        **HERE | file | {"realizations": count, "realizations_per_drop": count},
        schemes="mrt",
        nt=antennas,
        combining=combining,
        csi_error=0,
        max_bs_power_dbm=0,
        noise_power=1,
    )
    rates, warnings = ue_rates(run)
    # A link's signal is ‖h‖, whose square is Gamma distributed.
    means = np.sqrt(gains) * gamma(antennas + 0.5) / gamma(antennas)
    variance = (gains * antennas - means**2).sum()
    steady = means.sum() ** 2 if combining == "coherent" else (means**2).sum()
    uatf = np.log2(1 + steady / (variance + 1))
    assert list(rates.uatf_rate_bps_hz) == pytest.approx([uatf], abs=0.02) and not warnings
    if (combining, antennas) == ("noncoherent", 1):  # the SINR is a sum of two exponentials
        each = gains * np.exp(1 / gains) * exp1(1 / gains) / np.log(2)
        ergodic = (each[0] - each[1]) / (gains[0] - gains[1])
        assert rates.ergodic_rate_bps_hz[0] == pytest.approx(ergodic, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
def test_each_ue_and_drop_by_the_definition(tmp_path, combining):
    run = sweep(out=tmp_path, combining=combining, **STUDY)
    rates, _ = ue_rates(run)
    assert list(rates.columns[-5:]) == ["csi_error", "drop", "ue", *RATES]
    for scheme, found in rates.groupby("scheme"):
        arrays = run.arrays(scheme=scheme, **HERE)
        assert (arrays["status"] == "ok").all() == (scheme != "nr-jtbf")
        coherent = combining == "coherent" or scheme == "zf"
        drops = np.arange(STUDY["realizations"]).reshape(-1, PER_DROP)
        expected = np.vstack([by_definition(arrays, drop, coherent=coherent) for drop in drops])
        np.testing.assert_allclose(found[RATES], PRE_LOG * expected, rtol=1e-10, atol=1e-13)


def test_a_links_phase_does_not_matter():
    rng = np.random.default_rng(0)
    h, error, beams = rng.normal(size=(3, 5, 4, 3, 2, 2)) @ [1, 1j]
    turned = beams * np.exp(2j * np.pi * rng.random((5, 4, 3, 1)))
    has_beam = np.ones(h.shape[:3], dtype=bool)
    plain, other, exact = (
        noncoherent_signals(h, true_h, w, has_beam).signal
        for true_h, w in ((h + error, beams), (h + error, turned), (h, turned))
    )
    np.testing.assert_allclose(other, plain)
    np.testing.assert_allclose(exact, abs(exact))
    assert abs(plain.imag).min() > 1e-3  # it is the estimate that sets the phase


def test_links_are_stored_as_the_manual_says():
    links = LinkSignals(np.array([1, 1, 3]), np.array([0, 511, 7]), np.array([1 + 2j, -3j, 1e-9]))
    texts = packed(links, row_count=5)
    decoded = [np.frombuffer(base64.b64decode(text), "<u2,<c16") for text in texts.to_pylist()]
    assert [row.tolist() for row in decoded] == [[], [(0, 1 + 2j), (511, -3j)], [], [(7, 1e-9)], []]
    assert [list(values) for values in unpacked(texts[2:])] == [[1], [7], [1e-9]]
    with pytest.raises(ValueError, match="link_signals"):
        unpacked(pa.array(["abcd"], pa.large_string()))


def test_the_table_sums_up_the_ues(run):
    rates, _ = ue_rates(run)
    stored = pd.read_csv(Path(run.path, "tables/long_term_rate.csv")).set_index("scheme")
    for (scheme, found), name in ((group, n) for group in rates.groupby("scheme") for n in RATES):
        expected = {
            name: found[name].mean(),
            f"p5_{name}": found[name].quantile(0.05),
            f"median_{name}": found[name].median(),
            f"worst_ue_{name}": found.groupby("drop")[name].min().mean(),
        }
        row = stored.loc[scheme]
        assert dict(row[list(expected)]) == pytest.approx(expected)
        # The interval is over the five drops, so it reaches t = 2.776 standard errors at least.
        error = found.groupby("drop")[name].mean().sem()
        assert 2.776 * error <= row[f"{name}_high"] - row[name] < 8 * error


@pytest.mark.parametrize("common", [False, True])
def test_paired_differences_count_each_drop_once(run, common):
    rates = ue_rates(run, common=common)[0]
    means = rates.groupby(["drop", "scheme"]).uatf_rate_bps_hz.mean().unstack()
    differences = means.drop(columns="mrt").sub(means["mrt"], axis=0)
    found = run.compare("mrt", "uatf_rate_bps_hz", common=common).to_pandas().set_index("scheme")
    assert dict(found.difference) == pytest.approx(dict(differences.mean()))
    assert dict(found.above_share) == pytest.approx(dict((differences > 0).mean()))


def test_a_difference_between_unequal_parts_of_the_only_drop_is_marked(made_up_rows, run_of):
    rows = made_up_rows(("mrt", "rzf"), realizations=9, unsolved=0)
    folder = run_of(rows.query("scheme == 'rzf' or realization < 5"), realizations_per_drop=20)
    for common, name in ((False, "mrt§"), (True, "mrt")):
        summary = RunComparison.of(folder, "rzf", "ergodic_rate", common=common).summary()
        assert summary.rows[0][0].replace("†", "") == name


@pytest.mark.slow
def test_no_digit_depends_on_tasks_parts_or_blocks(run, tmp_path, monkeypatch):
    expected, _ = ue_rates(run)
    monkeypatch.setattr(task_limits, "MAX_TASK_COEFFICIENTS", 3 * 9 * 3 * 4)  # three realizations
    sweep(out=tmp_path / "cut", **STUDY | {"realizations": 11})
    cut = sweep(out=tmp_path / "cut", **STUDY)
    assert cut.rows().equals(run.rows()) and cut.tables() == run.tables()
    shuffled = copy_with(run, run.rows(), tmp_path / "shuffled", parts=7)
    monkeypatch.setattr(work_units, "BLOCK_ROWS", 1)
    monkeypatch.setattr(long_term, "_UNPACKED_ROWS", 10)
    for other in (run, cut, shuffled):
        assert ue_rates(other)[0].equals(expected)


def test_incomplete_drops_are_left_out_unless_there_is_only_one(run, tmp_path):
    rows, (whole, _) = run.rows(), ue_rates(run)
    realization, scheme = rows["realization"].to_numpy(), rows["scheme"].to_numpy()
    kept = np.where(scheme == "mrt", realization < 5, (realization != 9) & (realization < 35))
    partial = copy_with(run, rows.filter(kept), tmp_path)
    rates, warnings = ue_rates(partial)
    expected = whole.query("scheme != 'mrt' and drop in (0, 2, 3)")
    assert np.array_equal(rates.query("scheme != 'mrt'")[RATES], expected[RATES])
    only = by_definition(run.arrays(scheme="mrt", **HERE), slice(5), coherent=False)
    np.testing.assert_allclose(rates.query("scheme == 'mrt'")[RATES], PRE_LOG * only)
    assert "2 of a point's 5" in warnings and "only 5 realizations" in warnings
    assert partial.tables()["long_term_rate"]["uatf_drops"].to_pylist() == [3, 3, 1]


def test_common_realizations_and_drops(run, tmp_path):
    rows = run.rows()
    lost = (rows["scheme"].to_numpy() == "zf") & (rows["realization"].to_numpy() == 9)
    rates, _ = ue_rates(copy_with(run, rows.filter(~lost), tmp_path, parts=2), common=True)
    solved = np.flatnonzero(run.arrays(scheme="nr-jtbf", **HERE)["status"] == "ok")
    drops = sorted(set(solved // PER_DROP) - {1})
    assert [list(found["drop"].unique()) for _, found in rates.groupby("scheme")] == [drops] * 3
    arrays = run.arrays(scheme="mrt", **HERE)
    expected = [
        by_definition(arrays, solved[solved // PER_DROP == d], coherent=False) for d in drops
    ]
    np.testing.assert_allclose(rates.query("scheme == 'mrt'")[RATES], PRE_LOG * np.vstack(expected))


@pytest.mark.slow
def test_a_run_of_an_earlier_release_has_the_ergodic_rate(run, earlier_run, tmp_path):
    whole, _ = ue_rates(run)
    rates, warnings = ue_rates(earlier_run)
    assert list(rates.ergodic_rate_bps_hz) == list(whole.query("drop < 2").ergodic_rate_bps_hz)
    assert rates.uatf_rate_bps_hz.isna().all() and "1.1.0" in warnings
    with pytest.raises(InputError, match=r"1\.1\.0.*--out"):
        long_term.check_has_long_term_rates(RunFolder.open(earlier_run.path), "p5_" + RATES[1])

    merge(earlier_run, out=tmp_path / "copy")
    rates, warnings = ue_rates(sweep(out=tmp_path / "copy", **STUDY))
    assert rates.uatf_rate_bps_hz.equals(whole.uatf_rate_bps_hz.mask(whole["drop"] < 2))
    assert "Some drops" in warnings

    both = merge(earlier_run, run, out=tmp_path / "both")  # keeps the copies that have signals
    assert ue_rates(both)[0].equals(whole)
    both.drop("zf")
    assert both.tables()["long_term_rate"] == run.tables()["long_term_rate"].take([0, 2])


@pytest.mark.slow
def test_only_long_drops_store_more(run, tmp_path):
    short = sweep(out=tmp_path / "short", **STUDY | {"realizations_per_drop": 1})
    assert short.rows().column_names[-len(COLUMNS) :] == list(COLUMNS)
    assert "long_term_rate" not in short.tables()
    assert not json.loads(Path(short.path, "run.json").read_text())["schemes"]["zf"]["per_drop"]
    with pytest.raises(InputError, match="realizations_per_drop"):
        ue_rates(short)
    rates, _ = ue_rates(merge(short, run, out=tmp_path / "both"))
    assert rates.drop(columns="realizations_per_drop").equals(ue_rates(run)[0])
    pyarrow.csv.write_csv(run.rows(), tmp_path / "rows.csv")  # which needs flat columns
    assert list(pd.read_csv(tmp_path / "rows.csv").columns[-3:]) == list(LONG_DROP_COLUMNS)


@pytest.mark.parametrize(("mean_mw", "is_over"), [(250.0, False), (300.0, True)])
def test_a_scheme_for_whole_drops_leads_and_is_judged_on_average(
    made_up_rows, run_of, mean_mw, is_over
):
    rows = made_up_rows(("mine", "mrt"), unsolved=0).assign(received_over_noise=1, link_signals="")
    is_mine = rows.scheme == "mine"
    rows["max_bs_power_mw"] = np.where(is_mine, 1000.0, 251.0)
    rows["max_bs_mean_power_mw"] = np.where(is_mine, mean_mw, np.nan)
    rows["outage"] = rows.outage.mask(is_mine)
    mine = SchemeRecord(function="mine", source="its hash", per_drop=True)
    folder = run_of(
        rows, schemes={"mine": mine}, columns=tuple(ALL_COLUMNS), realizations_per_drop=20
    )
    points = Points.of(RunFolder.open(folder.location), Run(folder).tables())
    lines = overview_lines(points)
    assert lines[0].split()[:2] == ["UatF", "mean"]
    assert lines[1].split()[:2] == ["mrt", "mine†¶" if is_over else "mine¶"]
    text = " ".join(" ".join(lines).split())
    assert "on average over a drop" in text and "only 20 realizations" in text
    notes = {one.name: " ".join(one.notes) for one in summarise(points, all_intervals=False)}
    assert "--exact-outage" in notes["satisfaction"]
