"""UEs with several antennas in sweeps: networks, files, own code, replay, export and merging."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import jtbf_dist
from jtbf_dist.errors import InputError, SchemeError
from jtbf_dist.study.config import make_study
from jtbf_dist.study.problems import Problems

TESTS = Path(__file__).parents[1]
SAVED = TESTS / "readers/samples/saved/two_antenna_ues.mat"
READ_SAVED = {"channels": SAVED, "convention": "Hw", "noise_power": 1}
SMALL = {"layout": "random", "bss": 3, "ues": 3, "side_m": 120, "nt": 2}
SCORES = ("sinr_db", "design_sinr_db", "outage", "ue_power_mw")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sweep(out="run", **settings):
    return jtbf_dist.sweep(out=out, no_ray=True, **settings)


def rows_of(run, **where):
    rows = run.dataset().to_table().to_pandas()
    for name, value in where.items():
        rows = rows[rows[name] == value]
    return rows.sort_values(["scheme", "realization", "ue"])


def scores(run, **where):
    return rows_of(run, **where)[list(SCORES)].to_numpy(float)


def log_det_rates(h, beams, *, coherent):
    amplitudes = np.einsum("rbuin,rbvsn->ruvibs", h.conj(), beams)
    amplitudes = amplitudes.sum(axis=4, keepdims=True) if coherent else amplitudes
    each = np.einsum("ruvibs,ruvjbs->ruvij", amplitudes, amplitudes.conj())
    total = np.eye(h.shape[3]) + each.sum(axis=2)
    noise = total - np.einsum("ruuij->ruij", each)
    return np.log2(np.linalg.det(total).real / np.linalg.det(noise).real).ravel()


def drawn(count, **settings):
    study = make_study(realizations=count, **settings)
    problems = Problems.drawn(study, (), range(count))
    return problems.at(study.settings), problems.channels


@pytest.mark.parametrize("combining", ["noncoherent", "coherent"])
def test_the_stored_rates_are_the_log_det_of_the_exported_arrays(combining):
    schemes = ["wmmse(starts=1)", "rzf", "bd", "nr-jtbf"]
    run = sweep(ue_antennas=2, schemes=schemes, combining=combining, realizations=4, gamma_db=0)
    for scheme in schemes:
        arrays, rows = run.arrays(scheme=scheme), rows_of(run, scheme=scheme)
        assert arrays["h"].shape == arrays["beams"].shape == (4, 9, 3, 2, 4)
        coherent = combining == "coherent" or scheme == "bd"
        for column, h in (("sinr_db", "true_h"), ("design_sinr_db", "h")):
            expected = log_det_rates(arrays[h], arrays["beams"], coherent=coherent)
            assert_allclose(np.log2(1 + 10 ** (rows[column] / 10)), expected, atol=1e-7)
        assert_allclose(rows.ue_power_mw, (abs(arrays["beams"]) ** 2).sum(axis=(1, 3, 4)).ravel())
        assert (rows.outage.isna() == (scheme != "nr-jtbf")).all()
        assert_array_equal(run.replay(2, scheme=scheme).beams, arrays["beams"][2])


@pytest.mark.parametrize("model", [{}, {"propagation": "umi"}, {"angular_spread_deg": 10}])
def test_a_ues_first_antennas_are_those_of_a_ue_with_fewer(model):
    one, two, three = (drawn(5, ue_antennas=nr, **model)[1] for nr in (1, 2, 3))
    for name in ("h", "unit_error"):
        assert_array_equal(getattr(three, name)[:, :, :, :2], getattr(two, name))
        assert_array_equal(getattr(two, name)[:, :, :, 0], getattr(one, name))


@pytest.mark.parametrize("error", [{"csi_error_shape": "channel", "csi_error": 1}, {"pilots": 4}])
def test_fading_and_errors_are_independent_between_a_ues_antennas(error):
    count, model = 6000, {"rician_k_db": 0, "antenna_correlation": 0.7}
    problem, channels = drawn(
        count, ue_antennas=2, realizations_per_drop=count, **SMALL, **model, **error
    )
    known = problem.large_scale
    if "pilots" in error:
        faded, wrong = channels.true_h, channels.true_h - channels.h
        assert known.pilot.max() == 1  # two pairs of pilots
    else:
        faded, wrong = channels.h, channels.link_std[..., None, None] * channels.unit_error
    scattered = faded - known.channel_mean
    for values, cov in ((scattered, known.channel_cov([0])), (wrong, problem.error_cov.values)):
        scale = cov[0, :, :, :1, :1, None, None].real
        found = np.einsum("rbuim,rbujn->buijmn", values, values.conj()) / count
        expected = np.eye(2)[:, :, None, None] * cov[0, :, :, None, None]
        assert_allclose(found / scale, expected / scale, atol=0.06)
    turn = known.channel_mean[0, :, :, 1] / known.channel_mean[0, :, :, 0]
    assert_allclose(turn[..., 0], turn[..., 1] / abs(turn[..., 1]))
    assert abs(turn - 1).max() > 1


def test_a_ues_antennas_share_its_pilot_power():
    iid = {"propagation": "iid", "cells": 1, "bs_per_cell": 1, "ues_per_cell": 2}
    problem, _ = drawn(1, ue_antennas=2, pilots=4, pilot_power_dbm=10, **iid)
    assert_allclose(problem.error_std**2, 1 / (1 + 4 * 10 / 2))


@pytest.mark.parametrize(
    ("suffix", "settings"),
    [
        ("npz", {"cluster_size": 2, "streams": 1}),
        ("mat", {"pilots": 4, "rician_k_db": 3, "nt": 1}),
        ("h5", {"csi_error_shape": "channel", "angular_spread_deg": 10, "rician_k_db": 3}),
    ],
)
def test_an_export_sweeps_to_the_same_rows(jtbf, suffix, settings):
    quick = {"schemes": "rzf,nr-njtbf", "gamma_db": -10}
    run = sweep(ue_antennas=2, realizations=4, **quick, **SMALL | settings)
    assert jtbf("export", "run", "--out", f"all.{suffix}").code == 0
    again = sweep("again", channels=f"all.{suffix}", **quick)
    assert_allclose(scores(again), scores(run), rtol=1e-9, atol=1e-12)
    arrays, read_back = run.arrays(), again.arrays()
    assert arrays.keys() == read_back.keys()
    for name in arrays.keys() - {"status"}:
        assert_allclose(read_back[name], arrays[name], rtol=1e-9, atol=1e-15)
    first = sweep("first", channels=f"all.{suffix}", ue_antennas=1, **quick).arrays()
    assert_allclose(first["true_h"], arrays["true_h"][:, :, :, 0], rtol=1e-9)
    run.replay(3).export(f"one.{suffix}")
    one = sweep("one", channels=f"one.{suffix}", **quick)
    assert_allclose(scores(one)[:, 1:], scores(run, realization=3)[:, 1:], rtol=1e-9, atol=1e-12)


def test_a_file_of_three_ues_with_two_antennas(jtbf):
    (stored,) = (one for name, one in scipy.io.loadmat(SAVED).items() if name[0] != "_")
    run = sweep(axes="ue_antenna,antenna,ue,realization", schemes="rzf", **READ_SAVED)
    h = run.arrays()["h"]
    assert h.shape[1:4] == (1, 3, 2)
    assert_array_equal(h[:, 0], stored.transpose(3, 2, 0, 1).conj())
    assert re.search(r"UE +stream", jtbf("replay", "run", "--realization", "0").out)


def test_rows_of_one_antenna_are_the_same_on_an_axis_in_a_merge_and_after_resuming(jtbf):
    common = {"schemes": "rzf,bd,nr-jtbf", "realizations": 4, "realizations_per_drop": 2}
    one, two = (sweep(f"nr{nr}", ue_antennas=nr, **common) for nr in (1, 2))
    sweep(ue_antennas=[1, 2], streams=[1, 2], **common | {"realizations": 2})
    both = sweep(ue_antennas=[1, 2], streams=[1, 2], **common)
    assert jtbf("merge", "nr1", "nr2", "--out", "merged").code == 0
    merged = jtbf_dist.open_run("merged")
    for nr, alone in ((1, one), (2, two)):
        assert_array_equal(scores(both, ue_antennas=nr, streams=2), scores(alone))
        assert_array_equal(scores(merged, ue_antennas=nr), scores(alone))
    assert_array_equal(scores(both, ue_antennas=1, streams=1), scores(one))
    assert rows_of(both, ue_antennas=2, streams=1).outage.notna().all()
    again = jtbf(
        "sweep", "--nr", "2", "--schemes", "rzf,bd,nr-jtbf", "--realizations", "2", "--no-ray"
    )
    shown = " ".join(again.out.split())
    assert "bd*" in shown and "One stream per UE" in shown


def test_the_ergodic_rate_is_defined_and_the_uatf_rate_is_null_even_if_nothing_is_solved():
    small = SMALL | {"bss": 1, "nt": 4, "realizations": 4, "realizations_per_drop": 4}
    run = sweep(ue_antennas=2, schemes="rzf,bd", **small)
    assert (rows_of(run, scheme="bd").status == "infeasible").all()
    with pytest.warns(UserWarning) as warned:
        rates = run.ue_rates().to_pandas()
    said = " ".join(str(one.message) for one in warned)
    assert "several antennas" in said and "1.1.0" not in said
    each = np.log2(1 + 10 ** (rows_of(run, scheme="rzf").sinr_db.to_numpy() / 10)).reshape(4, 3)
    assert_allclose(rates.query("scheme == 'rzf'").ergodic_rate_bps_hz, each.mean(axis=0))
    assert rates.uatf_rate_bps_hz.isna().all()


OWN = """
import numpy as np
import jtbf_dist

def channels(draw):
    shape = (draw.realizations, 2, 3, draw.ue_antennas, draw.nt, 2)
    return {"h": draw.rng.normal(size=shape) @ [1, 1j]}

def one_antenna(draw):
    return {"h": np.ones((draw.realizations, 2, 3, draw.nt))}

def first_stream(problem):
    assert (problem.ue_antennas, problem.streams) == (3, 2)
    return problem.h[:, :, :1] * problem.serves[..., None, None]

@jtbf_dist.scheme(per_drop=True)
def two_streams(problem):
    return problem.h[:, :, :, :2] * problem.serves[..., None, None]

def matched(problem):
    return problem.h * problem.serves[..., None]
"""


@pytest.mark.slow
def test_own_networks_and_schemes_get_the_further_axes():
    Path("mine.py").write_text(OWN)
    sizes = {"ue_antennas": 3, "streams": 2, "realizations": 4, "realizations_per_drop": 2}
    run = sweep(
        network="mine.py:channels", schemes="mine.py:first_stream,mine.py:two_streams", **sizes
    )
    for scheme, streams in (("mine.py:first_stream", 1), ("mine.py:two_streams", 2)):
        arrays, rows = run.arrays(scheme=scheme), rows_of(run, scheme=scheme)
        assert arrays["h"].shape == (4, 2, 3, 3, 4) and arrays["beams"].shape == (4, 2, 3, 2, 4)
        expected = log_det_rates(arrays["true_h"], arrays["h"][:, :, :, :streams], coherent=False)
        assert_allclose(np.log2(1 + 10 ** (rows.sinr_db / 10)), expected)
    # A per-drop scheme leads with the long-term rate that such UEs have.
    ergodic = run.compare("mine.py:first_stream", "ergodic_rate_bps_hz")
    assert run.compare("mine.py:first_stream").equals(ergodic)


@pytest.mark.slow
def test_own_code_for_one_antenna_is_refused_before_any_work(jtbf):
    Path("mine.py").write_text(OWN)
    with pytest.raises(InputError, match=r"\(realization, BS, UE, UE antenna, antenna\)"):
        sweep(ue_antennas=2, network="mine.py:one_antenna")
    with pytest.raises(SchemeError, match=r"(?s)Nr = 2.*\(BS, UE, stream, antenna\)"):
        sweep(ue_antennas=[1, 2], schemes="mine.py:matched")
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"ue_antennas": [1, 2], "schemes": "mrt,conjugate"},
            "At Nr = 2: conjugate is defined only",
        ),
        ({"ue_antennas": 2, "pilots": 3}, "multiple of 2"),
        ({"ue_antennas": [1, 2], "streams": 3}, "--streams asks for 3"),
        (
            {"ue_antennas": 3, "axes": "ue_antenna,antenna,ue,realization", **READ_SAVED},
            "file has 2",
        ),
        ({"ue_antennas": 2, "axes": "0,antenna,ue,realization", **READ_SAVED}, "file has 1"),
        ({"axes": "antenna,antenna,ue,realization", **READ_SAVED}, "ue_antenna"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        make_study(**settings)


@pytest.mark.slow
def test_the_manuals_figure_of_sum_rate_against_snr(jtbf):
    page = (TESTS.parent / "docs/guide/ue-antennas.md").read_text("utf-8")
    commands = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", "")
    first, second = (shlex.split(line)[1:] for line in commands.splitlines())
    assert jtbf(*first, "--realizations", "3", "--no-ray").code == 0 and jtbf(*second).code == 0
    drawn = pd.read_csv(Path(second[-1]).with_suffix(".csv"), index_col=0)
    curves = drawn.filter(regex=r"ue_antennas_[124]$")
    assert curves.shape == (7, 3) and Path(second[-1]).exists()
    assert (np.diff(curves, axis=0) > 0).all() and (np.diff(curves, axis=1) > 0).all()
