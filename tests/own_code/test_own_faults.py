"""Own schemes that go wrong, on a real Ray."""

import importlib.util
import re
import sys
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from jtbf_dist import InputError, open_run, scheme, sweep
from jtbf_dist.cluster.runtime.session import ray_session
from jtbf_dist.sweeping import dispatch, slow_tasks

pytestmark = pytest.mark.slow
FAULTY = """import ctypes, os, time
def beams(problem):
    k = problem.realization
    if k in (23, 31):
        raise KeyError(k)
    if k == 7:
        ctypes.string_at(0)
    while k == 11:
        time.sleep(0.01)
    if k == 13:
        return problem.h
    return problem.h * problem.serves[..., None], {"double": 2 * k}
"""


@pytest.fixture(scope="module", autouse=True)
def _one_ray():
    with ray_session(None, 2):
        yield


def with_body(body):
    Path("mine.py").write_text(
        f"import os\ndef beams(p):\n    {body}\n    return p.h * p.serves[..., None]\n"
    )
    return ["sweep", "--schemes", "mine.py:beams,zf", "--out", "run"]


def designs(run, scheme="mine.py:beams"):
    return open_run(run).rows().to_pandas().query("scheme == @scheme and ue == 0")


def test_each_fault_fails_one_design_and_is_shown_once_with_its_line(jtbf, monkeypatch):
    monkeypatch.setattr(slow_tasks, "GRACE_S", 1.0)
    monkeypatch.setattr(slow_tasks, "_SLACK", 0.0)
    Path("mine.py").write_text(FAULTY)
    flags = ["--schemes", "mine.py:beams,zf", "--realizations", 40, "--time-limit", 4]
    outcome = jtbf("sweep", *flags, "--out", "run")
    assert outcome.code == 0
    rows = designs("run")
    assert rows.query("status != 'ok'").realization.tolist() == [7, 11, 13, 23, 31]
    assert set(rows.status) == {"ok", "failed"} and set(designs("run", "zf").status) == {"ok"}

    for realization, words in {
        23: r"first of 2 .*KeyError: 23\n.*line 5: raise KeyError",
        7: r"SIGSEGV.*\n.*line 7: ctypes.string_at",
        11: r"--time-limit.*\n.*mine.py, line ",
        13: "not serve",
    }.items():
        pattern = rf"mine.py:beams failed on realization {realization} at .*{words}"
        assert len(re.findall(pattern, outcome.err)) == 1
    assert outcome.err.count("failed on realization") == 4
    late = re.findall(r"Still running after .*beams.* on realizations (\d+) to (\d+)", outcome.err)
    assert any(int(first) <= 11 <= int(last) for first, last in late)
    assert outcome.err.index("Still running") < outcome.err.index("Computed 80 designs")
    assert "mine.py, line 7" in jtbf("replay", "run", "--realization", 7).out

    metrics = open_run("run").metrics().to_pandas().query("scheme != 'zf'")
    expected = np.where(rows.status == "ok", 2 * rows.realization, np.nan)
    np.testing.assert_array_equal(metrics.double, expected)


def test_a_process_that_is_killed_once_costs_no_design(jtbf, tmp_path):
    (fuse := tmp_path / "fuse").touch()
    once = f"p.realization == 5 and os.path.exists(fuse := {str(fuse)!r})"
    kill = f"if {once}: os.remove(fuse); os.kill(os.getpid(), 9)"
    assert jtbf(*with_body(kill), "--realizations", 10).code == 0
    assert not fuse.exists() and set(designs("run").status) == {"ok"}


def test_a_scheme_that_fails_at_once_stops_before_a_run_is_made(jtbf):
    outcome = jtbf(*with_body("print('so far'); os.abort()"))
    assert outcome.code == 2 and not Path("run").exists()
    assert re.search(r"(?s)so far\n.*realization 0 .*SIGABRT.*mine.py, line 3", outcome.err)


def test_a_scheme_that_mostly_fails_stops_early_and_the_advice_works(jtbf):
    command = [*with_body("assert p.realization % 4 == 0"), "--realizations", 3000]
    outcome = jtbf(*command)
    assert outcome.code == 2 and len(designs("run")) < 1500
    assert "stops" in outcome.err and "mine.py, line 3: assert" in outcome.err
    assert "--redo-changed" in outcome.err and "same command" not in outcome.err
    with_body("pass")
    assert jtbf(*command, "--redo-changed").code == 0
    assert designs("run").status.tolist() == ["ok"] * 3000


def test_retrying_the_failed_few_is_not_failing_on_most(jtbf):
    command = [*with_body("assert p.realization % 4 != 1"), "--realizations", 200]
    assert jtbf(*command).code == 0
    again = jtbf(*command, "--retry-failed")
    assert again.code == 0 and "Computed 50 designs" in again.err


def test_prints_reach_the_user_within_bounds(jtbf):
    body = "print('at', p.realization); os.write(1, b'from C\\n')"
    outcome = jtbf(*with_body(body), "--realizations", 300)
    lines = re.findall(r"(?m)^(at \d+|from C)$", outcome.err)
    assert len(set(lines)) - 1 == lines.count("from C") == dispatch.MAX_PRINTED_LINES // 2
    assert outcome.err.count("Further output") == 1 and "from C" not in outcome.out


def test_closures_objects_and_partials_run_and_never_resume_once_changed(tmp_path):
    class Scaled:
        def __init__(self, factor):
            self.factor = factor

        def __call__(self, problem):
            return self.factor * problem.h * problem.serves[..., None]

    def schemes(factor):
        return {
            "closure": lambda problem: Scaled(factor)(problem),
            "object": Scaled(2.0),
            "partial": partial(lambda weights, p: Scaled(weights[0])(p), np.array([2.0])),
            "batch": scheme(batch=True)(Scaled(2.0)),
        }

    def powers(run):
        rows = run.rows().to_pandas()
        return {name: list(own) for name, own in rows.groupby("scheme").total_power_mw}

    options = {"realizations": 6, "out": tmp_path / "run"}
    first = powers(sweep(schemes=schemes(2.0), **options))
    assert first["closure"] == first["object"] == first["partial"] == first["batch"]
    assert powers(sweep(schemes=schemes(2.0), **options)) == first
    with pytest.raises(InputError, match="closure has changed"):
        sweep(schemes=schemes(4.0), **options)
    run = sweep(schemes=schemes(4.0), redo_changed=True, **options)
    assert powers(run) == first | {"closure": [4 * power for power in first["closure"]]}
    assert run.replay(0, scheme="closure").power_mw == pytest.approx(4 * first["closure"][0])


def test_large_weights_reach_the_workers_and_retrained_ones_are_noticed(jtbf):
    Path("mine.py").write_text(
        "import jtbf_dist, numpy as np\nW = np.load('w.npy')\n@jtbf_dist.scheme(files='w.npy')\n"
        "def beams(p):\n    return W[-1] * p.h * p.serves[..., None]\n"
    )
    command = ["sweep", "--schemes", "mine.py:beams", "--realizations", 8, "--out", "run"]
    np.save("w.npy", np.ones(100_000))
    assert jtbf(*command).code == 0
    before = designs("run").total_power_mw
    np.save("w.npy", np.full(100_000, 10.0))
    assert "has changed" in jtbf(*command).err
    assert jtbf(*command, "--redo-changed").code == 0
    np.testing.assert_allclose(designs("run").total_power_mw, 100 * before)


def test_a_scheme_that_calls_ray_gets_the_sweep_s_ray_without_declaring_it(jtbf):
    body = "from ray import get, put; return get(put(2.0)) * p.h * p.serves[..., None]"
    assert jtbf(*with_body(body), "--realizations", 4).code == 0
    assert designs("run").status.tolist() == ["ok"] * 4


def test_arrays_from_ray_are_those_from_one_process(tmp_path):
    run = sweep(schemes="nr-jtbf", realizations=3000, out=tmp_path)
    on_ray, here = run.arrays(workers=2), run.arrays(no_ray=True)
    for name, array in here.items():
        np.testing.assert_array_equal(on_ray[name], array)


def test_an_object_of_a_module_that_is_on_no_path_travels(tmp_path, monkeypatch):
    (file := tmp_path / "models.py").write_text(
        "class Model:\n    def __call__(self, p):\n        return p.h * p.serves[..., None]\n"
    )
    spec = importlib.util.spec_from_file_location("own.models", file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    monkeypatch.setitem(sys.modules, "own", ModuleType("own"))
    monkeypatch.setitem(sys.modules, spec.name, module)
    run = sweep(schemes=module.Model(), realizations=2, out=tmp_path / "run")
    assert designs(run.path, "Model").status.tolist() == ["ok", "ok"]
